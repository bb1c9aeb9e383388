"""Run All in a real JupyterLab, which this test starts on this machine only."""

import json
import os
import re
import secrets
import subprocess
import sys
import time

import nbformat
import pytest

from vrdp_support.publishing.chapters import find_chapter, installed_root
from vrdp_support.publishing.course.student import for_students
from vrdp_support.publishing.notebooks.live import has_tag
from vrdp_support.publishing.notebooks.plain import to_plain
from vrdp_support.publishing.processes import kill

pytestmark = pytest.mark.slow

PANEL = "jupyterapp.shell.currentWidget"
READY = f"() => window.jupyterapp && {PANEL}?.sessionContext?.session?.kernel?.status == 'idle'"
SET_PARAMETER = f"""([name, value]) => {{
    const cells = [...{PANEL}.model.cells];
    const cell = cells.find(c => c.metadata.tags?.includes('parameters')).sharedModel;
    const line = new RegExp(`^${{name}} = .*`, 'm');
    cell.setSource(cell.getSource().replace(line, `${{name}} = ${{value}}`));
}}"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The address of a JupyterLab with the chapter `bellman`, as a reader and a student get it."""
    folder = tmp_path_factory.mktemp("lab")
    chapter = find_chapter("bellman", installed_root())
    notebook = to_plain(chapter.notebook(), chapter.path)
    nbformat.write(notebook, folder / "reader.ipynb")
    nbformat.write(for_students(notebook), folder / "student.ipynb")

    token = secrets.token_hex()
    environment = {key: value for key, value in os.environ.items() if key != "VRDP_PUBLISHING"}
    for kind in ("CONFIG", "DATA", "RUNTIME"):
        environment[f"JUPYTER_{kind}_DIR"] = str(folder / f".{kind}")
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--expose-app-in-browser", f"--IdentityProvider.token={token}"]
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with (folder / ".log").open("w") as log:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
    try:
        while "is running at" not in (folder / ".log").read_text():
            assert server.poll() is None, (folder / ".log").read_text()
            time.sleep(0.2)
        (info,) = (folder / ".RUNTIME").glob("jpserver-*.json")
        yield f"{json.loads(info.read_text())['url']}doc/tree/NAME?token={token}"
    finally:
        kill(server)


@pytest.fixture
def opened(browser, lab):
    with browser.new_context(viewport={"width": 1200, "height": 1000}) as context:

        def open_notebook(name):
            page = context.new_page()
            page.set_default_timeout(180_000)
            page.goto(lab.replace("NAME", name))
            page.wait_for_function(READY)
            return page

        yield open_notebook


def run_all(page, **parameters):
    """Change the parameters, run all cells, and return the code cells below the parameters."""
    for name, value in parameters.items():
        page.evaluate(SET_PARAMETER, [name, value])
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    page.wait_for_function(READY)
    notebook = nbformat.reads(page.evaluate(f"{PANEL}.model.toString()"), 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    first = next(place for place, cell in enumerate(cells) if has_tag(cell, "parameters"))
    return cells[first + 1 :]


def text(cells):
    outputs = [output for cell in cells for output in cell.outputs]
    markdown = [output.get("data", {}).get("text/markdown", "") for output in outputs]
    return "\n".join(markdown + [output.get("evalue", "") for output in outputs]).strip()


def test_a_bad_parameter_after_a_good_run_leaves_no_stale_number(opened):
    page = opened("reader.ipynb")
    good = run_all(page)
    paragraphs = [cell for cell in good if has_tag(cell, "prose")]
    assert len(paragraphs) > 2 and "[…]" not in text(paragraphs)
    assert text(good[-1:]).startswith("**The run completed.** No cell failed.")

    for typed, cause in [
        ("0", "capacity is 0; the chapter needs capacity"),
        ("6.5", "capacity is 6.5; give a whole number"),
        ("25,5", "capacity is (25, 5); give a whole number"),
        ("big", "The parameters cell has an error (NameError"),
    ]:
        check, *later, last = run_all(page, capacity=typed)
        assert text([check]).startswith(cause)
        assert text([last]).startswith("**The run did not complete.**") and cause in text([last])
        for cell in later:
            (output,) = cell.outputs
            if has_tag(cell, "prose"):
                # The paragraph is still there, with a gap for each of its numbers.
                assert text([cell]).count("[…]") == cell.source.count("⟦") > 0
            else:
                assert output.text.startswith("Not run") and cause in output.text
        assert page.get_by_text("The run did not complete.").is_visible()

    again = run_all(page, capacity="6.0")
    assert text(again) == text(good)


def test_a_students_unsolved_self_checks_do_not_stop_the_run(opened):
    cells = run_all(opened("student.ipynb"))
    checks = [cell for cell in cells if has_tag(cell, "self-check")]
    assert all(re.match("Set |Write ", cell.outputs[0].evalue) for cell in checks)
    assert f"**The run completed.** {len(checks)} self-checks do not pass yet." in text(cells[-1:])
