"""The browser edition, in Chromium with every host but this machine blocked.

VRDP_PYODIDE names a folder with Pyodide. VRDP_BROWSER_CHAPTERS names the chapters to run in it
(by default `equivalence`), or is `all` for every chapter that has a button.
"""

import json
import os
import re
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urljoin

import nbformat
import psutil
import pytest
from little_book import little_book
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from serving import serve

from vrdp_support.cli import main
from vrdp_support.publishing.chapters import chapters, find_chapter, installed_root, parameters_cell
from vrdp_support.publishing.course.student import IDENTITY
from vrdp_support.publishing.notebooks.plain import to_plain
from vrdp_support.publishing.site.browser import (
    BrowserEdition,
    for_browser,
    lighter_defaults,
    runs_in_browser,
)

ROOT = installed_root()
ASKED = os.environ.get("VRDP_BROWSER_CHAPTERS", "").split() or ["equivalence"]
if ASKED == ["all"]:
    ASKED = [chapter.name for chapter in chapters(ROOT) if runs_in_browser(chapter)]

# The page draws only the cells in view, so the notebook is read from the application.
CELLS = "jupyterapp.shell.currentWidget.model.toJSON().cells.filter(c => c.cell_type == 'code')"
FINISHED = """() => {
    const all = window.jupyterapp?.shell.currentWidget?.model?.cells ?? [];
    const cells = [...all].filter(cell => cell.type == 'code');
    const failed = c => c.outputs.get(c.outputs.length - 1)?.type == 'error'
        && !c.metadata.tags?.includes('raises-exception');
    return cells.some(failed) || cells.at(-1)?.executionCount != null;
}"""
# As a hasty reader would: when the first cell shows, the notebook and its kernel are yet to come.
RUN_AT_ONCE = """{
    const watch = setInterval(() => {
        if (!document.querySelector('.jp-CodeCell')) return;
        clearInterval(watch);
        jupyterapp.commands.execute('runmenu:run-all');
    }, 5);
}"""
# With no graphics card, a spinner takes more of the processor than Python does.
STILL = """addEventListener('DOMContentLoaded', () => document.head.insertAdjacentHTML(
    'beforeend', '<style>*, ::before, ::after { animation: none !important }</style>'));"""


@pytest.fixture(scope="module")
def pyodide():
    if not os.environ.get("VRDP_PYODIDE"):
        stop = pytest.fail if os.environ.get("VRDP_REQUIRE_BROWSER") else pytest.skip
        stop("no Pyodide: run `bash .ci/pyodide DIR`, and set VRDP_PYODIDE=DIR")
    return Path(os.environ["VRDP_PYODIDE"]).resolve()


@contextmanager
def visit(browser, folder, name, script=""):
    """Open a page of a site that lies below the server's root, as it does on GitHub Pages."""
    with serve(folder.parent) as server, browser.new_context() as context:
        lost = []
        context.on("request", lambda r: r.url.startswith(("blob:", server)) or lost.append(r.url))
        page = context.new_page()
        page.set_default_timeout(900_000)
        page.add_init_script(STILL + script)
        page.goto(f"{server}{folder.name}/{name}")
        yield page
        assert lost == []


def finished(page):
    """Wait for the last cell. Return what the cells printed, their prose, and all their outputs."""
    page.wait_for_function(FINISHED, polling=2000)
    cells = page.evaluate(CELLS)
    outputs = [output for cell in cells for output in cell["outputs"]]
    errors = ["\n".join(output["traceback"]) for output in outputs if "traceback" in output]
    assert not errors, re.sub(r"\x1b\[[\d;]*m", "", errors[0])
    printed = "".join("".join(output.get("text", "")) for output in outputs)
    prose = "".join("".join(output.get("data", {}).get("text/markdown", "")) for output in outputs)
    assert prose.endswith("**The run completed.** No cell failed."), prose[-300:]
    assert "[…]" not in prose
    return printed, prose, outputs


def kept(outputs, kind):
    """The entries that `chapter.record` or `chapter.check` left among the outputs."""
    entries = [output.get("metadata", {}).get("vrdp", {}) for output in outputs]
    return [entry for entry in entries if kind in entry]


