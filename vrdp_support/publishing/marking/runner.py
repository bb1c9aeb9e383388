"""The program that runs one answer and its self-check. It is started in a process of its own.

It is given a folder that holds ``job.json``. It creates the file ``started`` there just before the
student's code runs, and at the end it writes ``result.json``.
"""

import contextlib
import copy
import json
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import psutil
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

JOB = "job.json"
STARTED = "started"
RESULT = "result.json"

_LONGEST_MESSAGE = 500
_CHECK_FILE = "<self-check>"


class _Shell(InteractiveShell):
    """Runs a student's cell as Jupyter would, magics included, but shows nothing."""

    def enable_gui(self, gui: str | None = None) -> None:
        """Let ``%matplotlib inline`` pass."""

    def showtraceback(self, *arguments: Any, **options: Any) -> None:
        """Formatting a long traceback can take seconds, and nobody would read it."""


def main(folder: Path) -> None:
    job = json.loads((folder / JOB).read_text(encoding="utf-8"))
    _prepare_process(folder)
    shell = _Shell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    given: dict[str, Any] = {"__name__": "__main__", "get_ipython": lambda: shell}
    try:
        for code in job["setup"]:
            exec(shell.transform_cell(code), given)
    except Exception as error:
        result = {"passed": False, "message": _describe(error), "error": "setup"}
    else:
        (folder / STARTED).touch()
        result = _try_answer(shell, given, job)
    (folder / RESULT).write_text(json.dumps(result), encoding="utf-8")
    psutil.Process().kill()  # A normal exit would wait for any thread that the student has started.


def _prepare_process(folder: Path) -> None:
    os.environ |= {"MPLBACKEND": "agg", "IPYTHONDIR": str(folder / "ipython")}
    # Hand-ins run side by side, so threads within one would only compete.
    os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    # An endless loop that prints would otherwise fill the disk.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())
    os.dup2(nowhere, sys.stderr.fileno())


def _try_answer(shell: _Shell, given: dict[str, Any], job: dict[str, Any]) -> dict[str, Any]:
    """Run the answer on copies of the chapter's variables, and the check on the originals."""
    modules = {value: dict(vars(value)) for value in given.values() if type(value) is ModuleType}
    for name, value in given.items():
        if not name.startswith("__"):
            shell.user_ns[name] = _own_copy(value)
    for code in job["earlier"]:
        shell.run_cell(code)
    for name in job["names"]:
        shell.user_ns.pop(name, None)
    ran = shell.run_cell(job["answer"])
    cell_error = ran.error_before_exec or ran.error_in_exec
    for module, contents in modules.items():  # in case the answer replaced `chapter.compare`
        vars(module).update(contents)

    answer = {name: shell.user_ns.get(name, ...) for name in job["names"]}
    try:
        exec(compile(shell.transform_cell(job["check"]), _CHECK_FILE, "exec"), given | answer)
    except BaseException as check_error:
        error = cell_error or check_error
        if cell_error:
            message = f"The answer cell stopped with an error. {_describe(error)}"
        elif isinstance(error, AssertionError):
            message = str(error) or "The self-check does not pass."
        else:
            message = f"The self-check stopped with an error. {_describe(error)}"
        kind = type(error).__name__
        return {"passed": False, "message": message[:_LONGEST_MESSAGE], "error": kind}
    return {"passed": True, "message": "The self-check passes.", "error": None}


def _own_copy(value: Any) -> Any:
    """A copy of a value that can be changed in place."""
    if isinstance(value, list | dict | set) or hasattr(type(value), "__array__"):
        with contextlib.suppress(Exception):  # it may hold something that cannot be copied
            return copy.deepcopy(value)
    return value


def _describe(error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        return f"SyntaxError in line {error.lineno}: {error.msg}"
    return "".join(traceback.format_exception_only(error)).strip()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
