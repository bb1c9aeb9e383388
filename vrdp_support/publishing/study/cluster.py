"""A study on a Dask cluster. The chapter, its input files and its results travel as messages."""

import functools
import importlib
import logging
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from pathlib import Path, PureWindowsPath
from typing import Any

from tqdm import tqdm

from vrdp_support.common.interrupts import postponed_interrupt
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.execute import fingerprint
from vrdp_support.publishing.notebooks.run import Run, run_chapter, save_run
from vrdp_support.publishing.own.notebook import OwnNotebook
from vrdp_support.publishing.parameters import input_files, set_parameters, with_paths
from vrdp_support.publishing.processes import stopping_when
from vrdp_support.publishing.study.grid import Trial

_CONNECT_SECONDS = 10


def require_portable(chapter: Chapter) -> None:
    """Refuse what a worker could not run as this machine does."""
    if isinstance(chapter, OwnNotebook):
        raise ValueError(
            f"--scheduler cannot run {chapter.path.name}: a notebook may use any data or module in "
            "its folder, and the workers do not have that folder. Leave out --scheduler to run it "
            "on this machine's cores."
        )


def run_on_cluster(chapter: Chapter, trials: Sequence[Trial], address: str) -> dict[Path, str]:
    """Run the trials on the scheduler's workers; return why those that failed did."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError("--scheduler needs Dask; run: pip install distributed") from None
    # Dask logs a traceback for a lost connection, which is reported here in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    errors = {}
    with client:
        _inspect_workers(client)
        source, timeout = chapter.path.read_bytes(), chapter.timeout
        # As tasks, so that each file crosses the network once.
        send = functools.cache(lambda path: client.submit(bytes, Path(path).read_bytes()))
        waiting = {}
        for trial in trials:
            paths = input_files(chapter, trial.values)
            job = (chapter.name, source, timeout, trial.values, paths, *map(send, paths))
            waiting[client.submit(_work, *job, pure=False)] = trial
        for future in tqdm(as_completed(waiting, loop=client.loop), chapter.name, len(trials)):
            trial = waiting.pop(future)
            try:
                run = future.result()
            except CancelledError:
                raise ValueError(
                    f"The scheduler at {address} was lost. Finished runs are kept: "
                    "give the same command to resume."
                ) from None
            except Exception as error:  # whatever ends one task must not end the study
                errors[trial.folder] = f"{type(error).__name__}: {error}"
                continue
            finally:
                future.release()
            with postponed_interrupt():
                save_run(chapter, run, trial.folder, html=False)
            if run.error:
                errors[trial.folder] = run.error
    return errors


def _inspect_workers(client: Any) -> None:
    # A lambda is sent whole, so it runs even on a worker that lacks this package.
    module = fingerprint.__module__
    marks = client.run(lambda: importlib.import_module(module).fingerprint(), on_error="return")
    if not marks:
        print("The scheduler has no workers yet; waiting for one.", flush=True)
    for worker, mark in marks.items():
        if not isinstance(mark, str):
            raise ValueError(
                f"The worker {worker} cannot run chapters ({mark}); install vrdp there."
            )
        if mark != fingerprint():
            print(f"Warning: the worker {worker} has other versions of vrdp or its libraries.")


def _cancellation() -> Callable[[], bool]:
    """On a worker, a test of whether the running task is no longer wanted.

    Dask cancels the tasks of a client that leaves, but lets those that have started run on.
    """
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return lambda: task.state == "cancelled"


def _work(
    name: str,
    source: bytes,
    timeout: int,
    values: Mapping[str, Any],
    paths: Sequence[str],
    *contents: bytes,
) -> Run:
    """Run one trial on a worker, and return it as if it had run where the files really are."""
    with tempfile.TemporaryDirectory(prefix="vrdp-") as scratch:
        chapter = Chapter(name, Path(scratch, f"{name}.md"))
        chapter.path.write_bytes(source)
        copies = {}
        for path, content in zip(paths, contents, strict=True):
            # The name is kept, since readers go by its suffix. The sender may be on Windows.
            copies[path] = os.path.join(tempfile.mkdtemp(dir=scratch), PureWindowsPath(path).name)
            Path(copies[path]).write_bytes(content)
        with stopping_when(_cancellation()):
            run = run_chapter(chapter, with_paths(chapter, values, copies.get), timeout=timeout)
    set_parameters(run.notebook, values)
    results = run.results
    results["parameters"] |= values
    results["sha256"] = {path: results["sha256"][copy] for path, copy in copies.items()}
    for path, copy in copies.items():
        results["error"] = results["error"] and results["error"].replace(copy, path)
    return run
