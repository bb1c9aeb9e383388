"""References to what an excerpt leaves out: plain text, or links to the site of the whole book."""

import pkgutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import docname_join
from sphinx.util.nodes import make_id

from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.inline import Inline
from vrdp_support.publishing.notebooks.labels import Book
from vrdp_support.publishing.site.excerpt import GUIDE
from vrdp_support.publishing.site.finding import chapter_link_text, glossary_spelling

#: The page that lists the package's public names.
_API = "reference/api"


@dataclass(frozen=True)
class _Place:
    """Where something is in the whole book, and what to call it if the link has no words."""

    page: str
    anchor: str = ""
    name: str = ""


class LeftOutReferences(SphinxPostTransform):
    """Replace each reference whose target is in the book but not in the excerpt.

    A reference whose target is not in the book either is left for Sphinx to report.
    """

    default_priority = 7  # Before ChapterLinks, at 8, and before Sphinx resolves the links.

    def run(self, **kwargs: Any) -> None:
        if not self.config.vrdp_whole_book:
            return
        front = self.config.root_doc
        front_page = Chapter(front, Path(self.config.vrdp_whole_book, f"{front}.md"))
        self.book = Book(front_page.path)
        self.site = front_page.site
        for link in list(self.document.findall(addnodes.pending_xref)):
            if place := self._find(link):
                link.replace_self(self._replacement(link, place))

    def _find(self, link: addnodes.pending_xref) -> _Place | None:
        """The place that a link points to, if it is left out."""
        role = link["reftype"]
        if link.get("refdomain") == "py":
            return self._python_name(link["reftarget"])
        if role == "term":
            return self._term(link["reftarget"])
        if role == "doc":
            return self._page(link, docname_join(link["refdoc"], link["reftarget"]))
        if role == "myst":
            return self._markdown_link(link)
        if role in ("ref", "numref", "eq"):
            return self._label(link)
        return None

    def _is_left_out(self, page: str) -> bool:
        return page in self.book.numbers and page not in self.env.found_docs

    def _python_name(self, name: str) -> _Place | None:
        if not self._is_left_out(_API) or name.split(".")[0] != "vrdp_support":
            return None
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError, ValueError):
            return None
        return _Place(_API)

    def _term(self, term: str) -> _Place | None:
        if not self._is_left_out("glossary"):
            return None
        spelling = glossary_spelling(self.book.folder, term)
        if spelling is None:
            return None
        return _Place("glossary", make_id(self.env, self.document, "term", spelling))

    def _page(self, link: addnodes.pending_xref, page: str, anchor: str = "") -> _Place | None:
        title = self.book.title(page)
        if not self._is_left_out(page) or title is None:
            return None
        if link["refexplicit"]:
            return _Place(page, anchor)
        if number := self.book.numbers[page]:
            return _Place(page, anchor, chapter_link_text(link, number, title))
        return _Place(page, anchor, f"“{title}”")

    def _markdown_link(self, link: addnodes.pending_xref) -> _Place | None:
        """A link that is written ``[words](page.md)`` or ``[words](#label)``."""
        if link["refdomain"] == "doc":  # MyST has found the page's file in the copy.
            return self._page(link, link["reftarget"], link["reftargetid"] or "")
        file, _, anchor = link["reftarget"].partition("#")
        page = docname_join(link["refdoc"], file.removesuffix(".md"))
        return self._page(link, page, anchor) or self._label(link)

    def _label(self, link: addnodes.pending_xref) -> _Place | None:
        """A labelled thing on a page that is left out, or inside a solution."""
        label = link["reftarget"]
        if self._has_label(label):
            return None
        target = self.book.targets.get(label.lower())
        if target is None:
            return None
        is_equation = target.noun == "Equation"
        if link["reftype"] == "eq" and not is_equation:
            return None
        anchor = nodes.make_id(f"equation-{label}" if is_equation else label)
        words = link.astext() if link["refexplicit"] else ""
        if words and link["reftype"] != "numref":  # Only numref puts the number into its words.
            return _Place(target.page, anchor)
        words = words.replace("{number}", "%s")
        name = Inline(self.book, {}, {}).reference(label, words, link["reftype"])
        return _Place(target.page, anchor, name)

    def _has_label(self, label: str) -> bool:
        """Whether the excerpt itself has this label."""
        return (
            label.lower() in self.env.domaindata["std"]["anonlabels"]
            or label in self.env.domaindata["math"]["objects"]
            or label in getattr(self.env, "proof_list", {})
        )

    def _replacement(self, link: addnodes.pending_xref, place: _Place) -> nodes.Element:
        if place.name:
            words: list[nodes.Node] = [nodes.Text(place.name)]
        elif link.get("refdomain") == "py":
            words = [nodes.literal(text=link.astext())]
        else:
            words = list(link[0].children)
        # Students are not led to the guide, or to the inside of a solution.
        withheld = place.page in self.env.found_docs or (
            place.page == GUIDE and not self.config.vrdp_solutions
        )
        if withheld or not self.site:
            return nodes.inline("", "", *words)
        address = f"{self.site}/{place.page}.html#{place.anchor}".removesuffix("#")
        return nodes.reference("", "", *words, refuri=address)