def downloaded(page):
    """The notebook that the button in the toolbar gives."""
    with page.expect_download() as download:
        page.get_by_role("button", name="Download", exact=True).click()
    return nbformat.read(download.value.path(), 4)


def upload(page, file):
    """Choose a file with the button in the toolbar."""
    toolbar = page.locator(".jp-NotebookPanel-toolbar")
    with page.expect_file_chooser() as chooser:
        toolbar.get_by_role("button", name="Upload", exact=True).click()
    chooser.value.set_files(file)


def vrdp(root, *arguments):
    """Run the command in a process of its own, since Sphinx leaves global state behind."""
    code = "import sys; from vrdp_support.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, cwd=root, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """A book of `bellman`, which has a button, and `selling`, which has none."""
    root = tmp_path_factory.mktemp("book")
    selling = little_book(root)
    selling.write_bytes(re.sub(rb"browser: true.*\n", b"", selling.read_bytes()))
    text = (ROOT / "book" / "bellman.md").read_text(encoding="utf-8")
    alone = re.sub(r"\{(doc|term)\}|\{[a-z:]*(ref|eq)\}(?=`(?!bellman))", "", text)
    (root / "book" / "bellman.md").write_text(alone, encoding="utf-8")
    front = "# A little book\n\n```{ifconfig} vrdp_buttons\nUse the button.\n```\n"
    (root / "book" / "index.md").write_text(front)
    toc = root / "book" / "_toc.yml"
    toc.write_text(toc.read_text().replace("- file: s", "- file: bellman\n      - file: s"))
    return root


@pytest.mark.slow
def test_a_reader_reruns_a_chapter_from_its_button(browser, pyodide, book):
    vrdp(book, "build", "--browser", "--pyodide", pyodide)
    assert b"Use the button." in (book / "_build" / "html" / "index.html").read_bytes()
    with visit(browser, book / "_build" / "html", "bellman.html") as page:
        page.get_by_role("link", name="Run in your browser").click()
        line = page.locator(".cm-line", has_text=re.compile(r"^capacity = 6\b"))
        line.click()
        page.keyboard.press("End")
        page.keyboard.type("\ncapacity = 9")
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.get_by_role("menuitem", name="Run All Cells", exact=True).click()
        printed, prose, outputs = finished(page)

        copied = [output for cell in downloaded(page).cells for output in cell.get("outputs", ())]
        assert kept(copied, "record") == kept(outputs, "record")
        page.evaluate("jupyterapp.shell.currentWidget.content.scrollToItem(0)")
        with page.expect_popup() as popup:
            page.get_by_role("link", name="Back to this chapter in the book").click()
        popup.value.get_by_role("link", name="Run in your browser").wait_for()
        assert popup.value.url.endswith("/html/bellman.html")

        # A bad parameter leaves the paragraphs, with none of the last run's numbers.
        page.locator(".cm-line", has_text="capacity = 9").click()
        page.keyboard.press("End")
        page.keyboard.type(".5")
        page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
        shown = json.dumps([cell["outputs"] for cell in page.evaluate(CELLS)], ensure_ascii=False)
        assert "**The run did not complete.** capacity is 9.5; give a whole number" in shown
        assert "the expected profit is €[…]" in shown and "image/png" not in shown

    vrdp(book, "run", "bellman", "-p", "capacity", 9, "--out", "here")
    here = json.loads((book / "here" / "results.json").read_text(encoding="utf-8"))
    there = {entry["record"]: entry["value"] for entry in kept(outputs, "record")}
    assert there == pytest.approx(here["results"], rel=1e-9)
    assert printed.count("Holds: ") == len(here["checks"]) > 2
    assert f"{there['profit_from_full']:.2f}" in prose
    default = (book / "_build" / "html" / "bellman.html").read_text(encoding="utf-8")
    assert f">{there['profit_from_full']:.2f}<" not in default
    assert any("image/png" in output.get("data", ()) for output in outputs)


@pytest.mark.slow
def test_only_the_browser_edition_has_buttons_and_only_where_declared(book):
    html = book / "_build" / "html"

    def pages():
        return {page.name: page.read_text(encoding="utf-8") for page in html.glob("*.html")}

    vrdp(book, "build", "--browser")
    assert [name for name, text in pages().items() if "vrdp-run" in text] == ["bellman.html"]
    assert [path.name for path in (html / "lite" / "files").iterdir()] == ["bellman.ipynb"]
    assert "https://cdn.jsdelivr.net/pyodide/" in (html / "lite" / "jupyter-lite.json").read_text()
    assert not (html / "lite" / "pyodide").exists()
    with zipfile.ZipFile(next(html.glob("lite/wheels/*/vrdp-*.whl"))) as wheel:
        wheel.extractall(book / "unpacked")
    with zipfile.ZipFile(next(html.glob("lite/wheels/*/tzdata-*.whl"))) as wheel:
        assert "tzdata/zoneinfo/Europe/Berlin" in wheel.namelist()
    bare = "sys.modules.update(dict.fromkeys(['numba', 'highspy', 'clarabel', 'psutil', 'tqdm']))"
    use = "vr.solve(vr.example_retailer(periods=2), points=11); print(vr.__file__)"
    code = f"import sys; {bare}; import vrdp_support as vr; {use}"
    assert b"unpacked" in subprocess.check_output(
        [sys.executable, "-c", code], cwd=book / "unpacked"
    )

    vrdp(book, "build")
    assert not any("vrdp-run" in text for text in pages().values())
    assert not (html / "lite").exists()


@pytest.mark.slow
def test_a_course_publishes_what_students_get_and_nothing_else(book):
    data = book / "course" / "students" / "01" / "prices.csv"
    data.parent.mkdir(parents=True)
    data.write_text("price\n30\n")
    data.with_name(".DS_Store").touch()
    printed = vrdp(book, "course", "--out", "course", "--students", 1, "--browser")
    assert "Left out 02-selling.ipynb" in printed
    files = book / "course" / "lite" / "files"
    published = sorted(path.relative_to(files).as_posix() for path in files.rglob("*.*"))
    assert published == ["01/01-bellman.ipynb", "01/prices.csv"]
    served, given = (nbformat.read(f / published[0], 4) for f in (files, data.parents[1]))
    assert served.cells[1:] == given.cells
    assert served.metadata == given.metadata


SHEET = "07/01-sheet.ipynb"
OWNER = {"chapter": "sheet", "student": 7, "exercises": ["first", "second"]}
STUB = {"tags": ["stub"], "exercise": "first", "deletable": False}
SLIDER = """\
import matplotlib.pyplot as plt
from vrdp_support import chapter
chapter.slider(lambda _: plt.figure(figsize=(6, 1)), [1, 2, 3], label="Price", alt="Empty")"""


def small_notebook(*cells):
    kernel = {"name": "python3", "display_name": "Python 3"}
    return new_notebook(cells=list(cells), metadata={"kernelspec": kernel, IDENTITY: OWNER})


@pytest.fixture(scope="module")
def course(pyodide, tmp_path_factory):
    """The site of a course with one small sheet, in the folder of a student."""
    handouts = tmp_path_factory.mktemp("course") / "students"
    (handouts / SHEET).parent.mkdir(parents=True)
    answer = new_code_cell("answer = ...", metadata=STUB)
    nbformat.write(small_notebook(answer, new_code_cell(SLIDER)), handouts / SHEET)
    BrowserEdition(pyodide).add_to_course(handouts, [])
    return handouts.parent / "lite"


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["notebooks", "lab"])
def test_a_student_uploads_data_answers_saves_and_downloads(browser, course, interface, tmp_path):
    files = {"windows.csv": "Preis in €".encode("cp1252"), "unicode.csv": "Preis in €".encode()}
    code = f"; print([open(name, 'rb').read() for name in {list(files)}])"
    with visit(browser, course, f"{interface}/index.html?path={SHEET}") as page:
        address = urljoin(page.url, f"index.html?path={SHEET}")  # JupyterLab forgets the path
        for name, content in files.items():
            (tmp_path / name).write_bytes(content)
            upload(page, tmp_path / name)
            page.get_by_text(f"Uploaded {name}.").wait_for()
        page.locator(".cm-line", has_text="answer = ...").click()
        page.keyboard.press("End")
        page.keyboard.insert_text(code)
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.get_by_role("menuitem", name="Run All Cells", exact=True).click()
        page.wait_for_function(FINISHED, polling=500)
        assert "".join(page.evaluate(CELLS)[0]["outputs"][0]["text"]) == f"{[*files.values()]}\n"

        slider = page.get_by_role("slider", name="Price")
        slider.click()  # in its middle
        for key, price in [("Right", "3"), ("Left", "2"), ("Down", "1"), ("Up", "2")]:
            page.keyboard.press(f"Arrow{key}")
            assert page.locator(".vrdp-slider img:visible").get_attribute("data-value") == price

        page.locator(".cm-line", has_text="answer = ...").click()
        page.keyboard.press("Control+s")
        page.wait_for_function("!jupyterapp.shell.currentWidget.model.dirty")
        page.goto(address)
        page.locator(".cm-line", has_text=code).click()
        page.keyboard.press("End")
        page.keyboard.insert_text("  # not saved")
        notebook = downloaded(page)
    assert notebook.metadata[IDENTITY] == OWNER
    assert notebook.cells[1].source == f"answer = ...{code}  # not saved"
    assert notebook.cells[1].metadata.items() >= STUB.items()


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["notebooks", "lab"])
def test_an_uploaded_notebook_opens_with_no_stray_commas(browser, course, interface, tmp_path):
    text = new_output("display_data", {"text/markdown": "Two lines\nof text"})
    earlier = small_notebook(new_markdown_cell("Earlier work"), new_code_cell(outputs=[text]))
    for name in ("01-sheet.ipynb", "other.ipynb"):
        nbformat.write(earlier, tmp_path / name)
    (tmp_path / "damaged.ipynb").write_text("{")
    with visit(browser, course, f"{interface}/index.html?path={SHEET}") as page:
        page.locator(".cm-line", has_text="answer = ...").wait_for()
        with page.expect_event("dialog") as refusal:
            upload(page, tmp_path / "damaged.ipynb")
        assert "damaged.ipynb was not uploaded" in refusal.value.message
        refusal.value.dismiss()

        page.once("dialog", lambda question: question.dismiss())
        upload(page, tmp_path / "01-sheet.ipynb")
        upload(page, tmp_path / "other.ipynb")
        page.get_by_text("Uploaded other.ipynb.").wait_for()
        assert downloaded(page).cells[1].source == "answer = ..."

        page.once("dialog", lambda question: question.accept())
        upload(page, tmp_path / "01-sheet.ipynb")
        shown = page.locator(".jp-OutputArea-output", has_text="Two lines")
        assert shown.inner_text().strip() == "Two lines of text"
        assert downloaded(page).cells[0].source == "Earlier work"

        button = page.get_by_role("alert").get_by_role("button", name="Open")
        if interface == "notebooks":
            with page.expect_popup() as popup:
                button.click()
            page = popup.value
        else:
            button.click()
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.context?.path == '07/other.ipynb'"
        )


@pytest.fixture(scope="module")
def asked(pyodide, tmp_path_factory):
    notebooks = {
        f"{chapter.name}.ipynb": nbformat.writes(for_browser(chapter))
        for chapter in (find_chapter(name, ROOT) for name in ASKED)
    }
    site = tmp_path_factory.mktemp("asked") / "lite"
    BrowserEdition(pyodide).write(site, {name: text.encode() for name, text in notebooks.items()})
    return site


@pytest.mark.slow
@pytest.mark.parametrize("name", ASKED)
def test_a_chapter_runs(browser, asked, name):
    def seconds():
        return {p.pid: sum(p.cpu_times()[:2]) for p in psutil.Process().children(recursive=True)}

    before = seconds()
    with visit(browser, asked, f"notebooks/index.html?path={name}.ipynb", RUN_AT_ONCE) as page:
        printed, _, outputs = finished(page)
        spent = sum(now - before.get(pid, 0) for pid, now in seconds().items())
    print(
        f"\n{name}: {printed.count('Holds: ')} checks hold; the browser's CPU time: {spent:.0f} s"
    )
    assert printed.count("Holds: ") == len(kept(outputs, "check")) > 0
    assert all(e["value"] > 0 for e in kept(outputs, "record") if e["record"].endswith("seconds"))


def test_the_main_chapters_have_a_button_and_every_lighter_default_is_allowed():
    offered = {c.name: lighter_defaults(c) for c in chapters(ROOT) if runs_in_browser(c)}
    papers = {"bellman", "virtual-price", "battery", "battery-reduction", "proofs", "equivalence"}
    assert offered.keys() >= papers | {"assumptions", "sweep", "many-activities", "hydro"}
    assert "forwards" in offered


def with_front_matter(folder, block):
    path = folder / "small.md"
    path.write_text(
        f"---\nfile_format: mystnb\nranges: [points > 2]\nbrowser: {block}\n---\n# Small\n\n"
        "```{code-cell}\n:tags: [parameters]\n\nsign = '€'; points: int = 41  # on the grid\n"
        "sizes = [\n    1.0,\n    2.0,\n]  # MWh\ndays = 41\n```\n",
        encoding="utf-8",
    )
    return find_chapter(str(path))


def test_lighter_defaults_replace_the_books_and_are_stated(tmp_path):
    cells = for_browser(with_front_matter(tmp_path, "{points: 5, sizes: [3]}")).cells
    code = next(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ()))
    assert code == "sign = '€'; points: int = 5  # on the grid\nsizes = [3.0]  # MWh\ndays = 41"
    assert re.search("`points = 5`, `sizes = .3.0.`.*The book has `points = 41`", cells[0].source)


def served_to_course(chapter, files, monkeypatch):
    """The files that the browser edition offers, for a students' folder with these files."""
    handouts = chapter.path.parent / "student"
    handouts.mkdir()
    for name, text in files.items():
        (handouts / name).write_text(text, encoding="utf-8")
    served = {}
    monkeypatch.setattr(BrowserEdition, "write", lambda self, site, files: served.update(files))
    BrowserEdition().add_to_course(handouts, [chapter])
    return {name: content.decode() for name, content in served.items()}


