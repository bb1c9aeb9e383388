"""An exercise sheet: some of a chapter's exercises, and the cells that they need."""

import re
from collections.abc import Collection

from nbformat import NotebookNode

from vrdp_support.common.prose import quoted
from vrdp_support.publishing.course.exercises import SOLUTION, is_chapter_code
from vrdp_support.publishing.course.names import Names, names_in
from vrdp_support.publishing.notebooks.live import PROSE, SETUP, has_tag, template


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
