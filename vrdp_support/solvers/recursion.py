"""Backward induction on a grid, whatever the step."""

from abc import ABC, abstractmethod

import numpy as np

from ..common.validate import Array
from ..core.problem import Problem
from ..core.store import ARITHMETIC
from .cycle import Change, offsets, settle, widened
from .grid import Grid


class Recursion(ABC):
    """Tables of shape (states, rows, levels) for every period. Row 0 is V_t, less `offsets[t]`.

    Only every `stride`-th period and the run last asked for are kept, and the rest is worked out
    again when needed. Where V is infinite, a table holds any finite number.
    """

    #: Whether one plain cycle makes a guess fit to certify, even after `_mix` has extrapolated.
    _leaps = False

    def __init__(
        self, problem: Problem, grid: Grid, final: Array, stride: int, tolerance: float | None
    ) -> None:
        self.problem, self.grid, self._stride = problem, grid, min(stride, problem.periods)
        #: The first period of the latest run, and its tables. While the recursion is being made
        #: they are overwritten. After that they are only replaced, and only by a finished run, so
        #: that neither an interrupt nor another thread can find them half filled.
        self._latest = 0, np.empty((self._stride + 1, *final.shape))
        #: What the last cycle changed, if the problem repeats.
        self.change = Change()
        if problem.repeat:
            self._finite = grid.finite(0)
            self._partly = not self._finite.all()
            widths = np.diff(grid.levels[0], append=problem.capacity) * self._finite
            self._shares = widths / (widths.sum() or 1.0)
            work = problem.periods * final[:, 0].size + 3000  # a cycle's overhead is like that many
            change = settle(problem, self._cycle, self._mix, final, tolerance, work)
            self.change = widened(problem, self._certified(change))
        else:
            self._backwards(final)
        self.offsets = offsets(problem, self.change)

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

    def _run(self, start: int, tables: Array) -> None:
        """Fill `tables` from period `start` up to the next period that is kept."""
        stop = min(start + self._stride, self.problem.periods)
        tables[stop - start] = self._kept[stop]
        self._fill(start, tables[: stop - start + 1])

    def _backwards(self, final: Array) -> None:
        self._kept = {self.problem.periods: final}
        _, tables = self._latest
        for start in reversed(range(0, self.problem.periods, self._stride)):
            self._run(start, tables)
            self._kept[start] = tables[0].copy()

    def _cycle(self, final: Array) -> tuple[Array, Change]:
        self._backwards(final)
        first, finite = self._kept[0].copy(), self._finite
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

    def _certified(self, change: Change) -> Change:
        """Return the change over all levels, given that at the grid's. Chords need no more."""
        return change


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
