"""Turning a deck's MyST source into slides, with empty elements for what the book must supply.

This module is also the Sphinx extension that adds the deck's directive and roles.
"""

import base64
import html
import mimetypes
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from bs4 import BeautifulSoup, Tag
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.domains import Domain
from sphinx.util.docutils import SphinxDirective, SphinxRole

from vrdp_support.publishing.processes import run_program

#: The kinds of request. Each is also the class of its element, for the style sheet.
FIGURE = "book-figure"
NUMBER = "book-number"
REFERENCE = "book-reference"


@dataclass(frozen=True)
class Request:
    """An empty element of a slide, and the text in the source that says what belongs in it."""

    kind: str
    text: str
    element: Tag
    source: Path
    line: int

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.source}, line {self.line}: {cause}")


def render(source: Path) -> tuple[Tag, list[Request]]:
    """Return the element that holds all the slides, and their requests in order."""
    with tempfile.TemporaryDirectory(prefix="vrdp-", ignore_cleanup_errors=True) as scratch:
        page = _run_sphinx(source, Path(scratch))
        document = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
        slides = document.select("div.slides")[0]
        for image in slides.select("img"):
            image["src"] = _embedded(str(image.get("src", "")), page.parent, source)
    if not slides.select("section h1"):
        raise ValueError(f"{source} has no slides; begin it with a title, as in '# My lecture'.")
    if heading := slides.select_one(".rubric"):
        raise ValueError(
            f"In {source}, the heading {heading.get_text()!r} is inside a block, so it starts no "
            "slide. Close the block above it with a line ':::'."
        )
    for notes in slides.select("div.notes"):
        notes.name = "aside"  # where reveal.js looks for speaker notes

    requests = []
    for element in slides.select("[data-request]"):
        kind = element["class"][0]
        text = str(element.attrs.pop("data-request"))
        line = int(str(element.attrs.pop("data-line")))
        requests.append(Request(kind, text, element, source, line))
    return slides, requests


def _run_sphinx(source: Path, scratch: Path) -> Path:
    """Build the source with sphinx-revealjs, and return the page. A warning is an error.

    Sphinx gets a process of its own, because one build changes the default settings of the next.
    """
    settings = {
        "extensions": ["myst_parser", "sphinx_revealjs", __name__],
        "root_doc": source.stem,
        "include_patterns": [source.name],
        "myst_enable_extensions": ["colon_fence", "deflist", "dollarmath"],
    }
    lines = [f"{name} = {value!r}" for name, value in settings.items()]
    (scratch / "conf.py").write_text("\n".join(lines), encoding="utf-8")
    command = [sys.executable, "-X", "utf8", "-m", "sphinx", str(source.parent.absolute()), "out"]
    command += ["--builder=revealjs", "--conf-dir=.", "--quiet", "--no-color"]
    command += ["--fail-on-warning", "--keep-going"]
    status, printed = run_program(command, scratch)
    if status:
        raise ValueError(f"The slides in {source} did not build cleanly:\n{printed.strip()}")
    return scratch / "out" / f"{source.stem}.html"


def _embedded(address: str, built: Path, source: Path) -> str:
    """A lecturer's own picture, which Sphinx has copied to ``built``, as a data address."""
    if not address.startswith("_images/"):
        raise ValueError(
            f"{source} shows the picture {address[:80]}, which cannot be put into the deck. Save "
            f"it in {source.parent}, and write ![description](FILE)."
        )
    path = built / unquote(address)
    kind, _ = mimetypes.guess_type(path)
    return f"data:{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"


def _empty_element(tag: str, kind: str, text: str, line: int) -> nodes.raw:
    attributes = f'class="{kind}" data-request="{html.escape(text)}" data-line="{line}"'
    return nodes.raw("", f"<{tag} {attributes}></{tag}>", format="html")


class _FigureDirective(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        return [_empty_element("figure", FIGURE, self.arguments[0], self.lineno)]


class _RequestRole(SphinxRole):
    def __init__(self, kind: str) -> None:
        self.kind = kind

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        return [_empty_element("span", self.kind, self.text, self.lineno)], []


class _Glue(Domain):
    """Lets a slide quote a number with ``glue:text``, as a chapter does."""

    name = "glue"


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("book-figure", _FigureDirective)
    app.add_domain(_Glue)
    app.add_role_to_domain("glue", "text", _RequestRole(NUMBER))
    app.add_role("book", _RequestRole(REFERENCE))
    return {"parallel_read_safe": True}
