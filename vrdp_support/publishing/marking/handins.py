"""Reading the hand-ins. Only their identity and the text of their answer cells are kept."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vrdp_support.common.files import decode, read_capped
from vrdp_support.publishing.course.student import CODE_PROMPT, STUB, WRITTEN, WRITTEN_PROMPT
from vrdp_support.publishing.marking.models import Identity, read_identity

_MOST_BYTES = 100 * 10**6

NO_STUDENT = "names no student"

NO_STUDENT_ADVICE = (
    "A notebook names no student if it is from the common edition (course/student), or was "
    "written by an earlier version of vrdp. Give your `vrdp course` command again with "
    "--students N; that keeps each student's parameters. Then copy the answers into the answer "
    "cells of that student's new notebook in course/students, and hand in that notebook. Or mark "
    "it by hand, with the solved notebooks in course/instructor."
)


@dataclass(frozen=True)
class HandIn:
    """A notebook that names its student."""

    file: str
    modified: float
    identity: Identity
    #: The code of each answer cell, by the exercise's label and the number of its self-check.
    code: dict[tuple[str, int], str]
    #: The written answers that are not empty, by the exercise's label.
    written: dict[str, str]


@dataclass(frozen=True)
class Rejected:
    """A file that cannot be marked. ``reason`` continues a sentence that starts with its name."""

    file: str
    reason: str
    student: int | None = None

    def __str__(self) -> str:
        return f"{self.file} {self.reason}"


def read_handins(folder: Path) -> Iterator[HandIn | Rejected]:
    """Every file in the folder and its subfolders, whatever its name, except hidden ones."""
    if not folder.is_dir():
        raise ValueError(
            f"{folder} is not a folder. Put the hand-ins into one, and unpack any zip file first."
        )
    for path in sorted(folder.rglob("*")):
        relative = path.relative_to(folder)
        hidden = any(part.startswith(".") for part in relative.parts)
        if path.is_file() and not hidden:
            found = _read(path, _printable(relative.as_posix()))
            if found is not None:
                yield found


def _read(path: Path, file: str) -> HandIn | Rejected | None:
    try:
        content = read_capped(path, _MOST_BYTES, "clear its outputs")
    except ValueError as error:
        return Rejected(file, str(error))
    try:
        notebook = json.loads(decode(content))
        cells = [_Cell(cell) for cell in notebook["cells"]]
        metadata = dict(notebook["metadata"])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return _unreadable(file, content)

    if cells and not any(cell.is_code for cell in cells) and not read_identity(metadata):
        return None  # the glossary or the notation, handed in with a whole folder
    identity = read_identity(metadata)
    if identity is None or identity.student is None:
        return Rejected(file, NO_STUDENT)
    if "vrdp" in metadata:
        return Rejected(file, "is an instructor's solved notebook")

    code: dict[tuple[str, int], list[str]] = {}
    written: dict[str, list[str]] = {}
    for cell in cells:  # A cell that was copied or split has left several with the same metadata.
        if STUB in cell.tags and cell.is_code:
            code.setdefault((cell.exercise, cell.part), []).append(cell.source)
        elif WRITTEN in cell.tags and (text := cell.written_text):
            written.setdefault(cell.exercise, []).append(text)
    return HandIn(
        file,
        path.stat().st_mtime,
        identity,
        {key: "\n".join(parts) for key, parts in code.items()},
        {label: "\n\n".join(parts) for label, parts in written.items()},
    )


def _unreadable(file: str, content: bytes) -> Rejected:
    """The student's number is also near the top of a notebook, where a cut file still has it."""
    if ".ipynb" not in file.lower() and b'"cells"' not in content[:200]:
        advice = "; unpack it first" if file.lower().endswith(".zip") else ""
        return Rejected(file, f"is not a notebook{advice}")
    named = re.search(rb"\*\*Student (\d{1,3})\.\*\*", content)
    student = int(named[1]) if named else None
    return Rejected(file, "is damaged and cannot be read; ask for a new copy", student)


class _Cell:
    """The parts of a cell's JSON that marking uses."""

    def __init__(self, stored: Any) -> None:
        metadata = stored.get("metadata") or {}
        self.is_code = stored["cell_type"] == "code"
        self.source = _printable("".join(stored["source"]))
        self.tags = list(metadata.get("tags") or ())
        self.exercise = str(metadata.get("exercise"))
        part = metadata.get("part")
        self.part = part if isinstance(part, int) else 0

    @property
    def written_text(self) -> str:
        """What the student wrote, without the prompt that stood there."""
        return self.source.replace(CODE_PROMPT if self.is_code else WRITTEN_PROMPT, "").strip()


def _printable(text: str) -> str:
    """Text that can be saved as UTF-8, which half of a surrogate pair cannot."""
    return text.encode(errors="replace").decode()
