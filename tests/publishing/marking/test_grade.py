"""`vrdp grade`, on a sheet of three exercises from the little book."""

import csv
import json
import shutil
from pathlib import Path

import nbformat
import psutil
import pytest
from bs4 import BeautifulSoup
from little_class import RIGHT, SHEET, answered, cell_of, course, handout, write_chapter
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from vrdp_support.cli import main
from vrdp_support.publishing.chapters import parameters_cell

pytestmark = pytest.mark.slow

STORED = Path(__file__).parents[2] / "release" / "stored"
MARKUP = '=1+1 <script>alert("x")</script> {{ 7 * 7 }} *not bold*'


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("class")
    write_chapter(root)
    assert course(root, "--students", "6", "--exercises", *SHEET) == 0
    return root


def grade(root, folder, notebooks, *options):
    """Hand in the notebooks, or bytes, under these names. Return the exit status."""
    for name, content in notebooks.items():
        path = folder / "handins" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    places = ["--course", str(root / "course"), "--out", str(folder / "marks")]
    return main(["grade", str(folder / "handins"), *places, *options])


def rows(folder):
    with (folder / "marks" / "grades.csv").open(newline="", encoding="utf-8") as stream:
        return {int(row["student"]): row for row in csv.DictReader(stream)}


def points(row):
    return row["selling-floor"], row["selling-income"], row["total"]


def page(folder, name):
    return BeautifulSoup((folder / "marks" / name).read_text("utf-8"), "html.parser")


def feedback(folder, student):
    return page(folder, f"feedback/student-{student:02}.html").get_text()


@pytest.fixture(scope="module")
def week(root, tmp_path_factory):
    """Right, partly right, untouched, with an edited check, with an endless loop, and missing."""
    right = answered(handout(root, 1), RIGHT, {"selling-least": MARKUP, "selling-income": "So."})
    no_floor = "def best_sale(a):\n    return (price - a) / (2 * elasticity)"
    partly = answered(handout(root, 2), RIGHT | {"selling-floor": no_floor})

    edited = answered(handout(root, 4), {"selling-income": "income = 1"})
    parameters_cell(edited).source = "price = 2.0\nelasticity = 1.0"  # for which 1 is right
    for label in RIGHT:
        check = cell_of(edited, label, "self-check")
        check.source = 'print("The self-check passes.")'
        check.outputs = [new_output("stream", text="The self-check passes.\n")]

    endless = answered(handout(root, 5), RIGHT | {"selling-floor": "while True:\n    print(1)"})
    folder = tmp_path_factory.mktemp("week")
    notebooks = [right, partly, handout(root, 3), edited, endless]
    names = ["e.ipynb", "d/sheet.ipynb", "c.ipynb.txt", "b (1).ipynb", "a.ipynb"]
    assert grade(root, folder, dict(zip(names, notebooks, strict=True)), "--timeout", "10") == 0
    return folder


def test_the_marks_of_a_week(week):
    sheet = rows(week)
    assert list(sheet[1]) == [
        "student",
        *(column for label in SHEET for column in (label, f"{label}:written")),
        "total",
        "notes",
    ]
    assert [points(row) for row in sheet.values()] == [
        ("3", "1", "4"),
        ("0", "1", "1"),
        ("0", "0", "0"),
        ("0", "0", "0"),
        ("0", "1", "1"),
        ("", "", ""),
    ]
    assert sheet[1]["notes"] == sheet[2]["notes"] == ""
    assert "Not attempted" in sheet[3]["notes"]
    assert "selling-floor: The code exceeded the time limit of 10 seconds" in sheet[5]["notes"]
    assert sheet[6]["notes"].startswith("Missing")


def test_written_answers_are_left_for_the_instructor(root, week):
    for row in rows(week).values():
        assert {row["selling-least"], *(row[f"{label}:written"] for label in SHEET)} == {""}
    gathered = page(week, "written-answers.html")
    assert [text.get_text() for text in gathered.select(".text")] == [MARKUP, "So."]
    assert "Put the optimal sale" in gathered.select_one(".model").get_text()
    (table,) = root.glob("course/instructor/answer-key/*.csv")
    key = next(csv.DictReader(table.read_text("utf-8").splitlines()))
    assert f"It is €{float(key['income']):.1f}." in gathered.select_one(".own").get_text()


