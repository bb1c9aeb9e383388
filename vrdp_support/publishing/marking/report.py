"""What marking writes: the grade sheet, a page for each student, and a page of written answers."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import jinja2
from markupsafe import Markup
from nbconvert.filters import markdown2html
from nbformat import NotebookNode

from vrdp_support.common.files import write_together
from vrdp_support.publishing.course.exercises import Exercise
from vrdp_support.publishing.course.student import points_text
from vrdp_support.publishing.marking import grades
from vrdp_support.publishing.marking.attempt import Verdict
from vrdp_support.publishing.marking.classwork import Classwork, rejection_report
from vrdp_support.publishing.notebooks.live import fixed_text, has_tag
from vrdp_support.publishing.notebooks.standalone import mathjax_script

GRADES = "grades.csv"
WRITTEN_ANSWERS = "written-answers.html"
FEEDBACK = "feedback"
NOT_MARKED = "not-marked.txt"


def write_report(classwork: Classwork, out: Path) -> Path | None:
    """Write all the files together. Return the copy of an earlier grade sheet, if one was made."""
    # The templates escape every value, so a student's text stays text.
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters |= {"points": points_text, "shown": grades.shown, "cells": _cells_as_html}
    pages.globals |= {"exercises": classwork.exercises, "PASSED": Verdict.PASSED}

    files: dict[str, str | bytes] = {}
    for student in classwork.students:
        page = pages.get_template("feedback.html")
        name = f"{FEEDBACK}/student-{student.number:02}.html"
        files[name] = page.render(student=student, total=grades.total(student))
    files[WRITTEN_ANSWERS] = pages.get_template("written.html").render(
        students=classwork.students, differences=_differences, mathjax=Markup(mathjax_script())
    )
    if classwork.rejected:
        files[NOT_MARKED] = "\n".join(rejection_report(classwork.rejected)) + "\n"

    sheet = grades.grade_sheet(classwork).encode()
    copy = None
    if (out / GRADES).exists() and (earlier := (out / GRADES).read_bytes()) != sheet:
        names = (out / f"grades-earlier-{number}.csv" for number in itertools.count(1))
        copy = next(name for name in names if not name.exists())
        files[copy.name] = earlier
    files[GRADES] = sheet
    write_together(out, files)
    if not classwork.rejected:
        (out / NOT_MARKED).unlink(missing_ok=True)
    return copy


def _cells_as_html(cells: Iterable[NotebookNode]) -> Markup:
    """The text and the visible code of the instructor's own cells."""
    parts = []
    for cell in map(fixed_text, cells):
        if cell.cell_type == "markdown":
            parts.append(Markup(markdown2html(cell.source)))
        elif not has_tag(cell, "hide-input", "self-check"):
            parts.append(Markup("<pre>{}</pre>").format(cell.source))
    return Markup("\n").join(parts)


def _differences(own: Exercise, common: Exercise) -> list[NotebookNode]:
    """The paragraphs of a student's model solution that have other numbers than the common one."""
    usual = {cell.source for cell in map(fixed_text, common.solution)}
    return [cell for cell in map(fixed_text, own.solution) if cell.source not in usual]
