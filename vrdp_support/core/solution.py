"""What every solver returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..common import plots, validate
from ..common.validate import Array, Index
from .problem import Problem
from .store import CLOSE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CrossedBounds(ValueError):
    """A lower bound came out above an upper bound, so neither can be trusted."""

    def __str__(self) -> str:
        return (
            "The bounds are withheld, because the lower one came out above the upper one "
            f"{self.args[0]}. That happens if a cost is not convex, or a response is wrong, "
            "between the points at which they were tested, or if a cost is too steep at a limit "
            "for floating-point arithmetic. Check your functions, or narrow the actions' bounds."
        )


class MoveTable(NamedTuple):
    """A policy that stays on evenly spaced levels, handed over a period at a time."""

    levels: Array
    #: Maps the period to the consumption in whole cells, by state and level.
    cells: Callable[[int], Index]
    #: Maps the period, states and their consumptions to the actions.
    action: Callable[[int, Index, Array], Array]


@dataclass(eq=False, repr=False)
class Solution(ABC):
    """Values, virtual prices and actions, at any period and any depletion.

    A question is answered by one more Bellman step at the levels asked for, which need not be on
    the grid. Answers have shape (states, levels). From a level at which no policy is feasible the
    value is infinite, and prices and actions are NaN.
    """

    problem: Problem
    method: str
    #: The sweep holds the value as a "lattice", "lines" or "parabolas", and a search as "chords".
    form: str = field(default="chords", init=False)
    #: The grid's levels, shape (T + 1, points).
    _levels: Array
    #: The least and the greatest depletion at which V_t is finite, shape (T + 1, states, 2).
    _edges: Array
    #: Whether values are moved into the bounds, as a `tolerance` promises.
    _within_bounds: bool = field(default=False, init=False)
    #: Whether a problem that repeats had settled before the cycles allowed to it ran out.
    _settled: bool = field(default=True, init=False)
    #: Where `solve` found the bounds crossed, in words. They are then withheld at every level.
    _crossed: str = field(default="", init=False)

    @property
    def points(self) -> int:
        """The number of levels on the grid."""
        return self._levels.shape[1]

    @property
    def cycle_cost(self) -> tuple[float, float] | None:
        """Bounds on the long-run cost of one cycle, if the problem repeats with no discount."""
        if not self.problem.relative:
            return None
        lower, upper = self._cycle_cost()
        if not lower <= upper:
            raise CrossedBounds("for the cost of a cycle")
        return lower, upper

    def levels(self, t: int = 0) -> Array:
        """Return the grid's depletion levels at period `t`."""
        return self._levels[self._period(t, final=True)].copy()

    def value(self, t: int, depletion: ArrayLike) -> Array:
        """Return V_t, the least expected cost from period `t` on, for t = 0 … T.

        If the problem repeats with no discount, only differences of values mean anything.
        """
        t = self._period(t, final=True)
        value = self._ask(t, depletion, self._total_value, np.inf)
        if self._within_bounds:
            with suppress(CrossedBounds):
                value = np.clip(value, *self.bounds(t, depletion))
        return value

    def virtual_price(self, t: int, depletion: ArrayLike) -> Array:
        """Return A* of equation (28), the worth of one more unit to consume in period `t`.

        It is the price of consuming: the slope of V only in a store with no retention, no cost of
        the level and no binding limit on the rates that depends on the level. At a kink it is taken
        from the left, and at the fullest feasible level, usually the full store, from the right.
        """
        return self._ask(self._period(t), depletion, self._price, np.nan)

    def action(self, t: int, depletion: ArrayLike) -> dict[str, Array]:
        """Return the best action, as a mapping from names to amounts."""
        return self.problem.named(self._ask(self._period(t), depletion, self._action, np.nan))

    def continuation(self, t: int, depletion: ArrayLike) -> Array:
        """Return W_t of equation (10), discounted: the worth of ending period `t` at a level."""
        t = self._period(t)
        levels, (least, most) = self._checked(depletion), self.problem.store.allowed[t]
        outside = np.maximum(least - levels, levels - most) > CLOSE * self.problem.capacity
        return np.where(outside, np.inf, self.problem.expect(t, self.value(t + 1, levels)))

    def bounds(self, t: int, depletion: ArrayLike) -> tuple[Array, Array]:
        """Return a lower and an upper bound on the exact V_t of the problem with no grid.

        The two are worked out separately. If the lower one exceeds the upper one, at a level that
        is asked for or at an edge of the feasible levels, a ValueError says so instead.
        """
        if self._crossed:
            raise CrossedBounds(self._crossed)
        if self.problem.relative:
            raise ValueError(
                "bounds do not exist for a problem that repeats with no discount, whose values "
                "are relative; read cycle_cost, or give a discount below 1."
            )
        both = self._ask(self._period(t, final=True), depletion, self._total_bounds, np.inf)
        return both[..., 0], both[..., 1]

    def policy(self, t: int, depletion: ArrayLike, state: ArrayLike) -> dict[str, Array]:
        """Return the action for each pair of a level and a state, as `simulate` asks for it."""
        t = self._period(t)
        states = validate.indices("state", state, self.problem.states)
        levels, states = np.broadcast_arrays(self._checked(depletion), states)
        stuck = ~self._feasible(t, levels, states)
        if stuck.any():
            level, z = levels[stuck][0], states[stuck][0]
            low, high = self._edges[t, z]
            remedy = f"start at a depletion from {low:g} to {high:g} whose value is finite"
            raise ValueError(
                f"No policy is feasible from depletion {level:g} in period {t}, state {z}; "
                f"{remedy if low <= high else 'start in another state'}."
            )
        return self.problem.named(self._action(t, levels, states))

    def to_frame(self, t: int | None = 0, depletion: ArrayLike | None = None) -> pd.DataFrame:
        """Return a row per period, state and level. `t=None` takes every period."""
        frames = []
        for period in range(self.problem.periods) if t is None else [t]:
            levels = self.levels(period) if depletion is None else self._checked(depletion)
            index = pd.MultiIndex.from_product(
                [[period], range(self.problem.states), levels], names=["t", "state", "depletion"]
            )
            columns = [
                ("value", self.value(period, levels)),
                ("virtual_price", self.virtual_price(period, levels)),
                *self.action(period, levels).items(),
            ]
            data = np.column_stack([column.ravel() for _, column in columns])
            frames.append(pd.DataFrame(data, index, [name for name, _ in columns]))
        return pd.concat(frames)

    def plot(
        self,
        quantity: str = "value",
        t: int = 0,
        ax: "Axes | None" = None,
        *,
        against: str = "depletion",
        states: Sequence[str] | None = None,
    ) -> "Axes":
        """Plot "value", "virtual_price" or an action against "depletion" or the amount "held".

        There is a line per state, and `states` names them.
        """
        if against not in (axes := ("depletion", "held")):
            raise ValueError(f"against is {against!r}; {validate.suggestion(against, axes)}")
        levels = np.linspace(0, self.problem.capacity, 201)
        if quantity in ("value", "virtual_price"):
            lines = getattr(self, quantity)(t, levels)
        elif quantity in (actions := self.action(t, levels)):
            lines = actions[quantity]
        else:
            remedy = validate.suggestion(quantity, ["value", "virtual_price", *actions])
            raise ValueError(f"quantity is {quantity!r}; {remedy}")
        label = f"{quantity.replace('_', ' ')} at t = {t}"
        x = self.problem.capacity - levels if against == "held" else levels
        return plots.by_state(x, lines, against, label, ax, states)

    def __repr__(self) -> str:
        problem = self.problem
        levels = np.linspace(0, problem.capacity, 3)
        table = pd.DataFrame(self.value(0, levels), columns=[f"{level:g}" for level in levels])
        table = table.rename_axis(index="state", columns="depletion")
        return (
            f"{problem!r}\nsolved by {self.method} on {self.points} points ({self.form}). "
            "Value at t = 0:\n"
            + table.to_string(max_rows=12, float_format=lambda value: f"{value:,.7g}")
        )

    @abstractmethod
    def _value(self, t: int, depletion: Array, state: Index) -> Array:
        """Return V_t without χ, for flat arrays of feasible levels and their states."""

    @abstractmethod
    def _price(self, t: int, depletion: Array, state: Index) -> Array: ...

    @abstractmethod
    def _action(self, t: int, depletion: Array, state: Index) -> Array: ...

    @abstractmethod
    def _bounds(self, t: int, depletion: Array, state: Index) -> tuple[Array, Array]:
        """Return bounds on V_t without χ."""

    @abstractmethod
    def _cycle_cost(self) -> tuple[float, float]: ...

    def _moves(self) -> MoveTable | None:
        """Return the policy as a table of moves, if it is one."""
        return None

    def _future(self, t: int) -> tuple[Array, Array] | None:
        """Return W_t less a constant, as knots and values, if it is a broken line."""
        return None

    def _feasible(self, t: int, depletion: Array, state: Index) -> np.ndarray:
        edges, close = self._edges[t, state], CLOSE * self.problem.capacity
        return (depletion >= edges[..., 0] - close) & (depletion <= edges[..., 1] + close)

    def _total_value(self, t: int, depletion: Array, state: Index) -> Array:
        problem = self.problem
        if t < problem.periods:
            return self._value(t, depletion, state) + problem.level_cost(depletion)
        if not problem.repeat:
            return problem.final_cost(depletion, state)
        value = self._total_value(0, depletion, state)
        if problem.relative:  # one cycle fewer lies ahead
            return value - np.mean(self._cycle_cost())
        return value

    def _total_bounds(self, t: int, depletion: Array, state: Index) -> Array:
        problem = self.problem
        if t == problem.periods and not problem.repeat:
            return np.stack([problem.final_cost(depletion, state)] * 2, axis=-1)
        # A fault shows first at the edges of the feasible levels, so those are always tried.
        edges = self._edges[t]
        edge_state, side = np.nonzero(np.isfinite(edges))
        levels = np.append(depletion, edges[edge_state, side])
        states = np.append(state, edge_state)
        # A level that misses an edge by rounding counts as that edge.
        levels = levels.clip(edges[states, 0], edges[states, 1])
        lower, upper = self._bounds(t % problem.periods, levels, states)
        crossed = ~(lower <= upper)
        if crossed.any():
            i = crossed.argmax()
            raise CrossedBounds(f"in period {t}, state {states[i]}, at depletion {levels[i]:g}")
        both = np.column_stack([lower, upper])[: len(depletion)]
        return both + problem.level_cost(depletion)[:, None]

    def _period(self, t: int, *, final: bool = False) -> int:
        return validate.whole("t", t, 0, self.problem.periods - (not final))

    def _checked(self, depletion: ArrayLike) -> Array:
        levels, capacity = (
            np.atleast_1d(validate.array("depletion", depletion)),
            self.problem.capacity,
        )
        if levels.ndim > 1:
            raise ValueError(f"depletion has shape {levels.shape}; give a sequence of levels.")
        outside = np.abs(levels - capacity / 2) > capacity * (0.5 + CLOSE)
        if outside.any():
            raise ValueError(
                f"depletion is {levels[outside][0]:g}; give levels from 0 (full) to "
                f"{capacity:g} (empty)."
            )
        return levels.clip(0, capacity)

    def _ask(
        self,
        t: int,
        depletion: ArrayLike,
        answer: Callable[[int, Array, Index], Array],
        infeasible: float,
    ) -> Array:
        """Put a question for every state and level, and fill in where it has no answer."""
        state, levels = np.meshgrid(
            np.arange(self.problem.states), self._checked(depletion), indexing="ij"
        )
        feasible = self._feasible(t, levels, state)
        # One level that is surely feasible goes along, so that the question is never empty.
        z = self._edges[t, :, 0].argmin()
        safe = self._edges[t, z, 0]
        found = answer(t, np.append(levels[feasible], safe), np.append(state[feasible], z))[:-1]
        result = np.full(levels.shape + found.shape[1:], infeasible)
        result[feasible] = found
        return result
