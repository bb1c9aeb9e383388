"""Work in other threads and processes, which one Ctrl-C stops.

Only the main thread receives Ctrl-C, so it does nothing but wait. When it is interrupted, it asks
the jobs to stop. A job that runs a kernel watches `stop_requested` and kills its kernel, because a
kernel in a long compiled call would not react to anything gentler.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

import psutil
from jupyter_core.utils import ensure_event_loop
from tqdm import tqdm

from vrdp_support.common.interrupts import postponed_interrupt

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

#: The time between two looks for a Ctrl-C, or for a request to stop.
POLL_SECONDS = 0.1
_MOST_WORKERS = 8

_stop_condition: ContextVar[Callable[[], bool] | None] = ContextVar("stop_condition", default=None)


class Stopped(Exception):
    """Ends a job that was asked to stop. It is no failure of the job."""


@contextlib.contextmanager
def stopping_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Make the block a job that is asked to stop as soon as the condition holds."""
    token = _stop_condition.set(condition)
    try:
        yield
    finally:
        _stop_condition.reset(token)


def stop_requested() -> bool:
    """Whether the job that calls this has been asked to stop."""
    condition = _stop_condition.get()
    return condition is not None and condition()


def as_job(work: Callable[[], Outcome]) -> Outcome:
    """Do the work as a part of the present job or, outside any, as a job of its own."""
    if _stop_condition.get() is not None:
        return work()
    ((_, outcome),) = side_by_side(lambda _: work(), [None], title=None)
    return outcome


def side_by_side(
    work: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    title: str | None,
    workers: int | None = None,
) -> list[tuple[Job, Outcome]]:
    """Return each job with its outcome. By default one runs per core; a title adds a progress bar.

    After Ctrl-C nothing is returned, so ``work`` itself must save whatever is to be kept.
    """
    stop = threading.Event()

    def in_thread(job: Job) -> Outcome:
        # Jupyter gives each thread an event loop, with two sockets, and never closes it.
        with contextlib.closing(ensure_event_loop()), stopping_when(stop.is_set):
            return work(job)

    pool = ThreadPoolExecutor(workers or min(_cores(), _MOST_WORKERS))
    try:
        with postponed_interrupt():
            futures = [pool.submit(in_thread, job) for job in jobs]
        _wait_for(futures, title)
    finally:
        with postponed_interrupt():
            stop.set()
            pool.shutdown(cancel_futures=True)
    return [(job, future.result()) for job, future in zip(jobs, futures, strict=True)]


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _wait_for(futures: Sequence[Future], title: str | None) -> None:
    """Wait until all have ended. After an error, wait only for those that have started."""
    pending = set(futures)
    with tqdm(desc=title, total=len(futures), disable=not (title and futures)) as bar:
        while pending:
            # Waiting takes locks that the jobs need, and an interrupt could leave one locked.
            with postponed_interrupt():
                ended, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
                if any(future.exception() for future in ended):
                    pending = {future for future in pending if not future.cancel()}
                if ended:
                    bar.update(len(ended))


def run_program(
    command: Sequence[str],
    folder: Path,
    watch: Callable[[psutil.Process], None] | None = None,
) -> tuple[int, str]:
    """Run a program in a folder, and return its exit status and all that it printed.

    ``watch`` is called again and again while the program runs. If it raises, the program is killed.
    """
    with contextlib.ExitStack() as cleanup:
        # A program that is killed cannot remove its own temporary files.
        scratch = tempfile.TemporaryDirectory(prefix="vrdp-", ignore_cleanup_errors=True)
        environment = {**os.environ, "TMPDIR": cleanup.enter_context(scratch)}
        output = cleanup.enter_context(tempfile.TemporaryFile())
        with postponed_interrupt():
            # In its own session it gets no Ctrl-C, so it cannot exit and leave its children behind.
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
            cleanup.callback(_kill_orphans, process)
            cleanup.callback(kill, process)
        while process.returncode is None:
            if stop_requested():
                raise Stopped
            if watch is not None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    watch(psutil.Process(process.pid))
            # On Windows, Ctrl-C cannot end a wait that has no time limit.
            with postponed_interrupt(), contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(POLL_SECONDS)
        output.seek(0)
        return process.returncode, output.read().decode(errors="replace")


def kill(process: subprocess.Popen) -> None:
    """End a process, if it still runs, together with all those that it started."""
    with postponed_interrupt():
        if process.poll() is None:
            _kill_family(psutil.Process(process.pid))
            process.wait()


def _kill_orphans(process: subprocess.Popen) -> None:
    """End whatever a program started in its own session, and left running when it ended."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def _kill_family(parent: psutil.Process) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        parent.suspend()  # or it could start a child after they have been listed
        for child in parent.children():
            _kill_family(child)
        parent.kill()
