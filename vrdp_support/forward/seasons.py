"""The step of the season on which a date falls.

Counting rows would drift: a year is not 52 weeks, and a day is not always 24 hours. So a season
of a day, a week or a year is read from the local clock and the calendar.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.validate import Array, Index
from .record import Record, skips_weekends

_DAY = pd.Timedelta(days=1)
_YEAR = pd.Timedelta(days=365.25)
_A_MONDAY = pd.Timestamp("2001-01-01")
#: A year has about this many working days, with holidays left out and without.
_WORKING_DAYS = range(245, 263)
#: What the first step of a season is, if the calendar fixes it.
STARTS = {"day": "midnight", "week": "Monday", "year": "January"}


@dataclass(frozen=True)
class Season:
    """A season of so many steps, placed in time by the record that it was fitted to."""

    steps: int
    #: The usual time from one observation to the next.
    step: pd.Timedelta
    #: The record's first time, in its time zone.
    origin: pd.Timestamp
    working_days: bool

    @classmethod
    def of(cls, record: Record, steps: int) -> "Season | None":
        """Return the season of a record, or None if it has no dates at regular steps."""
        in_a_row = np.diff(record.places) == 1
        if record.dates is None or not in_a_row.any():
            return None
        if skips_weekends(record.dates):
            return cls(steps, _DAY, record.dates[0], working_days=True)
        gaps = (record.dates[1:] - record.dates[:-1])[in_a_row]
        if gaps.max() > 2 * gaps.min():  # office hours, for example
            return None
        # The clocks change a day by an hour now and then. Months differ by more, and often.
        step = gaps.median() if gaps.max() - gaps.min() < _DAY else gaps.mean()
        return cls(steps, step, record.dates[0], working_days=False)

    @property
    def cycle(self) -> str:
        """The key of `STARTS` for the season's length, or "" if it is none of those."""
        length = self.steps * self.step
        if self.steps == 1:
            return ""
        if self.working_days:
            if self.steps == 5:
                return "week"
            return "year" if self.steps in _WORKING_DAYS else ""
        if length == _DAY:
            return "day"
        if length == 7 * _DAY:
            return "week"
        # 52 weeks, 53 weeks and 365 days are all meant as a year, and months differ in length.
        allowed = max(0.9 * min(self.step, 30 * _DAY), 1.5 * _DAY)
        return "year" if abs(length - _YEAR) <= allowed else ""

    def steps_of(self, dates: pd.DatetimeIndex) -> Index:
        """Return the step of the season, from 0, for each date."""
        if dates.tz and self.origin.tz:
            dates = dates.tz_convert(self.origin.tz)
        local = dates.tz_localize(None)
        if self.cycle == "year":
            counted = np.minimum(self._in_year(local), self.steps - 1)
        elif self.cycle:
            counted = (local - _A_MONDAY) % (7 * _DAY) // self.step
        else:
            counted = np.rint(self._since_origin(dates))
        return np.asarray(counted).astype(np.intp) % self.steps

    def _in_year(self, local: pd.DatetimeIndex) -> np.ndarray:
        """Return the steps since the start of each date's year."""
        month = local.month.to_numpy() - 1
        if 12 % self.steps == 0:
            return month * self.steps // 12
        if self.steps in (24, 36):  # halves or thirds of a month
            parts = self.steps // 12
            return month * parts + np.minimum(local.day.to_numpy() * parts // 30, parts - 1)
        day = local.day_of_year.to_numpy() - 1
        if self.working_days:
            return day * self.steps // 365
        # From 29 February on, a leap year is a day ahead. A season of 366 days has room for that.
        if self.steps * self.step == 366 * _DAY:
            day = day + (~local.is_leap_year & (month > 1))
        else:
            day = day - (local.is_leap_year & (day >= 59))
        return (day * _DAY + (local - local.normalize())) // self.step

    def _since_origin(self, dates: pd.DatetimeIndex) -> Array:
        """Return the steps since the record began, for a season that the calendar does not name."""
        local = dates.tz_localize(None)
        origin = self.origin.tz_localize(None)
        if self.working_days:
            return np.busday_count(origin.date(), local.to_numpy("datetime64[D]"))
        months = round(12 * self.step / _YEAR)
        if months and abs(self.step - months * _YEAR / 12) < 2 * _DAY:
            return (12 * (local.year - origin.year) + local.month - origin.month) / months
        whole_days = self.steps * self.step % _DAY == pd.Timedelta(0)
        if dates.tz and self.origin.tz and not whole_days:
            return (dates - self.origin) / self.step
        return (local - origin) / self.step
