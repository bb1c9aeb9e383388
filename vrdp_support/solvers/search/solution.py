"""The recursion of a method that searches at every level, its solution, and its bounds."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...common.machine import progress
from ...common.validate import Array, Index
from ...core.problem import Problem
from ...core.solution import Solution
from ...numerics import convex
from ..cycle import Change
from ..grid import Grid
from ..recursion import Recursion, padded
from .choice import BLUR, Choice, Decision, Future, Step

#: The share of the capacity over which `full` takes a price. No value or bound depends on it.
_NUDGE = 1e-5
_FOLLOWED = 20


class Search(Recursion):
    """Values on the grid, joined by chords. With a `side` of 1 or −1 they bound a convex V."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        step: Step,
        tolerance: float | None = None,
        side: int = 0,
        guess: Array | None = None,
    ) -> None:
        self._step, self.side, self._policy = step, side, dict[int, tuple[Array, Array, Index]]()
        self._drops: dict[tuple[int, int], Array] = {}
        if guess is None:
            guess, (state, index) = np.zeros(grid.finite(-1).shape), grid.finite(-1).nonzero()
            guess[state, index] = problem.final_cost(grid.levels[-1, index], state)
            guess = guess[:, None]
        super().__init__(problem, grid, guess, problem.periods, tolerance)

    def future(self, t: int, values: Array | None = None, chords: bool = False) -> Future:
        """Return W_t, less its offset."""
        levels, span = self.grid.levels[t + 1], self.grid.next_span[t]
        future = self.problem.expect(t, (self.values(t + 1) if values is None else values)[:, 0])
        for z, at in _stretches(span) if self.side < 0 and not chords else ():
            row, drops = future[z, at], convex.drops(levels[at], future[z, at], BLUR * levels[-1])
            if self.problem.repeat:  # drops that could shrink again would never settle
                drops = self._drops[t, z] = np.maximum(drops, self._drops.get((t, z), 0))
            line = convex.hull(levels[at], row - drops)
            # A W that rises must stay so, or a curved consumption would make the step not convex.
            rises = row[0] - row.min() <= self.problem.precision * np.ptp(row)
            future[z, at] = np.minimum.accumulate(line[::-1])[::-1] if rises else line
        return Future(levels, future, span)

    def choice(self, t: int, future: Future, *where: Any) -> Choice:
        """Return the choice at some levels and states, or at all the grid's feasible ones."""
        grid, (state, index) = self.grid, self.grid.finite(t).nonzero()
        choice = Choice(self.problem, t, future, *where or (grid.levels[t, index], state))
        edges = grid.edges.value[t], grid.edges.future[t]
        placed = grid.levels[t, grid.span[t]], future.levels[future.span]
        moved = np.nan_to_num(np.subtract(edges, placed), posinf=0, neginf=0)
        growth = self.problem.store.largest_move / self.problem.capacity
        choice.side, choice.moved = self.side, growth * np.abs(moved).sum((0, 2))[choice.state]
        return choice

    def _fill(self, start: int, values: Array) -> None:
        for t in progress(range(len(values) - 2, -1, -1), "Solving"):
            choice = self.choice(t, self.future(t, values[t + 1]))
            found, _, action = _found(choice, self._step(choice))
            found, after = found + self.problem.level_cost(choice.where[1]), choice.after(action)
            values[t] = 0
            values[t, :, 0][self.grid.finite(t)] = found
            if self.problem.repeat:
                later = self.future(t, values[t + 1], chords=True)(after, choice.state)
                self._policy[t] = found - later, after, choice.state

    def _cycle(self, final: Array) -> tuple[Array, Change]:
        """Improve the next guess by following this cycle's policy, which needs no search."""
        guess, change = super()._cycle(final)
        for _ in range(_FOLLOWED):
            values = guess.copy()
            for t in reversed(range(self.problem.periods)):
                cost, after, state = self._policy[t]
                values[:, 0][self.grid.finite(t)] = cost + self.future(t, values, True)(
                    after, state
                )
            guess = values - values[:, 0][self._finite][0]
        for z, at in _stretches(self.grid.span[0]) if self.problem.convex else ():
            guess[z, 0, at] = convex.hull(self.grid.levels[0, at], guess[z, 0, at])
        return guess, change

    def _certified(self, change: Change) -> Change:
        """What lies beneath is a W, so the change that counts is from one W to the next."""
        last = self.problem.periods - 1
        if self.side >= 0:
            return change
        old, new = self.future(last), self.future(last, self.values(0))
        inside = (new.lowest[:, None] <= new.levels) & (new.levels <= new.highest[:, None])
        inside &= np.less_equal(*self.grid.edges.future[last].T)[:, None]
        low = (new.values - old.values)[inside].min() / self.problem.discounts[last]
        return change._replace(low=low)


