"""Choosing a solver, and saying so when its answer cannot be vouched for."""

import warnings
from functools import partial

from ..common import validate
from ..core.feasibility import Edges, feasible_edges
from ..core.problem import NotConvexWarning, Problem
from ..core.solution import CrossedBounds, Solution
from . import forms
from .accuracy import DEFAULT_POINTS, EDGE, Error, Goal
from .curves import Curves
from .grid import Grid, make_grid, require_memory
from .search import fixed_point, full, reduced
from .search.choice import Step
from .search.solution import SearchSolution
from .sweep.solution import SweepSolution

METHODS = ("sweep", "reduced", "fixed-point", "full")
MAX_POINTS = 10_000_000
_STEPS: dict[str, Step] = {
    "reduced": reduced.step,
    "fixed-point": fixed_point.step,
    "full": full.step,
}


def solve(
    problem: Problem,
    method: str | None = None,
    *,
    points: int | None = None,
    tolerance: float | None = None,
    fill_jumps: bool = True,
) -> Solution:
    """Solve a problem by backward induction.

    With neither `points` nor `tolerance`, the value at t = 0 is certified to within 1e-4 of its
    spread over the levels, or a warning says how far off it may be.

    Parameters
    ----------
    method
        "sweep" (no search), "reduced" (equation 16), "fixed-point" (28) or "full" (11). The
        default is the sweep wherever it applies.
    points
        Depletion levels on the grid. With `tolerance`, the first grid tried.
    tolerance
        Refine until the bounds at t = 0 are this close, in the unit of cost, or warn. For a
        problem that repeats with no discount, they are the bounds in `cycle_cost`.
    fill_jumps
        False makes "reduced" use one action per price, as the paper does. It then misses the
        partial actions inside a jump of the response.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem is {validate.show(problem)}; read a file with load_scenario.")
    method = _method(problem, method)
    if not fill_jumps and (method != "reduced" or tolerance is not None):
        raise ValueError('fill_jumps=False needs method="reduced" and no tolerance.')
    if tolerance is not None:
        tolerance = validate.number("tolerance", tolerance, positive=True)
    if points is not None:
        points = validate.whole("points", points, 3, 2**62)
    require_memory(problem, points or (DEFAULT_POINTS if tolerance is None else forms.FIRST_POINTS))
    validate.whole("points", points or 3, 3, MAX_POINTS)
    goal, edges = Goal(problem, tolerance), feasible_edges(problem)
    if method == "sweep":
        solution, error = forms.sweep(goal, edges, points)
    else:
        solution, error = _search(goal, edges, points, method, fill_jumps)
    solution._within_bounds = bool(tolerance and error and error.found < float("inf"))
    solution._within_bounds &= not problem.relative
    solution._crossed = error.crossed if error else ""
    if message := _doubt(goal, solution, error):
        warnings.warn(message, UserWarning if problem.convex else NotConvexWarning, stacklevel=2)
    return solution


def _sweeps(problem: Problem) -> bool:
    tabulated = not problem.why_not_convex or problem.tabulates_branches
    return problem.separable and tabulated and problem.within(forms.KEYS)


def _method(problem: Problem, method: str | None) -> str:
    if method is None:
        if _sweeps(problem):
            return "sweep"
        return "fixed-point" if problem.convex and problem.explicit_response else "full"
    if method not in METHODS:
        raise ValueError(f"method is {method!r}; {validate.suggestion(method, METHODS)}")
    if method == "sweep" and not _sweeps(problem):
        raise ValueError(
            'method "sweep" needs a convex cost and consumption that do not depend on the '
            "depletion; leave method out to get one that suits this problem."
        )
    return method


def _search(
    goal: Goal, edges: Edges, points: int | None, method: str, fill_jumps: bool
) -> tuple[Solution, Error | None]:
    """Search on a grid. The bounds do not depend on the method, so the quickest one gives them."""
    problem, tolerance, quickest = goal.problem, goal.tolerance, _method(goal.problem, None)
    grid = make_grid(
        problem,
        edges,
        points or (forms.FIRST_POINTS if tolerance and problem.convex else DEFAULT_POINTS),
    )
    by = partial(_on_grid, goal, points, fill_jumps)
    if not problem.convex or not fill_jumps or (points and not tolerance):
        solution = by(method, grid)
        return solution, goal.error(solution) if tolerance and _sweeps(problem) else None
    if not tolerance and method != quickest:  # a finer grid would make a slow method slower still
        solution = by(method, grid)
        return solution, goal.error(solution)
    solution, error = forms.refine_grid(goal, grid, partial(by, quickest))
    return solution if method == quickest else by(method, solution.grid), error


def _on_grid(
    goal: Goal, points: int | None, fill_jumps: bool, method: str, grid: Grid
) -> SweepSolution | SearchSolution:
    """Solve by one method on one grid."""
    problem = goal.problem
    if method == "sweep":
        return forms.parabolas(goal, Curves(problem, grid.levels.shape[1]), grid)
    step = _STEPS[method]
    if method == "reduced" and not fill_jumps:
        step = partial(reduced.step, fill_jumps=False)
    certifier = None
    if method != _method(problem, None):
        certifier = partial(_certificate, goal, points, grid)  # a closure could not be pickled
    return SearchSolution(problem, method, grid, step, certifier, goal.per_cycle)


def _certificate(goal: Goal, points: int | None, grid: Grid) -> Solution:
    """Return the default method's solution, whose bounds serve a slower method."""
    quickest = _method(goal.problem, None)
    if quickest == "sweep" and not goal.problem.convex:
        return forms.sweep(goal, grid.edges, points)[0]
    return _on_grid(goal, points, True, quickest, grid)


