"""A backtest's table and options, checked before any policy runs."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...common import validate
from ...common.validate import Index
from ...models.battery.battery import Battery
from ..history import DAY, HOUR, SITE, History, Source
from ..reading.arguments import argument
from ..reading.columns import AMOUNTS
from .tariffs import apply_tariffs

TIMINGS = ("current", "day-ahead", "tariff")
#: The local hour from which tomorrow's prices are known. Europe's auction closes at noon.
PUBLICATION_HOUR = 13
LEARNING = 365 * DAY
SHORTEST_PERIOD = pd.Timedelta(minutes=5)


class Inputs(NamedTuple):
    """What a backtest runs on."""

    source: Source
    history: History
    first: int  # the place in the history of the first period that is replayed
    trading: np.ndarray  # whether each replayed period has all its prices and amounts
    published: Index
    timing: str
    currency: str | None
    initial_charge: float
    replan: int  # periods from one plan to the next
    states: int


def check_inputs(
    market: pd.DataFrame,
    battery: Battery,
    *,
    import_tariff: str | float | None,
    export_tariff: str | float | None,
    start: Any,
    end: Any,
    timing: str | None,
    initial_charge: float | None,
    replan_hours: float,
    states: int,
    timezone: str | None = None,
) -> Inputs:
    """Return the inputs of `backtest`, or raise the error that it would raise about them."""
    source = Source.of(market, timezone, priced=import_tariff in (None, ""))
    source = _with_long_enough_periods(source)
    if timing is None:
        timing = "current" if {"forward_price", "export_price"} & set(source.frame) else "tariff"
    tariffs = {"import_tariff": import_tariff, "export_tariff": export_tariff}
    source, currency = apply_tariffs(source, market.attrs.get("currency"), **tariffs)
    history, first = _span(source, start, end)
    published = _published(source, history, timing)

    facts = history.frame(SITE).iloc[first:]
    trading = facts.notna().all(axis=1).to_numpy()
    if not trading.any():
        raise ValueError(
            f"No period from {facts.index[0]:%Y-%m-%d} to {facts.index[-1]:%Y-%m-%d} has all of "
            f"{', '.join(n for n in SITE if n in history.columns)}; give files that overlap."
        )
    charge = battery.min_charge if initial_charge is None else initial_charge
    charge = validate.number("initial_charge", charge, battery.min_charge, battery.max_charge)
    replan = history.calendar.periods(validate.number("replan_hours", replan_hours, 0.25, 48))
    states = validate.whole("states", states, 1, 51)
    return Inputs(
        source, history, first, trading, published, timing, currency, charge, replan, states
    )


def _with_long_enough_periods(source: Source) -> Source:
    """Return the market with very short periods joined. No energy is lost or added."""
    if source.step >= SHORTEST_PERIOD:
        return source
    count = -(-SHORTEST_PERIOD // source.step)
    while DAY % (count * source.step):
        count += 1
    step = count * source.step
    periods = source.frame.resample(step)
    frame = periods.mean()
    for name in frame.columns.intersection(AMOUNTS):
        frame[name] = periods[name].sum(min_count=1) / count
    note = (
        f"Periods of {source.step / HOUR * 60:g} minute(s) were joined into periods of "
        f"{step / HOUR * 60:g}."
    )
    return replace(source, frame=frame, step=step, notes=(*source.notes, note))


def _span(source: Source, start: Any, end: Any) -> tuple[History, int]:
    """Return the history from the first period to learn from, and the place of `start` in it."""
    step = source.step
    if step > 6 * HOUR:
        raise ValueError(
            f"market has periods of {step / HOUR * 60:g} minutes; a backtest needs periods from 5 "
            "minutes to 6 hours, so give hourly prices. For a store that trades once a day, see "
            "the book's chapter on gas storage."
        )
    begin, stop = source.span(start, end)
    earliest = min(begin, max(source.start, begin - LEARNING))
    return source.history(earliest, stop), (begin - earliest) // step


def _published(source: Source, history: History, timing: str) -> Index:
    """Return, for each period, how many forward prices are known when it is decided."""
    calendar = history.calendar
    if timing not in TIMINGS:
        raise ValueError(
            f"timing is {validate.show(timing)}; {validate.suggestion(timing, TIMINGS)}"
        )
    if timing == "current":
        return np.arange(len(calendar.index)) + 1
    if timing == "tariff":
        return np.full(len(calendar.index), len(calendar.index))
    if source.zone is None:
        raise ValueError(
            "timing 'day-ahead' needs the auction's time zone, which the market does not state; "
            f"pass it, as in {argument('timezone', 'Europe/Berlin')}."
        )
    afternoon = calendar.slot * calendar.step >= PUBLICATION_HOUR * HOUR
    return np.searchsorted(calendar.day, calendar.day + afternoon, side="right")
