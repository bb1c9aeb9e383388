"""A MyST chapter as a plain Jupyter notebook, with the same numbering as the book.

Only the MyST that the book uses is rewritten. Anything else keeps its words, with a warning.
"""

import ast
import contextlib
import copy
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook
from pybtex.database import Entry

from vrdp_support.common.prose import literal, quoted
from vrdp_support.publishing.chapters import Chapter, parameters_cell
from vrdp_support.publishing.notebooks.blocks import Block, paragraphs, parse_cells
from vrdp_support.publishing.notebooks.inline import Inline
from vrdp_support.publishing.notebooks.labels import Book, full_reference, targets
from vrdp_support.publishing.notebooks.live import (
    end_cells,
    fold_with_heading,
    has_tag,
    install_cell,
    parameter_check_cell,
    prose_cell,
)
from vrdp_support.publishing.parameters import parameters


def to_plain(
    notebook: NotebookNode, source: Path, files: Mapping[str, str] | None = None
) -> NotebookNode:
    """Return a copy of a page, executed or not, that holds no MyST.

    ``source`` is the page's file, by which its book is found. ``files`` maps the names of other
    pages to notebooks that will lie beside this one. References link to those, or else to the
    site, if its address is known. Text that quotes a recorded number becomes a hidden code cell.
    Every cell of an exercise's solution is tagged ``solution``, and holds nothing else. All the
    cells of an exercise have its label in their metadata, and the first has its title and points.
    """
    notebook, book, page = copy.deepcopy(notebook), Book(source), Chapter(source.stem, source)
    parsed = parse_cells(notebook, book.prefix(book.page))
    site = page.site
    addresses = {name: f"{site}/{name}.html" for name in book.numbers if site} | dict(files or {})
    writer = _Writer(Inline(book, targets(book.page, parsed), addresses))
    glued = [take_glue(cell) for cell in notebook.cells]
    values = {name: value for own in glued for name, value in own.items()}
    points = notebook.metadata.get("points")
    cells: list[NotebookNode] = []
    in_solution = False
    exercise: dict[str, str] = {}  # the metadata that ties a cell to the present exercise
    for cell, blocks, own in zip(notebook.cells, parsed, glued, strict=True):
        if cell.cell_type != "markdown":
            for key in ("source_map", "papermill", "execution"):
                cell.metadata.pop(key, None)
            if in_solution:
                cell.metadata.tags = [*cell.metadata.get("tags", []), "solution"]
                cell.metadata.records = list(own)  # which a student's copy must not quote
            if has_tag(cell, "hide-input"):
                fold_with_heading(cell)
            cell.metadata.update(exercise)
            cells.append(cell)
            if has_tag(cell, "parameters"):
                cells.append(parameter_check_cell(page))
        for group in _cut_at_solutions(blocks):
            in_solution |= group[0].kind == "solution-start"
            secret = in_solution or group[0].kind == "solution"
            if not in_solution or group[0].kind == "solution-start":
                exercise = _exercise_at(group[0], exercise)
            texts = list(_text_cells(writer.text(group), values, ["solution"] * secret))
            for text in texts:
                text.metadata.update(exercise)
            if group[0].kind == "exercise" and exercise:
                texts[0].metadata.title = writer.exercise_title(group[0])
                if isinstance(points, dict) and group[0].label in points:
                    texts[0].metadata.points = points[group[0].label]
            cells += texts
            if group[-1].kind in ("solution", "solution-end"):
                in_solution = False
                exercise = {}
    has_parameters = parameters_cell(notebook) is not None
    if code := [place for place, cell in enumerate(cells) if cell.cell_type == "code"]:
        cells.insert(code[0], install_cell(page, parameters(page) if has_parameters else ()))
    if writer.inline.cited:
        works = [book.works[key] for key in sorted(set(writer.inline.cited))]
        entries = "\n".join(f"- {_reference(work)}" for work in works)
        cells.append(new_markdown_cell(f"## References\n\n{entries}"))
    if has_parameters:
        cells += end_cells()
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # random ids would make every copy differ
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    language = notebook.metadata.get("language_info", {"name": "python"})
    return new_notebook(cells=cells, metadata={"kernelspec": kernel, "language_info": language})


def _reference(work: Entry) -> str:
    """An entry of the list of references, in which a DOI is a link."""
    text = literal(full_reference(work))
    doi = work.fields.get("doi")
    if not doi:
        return text
    shown = literal(f"doi:{doi}")
    return text.replace(shown, f"[{shown}](https://doi.org/{quote(doi)})")


