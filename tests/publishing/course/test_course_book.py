"""The course edition of every real chapter, with parameters other than its defaults.

Each chapter is executed twice: solved, through papermill; and as the student's notebook, to which
the answers are then added. The book's build covers the defaults.
"""

import math
import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell

from vrdp_support.publishing.chapters import chapters, installed_root
from vrdp_support.publishing.course.assignment import Assignment
from vrdp_support.publishing.course.edition import write_course
from vrdp_support.publishing.course.folder import CourseFolder
from vrdp_support.publishing.course.variants import varied_values
from vrdp_support.publishing.notebooks.execute import execute, failure
from vrdp_support.publishing.notebooks.live import frozen, has_tag
from vrdp_support.publishing.notebooks.plain import to_plain
from vrdp_support.publishing.parameters import parameters

CHAPTERS = chapters(installed_root())
MYST = re.compile(
    r"\{[\w:-]+\}`|```\{|:::|^:[\w-]+:|^\([\w-]+\)=|\$\$ *\([\w-]+\) *$|\]\([^):]*\.md", re.M
)

pytestmark = pytest.mark.filterwarnings("error:.*plain notebook")
every_chapter = pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda chapter: chapter.name)


def other_values(chapter):
    known = parameters(chapter)
    return {
        name: [value for value in values if value != known[name].default][-1]
        for name, values in varied_values(chapter).items()
    }


def answers(solved):
    """Each self-check, with the code that its solution runs before it."""
    code = []
    for cell in frozen(solved).cells:
        if not has_tag(cell, "solution"):
            code = []
        elif has_tag(cell, "self-check"):
            yield "\n".join(code)
            code = []
        elif cell.cell_type == "code":
            code.append(cell.source)


def test_every_page_with_parameters_is_a_chapter():
    pages = (installed_root() / "book").glob("*.md")
    written = {page.stem for page in pages if "[parameters]" in page.read_text(encoding="utf-8")}
    assert "bellman" in written
    assert {chapter.name for chapter in CHAPTERS} == written


@every_chapter
def test_a_chapter_has_exercises_and_parameters_for_a_class(chapter):
    cells = frozen(to_plain(chapter.notebook(), chapter.path)).cells
    text = "\n".join(cell.source for cell in cells)
    exercises = re.findall(r"(?m)^### (Exercise [\d.]+)", text)
    assert len(exercises) >= 3
    assert re.findall(r"\*\*Solution to (Exercise [\d.]+)", text) == exercises
    assert any(has_tag(cell, "self-check") for cell in cells)
    assert (
        math.prod(len(set(map(repr, values))) for values in varied_values(chapter).values()) >= 30
    )


@pytest.mark.slow
@every_chapter
def test_a_chapter_reruns_and_its_self_checks_fail_until_solved(chapter, tmp_path):
    copy = Assignment(chapter, 1, other_values(chapter))
    assert copy.values
    # This executes the instructor's cells through papermill; a failed check is a failure.
    assert write_course([copy], CourseFolder(tmp_path, force=False), 1) == []
    handout, solved = (
        nbformat.read(next((tmp_path / place).glob(f"*-{chapter.name}.ipynb")), 4)
        for place in copy.folders
    )

    for path in tmp_path.rglob("*.ipynb"):
        notebook = nbformat.read(path, 4)
        nbformat.validate(notebook)
        prose = "\n".join(
            cell.source for cell in frozen(notebook).cells if cell.cell_type == "markdown"
        )
        assert not MYST.search(prose), path
        assert "[…]" not in prose
        if path.name != "guide.ipynb":  # which links to the default copies, not made here
            links = re.findall(r"\]\((\S+\.ipynb)\)", prose)
            assert all((path.parent / link).is_file() for link in links)
    secrets = {cell.source for cell in solved.cells if has_tag(cell, "solution")}
    assert not secrets & {cell.source for cell in handout.cells}

    # First the notebook as it is handed out; then, in the same kernel, each answer and its check.
    checks = [cell for cell in handout.cells if has_tag(cell, "self-check")]
    for check, answer in zip(checks, answers(solved), strict=True):
        check.metadata.tags.append("raises-exception")
        handout.cells += [new_code_cell(answer), new_code_cell(check.source)]
    executed = execute(handout)
    assert failure(executed, traceback=True) is None
    printed = "".join(o.get("text", "") for c in executed.cells for o in c.get("outputs", ()))
    assert printed.count("The self-check passes.") == len(checks)
    assert "Holds: " in printed
    for cell in executed.cells:
        if has_tag(cell, "self-check"):
            (error,) = [output for output in cell.outputs if output.output_type == "error"]
            # Not a NameError, which would mean that the check needs more of the solution.
            assert re.match(r"Write \w+\.|Set \w+ in the cell above", error.evalue), error.evalue