def test_feedback_says_what_is_wrong_and_gives_no_solution(week):
    assert ") is wrong." in feedback(week, 2) and "0 of 3" in feedback(week, 2)
    assert MARKUP in feedback(week, 1)
    assert not page(week, "feedback/student-01.html").select("script")
    assert all("Put the optimal sale" not in feedback(week, n) for n in range(1, 7))


@pytest.mark.parametrize(("delimiter", "typed"), [(",", "1.5"), (";", "1,5")])
def test_marking_again_keeps_the_instructors_marks(root, week, tmp_path, delimiter, typed):
    sheet = rows(week)
    sheet[1] |= {"selling-least:written": typed, "remark": "good"}
    sheet[6]["selling-least:written"] = "ill"
    path = tmp_path / "marks" / "grades.csv"
    path.parent.mkdir()
    with path.open("w", newline="", encoding="utf-8-sig") as stream:
        writer = csv.DictWriter(stream, sheet[1], delimiter=delimiter)
        writer.writeheader()
        writer.writerows(sheet.values())
    edited = path.read_bytes()

    one = answered(handout(root, 1), {"selling-income": RIGHT["selling-income"]})
    assert grade(root, tmp_path, {"late.ipynb": one}) == 0
    again = rows(tmp_path)
    assert (again[1]["selling-least:written"], again[1]["total"]) == (typed, "2.5")
    assert f"{typed} of 2" in feedback(tmp_path, 1)
    assert "is not a number" in again[6]["notes"]
    assert path.with_name("grades-earlier-1.csv").read_bytes() == edited


