"""The grade sheet, ``grades.csv``, in which the instructor enters the marks for written answers."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from vrdp_support.common.files import decode
from vrdp_support.publishing.marking.classwork import Classwork, Student
from vrdp_support.publishing.study.report import as_csv

_WRITTEN = ":written"


def grade_sheet(classwork: Classwork) -> str:
    """A row for each student. A cell is empty where there is nothing to give points to."""
    rows = []
    for student in classwork.students:
        row: dict[str, Any] = {"student": student.number}
        for label, exercise in classwork.exercises.items():
            mark = student.marks.get(label)
            row[label] = shown(mark.points if mark else None)
            if exercise.written_points:
                row[label + _WRITTEN] = student.written_marks.get(label, "")
        row["total"] = shown(total(student))
        row["notes"] = " ".join(notes(student, classwork))
        rows.append(row)
    return as_csv(rows)


def total(student: Student) -> float | None:
    """The automatic points, and the points that the instructor has entered. None if neither."""
    points = [mark.points for mark in student.marks.values()]
    points += [_number(text) for text in student.written_marks.values()]
    known = [each for each in points if each is not None]
    return sum(known) if known else None


def notes(student: Student, classwork: Classwork) -> list[str]:
    found = list(student.notes)
    if not student.marks and any(file.student is None for file in classwork.rejected):
        found.append("It may be one of the files in not-marked.txt.")
    for mark in student.marks.values():
        found += mark.notes
    for label, text in student.written_marks.items():
        if _number(text) is None:
            found.append(f"{label}{_WRITTEN} is not a number, so the total leaves it out.")
    return found


def shown(points: float | None) -> str:
    return "" if points is None else f"{round(points, 2):g}"


def read_written_marks(path: Path) -> dict[int, dict[str, str]]:
    """The marks that are entered in an earlier grade sheet, by student and lower-case label."""
    if not path.exists():
        return {}
    try:
        return _written_marks(decode(path.read_bytes(), code_page=lambda _: "cp1252"))
    except (ValueError, csv.Error) as error:
        raise ValueError(
            f"{path} may hold your marks, but cannot be read: {error}. Correct it or move it, "
            "or choose another --out."
        ) from None


def _written_marks(text: str) -> dict[int, dict[str, str]]:
    # Spreadsheets save with commas, semicolons or tabs, depending on their language.
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    names = [name.strip().lower() for name in next(lines, [])]
    if "student" not in names:
        raise ValueError("its first line has no column 'student'")
    marks = {}
    for line in lines:
        row = {name: cell.strip() for name, cell in zip(names, line, strict=False) if cell.strip()}
        entered = {
            name.removesuffix(_WRITTEN): cell
            for name, cell in row.items()
            if name.endswith(_WRITTEN)
        }
        number = _number(row.get("student", ""))
        if number is not None and entered:
            marks[int(number)] = entered
    return marks


def _number(text: str) -> float | None:
    try:
        # The apostrophe is what `as_csv` puts before a minus sign.
        number = float(text.removeprefix("'").replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
