"""Solving again, more finely, until the bounds are close enough."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..common.machine import free_memory
from ..common.validate import Array
from ..core.problem import Problem
from ..core.result import SolverResult
from ..core.solution import CrossedBounds, Solution
from .grid import memory_needed

Result = TypeVar("Result", bound=SolverResult)

# 240 cells put a level on every half, third, quarter, fifth, sixth, eighth and tenth of the store.
DEFAULT_POINTS = 241
#: By default the value must be within this share of its spread over the levels.
DEFAULT_ERROR = 1e-4
#: Refinement aims this far inside the goal, since the error is only sampled.
_MARGIN = 0.9
#: The edges are the least and the greatest feasible level. If what is stored earns much interest, V
#: can be too steep there for any grid. Levels within this share of the capacity are then set apart.
EDGE = 1e-4


class Effort(NamedTuple):
    """The most points that a form is refined to, and its most work if there is no tolerance.

    Work counts points × states × periods.
    """

    points: int
    work: float


class Accuracy(NamedTuple):
    """How far a result may be off, and how far it was allowed to be."""

    error: float
    allowed: float
    #: True if a finer solve would not reduce the error.
    stalled: bool = False
    #: The error at the levels that were set apart beside an edge, and the worst of those levels.
    edge_error: float = 0.0
    edge_level: float = 0.0
    #: Where the bounds crossed, in words. `error` is then infinite.
    crossed: str = ""

    @property
    def met(self) -> bool:
        return self.error <= self.allowed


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

    def accuracy(self, result: SolverResult) -> Accuracy:
        """Return how far a result may be from the exact value at t = 0, and the error allowed.

        The exact value lies between the result's bounds. So we read the bounds at many levels, and
        report the worst. With a tolerance, the error is the distance between the bounds. Without
        one, it is the distance from the value to the farther bound. There are four special cases:

        - If V is discontinuous, a tiny error in a level can be a large one in V. There are then no
          bounds, and the error is infinite.
        - If the lower bound is above the upper one, both are wrong, and the error is infinite.
        - If the problem repeats for ever with no discount, the bounds are on the cost of a cycle.
        - If what is stored earns much interest, the error beside the edges is reported separately.
        """
        try:
            return self._measure(result)
        except CrossedBounds as crossing:
            return Accuracy(np.inf, allowed=0.0, stalled=True, crossed=crossing.args[0])

    def _measure(self, result: SolverResult) -> Accuracy:
        solution = Solution(result)
        levels = _levels_to_measure(result)
        value = solution.value(0, levels)  # shape (states, levels), infinite where infeasible
        value_range = _widest_range(value)
        if result.has_jumps:
            return Accuracy(np.inf, allowed=self.tolerance or DEFAULT_ERROR * value_range)

        # The bounds are widened for rounding, and no finer grid can remove that part.
        feasible = np.isfinite(value)
        rounding = result.rounding_allowance(np.abs(value[feasible]).max())
        if solution.cycle_cost is not None:
            least_cost, most_cost = solution.cycle_cost
            # Each of these two bounds is widened by the model's relative error, its `precision`.
            rounding += 2 * self.problem.precision * abs(most_cost)
            return Accuracy(most_cost - least_cost, self._allowed(result, value_range, rounding))

        errors = self._errors(value, *solution.bounds(0, levels))
        beside_edge = self._beside_steep_edge(result, levels)
        edge_errors = np.where(beside_edge, errors, 0.0)
        error = np.where(beside_edge, 0.0, errors).max()

        # If rounding alone exceeds the tolerance, stop as soon as the error is close to it.
        out_of_reach = self.tolerance is not None and self.tolerance < rounding
        return Accuracy(
            error,
            allowed=self._allowed(result, value_range, rounding),
            stalled=bool(out_of_reach and error < 3 * rounding),
            edge_error=edge_errors.max(),
            edge_level=levels[edge_errors.max(axis=0).argmax()],
        )

    def _allowed(self, result: SolverResult, value_range: float, rounding: float) -> float:
        """Return the tolerance or, by default, a small share of the value's range.

        The default must be reachable. So it is never zero, and the `rounding` comes on top of it.
        `rounding` is the total by which the bounds are widened. `rounding_in_costs` is the part of
        it that comes from the size of the period's costs, rather than from the size of V.
        """
        if self.tolerance is not None:
            return self.tolerance
        # An error of the grid that is a tenth of the rounding is too small to matter.
        allowed = max(DEFAULT_ERROR * value_range, rounding / 10)
        # V may be the same at all levels, because large costs cancel. Its range is then only the
        # rounding of those costs, and we allow a generous multiple of that instead.
        noise = 100 * result.rounding_in_costs()
        if value_range <= noise:
            allowed = max(allowed, noise)
        return allowed + rounding / _MARGIN  # since `refine` aims at _MARGIN times this

    def _errors(self, value: Array, lower: Array, upper: Array) -> Array:
        """Return the error in each state and at each level. It is zero where V is infinite."""
        feasible = np.isfinite(value)
        value = np.where(feasible, value, 0)
        lower = np.where(feasible, lower, 0)
        upper = np.where(feasible, upper, 0)
        if self.tolerance is not None:
            return upper - lower
        return np.maximum(upper - value, value - lower)

    def _beside_steep_edge(self, result: SolverResult, levels: Array) -> np.ndarray:
        """Return, by state and level, where interest may make V_0 too steep to resolve."""
        lowest = result.edges[0, :, 0, None]  # shape (states, 1)
        highest = result.edges[0, :, 1, None]
        distance = np.minimum(np.abs(levels - lowest), np.abs(levels - highest))
        return self.problem.compounds & (distance < EDGE * self.problem.capacity)


def _levels_to_measure(result: SolverResult) -> Array:
    """Return the grid at t = 0, two levels in each of its cells, and the feasible levels' edges."""
    grid = result.levels[0]
    # These shares are no simple fractions, so the levels are unlikely to fall on a kink.
    inside_cells = [grid[:-1] + share * np.diff(grid) for share in (0.31, 0.67)]
    edges = result.edges[0]
    return np.concatenate([grid, *inside_cells, np.unique(edges[np.isfinite(edges)])])


def _widest_range(value: Array) -> float:
    """Return the largest difference between two finite values of one state."""
    finite_rows = [row[np.isfinite(row)] for row in value]
    return max(np.ptp(row) for row in finite_rows if row.size)


def refine(
    goal: Goal, result: Result, finer: Callable[[Result, Accuracy], Result | None]
) -> tuple[Result, Accuracy]:
    """Take `finer` results until the goal is met, they stop improving, or there is none."""
    errors = []
    while True:
        accuracy = goal.accuracy(result)
        errors.append(np.array([accuracy.error, accuracy.edge_error]))
        # A kink can stay as far from a level after a refinement, so look back several;
        # but not for the sake of an edge alone.
        back = 1 if accuracy.met else 3
        stalled = errors[-1] > 0.7 * (errors[-1 - back] if len(errors) > back else np.inf)
        stalled |= accuracy.stalled
        done = (stalled | (errors[-1] <= _MARGIN * accuracy.allowed)).all() or not accuracy.allowed
        if done or not result.settled or (better := finer(result, accuracy)) is None:
            return result, accuracy._replace(stalled=bool(stalled[0]))
        result = better
