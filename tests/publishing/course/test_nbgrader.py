"""`vrdp course --nbgrader`, with the real nbgrader from release to autograde."""

import csv
import os
import shutil
import subprocess
import sys
import sysconfig

import nbformat
import pytest
from little_class import RIGHT, SHEET, answered, cell_of, course, write_chapter

from vrdp_support.publishing.chapters import parameters_cell

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("options", [[], ["--exercises", *SHEET]], ids=["chapter", "sheet"])
def test_nbgrader_releases_and_autogrades_the_common_edition(tmp_path, monkeypatch, options):
    api = pytest.importorskip("nbgrader.api", reason='nbgrader is missing: install ".[nbgrader]"')
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    # As in an activated environment: nbgrader starts the program `alembic` by its name.
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    write_chapter(tmp_path)
    assert course(tmp_path, "--nbgrader", *options) == 0
    root = tmp_path / "course"
    (name,) = (folder.name for folder in (root / "source").iterdir())

    def nbgrader(*arguments):
        command = [sys.executable, "-m", "nbgrader", *arguments]
        done = subprocess.run(command, cwd=root, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    nbgrader("generate_assignment", "*")
    released = root / "release" / name / f"{name}.ipynb"
    text = released.read_text("utf-8")
    assert "# def best_sale(virtual_price):" in text
    assert ("we sell 50.0 MWh" in text) == (not options)
    for secret in ("Put the optimal sale", "max(price - virtual_price", "price**2", "625.0"):
        assert secret not in text

    right = answered(nbformat.read(released, 4), RIGHT, {"selling-least": "It is negative."})
    edited = answered(nbformat.read(released, 4), RIGHT | {"selling-income": "income = 1"})
    parameters_cell(edited).source = "price = 2.0\nelasticity = 1.0"
    cell_of(edited, "selling-income", "self-check").source = "pass"
    for student in ("right", "edited", "untouched"):
        shutil.copytree(released.parent, root / "submitted" / student / name)
    for student, notebook in (("right", right), ("edited", edited)):
        nbformat.write(notebook, root / "submitted" / student / name / released.name)
    nbgrader("autograde", name)
    nbgrader("export")

    with (root / "grades.csv").open(newline="") as stream:
        scores = {r["student_id"]: (r["score"], r["max_score"]) for r in csv.DictReader(stream)}
    assert scores == {
        "right": ("4.0", "8.0"),
        "edited": ("3.0", "8.0"),
        "untouched": ("0.0", "8.0"),
    }
    with api.Gradebook(f"sqlite:///{root / 'gradebook.db'}") as gradebook:
        assert gradebook.find_submission(name, "right").needs_manual_grade
