"""Reading a reader's own ``.ipynb`` file."""

import copy
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import nbformat
from nbformat import NotebookNode, v4

from vrdp_support.common.files import decode, read_capped
from vrdp_support.publishing.chapters import Chapter, parameters_cell

_MOST_BYTES = 500_000_000
_NEW_CELL = {"code": v4.new_code_cell, "markdown": v4.new_markdown_cell, "raw": v4.new_raw_cell}

# Metadata that describes an earlier run, and the tag of the error notes that papermill adds.
_OF_EARLIER_RUN = ("papermill", "execution", "widgets")
_ERROR_NOTE = "papermill-error-cell-tag"


@dataclass(frozen=True)
class OwnNotebook(Chapter):
    """A notebook in place of a chapter. It is read once, so saving it does not disturb a study."""

    source: NotebookNode = field(compare=False, repr=False)

    kind: ClassVar[str] = "notebook"

    @property
    def text(self) -> str:
        """What its author wrote. Running it in Jupyter and saving it does not change this."""
        cells = [cell for cell in self.source.cells if cell.source.strip()]
        return json.dumps([[cell.cell_type, cell.metadata.tags, cell.source] for cell in cells])

    @property
    def title(self) -> str:
        texts = (cell.source for cell in self.source.cells if cell.cell_type == "markdown")
        lines = (line for text in texts for line in text.splitlines())
        return next((line[2:].strip() for line in lines if line.startswith("# ")), self.name)

    @property
    def folder(self) -> Path:
        """Where it runs, as in Jupyter."""
        return self.path.parent

    @property
    def timeout(self) -> int:
        return -1  # the book's limit is for the book's chapters

    def notebook(self) -> NotebookNode:
        return copy.deepcopy(self.source)


def read_notebook(path: Path) -> OwnNotebook:
    """The notebook in this file, with no outputs. It must be in Python, and have parameters."""
    try:
        content = read_capped(path, _MOST_BYTES, "clear its outputs")
    except ValueError as error:
        raise ValueError(f"{path} {error}.") from None
    try:
        stored = nbformat.convert(nbformat.reader.reads(decode(content)), 4)
        notebook = _without_outputs(stored)
        language = _language(stored.metadata)
    except (ValueError, nbformat.ValidationError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is not a readable notebook ({_cause(error)}). Use another copy; Jupyter "
            "keeps the last saved one in the folder .ipynb_checkpoints."
        ) from None
    if not language.lower().startswith(("python", "ipython")):
        raise ValueError(f"{path} is written in {language}; vrdp runs only Python notebooks.")

    cell = parameters_cell(notebook)
    if cell is None or cell.cell_type != "code":
        fault = "no cell has that tag" if cell is None else "that tag is on a cell of text"
        raise ValueError(
            f"{path} needs a code cell with the tag 'parameters', but {fault}. In JupyterLab, "
            "select the cell that sets the parameters, open the Property Inspector (the gears on "
            "the right), choose Add Tag, type the word in lower case, and save."
        )
    _merge_injected_values(notebook, cell)
    return OwnNotebook(path.stem, path.parent.resolve() / path.name, notebook)


def _without_outputs(stored: NotebookNode) -> NotebookNode:
    """A valid notebook with the same cells. Other programs often save keys that are not valid."""
    cells = []
    for number, old in enumerate(stored.cells):
        metadata = _lasting(old.get("metadata", {}))
        metadata["tags"] = list(dict.fromkeys(metadata.get("tags") or ()))
        if _ERROR_NOTE in metadata["tags"]:
            continue
        source = old.source.replace("\r\n", "\n")
        cell = _NEW_CELL[old.cell_type](source, id=f"cell-{number}")
        cell.metadata = nbformat.from_dict(metadata)
        if old.cell_type != "code" and old.get("attachments"):
            cell.attachments = old.attachments
        cells.append(cell)
    metadata = _lasting(stored.metadata)
    usual_kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    metadata["kernelspec"] = usual_kernel | metadata.get("kernelspec", {})
    return v4.new_notebook(cells=cells, metadata=nbformat.from_dict(metadata))


def _lasting(metadata: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value
        for key, value in metadata.items()
        if key not in _OF_EARLIER_RUN and value is not None
    }


def _language(metadata: NotebookNode) -> str:
    of_kernel = (metadata.get("kernelspec") or {}).get("language")
    return str(of_kernel or (metadata.get("language_info") or {}).get("name") or "python")


def _cause(error: Exception) -> str:
    if isinstance(error.__cause__, json.JSONDecodeError):
        return f"its JSON is broken at line {error.__cause__.lineno}"
    if isinstance(error, nbformat.ValidationError):
        return error.message[:200]
    if isinstance(error, ValueError):
        return str(error)
    return "it lacks the structure of one"


def _merge_injected_values(notebook: NotebookNode, parameters: NotebookNode) -> None:
    """In papermill's output, a second cell overrides the defaults. Make one cell of the two."""
    for cell in list(notebook.cells):
        if cell is not parameters and "injected-parameters" in cell.metadata.tags:
            parameters.source += f"\n\n{cell.source}"
            notebook.cells.remove(cell)
