"""The hidden code cells by which a plain notebook checks a rerun, and its text follows it."""

import ast
import copy
from collections.abc import Iterable, Mapping
from typing import Any

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output

from vrdp_support.common.prose import filled
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.parameters import defaults, ranges
from vrdp_support.publishing.wheel import DOWNLOADS, wheel_name

PROSE, SETUP = "prose", "setup"

# JupyterLab shows the first line of a hidden cell, so that line says what the cell is for.
_INSTALL = """\
# This notebook needs the package vrdp. Open this cell to see how to install it.
try:
    from vrdp_support.chapter import prepare_notebook
except ImportError as error:
    raise ImportError(
        "This notebook needs the package vrdp, no older than the notebook. To install it, run\\n"
        {command!r} "\\n"
        {where!r}
    ) from error

prepare_notebook({names!r})"""

# Each cell imports for itself, since a reader may begin at the parameters.
_SHOW = """\
# Text with the numbers of the latest run
from vrdp_support.chapter import show_text

show_text"""

_END = """\
---

*End of the notebook. After Run All Cells, a line below says whether the run completed. If there is
no such line, an error stopped the run: look for the last cell that has a number beside it.*"""

_FINISH = """\
# Says whether the run completed
from vrdp_support.chapter import finish_run

finish_run()"""

SELF_CHECK_HEADING = "# Code for the self-check"


def install_cell(chapter: Chapter, parameters: Iterable[str]) -> NotebookNode:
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
    code = _INSTALL.format(command=f"    %pip install {source}", where=where, names=[*parameters])
    return _hidden(code, SETUP)


def parameter_check_cell(chapter: Chapter) -> NotebookNode:
    """The cell that follows the parameters, and stops the run if one is not valid."""
    stated = [{r.condition: r.reason} if r.reason else r.condition for r in ranges(chapter)]
    lines = [
        "# Checks the parameters. Open this cell to see their defaults and ranges.",
        "from vrdp_support.chapter import check_parameters\n",
        "check_parameters(\n    globals(),\n    defaults={",
        *(f"        {name!r}: {default!r}," for name, default in defaults(chapter).items()),
        "    },\n    ranges=[",
        *(f"        {line!r}," for line in stated),
        "    ],\n)",
    ]
    return _hidden("\n".join(lines), SETUP)


def end_cells() -> list[NotebookNode]:
    """The last cells, which say whether the run completed."""
    return [new_markdown_cell(_END, metadata={"tags": [SETUP]}), _hidden(_FINISH, SETUP)]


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


def is_live(notebook: NotebookNode) -> bool:
    """Whether it has this module's cells. A reader's notebook may use their tags for its own."""
    hidden = (cell for cell in notebook.cells if has_tag(cell, SETUP, PROSE))
    return any("transient" in cell.metadata for cell in hidden)


def fixed_text(cell: NotebookNode) -> NotebookNode:
    """A prose cell as a Markdown cell, with the numbers that it shows now. Other cells stay."""
    if cell.cell_type != "code" or not has_tag(cell, PROSE):
        return cell
    text = "".join(output.get("data", {}).get("text/markdown", "") for output in cell.outputs)
    kept = {key: value for key, value in cell.metadata.items() if key in ("tags", "exercise")}
    return new_markdown_cell(text, metadata=kept)


def frozen(notebook: NotebookNode) -> NotebookNode:
    """A copy for reading only, with none of what this module adds to a chapter."""
    still = copy.copy(notebook)
    cells = (cell for cell in notebook.cells if not has_tag(cell, SETUP))
    still.cells = [_without_heading(fixed_text(cell)) for cell in cells]
    return still


def _without_heading(cell: NotebookNode) -> NotebookNode:
    first_line, _, rest = cell.source.partition("\n")
    if has_tag(cell, "hide-input") and first_line == _heading(cell):
        return NotebookNode({**cell, "source": rest})
    return cell


def fold(cell: NotebookNode) -> None:
    """Ask the viewers to fold a cell's code: Jupyter reads the first key, and Colab the second."""
    cell.metadata.update({"jupyter": {"source_hidden": True}, "cellView": "form"})


def fold_with_heading(cell: NotebookNode) -> None:
    """Fold a cell that the site folds, under a first line that says what its code is for."""
    if not cell.source.startswith("%%"):  # a cell magic must stay on the first line
        cell.source = f"{_heading(cell)}\n{cell.source}"
    fold(cell)


def _heading(cell: NotebookNode) -> str:
    if has_tag(cell, "self-check"):
        return SELF_CHECK_HEADING
    if "figure" in cell.metadata.get("mystnb", {}):
        return "# Code for the figure"
    if "chapter.check(" in cell.source:
        return "# Code for the check"
    return "# Supporting code"


def _hidden(source: str, *tags: str) -> NotebookNode:
    # nbconvert cannot fold code. With this key it leaves the code out, and keeps the output.
    cell = new_code_cell(source, metadata={"tags": [*tags], "transient": {"remove_source": True}})
    fold(cell)
    return cell
