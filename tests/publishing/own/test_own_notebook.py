"""`vrdp run` and `vrdp sweep` on a reader's own notebook."""

import csv
import hashlib
import json
import shutil
from pathlib import Path

import nbformat
import pytest
from little_book import little_book
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from vrdp_support.cli import main
from vrdp_support.publishing.chapters import parameters_cell
from vrdp_support.publishing.own.notebook import read_notebook
from vrdp_support.publishing.parameters import checked, defaults, parameters

PARAMETERS = """\
%matplotlib inline
import math
size: int = 20  # size of the store, MWh; size=0 is allowed
rate = 0.5
limit = None
options = {"a": 1,
           "b": [2]}
shape = (1, 2)
names = ["x"]
note = "é"; fast = True
output_file = "made.txt"
twice = 2 * size
"""
WORK = """\
import helper
from vrdp_support import chapter

factor = float(open("data/factor.txt").read())
with open(output_file, "w") as stream:
    stream.write(str(size))
open(output_file).read()
chapter.record("total", twice * factor + helper.EXTRA, main=True)
"""


def notebook(source=PARAMETERS, **kernel):
    cells = [
        new_markdown_cell("# My {study}\n\n```{nothing}\n```", metadata={"tags": ["setup"]}),
        new_code_cell(source, metadata={"tags": ["parameters"]}),
        new_code_cell(WORK),
    ]
    kernelspec = {"name": "conda-env-mine", "display_name": "Mine", "language": "python"} | kernel
    return new_notebook(cells=cells, metadata={"kernelspec": kernelspec})


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """A notebook with data and a module beside it, in another folder than the current one."""
    monkeypatch.chdir(tmp_path)
    folder = Path("my work")
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "factor.txt").write_text("3")
    (folder / "helper.py").write_text("EXTRA = 1")
    nbformat.write(notebook(), folder / "my study.ipynb")
    return folder / "my study.ipynb"


def results(folder):
    return json.loads(Path(folder, "results.json").read_text())


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("size", "2.5", 2.5),
        ("size", "6.0", 6),
        ("size", "None", None),
        ("rate", "1", 1.0),
        ("limit", "7", 7),
        ("limit", "seven", "seven"),
        ("limit", "true", True),
        ("options", "{'c': None}", {"c": None}),
        ("shape", "3,4.5", (3, 4.5)),
        ("shape", [3, 4], (3, 4)),
        ("names", "1,b", ["1", "b"]),
        ("note", "007", "007"),
        ("fast", "FALSE", False),
        ("output_file", "new.txt", "new.txt"),
        ("twice", "5", 5),
    ],
)
def test_a_value_is_read_in_the_light_of_its_default(mine, name, given, value):
    own = read_notebook(mine)
    once = checked(own, {name: given})
    assert repr(once[name]) == repr(value)
    assert repr(checked(own, once)) == repr(once)  # a study checks its values twice


def test_comments_and_defaults_are_read_without_running_anything(mine):
    own = read_notebook(mine)
    assert parameters(own)["size"].meaning == "size of the store, MWh; size=0 is allowed"
    assert parameters(own)["note"].meaning == ""
    assert defaults(own)["options"] == {"a": 1, "b": [2]}
    assert "twice" not in defaults(own)


def test_the_values_that_papermill_injected_are_the_defaults(mine):
    stored = notebook()
    stored.cells.insert(2, new_code_cell("size = 7", metadata={"tags": ["injected-parameters"]}))
    nbformat.write(stored, mine)
    size = parameters(read_notebook(mine))["size"]
    assert size.default == 7 and size.meaning.startswith("size of")


