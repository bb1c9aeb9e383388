"""Sphinx transforms that help a reader to find things: chapter numbers, the index and search."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.transforms import SphinxTransform
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import docname_join

from vrdp_support.publishing.chapters import Chapter, contents

#: The page whose tables say where each equation and statement of the paper is.
_PAPER_MAP = "paper-map"


def _inside(node: nodes.Node, kind: type[nodes.Element]) -> bool:
    while node.parent is not None:
        node = node.parent
        if isinstance(node, kind):
            return True
    return False


def _index_node(entries: list[str], anchor: str, main: bool) -> addnodes.index:
    mark = "main" if main else ""
    return addnodes.index(entries=[("single", entry, anchor, mark, None) for entry in entries])


def chapter_link_text(link: nodes.Node, number: int, title: str) -> str:
    """A link to a chapter reads "Chapter 3" in a sentence, and "3. Its title" in a table."""
    if _inside(link, nodes.entry):
        return f"{number}.\u00a0{title}"
    return f"Chapter\u00a0{number}"


def glossary_spelling(book: Path, term: str) -> str | None:
    """The term as the glossary writes it, since a link may start with a capital letter."""
    term = " ".join(term.split())
    glossary = book / "glossary.md"
    lines = glossary.read_text("utf-8").splitlines() if glossary.is_file() else []
    return next((line for line in lines if line.lower() == term.lower()), None)


class ChapterLinks(SphinxPostTransform):
    """Write a link to a chapter with the chapter's number."""

    default_priority = 8  # Before Sphinx resolves the links, at 10.

    def run(self, **kwargs: Any) -> None:
        book = Path(self.env.srcdir)
        numbers = contents(book)
        for link in self.document.findall(addnodes.pending_xref):
            if link["reftype"] != "doc" or link["refexplicit"]:
                continue
            page = docname_join(link["refdoc"], link["reftarget"])
            number = numbers.get(page)
            if not number:
                continue
            text = chapter_link_text(link, number, self.env.titles[page].astext())
            link["refexplicit"] = True
            link[0][:] = [nodes.Text(text)]


class SubjectIndex(SphinxTransform):
    """Make the index one of subjects: each link to the glossary adds an entry.

    Python names are left out, because the reference lists them.
    """

    default_priority = 840  # Before Sphinx collects the entries, at 850.

    def apply(self, **kwargs: Any) -> None:
        if self.env.docname.startswith("reference/api"):
            for node in list(self.document.findall(addnodes.index)):
                node.parent.remove(node)
        for link in list(self.document.findall(addnodes.pending_xref)):
            if link["reftype"] == "term" and not _inside(link, addnodes.glossary):
                self._add_entry(link)

    def _add_entry(self, link: addnodes.pending_xref) -> None:
        term = " ".join(link["reftarget"].split())
        entry = glossary_spelling(Path(self.env.srcdir), term) or term
        if self.app.builder.format == "html":  # The PDF gives a page number instead.
            entry = f"{entry}; {self._page_name()}"
        anchor = f"index-{self.env.new_serialno('index')}"
        target = nodes.target(ids=[anchor])
        self.document.note_explicit_target(target)
        # A chapter makes a term bold where it defines it.
        in_bold = isinstance(link.parent, nodes.strong)
        defined_here = in_bold and link.parent.astext() == link.astext()
        position = link.parent.index(link)
        link.parent[position:position] = [_index_node([entry], anchor, defined_here), target]

    def _page_name(self) -> str:
        page = self.env.docname
        number = contents(Path(self.env.srcdir)).get(page)
        if number is not None:
            return f"Ch. {number:2}"  # The index sorts as text, so 2 is padded to come before 10.
        if page == self.config.root_doc:
            return "Front page"
        return Chapter(page, Path(self.env.doc2path(page))).title


class NumbersForSearch(SphinxPostTransform):
    """Let the search find "(16)" or "Lemma 3", although it ignores numbers in the text.

    The search does match whole index entries. These are added too late to appear in the index.
    """

    default_priority = 800
    formats = ("html",)

    def run(self, **kwargs: Any) -> None:
        named = list(self._numbered_in_book())
        if self.env.docname == _PAPER_MAP:
            named += self._numbered_in_paper()
        for name, anchor in named:
            self.document += _index_node(_ways_to_ask(name), anchor, main=True)

    def _numbered_in_book(self) -> Iterator[tuple[str, str]]:
        """The names and anchors of this page's equations, figures, exercises and theorems."""
        theorems = getattr(self.env, "proof_list", {})
        patterns = {"displaymath": "({})", "figure": "Figure {}", "exercise": "Exercise {}"}
        for kind, numbers in self.env.toc_fignumbers.get(self.env.docname, {}).items():
            for anchor, parts in numbers.items():
                number = ".".join(map(str, parts))
                if anchor in theorems:
                    yield f"{theorems[anchor]['realtype']} {number}", anchor
                elif kind in patterns:
                    yield patterns[kind].format(number), anchor

    def _numbered_in_paper(self) -> Iterator[tuple[str, str]]:
        """The names in the first cell of each row of the map, with an anchor for that row."""
        for place, row in enumerate(self.document.findall(nodes.row)):
            anchor = f"row-{place}"
            row["ids"].append(anchor)
            for name in names_in(row[0].astext()):
                yield name, anchor


def names_in(text: str) -> list[str]:
    """List what a text such as "Lemma 2, with (66) to (69)" names, one by one."""
    names = re.findall(r"[A-Z][a-z]+ \d+", text)
    for first, last in re.findall(r"\((\d+)\)(?: to \((\d+)\))?", text):
        names += [f"({number})" for number in range(int(first), int(last or first) + 1)]
    return names


def _ways_to_ask(name: str) -> list[str]:
    if name.startswith("("):
        return [name, f"equation {name}", f"equation {name.strip('()')}"]
    if name.startswith("Figure"):
        return [name, name.replace("Figure", "Fig.")]
    return [name]
