"""Backward induction: the loop over the periods, and the tables of a recursion on a grid."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np

from ..common.validate import Array
from ..core.problem import Problem
from ..core.store import ARITHMETIC
from .cycle import Change, offsets, settle, widened
from .grid import Grid

#: How a recursion holds the value function of one period.
Values = TypeVar("Values")


class Recursion(ABC, Generic[Values]):
    """Backward induction, whatever the step and however the values are held.

    It goes back once from the `final` values. If the problem repeats, it goes back again and again,
    until the values converge to within `tolerance`. `work` is the effort of one such cycle.
    """

    def __init__(self, problem: Problem, final: Values, tolerance: float | None, work: int) -> None:
        self.problem = problem
        #: What the last cycle changed, if the problem repeats.
        self.change = Change()
        if problem.repeat:
            change = settle(problem, self._cycle, self._mix, final, tolerance, work)
            self.change = widened(problem, self._certified(change))
        else:
            self._backwards(final)
        #: The least and the most to add to the stored V_t, shape (T + 1, 2).
        self.offsets = offsets(problem, self.change)

    def _backwards(self, final: Values) -> Values:
        """Go back through all periods, and return the values at t = 0."""
        values = final
        for start in self._starts():
            values = self._step_back(start, values)
        return values

    @abstractmethod
    def _starts(self) -> Iterable[int]:
        """Return the first period of each run of periods, from the last run to the first."""

    @abstractmethod
    def _step_back(self, start: int, following: Values) -> Values:
        """Return the values at the `start` of a run of periods, given those at its end."""

    @abstractmethod
    def _cycle(self, final: Values) -> tuple[Values, Change]:
        """Go back once from a guess. Return the next guess, and how much the values changed."""

    @abstractmethod
    def _mix(self, guesses: list[Values], weights: Array) -> Values:
        """Return a weighted sum of guesses."""

    def _certified(self, change: Change) -> Change:
        """Return the last cycle's change over all levels, given the one that `_cycle` measured."""
        return change


class GridRecursion(Recursion[Array]):
    """Tables of shape (states, rows, levels) for every period. Row 0 is V_t, less `offsets[t]`.

    Only every `stride`-th period and the run last asked for are kept, and the rest is worked out
    again when needed. Where V is infinite, a table holds any finite number.
    """

    #: Whether one plain cycle makes a guess fit to certify, even after `_mix` has extrapolated.
    _leaps = False

    def __init__(
        self, problem: Problem, grid: Grid, final: Array, stride: int, tolerance: float | None
    ) -> None:
        self.grid = grid
        self._stride = min(stride, problem.periods)
        self._kept: dict[int, Array] = {}
        #: The first period of the latest run, and its tables. While the recursion is being made
        #: they are overwritten. After that they are only replaced, and only by a finished run, so
        #: that neither an interrupt nor another thread can find them half filled.
        self._latest = 0, np.empty((self._stride + 1, *final.shape))
        if problem.repeat:
            self._finite = grid.finite(0)
            self._partly = not self._finite.all()
            widths = np.diff(grid.levels[0], append=problem.capacity) * self._finite
            self._shares = widths / (widths.sum() or 1.0)
        work = problem.periods * final[:, 0].size + 3000  # a cycle's overhead is like that many
        super().__init__(problem, final, tolerance, work)

    @abstractmethod
    def _fill(self, start: int, values: Array) -> None:
        """Fill `values[:-1]`, the tables from period `start` on, backwards from `values[-1]`."""

    def values(self, t: int) -> Array:
        """Return the table of period `t`."""
        if t in self._kept:
            return self._kept[t]
        start, tables = self._latest
        if not start <= t < start + self._stride:
            start = t // self._stride * self._stride
            tables = np.empty_like(tables)
            self._run(start, tables)
            self._latest = start, tables
        return tables[t - start]

    def _end_of_run(self, start: int) -> int:
        return min(start + self._stride, self.problem.periods)

    def _run(self, start: int, tables: Array) -> None:
        """Fill `tables` from period `start` up to the next period that is kept."""
        stop = self._end_of_run(start)
        tables[stop - start] = self._kept[stop]
        self._fill(start, tables[: stop - start + 1])

    def _starts(self) -> Iterable[int]:
        return reversed(range(0, self.problem.periods, self._stride))

    def _step_back(self, start: int, following: Array) -> Array:
        self._kept[self._end_of_run(start)] = following
        _, tables = self._latest
        self._run(start, tables)
        self._kept[start] = tables[0].copy()
        return self._kept[start]

    def _cycle(self, final: Array) -> tuple[Array, Change]:
        first = self._backwards(final).copy()
        finite = self._finite
        values, change = first[:, 0], first[:, 0] - final[:, 0]
        mean = np.vdot(change, self._shares)
        if self._partly:
            values, change = values[finite], change[finite]
        noise = 10 * ARITHMETIC * np.abs(values).max() * self.problem.periods**0.5
        first[:, 0] -= values.flat[0]  # small numbers lose less to rounding
        if self._partly:
            first *= finite[:, None]
        # A steep cost may dwarf all else at an empty store, so the spread is that of the mean.
        spread = 2 * np.vdot(np.abs(first[:, 0]), self._shares)
        found = Change(change.min(), change.max(), spread, noise, mean)
        return first, found._replace(each=change.ravel()) if self._leaps else found

    def _mix(self, guesses: list[Array], weights: Array) -> Array:
        return np.tensordot(weights, guesses, 1)


def stride_for(problem: Problem, points: int, numbers: int) -> int:
    """Return the longest run whose tables hold about so many numbers, but at least √T periods."""
    return max(int(np.sqrt(problem.periods)), numbers // (problem.states * points))


def rounding_size(problem: Problem, t: int, costs: Array) -> float:
    """Return the size of a value whose allowance covers rounding in such costs from `t` on."""
    periods = problem.horizon if problem.repeat else problem.periods - t
    return ARITHMETIC / Problem.precision * periods * float(np.abs(costs).max())


def padded(problem: Problem, lower: Array, upper: Array, size: Array) -> tuple[Array, Array]:
    """Widen bounds by the allowance for rounding and for the response's own solver."""
    return lower - problem.precision * size, upper + problem.precision * size