def untagged():
    stored = notebook()
    stored.cells[1].metadata.tags = []
    return json.dumps(stored)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "cannot be opened"),
        ("", [], "JSON is broken at line 1"),
        (json.dumps(notebook())[:300], [], "JSON is broken"),
        ("[1]", [], "not a readable notebook"),
        ('{"nbformat": 4, "metadata": {}, "cells": [{}]}', [], "not a readable notebook"),
        ('{"nbformat": 9}', [], "not a readable notebook"),
        (untagged(), [], "no cell has that tag"),
        (untagged().replace('"setup"', '"parameters"'), [], "on a cell of text"),
        (json.dumps(notebook(language="R")), [], "written in R"),
        (json.dumps(notebook("a = 1\nsize = = 2")), [], "Line 2 of the parameters cell"),
        (json.dumps(notebook("")), ["-p", "size", "1"], "add a line 'size = ...'"),
        (json.dumps(notebook()), ["-p", "sise", "1"], "did you mean 'size'"),
        (json.dumps(notebook()), ["-p", "size", "1,5"], "size is"),
        (json.dumps(notebook()), ["-p", "rate", "NaN"], "finite number"),
        (json.dumps(notebook()), ["-p", "options", "3"], "give a dict"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_bad_notebook_or_value_is_refused(mine, capsys, content, options, message):
    mine.unlink()
    if content is not None:
        mine.write_text(content)
    assert main(["run", str(mine), *options, "--out", "out"]) == 1
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_cluster_is_refused_with_the_reason(mine, capsys):
    command = ["sweep", str(mine), "--grid", "size=1", "--scheduler", "unused", "--out", "out"]
    assert main(command) == 1
    assert "the workers do not have that folder" in capsys.readouterr().err


@pytest.mark.slow
def test_a_notebook_runs_in_its_folder_and_is_never_overwritten(mine):
    original = mine.read_bytes()
    assert main(["run", str(mine), "-p", "size", "2.5", "--out", str(mine.parent)]) == 0
    assert mine.read_bytes() == original
    first = results(mine.parent)
    assert first["results"] == {"total": 16}
    assert first["sha256"] == {
        "data/factor.txt": hashlib.sha256(b"3").hexdigest(),
        "helper.py": hashlib.sha256(b"EXTRA = 1").hexdigest(),
    }
    executed = nbformat.read(mine.with_name("my study.executed.ipynb"), as_version=4)
    nbformat.validate(executed)
    assert parameters_cell(executed).source == PARAMETERS.replace("= 20", "= 2.5")
    assert "{nothing}" in mine.with_name("my study.executed.html").read_text("utf-8")

    assert main(["run", str(mine), "-f", str(mine.parent / "results.json"), "--out", "again"]) == 0
    assert results("again")["results"] == {"total": 16}


@pytest.mark.slow
def test_a_study_reruns_after_an_edit_but_not_after_a_save(mine, capsys):
    def sweep():
        """Whether the run was reused, and its result."""
        assert main(["sweep", str(mine), "--grid", "size=1", "--out", "out"]) == 0
        (row,) = csv.DictReader(Path("out/results.csv").read_text().splitlines())
        return "1 already finished" in capsys.readouterr().out, float(row["total"])

    assert sweep() == (False, 7)
    study = json.loads(Path("out/study.json").read_text())
    assert list(study["inputs"]) == ["data/factor.txt", "helper.py"]

    saved = notebook(name="python3")
    saved.cells[2].update(execution_count=9, outputs=[new_output("stream", text="earlier")])
    saved.cells[2].metadata.scrolled = True
    saved.cells.append(new_code_cell(""))
    nbformat.write(saved, mine)
    mine.with_name("made.txt").write_text("an output")
    assert sweep() == (True, 7)

    (mine.parent / "data" / "factor.txt").write_text("4")
    assert sweep() == (False, 9)
    mine.with_name("helper.py").write_text("EXTRA = 10")  # the last run read its compiled form
    assert sweep() == (False, 18)
    nbformat.write(notebook(PARAMETERS.replace("2 * size", "3 * size")), mine)
    assert sweep() == (False, 22)

    (mine.parent / "data" / "factor.txt").unlink()
    assert main(["sweep", str(mine), "--grid", "size=1", "--out", "out"]) == 1
    assert "FileNotFoundError" in capsys.readouterr().err
    assert "22" not in Path("out/results.tex").read_text("utf-8")


@pytest.mark.slow
def test_a_chapters_notebook_can_be_changed_and_run(tmp_path, monkeypatch, capsys):
    little_book(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(["run", "selling", "--out", "first"]) == 0
    shutil.rmtree("book")
    changed = nbformat.read("first/selling.ipynb", as_version=4)
    parameters_cell(changed).source += "\nfee = 1  # €"
    changed.cells.append(new_code_cell('chapter.record("net", best * price - fee)'))
    nbformat.write(changed, "changed.ipynb")

    values = ["-p", "price", "84", "-p", "fee", "6"]
    assert main(["run", "changed.ipynb", *values, "--out", "second"]) == 0
    assert results("second")["results"] == {"best_sale": 84, "net": 7050}
    assert results("second")["descriptions"] == results("first")["descriptions"] != {}
    page = Path("second/changed.html").read_text("utf-8")
    assert "we sell 84.0 MWh" in page and "End of the notebook" not in page

    assert main(["run", "changed.ipynb", "-p", "price", "-1", "--out", "second"]) == 1
    assert "needs price > 0" in capsys.readouterr().err
