"""Dates and times of day as they are written in a cell."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .arguments import Blank, Question, argument

HOUR, DAY = 3600, 86400

_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    r"|\d\d?(?:\.|st|nd|rd|th)?[- /]?[^\W\d]{3,10}\.?[- /,]*(?:\d{4}|\d\d)"
    r"|[^\W\d]{3,10}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}"
)
_CLOCK = r"\d\d?[AB]?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[AP]\.?M\.?)?|\d\d?\s?[AP]M"
_CLOCK_AFTER_DATE = rf"{_CLOCK}|\d\d?\.\d\d(?:\.\d\d)?|\d\d(?:\d\d){{0,2}}(?!-\d\d$)"
OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_ZONE = rf"(?:\s*[(\[]?((?:UTC|GMT)?{OFFSET}|(?-i:[A-Z]{{1,5}})|\*)[)\]]?(?:\[[\w/]+\])?)??"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TO = r"(?:\s+(?:-|to|bis)\s+|\s*(?:–|—|->|/)\s*)"
_STAMP = re.compile(
    rf"'?{_WEEKDAY}({_DATE})(?:(?:T|_|,?\s+(?:-\s)?|:|\s?[-/]\s?(?=\d\d?:)|(?<=\d{{8}}))"
    rf"({_CLOCK_AFTER_DATE}){_ZONE}"
    rf"(?:{_TO}(?:({_DATE})[T,\s]+)?({_CLOCK}){_ZONE})?)?",
    re.I,
)
_TIMES = re.compile(
    rf"()({_CLOCK}|\d\d?(?=\s*[-–]\s*\d\d?$))(?:\s*\(?((?-i:[A-Z]{{3,5}}|Z)|\*)\)?)??"
    rf"(?:(?:{_TO}|\s*-\s*)()({_CLOCK}|\d\d?)(?:\s*\(?((?-i:[A-Z]{{3,5}}|Z))\)?)?)?",
    re.I,
)
_PARTS = ["date", "clock", "zone", "end_date", "end_clock", "end_zone"]
# Month names by their beginnings: English, German, French, Spanish, Italian, Dutch and Nordic.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "ma?e?r", "a[pvb]r", "ma[yijg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckt]t", "nov", "d[ei][czs]"),
)


def plain_text(text: str) -> str:
    """Text with ordinary letters and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def plain_name(name: str) -> str:
    """A name in lower case without accents, its words apart: 'HourUTC' is 'hour utc'."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))


def _match(cell: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(cell) or _TIMES.fullmatch(cell)


def is_time(cell: str) -> bool:
    """Whether the cell is a date, a time of day, both, or a range of them."""
    return bool(_match(cell))


def is_date(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


def number_as_stamp(cell: str) -> str:
    """The cell, or the stamp that its number stands for: Unix time, or a spreadsheet's days."""
    if not cell[:5].isdigit():
        return cell
    if re.fullmatch(r"1\d{9}(000|\.0+)?", cell):
        return f"{dt.datetime.fromtimestamp(int(cell[:10]), dt.UTC):%Y-%m-%d %H:%M:%S}Z"
    if re.fullmatch(r"[345]\d{4}([.,]\d+)?", cell):
        minutes = round(float(cell.replace(",", ".")) * 1440)
        return str(dt.datetime(1899, 12, 30) + dt.timedelta(minutes=minutes))
    return cell


def parse_cells(column: pd.Series, convert: Callable[[str], Any]) -> np.ndarray:
    """Convert every distinct cell once, to floats. An error gets its line and its cell."""
    codes, cells = pd.factorize(column)
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        try:
            if cell:
                values[i] = convert(cell)
        except ValueError as error:
            raise ValueError(f"line {column.index[codes == i][0]}: {cell!r} {error}") from None
    return values[codes]


def split_stamps(column: pd.Series) -> pd.DataFrame:
    """Each cell's date, clock and zone, and those of its end if it is a range; '' if absent."""
    codes, cells = pd.factorize(column)
    parts = []
    for i, cell in enumerate(cells):
        if not (match := _match(cell)):
            raise ValueError(
                f"line {column.index[codes == i][0]}: {cell[:60]!r} in column {column.name!r} is "
                "not a date or a time; write it like 2024-01-31 13:00"
            )
        parts.append(match.groups(""))
    grid = np.array(parts, dtype=object).reshape(-1, len(_PARTS))
    tails = set(grid[:, 2])
    if len(tails) > 3 and all(re.fullmatch(r"-\d\d?:\d\d", tail) for tail in tails):
        grid[:, 4], grid[:, 2] = grid[:, 2], ""  # 13:00-14:00 is a range: no zone has four offsets
    return pd.DataFrame(grid[codes], column.index, _PARTS, dtype=object)


