"""Solving again, more finely, until the bounds are close enough."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..common.machine import free_memory
from ..core.problem import Problem
from ..core.solution import CrossedBounds, Solution
from .grid import memory_needed
from .linear.solution import LinearSolution
from .sweep.solution import SweepSolution

Kind = TypeVar("Kind", bound=Solution)

# 240 cells put a level on every half, third, quarter, fifth, sixth, eighth and tenth of the store.
DEFAULT_POINTS = 241
#: By default the value must be within this share of its spread over the levels.
DEFAULT_ERROR = 1e-4
#: Refinement aims this far inside the goal, since the error is only sampled.
_MARGIN = 0.9
#: Where growth compounds, the levels within this share of the capacity of an edge are judged apart.
EDGE = 1e-4


class Effort(NamedTuple):
    """The most points that a form is refined to, and its most work if there is no tolerance.

    Work counts points × states × periods.
    """

    points: int
    work: float


class Error(NamedTuple):
    """How far a solution may be off, and how far it was allowed to be."""

    found: float
    allowed: float
    #: Whether a finer solution was no better; if not, it would have been too large.
    stalled: bool = False
    #: Where growth compounds: the same as `found` beside an edge, and the depletion there.
    at_edge: float = 0.0
    edge: float = 0.0
    #: Where the bounds crossed, in words. `found` is then infinite.
    crossed: str = ""

    @property
    def met(self) -> bool:
        return self.found <= self.allowed


@dataclass(frozen=True)
class Goal:
    """A `tolerance` on the distance between the bounds, or else the default for the value."""

    problem: Problem
    tolerance: float | None

    @property
    def per_cycle(self) -> float | None:
        """The part of the tolerance that the iteration of a repeating problem may use."""
        return None if self.tolerance is None else self.tolerance / 10

    def most_cells(self, effort: Effort) -> int:
        """Return the most cells that an effort allows. With no tolerance, they take seconds."""
        problem = self.problem
        cycles = np.clip(2000 / problem.periods, 10, 100) if problem.repeat else 1
        quick = effort.work / (cycles * problem.periods * problem.states)
        return int(min(effort.points, quick if self.tolerance is None else np.inf)) or 1

    def most_points(self, effort: Effort) -> int:
        """Return the finest grid to try, if its tables are to fit in memory."""
        fits = min(2e9, free_memory() / 2) / memory_needed(self.problem, 1)
        return min(self.most_cells(effort), int(fits))

    def error(self, solution: Solution) -> Error:
        """Measure at t = 0, on the grid and at two levels inside each cell."""
        try:
            return self._measured(solution)
        except CrossedBounds as crossing:
            return Error(np.inf, 0.0, stalled=True, crossed=crossing.args[0])

    def _measured(self, solution: Solution) -> Error:
        levels = solution.levels(0)
        inside = [levels[:-1] + share * np.diff(levels) for share in (0.31, 0.67)]
        edges = solution._edges[0]
        levels = np.concatenate([levels, *inside, np.unique(edges[np.isfinite(edges)])])
        value = solution.value(0, levels)
        finite = np.isfinite(value)
        spread = max(np.ptp(row[ok]) for row, ok in zip(value, finite, strict=True) if ok.any())
        if isinstance(solution, LinearSolution) and solution.lines.jumps:
            return Error(np.inf, self.tolerance or DEFAULT_ERROR * spread)
        # No grid removes the allowance for rounding, so the default goal comes on top of it.
        largest, precision = np.abs(value[finite]).max(), self.problem.precision
        pad, floor = 10 * precision * largest, 0.0
        if isinstance(solution, LinearSolution | SweepSolution):
            pad, floor = (
                precision * x for x in (largest + solution.size(0), solution.cost_size(0))
            )
        if cycle := solution.cycle_cost:
            pad += 2 * precision * abs(cycle[1])
        flat = spread <= 100 * floor  # a value may be the same at all levels
        default = max(DEFAULT_ERROR * spread, pad / 10, 100 * floor * flat) + pad / _MARGIN
        if cycle:
            return Error(cycle[1] - cycle[0], self.tolerance or default)
        value, lower, upper = (np.where(finite, x, 0) for x in (value, *solution.bounds(0, levels)))
        distance = upper - lower if self.tolerance else np.maximum(upper - value, value - lower)
        near = np.abs(levels - edges.T[..., None]).min(axis=0) < EDGE * self.problem.capacity
        at_edge = distance * near * self.problem.compounds
        where = levels[at_edge.max(axis=0).argmax()]
        found = (distance - at_edge).max()
        hopeless = bool(self.tolerance and self.tolerance < pad and found < 3 * pad)
        return Error(found, self.tolerance or default, hopeless, at_edge.max(), where)


def refine(
    goal: Goal, solution: Kind, finer: Callable[[Kind, Error], Kind | None]
) -> tuple[Kind, Error]:
    """Take `finer` solutions until the goal is met, they stop improving, or there is none."""
    errors = []
    while True:
        error = goal.error(solution)
        errors.append(np.array([error.found, error.at_edge]))
        # A kink can stay as far from a level after a refinement, so look back several;
        # but not for the sake of an edge alone.
        back = 1 if error.met else 3
        stalled = errors[-1] > 0.7 * (errors[-1 - back] if len(errors) > back else np.inf)
        stalled |= error.stalled
        done = (stalled | (errors[-1] <= _MARGIN * error.allowed)).all() or not error.allowed
        if done or not solution._settled or (better := finer(solution, error)) is None:
            return solution, error._replace(stalled=bool(stalled[0]))
        solution = better
