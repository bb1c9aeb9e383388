"""Giving an excerpt's chapters, equations, figures and exercises their numbers in the whole book.

Sphinx and TeX count only what they render. So they would start at Chapter 1, and would not count
the equations and figures of a solution that is left out.
"""

from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.transforms.post_transforms import SphinxPostTransform

from vrdp_support.publishing.notebooks.labels import Book


def renumber(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Correct the numbers that Sphinx has assigned, and return the pages to write again."""
    if not app.config.vrdp_whole_book:
        return []
    book = _whole_book(env)
    in_chapter = _numbers_in_chapter(book)
    pages = []
    for page, chapter in book.numbers.items():
        if chapter is None or page not in env.found_docs:
            continue
        pages.append(page)
        _renumber_headings(env, page, chapter)
        for numbers in env.toc_fignumbers.get(page, {}).values():
            for anchor, counted in numbers.items():
                numbers[anchor] = (chapter, in_chapter.get(anchor, counted[-1]))
    return pages


def _whole_book(env: BuildEnvironment) -> Book:
    return Book(Path(env.config.vrdp_whole_book, f"{env.config.root_doc}.md"))


def _numbers_in_chapter(book: Book) -> dict[str, int]:
    """The second part of each number, such as 2 for "Lemma 5.2", by its anchor."""
    numbers = {}
    for label, target in book.targets.items():
        if target.number:
            anchor = nodes.make_id(f"equation-{label}" if target.noun == "Equation" else label)
            numbers[anchor] = int(target.number.rpartition(".")[2])
    return numbers


def _renumber_headings(env: BuildEnvironment, page: str, chapter: int) -> None:
    """Sphinx keeps these numbers in three places: for the page, its title and the sidebar."""
    sections = env.toc_secnumbers[page]
    for anchor, number in sections.items():
        if number:
            sections[anchor] = (chapter, *number[1:])
    for node in [env.titles[page], *env.tocs[page].findall(nodes.reference)]:
        if node.get("secnumber"):
            node["secnumber"] = [chapter, *node["secnumber"][1:]]


class TexCounters(SphinxPostTransform):
    """Set TeX's counter before each chapter, equation and figure of an excerpt."""

    default_priority = 770
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        if not self.config.vrdp_whole_book:
            return
        book = _whole_book(self.env)
        in_chapter = _numbers_in_chapter(book)
        for page in list(self.document.findall(addnodes.start_of_file)):
            if chapter := book.numbers.get(page["docname"]):
                _count_from(page, "chapter", chapter)
        for equation in list(self.document.findall(nodes.math_block)):
            if number := in_chapter.get(nodes.make_id(f"equation-{equation.get('label')}")):
                _count_from(equation, "equation", number)
        for figure in list(self.document.findall(nodes.figure)):
            for anchor in in_chapter.keys() & figure["ids"]:
                _count_from(figure, "figure", in_chapter[anchor])


def _count_from(node: nodes.Element, counter: str, number: int) -> None:
    """Make TeX give this number to the node."""
    command = nodes.raw("", rf"\setcounter{{{counter}}}{{{number - 1}}}", format="latex")
    node.parent.insert(node.parent.index(node), command)
