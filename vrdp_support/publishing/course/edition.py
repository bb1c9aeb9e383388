"""The course edition: student and instructor notebooks, and answer keys, from the chapters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from vrdp_support.common.files import sha256
from vrdp_support.publishing.chapters import Chapter, contents
from vrdp_support.publishing.course.exercises import chapter_exercises
from vrdp_support.publishing.course.folder import CourseFolder
from vrdp_support.publishing.course.student import for_students
from vrdp_support.publishing.course.variants import assigned_parameters
from vrdp_support.publishing.notebooks.live import PROSE, has_tag
from vrdp_support.publishing.notebooks.plain import to_plain
from vrdp_support.publishing.notebooks.run import run_chapter
from vrdp_support.publishing.processes import side_by_side
from vrdp_support.publishing.study.grid import run_keys
from vrdp_support.publishing.study.report import as_csv, recorded

MAX_STUDENTS = 500


@dataclass(frozen=True)
class Assignment:
    """A chapter with one set of parameters: the defaults, or a numbered student's."""

    chapter: Chapter
    student: int | None
    values: dict[str, Any]

    @property
    def folders(self) -> tuple[str, str]:
        """Where its handout goes, and where its solved notebook."""
        own = f"students/{self.student or 0:02}"
        return (own, f"instructor/{own}") if self.student else ("student", "instructor")


def assign(chapters: Sequence[Chapter], students: int, seed: int) -> list[Assignment]:
    """Each chapter with its defaults, then with each student's parameters."""
    for chapter in chapters:
        chapter_exercises(chapter)
    assignments = [Assignment(chapter, None, {}) for chapter in chapters]
    for chapter in chapters if students else ():
        drawn = enumerate(assigned_parameters(chapter, students, seed), start=1)
        assignments += [Assignment(chapter, student, values) for student, values in drawn]
    return assignments


def write_course(
    assignments: Sequence[Assignment], folder: CourseFolder, jobs: int | None
) -> list[str]:
    """Execute the assignments that are not up to date, and write them. Return what failed."""
    chapters = list(dict.fromkeys(task.chapter for task in assignments))
    stems = {c.name: folder.stem(c.name, contents(c.book).get(c.name)) for c in chapters}
    book, files = chapters[0].book, {name: f"{stem}.ipynb" for name, stem in stems.items()}
    appendices = [name for name in ("glossary", "notation") if (book / f"{name}.md").is_file()]
    files |= {name: f"{name}.ipynb" for name in appendices}
    for name in appendices:
        appendix = _page(book / f"{name}.md", files)
        for place in sorted({place for task in assignments for place in task.folders}):
            folder.write(f"{place}/{files[name]}", appendix)
    if (book / "instructors.md").is_file():
        folder.write("instructor/guide.ipynb", _page(book / "instructors.md", files))
    # A notebook holds links to the others, and the numbers of the book's chapters.
    setting = sha256(repr((sorted(files.values()), contents(book))).encode())[:12]

    def work(task: Assignment) -> dict[str, Any] | str:
        handout, answered = (f"{place}/{files[task.chapter.name]}" for place in task.folders)
        recipe = f"{run_keys(task.chapter, [task.values])[0]} {setting}"
        earlier = folder.untouched(answered)
        solved = nbformat.reads(earlier, as_version=4) if earlier else None
        if solved is None or solved.metadata.vrdp.recipe != recipe:
            solved = _solve(task, files)
            if isinstance(solved, str):
                return f"{handout}: {solved}"
            solved.metadata.vrdp.recipe = recipe
            folder.write(answered, nbformat.writes(solved))
        folder.write(handout, nbformat.writes(for_students(solved)))
        return dict(solved.metadata.vrdp.answers)

    failures, keys = [], dict[str, list[dict[str, Any]]]()
    for task, answers in side_by_side(work, assignments, "Notebooks", jobs):
        if isinstance(answers, str):
            failures.append(answers)
        elif task.student:
            row = {"student": task.student, **task.values, **answers}
            keys.setdefault(stems[task.chapter.name], []).append(row)
    for stem, rows in keys.items():
        table = as_csv(sorted(rows, key=lambda row: row["student"]))
        folder.write(f"instructor/answer-key/{stem}.csv", table)
    return sorted(failures)


def _solve(task: Assignment, files: Mapping[str, str]) -> NotebookNode | str:
    """The instructor's notebook, or why the chapter failed."""
    try:
        run = run_chapter(task.chapter, task.values)
    except OSError as error:
        return str(error)
    if run.error:
        return run.error
    solved = to_plain(run.notebook, task.chapter.path, files)
    for cell in solved.cells:
        if cell.cell_type == "code" and task.student and not has_tag(cell, "solution", PROSE):
            cell.outputs, cell.execution_count = [], None  # megabytes a student, and no answers
        for output in cell.get("outputs", ()):
            output.get("data", {}).pop("application/pdf", None)  # JupyterLab would show it
    note = "*Choose Run > Run All Cells to begin. The numbers in the text follow each run.*"
    solved.cells.insert(1, new_markdown_cell(note, id="note"))
    # As pairs, because a notebook's metadata is saved with its keys sorted.
    answers = list(recorded(run.results).items())
    solved.metadata.vrdp = nbformat.from_dict({"format": 1, "answers": answers})
    return solved


def _page(path: Path, files: Mapping[str, str]) -> str:
    return nbformat.writes(to_plain(Chapter(path.stem, path).notebook(), path, files))
