"""Running one answer in a temporary folder, with limits on its time and its memory.

This protects the marking from mistakes, such as an endless loop. It is no sandbox: the code can
read and change whatever the instructor can.
"""

import contextlib
import enum
import json
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from vrdp_support.publishing.marking import runner
from vrdp_support.publishing.processes import run_program

#: The time for the chapter's own cells, which does not count against the student.
_SETUP_SECONDS = 1800


@dataclass(frozen=True)
class Limits:
    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Job:
    """The code that runs for one self-check, in this order."""

    setup: Sequence[str]
    earlier: Sequence[str]  # the student's other answer cells, if this one needs them
    answer: str
    check: str
    names: Sequence[str]  # what the check takes from the answer


class Verdict(enum.Enum):
    PASSED = enum.auto()
    FAILED = enum.auto()
    UNKNOWN_NAME = enum.auto()  # It failed, perhaps only because it ran without the other answers.
    STOPPED = enum.auto()  # It exceeded a limit, or ended Python.
    UNTOUCHED = enum.auto()
    NO_CELL = enum.auto()
    NOT_MARKED = enum.auto()  # The chapter's own cells failed, which is not the student's fault.


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    message: str


class _OverLimit(Exception):
    """Ends a run. Its text continues a sentence that starts with "The code"."""


def attempt(job: Job, limits: Limits) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="vrdp-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        (folder / "work").mkdir()
        (folder / runner.JOB).write_text(json.dumps(asdict(job)), encoding="utf-8")
        command = [sys.executable, "-m", runner.__name__, scratch]
        guard = _Guard(folder / runner.STARTED, limits)
        try:
            run_program(command, folder / "work", guard.watch)
            return _read_result(folder / runner.RESULT)
        except _OverLimit as error:
            problem = str(error)
        except (OSError, ValueError, KeyError, TypeError):  # no result was written
            problem = "ended Python before the self-check had finished"
        if guard.answer_started():
            return Outcome(Verdict.STOPPED, f"The code {problem}.")
        return Outcome(Verdict.NOT_MARKED, f"The chapter's own code {problem}.")


def _read_result(path: Path) -> Outcome:
    result = json.loads(path.read_text(encoding="utf-8"))
    message = str(result["message"]).encode(errors="replace").decode()
    if result["error"] == "setup":
        return Outcome(Verdict.NOT_MARKED, f"The chapter's own code failed. {message}")
    if result["error"] == "NameError":
        return Outcome(Verdict.UNKNOWN_NAME, message)
    return Outcome(Verdict.PASSED if result["passed"] else Verdict.FAILED, message)


class _Guard:
    """Holds a run to its limits. The student's time starts when the runner creates a file."""

    def __init__(self, marker: Path, limits: Limits) -> None:
        self._marker = marker
        self._limits = limits
        self._launched = time.monotonic()
        self._started: float | None = None

    def answer_started(self) -> bool:
        if self._started is None and self._marker.exists():
            self._started = time.monotonic()
        return self._started is not None

    def watch(self, process: psutil.Process) -> None:
        allowed = self._limits.seconds if self.answer_started() else _SETUP_SECONDS
        if time.monotonic() - (self._started or self._launched) > allowed:
            raise _OverLimit(f"exceeded the time limit of {allowed:g} seconds, and was stopped")
        if _megabytes(process) > self._limits.megabytes:
            limit = f"{self._limits.megabytes:g} MB"
            raise _OverLimit(f"exceeded the memory limit of {limit}, and was stopped")


def _megabytes(process: psutil.Process) -> float:
    """The memory that a process and all its descendants use."""
    used = 0
    for member in [process, *process.children(recursive=True)]:
        with contextlib.suppress(psutil.Error):
            used += member.memory_info().rss
    return used / 10**6
