"""The energy of one column or register, and how it compares with another's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .dates import HOUR
from .join import Piece


@dataclass(frozen=True, eq=False)
class Energy:
    """The kWh in each interval that has a value. Times are in seconds, and in order."""

    start: np.ndarray
    end: np.ndarray
    kwh: np.ndarray
    running: bool  # whether the file holds it as a running total
    unit: str

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> "Energy":
        """The energy in the parts of one series. A copy of a row counts once."""
        length = np.concatenate([piece.length for piece in pieces])
        start = np.concatenate([piece.start for piece in pieces])
        megawatts = np.concatenate([piece.values for piece in pieces])
        kwh = 1000 * megawatts * length / HOUR
        rows = pd.DataFrame({"start": start, "end": start + length, "kwh": kwh})
        rows = rows.dropna().drop_duplicates().sort_values("start")
        return cls(
            start=rows["start"].to_numpy(),
            end=rows["end"].to_numpy(),
            kwh=rows["kwh"].to_numpy(),
            running=pieces[0].running,
            unit=pieces[0].unit.name.lower(),
        )

    @property
    def total(self) -> float:
        return float(self.kwh.sum())

    @property
    def is_zero(self) -> bool:
        return not self.kwh.any()

    @property
    def step(self) -> float:
        """The usual time from one value to the next."""
        if len(self.start) < 2:
            return float((self.end - self.start).sum())
        return float(np.median(np.diff(self.start)))

    def between(self, edges: np.ndarray) -> np.ndarray:
        """The kWh from each of some times to the next."""
        if self.is_zero:
            return np.zeros(len(edges) - 1)
        so_far = np.cumsum(self.kwh)
        times = np.column_stack([self.start, self.end]).ravel()
        levels = np.column_stack([so_far - self.kwh, so_far]).ravel()
        return np.diff(np.interp(edges, np.maximum.accumulate(times), levels))

    def earlier(self, seconds: float) -> "Energy":
        return replace(self, start=self.start - seconds, end=self.end - seconds)

    def signed(self, sign: float) -> "Energy":
        return replace(self, kwh=sign * self.kwh)


def is_sum_of(whole: Energy, parts: Sequence[Energy]) -> bool:
    """Whether one series holds all the energy of some others, or of one other, and no more."""
    difference = abs(whole.total - sum(part.total for part in parts))
    return bool(difference <= 0.01 * np.abs(whole.kwh).sum()) and repeats(whole, parts)


def repeats(whole: Energy, parts: Sequence[Energy]) -> bool:
    """Whether one series equals the sum of some others, for as long as they all have values.

    Series of one form must agree closely, for two inverters can be much alike. A power and an
    energy, or a running total and its differences, may also be out of step by one interval.
    """
    parts = [part for part in parts if not part.is_zero]
    if whole.is_zero or not parts:
        return False
    every = [whole, *parts]
    one_form = len({(one.running, one.unit, one.step) for one in every}) == 1
    if one_form:
        error = _error(whole, parts, _edges(whole))
        return bool(_drift(error) < 0.005 and np.abs(error).sum() < 0.1)
    coarsest = max(every, key=lambda one: one.step)
    for shift in (0.0, whole.step, -whole.step):
        for edges in (coarsest.start, coarsest.end):
            if _drift(_error(whole.earlier(shift), parts, edges)) < 0.03:
                return True
    return False


def lags_behind(amounts: Energy, register: Energy) -> bool:
    """Whether amounts are the differences of a running total, but one interval late."""
    if amounts.is_zero or register.is_zero:
        return False
    edges = _edges(register)
    as_read = np.abs(_error(amounts, [register], edges)).sum()
    moved = np.abs(_error(amounts.earlier(amounts.step), [register], edges)).sum()
    return bool(moved < min(0.1, as_read / 4))


def take_turns_counting(one: Energy, other: Energy) -> bool:
    """Whether two series seldom count at the same time, as day and night registers."""
    if one.is_zero or other.is_zero:
        return True
    edges = _edges(max(one, other, key=lambda energy: energy.step))
    first = np.abs(one.between(edges)) > 1e-9
    second = np.abs(other.between(edges)) > 1e-9
    fewest = min(np.count_nonzero(one.kwh), np.count_nonzero(other.kwh))
    return bool(4 * (first & second).sum() <= fewest)


def _edges(energy: Energy) -> np.ndarray:
    return np.union1d(energy.start, energy.end)


def _error(whole: Energy, parts: Sequence[Energy], edges: np.ndarray) -> np.ndarray:
    """The whole less the parts from edge to edge, as shares of the energy that they share.

    It is infinite if they have too little time in common to be compared.
    """
    first = max(whole.start[0], min(part.start[0] for part in parts))
    last = min(whole.end[-1], max(part.end[-1] for part in parts))
    edges = edges[(edges >= first) & (edges <= last)]
    if len(edges) < 3:
        return np.array([np.inf])
    amounts = whole.between(edges)
    size = np.abs(amounts).sum()
    if size == 0:
        return np.array([np.inf])
    return (amounts - sum(part.between(edges) for part in parts)) / size


def _drift(error: np.ndarray) -> float:
    """The most by which two running totals differ. Errors of rounding do not add up in it."""
    return float(np.abs(np.cumsum(error)).max())
