"""The two ends of a traced response curve.

With a utility such as √x, no finite price brings the consumption down to its limit. A curve that
stopped short of the limit would let an empty store enjoy the last point's utility in every period.
So the curve is completed by a real action at the limit, with the cost that the model gives it.
"""

from functools import partial
from typing import Protocol

import numpy as np

from ..common.validate import Array, Index
from ..numerics.program import Program
from ..numerics.search import along_variable, minimise_scalar
from ..numerics.trace import RESOLUTION, margin
from .store import ARITHMETIC, Store

_PRICE, _CONSUMPTION, _COST, _ACTION = range(4)
#: The tangent at an end may lie above the cost over this share of the store, and no more. That is
#: far less than the rounding of a level, for which the bounds are charged.
_LAST_SHARE = ARITHMETIC / 100


class Responder(Protocol):
    """What a tracer asks of a problem."""

    @property
    def states(self) -> int: ...
    @property
    def store(self) -> Store: ...
    @property
    def precision(self) -> float: ...
    def reach(self) -> tuple[Array, Array]: ...
    def action_bounds(self, t: int, state: Index) -> tuple[Array, Array]: ...
    def violation(self, t: int, state: Index, action: Array) -> Array: ...
    def program(self, t: int, state: int) -> Program | None: ...
    def respond(self, t: int, depletion: Array, state: Index, price: Array) -> Array: ...
    def cost(self, t: int, depletion: Array, state: Index, action: Array) -> Array: ...
    def consumption(self, t: int, depletion: Array, state: Index, action: Array) -> Array: ...


def outcomes(problem: Responder, t: int, state: Index, action: Array) -> Array:
    """Return rows of consumption, cost and action, from the model's own functions."""
    where = (t, np.zeros(len(state)), state, action)
    return np.column_stack([problem.consumption(*where), problem.cost(*where), action])


def with_true_ends(
    problem: Responder, t: int, states: Index, curves: list[Array], reach: Array
) -> list[Array]:
    """Return the curves of some states, each ending at the least and the most that it can consume.

    A curve is rows of price, consumption, cost and action. A limit beyond one whole store is
    ignored, since no period can consume that much.
    """
    curves = _with_end(problem, t, states, curves, reach[0], outwards=-1)
    # The most consumption comes first in a curve, so turn the curves round to treat it alike.
    turned = [rows[::-1] for rows in curves]
    turned = _with_end(problem, t, states, turned, reach[1], outwards=1)
    return [rows[::-1] for rows in turned]


def _with_end(
    problem: Responder, t: int, states: Index, curves: list[Array], limit: Array, outwards: int
) -> list[Array]:
    """Return the curves with their last rows at `limit`.

    `outwards` is −1 if the consumption falls towards that limit, and 1 if it rises.
    """
    last = np.array([rows[-1] for rows in curves])
    distance = outwards * (limit - last[:, _CONSUMPTION])
    within_store = np.abs(limit) <= problem.store.largest_move
    short = np.flatnonzero((distance > 0) & within_store)
    if not short.size:
        return curves
    depletion = np.zeros(len(short))  # a traced response is the same at every level
    action = at_limit(problem, t, depletion, states[short], last[short, _ACTION:], outwards)
    completed = list(curves)
    for k, outcome in zip(short, outcomes(problem, t, states[short], action), strict=True):
        completed[k] = _extended(problem, curves[k], outcome, outwards)
    return completed


def at_limit(
    problem: Responder, t: int, depletion: Array, state: Index, action: Array, outwards: Array | int
) -> Array:
    """Return actions with each amount moved, in turn, to where the consumption is most extreme.

    That is the least consumption if `outwards` is −1, and the most if it is 1. An amount that does
    not affect the consumption stays at its best value.
    """
    lower, upper = (np.broadcast_to(end, action.shape) for end in problem.action_bounds(t, state))

    def shortfall(tried: Array) -> Array:
        return -outwards * problem.consumption(t, depletion, state, tried)

    for variable in range(action.shape[1]):
        amount = action[:, variable]
        low = np.where(np.isfinite(lower[:, variable]), lower[:, variable], amount)
        high = np.where(np.isfinite(upper[:, variable]), upper[:, variable], amount)
        along = partial(along_variable, shortfall, action, variable)
        best, least = minimise_scalar(along, low, high)
        tried = action.copy()
        tried[:, variable] = best
        better = (least < shortfall(action)) & (problem.violation(t, state, tried) <= 0)
        action = np.where(better[:, None], tried, action)
    return action


def _extended(problem: Responder, rows: Array, outcome: Array, outwards: int) -> Array:
    """Return rows that run towards an end, with that end's `outcome` as the last of them."""
    price, consumption, cost = rows[-1, :_ACTION]
    end = np.append(price, outcome)
    moved = end[_CONSUMPTION] - consumption
    if outwards * moved <= 0 or not np.isfinite(end[_COST]):
        return rows
    # The end lies this far above the last point's tangent. Its own tangent must be steep enough
    # to fall below that one at once.
    above = end[_COST] - cost + price * moved
    rounding = ARITHMETIC * (abs(cost) + abs(price * consumption))
    span = problem.store.largest_move
    if above > 10 * rounding:
        end[_PRICE] = price - outwards * above / (_LAST_SHARE * span)
    # A piece as narrow as the rounding of a level would be lost, and its cost with it.
    width = min(np.ptp(rows[:, _CONSUMPTION]), 2 * span)
    if len(rows) > 1 and abs(moved) <= margin(consumption, width, RESOLUTION):
        rows = rows[:-1]
    return np.vstack([rows, end])