def take_glue(cell: NotebookNode) -> dict[str, Any]:
    """Return the values that a cell glued, and remove the outputs that only carry them."""
    glued = {}
    for output in list(cell.get("outputs", ())):
        if glue := output.get("metadata", {}).get("scrapbook"):
            text = output.data.get(glue["mime_prefix"] + "text/plain", "")
            glued[glue["name"]] = text
            with contextlib.suppress(ValueError, SyntaxError):
                glued[glue["name"]] = ast.literal_eval(text)
            if glue["mime_prefix"]:
                cell.outputs.remove(output)
    return glued


def _text_cells(text: str, values: Mapping[str, Any], tags: list[str]) -> Iterator[NotebookNode]:
    """Markdown cells, but for the paragraphs that quote a number."""
    parts = filter(None, paragraphs(text))
    for live, run in itertools.groupby(parts, lambda part: bool(quoted(part))):
        joined = "\n\n".join(run)
        if live:
            yield prose_cell(joined, values, *tags)
        else:
            yield new_markdown_cell(joined, metadata={"tags": [*tags]})


def _exercise_at(block: Block, before: dict[str, str]) -> dict[str, str]:
    """The exercise to which a block belongs. One runs from its statement to its solution's end."""
    if block.kind == "exercise":
        return {"exercise": block.label} if block.label else {}
    if block.kind in ("solution", "solution-start"):
        return {"exercise": block.argument}
    return {} if block.kind == "heading" else before


def _cut_at_solutions(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    group: list[Block] = []
    for block in blocks:
        if group and (
            block.kind in ("solution", "solution-start", "exercise")
            or group[-1].kind in ("solution", "solution-end")
            or (block.kind == "heading" and group[0].kind == "exercise")
        ):
            yield group
            group = []
        group.append(block)
    if group:
        yield group


class _Writer:
    """Writes blocks as CommonMark with tables and dollar mathematics."""

    def __init__(self, inline: Inline) -> None:
        self.inline = inline

    def text(self, blocks: Iterable[Block]) -> str:
        parts = (_indented(self._block(block), block.indent).strip("\n") for block in blocks)
        return "\n\n".join(part for part in parts if part.strip())

    def exercise_title(self, block: Block) -> str:
        name = f"{block.noun} {block.number}".strip()
        return f"{name}: {self.inline(block.argument)}" if block.argument else name

    def _block(self, block: Block) -> str:
        kind = block.kind
        if kind == "text":
            # Jupyter has no definition lists.
            return self.inline(re.sub(r"(?m)^(\S.*)\n: +", r"**\1**: ", block.body))
        if kind == "glossary":  # Each term has a line of its own, above its indented definition.
            entries = re.sub(r"(?m)^(\S.*)\n +", r"**\1**: ", block.body)
            return self.inline(re.sub(r"\n\n +", " ", entries))
        if kind == "verbatim":
            return block.body
        if kind == "heading":
            return f"{block.argument} {self.inline(block.body)}"
        if kind == "math":
            return _equation(block)
        if kind in ("comment", "solution-end"):
            return ""
        name, body = f"{block.noun} {block.number}".strip(), self.text(block.children)
        if kind == "figure":  # the cell above draws it
            return f"**{name}.** {body}" if body else ""
        if kind in ("solution", "solution-start"):
            return f"**Solution to {self.inline.reference(block.argument)}**\n\n{body}"
        title = self.inline(block.argument)
        if kind == "exercise":
            return f"### {self.exercise_title(block)}\n\n{body}"
        if kind == "prf:proof":
            return f"*Proof.* {title}\n\n{body}\n\n∎"
        if kind.startswith("prf:"):
            return _indented(f"**{name}**{f' ({title})' if title else ''}\n\n{body}", "> ")
        return self.inline.unknown(f"directive {kind!r}", f"{title}\n\n{body}")


def _equation(block: Block) -> str:
    """On one line, because Jupyter cuts formulas out before it reads quotations and lists."""
    lines = [re.sub(r"(?<!\\)%.*", "", line) for line in block.body.split("\n")]
    tex = " ".join(" ".join(lines).split())
    if "\\\\" in tex and not tex.startswith("\\begin"):
        tex = rf"\begin{{split}} {tex} \end{{split}}"  # as Sphinx does
    return rf"$${tex} \tag{{{block.number}}}$$" if block.number else f"$${tex}$$"


def _indented(text: str, first: str) -> str:
    """Put ``first`` before the first line, and the same without list marks before the others."""
    leads = itertools.chain([first], itertools.repeat(re.sub(r"[^>]", " ", first)))
    return "\n".join(lead + line for lead, line in zip(leads, text.split("\n"), strict=False))
