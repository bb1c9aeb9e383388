"""Executing notebooks through papermill, with the interpreter that runs this package."""

import asyncio
import contextlib
import functools
import importlib.metadata
import logging
import os
import platform
import re
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode

from vrdp_support.common.files import sha256
from vrdp_support.publishing.chapters import PACKAGE
from vrdp_support.publishing.processes import POLL_SECONDS, Stopped, as_job, kill, stop_requested

# papermill would report the death of a kernel that was killed on request.
logging.getLogger("papermill").addFilter(lambda record: not stop_requested())


class _OwnKernel(AsyncKernelManager):
    """Starts this interpreter: the kernel registered as "python3" may be another one."""

    @property
    def kernel_spec(self) -> KernelSpec:
        # Chapters run side by side, so threads within one would only compete.
        threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
        return KernelSpec(
            argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
            language="python",
            env={
                **threads,
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
                "VRDP_FIGURE_FORMATS": "retina pdf",
                "VRDP_PUBLISHING": "1",
            },
        )

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        # Kernels that start together can pick the same TCP port. Local sockets have no ports.
        if os.name == "posix":
            # Not under TMPDIR, which may be longer than a socket's path is allowed to be.
            self.transport, self.ip = "ipc", f"/tmp/vrdp-{uuid.uuid4().hex}"
        # The cells' output reaches the notebook; what is left is the kernel's own chatter.
        await super().start_kernel(**options, stderr=subprocess.DEVNULL)
        self._kill_on_request(self.provisioner.process)  # type: ignore[union-attr]

    def _kill_on_request(self, kernel: subprocess.Popen) -> None:
        """Watch the job for as long as the kernel runs. papermill soon notices a dead kernel."""
        if stop_requested():
            kill(kernel)
        elif kernel.poll() is None:
            asyncio.get_running_loop().call_later(POLL_SECONDS, self._kill_on_request, kernel)


class _WatchedKernel(_OwnKernel):
    """Knows the terminal on which a person waits for it."""

    @property
    def kernel_spec(self) -> KernelSpec:
        spec = super().kernel_spec
        if os.isatty(2):
            spec.env["VRDP_TERMINAL"] = "CONOUT$" if sys.platform == "win32" else os.ttyname(2)
        return spec


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python, of this package, and of every library that it requires."""
    found = {"python": platform.python_version()}
    for requirement in ["vrdp", *(importlib.metadata.requires("vrdp") or ())]:
        name = re.split(r"[^\w.-]", requirement)[0]
        if "extra ==" not in requirement:
            with contextlib.suppress(importlib.metadata.PackageNotFoundError):
                found[name] = importlib.metadata.version(name)
    return found


def package_digest() -> str:
    """The SHA-256 of a list of the package's Python files, each with its own SHA-256."""
    names = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
    return sha256("".join(f"{sha256(PACKAGE / name)}  {name}\n" for name in names).encode())


def fingerprint() -> str:
    """A hash of the package's source and of ``versions``."""
    return sha256(repr((versions(), package_digest())).encode())[:16]


def execute(
    notebook: NotebookNode,
    parameters: Mapping[str, Any] | None = None,
    *,
    timeout: int = -1,
    progress: str | None = None,
    folder: Path | None = None,
    startup: str = "",
) -> NotebookNode:
    """Return an executed copy, stopped at the first cell that fails (see ``failure``).

    The code runs in ``folder``, by default an empty one, and a cell may take ``timeout`` seconds
    (-1: any time). ``startup`` is a line of code to run before the first cell. ``progress`` titles
    a progress bar. Ctrl-C kills the kernel.
    """
    return as_job(lambda: _execute(notebook, parameters, timeout, progress, folder, startup))


def _execute(
    notebook: NotebookNode,
    parameters: Mapping[str, Any] | None,
    timeout: int,
    progress: str | None,
    folder: Path | None,
    startup: str,
) -> NotebookNode:
    with tempfile.TemporaryDirectory(prefix="vrdp-", ignore_cleanup_errors=True) as scratch:
        source, target = Path(scratch, "in.ipynb"), Path(scratch, "out.ipynb")
        nbformat.write(notebook, source)
        try:
            return papermill.execute_notebook(
                source,
                target,
                parameters=dict(parameters or {}),
                kernel_name="python3",
                language="python",
                progress_bar={"desc": progress, "leave": False} if progress else False,
                execution_timeout=timeout,
                shell_timeout_interval=1,  # the seconds until a dead kernel is noticed
                request_save_on_cell_execute=False,
                kernel_manager_class=_WatchedKernel if progress else _OwnKernel,
                # papermill's own `cwd` moves the whole process, which other threads share.
                resources={"metadata": {"path": str(folder or scratch)}},
                extra_arguments=[f"--IPKernelApp.exec_lines={startup}"] if startup else [],
            )
        except papermill.PapermillExecutionError:
            return nbformat.read(target, as_version=4)
        except TimeoutError:
            raise OSError(
                f"a cell ran for more than {timeout} seconds; choose a smaller problem, or raise "
                "execute.timeout in _config.yml (`vrdp sources` makes a copy to edit)."
            ) from None
        except RuntimeError as error:
            if stop_requested():
                raise Stopped from None
            raise OSError(
                f"the Python kernel stopped ({error}); it may have run out of memory, so try a "
                "smaller problem."
            ) from error


def failure(notebook: NotebookNode, *, traceback: bool = False) -> str | None:
    """The error that stopped an executed notebook, or None if it ran through."""
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            expected = "raises-exception" in cell.metadata.get("tags", ())
            if output.output_type == "error" and not expected:
                if traceback:
                    return re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(output.traceback))
                return f"{output.ename}: {output.evalue}"
    return None
