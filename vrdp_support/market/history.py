"""A market's table as checked arrays on a local calendar, and what is known of it when."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common import validate
from ..common.validate import Array, Index
from .reading.arguments import argument
from .reading.read import COLUMNS
from .reading.sums import fill_nights
from .reading.zones import find_zone

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
MAX_ROWS = 2_000_000
#: A backtest may have this many periods, and may begin or end this far outside the table.
MAX_PERIODS = 500_000
OVERHANG = 31 * DAY
RETAIL = ["forward_price", "surplus_price", "shortage_price", "demand_forecast", "demand_actual"]
SITE = ["forward_price", "export_price", "load", "generation"]
READINGS = ["imported", "exported"]


@dataclass(frozen=True, eq=False)
class Calendar:
    """The local day and time of day of evenly spaced periods. It holds no market data."""

    index: pd.DatetimeIndex
    step: pd.Timedelta
    zone: dt.tzinfo
    day: Index  # days since 1970
    weekday: Index  # Monday is 0
    slot: Index  # periods since midnight, by the wall clock

    @classmethod
    def of(
        cls, first: pd.Timestamp, periods: int, step: pd.Timedelta, zone: dt.tzinfo | None
    ) -> "Calendar":
        return cls.at(pd.date_range(first, periods=periods, freq=step, name="time"), step, zone)

    @classmethod
    def at(cls, index: pd.DatetimeIndex, step: pd.Timedelta, zone: dt.tzinfo | None) -> "Calendar":
        zone = zone or dt.UTC
        wall = index.tz_convert(zone).tz_localize(None)
        # These serve as indices, which have 32 bits in a browser.
        day = np.asarray((wall - pd.Timestamp(0)) // DAY, np.intp)
        slot = np.asarray((wall - wall.normalize()) // step, np.intp)
        return cls(index, step, zone, day, np.asarray(wall.day_of_week), slot)

    @cached_property
    def hours(self) -> float:
        """The length of a period."""
        return self.step / HOUR

    @cached_property
    def slots(self) -> int:
        """The number of periods in 24 hours."""
        return DAY // self.step

    def periods(self, hours: float) -> int:
        """Return the number of periods, one at least, that is nearest to `hours`."""
        return max(1, round(hours / self.hours))


class Known(NamedTuple):
    """All that a policy is told before period `now`. Missing values are NaN."""

    now: int  # the position of this period in the arrays
    time: pd.Timestamp  # its start, in local time
    stored: float  # MWh, before this period's self-discharge
    forward_price: Array  # up to `now`, and further where an auction has published it
    demand_forecast: Array  # MWh, up to `now`
    demand_actual: Array  # MWh; this and the balancing prices stop before `now`
    surplus_price: Array
    shortage_price: Array
    export_price: Array  # as far as `forward_price`
    load: Array  # MWh, up to `now`; with a meter's readings, what it imported with no battery
    generation: Array  # likewise, or what it exported


@dataclass(frozen=True, eq=False)
class History:
    """The market's columns as read-only arrays, with amounts in MWh per period.

    A column that the table lacks is NaN, but a site then has no load or no generation, and its
    exports earn the forward price. If there are `readings`, they stand for load and generation.
    """

    calendar: Calendar
    columns: frozenset[str]
    forward_price: Array
    demand_forecast: Array
    demand_actual: Array
    surplus_price: Array
    shortage_price: Array
    export_price: Array
    load: Array
    generation: Array
    readings: bool = False

    @property
    def retailer(self) -> bool:
        """Whether there is an imbalance to settle, and prices to settle it at."""
        balancing = self.columns & {"surplus_price", "shortage_price"}
        return bool(balancing) and self.columns >= {"demand_forecast", "demand_actual"}

    @cached_property
    def _times(self) -> list[pd.Timestamp]:
        return list(self.calendar.index.tz_convert(self.calendar.zone))

    def frame(self, names: list[str]) -> pd.DataFrame:
        """Return some of the columns as a table."""
        return pd.DataFrame({name: getattr(self, name) for name in names}, self.calendar.index)

    def known(self, now: int, published: int) -> Known:
        """Return what is known of the market before period `now`, with `published` prices out."""
        return Known(
            now,
            self._times[now],
            np.nan,
            self.forward_price[:published],
            self.demand_forecast[: now + 1],
            self.demand_actual[:now],
            self.surplus_price[:now],
            self.shortage_price[:now],
            self.export_price[:published],
            self.load[: now + 1],
            self.generation[: now + 1],
        )


@dataclass(frozen=True, eq=False)
class Source:
    """A user's table, checked, from which stretches of history are cut."""

    frame: pd.DataFrame
    step: pd.Timedelta
    zone: dt.tzinfo | None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, market: Any, timezone: str | None, *, priced: bool = True) -> "Source":
        frame = checked_table(market, priced=priced)
        if len(frame) < 2:
            raise ValueError(f"market has {len(frame)} row(s); give at least two periods.")
        gaps = pd.Series(frame.index).diff().dropna()
        step = gaps.min()
        if DAY % step or (gaps % step > pd.Timedelta(0)).any():
            raise ValueError(
                f"market has rows {step / HOUR * 60:g} minutes apart at the closest; give periods "
                "of equal length that divide a day, as market.resample('h').mean() does."
            )
        notes = tuple(f"{note[0].upper()}{note[1:]}." for note in fill_nights(frame))
        if timezone is None:
            timezone = market.attrs.get("timezone")
        if timezone is None and str(market.index.tz) != "UTC":
            return cls(frame, step, market.index.tz, notes)
        return cls(frame, step, None if timezone is None else find_zone(str(timezone)), notes)

    @property
    def start(self) -> pd.Timestamp:
        return self.frame.index[0]

    @property
    def end(self) -> pd.Timestamp:
        return self.frame.index[-1] + self.step

    def span(self, start: Any, end: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return a user's start and end of a backtest, checked. None is the table's own."""
        step = self.step
        begin = self.start if start is None else moment("start", start, self.start, step)
        stop = self.end if end is None else moment("end", end, self.start, step)
        asked = f"start is {begin:%Y-%m-%d %H:%M} and end is {stop:%Y-%m-%d %H:%M}"
        covered = f"the market runs from {self.start:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M}"
        if begin >= stop or begin < self.start - OVERHANG or stop > self.end + OVERHANG:
            raise ValueError(
                f"{asked}, and {covered} UTC; choose a span within it, start before end."
            )
        if (stop - begin) // step > MAX_PERIODS:
            raise ValueError(
                f"{asked}, past the limit of {MAX_PERIODS:,} periods; take a shorter span."
            )
        if self.frame["forward_price"][begin : stop - step].isna().all():
            raise ValueError(f"{asked}, with no forward_price between them; {covered} UTC.")
        return begin, stop

    def history(self, start: pd.Timestamp, end: pd.Timestamp) -> History:
        """Return the periods of [start, end), with NaN where the table has no row."""
        periods = (end - start) // self.step
        if periods > MAX_ROWS:
            raise ValueError(
                f"market spans {periods:,} periods, past the limit of {MAX_ROWS:,}; "
                "take a shorter span."
            )
        calendar = Calendar.of(start, periods, self.step, self.zone)
        frame = self.frame.reindex(calendar.index)
        # One price serves both sides: a single-price market, or net metering.
        for name, other in (
            ("surplus_price", "shortage_price"),
            ("shortage_price", "surplus_price"),
            ("export_price", "forward_price"),
        ):
            if name not in frame and other in frame:
                frame[name] = frame[other]
        columns, readings = set(self.frame), bool({*READINGS} & {*self.frame})
        if readings:
            columns = {dict(zip(READINGS, SITE[2:], strict=True)).get(c, c) for c in columns}
        load, generation = (frame.get(name, 0.0) for name in (READINGS if readings else SITE[2:]))
        # An inverter draws a little at night, and that cannot be curtailed. A negative import, in
        # a column of net readings, is an export.
        drawn = np.fmax(-generation, 0) + readings * np.fmax(-load, 0)
        columns |= {"generation"} if readings and np.any(load < 0) else set()
        frame, arrays = frame.assign(load=load + drawn, generation=generation + drawn), {}
        for name, column in frame.reindex(columns=[*RETAIL, *SITE[1:]]).items():
            arrays[name] = column.to_numpy(float) * (1 if "price" in name else calendar.hours)
            arrays[name].flags.writeable = False
        return History(calendar, frozenset(columns), **arrays, readings=readings)


def moment(key: str, value: Any, anchor: pd.Timestamp, step: pd.Timedelta) -> pd.Timestamp:
    """Return a user's time, UTC by default, rounded up to a whole number of steps from `anchor`."""
    try:
        # pandas would take 2021 for nanoseconds, and guess at the order of 01/02/2021.
        if isinstance(value, str | dt.date | np.datetime64):
            time = pd.to_datetime(value, format="ISO8601", utc=True)
            if 1900 <= time.year <= 2200:
                return anchor - (anchor - time) // step * step
    except (ValueError, OverflowError):
        pass
    raise ValueError(
        f"{key} is {validate.show(value)}; give a date or a time such as '2021-03-31' or "
        "'2021-03-31 12:00+02:00'."
    )


def checked_table(market: Any, *, priced: bool = True) -> pd.DataFrame:
    """Return the known columns of a user's table as floats, in order of time and in UTC."""
    if not isinstance(market, pd.DataFrame):
        raise ValueError(
            f"market is a {type(market).__name__}; give the DataFrame that read_market returns."
        )
    index = market.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None or index.hasnans:
        raise ValueError(
            "market needs an index of times with a time zone; use read_market, or tz_localize."
        )
    if index.has_duplicates:
        raise ValueError(f"market has two rows for {index[index.duplicated()][0]}; keep one.")
    if len(index) == 0:
        raise ValueError("market has 0 rows; give at least two periods.")
    if priced and "forward_price" not in market:
        raise ValueError(
            f"market has the columns {validate.show(list(market))} but no forward_price; name "
            f"the price that the battery trades at, by reading it with {argument('forward_price')}"
            f", or give a backtest {argument('import_tariff', '0.25 EUR/kWh')}."
        )
    columns = {}
    for name in filter(market.columns.__contains__, COLUMNS):
        column = market[name]
        if column.ndim > 1 or column.dtype.kind not in "iuf":
            raise ValueError(f"market's {name} is not one column of numbers; convert it.")
        columns[name] = column.to_numpy(float, na_value=np.nan)
        huge = np.abs(columns[name]) > 1e12
        if huge.any():
            raise ValueError(
                f"{name} is {columns[name][huge][0]:g} at {index[huge][0]}; give a finite number "
                "below 1e12, or NaN for a missing one."
            )
        if name in SITE + READINGS and np.isnan(columns[name]).all():
            raise ValueError(f"{name} has no values; name a column that holds them.")
    if "exported" not in columns and columns.keys() >= {*SITE[2:]}:
        columns.pop("imported", None)  # a schedule's, which follows from the other two
    if len(read := columns.keys() & READINGS) == 1 and (gross := columns.keys() & SITE[2:]):
        raise ValueError(
            f"market has the meter's {min(read)} beside a gross {min(gross)}; give imported and "
            "exported, or load and generation. For a home with no solar panels, the load equals "
            "the imports."
        )
    return pd.DataFrame(columns, index.tz_convert("UTC")).sort_index()
