"""A study's table in LaTeX: one file that compiles alone, and that an article can input."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from vrdp_support.publishing.study.quantities import Quantity, comparable_groups, is_number, spread
from vrdp_support.publishing.study.tex_text import CHARACTER_COMMAND, escaped

# LaTeX sets \@nodocument to \relax at \begin{document}. So the file can tell whether it is alone.
_START = r"""% Written by vrdp sweep; study.json has the command.
% Compile this file alone, or \input it in an article. It needs no package there.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \let\vrdpfinish\endgroup
\else
  \documentclass[a4paper]{article}
  \usepackage{booktabs,graphicx}
  \pagestyle{empty}
  \def\vrdpfinish{\endgroup\end{document}}
  \begin{document}\centering
\fi
\begingroup
\providecommand\toprule{\hline}\providecommand\midrule{\hline}\providecommand\bottomrule{\hline}%
% With graphicx, a table that is wider than the text is scaled down.
\def\vrdpfit#1{\noindent\ifdefined\resizebox
  \resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}\else#1\fi}%"""

_SIGNIFICANT_DIGITS = 4
_MOST_DECIMALS = 6
_ROUNDING_NOISE = 1e-10  # relative to the largest number of a column

# The text of the class `article` is about this wide and high.
_PAGE_CHARACTERS = 70
_PAGE_LINES = 42
_COLUMN_GAP = 2.5
_WIDEST_CELL = 30

NumberFormat = Callable[[float], str]


@dataclass(frozen=True)
class _Column:
    """A quantity, and how its numbers are written. Text has no such format."""

    quantity: Quantity
    number_format: NumberFormat | None

    def head(self, width: int) -> list[str]:
        lines = _lines(self.quantity.label, width)
        if self.quantity.unit:
            lines += _lines(f"({self.quantity.unit})", max(width, _WIDEST_CELL // 2))
        return lines

    def cells(self, width: int) -> list[list[str]]:
        """The lines of each run's cell, in LaTeX."""
        write = self.number_format
        if write is None:
            return [list(map(escaped, _lines(text, width))) for text in self.quantity.texts]
        return [[f"${write(v)}$" if is_number(v) else "--"] for v in self.quantity.values]

    def characters(self, width: int) -> int:
        """About how wide the column is, if its text is wrapped at this width."""
        if self.number_format is None:
            body = [line for text in set(self.quantity.texts) for line in _lines(text, width)]
        else:
            body = [self.number_format(max(self.quantity.numbers, key=abs, default=0))[:10]]
        return max(map(len, self.head(width) + body))

    @property
    def alignment(self) -> str:
        return "l" if self.number_format is None else "r"


def as_tex(grid: Sequence[Quantity], results: Sequence[Quantity], failed: Sequence[bool]) -> str:
    """A row per run. A table that is longer than a page comes in parts, each with the heads."""
    columns = [_Column(p, _exact_format(p.numbers) if p.is_numeric else None) for p in grid]
    columns += _result_columns(results)
    if not results:
        columns.append(_Column(Quantity("status", "status", "", ["ok"] * len(failed)), None))
    width = _wrapping_width(columns)

    heads = [list(map(escaped, column.head(width))) for column in columns]
    rows = []
    all_cells = zip(*(column.cells(width) for column in columns), strict=True)
    for cells, has_failed in zip(all_cells, failed, strict=True):
        if has_failed:
            mark = rf"\multicolumn{{{len(columns) - len(grid)}}}{{c}}{{failed}}"
            cells = (*cells[: len(grid)], [mark])
        rows.append(cells)

    parts = _parts(rows, _PAGE_LINES - max(map(len, heads)))
    tables = "\\par\\bigskip\n".join(_tabular(columns, heads, part) for part in parts)
    return f"{_START}\n{CHARACTER_COMMAND}\n{tables}\\vrdpfinish\n"


def _result_columns(results: Sequence[Quantity]) -> list[_Column]:
    """Results that can be compared get the same digits."""
    formats: dict[str, NumberFormat] = {}
    for group in comparable_groups(results):
        shared = _rounded_format([number for result in group for number in result.numbers])
        formats |= {result.name: shared for result in group}
    return [_Column(result, formats[result.name]) for result in results]


def _wrapping_width(columns: Sequence[_Column]) -> int:
    """The longest lines of text with which the table fits the page, if any do."""
    for width in range(_WIDEST_CELL, 8, -1):
        if sum(column.characters(width) + _COLUMN_GAP for column in columns) <= _PAGE_CHARACTERS:
            break
    return width


def _lines(text: str, width: int) -> list[str]:
    """Text in lines of this width. Only a very long word is broken."""
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    return [piece for line in lines for piece in textwrap.wrap(line, _WIDEST_CELL)] or [""]


Cells = Sequence[list[str]]


def _parts(rows: Sequence[Cells], most_lines: int) -> Iterator[list[Cells]]:
    part: list[Cells] = []
    lines = 0
    for row in rows:
        height = max(map(len, row))
        if part and lines + height > most_lines:
            yield part
            part = []
            lines = 0
        part.append(row)
        lines += height
    yield part


def _tabular(columns: Sequence[_Column], heads: Cells, rows: Sequence[Cells]) -> str:
    def row(cells: Cells, anchor: str) -> str:
        pairs = zip(cells, columns, strict=False)  # the row of a failed run is shorter
        return " & ".join(_stacked(cell, column.alignment, anchor) for cell, column in pairs)

    lines = [
        rf"\vrdpfit{{\begin{{tabular}}{{{''.join(column.alignment for column in columns)}}}",
        r"\toprule",
        rf"{row(heads, 'b')} \\",
        r"\midrule",
        *(rf"{row(cells, 't')} \\" for cells in rows),
        r"\bottomrule",
        r"\end{tabular}}%",
    ]
    return "\n".join(lines) + "\n"


def _stacked(lines: list[str], alignment: str, anchor: str) -> str:
    """A cell of several lines, of which the top or the bottom one is level with the row."""
    if len(lines) == 1:
        return lines[0]
    body = r"\\ ".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{alignment}@{{}}}}{body}\end{{tabular}}"