def _doubt(goal: Goal, solution: Solution, error: Error | None) -> str:
    """Return what the user must be warned of, if anything, with advice that helps."""
    problem, doubts = goal.problem, []
    if not problem.convex and not (error and error.met and solution.method == "sweep"):
        doubts.append(
            f"The problem is not convex: {problem.why_not_convex or problem.store.why_not_convex}. "
            "Its policy is feasible but may not be the best."
        )
        if solution.method == "full" and not _sweeps(problem):
            doubts += _whole_units(solution)
    # Another method's bounds on the cost of a cycle say nothing of this one's relative values.
    met, borrowed = error and error.met, solution.method != _method(problem, None)
    if not solution._settled and (not met or (problem.relative and borrowed)):
        doubts.append("The values were still changing when the cycles ran out.")
        if met:
            doubts.append("Leave method out: the default one settles here.")
    if error is None:
        if goal.tolerance:
            doubts.append("It has no bounds, so tolerance cannot be checked.")
        elif not solution._settled:
            doubts.append("Pass a tolerance, which allows twenty times as many.")
    elif error.crossed:
        doubts.append(str(CrossedBounds(error.crossed)))
    elif error.found == float("inf"):
        doubts.append("Its value jumps at some levels, so there are no bounds.")
    elif not error.met:
        doubts.append(_too_wide(goal, error))
    elif error.at_edge > error.allowed:
        doubts.append(
            f"Growth makes the value too steep to resolve beside depletion {error.edge:g}: within "
            f"{EDGE * problem.capacity:g} of it the bounds are up to {error.at_edge:.3g} from the "
            "value. A min_level or max_level that keeps the store off that level avoids this."
        )
    return " ".join(doubts)


def _whole_units(solution: Solution) -> list[str]:
    """Return advice on a grid that holds every whole number of units, if this one does not."""
    capacity = solution.problem.capacity
    if not capacity.is_integer() or not 2 <= capacity < MAX_POINTS:
        return []
    if (solution.points - 1) % capacity == 0:
        return []
    return [
        f"If amounts come in whole units, as in lot sizing, pass points={capacity + 1:.0f}, which "
        "puts a level of the grid on each."
    ]


def _too_wide(goal: Goal, error: Error) -> str:
    found, relative = max(error.found, error.at_edge), goal.problem.relative
    if goal.tolerance:
        what = f"Could not reach tolerance={goal.tolerance:g}: the bounds are {found:.3g} apart"
    else:
        what = (
            f"The {'cost of a cycle' if relative else 'value'} may be off by as much as {found:.3g}"
        )
    if not goal.tolerance and not error.stalled:
        wanted = max(error.allowed, error.found / 10)
        return f"{what}. Pass tolerance={wanted:.2g} to spend more time on it."
    why = (
        "the bounds close no further" if error.stalled else "closing the bounds would take too long"
    )
    advice = f"{what}, and {why}. Pass tolerance={2.2 * found:.2g} to accept that."
    if relative and error.stalled:
        advice += (
            " If the long-run cost depends on the first state or level, give a discount below 1."
        )
    return advice
