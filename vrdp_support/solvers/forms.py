"""The forms in which the sweep holds a value: which one a problem gets, and how fine it is."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from ..core.feasibility import Edges
from ..core.problem import Problem
from ..core.solution import Solution
from .accuracy import DEFAULT_POINTS, Effort, Error, Goal, refine
from .curves import Curves
from .grid import Grid, make_grid
from .linear.exact import Exact, lattice_cells, straight
from .linear.lines import Lines
from .linear.solution import LinearSolution
from .linear.thinning import Budget
from .search.solution import SearchSolution
from .sweep.solution import SweepSolution

OnGrid = TypeVar("OnGrid", SweepSolution, SearchSolution, SweepSolution | SearchSolution)

#: The keys that lines and parabolas support. The lattice names fewer.
KEYS = "discount retention min_level max_level max_withdrawal max_injection risk repeat"
#: With a tolerance, the first grid is coarse, since it only shows where the error is.
FIRST_POINTS = 61

LATTICE = Effort(50_000, 1e9)  # it is exact, and so is worth some seconds
LATTICE_NUMBERS = 10**6  # in one period; it keeps about 2·√T of them
PARABOLAS = Effort(500_000, 4e7)
LINES = Effort(100_000, 5e6)
FIRST_LINES = Effort(2000, 6e4)
CHORDS_OF_COST = Effort(4000, 2e4)
SEARCH = Effort(20_000, 1e5)
REPEATED_FIXED_POINT = Effort(20_000, 1e6)  # it follows its policy between cycles, so needs few


def sweep(goal: Goal, edges: Edges, points: int | None) -> tuple[Solution, Error | None]:
    """Take the first form that fits: an exact lattice, broken lines, or parabolas."""
    problem, fixed = goal.problem, points is not None and goal.tolerance is None
    first = points or (DEFAULT_POINTS if goal.tolerance is None else FIRST_POINTS)
    curves = Curves(problem, first)
    if problem.convex and curves.linear:
        most = min(Goal(problem, None).most_cells(LATTICE), LATTICE_NUMBERS // problem.states)
        cells = lattice_cells(problem, edges, curves, first - 1 if fixed else most)
        if cells and not (fixed and (first - 1) % cells):
            exact = Exact(problem, edges, curves, cells, goal.per_cycle)
            shown = cells * -(-((points or DEFAULT_POINTS) - 1) // cells) + 1
            solution = LinearSolution(problem, edges, curves, exact, shown)
            unsure = goal.tolerance or problem.repeat
            return solution, goal.error(solution)._replace(stalled=True) if unsure else None
    if not problem.convex or (
        not fixed and curves.linear and straight(problem) and _suits_lines(problem)
    ):
        return _lines(goal, edges, curves, points)
    # `points` alone gives a problem that ends an even grid, on which the methods can be compared.
    grid = make_grid(
        problem, edges, first, None if fixed and not problem.repeat else curves.steep_within()
    )
    if fixed:
        return SweepSolution(problem, grid, curves), None
    return refine_grid(goal, grid, partial(parabolas, goal, curves))


def _suits_lines(problem: Problem) -> bool:
    """Return whether lines are quicker than parabolas, on a convex problem with linear costs.

    With many states the kinks multiply until V is all but smooth, and lines need many knots. And a
    period costs lines more overhead, which tells when a long cycle is run again and again.
    """
    few_kinks = problem.states <= 3 or Goal(problem, None).most_cells(LINES) >= 2500
    return few_kinks and not (problem.repeat and problem.periods > 100)


def parabolas(goal: Goal, curves: Curves, grid: Grid) -> SweepSolution:
    """Sweep on a grid, with curves that are fine enough for it."""
    return SweepSolution(goal.problem, grid, curves.finer(grid.levels.shape[1]), goal.per_cycle)


def refine_grid(goal: Goal, grid: Grid, solve: Callable[[Grid], OnGrid]) -> tuple[OnGrid, Error]:
    """Cut the cells of a convex problem's grid until the goal is met."""

    def finer(solution: OnGrid, error: Error) -> OnGrid | None:
        quick = goal.problem.repeat and solution.method == "fixed-point"
        search = REPEATED_FIXED_POINT if quick else SEARCH
        most = goal.most_points(PARABOLAS if solution.form == "parabolas" else search)
        # The gap falls as the square of the step where V is smooth; at a kink it needs a level.
        wanted = max(
            int(np.ceil(np.sqrt(1.3 * max(error.found, error.at_edge) / error.allowed))), 2
        )
        parts = min(wanted, most // solution.points, 8 if solution.grid is grid else 4)
        return solve(solution.finer_grid(parts)) if parts > 1 else None

    return refine(goal, solve(grid), finer)


def _lines(
    goal: Goal, edges: Edges, curves: Curves, points: int | None
) -> tuple[LinearSolution, Error]:
    """Thin broken lines less and less until the goal is met; with `points` alone, just to those."""
    problem, fixed = goal.problem, points is not None and goal.tolerance is None
    free = max(400 // problem.states, 24)  # so few knots cost less than a period's overhead
    quick = Goal(problem, None).most_points(FIRST_LINES)
    cheap = points or max(quick if curves.linear else min(quick, 241), min(free, 241))
    most = cheap if fixed else max(goal.most_points(LINES), cheap)
    samples, linear = min(cheap, 1000) if fixed else 32, curves.linear

    def solve(error: float) -> LinearSolution:
        chords = curves if linear else Curves(problem, samples, parts=max(samples // 4, 2))
        lines = Lines(problem, edges, chords, Budget(error, cheap, most), goal.per_cycle)
        return LinearSolution(problem, edges, chords, lines, points or DEFAULT_POINTS)

    def finer(solution: LinearSolution, error: Error) -> LinearSolution | None:
        nonlocal samples
        lines = solution.lines
        assert isinstance(lines, Lines)
        # With jumps there are no bounds to go by, so one finer solution will have to do.
        if fixed or lines.knots >= most > cheap or (lines.jumps and lines.budget.error < np.inf):
            return None
        if lines.eased and error.met:  # no number of knots closes the bounds across a jump
            return None
        if (excess := 3 * problem._cycles * lines.sag / error.allowed) > 1:
            limit = max(goal.most_points(CHORDS_OF_COST), 500)
            samples = min(int(samples * np.sqrt(1.3 * excess)) + 1, limit)
        each = error.allowed / (3 * problem.horizon)
        return solve(min(each, lines.budget.error / 3))

    return refine(goal, solve(np.inf), finer)
