"""The common edition as the source folder of an nbgrader course."""

import re
import textwrap
from typing import Any

import nbformat
from nbformat import NotebookNode

from vrdp_support.publishing.course.exercises import SELF_CHECK, Exercise, exercises_of
from vrdp_support.publishing.course.folder import CourseFolder
from vrdp_support.publishing.course.student import (
    IDENTITY,
    INSTRUCTIONS,
    STUB,
    WRITTEN,
    for_students,
)
from vrdp_support.publishing.notebooks.live import fixed_text, has_tag

_CONFIG = """\
# Settings for nbgrader. It reads this file when you run it in this folder.
c = get_config()
c.CourseDirectory.course_id = "vrdp"
# Some cells need more than nbgrader's usual 30 seconds.
c.ExecutePreprocessor.timeout = 180
"""

_HOW_TO_WORK = """\
Choose *Run > Run All Cells* to begin. Answer each exercise in the cells below it, and run its
self-check. Leave the parameters as they are: the numbers in the text belong to them."""


def write_for_nbgrader(solved: NotebookNode, name: str, folder: CourseFolder) -> None:
    """Write an instructor's notebook as the nbgrader assignment of this name."""
    folder.write(f"source/{name}/{name}.ipynb", nbformat.writes(_source_notebook(solved)))
    folder.write("nbgrader_config.py", _CONFIG)


def _source_notebook(solved: NotebookNode) -> NotebookNode:
    """The student's copy, with the solutions back in its answer cells for nbgrader to remove."""
    exercises = exercises_of(solved)
    notebook = for_students(solved)
    del notebook.metadata[IDENTITY]
    # nbgrader clears all outputs, and would clear the paragraphs that quote a number with them.
    notebook.cells = [fixed_text(cell) for cell in notebook.cells]
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        if has_tag(cell, STUB, SELF_CHECK, WRITTEN):
            _make_graded(cell, exercises[cell.metadata.exercise])
        elif has_tag(cell, INSTRUCTIONS):
            cell.source = _HOW_TO_WORK
        elif cell.cell_type == "code":
            _mark(cell, cell.id, locked=True)  # nbgrader undoes a student's edits of these
    return notebook


def _make_graded(cell: NotebookNode, exercise: Exercise) -> None:
    label = re.sub(r"[^A-Za-z0-9_-]", "-", exercise.label)
    if has_tag(cell, STUB):
        wanted = re.sub(r"(?m)^    raise NotImplementedError.*\n?|  # your answer", "", cell.source)
        hint = textwrap.indent(f"Define:\n{wanted.rstrip()}", "# ")
        solution = exercise.tasks[cell.metadata.part].solution
        cell.source = f"{hint}\n### BEGIN SOLUTION\n{solution}\n### END SOLUTION"
        _mark(cell, f"{label}-answer-{cell.metadata.part + 1}", solution=True)
    elif has_tag(cell, SELF_CHECK):
        points = exercise.automatic_points / len(exercise.tasks)
        name = f"{label}-check-{cell.metadata.part + 1}"
        _mark(cell, name, grade=True, locked=True, points=points)
    elif cell.cell_type == "markdown":
        texts = [c.source for c in map(fixed_text, exercise.solution) if c.cell_type == "markdown"]
        cell.source = "\n\n".join(texts)  # nbgrader replaces the whole cell by its own prompt
        _mark(cell, f"{label}-written", grade=True, solution=True, points=exercise.written_points)


def _mark(cell: NotebookNode, name: str, **settings: Any) -> None:
    usual = {"grade": False, "solution": False, "locked": False, "task": False}
    cell.metadata.nbgrader = {"schema_version": 3, "grade_id": name, **usual, **settings}
