"""Where the book's sources are, and which of its pages are chapters."""

import copy
import itertools
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

from myst_nb.core.read import (
    MystMetadataParsingError,
    is_myst_markdown_notebook,
    read_myst_markdown_notebook,
)
from nbformat import NotebookNode

from vrdp_support.common.mappings import read_mapping
from vrdp_support.common.validate import suggestion, whole

PACKAGE = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Chapter:
    """A page of the book; as a rule, one with code."""

    name: str
    path: Path

    #: What messages call it.
    kind: ClassVar[str] = "chapter"

    @property
    def text(self) -> str:
        return self.path.read_text(encoding="utf-8-sig")

    @property
    def title(self) -> str:
        lines = self.text.splitlines()
        return next((line[2:].strip() for line in lines if line.startswith("# ")), self.name)

    def notebook(self) -> NotebookNode:
        """The source as a notebook with no outputs; its Markdown cells are MyST."""
        try:
            return copy.deepcopy(_parsed(self.text, self.path))
        except MystMetadataParsingError as error:
            raise ValueError(f"{self.path}: {error}") from error

    @property
    def book(self) -> Path:
        """The folder with its book's ``_toc.yml``. A page outside any book uses ``book_root``."""
        folders = (folder for folder in self.path.parents[:2] if (folder / "_toc.yml").is_file())
        return next(folders, None) or book_root() / "book"

    def setting(self, section: str, key: str) -> Any:
        """An entry of its book's ``_config.yml``, or None."""
        config = self.book.parent / "_config.yml"
        settings = read_mapping(config).get(section) if config.is_file() else None
        return settings.get(key) if isinstance(settings, dict) else None

    @property
    def site(self) -> str:
        """The address of its book's site, with no final slash; empty if it is not known."""
        return str(self.setting("html", "baseurl") or "").rstrip("/")

    @property
    def timeout(self) -> int:
        """The seconds that its book's ``_config.yml`` allows a cell; -1 for no limit."""
        seconds, config = self.setting("execute", "timeout"), self.book.parent / "_config.yml"
        return -1 if seconds is None else whole(f"execute.timeout in {config}", seconds, -1, 10**9)


@lru_cache(maxsize=64)
def _parsed(text: str, path: Path) -> NotebookNode:
    return read_myst_markdown_notebook(text, path=path)


def book_root() -> Path:
    """The folder with ``_config.yml`` and ``book/``: the current one if it holds this book."""
    config = Path("_config.yml")
    if config.is_file() and b"vrdp_support" in config.read_bytes():
        return Path.cwd()
    return installed_root()


def installed_root() -> Path:
    """The sources that came with the package: inside a wheel, or beside it in a checkout."""
    packaged = PACKAGE / "_book"
    root = packaged if packaged.is_dir() else PACKAGE.parent
    if not (root / "book").is_dir():
        raise ValueError(
            "This copy of vrdp came without the book's chapters, as it does from a site with no "
            "solutions. Use the notebooks from that site, or install the whole package."
        )
    return root


def contents(book: Path) -> dict[str, int | None]:
    """Every page in a book's ``_toc.yml``, in reading order, with its number if it has one."""
    path, count = book / "_toc.yml", itertools.count(1)
    toc = read_mapping(path)
    try:
        numbers: dict[str, int | None] = {toc["root"]: None}
        for part in toc["parts"]:
            for page in part["chapters"]:
                numbers[page["file"]] = next(count) if part.get("numbered") else None
                for section in page.get("sections", ()):
                    numbers[section["file"]] = None
        return numbers
    except (KeyError, TypeError):
        raise ValueError(
            f"{path} must have a root, and parts whose chapters are lines like '- file: NAME'."
        ) from None


def notebook_pages(root: Path) -> list[Chapter]:
    """Every page that has code to execute, in reading order."""
    pages = [Chapter(name, root / "book" / f"{name}.md") for name in contents(root / "book")]
    return [page for page in pages if page.path.is_file() and is_myst_markdown_notebook(page.text)]


def chapters(root: Path | None = None) -> list[Chapter]:
    """The pages that can be rerun, because they have a ``parameters`` cell, in reading order."""
    return [
        page
        for page in notebook_pages(root or book_root())
        if "/" not in page.name and parameters_cell(page.notebook()) is not None
    ]


def find_chapter(name: str, root: Path | None = None) -> Chapter:
    """The chapter with this file stem, or the one in the MyST file at this path."""
    path = Path(name)
    if path.suffix == ".md" and path.is_file():
        return Chapter(path.stem, path.resolve())
    pages = {page.name: page for page in notebook_pages(root or book_root())}
    if name in pages and parameters_cell(pages[name].notebook()) is not None:
        return pages[name]
    names = [chapter.name for chapter in chapters(root)]
    raise ValueError(f"There is no chapter {name!r}; {suggestion(name, names)}")


def parameters_cell(notebook: NotebookNode) -> NotebookNode | None:
    return next((c for c in notebook.cells if "parameters" in c.metadata.get("tags", ())), None)
