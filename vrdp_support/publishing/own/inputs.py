"""Which files a reader's own notebook reads, so that a study knows when a run is out of date.

A chapter runs in an empty folder, and gets its files through parameters. A notebook may open any
file, so its kernel notes each one.
"""

import contextlib
import functools
import importlib.util
import json
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from vrdp_support.common.files import sha256

_LIBRARIES = [Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[2]]
_LIBRARY_FOLDERS = {"site-packages", "dist-packages", "__pycache__"}


class InputLog:
    """The files that one run reads. Make it before the run, and read it afterwards."""

    def __init__(self, log: Path, folder: Path, parameters: Mapping[str, Any]) -> None:
        self._log = log
        self._folder = folder
        log.touch()
        # A library that is not written in Python opens these without the kernel's knowledge.
        named = (Path(os.path.abspath(folder / text)) for text in _texts(parameters.values()))
        self._named = {path: _stamp(path) for path in named if os.path.isfile(path)}

    @property
    def kernel_code(self) -> str:
        """The line that makes a kernel write this log."""
        return f"__import__('importlib').import_module({__name__!r}).watch({str(self._log)!r})"

    def digests(self) -> dict[str, str]:
        """The SHA-256 of each file that was read and not written, by its path from the folder."""
        found: dict[Path, str | None] = {}
        for path, stamp in self._named.items():
            if os.path.isfile(path) and _stamp(path) == stamp:
                found[path] = _digest(path, stamp)
        for line in self._log.read_text("utf-8").splitlines():
            name, digest = json.loads(line)
            path = Path(name)
            if found.get(path, "") is not None:  # once written, a file is an output
                found[path] = digest
        return {self._name(path): digest for path, digest in sorted(found.items()) if digest}

    def _name(self, path: Path) -> str:
        if path.is_relative_to(self._folder):
            return path.relative_to(self._folder).as_posix()
        return str(path)


def unchanged(digests: Mapping[str, str], folder: Path) -> bool:
    """Whether the files of ``InputLog.digests`` are still as they were."""
    try:
        return all(
            _digest(folder / name, _stamp(folder / name)) == digest
            for name, digest in digests.items()
        )
    except OSError:
        return False


def watch(log: str) -> None:
    """In a kernel, log the author's files as they are opened: each digest, or None if written."""
    folder = Path.cwd()
    stream = open(log, "a", encoding="utf-8", buffering=1)  # noqa: SIM115 (open until the end)
    seen: set[tuple[Path, bool]] = set()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int):
            return
        # An error here would be raised in the author's code.
        with contextlib.suppress(OSError, ValueError):
            path = _authors_file(os.fsdecode(arguments[0]), folder)
            is_written = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            if path is None or (path, is_written) in seen:
                return
            if is_written or path.is_file():
                seen.add((path, is_written))  # first, since the digest opens the file again
                print(json.dumps([str(path), None if is_written else sha256(path)]), file=stream)

    sys.addaudithook(note)


def _authors_file(opened: str, folder: Path) -> Path | None:
    """The full path of a file that is the author's data or code, and not a library's."""
    if opened.endswith(".pyc"):
        opened = importlib.util.source_from_cache(opened)
    path = Path(os.path.abspath(opened))
    if _LIBRARY_FOLDERS & set(path.parts) or any(map(path.is_relative_to, _LIBRARIES)):
        return None
    if not os.path.isabs(opened) or path.suffix == ".py":
        return path
    if path.is_relative_to(folder):
        # Libraries keep their caches in hidden folders of the home folder.
        is_hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        return None if is_hidden else path
    return None


def _texts(values: Iterable[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, list | tuple):
            yield from _texts(value)
        elif isinstance(value, str) and "\0" not in value:
            yield value


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


@functools.cache
def _digest(path: Path, stamp: tuple[int, int]) -> str:
    """A file's SHA-256, which is computed again only when its stamp has changed."""
    return sha256(path)
