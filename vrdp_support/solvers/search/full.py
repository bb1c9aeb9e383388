"""The full recursion, equation (11): minimise over the whole action. It never uses the response."""

from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ...common.validate import Array, Index
from ...core.store import CLOSE
from ...core.tracer import price_unit
from ...numerics.program import Infeasible, Optimiser, Program
from ...numerics.search import PIECES, minimise, resolution
from ..actions import blend
from .choice import Choice, Decision

#: A cost may jump at the amount that reaches a level, so try this share of its range either side.
_ROUNDING = 1e-14
#: A fall in W's slope by this share is rounding. It only guides: W itself values each action.
_FALL = 1e-7


def step(choice: Choice) -> Decision:
    """Take one Bellman step: by direct search in a box, or by one program per level."""
    problem, (t, _, state) = choice.problem, choice.where
    box = problem.search_box(t, state, choice.lowest - choice.start, choice.highest - choice.start)
    if box is None:
        return _by_programs(choice)
    complete = partial(problem.complete, t, state)
    lower, upper = (np.broadcast_to(end, (len(state), np.shape(end)[-1])) for end in box)
    corners = [problem.cost(*choice.where, complete(end)) for end in (lower, upper)]
    spread = np.nan_to_num(np.abs(corners[0] - corners[1]), posinf=0).max() / problem.capacity
    # A steep enough charge for overshooting the store is exact, and keeps the objective convex.
    charge = 100 * (np.abs(choice.continuation.slopes[state]).max() + spread)
    charge = max(charge, price_unit(problem, t, int(state[0]))) or 1.0
    for _ in range(5):

        def objective(action: Array, charge: float = charge) -> Array:
            value, overshoot = choice.outcome(complete(action))
            return value + charge * overshoot

        action = complete(minimise(objective, lower, upper, convex=problem.convex))
        if np.isfinite(choice.decision(action).value).all():
            break
        charge *= 1000
    if lower.shape[-1] == 1 and not problem.convex:
        action = _try_levels(choice, action, lower, upper)
    action = choice.within_limits(action)
    return choice.decision(action, None, *_doubt(choice, action, lower, upper))


def _doubt(choice: Choice, action: Array, lower: Array, upper: Array) -> tuple[Any, Any]:
    """For a bound, return the cost's slope in the consumption, and what the search may miss."""
    if not choice.side:
        return 0.0, 0.0
    nudges = resolution(size := lower.shape[-1]) * np.eye(size)[:, None] * (upper - lower)
    ends = [(action + sign * nudges).clip(lower, upper) for sign in (-1, 1)]
    cost, use, value = (
        np.abs(np.array([function(end) for end in ends]) - function(action)).max(axis=0)
        for function in (
            partial(choice.problem.cost, *choice.where),
            choice.after,
            lambda action: choice.continuation(choice.after(action), choice.state),
        )
    )
    return (cost / np.where(use > 0, use, np.inf)).max(axis=0), (cost + value).sum(axis=0)


def _try_levels(choice: Choice, best: Array, lower: Array, upper: Array) -> Array:
    """Return the better of `best` and every action that ends on a level of the grid."""
    problem, (t, _, state), levels = choice.problem, choice.where, choice.continuation.levels
    complete, least = partial(problem.complete, t, state), choice.decision(best).value
    cuts = complete(np.linspace(lower, upper, PIECES))
    # Between two cuts the consumption is taken to move one way.
    after = choice.after(cuts)
    rises = (after[1:] > after[:-1])[..., None]
    more, less = np.where(rises, cuts[1:], cuts[:-1]), np.where(rises, cuts[:-1], cuts[1:])
    ends = np.sort(choice.nearest(np.array([after[:-1], after[1:]])), axis=0)
    first, last = np.searchsorted(levels, ends - choice.continuation.close).clip(
        max=len(levels) - 1
    )
    beside = np.array([0, -_ROUNDING, _ROUNDING])[:, None, None, None] * (upper - lower)
    for k in range((last - first).max() + 1):
        wanted = levels[np.minimum(first + k, last)] - choice.start
        amount = blend(problem, *choice.where, more, less, wanted)[..., :1]
        tried = complete((amount + beside).clip(lower, upper)).reshape(-1, *best.shape)
        value = choice.decision(tried).value
        pick = value.argmin(axis=0), np.arange(len(state))
        best = np.where((value[pick] < least)[:, None], tried[pick], best)
        least = np.minimum(value[pick], least)
    return best