def _exact_format(numbers: Sequence[float]) -> NumberFormat:
    """The fewest digits that show every number in full, as a parameter must be shown."""
    exact = [Decimal(repr(number)).normalize() for number in numbers]
    decimals = max(0, *(-int(number.as_tuple().exponent) for number in exact))
    digits = max(len(number.as_tuple().digits) for number in exact)
    largest = max(map(abs, numbers))
    if decimals > max(_MOST_DECIMALS, digits + 2) or largest >= 10 ** max(9, digits):
        return lambda number: _scientific(number, digits)
    return lambda number: f"{Decimal(repr(number)):z.{decimals}f}"


def _rounded_format(numbers: Sequence[float]) -> NumberFormat:
    """Four digits of the largest number, or more if the numbers differ only after those."""
    largest = max(map(abs, numbers), default=0)
    if largest < 1e9 and all(number == round(number) for number in numbers):
        return lambda number: f"{number:z.0f}"
    smallest = min(abs(number) for number in numbers if abs(number) > _ROUNDING_NOISE * largest)
    if largest >= 1e9 or largest < 1e-3 or smallest < 1e-5 * largest:
        return lambda number: _scientific(number, _SIGNIFICANT_DIGITS - 1)
    decimals = max(0, _SIGNIFICANT_DIGITS - 1 - _exponent(largest))
    if spread(numbers) > _ROUNDING_NOISE * largest:
        decimals = max(decimals, 1 - _exponent(spread(numbers)))
    return lambda number: f"{number:z.{decimals}f}"


def _exponent(number: float) -> int:
    return math.floor(math.log10(number))


def _scientific(number: float, digits: int) -> str:
    if number == 0:
        return "0"
    mantissa, _, exponent = f"{number:.{digits - 1}e}".partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}"
