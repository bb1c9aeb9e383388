"""Marking a whole class: matching hand-ins to students, and noting what is missing or twice."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from vrdp_support.publishing.course.exercises import Exercise, exercises_of
from vrdp_support.publishing.course.student import stub
from vrdp_support.publishing.marking.attempt import Limits
from vrdp_support.publishing.marking.handins import (
    NO_STUDENT,
    NO_STUDENT_ADVICE,
    HandIn,
    Rejected,
    read_handins,
)
from vrdp_support.publishing.marking.marks import Mark, mark
from vrdp_support.publishing.marking.models import Model, Paper, read_models
from vrdp_support.publishing.processes import side_by_side

Key = tuple[int | None, Paper]


@dataclass
class Student:
    number: int
    marks: dict[str, Mark] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: The points that the instructor has entered for written answers, as they were typed.
    written_marks: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Classwork:
    """The result of marking."""

    #: The exercises that were set, with the solutions for the default parameters.
    exercises: dict[str, Exercise]
    students: list[Student]
    #: The files that belong to no known student.
    rejected: list[Rejected]


def mark_class(folder: Path, course: Path, limits: Limits, jobs: int | None) -> Classwork:
    """Mark the hand-ins in a folder, against the solved notebooks of a course."""
    models = read_models(course)
    copies, rejected = _match(read_handins(folder), models)
    if not copies:
        raise ValueError(_nothing_to_mark(folder, rejected))
    papers = _papers_set(copies, models)
    numbers = sorted({number for number, paper in models if number and paper in papers})
    students = {number: Student(number) for number in numbers}

    def work(key: Key) -> tuple[HandIn, list[Mark]]:
        model = models[key].notebook()
        handin = _choose(copies[key], exercises_of(model).values())
        return handin, mark(handin, model, limits)

    for key, (handin, marks) in side_by_side(work, list(copies), "Marking", jobs):
        student = students[key[0] or 0]
        student.notes += _notes_on_files(handin, copies[key], models[key])
        _enter(student, marks)

    set_in = {paper: _common_exercises(paper, models) for paper in papers}
    for student in students.values():
        given = [paper for paper in papers if (student.number, paper) in models]
        missing = [str(paper) for paper in given if set_in[paper].keys() - student.marks.keys()]
        if missing:
            student.notes.append(f"Missing: no hand-in was marked for {', '.join(missing)}.")
        student.notes += [
            f"The file {file}." for file in rejected if file.student == student.number
        ]
    exercises = {label: each for paper in papers for label, each in set_in[paper].items()}
    return Classwork(exercises, list(students.values()), rejected)


def rejection_report(rejected: list[Rejected]) -> list[str]:
    """A line for each file that was not marked, and what to do about those with no student."""
    lines = [f"Not marked: {file}." for file in rejected]
    if any(file.reason == NO_STUDENT for file in rejected):
        lines.append(NO_STUDENT_ADVICE)
    return lines


def _match(
    files: Iterable[HandIn | Rejected], models: Mapping[Key, Model]
) -> tuple[dict[Key, list[HandIn]], list[Rejected]]:
    """The hand-ins for each student and paper, and the files that match none."""
    copies: dict[Key, list[HandIn]] = {}
    rejected = []
    for file in files:
        if isinstance(file, Rejected):
            rejected.append(file)
            continue
        student = file.identity.student
        key = (student, file.identity.paper)
        if key in models:
            copies.setdefault(key, []).append(file)
        else:
            reason = f"holds {key[1]} for student {student}, which this course did not hand out"
            rejected.append(Rejected(file.file, reason, student))
    return copies, rejected


def _nothing_to_mark(folder: Path, rejected: list[Rejected]) -> str:
    lines = [f"{folder} holds no hand-in that can be marked, so nothing was written."]
    if not rejected:
        lines.append("Put the notebooks that the students handed in into that folder.")
    return "\n".join(lines + rejection_report(rejected))


def _papers_set(handed_in: Iterable[Key], models: Mapping[Key, Model]) -> list[Paper]:
    """The papers that someone handed in, and the other papers of their sheets, in their order.

    A course folder may hold other weeks' work too, which must not count as missing.
    """
    papers = {paper for _, paper in handed_in}
    sheets = {models[key].identity.sheet for key in handed_in} - {()}
    by_name = sorted(models.values(), key=lambda model: model.path.name)
    identities = (model.identity for model in by_name)
    chosen = (each.paper for each in identities if each.paper in papers or each.sheet in sheets)
    return list(dict.fromkeys(chosen))


def _common_exercises(paper: Paper, models: Mapping[Key, Model]) -> dict[str, Exercise]:
    """A paper's exercises in the common edition or, if that was deleted, in a student's copy."""
    any_copy = next(model for model in models.values() if model.identity.paper == paper)
    return exercises_of(models.get((None, paper), any_copy).notebook())


def _choose(copies: list[HandIn], exercises: Iterable[Exercise]) -> HandIn:
    """The newest of a student's copies, unless it is untouched and another is not."""
    stubs = {stub(task) for exercise in exercises for task in exercise.tasks}

    def rank(handin: HandIn) -> tuple[bool, float]:
        touched = bool(handin.written) or not stubs.issuperset(handin.code.values())
        return touched, handin.modified

    return max(copies, key=rank)


def _notes_on_files(handin: HandIn, copies: list[HandIn], model: Model) -> list[str]:
    notes = []
    others = [copy for copy in copies if copy is not handin]
    if others:
        names = ", ".join(copy.file for copy in others)
        note = f"Duplicate hand-in: marked {handin.file}, and not {names}."
        if all((c.code, c.written) == (handin.code, handin.written) for c in others):
            notes.append(f"{note} They have the same answers.")
        else:
            notes.append(f"{note} Their answers differ.")
    if handin.identity.seed != model.identity.seed:
        notes.append(
            f"The file {handin.file} was handed out with the seed {handin.identity.seed}, but was "
            f"marked with the parameters of the seed {model.identity.seed}."
        )
    return notes


def _enter(student: Student, marks: list[Mark]) -> None:
    """An exercise can arrive twice, on a sheet and in its chapter. The better answer counts."""
    for new in marks:
        label = new.exercise.label
        old = student.marks.get(label)
        if old is not None:
            student.notes.append(f"Duplicate answer to {label}: the better one counts.")
        student.marks[label] = max(filter(None, [old, new]), key=_merit)


def _merit(work: Mark) -> tuple[float, int]:
    return work.points or 0, len(work.written)
