"""The browser edition: a JupyterLite site that carries the package and the notebooks."""

import importlib.util
import json
import re
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
from jupyter_core.paths import jupyter_path
from nbformat import NotebookNode

from vrdp_support.common.files import draft_folder, write_together
from vrdp_support.common.interrupts import postponed_interrupt
from vrdp_support.publishing.chapters import Chapter, parameters_cell
from vrdp_support.publishing.course.student import for_students
from vrdp_support.publishing.notebooks.plain import to_plain
from vrdp_support.publishing.parameters import checked, defaults, set_parameters
from vrdp_support.publishing.processes import run_program
from vrdp_support.publishing.site.cache import fingerprint
from vrdp_support.publishing.wheel import write_wheel

BUTTON = """<p><a class="vrdp-run" href="lite/notebooks/index.html?path=PAGE.ipynb"
onclick="if (location.protocol == 'file:') { event.preventDefault();
alert('This needs a web server. In the folder of this page, run: python -m http.server') }"
>Run in your browser</a></p>"""
_NOTE = """*Change a parameter below, then choose Run > Run All Cells; Python takes a moment to
start. Each […] in the text then becomes a number from your run.*"""
# JupyterLite shows its menus before it has a notebook or a kernel, and drops a request to run that
# comes that early. This holds the request until both are there.
_PATIENCE = b"""<script>
Object.defineProperty(window, "jupyterapp", { configurable: true, set(app) {
  Object.defineProperty(window, "jupyterapp", { value: app });
  const execute = app.commands.execute.bind(app.commands);
  app.commands.execute = (id, args) => {
    const panel = /^notebook:(restart-)?run/.test(id) && app.shell.currentWidget;
    if (!panel?.sessionContext) return execute(id, args);
    const ready = Promise.all([panel.context.ready, panel.sessionContext.ready]);
    return ready.then(() => execute(id, args));
  };
} });
</script>"""

_PYODIDE = "https://cdn.jsdelivr.net/pyodide/v0.27.7/full/pyodide.js"
_KERNEL = "@jupyterlite/pyodide-kernel-extension"
# Pyodide loads what a cell imports, but not what the package imports in its turn.
_PRELOADED = ["numpy", "scipy", "pandas", "matplotlib"]
# The distributions that the site carries as wheels. The kernel needs comm.
_CARRIED = ["vrdp", "comm", "rainflow", "pyyaml", "charset_normalizer", "tzdata"]


def runs_in_browser(chapter: Chapter) -> bool:
    return chapter.notebook().metadata.get("browser", False) is not False


def lighter_defaults(chapter: Chapter) -> dict[str, Any]:
    """The values under ``browser`` in the front matter, held to the chapter's types and ranges."""
    block = chapter.notebook().metadata.get("browser", False)
    try:
        if not isinstance(block, bool | dict):
            raise ValueError(f"it is {block!r}; write true, false, or lines 'name: value'.")
        return checked(chapter, block) if isinstance(block, dict) else {}
    except ValueError as error:
        raise ValueError(f"browser in {chapter.path}: {error}") from None


def for_browser(chapter: Chapter, files: Mapping[str, str] | None = None) -> NotebookNode:
    """A chapter's plain notebook, not yet run, with its lighter defaults and links to ``files``."""
    source, note = chapter.notebook(), _NOTE
    if lighter := lighter_defaults(chapter):
        set_parameters(source, lighter)
        note += f"\n\n{_stated(lighter, chapter)}"
    notebook = to_plain(source, chapter.path, files)
    notebook.cells.insert(1, nbformat.v4.new_markdown_cell(note, id="browser-note"))
    return notebook


def _lightened(handout: bytes, chapter: Chapter) -> bytes:
    """A course's notebook with the lighter defaults, but for what was dealt or edited."""
    usual, lighter = defaults(chapter), lighter_defaults(chapter)
    with suppress(ValueError, SyntaxError):  # an edit may have broken it
        notebook = nbformat.reads(handout.decode(), as_version=4)
        lines = cell.source.splitlines() if (cell := parameters_cell(notebook)) else []
        written = {line.partition("#")[0].strip() for line in lines}
        if lighter := {n: v for n, v in lighter.items() if f"{n} = {usual[n]!r}" in written}:
            set_parameters(notebook, lighter)
            note = nbformat.v4.new_markdown_cell(_stated(lighter, chapter), id="browser-note")
            notebook.cells.insert(1, note)
            return nbformat.writes(notebook).encode()
    return handout


def _stated(lighter: dict[str, Any], chapter: Chapter) -> str:
    ours, books = (
        ", ".join(f"`{name} = {values[name]!r}`" for name in lighter)
        for values in (lighter, defaults(chapter))
    )
    return (
        f"*To suit a browser, this copy starts with* {ours}. "
        f"*The book has* {books}, *so its numbers can differ from yours.*"
    )


