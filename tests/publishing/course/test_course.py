"""`vrdp course` on a book of one chapter. test_course_book.py covers the real chapters."""

import csv
import re
import shutil

import nbformat
import pytest
from little_book import little_book
from nbformat.v4 import new_code_cell, new_notebook

from vrdp_support.cli import main
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.course import edition as course_module
from vrdp_support.publishing.course.student import for_students
from vrdp_support.publishing.course.variants import student_parameters
from vrdp_support.publishing.notebooks.live import frozen

VARY = "vary: {price: [40, 50, 60], elasticity: [0.25, 0.5]}\n"


def selling(root, vary=VARY):
    path = little_book(root)
    text = re.sub(r"(?m)^vary:.*\n(  .*\n)*", "", path.read_text(encoding="utf-8"))
    path.write_text(text.replace("---\n", f"---\n{vary}", 1), encoding="utf-8")
    return path


def course(root, *more):
    chapter = root / "book" / "selling.md"
    return main(["course", "--out", str(root / "out"), "--chapters", str(chapter), *more])


def contents(root):
    return {path: path.read_bytes() for path in (root / "out").rglob("*.*")}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    root = tmp_path_factory.mktemp("course")
    selling(root)
    assert course(root, "--students", "2", "--seed", "7") == 0
    return root


@pytest.fixture
def again(written, tmp_path, monkeypatch):
    """A copy of the course, on which executing a chapter is an error."""
    monkeypatch.setattr(course_module, "run_chapter", lambda *_: pytest.fail("executed again"))
    return shutil.copytree(written, tmp_path / "copy")


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["student", "students/01"])
def test_students_get_the_exercises_and_no_trace_of_the_solutions(written, folder):
    text = (written / "out" / folder / "01-selling.ipynb").read_text(encoding="utf-8")
    solved = (written / "out/instructor/01-selling.ipynb").read_text(encoding="utf-8")
    for secret in (
        "Put the optimal sale",
        "unconstrained minimiser",
        "max(price - virtual_price",
        "image/png",
        '"vrdp"',
    ):
        assert secret in solved and secret not in text
    assert "Exercise 1.2: No buying" in text and "def best_sale(virtual_price):" in text
    nbformat.validate(nbformat.reads(text, as_version=4))


@pytest.mark.slow
def test_the_key_and_the_prose_follow_each_students_parameters(written):
    with (written / "out/instructor/answer-key/01-selling.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert len({(row["price"], row["elasticity"]) for row in rows}) == 2
    for row in rows:
        path = written / f"out/students/0{row['student']}/01-selling.ipynb"
        cells, given = frozen(nbformat.read(path, as_version=4)).cells, {}
        (parameters,) = [cell for cell in cells if re.search("(?m)^price =", cell.source)]
        exec(parameters.source, given)
        best = given["price"] / (2 * given["elasticity"])
        assert (float(row["price"]), float(row["best_sale"])) == (given["price"], best)
        assert any(f"we sell {best:.1f} MWh" in cell.source for cell in cells)


@pytest.mark.slow
def test_a_second_run_executes_nothing_and_restores_what_is_missing(again):
    before = contents(again)
    shutil.rmtree(again / "out" / "students")
    assert course(again, "--students", "2") == 0
    assert contents(again) == before


@pytest.mark.slow
def test_edited_files_are_kept_unless_forced(again, capsys):
    before, path = contents(again), again / "out/student/01-selling.ipynb"
    path.write_text("my notes")
    assert course(again) == 0
    assert path.read_text() == "my notes"
    assert f"Kept your edited {path}" in capsys.readouterr().out
    assert course(again, "--force") == 0
    assert contents(again) == before


@pytest.mark.slow
def test_a_changed_chapter_updates_the_files_that_were_not_edited(written, tmp_path):
    root = shutil.copytree(written, tmp_path / "copy")
    with (root / "book/selling.md").open("a") as stream:
        stream.write("\nA new last word.\n")
    (root / "out/instructor/01-selling.ipynb").write_text("my notes")
    assert course(root) == 0
    assert "A new last word." in (root / "out/student/01-selling.ipynb").read_text("utf-8")
    assert (root / "out/instructor/01-selling.ipynb").read_text() == "my notes"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--students", "2", "--seed", "8"], "was written with seed 7"),
        (["--students", "0"], "--students is 0"),
        (["--seed", "7"], "add --students"),
    ],
)
def test_bad_options_change_nothing(again, capsys, arguments, message):
    before = contents(again)
    assert course(again, *arguments) == 1
    assert message in capsys.readouterr().err
    assert contents(again) == before


@pytest.mark.slow
def test_a_failing_chapter_is_reported_and_not_handed_out(tmp_path, capsys):
    path = selling(tmp_path)
    path.write_text(path.read_text("utf-8").replace("chapter.setup()", "1 / 0"), "utf-8")
    assert course(tmp_path) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    "extra",
    ["::::{note}\n:::{solution} selling-least\nSecret\n:::\n::::", ":::{solution-end}\n:::"],
)
def test_solutions_that_cannot_be_removed_are_refused(tmp_path, capsys, extra):
    with selling(tmp_path).open("a") as stream:
        stream.write(f"\n{extra}\n")
    assert course(tmp_path) == 1
    assert "cannot be told from its text" in capsys.readouterr().err


def test_dealing(tmp_path):
    chapter = Chapter("selling", selling(tmp_path))
    hands = student_parameters(chapter, 8, seed=1)
    assert len({tuple(hand.values()) for hand in hands[:6]}) == 6
    assert hands[6:] == hands[:2] == student_parameters(chapter, 2, seed=1)
    assert hands != student_parameters(chapter, 8, seed=2)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("{prize: [1]}", "did you mean 'price'"),
        ("{price: 3}", "name: "),
        ("{price: [a]}", "number"),
    ],
)
def test_a_faulty_vary_block_is_refused(tmp_path, vary, message):
    with pytest.raises(ValueError, match=f"vary in .*{message}"):
        student_parameters(Chapter("selling", selling(tmp_path, f"vary: {vary}\n")), 2, seed=0)


def blanks(answer, check):
    cells = [
        new_code_cell(answer, metadata={"tags": ["solution"]}),
        new_code_cell(check, metadata={"tags": ["solution", "self-check"]}),
    ]
    kernel = {"name": "python3", "display_name": "Python 3"}
    notebook = for_students(new_notebook(cells=cells, metadata={"kernelspec": kernel}))
    return [cell.source for cell in notebook.cells if cell.cell_type == "code"]


def test_a_stub_holds_only_what_the_self_check_asks_for():
    answer = (
        "import math\nhelper = 41\nlow, high = 1, helper\n"
        'def root(x, power=2):\n    """The root."""\n    return x ** (1 / power)  # secret\n'
    )
    stub, check = blanks(answer, "assert high\nassert all(root(x) == math.sqrt(x) for x in [4])")
    assert stub == (
        "import math\n\nhigh = ...  # your answer\n\n"
        'def root(x, power=2):\n    """The root."""\n    raise NotImplementedError("Write root.")'
    )
    with pytest.raises(AssertionError, match="Set high"):
        exec(f"{stub}\n{check}", {})
    exec(f"{answer}\n{check}", {})


def test_a_self_check_that_cannot_fail_is_refused():
    with pytest.raises(ValueError, match="cannot fail"):
        blanks("answer = 2", "assert 1 + 1 == 2")