def handout(chapter, identity=None):
    notebook = to_plain(chapter.notebook(), chapter.path)
    if identity:
        notebook.metadata[IDENTITY] = identity
    return nbformat.writes(notebook)


def test_a_course_is_lightened_but_for_what_was_edited(tmp_path, monkeypatch, capsys):
    chapter = with_front_matter(tmp_path, "{days: 5}")
    plain = handout(chapter)
    files = {
        "01-small.ipynb": plain,
        "02-small.ipynb": plain.replace("days = 41", "days = 9"),
        "03-small.ipynb": plain.replace("sizes = [", "sizes = [["),
    }
    served = served_to_course(chapter, files, monkeypatch)
    lighter = nbformat.reads(served.pop("01-small.ipynb"), 4)
    assert parameters_cell(lighter).source.endswith("days = 5")
    assert re.search("`days = 5`.*assigned `days = 41`. Marking reruns", lighter.cells[0].source)
    assert len(served) == 2
    for name, text in served.items():
        note, *cells = nbformat.reads(text, 4).cells
        assert cells == nbformat.reads(files[name], 4).cells
        assert "*Download*" in note.source and "Marking" not in note.source
    assert re.findall(r"\d+-small", capsys.readouterr().out) == ["01-small"]


def test_the_metadata_names_the_chapter_before_the_file_name_does(tmp_path, monkeypatch):
    chapter = with_front_matter(tmp_path, "{days: 5}")
    files = {
        "01-small-exercise-2-student-07.ipynb": handout(chapter, {"chapter": "small"}),
        "02-small.ipynb": handout(chapter, {"chapter": "other"}),
    }
    served = served_to_course(chapter, files, monkeypatch)
    assert [name for name in served if "days = 5" in served[name]] == [next(iter(files))]


