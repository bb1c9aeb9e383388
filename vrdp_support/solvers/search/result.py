"""The result of a method that searches at every level, and its bounds."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...common.validate import Array, Index
from ...core.problem import Problem
from ...core.result import SolverResult
from ...numerics import convex
from ..grid import Grid
from ..recursion import padded
from .choice import BellmanStep, Choice, Continuation, Decision
from .recursion import Search, feasible_stretches, require_action

#: The share of the capacity over which `full` takes a price. No value or bound depends on it.
_NUDGE = 1e-5


class SearchResult(SolverResult):
    """What a search at every level computes.

    Its bounds are those of the result that `certifier` makes, or else come from searches too.
    """

    def __init__(
        self,
        problem: Problem,
        method: str,
        grid: Grid,
        step: BellmanStep,
        certifier: Callable[[], SolverResult] | None = None,
        tolerance: float | None = None,
    ) -> None:
        self.grid = grid
        self._step = step
        self._certifier = certifier
        self._tolerance = tolerance
        # The chords are an upper bound if the problem is convex and no other result gives bounds.
        side = int(problem.convex and not certifier)
        self._chords = Search(problem, grid, step, tolerance, side)
        settled = self._chords.change.settled
        super().__init__(problem, method, "chords", grid.levels, grid.edges.value, settled)
        self._last: dict[tuple[int, bytes, bytes], Decision] = {}

    def finer_grid(self, parts: int) -> Grid:
        """Return `parts` times as many cells, most of them where W may sag the most."""
        errors = np.zeros(self.grid.levels[:, 1:].shape)
        for t in range(self.problem.periods):
            continuation = self._chords.continuation(t)
            for z, at in feasible_stretches(continuation.span):
                errors[t + 1, at.start : at.stop - 1] += convex.sag(
                    continuation.levels[at], continuation.values[z, at], 0.0
                )[0]
        errors[0] = errors[-1] * self.problem.repeat
        return self.grid.split(parts, errors)

    def _decide(self, t: int, depletion: Array, state: Index) -> Decision:
        # The value, the price and the action are usually asked for one after another.
        key = (t, depletion.tobytes(), state.tobytes())
        decision = self._last.get(key)  # read once, since another thread may replace it
        if decision is None:
            choice = Choice(self.problem, t, self._chords.continuation(t), depletion, state)
            decision = self._step(choice)
            if self._chords.side:
                decision = require_action(choice, decision)
            self._last = {key: decision}
        return decision

    def value(self, t: int, depletion: Array, state: Index) -> Array:
        return self._decide(t, depletion, state).value + self._chords.offsets[t].mean()

    def action(self, t: int, depletion: Array, state: Index) -> Array:
        return self._decide(t, depletion, state).action.copy()

    def virtual_price(self, t: int, depletion: Array, state: Index) -> Array:
        found = self._decide(t, depletion, state)
        if found.price is not None:
            return found.price
        # `full` knows no price. It is what a little less of the resource would cost: move W
        # sideways and solve again. As in the other methods, kinks get their slope from the left.
        continuation, nudge = self._chords.continuation(t), _NUDGE * self.problem.capacity

        def slope(shift: float, which: np.ndarray) -> Array:
            moved = Continuation(
                continuation.levels - shift, continuation.values, continuation.span
            )
            choice = Choice(self.problem, t, moved, depletion[which], state[which])
            return (self._step(choice).value - found.value[which]) / shift

        price = np.full_like(depletion, np.inf)
        for shift, allowed in ((-nudge, depletion > 0), (nudge, True), (-nudge, depletion <= 0)):
            which = allowed & np.isinf(price)
            if which.any():
                price[which] = slope(shift, which)
        return price

    @cached_property
    def _certificate(self) -> SolverResult:
        assert self._certifier is not None
        return self._certifier()

    @cached_property
    def _lower(self) -> Search:
        if not self.problem.convex:
            raise ValueError(
                "bounds need a convex problem, and this one breaks assumption (24); "
                "vrdp_support.check_assumptions shows where."
            )
        guess = self._chords.values(self.problem.periods)
        return Search(self.problem, self.grid, self._step, self._tolerance, -1, guess)

    def bounds(self, t: int, depletion: Array, state: Index) -> tuple[Array, Array]:
        if self._certifier is not None:
            return self._certificate.bounds(t, depletion, state)
        lower, upper = (
            self._step(one.choice(t, one.continuation(t), depletion, state)).value
            + one.offsets[t, side]
            for side, one in enumerate((self._lower, self._chords))
        )
        return padded(self.problem, lower, upper, np.abs(self._chords.values(t)).max() + abs(upper))

    def cycle_cost(self) -> tuple[float, float]:
        if self._certifier is not None:
            return self._certificate.cycle_cost()
        return float(self._lower.change.low), float(self._chords.change.high)
