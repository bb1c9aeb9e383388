"""The instructor's solved notebooks in a course folder, against which hand-ins are marked."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from vrdp_support.publishing.course.student import IDENTITY


@dataclass(frozen=True)
class Paper:
    """What a notebook holds: a whole chapter, or some of its exercises."""

    chapter: str
    exercises: tuple[str, ...]

    def __str__(self) -> str:
        return " and ".join(self.exercises) or f"the chapter {self.chapter}"


@dataclass(frozen=True)
class Identity:
    """What ``vrdp course`` wrote into a notebook's metadata."""

    paper: Paper
    student: int | None
    sheet: tuple[str, ...]
    seed: int | None


@dataclass(frozen=True)
class Model:
    """A solved notebook: one student's, or that of the common edition."""

    identity: Identity
    path: Path

    def notebook(self) -> NotebookNode:
        return nbformat.reads(self.path.read_text(encoding="utf-8-sig"), as_version=4)


def read_identity(metadata: Any) -> Identity | None:
    """The identity in a notebook's metadata, or None if it has none that can be read."""
    stored = metadata.get(IDENTITY) if isinstance(metadata, dict) else None
    match stored:
        case {
            "student": int() | None as student,
            "chapter": str(chapter),
            "exercises": list(exercises),
            "sheet": list(sheet),
            "seed": int() | None as seed,
        }:
            paper = Paper(chapter, tuple(map(str, exercises)))
            return Identity(paper, student, tuple(map(str, sheet)), seed)
    return None


def read_models(course: Path) -> dict[tuple[int | None, Paper], Model]:
    """The course's solved notebooks, by student and paper."""
    instructor = course / "instructor"
    if not instructor.is_dir():
        raise ValueError(
            f"--course is {course}, but there is no folder {instructor}. Give the folder that "
            "was the --out of `vrdp course`."
        )
    paths = [*instructor.glob("*.ipynb"), *instructor.glob("students/*/*.ipynb")]
    models: dict[tuple[int | None, Paper], Model] = {}
    for path in sorted(paths, key=lambda path: path.stat().st_mtime):  # the newest wins
        try:
            identity = read_identity(json.loads(path.read_bytes())["metadata"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{path} is damaged. Delete it, and give the same `vrdp course` command as before."
            ) from None
        if identity is not None:
            models[identity.student, identity.paper] = Model(identity, path)
    return models