def test_a_sheet_is_left_out_with_its_chapter(tmp_path, monkeypatch, capsys):
    chapter = with_front_matter(tmp_path, "false")
    files = {"01-small-exercise-2.ipynb": handout(chapter, {"chapter": "small"})}
    assert served_to_course(chapter, files, monkeypatch) == {}
    assert "Left out 01-small-exercise-2.ipynb" in capsys.readouterr().out


def test_each_notebook_has_one_note_and_damaged_ones_are_unchanged(tmp_path, monkeypatch):
    chapter = with_front_matter(tmp_path, "true")
    cell = {"cell_type": "markdown", "metadata": {}, "source": "A format with no ids"}
    old = {"nbformat": 4, "nbformat_minor": 2, "metadata": {}, "cells": [cell]}
    whole = {"old.ipynb": json.dumps(old), "again.ipynb": nbformat.writes(for_browser(chapter))}
    damaged = {"cut.ipynb": "{", "list.ipynb": "[]", "bare.ipynb": '{"nbformat": 4}'}
    served = served_to_course(chapter, whole | damaged, monkeypatch)
    for name in whole:
        text = served.pop(name)
        nbformat.validate(json.loads(text))
        assert text.count("**Upload:**") == 1
    assert served == damaged


def test_an_edition_without_solutions_has_stubs_and_links_to_the_book(tmp_path, monkeypatch):
    served = {}
    monkeypatch.setattr(BrowserEdition, "write", lambda self, site, files: served.update(files))
    BrowserEdition().add_to_book(tmp_path, [find_chapter("bellman", ROOT)], solutions=False)
    cells = nbformat.reads(served["bellman.ipynb"].decode(), 4).cells
    tags = {tag for cell in cells for tag in cell.metadata.get("tags", ())}
    assert "stub" in tags and "solution" not in tags
    assert cells[0].id == "browser-note" and "(../../bellman.html)" in cells[0].source


