"""Hours and settlement periods that are numbered within their day."""

import datetime as dt

import numpy as np
import pandas as pd

from .arguments import Blank, Hints, Question, argument
from .clock import readings, spacing
from .dates import DAY, HOUR, parse_cells, plain_name
from .layout import COUNT, marks_end, marks_start


def _count(cell: str) -> float:
    if not (match := COUNT.fullmatch(cell)):
        raise ValueError("is not the number of an hour or a period; write it as a whole number")
    return int(match[1])


def numbered_periods(
    counters: dict[str, pd.Series],
    day: np.ndarray,
    filled: np.ndarray,
    zone: dt.tzinfo,
    hints: Hints,
) -> tuple[np.ndarray, float]:
    """Seconds from midnight to the start of each row's period, and the length of a period.

    `counters` has an "hour", a "period" of the day, or an "hour" with its "period" or "minute".
    """
    counts = {
        kind: parse_cells(cells.replace("", "(empty)"), _count) for kind, cells in counters.items()
    }
    if "period" in counts and ("hour" not in counts or counts["period"].max() > 12):
        number = counts["period"]
        step = _period_length(str(counters["period"].name), number, day, filled)
        return (number - (number.min() > 0)) * step, step
    name, number = str(counters["hour"].name), counts["hour"]
    if number.max() > 25:
        return numbered_periods({"period": counters["hour"]}, day, filled, zone, hints)
    # An hour 25 that stands between two hours of the night is the repeated one, not the last.
    for row in np.flatnonzero(number[1:-1] == 25) + 1:
        if day[row - 1] == day[row + 1] and number[row - 1] + 1 == number[row + 1] <= 4:
            number[row] = number[row - 1]
    short = bool((_day_lengths(day, zone) < DAY).all())
    since = (number - _first_hour(name, number, short, hints)) * HOUR
    if "minute" in counts:
        since += 60 * counts["minute"]
        step = spacing(pd.Series(day + since, counters["hour"].index), at_end=False).min()
        return since - step * (counts["minute"].max() == 60), step
    within = counts.get("period", np.zeros(1))
    if len(np.unique(day + since + within)) == len(np.unique(day + since)):
        return since, HOUR  # one to an hour: a label, such as a tariff's period
    within = within - (within.min() > 0)
    if within.max() + 1 not in (1, 2, 4, 12):
        raise ValueError(f"{counters['period'].name!r} does not fill an hour; export whole hours")
    step = HOUR / (within.max() + 1)
    return since + within * step, step


def _first_hour(name: str, number: np.ndarray, short_day: bool, hints: Hints) -> int:
    """Whether the hour after midnight is number 0 or number 1."""
    if hints.stamps == "end" or marks_end(name):
        return 1
    if number.min() == 0:
        return 0
    if number.max() >= 24 - short_day:
        return 1
    if hints.stamps == "start" or marks_start(name):
        return 0
    start, end = (argument("stamps", hints.scope + which) for which in ("start", "end"))
    raise Question(
        f"{name!r} may count the day's first hour as 0 or as 1; pass {start} for 0 or {end} for 1",
        {"stamps": hints.scope + "start"},
        stamps=Blank(hints.scope + "WHICH"),
    )


def _period_length(name: str, number: np.ndarray, day: np.ndarray, filled: np.ndarray) -> float:
    """The length that makes the highest number a whole day, give or take an hour."""
    top = number.max() + (number.min() == 0)
    per_day = next((n for n in (24, 48, 96, 288) if abs(top - n) <= n // 24), 0)
    if "settlement period" in plain_name(name) and top <= 50 and np.ptp(day) == 0:
        per_day = 48  # part of one British day
    tops = pd.Series(number[filled]).groupby(day[filled]).max()
    if not per_day or (tops.isin([24, 48]) & (tops <= per_day / 2)).iloc[:-1].any():
        raise ValueError(
            f"{name!r} counts to {top:g}, which does not tell the length of a period; export "
            "whole days, with the same 24, 48, 96 or 288 periods in each"
        )
    return DAY / per_day


def _day_lengths(day: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    return readings(day + DAY, zone)[0] - readings(day, zone)[0]


def counts_elapsed_time(
    day: np.ndarray, since: np.ndarray, filled: np.ndarray, zone: dt.tzinfo
) -> np.ndarray:
    """The rows that count on through a change of the clocks (1 to 23, or 1 to 25).

    The others follow the clock, and skip or repeat a number.
    """
    lengths = _day_lengths(day, zone)
    elapsed = np.zeros(len(day), dtype=bool)
    for date in np.unique(day[np.abs(lengths - DAY) > 0]):
        rows = day == date
        times = since[rows & filled]
        whole = (times >= DAY - HOUR).any()
        if lengths[rows][0] < DAY:
            skipped = np.isnan(readings(date + times, zone)[0])
            elapsed[rows] = not whole and skipped.any()
        else:
            elapsed[rows] = (times >= DAY).any() or (not whole and len(set(times)) == len(times))
    return elapsed
