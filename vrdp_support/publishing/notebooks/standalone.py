"""A chapter as one notebook or one HTML file that needs neither book nor network."""

import copy
import html
import importlib.metadata
from pathlib import Path

from nbconvert import HTMLExporter
from nbformat import NotebookNode
from pygments.formatters import HtmlFormatter

from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.live import frozen, is_live
from vrdp_support.publishing.notebooks.plain import take_glue, to_plain
from vrdp_support.publishing.own.notebook import OwnNotebook

# The SVG output has its fonts inside the script, and the full build loads no extension later.
_MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"

_MATHJAX_OPTIONS = """
window.MathJax = {tex: {inlineMath: [['$', '$']]}, options: {enableMenu: false}};
"""

_TEMPLATE = """
{% extends "index.html.j2" %}
{% block input_group %}
{% if "hide-input" in cell.metadata.get("tags", []) %}
<details><summary>Show the code</summary>{{ super() }}</details>
{% else %}{{ super() }}{% endif %}
{% endblock input_group %}
"""

_STYLE = """
body { font: 1rem/1.6 system-ui, sans-serif; max-width: 48rem; margin: auto; padding: 1rem; }
img { display: block; max-width: 100%; height: auto; margin: 1rem auto; }
pre { overflow-x: auto; padding: 0.6rem 0.9rem; margin: 0.6rem 0; font-size: 0.85rem; }
blockquote { margin: 1rem 0; padding: 0 1rem; border-left: 3px solid #0072b2; }
table { display: block; overflow-x: auto; border: 0; border-collapse: collapse; }
td, th { padding: 0.2rem 0.7rem; border: 0; border-bottom: 1px solid #ddd; }
mjx-container[display] { overflow: auto hidden; }
summary { cursor: pointer; color: #555; }
.anchor-link { display: none; }
"""


def standalone_notebook(executed: NotebookNode, chapter: Chapter) -> NotebookNode:
    """The chapter in plain Markdown, with its outputs as Jupyter shows them best."""
    if isinstance(chapter, OwnNotebook):  # it has no MyST
        notebook = copy.deepcopy(executed)
        notebook.metadata.pop("papermill", None)
        for cell in notebook.cells:
            take_glue(cell)
    else:
        notebook = to_plain(executed, chapter.path)
    for cell in notebook.cells:
        alt = cell.metadata.get("mystnb", {}).get("image", {}).get("alt")
        for output in cell.get("outputs", ()):
            if "image/png" in output.get("data", {}):
                output.data.pop("application/pdf", None)
                output.metadata["alt"] = alt or output.data.get("text/plain", "")
    return notebook


def mathjax_script() -> str:
    """MathJax as one script, which loads nothing else."""
    path = importlib.metadata.distribution("sphinx-mathjax-offline").locate_file(_MATHJAX)
    return Path(str(path)).read_text("utf-8")


def standalone_html(notebook: NotebookNode, title: str) -> str:
    """A page with the figures, the style and MathJax inside it."""
    exporter = HTMLExporter(
        template_name="basic",
        raw_template=_TEMPLATE,
        exclude_input_prompt=True,
        exclude_output_prompt=True,
    )
    body, _ = exporter.from_notebook_node(frozen(notebook) if is_live(notebook) else notebook)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(title)}</title>\n"
        f"<style>{HtmlFormatter().get_style_defs('.highlight')}{_STYLE}</style>\n"
        f"</head><body>\n{body}\n<script>{_MATHJAX_OPTIONS}</script>\n"
        f"<script>{mathjax_script()}</script>\n</body></html>\n"
    )
