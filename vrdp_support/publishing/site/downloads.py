"""What a reader can download from the site: each chapter as a notebook, and the package."""

import json
import shutil
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from jupyter_cache import get_cache
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.osutil import relative_uri

from vrdp_support.publishing.chapters import Chapter, parameters_cell
from vrdp_support.publishing.course.student import for_students
from vrdp_support.publishing.notebooks.standalone import standalone_notebook
from vrdp_support.publishing.site.browser import BUTTON, runs_in_browser
from vrdp_support.publishing.wheel import DOWNLOADS, wheel_name, write_wheel

_WITHOUT_BOOK = (
    "The package of this edition does not include the chapters, so its commands cannot list or "
    "rerun them. To rerun a chapter, use its notebook."
)


def _source(env: BuildEnvironment, page: str) -> Chapter:
    """The page in the whole book, also when Sphinx renders an excerpt's copy of it."""
    book = env.config.vrdp_whole_book or env.srcdir
    return Chapter(page, Path(book, env.doc2path(page, base=False)))


def offer_notebook(app: Sphinx, page: str, template: str, context: dict, doctree: Any) -> None:
    """Let a chapter be downloaded as a notebook with no MyST: executed, or the students' copy."""
    if "kernelspec" not in app.env.metadata.get(page, {}):
        return
    chapter = _source(app.env, page)
    notebook = chapter.notebook()
    if parameters_cell(notebook) is None:
        return
    if app.config.nb_execution_mode == "cache":
        cache = get_cache(app.config.nb_execution_cache_path)
        _, notebook = cache.merge_match_into_notebook(notebook)
    try:
        notebook = standalone_notebook(notebook, chapter)
        if not app.config.vrdp_solutions:
            notebook = for_students(notebook)
    except ValueError as error:
        logging.getLogger(__name__).warning(f"no notebook download: {error}", location=page)
        return
    target = Path(app.outdir, "_sources", f"{page}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    _write_as_script(target)
    context["ipynb_source"] = f"{page}.ipynb"
    if app.config.vrdp_buttons and runs_in_browser(chapter):
        button = BUTTON.replace("PAGE", page)
        context["body"] = context["body"].replace("</h1>", f"</h1>{button}", 1)


def _write_as_script(notebook: Path) -> None:
    """Write a copy for a site that is opened as files, with no web server.

    There a browser shows a notebook as raw text, and lets a page read no file except a script.
    This script calls ``saveNotebook`` in ``book/_static/book.js``.
    """
    arguments = json.dumps([notebook.name, notebook.read_text("utf-8")])
    notebook.with_name(f"{notebook.name}.js").write_text(f"saveNotebook(...{arguments});\n")


def offer_package(app: Sphinx, error: Exception | None) -> None:
    """Put the package's wheel into the site, in place of any earlier version."""
    if error is None and app.builder.format == "html":
        folder = Path(app.outdir, DOWNLOADS)
        shutil.rmtree(folder, ignore_errors=True)
        # The book's sources hold the solutions.
        write_wheel("vrdp", folder, with_book=app.config.vrdp_solutions)


class InstallPackage(SphinxDirective):
    """The directive ``install-package``: a link to the wheel, and the command that installs it."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()  # The version and the addresses can change while the page does not.
        page = _source(self.env, self.env.docname)
        wheel = wheel_name()
        path = f"{DOWNLOADS}/{wheel}"
        sentence = nodes.paragraph()
        if page.site:
            source = f"{page.site}/{path}"
            sentence += nodes.Text("Install the package, ")
            sentence += nodes.reference(text=wheel, refuri=source)
            sentence += nodes.Text(", from this site:")
        else:
            source = wheel
            link = escape(relative_uri(self.env.docname, path))
            sentence += nodes.Text("Download the package, ")
            sentence += nodes.raw("", f'<a href="{link}" download>{wheel}</a>', format="html")
            sentence += nodes.raw("", "from the front page of the book's site", format="latex")
            sentence += nodes.Text(", and install it from the folder where you saved it:")
        command = f"$ pip install {source}"
        blocks: list[nodes.Node] = [sentence, nodes.literal_block("", command, language="console")]

        if not self.config.vrdp_solutions:
            blocks.append(nodes.paragraph(text=_WITHOUT_BOOK))
        elif repository := page.setting("repository", "url"):
            sources = nodes.paragraph(text="The sources of the book and the package are at ")
            sources += nodes.reference(text=repository, refuri=repository)
            sources += nodes.Text(".")
            blocks.append(sources)
        return blocks