def _stretches(span: Index) -> list[tuple[int, slice]]:
    """Return each state's feasible levels. Fewer than three are charged as edges that moved."""
    return [(z, slice(first, last + 1)) for z, (first, last) in enumerate(span) if last > first + 1]


def _found(choice: Choice, decision: Decision) -> Decision:
    """Refuse a step that found no action, at a level that is known to be feasible."""
    (t, depletion, state), stuck = choice.where, ~np.isfinite(decision.value)
    if stuck.any():
        raise ValueError(
            f"No action was found in period {t}, state {state[stuck][0]}, at depletion "
            f"{depletion[stuck][0]:g}, that has a finite cost and keeps the store's limits. A "
            "search needs feasible levels with no gap among them, and bounds on the actions that "
            "are not far too wide; leave method out, and fill_jumps on."
        )
    return decision


class SearchSolution(Solution):
    """A solution found by a search at every level.

    Its bounds are those of the solution that `certifier` makes, or else come from searches too.
    """

    def __init__(
        self,
        problem: Problem,
        method: str,
        grid: Grid,
        step: Step,
        certifier: Callable[[], Solution] | None = None,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(problem, method, grid.levels, grid.edges.value)
        self.grid, self._step, self._certifier, self._tolerance = grid, step, certifier, tolerance
        self._chords = Search(problem, grid, step, tolerance, int(problem.convex and not certifier))
        self._settled = self._chords.change.settled
        self._last: dict[tuple[int, bytes, bytes], Decision] = {}

    def finer_grid(self, parts: int) -> Grid:
        """Return `parts` times as many cells, most of them where W may sag the most."""
        errors = np.zeros(self.grid.levels[:, 1:].shape)
        for t in range(self.problem.periods):
            future = self._chords.future(t)
            for z, at in _stretches(future.span):
                errors[t + 1, at.start : at.stop - 1] += convex.sag(
                    future.levels[at], future.values[z, at], 0.0
                )[0]
        errors[0] = errors[-1] * self.problem.repeat
        return self.grid.split(parts, errors)

    def _decide(self, t: int, depletion: Array, state: Index) -> Decision:
        # The value, the price and the action are usually asked for one after another.
        key = (t, depletion.tobytes(), state.tobytes())
        decision = self._last.get(key)  # read once, since another thread may replace it
        if decision is None:
            choice = Choice(self.problem, t, self._chords.future(t), depletion, state)
            decision = self._step(choice)
            if self._chords.side:
                decision = _found(choice, decision)
            self._last = {key: decision}
        return decision

    def _value(self, t: int, depletion: Array, state: Index) -> Array:
        return self._decide(t, depletion, state).value + self._chords.offsets[t].mean()

    def _action(self, t: int, depletion: Array, state: Index) -> Array:
        return self._decide(t, depletion, state).action.copy()

    def _price(self, t: int, depletion: Array, state: Index) -> Array:
        found = self._decide(t, depletion, state)
        if found.price is not None:
            return found.price
        # `full` knows no price. It is what a little less of the resource would cost: move W
        # sideways and solve again. As in the other methods, kinks get their slope from the left.
        future, nudge = self._chords.future(t), _NUDGE * self.problem.capacity

        def slope(shift: float, which: np.ndarray) -> Array:
            moved = Future(future.levels - shift, future.values, future.span)
            choice = Choice(self.problem, t, moved, depletion[which], state[which])
            return (self._step(choice).value - found.value[which]) / shift

        price = np.full_like(depletion, np.inf)
        for shift, allowed in ((-nudge, depletion > 0), (nudge, True), (-nudge, depletion <= 0)):
            which = allowed & np.isinf(price)
            if which.any():
                price[which] = slope(shift, which)
        return price

    @cached_property
    def _certificate(self) -> Solution:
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

    def _bounds(self, t: int, depletion: Array, state: Index) -> tuple[Array, Array]:
        if self._certifier is not None:
            return self._certificate._bounds(t, depletion, state)
        lower, upper = (
            self._step(one.choice(t, one.future(t), depletion, state)).value + one.offsets[t, side]
            for side, one in enumerate((self._lower, self._chords))
        )
        return padded(self.problem, lower, upper, np.abs(self._chords.values(t)).max() + abs(upper))

    def _cycle_cost(self) -> tuple[float, float]:
        if self._certifier is not None:
            return self._certificate._cycle_cost()
        return float(self._lower.change.low), float(self._chords.change.high)