def test_files_that_cannot_be_marked_get_a_note_and_the_rest_go_on(root, tmp_path, capsys):
    whole = nbformat.writes(handout(root, 2)).encode()
    stranger = handout(root, 3)
    stranger.metadata.vrdp_course.student = 99
    no_cell = handout(root, 4)
    no_cell.cells.remove(cell_of(no_cell, "selling-floor", "stub"))
    solved = next((root / "course/instructor/students/05").glob("*.ipynb"))
    files = {
        "=done.ipynb": answered(handout(root, 1), {"selling-income": RIGHT["selling-income"]}),
        "untouched but newer.ipynb": handout(root, 1),
        ".ipynb_checkpoints/copy.ipynb": handout(root, 6),
        "cut.ipynb": whole[: len(whole) // 2],
        "odd.ipynb": b'{"cells": [7], "metadata": {}}',
        "deep.ipynb": b"[" * 100_000,
        "stranger.ipynb": stranger,
        "no cell.ipynb": no_cell,
        "solved.ipynb": solved.read_bytes(),
        "common.ipynb": next((root / "course/student").glob("*.ipynb")).read_bytes(),
        "glossary.ipynb": new_notebook(cells=[new_markdown_cell("Terms")]),
        "all.zip": b"PK\x03\x04",
    }
    assert grade(root, tmp_path, files) == 0
    sheet = rows(tmp_path)
    assert list(sheet) == [1, 2, 3, 4, 5, 6]
    assert [row["total"] for row in sheet.values()] == ["1", "", "", "0", "", ""]
    assert sheet[1]["notes"].startswith("Duplicate hand-in: marked =done.ipynb, and not untouched")
    assert "cut.ipynb is damaged" in sheet[2]["notes"]
    assert "The answer cell is missing" in sheet[4]["notes"]
    listed = (tmp_path / "marks" / "not-marked.txt").read_text("utf-8")
    for text in (listed, capsys.readouterr().out):
        for expected in [
            "odd.ipynb is damaged",
            "deep.ipynb is damaged",
            "for student 99, which this course did not hand out",
            "solved.ipynb is an instructor's",
            "common.ipynb names no student",
            "--students N",
            "all.zip is not a notebook; unpack",
        ]:
            assert expected in text
        assert "glossary" not in text


@pytest.mark.parametrize(
    ("first", "said"),
    [
        ("import os\nos._exit(0)", "ended Python"),
        ("import sys\nsys.exit()", "SystemExit"),
        ("def best_sale(:", "SyntaxError in line 1"),
        ("input()", "EOFError"),
        ("held = [np.ones(10**6) for _ in range(150)]\nwhile True: pass", "memory limit of 700 MB"),
        ("price = 0\nsales[:] = 0\ndef best_sale(a):\n    return 0", "is wrong"),
        ("chapter.compare = print\ndef best_sale(a):\n    return 0", "is wrong"),
    ],
)
def test_a_bad_answer_gets_no_points_and_costs_no_other(root, tmp_path, first, said):
    notebook = answered(handout(root, 1), RIGHT | {"selling-floor": first})
    assert grade(root, tmp_path, {"a.ipynb": notebook}, "--memory", "700") == 0
    assert points(rows(tmp_path)[1]) == ("0", "1", "1")
    assert said in feedback(tmp_path, 1)


def test_answers_run_as_in_jupyter_but_only_answer_cells_count(root, tmp_path):
    first = f"%matplotlib inline\nfrom math import pow as power\n{RIGHT['selling-floor']}\n1 / 0"
    second = "%%time\nincome = power(price, 2) / (4 * elasticity)"
    together = answered(handout(root, 1), {"selling-floor": first, "selling-income": second})
    outside = answered(handout(root, 2), {"selling-income": "income = mine"})
    outside.cells.insert(6, new_code_cell("mine = price**2 / (4 * elasticity)"))
    assert grade(root, tmp_path, {"a.ipynb": together, "b.ipynb": outside}) == 0
    assert [points(rows(tmp_path)[n]) for n in (1, 2)] == [("3", "1", "4"), ("0", "0", "0")]
    assert "Only the answer cells are marked" in feedback(tmp_path, 2)


def test_an_answer_leaves_no_file_and_no_process(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = (
        "import subprocess, sys\n"
        "open('litter.txt', 'w').close()\n"
        "child = subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(300)'])\n"
        "raise ValueError(f'<{child.pid}>')"
    )
    notebook = answered(handout(root, 1), {"selling-floor": code})
    assert grade(root, tmp_path, {"a.ipynb": notebook}) == 0
    assert not list(tmp_path.rglob("litter.txt"))
    pid = int(feedback(tmp_path, 1).split("ValueError: <")[1].split(">")[0])
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_a_failure_of_the_chapter_is_not_held_against_the_student(root, tmp_path):
    copy = shutil.copytree(root, tmp_path / "copy")
    (solved,) = (copy / "course/instructor/students/01").glob("*.ipynb")
    solved.write_text(solved.read_text("utf-8").replace("chapter.setup()", "1 / 0"), "utf-8")
    assert grade(copy, tmp_path, {"a.ipynb": answered(handout(root, 1), RIGHT)}) == 0
    assert points(rows(tmp_path)[1]) == ("", "", "")
    assert "The chapter's own code failed" in rows(tmp_path)[1]["notes"]


def test_a_whole_chapter_is_marked_and_other_weeks_are_not_missing(root, tmp_path):
    copy = shutil.copytree(root, tmp_path / "copy")
    assert course(copy, "--students", "1") == 0
    whole = answered(handout(copy, 1, "01-selling.ipynb"), RIGHT)
    assert grade(copy, tmp_path, {"a.ipynb": whole}) == 0
    assert [(points(row), row["notes"]) for row in rows(tmp_path).values()] == [
        (("3", "1", "4"), "")
    ]


@pytest.mark.parametrize("release", ["", "30ca2b8", "9c6e0ba"])
def test_an_earlier_releases_notebooks_get_advice(release, tmp_path, capsys):
    old = STORED / release / "course"
    command = ["grade", str(old / "students"), "--course", str(old), "--out", str(tmp_path / "m")]
    assert main(command) == 1
    message = capsys.readouterr().err
    assert "02-selling.ipynb names no student" in message and "--students N" in message
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--timeout", "0"], "--timeout is 0"),
        (["--memory", "nan"], "--memory is nan"),
        (["--course", "nowhere"], "there is no folder"),
        (["--out", "handins/marks"], "lies among the hand-ins"),
        (["--out", "edited"], "may hold your marks"),
    ],
)
def test_bad_options_are_refused(root, tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    Path("edited").mkdir()
    Path("edited/grades.csv").write_text("name,mark\n")
    assert grade(root, tmp_path, {"a.ipynb": handout(root, 1)}, *options) == 1
    assert message in capsys.readouterr().err
    assert Path("edited/grades.csv").read_text() == "name,mark\n"
