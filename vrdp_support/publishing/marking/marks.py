"""The marks of one hand-in: its answer cells, run in a fresh copy of the student's notebook."""

import ast
from dataclasses import dataclass, replace

from nbformat import NotebookNode

from vrdp_support.publishing.course.exercises import (
    SOLUTION,
    Exercise,
    exercises_of,
    is_chapter_code,
)
from vrdp_support.publishing.course.student import check_source, stub
from vrdp_support.publishing.marking.attempt import Job, Limits, Outcome, Verdict, attempt
from vrdp_support.publishing.marking.handins import HandIn
from vrdp_support.publishing.notebooks.live import has_tag

_NO_CELL = "The answer cell is missing: it was deleted, or is no longer a code cell."
_ONLY_ANSWER_CELLS = "Only the answer cells are marked, so define all that you need in them."


@dataclass(frozen=True)
class Answer:
    """The code that a student gave for one self-check, and what became of it."""

    code: str
    outcome: Outcome


@dataclass(frozen=True)
class Mark:
    """One student's work on one exercise."""

    exercise: Exercise
    answers: list[Answer]
    written: str

    @property
    def points(self) -> float | None:
        """Its automatic points. None if it has no self-check, or one could not be run."""
        verdicts = [answer.outcome.verdict for answer in self.answers]
        if not verdicts or Verdict.NOT_MARKED in verdicts:
            return None
        return self.exercise.automatic_points * verdicts.count(Verdict.PASSED) / len(verdicts)

    @property
    def notes(self) -> list[str]:
        """What the instructor should know, beyond that an answer is right or wrong."""
        notes = []
        for answer in self.answers:
            if answer.outcome.verdict in (Verdict.STOPPED, Verdict.NO_CELL, Verdict.NOT_MARKED):
                notes.append(f"{self.exercise.label}: {answer.outcome.message}")
            elif answer.outcome.verdict is Verdict.UNTOUCHED:
                notes.append(f"{self.exercise.label}: Not attempted.")
        return list(dict.fromkeys(notes))


def mark(handin: HandIn, model: NotebookNode, limits: Limits) -> list[Mark]:
    """Run each answer in a process of its own, so that a failure costs no other exercise."""
    marks = []
    earlier: list[str] = []  # the answer cells so far that came to an end
    for exercise in exercises_of(model).values():
        answers = []
        for part, task in enumerate(exercise.tasks):
            code = handin.code.get((exercise.label, part))
            if code is None:
                outcome = Outcome(Verdict.NO_CELL, _NO_CELL)
            elif _same_code(code, stub(task)) or _same_code(code, ""):
                outcome = Outcome(Verdict.UNTOUCHED, "Not attempted.")
            else:
                job = Job(_setup(model, exercise), [], code, check_source(task), task.names)
                outcome = _alone_or_after(job, earlier, limits)
                if outcome.verdict is not Verdict.STOPPED:
                    earlier.append(code)
            answers.append(Answer(code or "", outcome))
        marks.append(Mark(exercise, answers, handin.written.get(exercise.label, "")))
    return marks


def _alone_or_after(job: Job, earlier: list[str], limits: Limits) -> Outcome:
    """An answer may use what the student defined or imported in an earlier answer."""
    outcome = attempt(job, limits)
    if outcome.verdict is Verdict.UNKNOWN_NAME and earlier:
        outcome = attempt(replace(job, earlier=list(earlier)), limits)
    if outcome.verdict is Verdict.UNKNOWN_NAME:
        return replace(outcome, message=f"{outcome.message}. {_ONLY_ANSWER_CELLS}")
    return outcome


def _setup(model: NotebookNode, exercise: Exercise) -> list[str]:
    """The code that the student's notebook has above the exercise's answer cells."""
    code = []
    for cell in model.cells:
        if cell is exercise.solution[0]:
            break
        if is_chapter_code(cell) and not has_tag(cell, SOLUTION):
            code.append(cell.source)
    return code


def _same_code(code: str, other: str) -> bool:
    """Whether two cells differ only in comments and layout."""
    try:
        return ast.dump(ast.parse(code)) == ast.dump(ast.parse(other))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False
