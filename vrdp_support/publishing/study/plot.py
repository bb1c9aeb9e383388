"""A study's comparison plot."""

import contextlib
import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from vrdp_support.chapter import setup
from vrdp_support.publishing.study.quantities import Quantity, comparable_groups, is_number

# Sizes are in inches. Two panels are about as wide as the text of an article.
_PANEL_WIDTH = 2.8
_PANEL_HEIGHT = 2.2
_FONT_POINTS = 10

_STYLE: dict = {
    "font.size": _FONT_POINTS,
    "pdf.fonttype": 42,  # TrueType; many journals refuse the default, Type 3
    "text.parse_math": False,  # a dollar sign in a label is a dollar sign
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 5,
}


def plot_files(grid: Sequence[Quantity], results: Sequence[Quantity]) -> dict[str, bytes]:
    """The plot in each format, by its suffix."""
    files = {}
    with _style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = comparison(grid, results)
        # With no date in it, the same study gives the same PDF.
        for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            content = io.BytesIO()
            figure.savefig(content, format=suffix, dpi=200, metadata=metadata)
            files[suffix] = content.getvalue()
    _report([str(warning.message) for warning in caught if warning.category is UserWarning])
    return files


def comparison(grid: Sequence[Quantity], results: Sequence[Quantity]) -> Figure:
    """A panel per result against the grid's first parameter, with a line per value of the rest.

    Results that can be compared stand side by side, on one scale.
    """
    varying = [parameter for parameter in grid if len(set(parameter.texts)) > 1]
    across, *others = varying or grid[:1]
    lines = _lines(across, others)
    groups = sorted(comparable_groups(results), key=len, reverse=True)
    columns = 3 if len(groups[0]) == 3 else min(len(results), 2)
    rows = math.ceil(len(results) / columns)
    with _style():
        figure = Figure()
        for group in groups:
            first = None
            for result in group:
                axes = figure.add_subplot(rows, columns, len(figure.axes) + 1, sharey=first)
                _draw_panel(axes, across, result, list(lines.values()))
                first = first or axes
        _make_room_for_labels(figure, rows, columns)
        if others:
            _add_legend(figure, "; ".join(other.title for other in others), list(lines))
    return figure


@contextlib.contextmanager
def _style() -> Iterator[None]:
    with matplotlib.rc_context():
        setup()
        matplotlib.rcParams.update(_STYLE)
        yield


def _lines(across: Quantity, others: Sequence[Quantity]) -> dict[str, list[int]]:
    """The runs on each line, from left to right, by the line's entry in the legend."""
    runs = list(range(len(across.values)))
    if across.is_numeric:
        runs.sort(key=lambda run: across.values[run])
    texts = [other.texts for other in others]
    lines: dict[str, list[int]] = {}
    for run in runs:
        lines.setdefault("; ".join(text[run] for text in texts), []).append(run)
    return lines


def _draw_panel(axes: Axes, across: Quantity, result: Quantity, lines: list[list[int]]) -> None:
    places = across.values
    if not across.is_numeric:
        places = _mark_categories(axes, across.texts)
    elif all(isinstance(value, int) for value in across.values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    # Rounded, or the scale of a constant result would magnify its rounding errors.
    heights = [float(f"{value:.9g}") if is_number(value) else math.nan for value in result.values]
    for index, runs in enumerate(lines):
        axes.plot(
            [places[run] for run in runs],
            [heights[run] for run in runs],
            marker="os^Dv"[index % 5],  # so that the lines can be told apart in grey, too
            linestyle="-" if across.is_numeric else "none",
        )
    axes.set_xlabel(_wrapped(across.title, _PANEL_WIDTH))
    axes.set_ylabel(_wrapped(result.title, _PANEL_HEIGHT))


def _mark_categories(axes: Axes, texts: list[str]) -> list[int]:
    """Give each different text a tick, and return the place of each text."""
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    room = 0.9 * _PANEL_WIDTH / len(places)
    if all(_width(text) <= room for text in places):
        axes.set_xticks(range(len(places)), list(places))
    else:
        upright = [_wrapped(text, _PANEL_HEIGHT) for text in places]
        axes.set_xticks(range(len(places)), upright, rotation=90)
    axes.set_xlim(-0.5, len(places) - 0.5)
    return [places[text] for text in texts]


def _make_room_for_labels(figure: Figure, rows: int, columns: int) -> None:
    """Size the figure so that each panel keeps its own size, however long the labels are."""
    width = 0.0
    height = 0.0
    for axes in figure.axes:
        left = axes.yaxis.get_tightbbox()
        below = axes.xaxis.get_tightbbox()
        assert left is not None and below is not None  # both axes have labels
        upright = [tick for tick in axes.get_xticklabels() if tick.get_rotation()]
        thickest = max((tick.get_window_extent().width for tick in upright), default=0)
        panel_width = max(_PANEL_WIDTH, 1.1 * len(upright) * thickest / figure.dpi)
        width = max(width, panel_width + left.width / figure.dpi)
        height = max(height, _PANEL_HEIGHT + below.height / figure.dpi)
    padding = 0.2
    figure.set_size_inches(columns * (width + padding), rows * (height + padding))


def _add_legend(figure: Figure, title: str, entries: list[str]) -> None:
    """Put the legend under the panels, and make the figure higher by as much."""
    width, height = figure.get_size_inches()
    room = width - 0.3
    key_width = 0.7  # of an entry's line, with the gaps beside it
    entries = [_wrapped(entry, room - key_width) for entry in entries]
    columns = max(1, int(room / (max(map(_width, entries)) + key_width)))
    legend = figure.legend(
        figure.axes[0].lines,
        # Matplotlib may leave out an entry that starts with an underscore.
        [re.sub("^_", " _", entry) for entry in entries],
        title=_wrapped(title, room),
        loc="outside lower center",
        ncols=columns,
    )
    figure.set_size_inches(width, height + legend.get_window_extent().height / figure.dpi + 0.1)


def _wrapped(text: str, inches: float) -> str:
    """The text in lines that are at most this long."""
    characters = max(len(text), 1)
    while True:
        wrapped = textwrap.fill(" ".join(text.split()), characters)
        if characters == 1 or _width(wrapped) <= inches:
            return wrapped
        characters = int(0.95 * characters)


def _width(text: str) -> float:
    """The length of the text's longest line, in inches."""
    font = FontProperties(size=_FONT_POINTS)
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, font, ismath=False)[0] for line in text.split("\n")) / 72


def _report(messages: Sequence[str]) -> None:
    """Print Matplotlib's warnings. It gives one each time that its font lacks a character."""
    missing = ""
    for message in dict.fromkeys(messages):
        if glyph := re.match(r"Glyph (\d+)", message):
            missing += chr(int(glyph[1]))
        else:
            print(f"Warning: {message}")
    if missing:
        print(
            f"Warning: the plot's font lacks the characters {missing!r}. Write the labels without "
            "them, or set font.family in a file named matplotlibrc in the current folder."
        )
