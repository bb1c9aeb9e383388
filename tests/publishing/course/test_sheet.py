"""Which cells a sheet keeps. test_self_checks.py runs the sheet of each exercise in the book."""

import nbformat
import pytest
from little_class import course, write_chapter
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from vrdp_support.publishing.course.sheet import sheet_cells


def kept(cells, solution, statement="Find it."):
    notebook = new_notebook(cells=[new_code_cell(code) for code in cells])
    notebook.cells += [
        new_markdown_cell(statement, metadata={"exercise": "a"}),
        new_code_cell(solution, metadata={"exercise": "a", "tags": ["solution"]}),
    ]
    return [cell.source for cell in sheet_cells(notebook, ["a"])][:-2]


@pytest.mark.parametrize(
    ("cells", "needed"),
    [
        (["y = 1", "unused = 2", "x = y"], [0, 2]),
        (["x = 1", "x = 2"], [1]),
        (["x = 1", "x += 2"], [0, 1]),
        (["x = []", "x.append(1)", "x[0] = 2", "print(x)"], [0, 1, 2]),
        (["x = 1", "if False:\n    x = 2"], [0, 1]),
        (["i = 5", "x = [i for i in range(3)]"], [1]),
        (["i = 5", "for i in range(3):\n    x = i"], [1]),
        (["def f():\n    return late", "late = 1", "x = f()"], [0, 1, 2]),
        (["import math", "math.sqrt(4)", "x = math.pi"], [0, 2]),
        (["unused = 2", "%time x = 1"], [0, 1]),
    ],
)
def test_a_sheet_keeps_the_cells_that_make_what_it_reads(cells, needed):
    assert kept(cells, "answer = x") == [cells[place] for place in needed]


def test_a_sheet_keeps_what_its_statement_names_or_quotes():
    cells = ["def helper(): ...", "chapter.record('size', 1)", "unused = 2"]
    assert kept(cells, "answer = 1", "Use `helper()`, with ⟦size⟧.") == cells[:2]


@pytest.mark.slow
def test_a_sheet_has_its_exercises_under_the_books_numbers_and_names_its_student(tmp_path):
    write_chapter(tmp_path)
    assert course(tmp_path, "--students", "1", "--exercises", "selling-floor") == 0
    (path,) = (tmp_path / "course" / "students" / "01").iterdir()
    assert path.name == "01-selling-exercise-2-student-01.ipynb"
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert notebook.metadata.vrdp_course.items() >= {"student": 1, "chapter": "selling"}.items()
    text = "\n".join(cell.source for cell in notebook.cells)
    assert all(part in text for part in ("Exercise 1.2: No buying", "def total_cost", "3 points"))
    assert not any(part in text for part in ("### Exercise 1.1", "plt.subplots", "Lemma", "max("))


def test_an_unknown_exercise_is_refused(tmp_path, capsys):
    write_chapter(tmp_path)
    assert course(tmp_path, "--exercises", "selling-flor") == 1
    assert "did you mean 'selling-floor'" in capsys.readouterr().err
    assert not (tmp_path / "course").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("selling-lest: {written: 2}", "did you mean 'selling-least'"),
        ("selling-least: 2", "write lines like"),
        ("selling-least: {written: -2}", "above 0"),
        ("selling-least: {automatic: 2}", "has no self-check"),
    ],
)
def test_faulty_points_are_refused(tmp_path, capsys, line, message):
    path = write_chapter(tmp_path)
    path.write_text(path.read_text("utf-8").replace("selling-least: {written: 2}", line), "utf-8")
    assert course(tmp_path) == 1
    assert message in capsys.readouterr().err
