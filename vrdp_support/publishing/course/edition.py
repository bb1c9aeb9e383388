"""The course edition: student and instructor notebooks, and answer keys, from the chapters."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from vrdp_support.common.files import sha256
from vrdp_support.publishing.chapters import Chapter, contents
from vrdp_support.publishing.course.assignment import Assignment
from vrdp_support.publishing.course.folder import CourseFolder
from vrdp_support.publishing.course.nbgrader import write_for_nbgrader
from vrdp_support.publishing.course.sheet import sheet_source
from vrdp_support.publishing.course.student import IDENTITY, INSTRUCTIONS, for_students
from vrdp_support.publishing.notebooks.live import PROSE, has_tag
from vrdp_support.publishing.notebooks.plain import to_plain
from vrdp_support.publishing.notebooks.run import run_chapter
from vrdp_support.publishing.processes import side_by_side
from vrdp_support.publishing.study.grid import run_keys
from vrdp_support.publishing.study.report import as_csv, recorded

MAX_STUDENTS = 500

_HOW_TO_WORK = """\
Choose *Run > Run All Cells* to begin. The numbers in the text follow each run.

Answer each exercise in the cells below it, and run its self-check."""

_HOW_TO_HAND_IN = """\
**Student {student}.** This notebook has your own data, so leave its parameters as they are.

{how_to_work} Only those answer cells are marked: code in a cell that you add is ignored.
When you have finished, save the notebook and hand in the file."""


def write_course(
    assignments: Sequence[Assignment],
    folder: CourseFolder,
    jobs: int | None,
    *,
    nbgrader: bool = False,
) -> list[str]:
    """Execute the assignments that are not up to date, and write them. Return what failed."""
    chapters = list(dict.fromkeys(task.chapter for task in assignments))
    stems = {c.name: folder.stem(c.name, contents(c.book).get(c.name)) for c in chapters}
    book = chapters[0].book
    files = _write_pages(assignments, stems, folder)
    # A notebook holds links to the others, and the numbers of the book's chapters.
    setting = sha256(repr((sorted(files.values()), contents(book))).encode())[:12]

    def work(task: Assignment) -> dict[str, Any] | str:
        stem = stems[task.chapter.name]
        handout, answered = (f"{place}/{task.file(stem)}" for place in task.folders)
        recipe = f"{run_keys(task.chapter, [task.values])[0]} {setting} {task.identity}"
        earlier = folder.untouched(answered)
        solved = nbformat.reads(earlier, as_version=4) if earlier else None
        if solved is None or solved.metadata.vrdp.recipe != recipe:
            solved = _solve(task, files)
            if isinstance(solved, str):
                return f"{handout}: {solved}"
            solved.metadata.vrdp.recipe = recipe
            folder.write(answered, nbformat.writes(solved))
        folder.write(handout, nbformat.writes(for_students(solved)))
        if nbgrader and not task.student:
            write_for_nbgrader(solved, task.name(stem), folder)
        return dict(solved.metadata.vrdp.answers)

    failures: list[str] = []
    keys: dict[str, list[dict[str, Any]]] = {}
    for task, answers in side_by_side(work, assignments, "Notebooks", jobs):
        if isinstance(answers, str):
            failures.append(answers)
        elif task.student:
            row = {"student": task.student, **task.values, **answers}
            keys.setdefault(task.name(stems[task.chapter.name]), []).append(row)
    for name, rows in keys.items():
        table = as_csv(sorted(rows, key=lambda row: row["student"]))
        folder.write(f"instructor/answer-key/{name}.csv", table)
    return sorted(failures)


def _write_pages(
    assignments: Sequence[Assignment], stems: Mapping[str, str], folder: CourseFolder
) -> dict[str, str]:
    """Write the appendices and the guide. Return the files to which a notebook may link."""
    book = assignments[0].chapter.book
    files: dict[str, str] = {}
    if not assignments[0].sheet:  # A sheet stands alone, so that it is clear what to hand in.
        appendices = [name for name in ("glossary", "notation") if (book / f"{name}.md").is_file()]
        files = {name: f"{stem}.ipynb" for name, stem in stems.items()}
        files |= {name: f"{name}.ipynb" for name in appendices}
        for name in appendices:
            appendix = _page(book / f"{name}.md", files)
            for place in sorted({place for task in assignments for place in task.folders}):
                folder.write(f"{place}/{files[name]}", appendix)
    if (book / "instructors.md").is_file():
        folder.write("instructor/guide.ipynb", _page(book / "instructors.md", files))
    return files


def _solve(task: Assignment, files: Mapping[str, str]) -> NotebookNode | str:
    """The instructor's notebook, or why the chapter failed."""
    source, kept = sheet_source(task.chapter, task.sheet) if task.sheet else (None, set[str]())
    try:
        run = run_chapter(task.chapter, task.values, source=source)
    except OSError as error:
        return str(error)
    if run.error:
        return run.error
    solved = to_plain(run.notebook, task.chapter.path, files)
    if task.sheet:
        solved.cells = [_sheet_title(task.chapter), *(c for c in solved.cells if c.id in kept)]
    for cell in solved.cells:
        has_answers = "exercise" in cell.metadata or has_tag(cell, PROSE)
        if cell.cell_type == "code" and task.student and not has_answers:
            cell.outputs = []  # megabytes for each student
            cell.execution_count = None
        for output in cell.get("outputs", ()):
            output.get("data", {}).pop("application/pdf", None)  # JupyterLab would show it
    solved.cells.insert(1, _instructions(task.student))
    # As pairs, because a notebook's metadata is saved with its keys sorted.
    answers = list(recorded(run.results).items())
    solved.metadata.vrdp = nbformat.from_dict({"format": 1, "answers": answers})
    solved.metadata[IDENTITY] = nbformat.from_dict(task.identity)
    return solved


def _sheet_title(chapter: Chapter) -> NotebookNode:
    number = contents(chapter.book).get(chapter.name)
    name = f"Chapter {number} of the book" if number else "its chapter of the book"
    if chapter.site:
        name = f"[{name}]({chapter.site}/{chapter.name}.html)"
    text = (
        f"# Exercise sheet: {chapter.title}\n\n"
        f"This sheet belongs to {name}. Read that first: it explains the code that stands before "
        "the exercises, and has the equations to which they refer."
    )
    return new_markdown_cell(text, id="title")


def _instructions(student: int | None) -> NotebookNode:
    text = _HOW_TO_WORK
    if student:
        text = _HOW_TO_HAND_IN.format(student=student, how_to_work=_HOW_TO_WORK)
    return new_markdown_cell(text, id="note", metadata={"tags": [INSTRUCTIONS]})


def _page(path: Path, files: Mapping[str, str]) -> str:
    return nbformat.writes(to_plain(Chapter(path.stem, path).notebook(), path, files))
