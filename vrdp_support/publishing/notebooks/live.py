"""The hidden code cells by which a plain notebook's text and ranges follow a rerun."""

import ast
import copy
from collections.abc import Mapping
from typing import Any

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output

from vrdp_support.common.prose import filled
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.parameters import parameters, ranges
from vrdp_support.publishing.wheel import DOWNLOADS, wheel_name

PROSE, SETUP = "prose", "setup"

# JupyterLab shows the first line of a hidden cell, so that line says what the cell is for.
_INSTALL = """\
# This notebook needs the package vrdp. Open this cell to see how to install it.
try:
    from vrdp_support.chapter import show_text, start_run
except ImportError as error:
    raise ImportError(
        "This notebook needs the package vrdp, no older than the notebook. To install it, run\\n"
        {command!r} "\\n"
        {where!r}
    ) from error"""

# Each cell imports for itself, since a reader may begin at the parameters.
_SHOW = """\
# Text with the numbers of the latest run
from vrdp_support.chapter import show_text

show_text"""


def install_cell(chapter: Chapter) -> NotebookNode:
    """The first code cell, which says how to get the package where that is missing."""
    where = "in a new cell. Then restart the kernel."
    if chapter.site:
        source = f"{chapter.site}/{DOWNLOADS}/{wheel_name()}"
        where += f" If that file is gone, {chapter.site}/ links to a newer one."
    elif repository := chapter.setting("repository", "url"):
        source = f"git+{repository}"
    else:
        source = f"./{wheel_name()}"
        where = (
            "in a new cell, after you have saved that file beside this notebook. The front page of "
            "the book's site links to it. Then restart the kernel."
        )
    return _hidden(_INSTALL.format(command=f"    %pip install {source}", where=where), SETUP)


def ranges_cell(chapter: Chapter) -> NotebookNode:
    """The cell that follows the parameters, and stops the run if one is out of range."""
    stated = [{r.condition: r.reason} if r.reason else r.condition for r in ranges(chapter)]
    lines = [
        "# Checks that the parameters are in range. Open this cell to see the ranges.",
        "from vrdp_support.chapter import start_run\n",
        "start_run(\n    [",
        *(f"        {line!r}," for line in stated),
        "    ],\n    {",
        *(f"        {name!r}: {name}," for name in parameters(chapter)),
        "    },\n)",
    ]
    return _hidden("\n".join(lines), SETUP)


def prose_cell(text: str, values: Mapping[str, Any], *tags: str) -> NotebookNode:
    """A cell that shows Markdown with gaps. Until it is run, ``values`` fill them."""
    code = repr(text) if '"""' in text else f'r"""\n{text}\n"""'
    cell = _hidden(f"{_SHOW}({code})", PROSE, *tags)
    cell.outputs = [new_output("display_data", {"text/markdown": filled(text, values)})]
    return cell


def template(cell: NotebookNode) -> str:
    """The text of a prose cell, with its gaps."""
    return ast.literal_eval(cell.source.removeprefix(_SHOW)).strip("\n")


def has_tag(cell: NotebookNode, *tags: str) -> bool:
    return any(tag in cell.metadata.get("tags", ()) for tag in tags)


def frozen(notebook: NotebookNode) -> NotebookNode:
    """A copy for reading only, in which the prose is Markdown cells again."""
    still = copy.copy(notebook)
    still.cells = [
        new_markdown_cell(
            "".join(output.data["text/markdown"] for output in cell.outputs),
            metadata=cell.metadata,
        )
        if has_tag(cell, PROSE)
        else cell
        for cell in notebook.cells
        if not has_tag(cell, SETUP)
    ]
    return still


def fold(cell: NotebookNode) -> None:
    """Ask the viewers to fold a cell's code: Jupyter reads the first key, and Colab the second."""
    cell.metadata.update({"jupyter": {"source_hidden": True}, "cellView": "form"})


def _hidden(source: str, *tags: str) -> NotebookNode:
    # nbconvert cannot fold code. With this key it leaves the code out, and keeps the output.
    cell = new_code_cell(source, metadata={"tags": [*tags], "transient": {"remove_source": True}})
    fold(cell)
    return cell
