"""One notebook of a course: which chapter and exercises it holds, and whose it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.course.exercises import chapter_exercises
from vrdp_support.publishing.course.sheet import exercise_labels
from vrdp_support.publishing.course.variants import assigned_parameters


@dataclass(frozen=True)
class Assignment:
    """A chapter with one set of parameters: the defaults, or a numbered student's."""

    chapter: Chapter
    student: int | None
    values: dict[str, Any]
    #: The labels of all the exercises of its sheet, in any chapter. Empty for a whole chapter.
    sheet: tuple[str, ...] = ()
    seed: int = 0

    @property
    def folders(self) -> tuple[str, str]:
        """Where its handout goes, and where its solved notebook."""
        own = f"students/{self.student or 0:02}"
        return (own, f"instructor/{own}") if self.student else ("student", "instructor")

    @property
    def exercises(self) -> list[str]:
        """The labels of the sheet's exercises that are in this chapter."""
        return [label for label in exercise_labels(self.chapter) if label in self.sheet]

    @property
    def identity(self) -> dict[str, Any]:
        """What its notebooks carry in their metadata, so that a hand-in can be recognised."""
        return {
            "format": 1,
            "student": self.student,
            "chapter": self.chapter.name,
            "exercises": self.exercises,
            "sheet": list(self.sheet),
            "seed": self.seed if self.student else None,
        }

    def name(self, chapter_stem: str) -> str:
        """The name that all students' copies share, such as ``01-bellman-exercise-2``."""
        if not self.sheet:
            return chapter_stem
        labels = exercise_labels(self.chapter)
        numbers = [str(labels.index(label) + 1) for label in self.exercises]
        noun = "exercise" if len(numbers) == 1 else "exercises"
        return f"{chapter_stem}-{noun}-{'-and-'.join(numbers)}"

    def file(self, chapter_stem: str) -> str:
        """Its file's name. Whole chapters link to each other, so theirs name no student."""
        owner = f"-student-{self.student:02}" if self.sheet and self.student else ""
        return f"{self.name(chapter_stem)}{owner}.ipynb"


def assign(
    chapters: Sequence[Chapter], students: int, seed: int, sheet: Sequence[str] = ()
) -> list[Assignment]:
    """Each chapter with its defaults, then with each student's parameters."""
    for chapter in chapters:
        chapter_exercises(chapter)  # which refuses those that cannot be handed out
    labels = tuple(dict.fromkeys(sheet))
    assignments = [Assignment(chapter, None, {}, labels) for chapter in chapters]
    for chapter in chapters if students else ():
        drawn = enumerate(assigned_parameters(chapter, students, seed), start=1)
        assignments += [Assignment(chapter, n, values, labels, seed) for n, values in drawn]
    return assignments
