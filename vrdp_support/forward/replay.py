"""`replay`: a solution's sense of the future, applied to the periods that really occurred."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..common import labels, validate
from ..common.machine import progress
from ..common.validate import Array
from ..core.curve import Curve, Tabulation
from ..core.problem import Problem
from ..core.simulation import Simulation, next_level
from ..core.solution import Solution
from ..solvers.greedy import greedy_actions
from ..solvers.linear.pieces import BrokenLine

_CURVE_POINTS = 4001
_ONLY = np.zeros(1, np.intp)  # the state of `actual`


def replay(
    solution: Solution, actual: Problem, states: ArrayLike, depletion: float = 0.0
) -> Simulation:
    """Run a solution on data that really occurred. This is an out-of-sample backtest.

    In each period the action minimises the actual cost of that period plus the solution's expected
    future cost (its continuation), within the actual limits. It uses no later data. For comparison,
    ``solve(actual)`` gives the cost with perfect foresight.

    The actual data may rule out every depletion from which the solution has a feasible policy. The
    action then moves the depletion as close to those levels as it can.

    Parameters
    ----------
    solution : Solution
        The solution of the model, from `solve`.
    actual : Problem
        A problem like the model, but with one state and with the prices and other numbers that
        occurred. It must have the same capacity. It must also have the same number of periods,
        unless the model has ``repeat=True``. If it has a forecast error, the cost is averaged over
        that error.
    states : array_like of int, shape (periods,) or (periods + 1,)
        The state of the model's Markov chain in each period of `actual`, counted from 0.
        `FittedChain.states_of` finds these from data. An extra entry is the state at the end, which
        is only recorded.
    depletion : float, default 0.0
        The depletion at the start, in the unit of the store (MWh for a battery). It runs from 0, a
        full store, to the capacity, an empty one.

    Returns
    -------
    Simulation
        One path. Its ``mean`` is the total cost under the data of `actual`, discounted to t = 0 and
        in the problem's currency.

    Raises
    ------
    ValueError
        If the arguments do not fit together, or if in some period no action meets the actual
        limits.

    See Also
    --------
    simulate : Run a policy on random paths of the model itself.
    calibrate : Fit a market to data. The fit's method ``backtest`` replays its solution.
    backtest : Test a battery on market data, with forecasts that are refitted as time passes.

    Examples
    --------
    A full battery holds 10 MWh. The model expects a price of 40 €/MWh in the second hour.

    >>> import vrdp_support as vr
    >>> def with_prices(prices):
    ...     return vr.BatteryProblem(
    ...         periods=2, battery=vr.Battery(10), market=vr.Market(prices), final_price=0
    ...     )
    >>> solution = vr.solve(with_prices([30, 40]))

    The actual prices are 35 and 25 €/MWh. The policy waits, since 35 is less than the 40 that it
    expects. It then has to sell at 25.

    >>> actual = with_prices([35, 25])
    >>> vr.replay(solution, actual, states=[0, 0])
    Simulation of one path: cost -250

    With perfect foresight it would have sold at 35.

    >>> vr.simulate(actual, vr.solve(actual), paths=1)
    Simulation of one path: cost -350
    """
    return replay_except(solution, actual, states, depletion, imposed={})


def replay_except(
    solution: Solution,
    actual: Problem,
    states: ArrayLike,
    depletion: float,
    imposed: Mapping[int, Array],
) -> Simulation:
    """Do as `replay`, but take the `imposed` action in the periods that have one.

    This lets a battery rest in a period for which the data have no price.
    """
    seen = _checked(solution, actual, states)
    first_level = validate.number("depletion", depletion, 0, actual.capacity)
    levels = np.full(actual.periods + 1, first_level)
    costs = np.zeros_like(levels)
    actions = np.empty((actual.periods, len(actual.action_names)))
    traced = actual.separable and (actual.tabulates_branches or not actual.why_not_convex)
    tabulation = actual.tabulate(_CURVE_POINTS // 4) if traced else None
    for t in progress(range(actual.periods), "Replaying"):
        level = levels[t : t + 1]
        if t in imposed:
            action = imposed[t][None]
        else:
            action = _choose(solution, actual, tabulation, t, seen[t], level)
        actions[t] = action[0]
        levels[t + 1] = next_level(actual, t, level, _ONLY, action)[0]
        costs[t] = (actual.cost(t, level, _ONLY, action) + actual.level_cost(level))[0]
    costs[-1] = 0.0 if actual.repeat else actual.final_cost(levels[-1:], _ONLY)[0]
    costs *= actual.discount_factors()
    amounts = actual.named(actions[None])
    return Simulation(levels[None], seen[None], amounts, costs[None], actual.capacity)


def _choose(
    solution: Solution,
    actual: Problem,
    tabulation: Tabulation | None,
    t: int,
    state: int,
    level: Array,
) -> Array:
    """Return the action that minimises the actual cost of period `t` plus the solution's W."""
    now = t % solution.problem.periods
    curve = tabulation(t, t + 1)[0] if tabulation else None
    if curve and curve.exact and curve.sag().any():
        curve = curve.split(-(-_CURVE_POINTS // curve.price.size))
    best = partial(_best, actual, t, curve, level)
    if line := solution.solver_result.piecewise_continuation(now):
        return best(line[0], line[1][state])
    # W is curved, so its chords are shortened around the level that is chosen.
    knots = solution.levels(now + 1)
    for _ in range(3):
        action = best(knots, solution.continuation(now, knots)[state])
        near = knots.searchsorted(next_level(actual, t, level, _ONLY, action)[0])
        cells = knots[max(near - 2, 0) : near + 2]
        knots = np.union1d(knots, np.linspace(cells[:-1], cells[1:], 17)[1:-1])
    return action


def _best(
    actual: Problem, t: int, curve: Curve | None, level: Array, knots: Array, continuation: Array
) -> Array:
    """Return the best action of period `t` against a W that is a broken line."""
    if not np.isfinite(continuation).any():
        raise ValueError(
            f"states[{t}] is a state in which the solution has no policy; give another."
        )
    action = greedy_actions(actual, t, curve, level, BrokenLine(knots, continuation[None]))
    if np.isnan(action).any():
        low, high = actual.store.allowed[t]
        raise ValueError(
            f"In period {t}, at depletion {level[0]:g}, no action is feasible for the actual data "
            f"and keeps the depletion in [{low:g}, {high:g}]; add an activity that spills or buys "
            "the resource."
        )
    return action


def _checked(solution: Solution, actual: Problem, states: ArrayLike) -> np.ndarray:
    """Return a state for each period and for the end, having refused what does not fit."""
    if not isinstance(solution, Solution) or not isinstance(actual, Problem):
        raise ValueError("replay takes a solution, and then the problem that actually occurred.")
    model, periods = solution.problem, actual.periods
    wanted = {"states": 1, "capacity": model.capacity}
    for key, number in (wanted if model.repeat else wanted | {"periods": model.periods}).items():
        if getattr(actual, key) != number:
            raise ValueError(f"actual.{key} is {getattr(actual, key):g}; it must be {number:g}.")
    labels.require_time_order("states", states)
    seen = validate.indices("states", states, model.states)
    if seen.shape not in ((periods,), (periods + 1,)):
        raise ValueError(f"states has shape {seen.shape}; give {periods}, one for each period.")
    return np.append(seen[:periods], seen[-1])