def _by_programs(choice: Choice) -> Decision:
    """Solve a program at each level, for each stretch on which W is convex, and keep the best."""
    problem, (t, depletion, state) = choice.problem, choice.where
    best, action = np.full(len(state), np.inf), np.zeros((len(state), len(problem.action_names)))
    close = CLOSE * problem.capacity
    for z in np.unique(state):
        program = problem.program(t, z)
        assert program is not None
        for nodes in _convex_runs(choice, z):
            low, high = choice.continuation.levels[nodes[[0, -1]]]
            reaches = (
                (state == z) & (choice.lowest <= high + close) & (low - close <= choice.highest)
            )
            for rates in problem.store.rates:
                inside = (rates[0, 0] - close <= depletion) & (depletion <= rates[0, 1] + close)
                if not (here := np.flatnonzero(reaches & inside)).size:
                    continue
                optimiser, tried = _optimiser(choice, program, z, nodes, rates), action.copy()
                solved = np.zeros(len(state), bool)
                for i in here:
                    optimiser.pin_first(depletion[i])
                    with suppress(Infeasible):
                        tried[i] = optimiser.minimise(np.r_[0, program.cost, 0, 1])[1:-2]
                        solved[i] = True
                value = choice.decision(tried).value
                better = solved & (value < best)
                best[better], action[better] = value[better], tried[better]
    return Decision(best, None, action)


def _convex_runs(choice: Choice, state: int) -> list[Index]:
    first, last = choice.continuation.span[state]
    slopes = choice.continuation.slopes[state, first:last]
    falls = np.diff(slopes) < -_FALL * np.abs(slopes).max(initial=0)
    cuts = [] if choice.problem.convex else first + 1 + np.flatnonzero(falls)
    return [np.arange(start, stop + 1) for start, stop in pairwise([first, *cuts, last])]


def _optimiser(
    choice: Choice, program: Program, state: int, nodes: Index, rates: Array
) -> Optimiser:
    """Solve for the level, the action, the next level and w, where w is above every chord of W."""
    continuation, store, t = choice.continuation, choice.problem.store, choice.where[0]
    cells = nodes[: max(len(nodes) - 1, 1)].clip(max=len(continuation.levels) - 2)
    slopes = continuation.slopes[state, cells]
    heights = (
        continuation.values[state, cells]
        - continuation.values[state, cells[0]]
        - slopes * continuation.levels[cells]
    )
    # Rows on the level and the consumption: the store's balance, then each limit on the rates.
    full = store.carried(t, 0.0, state)
    rows: list[tuple[Any, ...]] = [(store.retention[t, state], -1.0, -full, -full)]
    for limit, free in zip(rates[1:], (np.inf, -np.inf), strict=True):
        if np.abs(limit).min() < store.largest_move:
            slope = (limit[1] - limit[0]) / (rates[0, 1] - rates[0, 0])
            rows.append((-slope, 0.0, *sorted([limit[0] - slope * rates[0, 0], free])))
    on_level, on_next, low, high = np.array(rows).T
    matrix = sparse.block_array(
        [
            [
                on_level[:, None],
                np.tile(program.consumption, (len(rows), 1)),
                np.outer(on_next, [1, 0]),
            ],
            [None, sparse.csr_array(program.matrix), None],
            [None, None, np.column_stack([-slopes, np.ones_like(slopes)])],
        ],
        format="csr",
    )
    return Optimiser(
        np.r_[0, program.quadratic, 0, 0],
        np.r_[0, program.lower, continuation.levels[nodes[0]], -np.inf],
        np.r_[0, program.upper, continuation.levels[nodes[-1]], np.inf],
        matrix,
        np.r_[low, program.row_lower, heights],
        np.r_[high, program.row_upper, np.full(len(cells), np.inf)],
    )
