"""What the searches share: the choice at one level, against a W that is a broken line."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...common.validate import Array, Index
from ...core.ends import at_limit
from ...core.problem import Problem
from ...core.store import ARITHMETIC, CLOSE

#: The share of the capacity to which a step finds the next level. Bounds are charged for it.
BLUR = 1e-11
#: An action may pass a limit by so many times `CLOSE`. Bounds are charged for what it passes.
_OVERSHOOT = 100


class Decision(NamedTuple):
    """The outcome of one Bellman step; the value leaves out χ."""

    value: Array
    price: Array | None
    action: Array


class Continuation:
    """W_t of equation (10): linear between the levels, and infinite outside [lowest, highest]."""

    def __init__(self, levels: Array, values: Array, span: Index) -> None:
        self.levels, self.values, self.span = levels, values, span
        self.lowest, self.highest = levels[span].T
        self.close = CLOSE * levels[-1]
        cells = np.arange(len(levels) - 1)
        inside = np.clip(cells, span[:, :1], np.maximum(span[:, 1:] - 1, 0))
        self.slopes = np.take_along_axis(np.diff(values) / np.diff(levels), inside, axis=1)

    def nearest(self, level: Array, state: Index) -> Array:
        """Return the nearest level at which W is finite."""
        return np.minimum(np.maximum(level, self.lowest[state]), self.highest[state])

    def __call__(self, level: Array, state: Index) -> Array:
        """Return W at the nearest level at which it is finite."""
        level = self.nearest(level, state)
        cell = np.searchsorted(self.levels[1:-1], level, side="right")
        return self.values[state, cell] + self.slopes[state, cell] * (level - self.levels[cell])

    def subgradient(
        self, level: Array, state: Index, close: float, within: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """Return the ends of ∂W within `close` of a level: a half-line at the edges."""
        lowest, highest = within or (self.lowest[state], self.highest[state])
        sides = np.array([level - close, level + close])
        slopes = self.slopes[state, np.searchsorted(self.levels[1:-1], sides)]
        left, right = np.where(sides < lowest, -np.inf, np.where(sides > highest, np.inf, slopes))
        return left, right


class Choice:
    """The choice of period `t`, at flat arrays of levels and states."""

    #: For a bound, −1 or 1: the side to which values move by all that a step may have missed,
    #: and how far the grid has moved the edges of what is feasible.
    side: int = 0
    moved: Array | float = 0.0

    def __init__(
        self, problem: Problem, t: int, continuation: Continuation, depletion: Array, state: Index
    ) -> None:
        self.problem, self.continuation, self.state = problem, continuation, state
        #: The first three arguments of the model's methods.
        self.where = t, depletion, state
        self.start = problem.store.carried(t, depletion, state)
        least, most = problem.store.limits(depletion)
        #: The next levels that W and the limits on the rates allow.
        self.lowest = np.maximum(continuation.lowest[state], self.start + least)
        self.highest = np.minimum(continuation.highest[state], self.start + most)

    @cached_property
    def reach(self) -> Array:
        """The least and the greatest next level that the actions allow."""
        t, _, state = self.where
        return self.start + np.array([limit[t, state] for limit in self.problem.reach()])

    @cached_property
    def fullest(self) -> np.ndarray:
        """Where no fuller store is feasible, so that the price is V's slope from the right."""
        stretched = self.reach[1] <= self.continuation.lowest[self.state] + self.continuation.close
        return (self.where[1] <= 0) | stretched

    def after(self, action: Array) -> Array:
        """Return the level to which an action leads."""
        return self.start + self.problem.consumption(*self.where, action)

    def after_response(self, price: Array) -> Array:
        """Return the level to which the response to a price leads, e + E(X(A))."""
        return self.after(self.problem.respond(*self.where, price))

    def nearest(self, level: Array) -> Array:
        """Return the nearest next level that is allowed."""
        return np.minimum(np.maximum(level, self.lowest), self.highest)

    def subgradient(self, level: Array, close: float) -> tuple[Array, Array]:
        """Return the ends of ∂W at a next level: a half-line where it can move no further."""
        return self.continuation.subgradient(level, self.state, close, (self.lowest, self.highest))

    def outcome(self, action: Array) -> tuple[Array, Array]:
        """Return C + W for an action, and how far it would overshoot a limit."""
        after = self.after(action)
        allowed = self.nearest(after)
        value = self.problem.cost(*self.where, action) + self.continuation(allowed, self.state)
        return value, np.abs(after - allowed)

    def within_limits(self, action: Array) -> Array:
        """Return a nearby action that does not overshoot a limit, if an upper bound needs it.

        An upper bound must be the cost of a feasible action. With a steep cost, even a tiny
        overshoot saves far more than the slope at the action suggests. So the action is moved
        towards the opposite extreme, far enough to cover the overshoot and the limit's own error.
        """
        if self.side <= 0:
            return action
        after = self.after(action)
        doubt = self.moved + ARITHMETIC * self.problem.capacity
        too_empty = after - (self.highest - doubt)
        too_full = self.lowest + doubt - after
        needed = np.maximum(too_empty, too_full)
        if (needed <= 0).all():
            return action
        outwards = np.where(too_empty > too_full, -1.0, 1.0)
        extreme = at_limit(self.problem, *self.where, action, outwards)
        possible = np.abs(self.after(extreme) - after)
        share = (needed / np.where(possible > 0, possible, np.inf)).clip(0, 1)
        return extreme + (1 - share[:, None]) * (action - extreme)

    def decision(
        self, action: Array, price: Array | None = None, rate: Any = 0.0, missed: Any = 0.0
    ) -> Decision:
        """Return the decision to take an action, valued at infinity if it overshoots.

        Near the action, the cost changes at `rate` with the consumption. The search may have
        `missed` a value that much lower.
        """
        (value, overshoot), close = self.outcome(action), self.continuation.close
        overshoot = np.maximum(overshoot, self.lowest - self.highest)
        if self.side:
            anywhere: Any = (-np.inf, np.inf)
            slopes = self.continuation.subgradient(self.after(action), self.state, close, anywhere)
            distance = overshoot + self.moved + 2 * BLUR * self.problem.capacity
            value = value + self.side * (missed + (rate + np.abs(slopes).max(axis=0)) * distance)
        if price is not None and self.problem.store.rate_limited:
            # A binding limit on the rate has a price of its own, which is not the resource's.
            price = np.clip(
                price, *self.continuation.subgradient(self.after(action), self.state, close)
            )
        return Decision(np.where(overshoot > _OVERSHOOT * close, np.inf, value), price, action)


#: One Bellman step.
BellmanStep = Callable[[Choice], Decision]