def parse_dates(column: pd.Series, dayfirst: bool | None) -> np.ndarray:
    """Seconds from 1970 to each date's midnight, on the file's own clock."""
    dayfirst = _date_order([cell for cell in column.unique() if cell], dayfirst)

    def midnight(cell: str) -> float:
        fields = re.findall(r"\d+", cell)
        if name := re.search(r"[^\W\d]{3,}", cell):
            known = [bool(re.match(start, plain_name(name[0]))) for start in _MONTHS]
            day, month, year = (
                int(fields[0]),
                known.index(True) + 1 if any(known) else 0,
                int(fields[1]),
            )
        elif len(fields) == 1:
            year, month, day = int(cell[:4]), int(cell[4:6]), int(cell[6:])
        elif len(fields[0]) == 4:
            year, month, day = map(int, fields)
        else:
            day, month, year = map(int, fields if dayfirst else (fields[1], fields[0], fields[2]))
        if year < 100:
            year += 2000 if year < 70 else 1900
        try:
            if 1900 < year < 2200:
                return (dt.date(year, month, day) - dt.date(1970, 1, 1)).days * DAY
        except ValueError:
            pass
        order = f" with {argument('dayfirst', dayfirst)}" if re.match(r"\d\d?\W+\d", cell) else ""
        raise ValueError(f"is not a possible date{order}; write it like 2024-01-31")

    return parse_cells(column, midnight)


def _date_order(cells: list[str], dayfirst: bool | None) -> bool | None:
    """Whether the day comes before the month: as told, or as the dates prove."""
    iso_days = [int(cell[8:]) for cell in cells if re.fullmatch(r"\d{4}-\d\d-\d\d", cell)]
    cells = [cell for cell in cells if re.fullmatch(r"\d\d?\W+\d+\W+\d+", cell)]
    if not cells:
        return dayfirst
    first, second, year = np.array([re.findall(r"\d+", cell) for cell in cells], dtype=int).T
    if len(iso_days) > 1 and max(iso_days) <= 12 < np.maximum(first, second).min():
        raise ValueError(
            f"dates such as {cells[0]!r} are text, and those up to the 12th are not: a spreadsheet "
            "may have swapped their days and months; use the file as it was downloaded"
        )
    if year.max() < 100 and len(set(year)) > max(len(set(first)), len(set(second))):
        raise ValueError(f"dates such as {cells[0]!r} may start with the year; write it in full")
    if dayfirst is not None:
        return dayfirst
    dotted = all("." in cell for cell in cells)  # no country writes month.day.year
    if dotted or year.min() >= 100 or len(cells) > 1 or second.max() > 12:
        if first.max() > 12 or second.max() > 12:
            return bool((first > 12).sum() >= (second > 12).sum())
        if dotted or (first == second).all():
            return True
    raise Question(
        f"the order of dates such as {cells[-1]!r} is ambiguous; "
        f"pass {argument('dayfirst', True)} for "
        f"day/month/year or {argument('dayfirst', False)} for month/day/year",
        {"dayfirst": True},
        dayfirst=Blank("ORDER"),
    )


def parse_clock(cell: str) -> float:
    """Seconds since midnight, up to 24:00."""
    fields = re.findall(r"\d\d?", cell)
    hour, minute, second = (int(field) for field in [*fields, "0", "0"][:3])
    if half := re.search(r"([AP])\.?M", cell.upper()):
        hour = hour % 12 + 12 * (half[1] == "P") if hour <= 12 else hour
    seconds = hour * HOUR + minute * 60 + second
    if minute > 59 or second > 59 or seconds > DAY:
        raise ValueError("is not a time of day; write it like 13:00")
    # Spreadsheets that add up fractions of a day arrive at 12:59:59.999.
    return seconds + 1 if second == 59 else seconds
