"""An excerpt: the book with only some of its chapters, without its solutions, or both.

Sphinx renders an excerpt from a copy of the sources that lacks what is left out. So nothing that is
left out can reach a page, the search index or the folder of images.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from vrdp_support.common.mappings import read_mapping
from vrdp_support.publishing.chapters import Chapter, chapters, contents, find_chapter
from vrdp_support.publishing.site.solutions import without_solutions

#: The page that is left out together with the solutions.
GUIDE = "instructors"

#: The pages that accompany a choice of chapters, for each builder. A handout must be short.
_COMPANIONS = {
    "html": ("glossary", "notation", "bibliography", "genindex"),
    "latex": ("bibliography",),
}

_FRONT_PAGE = """\
# {title}

This site holds a part of the book. Chapters, equations, figures and exercises have the same
numbers as in the whole book. {remarks}

| Chapter |
|---|
{rows}

## How to run a chapter

The download button at the top of each chapter gives it as a Jupyter notebook.

```{{ifconfig}} vrdp_buttons
The button *Run in your browser* under a chapter's title opens that notebook. It needs nothing
installed.
```

On your own computer, the notebooks need Python and the book's package.

```{{install-package}}
```
"""


@dataclass(frozen=True)
class Excerpt:
    """What to build of the book in ``root``. No ``chosen`` chapters means all of them."""

    root: Path
    chosen: tuple[str, ...] = ()
    solutions: bool = True

    def __post_init__(self) -> None:
        for name in self.chosen:
            if find_chapter(name, self.root).name != name:
                raise ValueError(
                    f"--chapters has the file {name}; give a chapter's name, as `vrdp list` "
                    "shows it."
                )

    @property
    def book(self) -> Path:
        """The folder with the sources of the whole book."""
        return self.root / "book"

    @property
    def is_whole(self) -> bool:
        """Whether nothing is left out."""
        return self.solutions and not self.chosen

    @property
    def front_page(self) -> str:
        """The name of the front page."""
        return next(iter(contents(self.book)))

    def chapters(self) -> list[Chapter]:
        """The chapters that are kept, in reading order."""
        kept = self.pages("html")
        return [chapter for chapter in chapters(self.root) if chapter.name in kept]

    def pages(self, builder: str) -> list[str]:
        """The names of the book's pages that a builder renders, in reading order.

        A choice of chapters has a front page of its own, so the book's is not among them.
        """
        names = list(contents(self.book))
        if self.chosen:
            return [name for name in names if name in (*self.chosen, *_COMPANIONS[builder])]
        return [name for name in names if self.solutions or name != GUIDE]

    def sources(self) -> dict[str, bytes]:
        """The files of the copy, by their paths in it.

        ``_toc.yml`` stays whole, because it gives the chapters their numbers. Sphinx reads
        ``toc_name(builder)`` instead.
        """
        files = {}
        for path in sorted(self.book.rglob("*")):
            if path.is_file() and path.suffix != ".md":
                files[path.relative_to(self.book).as_posix()] = path.read_bytes()
        for name in self.pages("html"):
            page = self._page(name)
            text = page.text if self.solutions else without_solutions(page)
            files[f"{name}.md"] = text.encode()
        front = f"{self.front_page}.md"
        if self.chosen:
            files[front] = self._own_front_page().encode()
        else:
            files[front] = self._with_remarks(files[front].decode()).encode()
        for builder in _COMPANIONS:
            files[toc_name(builder)] = yaml.safe_dump(self._toc(builder)).encode()
        return files

    def _page(self, name: str) -> Chapter:
        return Chapter(name, self.book / f"{name}.md")

    def _toc(self, builder: str) -> dict[str, Any]:
        """The book's table of contents, with only the pages that are kept."""
        kept = self.pages(builder)
        toc = read_mapping(self.book / "_toc.yml")
        for part in toc["parts"]:
            part["chapters"] = _kept_entries(part["chapters"], kept)
        toc["parts"] = [part for part in toc["parts"] if part["chapters"]]
        return toc

    def _own_front_page(self) -> str:
        """A list of the chosen chapters. The book's front page is a guide to all the others."""
        rows = [f"| {{doc}}`{chapter.name}` |" for chapter in self.chapters()]
        title = self._page(self.front_page).title
        return _FRONT_PAGE.format(title=title, remarks=self._remarks(), rows="\n".join(rows))

    def _with_remarks(self, front_page: str) -> str:
        """The book's front page, with a line below its title that says what is left out."""
        heading = f"# {self._page(self.front_page).title}\n"
        return front_page.replace(heading, f"{heading}\n*{self._remarks()}*\n\n", 1)

    def _remarks(self) -> str:
        if not self.solutions:
            return "This edition leaves out the solutions and the guide for instructors."
        site = self._page(self.front_page).site
        return f"The whole book is at <{site}/>." if site else ""


def toc_name(builder: str) -> str:
    """The file in an excerpt's copy that lists the pages for this builder."""
    return f"_toc-{builder}.yml"


def _kept_entries(entries: list[dict[str, Any]], kept: list[str]) -> list[dict[str, Any]]:
    """The entries of a table of contents that name a kept page, with their kept sections."""
    remaining = [entry for entry in entries if entry["file"] in kept]
    for entry in remaining:
        if sections := _kept_entries(entry.pop("sections", []), kept):
            entry["sections"] = sections
    return remaining
