"""Which columns of a table tell the time."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .arguments import Blank, Question, argument
from .columns import listing, match_name
from .dates import (
    DAY,
    is_date,
    is_time,
    number_as_stamp,
    parse_cells,
    parse_clock,
    plain_name,
    split_stamps,
)
from .table import Table
from .zones import header_zone, parse_offset

COUNT = re.compile(r"(?:(?:HE?|Hour|SP)\s?)?(\d{1,4})(?:[.,]0+)?\s?[ABX*]?", re.I)
_END = re.compile(
    r"\b(end|ending|ende|until|fin|fine|hasta|slut|he)\b|^(\w+ )?(to|bis|tot|till?)\b"
    r"|end(time|date)|(interval|period|hour)end"
)
_START = re.compile(r"start|begin|anfang|debut|inicio|inizio|\b(from|von|van|fra|hb)\b")
_DATE_NAME = re.compile(r"time|^hour|dat[aeou]|zeit|day|tag|jour|fecha|epoch|unix|stamp")
# Names that date the file, not the delivery.
_BOOKKEEPING = re.compile(
    r"creat|publi|updat|modif|export|download|generated|retriev|issue|emisi|changed|version"
    r"|\b(run|stand|printed|as of)\b"
)
_VALUE_NAME = re.compile(r"price|preis|prix|prezzo|precio|\beur\b|[km] ?wh?\b|load|demand|dollar")
_COUNTERS = {
    "year": "^(year|yyyy|jahr|ano|anno|annee)$",
    "month": "^(month|monat|mes|mese|mois)$",
    "day": "^(day|tag|dia|giorno|jour)$",
    "minute": "^min(ute)?s?$",
    "period": r"period|interval|quarter|\b(sp|isp|ptu|pte|tp|mtu|block|slot)\b",
    "hour": r"\b(hours?|hr|he|hb|h|hora|ora|heures?|stunde|uur|time|tid|godzina)\b|hour(ending)?$",
}
_YEAR = re.compile(r"(19|20)\d\d")
_SUMMARY = re.compile(
    r"(daily |grand )?(total|sum|summe|average|avg|mean|min|max|minimum|maximum|base(load)?"
    r"|peak(load)?|off.?peak)( \d)?( ?\(.*\))?:?",
    re.I,
)


@dataclass(frozen=True)
class Layout:
    """The columns that tell the time, by kind."""

    stamps: list[str] = field(default_factory=list)  # a date with a time of day
    days: list[str] = field(default_factory=list)
    clocks: list[str] = field(default_factory=list)
    counters: dict[str, str] = field(default_factory=dict)  # "hour", "period", "year"...
    zones: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)  # "Y" in the second of the repeated hours

    @property
    def columns(self) -> list[str]:
        return [*self.stamps, *self.days, *self.clocks, *self.counters.values()]


def find_layout(table: Table, time: str | None = None) -> Layout:
    """Sort the columns by their names and their content. `time` overrules a name."""
    layout = Layout()
    for name in table.cells:
        said = plain_name(name)
        named = bool(time and match_name(time, [name], "time"))
        if _BOOKKEEPING.search(said) and not named:
            continue
        # A bare number is a date only under a name that says so.
        bare = named or (bool(_DATE_NAME.search(said)) and not _VALUE_NAME.search(said))
        cells = list(map(number_as_stamp, table.sample(name))) if bare else table.sample(name)
        dates = [cell for cell in cells if is_date(cell) and (bare or not cell.isdigit())]
        if len(dates) > len(cells) / 2:
            clocks = " ".join(split_stamps(pd.Series(dates))["clock"])
            timed = re.search("[1-9]", re.sub("12[:0 ]*AM", "", clocks))
            (layout.stamps if timed else layout.days).append(name)
        elif table.holds(name, is_time):
            layout.clocks.append(name)
        elif re.fullmatch(r"time ?zone|zeitzone( von)?|tz|(utc )?offset", said):
            layout.zones.append(name)
        elif re.fullmatch("(repeat(ed)? ?hour|dst) ?flag", said):
            layout.flags.append(name)
        elif table.holds(name, COUNT.fullmatch):
            kind = next((kind for kind, sign in _COUNTERS.items() if re.search(sign, said)), None)
            if named:
                layout.counters[kind or "period"] = name
            elif kind and not _VALUE_NAME.search(said):
                layout.counters.setdefault(kind, name)
    if not layout.columns:  # a log has no time but that of each change
        logged = (
            n for n in table.cells if table.holds(n, lambda cell: is_date(cell) and ":" in cell)
        )
        layout.stamps.extend(name for name in logged if table.cells[name].nunique() > 1)
    unnamed = [f"column {i}" for i in range(1, 5)]
    if list(table.cells)[:4] == unnamed and table.holds(unnamed[0], _YEAR.fullmatch):
        layout.counters.update(zip(("year", "month", "day", "hour"), unnamed, strict=True))
    return layout


def marks_end(name: str) -> bool:
    return bool(_END.search(plain_name(name))) and not marks_start(name)


def marks_start(name: str) -> bool:
    return bool(_START.search(plain_name(name)))


def drop_summaries(table: Table, layout: Layout, wanted: list[str], notes: list[str]) -> Table:
    """The table without totals, notes between its rows, and what follows its last time."""
    cells = table.cells
    timed, summary = np.zeros((2, len(cells)), dtype=bool)
    for name in layout.columns:
        digit = np.char.isdigit(cells[name].to_numpy().astype("U1"))
        others = cells[name].where(~digit, "")
        timed |= digit | (
            parse_cells(others, lambda cell: bool(re.match(r"\D{0,16}\d", cell))) == 1
        )
        summary |= parse_cells(others, lambda cell: bool(_SUMMARY.fullmatch(cell))) == 1
    if not (timed & ~summary).any():
        return table
    valued = (cells[wanted] != "").any(axis=1).to_numpy()
    footer = np.arange(len(cells)) > np.flatnonzero(timed & ~summary)[-1]
    if (lost := footer & valued & ~summary).any():
        notes.append(f"line {cells.index[lost][0]} and any below have no time, and were left out")
    return replace(table, cells=cells[(timed | valued) & ~summary & ~footer])


def delivery_time(table: Table, names: list[str]) -> str:
    """Among columns of times: one that varies, states its zone, and marks starts."""
    if len(names) == 1:
        return names[0]
    distinct = {name: table.cells[name].nunique() for name in names}
    merits, times = {}, {}
    for name in names:
        cells = table.cells[name].iloc[:50].map(number_as_stamp)
        parts = split_stamps(cells[cells.map(is_time)])
        exact = (parts["zone"] != "").any() or header_zone(name) == "UTC"
        merits[name] = (
            2 * distinct[name] > max(distinct.values()),
            exact,
            exact or bool(header_zone(name)),
            not marks_end(name),
            marks_start(name),
        )
        offsets = np.nan_to_num(parse_cells(parts["zone"], parse_offset))
        times[name] = tuple(np.nan_to_num(parse_cells(parts["clock"], parse_clock) - offsets) % DAY)
    best = max(names, key=merits.__getitem__)
    rivals = [name for name in names if merits[name] == merits[best]]
    if len({times[name] for name in rivals}) > 1:
        raise Question(
            f"any of {listing(rivals)} could be the time of delivery; "
            f"pass one, as in {argument('time', best)}",
            {"time": best},
            time=Blank("COLUMN"),
        )
    return best


def delivery_days(table: Table, layout: Layout, chosen: str | None, notes: list[str]) -> pd.Series:
    """Each row's date as text: from a column, from three, or from the title."""
    cells = table.cells
    if layout.days:
        names = [name for name in layout.days if not marks_end(name)] or layout.days
        names = [name for name in names if re.search("deliver|liefer", plain_name(name))] or names
        name = chosen if chosen in layout.days else names[0]
        if name != chosen and any(not cells[other].equals(cells[name]) for other in names):
            raise Question(
                f"any of {listing(names)} could be the day of delivery; "
                f"pass one, as in {argument('time', name)}",
                {"time": name},
                time=Blank("COLUMN"),
            )
        return cells[name].where(cells[name] != "").ffill().fillna("")  # merged cells
    if {"year", "month", "day"} <= layout.counters.keys():
        year, month, day = (cells[layout.counters[part]] for part in ("year", "month", "day"))
        return (year + "-" + month + "-" + day).rename("year-month-day")
    if {"month", "day"} <= layout.counters.keys():
        raise ValueError(
            "has months and days but no year; add a column 'Year' with that of your other files. "
            "A typical year keeps no summer time and counts hours from 0, so state both in the "
            "hours' header, as in 'Hour start (UTC-05:00)'"
        )
    titled = {
        cell
        for row in table.titles
        for left, cell in zip(["", *row], row, strict=False)
        if is_date(cell) and ":" not in cell and not _BOOKKEEPING.search(plain_name(left))
    }
    if len(titled) != 1:
        raise ValueError(
            f"has no column of dates among {listing(cells)}; pass it as {argument('time')}, "
            "or add one written like 2024-01-31 13:00"
        )
    notes.append(f"the date {min(titled)} was taken from the title")
    return pd.Series(min(titled), cells.index, name="the title")
