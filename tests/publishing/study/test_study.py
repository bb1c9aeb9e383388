"""`vrdp sweep`: grids, failures, and studies that are killed and resumed, here and on Dask."""

import csv
import hashlib
import json
import shlex
import shutil
import sys
from pathlib import Path

import nbformat
import pytest
from background import local_cluster, running, wait_for

from vrdp_support.cli import main
from vrdp_support.publishing.chapters import find_chapter, parameters_cell
from vrdp_support.publishing.study.grid import plan_trials
from vrdp_support.publishing.study.report import as_csv

# The chapter logs each start. While the file `hold` exists, every start after the sixth waits.
CHAPTER = """\
---
file_format: mystnb
kernelspec: {name: python3, display_name: Python 3}
---

# Area

```{code-cell} ipython3
:tags: [parameters]

width = 1.0  # m
height = 1  # m
factor_file = ""  # holds one number
desk = ""  # the test's folder
```

```{code-cell} ipython3
import os, pathlib, time
from vrdp_support import chapter

log, entry = pathlib.Path(desk, "log"), f"{width} {height} {os.getpid()} {factor_file}"
with log.open("a") as stream:
    stream.write(entry + "\\n")
while log.read_text().splitlines().index(entry) >= 6 and pathlib.Path(desk, "hold").exists():
    time.sleep(0.1)
if width == 99:
    os._exit(1)
chapter.check("the width is positive", -width, 0)
area = width * height * float(pathlib.Path(factor_file).read_text())
chapter.record("area", area, label="floor area", unit="m²", main=True)
chapter.record("outline", 2 * (width + height))
chapter.record("seconds", time.time())
```
"""
GRID = ["--grid", "width=1,2,3,4", "height=10,20,30"]
VRDP = [sys.executable, "-c", "from vrdp_support.cli import main; raise SystemExit(main())"]


def furnish(desk):
    (desk / "area.md").write_text(CHAPTER, "utf-8")
    (desk / "factor.txt").write_text("0.5")
    return desk


def sweep(desk, out, *more):
    fixed = ["-p", "desk", desk, "-p", "factor_file", desk / "factor.txt"]
    return [str(word) for word in ("sweep", desk / "area.md", *fixed, "--out", out, *more)]


def table(out):
    with (out / "results.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def starts(desk):
    return [line.split(maxsplit=3) for line in (desk / "log").read_text().splitlines()]


@pytest.fixture
def desk(tmp_path):
    return furnish(tmp_path)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """The desk of a study that ran through, into `whole`."""
    desk = furnish(tmp_path_factory.mktemp("study"))
    assert main(sweep(desk, desk / "whole", *GRID)) == 0
    return desk


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("cluster")) as address_and_folders:
        yield address_and_folders


def kill_halfway_and_resume(desk, name, *where):
    """Return what each run of the resumed study logged."""
    (desk / "log").write_text("")
    (desk / "hold").touch()
    home = desk / name

    def finished():
        return {path: path.read_bytes() for path in home.glob("out/runs/*/results.json")}

    with running([*VRDP, *sweep(desk, "out", *GRID, *where)], home) as study:
        wait_for(lambda: len(finished()) == 6 and len(starts(desk)) == 8, study)
    kept, before = finished(), starts(desk)
    assert not (home / "out" / "results.csv").exists()
    (desk / "hold").unlink()
    assert main(sweep(desk, home / "out", *GRID, *where)) == 0

    resumed = starts(desk)[8:]
    assert not {tuple(run[:2]) for run in before[:6]} & {tuple(run[:2]) for run in resumed}
    assert kept.items() <= finished().items()
    assert (home / "out/results.csv").read_bytes() == (desk / "whole/results.csv").read_bytes()
    return resumed