class BrowserEdition:
    """Writes sites that load Pyodide from a copy of ``pyodide``, or from its usual address."""

    def __init__(self, pyodide: Path | None = None) -> None:
        self.pyodide = pyodide
        if not all(map(importlib.util.find_spec, ["jupyterlite_pyodide_kernel", "jupyter_server"])):
            raise ValueError('--browser needs JupyterLite; in a clone: pip install -e ".[browser]"')
        if pyodide and (fault := _fault(pyodide)):
            raise ValueError(f"--pyodide {pyodide} {fault}; give an unpacked full Pyodide 0.27.")

    def add_to_book(self, html: Path, chapters: list[Chapter], solutions: bool = True) -> None:
        """Offer the chapters that have a button, each linked to the others."""
        offered = list(filter(runs_in_browser, chapters))
        files = {chapter.name: f"{chapter.name}.ipynb" for chapter in offered}
        texts = {}
        for chapter in offered:
            notebook = for_browser(chapter, files)
            if not solutions:
                notebook = for_students(notebook)
            texts[files[chapter.name]] = nbformat.writes(notebook).encode()
        self.write(html / "lite", texts)

    def add_to_course(self, handouts: Path, chapters: list[Chapter]) -> None:
        """Offer the students' folder, with lighter defaults, less the chapters that cannot run."""
        known, files, notes = {f"{c.name}.ipynb": c for c in chapters}, {}, set[str]()
        for path in filter(Path.is_file, handouts.rglob("*")):
            name = path.relative_to(handouts).as_posix()
            chapter = known.get(re.sub(r"^\d+-", "", path.name))
            if chapter and not runs_in_browser(chapter):
                notes.add(f"Left out {path.name}, which does not run in a browser.")
            elif "/." not in f"/{name}":
                given = path.read_bytes()
                files[name] = _lightened(given, chapter) if chapter else given
                if files[name] != given:
                    notes.add(f"In a browser {path.name} has lighter defaults than your answers.")
        for note in sorted(notes):
            print(note)
        self.write(handouts.parent / "lite", files)

    def write(self, target: Path, files: dict[str, bytes]) -> None:
        """Make the site beside ``target``, and put it in place once it is whole."""
        if target.exists() and not (target / "jupyter-lite.json").is_file():
            raise ValueError(f"{target} is in the way of the browser edition; move it.")
        with draft_folder(target.parent) as scratch:
            wheels = f"wheels/{fingerprint()}"  # so no browser keeps old ones
            written = [write_wheel(distribution, scratch / wheels) for distribution in _CARRIED]
            # The kernel reads a wheel's address from its own folder, four levels down.
            carried = [f"../../../../{wheels}/{wheel.name}" for wheel in written]
            kernel = {
                "pyodideUrl": "./pyodide/pyodide.js" if self.pyodide else _PYODIDE,
                "disablePyPIFallback": bool(self.pyodide),
                "loadPyodideOptions": {"packages": _PRELOADED + carried},
            }
            write_together(scratch / "files", files)
            for path in scratch.glob("files/**/*.ipynb"):
                path.write_bytes(_for_jupyterlite(path.read_bytes()))
            plugins = {f"{_KERNEL}:kernel": kernel}
            settings = {"litePluginSettings": plugins, "exposeAppInBrowser": True}
            site = _run_jupyterlite(scratch, settings)
            for page in (site / "lab" / "index.html", site / "notebooks" / "index.html"):
                page.write_bytes(page.read_bytes().replace(b"<head>", b"<head>" + _PATIENCE, 1))
            (scratch / "wheels").rename(site / "wheels")
            if self.pyodide:
                (site / "pyodide").mkdir()
                for file in filter(Path.is_file, self.pyodide.iterdir()):
                    shutil.copyfile(file, site / "pyodide" / file.name)
            with postponed_interrupt():
                shutil.rmtree(target, ignore_errors=True)
                site.rename(target)


def _for_jupyterlite(notebook: bytes) -> bytes:
    """A notebook's file as JupyterLite needs it. One that is damaged is left for it to report."""
    # It would show a comma between the lines of an output that is stored as a list of them.
    with suppress(ValueError, nbformat.ValidationError):
        notebook = json.dumps(nbformat.reads(notebook.decode(), as_version=4)).encode()
    return notebook.replace(b': "python3"', b': "python"')  # or the reader is asked for a kernel


def _fault(pyodide: Path) -> str | None:
    """What keeps this folder from serving as Pyodide, if anything."""
    try:
        lock = json.loads((pyodide / "pyodide-lock.json").read_bytes())
        if not lock["info"]["version"].startswith("0.27."):
            return f"holds version {lock['info']['version']}"
        needed = ["pyodide.js", *(lock["packages"][name]["file_name"] for name in _PRELOADED)]
    except (OSError, ValueError, KeyError, TypeError):
        return "has no usable pyodide-lock.json"
    return next((f"lacks {file}" for file in needed if not (pyodide / file).is_file()), None)


def _run_jupyterlite(folder: Path, settings: dict) -> Path:
    """Build a site of ``folder/files`` with the kernel as its only extension, and return it."""
    (folder / "jupyter-lite.json").write_text(json.dumps({"jupyter-config-data": settings}))
    kernel = next(filter(Path.is_dir, map(Path, jupyter_path("labextensions", _KERNEL))), _KERNEL)
    command = [sys.executable, "-m", "jupyterlite_core", "build", "--no-sourcemaps"]
    command += ["--ignore-sys-prefix", f"--LiteBuildConfig.federated_extensions={kernel}"]
    status, printed = run_program(command, folder)
    if status:
        raise ValueError(f"JupyterLite failed:\n{printed[-1500:]}")
    return folder / "_output"
