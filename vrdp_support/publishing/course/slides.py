"""The slide deck of a course: its editable source, filled with the book's figures and numbers."""

from pathlib import Path

from bs4 import BeautifulSoup, Tag

from vrdp_support.common.files import write_text
from vrdp_support.common.prose import unsigned_zeros
from vrdp_support.common.validate import suggestion
from vrdp_support.publishing.chapters import Chapter, installed_root, notebook_pages
from vrdp_support.publishing.course.folder import CourseFolder
from vrdp_support.publishing.course.slide_markup import FIGURE, NUMBER, REFERENCE, Request, render
from vrdp_support.publishing.course.slide_page import single_page
from vrdp_support.publishing.course.slide_results import Results, chapter_results
from vrdp_support.publishing.notebooks.labels import Book, Target

_SOURCE = "lecture.md"
_STYLE = "lecture.css"


def require_slides(book: Path) -> None:
    """Say what to do, before any long work, if the book has no source for the slides."""
    for name in (_SOURCE, _STYLE):
        path = book / "slides" / name
        if not path.is_file():
            original = installed_root() / "book" / "slides" / name
            raise ValueError(
                f"--slides needs {path}, which does not exist. Copy {original} to that place, "
                "or leave out --slides."
            )


def write_slides(folder: CourseFolder, book: Path, jobs: int | None) -> Path:
    """Copy the deck's source into the course, build the deck from that copy, and return its path.

    The deck is one file, which is written last. So a failure leaves the earlier deck as it was.
    """
    require_slides(book)
    for name in (_SOURCE, _STYLE):
        folder.write(f"slides/{name}", (book / "slides" / name).read_text(encoding="utf-8-sig"))
    place = folder.root / "slides"

    slides, requests = render(place / _SOURCE)
    _fill(requests, Book(book / "_toc.yml"), place / ".results", jobs)
    style = (place / _STYLE).read_text(encoding="utf-8-sig", errors="replace")
    deck = place / "index.html"
    write_text(deck, single_page(slides, style))
    return deck


def _fill(requests: list[Request], book: Book, store: Path, jobs: int | None) -> None:
    """Give the slides all that they ask of the book. Labels are checked before a chapter runs."""
    chapters = {page.name: page for page in notebook_pages(book.folder.parent)}
    needs: list[tuple[Request, Chapter]] = []
    for request in requests:
        if request.kind == REFERENCE:
            request.element.string = _reference(request, book)
        elif request.kind == FIGURE:
            needs.append((request, chapters[_figure_target(request, book).page]))
        elif request.kind == NUMBER:
            needs.append((request, _quoted_chapter(request, chapters)))

    needed = list(dict.fromkeys(chapter for _, chapter in needs))
    results = chapter_results(needed, store, jobs)
    for request, chapter in needs:
        if request.kind == FIGURE:
            request.element.append(_figure(request, results[chapter], book))
        else:
            request.element.string = _number(request, results[chapter])


def _reference(request: Request, book: Book) -> str:
    """What the book calls a chapter or a labelled thing, such as "Exercise 1.2"."""
    names = {page: f"Chapter {number}" for page, number in book.numbers.items() if number}
    for label, target in book.targets.items():
        if target.noun:
            names[label] = f"{target.noun} {target.number}"
    if request.text not in names:
        advice = suggestion(request.text, list(names))
        raise request.error(f"the book has no chapter or label {request.text!r}; {advice}")
    return names[request.text]


def _figure_target(request: Request, book: Book) -> Target:
    figures = {label: target for label, target in book.targets.items() if target.noun == "Fig."}
    if request.text not in figures:
        advice = suggestion(request.text, list(figures))
        raise request.error(f"the book has no figure {request.text!r}; {advice}")
    return figures[request.text]


def _figure(request: Request, results: Results, book: Book) -> Tag:
    """The figure as its chapter drew it, and its number in the book."""
    if request.text not in results.figures:
        raise request.error(f"the cell of the figure {request.text!r} drew nothing.")
    number = _figure_target(request, book).number
    caption = f"<figcaption>Fig. {number} in the book</figcaption>"
    return BeautifulSoup(results.figures[request.text] + caption, "html.parser")


def _quoted_chapter(request: Request, chapters: dict[str, Chapter]) -> Chapter:
    name, separator, _ = request.text.partition(".md::")
    if not separator:
        raise request.error(
            f"{request.text!r} names no chapter; write CHAPTER.md::NAME or CHAPTER.md::NAME:FORMAT."
        )
    if name not in chapters:
        raise request.error(f"the book has no chapter {name!r}; {suggestion(name, list(chapters))}")
    return chapters[name]


def _number(request: Request, results: Results) -> str:
    chapter, _, quote = request.text.partition(".md::")
    name, _, style = quote.partition(":")
    if name not in results.numbers:
        advice = suggestion(name, list(results.numbers))
        raise request.error(f"the chapter {chapter} has no record or parameter {name!r}; {advice}")
    value = results.numbers[name]
    try:
        return unsigned_zeros(format(value, style))
    except (ValueError, TypeError):
        raise request.error(
            f"{name} is {value!r}, which cannot be shown in the format {style!r}; "
            "give a Python format such as .2f, or none."
        ) from None
