"""An exercise sheet: some of a chapter's exercises, and the cells that they need."""

import re
from collections.abc import Collection, Sequence

from nbformat import NotebookNode

from vrdp_support.common.prose import quoted
from vrdp_support.common.validate import suggestion
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.course.exercises import SOLUTION, is_chapter_code
from vrdp_support.publishing.course.names import Names, names_in
from vrdp_support.publishing.notebooks.blocks import Block, parse_cells
from vrdp_support.publishing.notebooks.labels import Book
from vrdp_support.publishing.notebooks.live import PROSE, SETUP, has_tag, template
from vrdp_support.publishing.notebooks.plain import to_plain


def exercise_blocks(chapter: Chapter) -> list[Block]:
    """The statements of a chapter's exercises, in their order and with the book's numbers."""
    book = Book(chapter.path)
    cells = parse_cells(chapter.notebook(), book.prefix(book.page))
    return [block for cell in cells for block in cell if block.kind == "exercise"]


def exercise_labels(chapter: Chapter) -> list[str]:
    return [block.label for block in exercise_blocks(chapter)]


def chapters_with(labels: Sequence[str], chapters: Sequence[Chapter]) -> list[Chapter]:
    """The chapters that hold these exercises. A label that none of them has is refused."""
    known = {label: chapter for chapter in chapters for label in exercise_labels(chapter) if label}
    for label in labels:
        if label not in known:
            raise ValueError(
                f"There is no exercise {label!r} in the chosen chapters; "
                f"{suggestion(label, known)} `vrdp list` shows each chapter's exercises."
            )
    return list(dict.fromkeys(known[label] for label in labels))


def sheet_source(chapter: Chapter, labels: Collection[str]) -> tuple[NotebookNode, set[str]]:
    """The chapter with only the code that a sheet needs, and the ids of the sheet's plain cells.

    The other cells are emptied and not removed, so that all numbering stays as in the book.
    """
    source = chapter.notebook()
    plain = to_plain(source, chapter.path)
    kept = {cell.id for cell in sheet_cells(plain, labels)}
    code = [cell for cell in source.cells if cell.cell_type == "code"]
    for cell, twin in zip(code, filter(is_chapter_code, plain.cells), strict=True):
        if twin.id not in kept:
            cell.source = ""
    return source, kept


def sheet_cells(notebook: NotebookNode, labels: Collection[str]) -> list[NotebookNode]:
    """The cells of a plain notebook that belong on a sheet with these exercises."""
    cells = notebook.cells
    own = {place for place, cell in enumerate(cells) if cell.metadata.get("exercise") in labels}
    always = {place for place, cell in enumerate(cells) if has_tag(cell, SETUP, "parameters")}
    kept = own | always | _needed_code(cells, own)
    return [cells[place] for place in sorted(kept)]


def _needed_code(cells: list[NotebookNode], own: set[int]) -> set[int]:
    """The places of the code cells that must run for the cells at the places ``own`` to work."""
    code = {
        place: _names_or_none(cell.source)
        for place, cell in enumerate(cells)
        if is_chapter_code(cell) and (place in own or not has_tag(cell, SOLUTION))
    }
    flows = {place: names for place, names in code.items() if names is not None}
    if len(flows) < len(code):  # A cell uses IPython's own syntax, so its names are not known.
        return {place for place in code if place <= max(own)}

    # A student may use whatever the statement names, even if the solution does not.
    statements = {place: cells[place] for place in own if not has_tag(cells[place], SOLUTION)}
    for place, cell in statements.items():
        if not is_chapter_code(cell):
            flows[place] = Names(read=set(re.findall(r"`([A-Za-z_]\w*)", _text(cell))))

    records = {name for place in own for name in quoted(_text(cells[place]))}
    needed = {place for place in code if _records_any(cells[place].source, records)}
    needed |= own & flows.keys()
    needed |= {place for place in code if "chapter.setup()" in cells[place].source}
    while (more := _with_their_inputs(flows, needed)) != needed:
        needed = more
    return needed


def _with_their_inputs(flows: dict[int, Names], needed: set[int]) -> set[int]:
    """Walk from the last cell to the first, and add each cell that makes a name still wanted."""
    modules = {name for names in flows.values() for name in names.imported}
    found = set(needed)
    wanted: set[str] = set()
    for place in sorted(flows, reverse=True):
        names = flows[place]
        made = names.imported | (names.changed - modules)  # `plt.show()` does not make `plt`
        if made & wanted:
            found.add(place)
        if place in found:
            # This cell may call any function that a needed cell has defined so far.
            for earlier in needed:
                if earlier <= place:
                    wanted |= flows[earlier].read_later
            wanted = (wanted - names.defined) | names.read
    return found


def _names_or_none(code: str) -> Names | None:
    try:
        return names_in(code)
    except SyntaxError:
        return None


def _text(cell: NotebookNode) -> str:
    return template(cell) if has_tag(cell, PROSE) else cell.source


def _records_any(code: str, records: set[str]) -> bool:
    return any(re.search(rf"""record\(\s*["']{re.escape(name)}["']""", code) for name in records)
