"""`evaluate`: the forward step, taken period after period or until nothing changes."""

import warnings
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..common import validate
from ..common.machine import progress, require_free
from ..core.problem import Problem
from ..core.simulation import Policy, checked_start, safe_levels
from ..core.solution import Solution
from .law import Law
from .long_run import long_run, trap
from .step import Stepper, by_asking, floored, on_lattice

_POINTS, _FEWEST_POINTS, _USUAL_BYTES = 2001, 101, 4e8
_TRAPPED = (
    "In the long run, probability collects at depletion {:g}, which the policy never leaves. It "
    "may get there only because probability is shared between levels, so the result may be far off "
    "and its error cannot be estimated. Compare it with simulate over many cycles."
)


def evaluate(
    problem: Problem,
    policy: Solution | Policy,
    depletion: float = 0.0,
    state: int | ArrayLike = 0,
    cycles: int = 1,
    stationary: bool = False,
    points: int | None = None,
) -> Law:
    """Return the distribution of all that a policy does, by carrying probabilities forwards.

    `policy`, `depletion`, `state` and `cycles` are as in `simulate`; a function must give the same
    answer whenever it is asked the same. The result is exact if no period reaches more than
    `points` levels, as on a lattice. Otherwise probability is shared between neighbouring levels,
    keeping its mean, and `Law.error` estimates the effect. If the problem is convex and ends, no
    policy's cost, shared or not, lies below the true value without `risk`.

    Parameters
    ----------
    stationary
        Return the average cycle of the long run from this start. It needs `repeat`.
    points
        The most levels to keep in a period, though each state keeps its two extremes. By default
        2,001, or down to 101 for a large problem, and always enough for a solution's lattice.
    """
    cycles, level, weights = checked_start(problem, policy, depletion, state, cycles)
    if validate.flag("stationary", stationary) and (cycles > 1 or not problem.repeat):
        raise ValueError("stationary needs a problem with repeat=True, and no cycles.")
    solution = policy if isinstance(policy, Solution) else None
    decide = policy.policy if isinstance(policy, Solution) else policy
    periods, levels, mass = cycles * problem.periods, np.array([level]), weights[:, None]
    moves, width = solution._moves() if solution else None, 0
    if points is not None:
        width = points = validate.whole("points", points, 2, 10**7)
    size = len(moves.levels) if moves else 0
    index = level / problem.capacity * (size - 1)
    own = solution if solution and solution.problem is problem else None
    stepper: Stepper
    if moves and own and size <= (points or size) and abs(index - round(index)) <= 1e-12 * size:
        own.policy(0, level, np.flatnonzero(weights))  # refuses a start that is infeasible
        _require_memory(problem, periods, points := points or size, 2 + 2 * stationary, stationary)
        levels, mass = moves.levels, mass * (np.arange(size) == round(index))
        stepper = lambda t, _, mass, onto: on_lattice(problem, moves, t, mass)  # noqa: E731
    else:
        tables = 4 + len(problem.action_names) + 4 * stationary
        fitting = int(_USUAL_BYTES / (8 * tables * periods * problem.states))
        points = points or max(min(_POINTS, fitting), _FEWEST_POINTS, 2 * size)
        _require_memory(problem, periods, max(points, 2 * problem.states), tables, stationary)
        stepper = partial(by_asking, problem, decide, safe_levels(problem))
    exact = True
    trapped = None
    if stationary:
        steps, mass, exact = long_run(problem, own, stepper, levels, mass, points)
        if not exact and (trapped := trap(steps, mass, problem.capacity)) is not None:
            warnings.warn(_TRAPPED.format(trapped), stacklevel=2)
        stepper, levels = (lambda t, *_: steps[t]), steps[0].choices.levels
    choices, rows, masses = [], [levels], [mass]
    for now in progress(range(periods), "Evaluating"):
        try:
            step = stepper(now % problem.periods, rows[-1], masses[-1], points)
        except ValueError as error:
            if not exact:
                error.add_note("That level may come of sharing; simulate meets true levels only.")
            raise
        exact &= step.share is None
        choices.append(step.choices)
        rows.append(step.onto)
        masses.append(step(floored(masses[-1])))
    discount = problem._to_start(cycles) ** (not stationary)
    # Fewer levels tell nothing of the error if the states' extremes take up most of them.
    other = points // 4 if points >= 8 * problem.states + 32 else 4 * (points + 2 * problem.states)
    given = (problem, policy, depletion, state, cycles, stationary, other)
    again = partial(evaluate, *given) if trapped is None else None
    return Law(exact, problem, choices, rows, masses, discount, width, again)


def _require_memory(problem: Problem, periods: int, points: int, tables: int, solves: bool) -> None:
    needed = 8 * problem.states * points * (tables * (periods + 1) + (200 if solves else 50))
    require_free(needed, (periods, problem.states, points), "points or cycles, or simulate")
