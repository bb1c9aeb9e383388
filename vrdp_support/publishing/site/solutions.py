"""Removing the solutions from a page's source, and from its executed notebook."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from markdown_it import MarkdownIt
from mdit_py_plugins.colon_fence import colon_fence_plugin
from mdit_py_plugins.front_matter import front_matter_plugin
from nbformat import NotebookNode

from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.course.exercises import require_removable_solutions

_PARSER = MarkdownIt("commonmark").use(front_matter_plugin).use(colon_fence_plugin)


@dataclass(frozen=True)
class _Directive:
    """A directive that stands in no other one, with the numbers of its lines, counted from 0."""

    name: str
    lines: range


def without_solutions(page: Chapter) -> str:
    """The page's source with its exercises, and with nothing of their solutions."""
    require_removable_solutions(page)
    removed = _solution_lines(page.text)
    lines = page.text.split("\n")
    return "\n".join(line for number, line in enumerate(lines) if number not in removed)


def code_outside_solutions(page: Chapter, executed: NotebookNode) -> list[NotebookNode]:
    """The executed code cells that ``without_solutions`` keeps."""
    removed = _solution_lines(page.text)
    written = [directive for directive in _directives(page.text) if directive.name == "code-cell"]
    cells = [cell for cell in executed.cells if cell.cell_type == "code"]
    return [
        cell
        for cell, directive in zip(cells, written, strict=True)
        if directive.lines.start not in removed
    ]


def _solution_lines(text: str) -> set[int]:
    """The numbers of the lines that belong to a solution."""
    lines: set[int] = set()
    start = 0
    for directive in _directives(text):
        if directive.name in ("solution", "solution-start"):
            start = directive.lines.start
        if directive.name in ("solution", "solution-end"):
            lines.update(range(start, directive.lines.stop))
    return lines


def _directives(text: str) -> Iterator[_Directive]:
    for token in _PARSER.parse(text):
        name = re.match(r"\s*\{([^}\s]+)\}", token.info)
        if name and token.map and token.level == 0:
            yield _Directive(name[1], range(*token.map))