@pytest.mark.parametrize(
    ("block", "cause"),
    [("{point: 5}", "no parameter 'point'"), ("{points: 2}", "points > 2"), ("[1]", "write true")],
)
def test_wrong_lighter_defaults_are_refused(tmp_path, block, cause):
    with pytest.raises(ValueError, match=f"browser in .*small.md: .*{cause}"):
        for_browser(with_front_matter(tmp_path, block))


def lock(version):
    names = ["numpy", "scipy", "pandas", "matplotlib"]
    packages = {name: {"file_name": f"{name}.whl"} for name in names}
    return json.dumps({"info": {"version": version}, "packages": packages})


@pytest.mark.parametrize("command", ["build", "course"])
@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "has no usable pyodide-lock.json"),
        ({"pyodide-lock.json": "[]"}, "has no usable pyodide-lock.json"),
        ({"pyodide-lock.json": lock("0.29.0")}, "holds version 0.29.0"),
        ({"pyodide-lock.json": lock("0.27.7"), "pyodide.js": ""}, "lacks numpy.whl"),
    ],
)
def test_a_wrong_pyodide_is_refused_before_the_work(
    command, files, cause, tmp_path, capsys, monkeypatch
):
    little_book(tmp_path)
    monkeypatch.chdir(tmp_path)
    for name, text in files.items():
        Path(name).write_text(text)
    assert main([command, "--pyodide", ".", "--out", "out"]) == 1
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_missing_tools_are_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "jupyterlite_pyodide_kernel", None)
    assert main(["build", "--browser", "--out", str(tmp_path)]) == 1
    assert ".[browser]" in capsys.readouterr().err


def test_a_folder_of_the_users_is_not_replaced(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(ValueError, match="is in the way"):
        BrowserEdition().write(tmp_path, {})
    assert (tmp_path / "notes.txt").exists()


def test_a_failure_leaves_the_last_site_whole(tmp_path, monkeypatch):
    site = tmp_path / "lite"
    site.mkdir()
    (site / "jupyter-lite.json").touch()
    failed = (1, "No space left on device")
    monkeypatch.setattr("vrdp_support.publishing.site.jupyterlite.run_program", lambda *_: failed)
    with pytest.raises(ValueError, match="No space left"):
        BrowserEdition().write(site, {"a.ipynb": b"{}"})
    assert sorted(tmp_path.rglob("*")) == [site, site / "jupyter-lite.json"]