@pytest.mark.slow
def test_a_study_gathers_a_table_a_plot_and_the_notebooks(unbroken):
    rows = table(unbroken / "whole")
    assert [(float(r["width"]), int(r["height"]), float(r["area"])) for r in rows] == [
        (width, height, width * height / 2) for width in (1, 2, 3, 4) for height in (10, 20, 30)
    ]
    assert (unbroken / "whole" / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert all((unbroken / "whole" / row["folder"] / "area.ipynb").is_file() for row in rows)


@pytest.mark.slow
def test_a_study_says_how_it_was_made(unbroken):
    out = unbroken / "whole"
    study = json.loads((out / "study.json").read_text())
    command = ["vrdp", *sweep(unbroken, out, *GRID)]
    assert study["format"] == 1
    assert study["arguments"] == command
    assert sys.platform == "win32" or shlex.split(study["command"]) == command
    assert study["grid"] == {"width": [1, 2, 3, 4], "height": [10, 20, 30]}
    assert study["fixed"] == {"desk": str(unbroken), "factor_file": str(unbroken / "factor.txt")}
    assert study["inputs"] == {str(unbroken / "factor.txt"): hashlib.sha256(b"0.5").hexdigest()}
    source = (unbroken / "area.md").read_bytes()
    assert study["chapter"]["sha256"] == hashlib.sha256(source).hexdigest()
    assert study["package"]["version"] == study["versions"]["vrdp"]
    assert study["shown"] == ["area"]
    assert r"floor area\\ (m\textsuperscript{2})" in (out / "results.tex").read_text("utf-8")


@pytest.mark.slow
def test_no_file_of_an_earlier_sweep_is_left_to_disagree(unbroken, tmp_path, capsys):
    out = shutil.copytree(unbroken / "whole", tmp_path / "out")
    names = ["results.csv", "results.tex", "comparison.png", "comparison.pdf", "study.json"]
    before = {name: (out / name).read_bytes() for name in names}
    smaller = ["--grid", "width=1,2", "height=10"]
    assert main(sweep(unbroken, out, *smaller, "--plot", "outlin")) == 1
    assert "did you mean 'outline'" in capsys.readouterr().err
    assert all((out / name).read_bytes() != before[name] for name in names)

    assert main(sweep(unbroken, out, *smaller, "--plot", "outline")) == 0
    assert json.loads((out / "study.json").read_text())["shown"] == ["outline"]
    assert "area" not in (out / "results.tex").read_text("utf-8")

    assert main(sweep(unbroken, out, "--grid", "width=-1")) == 1
    assert not list(out.glob("comparison.*"))
    assert "failed" in (out / "results.tex").read_text("utf-8")


@pytest.mark.slow
def test_a_killed_study_resumes(unbroken):
    assert len(kill_halfway_and_resume(unbroken, "local", "--jobs", "2")) == 6


@pytest.mark.slow
def test_a_killed_study_resumes_on_dask(unbroken, cluster):
    address, folders = cluster
    resumed = kill_halfway_and_resume(unbroken, "dask", "--scheduler", address)
    # Both workers took part, and each read its own copy of the input file.
    assert {Path(run[3]).parents[2] for run in resumed} == set(folders)
    assert not [path for folder in folders for path in folder.rglob("results.*")]
    out = unbroken / "dask" / "out"
    run, original = out / table(out)[0]["folder"], str(unbroken / "factor.txt")
    assert list(json.loads((run / "results.json").read_text())["sha256"]) == [original]
    assert original in parameters_cell(nbformat.read(run / "area.ipynb", as_version=4)).source


@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True])
def test_failed_runs_are_reported_and_the_rest_go_on(desk, capsys, request, on_dask):
    where = ["--scheduler", request.getfixturevalue("cluster")[0]] if on_dask else []
    assert main(sweep(desk, desk / "out", "--grid", "width=-1,99,2", *where)) == 1
    rows = table(desk / "out")
    assert [(r["status"], r["area"]) for r in rows] == [("failed", "")] * 2 + [("ok", "1.0")]
    assert "the width is positive" in rows[0]["error"] and "kernel stopped" in rows[1]["error"]
    assert "Failed: width=-1: AssertionError" in capsys.readouterr().err


def test_a_run_is_reused_only_while_its_inputs_stand(desk):
    def folder(widths=("1",), **fixed):
        values = {"factor_file": str(desk / "factor.txt"), **fixed}
        return plan_trials(find_chapter(str(desk / "area.md")), {"width": widths}, values, desk)[
            -1
        ].folder

    first = folder()
    assert first == folder(["5", "1.0"]) == folder(height=1)
    seen = {first, folder(height=2)}
    (desk / "factor.txt").write_text("0.6")
    seen.add(folder())
    (desk / "area.md").write_text(CHAPTER.replace("width * height", "width + height"), "utf-8")
    assert len({*seen, folder()}) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["widht=1,2"], "did you mean 'width'"),
        (["height=1,2.5"], "height is '2.5'; give a whole number"),
        (["width"], "write NAME=A,B,C"),
        (["width=1,,2"], "write NAME=A,B,C"),
        (["width=1,1.0"], "width=1.0 twice"),
        (["width=1", "width=2"], "width is given twice"),
        (["width=1", "--jobs", "0"], "--jobs is 0"),
        ([f"{n}={','.join(map(str, range(101)))}" for n in ("width", "height")], "10,201 runs"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(desk, capsys, arguments, message):
    assert main(sweep(desk, desk / "out", "--grid", *arguments)) == 1
    assert message in capsys.readouterr().err
    assert not (desk / "out").exists()


def test_a_missing_extra_is_named(desk, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(sweep(desk, desk / "out", *GRID, "--scheduler", "unused")) == 1
    assert "pip install distributed" in capsys.readouterr().err


def test_text_is_no_formula_in_a_spreadsheet():
    assert as_csv([{"a": "=1+1", "b": -1.5, "c": "x,y"}]) == 'a,b,c\n\'=1+1,-1.5,"x,y"\n'
