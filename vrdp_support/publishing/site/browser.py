"""The browser edition: which notebooks it offers, with what defaults, and the note above each."""

import ast
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from vrdp_support.publishing.chapters import Chapter, parameters_cell
from vrdp_support.publishing.course.student import IDENTITY, for_students
from vrdp_support.publishing.notebooks.plain import to_plain
from vrdp_support.publishing.parameters import checked, defaults, set_parameters
from vrdp_support.publishing.site.jupyterlite import require_tools, write_site

BUTTON = """<p><a class="vrdp-run" href="lite/notebooks/index.html?path=PAGE.ipynb"
onclick="if (location.protocol == 'file:') { event.preventDefault();
alert('This needs a web server. In the folder of this page, run: python -m http.server') }"
>Run in your browser</a></p>"""

# jupyterlite.js finds the note by this id, and makes its link to the book absolute.
_NOTE_ID = "browser-note"
_LINK = "[Back to this chapter in the book](../../{name}.html)"
_HOW_TO = """\
- **Run:** choose *Run > Run All Cells*. Python takes a moment to start. Each […] in the text then \
becomes a number from your run.
- **Save:** press Ctrl+S (⌘S on a Mac). This keeps your work in this browser only.
- **Download:** to keep a copy or to hand it in, click *Download* in the toolbar. The file has \
your latest edits.
- **Upload:** to use a data file or a notebook from your computer, click *Upload* in the toolbar."""
_MARKING = (
    "Marking reruns your answer cells with the assigned values, not with these lighter ones. "
    "So compute each answer in its cell, and do not type it as a number."
)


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


def for_browser(
    chapter: Chapter, files: Mapping[str, str] | None = None, solutions: bool = True
) -> NotebookNode:
    """A chapter's plain notebook, not yet run, with its lighter defaults and links to ``files``."""
    source = chapter.notebook()
    paragraphs = [_LINK.format(name=chapter.name), _HOW_TO]
    if lighter := lighter_defaults(chapter):
        set_parameters(source, lighter)
        paragraphs.append(
            f"To suit a browser, this copy starts with {_listed(lighter)}. The book has "
            f"{_usual(lighter, chapter)}, so its numbers can differ from yours."
        )
    notebook = to_plain(source, chapter.path, files)
    if not solutions:
        notebook = for_students(notebook)
    _add_note(notebook, paragraphs)
    return notebook


class BrowserEdition:
    """Writes sites that load Pyodide from a copy of ``pyodide``, or from its usual address."""

    def __init__(self, pyodide: Path | None = None) -> None:
        require_tools(pyodide)
        self.pyodide = pyodide

    def add_to_book(self, html: Path, chapters: list[Chapter], solutions: bool = True) -> None:
        """Offer the chapters that have a button, each linked to the others."""
        offered = list(filter(runs_in_browser, chapters))
        names = {chapter.name: f"{chapter.name}.ipynb" for chapter in offered}
        files = {}
        for chapter in offered:
            notebook = for_browser(chapter, names, solutions)
            files[names[chapter.name]] = nbformat.writes(notebook).encode()
        self.write(html / "lite", files)

    def add_to_course(self, handouts: Path, chapters: list[Chapter]) -> None:
        """Offer the students' folder, with lighter defaults, less the chapters that cannot run."""
        known = {chapter.name: chapter for chapter in chapters}
        files = {}
        remarks = set()
        for path in filter(Path.is_file, handouts.rglob("*")):
            name = path.relative_to(handouts).as_posix()
            if "/." in f"/{name}":
                continue
            notebook = _notebook_or_none(path)
            if notebook is None:
                files[name] = path.read_bytes()
                continue
            chapter = known.get(_chapter_name(notebook, path))
            if chapter and not runs_in_browser(chapter):
                remarks.add(f"Left out {path.name}, which does not run in a browser.")
                continue
            paragraphs = [_HOW_TO]
            if chapter and (lighter := _still_to_lighten(notebook, chapter)):
                set_parameters(notebook, lighter)
                paragraphs.append(
                    f"To suit a browser, this copy starts with {_listed(lighter)}. You were "
                    f"assigned {_usual(lighter, chapter)}. {_MARKING}"
                )
                remarks.add(f"In a browser {path.name} has lighter defaults than your answers.")
            _add_note(notebook, paragraphs)
            files[name] = nbformat.writes(notebook).encode()
        for remark in sorted(remarks):
            print(remark)
        self.write(handouts.parent / "lite", files)

    def write(self, target: Path, files: dict[str, bytes]) -> None:
        """Make a site that offers these files as they are."""
        write_site(target, files, self.pyodide)


def _notebook_or_none(path: Path) -> NotebookNode | None:
    """The notebook in a file. One that is damaged is left for JupyterLite to report."""
    if path.suffix != ".ipynb":
        return None
    try:
        notebook = nbformat.convert(nbformat.reader.reads(path.read_bytes()), 4)
        nbformat.validate(notebook)
    except (ValueError, TypeError, AttributeError, nbformat.ValidationError):
        return None
    return nbformat.v4.upgrade(notebook)  # the note needs a format whose cells have ids


def _chapter_name(notebook: NotebookNode, path: Path) -> str:
    """The chapter that a course's notebook names in its metadata, or else in its file name."""
    match notebook.metadata.get(IDENTITY):
        case {"chapter": str(name)}:
            return name
    return re.sub(r"^\d+-", "", path.stem)


def _still_to_lighten(notebook: NotebookNode, chapter: Chapter) -> dict[str, Any]:
    """The lighter defaults of those parameters that still have the book's values."""
    cell = parameters_cell(notebook)
    if cell is None or not _is_python(cell.source):
        return {}
    written = {line.partition("#")[0].strip() for line in cell.source.splitlines()}
    usual = defaults(chapter)
    lighter = lighter_defaults(chapter)
    return {name: lighter[name] for name in lighter if f"{name} = {usual[name]!r}" in written}


def _is_python(code: str) -> bool:
    try:
        ast.parse(code)
    except (SyntaxError, ValueError):
        return False
    return True


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"`{name} = {value!r}`" for name, value in values.items())


def _usual(lighter: Mapping[str, Any], chapter: Chapter) -> str:
    """The book's values of the parameters that have lighter defaults, as text."""
    usual = defaults(chapter)
    return _listed({name: usual[name] for name in lighter})


def _add_note(notebook: NotebookNode, paragraphs: list[str]) -> None:
    """Put the note first. A notebook that came from a browser edition loses its old one."""
    note = nbformat.v4.new_markdown_cell("\n\n".join(paragraphs), id=_NOTE_ID)
    notebook.cells = [note, *(cell for cell in notebook.cells if cell.get("id") != _NOTE_ID)]
