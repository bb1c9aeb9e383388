"""The data on which a calibrated model is tested, with notes on their gaps."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...common.validate import Array, Index
from ..forecasting.profiles import profile_at
from ..history import HOUR, RETAIL, Calendar, History, Source

_BALANCING = {"surplus_price", "shortage_price"}


class Retail(NamedTuple):
    """What a retailer has learned from the fitted data, besides the forward price."""

    #: The daily profiles of the demand, and of the bias of its forecast.
    demand: Array
    bias: Array
    #: Equally likely forecast errors.
    errors: Array
    #: The expected ψ⁰ − ψ⁺ and ψ⁻ − ψ⁰.
    spreads: tuple[float, float]

    def forecast(self, history: History) -> Array:
        """Return d: the demand forecast plus its bias, or the profile where there is none."""
        corrected = history.demand_forecast + profile_at(self.bias, history.calendar)
        return np.where(np.isnan(corrected), profile_at(self.demand, history.calendar), corrected)


class Record(NamedTuple):
    """What happened in each period of a test. All amounts are in MWh per period."""

    #: The start of each period, in the time zone of the user's table.
    times: pd.DatetimeIndex
    history: History
    #: The state of the model's Markov chain.
    states: Index
    #: None if the owner only trades.
    retail: Retail | None
    currency: str | None
    notes: tuple[str, ...]

    @property
    def priced(self) -> np.ndarray:
        """Whether each period has a forward price."""
        return ~np.isnan(self.history.forward_price)


def later_history(source: Source, past: History, start: Any, end: Any) -> History:
    """Return the periods from `start` to `end`, on the local clock of the fitted data."""
    fitted = past.calendar
    step = fitted.step
    end_of_fit = fitted.index[-1] + step
    if source.step != step or (source.start - end_of_fit) % step:
        raise ValueError(
            f"market has periods of {source.step / HOUR * 60:g} minutes from "
            f"{source.start:%Y-%m-%d %H:%M} UTC, but the model was fitted to periods of "
            f"{step / HOUR * 60:g} minutes from {fitted.index[0]:%Y-%m-%d %H:%M}; calibrate and "
            "test on periods that have the same length and begin at the same times of day."
        )
    end_of_prices = source.frame["forward_price"].last_valid_index() + step
    if start is None and end is None and end_of_prices <= end_of_fit:
        raise ValueError(
            f"market has no price after the fitted data, which end on {end_of_fit:%Y-%m-%d %H:%M} "
            "UTC; keep some data for the test by giving calibrate an earlier end."
        )
    if start is None:
        start = max(end_of_fit, source.start)
    if end is None:
        end = end_of_prices
    frame = source.frame
    if len(_BALANCING & set(frame)) == 1 and past.columns >= _BALANCING:
        # The market has two prices, so the one that is given cannot stand for the other.
        frame = frame.assign(**dict.fromkeys(_BALANCING - set(frame), np.nan))
    return replace(source, frame=frame, zone=fitted.zone).history(*source.span(start, end))


def read_record(
    market: pd.DataFrame, history: History, states: Index, fitted: Calendar, retail: Retail | None
) -> Record:
    """Return the record of a test, having refused data that lack a retailer's columns."""
    if retail and not history.retailer:
        present = ", ".join(name for name in RETAIL if name in history.columns)
        raise ValueError(
            f"market has only {present}, but the model is a retailer's; give it demand_forecast, "
            "demand_actual and a balancing price too. To test a battery that only trades, "
            "calibrate on market[['forward_price']]."
        )
    notes = _on_overlap(history, fitted) + _on_missing_prices(history)
    if retail:
        notes += _on_other_gaps(history)
    elif history.columns - {"forward_price"}:
        notes.append(
            "Only forward_price was used, so the battery only trades. A retailer's model must be "
            "fitted to demand_forecast, demand_actual and a balancing price."
        )
    user_index = pd.DatetimeIndex(market.index)
    times = history.calendar.index.tz_convert(user_index.tz).rename(user_index.name)
    return Record(times, history, states, retail, market.attrs.get("currency"), tuple(notes))


def _on_overlap(history: History, fitted: Calendar) -> list[str]:
    tested = history.calendar.index
    was_known = tested <= fitted.index[-1]
    if not was_known.any():
        return []
    return [
        f"The test is not out of sample, since {_periods(was_known, tested)} lie before the end "
        "of the fitted data. To avoid this, give calibrate the test's start as its end."
    ]


def _on_missing_prices(history: History) -> list[str]:
    missing = np.isnan(history.forward_price)
    if not missing.any():
        return []
    return [
        f"No forward price in {_periods(missing, history.calendar.index)}. The battery rests "
        "there, and the cost is unknown (NaN). The realised totals leave those periods out, but "
        "the promised total includes them, so compare the savings per day."
    ]


def _on_other_gaps(history: History) -> list[str]:
    priced = ~np.isnan(history.forward_price)
    gaps = [
        (
            "demand forecast",
            history.demand_forecast,
            "The retailer uses the fitted profile of the demand instead.",
        ),
        (
            "actual demand",
            history.demand_actual,
            "The imbalance is settled at its mean cost over the fitted forecast errors.",
        ),
        (
            "balancing price",
            history.surplus_price + history.shortage_price,
            "The price that the model expects is used in its place.",
        ),
    ]
    notes = []
    for name, values, treatment in gaps:
        missing = priced & np.isnan(values)
        if missing.any():
            notes.append(f"No {name} in {_periods(missing, history.calendar.index)}. {treatment}")
    return notes


def _periods(chosen: np.ndarray, times: pd.DatetimeIndex) -> str:
    """Return, in words, how many periods are chosen, and when the first of them is."""
    first = times[chosen][0]
    return f"{chosen.sum():,} of the {len(times):,} periods (the first: {first:%Y-%m-%d %H:%M} UTC)"
