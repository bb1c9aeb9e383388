"""What releases 9f511dd, 30ca2b8 and 9c6e0ba wrote still opens whole.

The first wrote everything in `stored/` but prices.csv, which is simulated, and the book of two
chapters, from which it made `course/` (2 students, seed 7) and `study/`. notebooks.zip holds the
code cells of its fifteen chapters. Each later release wrote the folder that has its name, given
the same book (1 student, seed 7), _config.yml and parameters.yml. The meter's files in
`stored/9c6e0ba/` are inputs, with invented values.
"""

import csv
import json
import re
import shutil
import zipfile
from pathlib import Path

import nbformat
import pytest

import vrdp_support as vr
from vrdp_support.cli import main
from vrdp_support.common.mappings import read_mapping
from vrdp_support.publishing.course.folder import CourseFolder
from vrdp_support.publishing.notebooks.execute import execute, failure

STORED = Path(__file__).parent / "stored"
NOTEBOOKS = zipfile.Path(STORED / "notebooks.zip")


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "desk"))
    return Path.cwd()


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in found}


def test_a_scenarios_names_are_kept():
    problem = vr.load_scenario(STORED / "activities.yml")
    assert problem.action_names == ("1.10", "007", "NO", "true", "Süd")


@pytest.mark.slow
def test_the_releases_results_serve_as_parameters_and_come_out_again(tmp_path):
    assert main(["run", "bellman", "-f", str(STORED / "results.json"), "--out", str(tmp_path)]) == 0
    then, now = (json.loads((folder / "results.json").read_text()) for folder in (STORED, tmp_path))
    assert now.keys() >= then.keys() and now["versions"].keys() >= then["versions"].keys()
    assert now["parameters"].items() >= then["parameters"].items()
    assert {name: now["results"][name] for name in then["results"]} == pytest.approx(
        then["results"]
    )


@pytest.mark.slow
def test_a_study_goes_on_in_the_releases_folder_and_keeps_its_runs(desk):
    before = files(desk / "study" / "runs")
    assert main(["sweep", "selling", "--grid", "price=10,20,30", "--out", "study"]) == 0
    assert files(desk / "study" / "runs").items() >= before.items()
    then, now = (
        [row[:-1] for row in csv.reader((root / "study/results.csv").read_text().splitlines())]
        for root in (STORED, desk)
    )
    assert now[:3] == then and now[3][:2] == ["30.0", "60.0"]


@pytest.mark.parametrize("ledger", [True, False])
def test_a_course_folder_knows_its_chapters_under_their_old_numbers(desk, ledger):
    if not ledger:
        (desk / "course" / ".vrdp-course.json").unlink()
    folder = CourseFolder(desk / "course", force=False)
    stems = [folder.stem(name, 3) for name in ("selling", "ling", "new")]
    assert stems == ["02-selling", "03-ling", "03-new"]


@pytest.mark.slow
def test_a_course_keeps_its_names_edits_and_parameters_when_a_chapter_is_inserted(desk):
    book, course, edited = desk / "book", desk / "course", "students/01/02-selling.ipynb"
    command = ["course", "--out", "course", "--students", "2"]
    (course / edited).write_text((course / edited).read_text("utf-8") + "\n", "utf-8")
    before = files(course)
    # Brought up to date first, so that the insertion alone must renew the notebooks.
    assert main([*command[:3], "--chapters", "buying", "selling"]) == 0
    new = (book / "buying.md").read_text("utf-8").replace("buying-total", "storing-total")
    (book / "storing.md").write_text(new, "utf-8")
    toc = (book / "_toc.yml").read_text()
    (book / "_toc.yml").write_text(toc.replace("buying", "buying\n      - file: storing"))
    assert main([*command[:3], "--chapters", "buying", "selling"]) == 0
    assert "Exercise 3.1" in files(course)["student/02-selling.ipynb"]

    assert main(command) == 0
    after = files(course)
    assert after.keys() >= before.keys() and after[edited] == before[edited]
    assert {Path(name).stem for name in after.keys() - before.keys()} == {"02-storing"}
    for name, text in before.items():
        values = r"(?:price|amount) = [\d.]+"
        assert re.findall(values, after[name]) == re.findall(values, text), name
        assert after[name] == text or not name.endswith(".csv")
    links = [(n, link) for n, text in after.items() for link in re.findall(r"\]\((.+?)\)", text)]
    assert ("students/02/02-storing.ipynb", "02-selling.ipynb") in links
    assert all((course / name).with_name(link).is_file() for name, link in links)


@pytest.mark.slow
@pytest.mark.parametrize("name", [path.name for path in NOTEBOOKS.iterdir()])
def test_a_notebook_of_the_release_runs_and_its_checks_hold(name):
    notebook = nbformat.reads((NOTEBOOKS / name).read_text("utf-8"), as_version=4)
    executed = execute(notebook)
    assert failure(executed, traceback=True) is None
    assert any("Holds: " in o.get("text", "") for cell in executed.cells for o in cell.outputs)


@pytest.fixture(params=["30ca2b8", "9c6e0ba"])
def later_desk(desk, monkeypatch, request):
    folder = desk / request.param
    shutil.copytree(desk / "book", folder / "book")
    monkeypatch.chdir(folder)
    return Path.cwd()


@pytest.mark.parametrize(
    "name",
    [
        "30ca2b8/site.yml",
        "30ca2b8/gas.json",
        "30ca2b8/saver.yml",
        "9c6e0ba/returns.yml",
        "9c6e0ba/returns.json",
    ],
)
def test_every_key_of_the_later_releases_scenarios_is_kept(name, tmp_path):
    stored = STORED / name
    saved = tmp_path / stored.name
    vr.save_scenario(vr.load_scenario(stored), saved)
    assert read_mapping(saved) == read_mapping(stored)


@pytest.mark.slow
def test_the_later_releases_parameters_and_results_give_its_results_again(later_desk):
    (stored,) = later_desk.glob("study/runs/*/results.json")
    before = files(later_desk / "study" / "runs")
    assert main(["run", "selling", "-f", str(stored), "--out", "again"]) == 0
    then, now = (json.loads(path.read_text()) for path in (stored, Path("again/results.json")))
    assert now.keys() >= then.keys() and now["results"] == then["results"]
    study = ["sweep", "selling", "-f", "parameters.yml", "--grid", "price=10", "--out", "study"]
    assert main(study) == 0
    assert files(later_desk / "study" / "runs").items() >= before.items()
    assert Path("study/results.csv").read_text().splitlines()[1].startswith("3,10.0,30.0,ok")


@pytest.mark.slow
def test_the_later_releases_course_keeps_its_edits_and_parameters(later_desk):
    course, edited = later_desk / "course", "student/02-selling.ipynb"
    (course / edited).write_text((course / edited).read_text("utf-8") + "\n", "utf-8")
    before = files(course)
    theirs = execute(nbformat.reads(before["students/01/02-selling.ipynb"], as_version=4))
    assert failure(theirs, traceback=True) is None
    assert main(["course", "--out", "course", "--students", "1", "--chapters", "selling"]) == 0
    after, key = files(course), "instructor/answer-key/02-selling.csv"
    assert after.keys() >= before.keys()
    assert (after[edited], after[key]) == (before[edited], before[key])
