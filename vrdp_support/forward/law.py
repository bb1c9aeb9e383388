"""What `evaluate` returns: the distribution of the level, the actions and the cost, by period."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..common import plots, validate
from ..common.validate import Array
from ..core.problem import Problem
from .step import Choices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OWN = ("depletion", "held", "cost")


@dataclass(frozen=True, eq=False, repr=False)
class Law:
    """What a policy does, with no sampling.

    A quantity is "depletion" or "held", at the start of each period and at the end; or "cost" or
    an action, in each period. Costs are discounted as in `Simulation`, except in the long run,
    and are averaged over any forecast error.
    """

    #: Whether every level reached was kept, so that only rounding is left.
    exact: bool
    _problem: Problem
    _choices: Sequence[Choices]
    #: The levels, their probabilities by state, and the discount, for t = 0 … T.
    _levels: Sequence[Array]
    _mass: Sequence[Array]
    _discount: Array
    _points: int
    #: Makes the second run. It is None if that run would have the same error as this one.
    _again: Callable[[], "Law"] | None

    @cached_property
    def cost(self) -> float:
        """The expected total cost, or in the long run that of a cycle. It ignores `risk`."""
        problem, total = self._problem, self._mean("cost", own=True).sum()
        if problem.repeat:
            return float(total)
        state, index = self._mass[-1].nonzero()
        final = problem.final_cost(self._levels[-1][index], state)
        return float(total + self._discount[-1] * (self._mass[-1][state, index] * final).sum())

    @cached_property
    def error(self) -> float:
        """An estimate of what sharing does to `cost`, from a second run on other levels.

        It is no bound, and is infinite if the second run fails, or if the long run ends at a level
        that is never left.
        """
        if self.exact:
            return 0.0
        if self._again is None:
            return np.inf
        try:
            other = self._again()
        except ValueError:
            return np.inf
        finer = sum(map(len, other._levels)) > sum(map(len, self._levels))  # it errs the same way
        return abs(self.cost - other.cost) * (2 if finer else 1)

    @cached_property
    def levels(self) -> Array:
        """Rising depletions, shape (T + 1, points). They may differ from period to period."""
        points, rows = max(self._points, *map(len, self._levels)), self._levels
        common = np.unique(np.concatenate(rows))
        even = np.linspace(0, self._problem.capacity, points)

        def filled(row: Array) -> Array:
            spare = np.setdiff1d(even, row)
            return np.union1d(
                row, spare[np.linspace(0, len(spare) - 1, points - len(row), dtype=int)]
            )

        if len(common) <= points:
            return np.tile(filled(common), (len(rows), 1))
        return np.array([filled(row) for row in rows])

    @cached_property
    def probability(self) -> Array:
        """The chance of each state and each of `levels`, shape (T + 1, states, points)."""
        table = np.zeros((len(self.levels), self._problem.states, self.levels.shape[1]))
        for t, row in enumerate(self.levels):
            table[t][:, np.searchsorted(row, self._levels[t])] = self._mass[t]
        return table

    def mean(self, name: str) -> Array:
        """Return the mean of a quantity in each period."""
        return self._mean(name, own=self._own(name))

    def quantile(self, name: str, share: float) -> Array:
        """Return, for each period, the least value that is not exceeded with this probability."""
        share, found = validate.number("share", share, 0, 1), []
        for values, chances in self._outcomes(name, self._own(name)):
            order = np.argsort(values)
            so_far = chances[order].cumsum()
            place = np.searchsorted(so_far, share * (1 - 1e-12) * so_far[-1]) if share < 1 else -1
            found.append(values[order[place]])
        return np.array(found)

    def delta(self, action: str) -> Array:
        """Return discount × probability of the state × mean amount, shape (T, states).

        For the best policy this is the slope of the value in the action's unit cost there. Where
        two policies tie, the value has a kink, and this lies between its two slopes.
        """
        problem, found = self._problem, []
        if problem.risk:
            raise ValueError(
                "delta is not the value's slope under risk, which weighs the states anew; use "
                "mean for the amounts, or change the cost and solve again."
            )
        if action not in self._actions:
            raise ValueError(f"action is {action!r}; {validate.suggestion(action, self._actions)}")
        for choices, mass in zip(self._choices, self._mass, strict=False):
            amounts = np.add.reduceat(mass.ravel(), choices.first)
            amounts *= problem.named(choices.action)[action]
            found.append(np.bincount(choices.first // mass.shape[1], amounts, len(mass)))
        return self._discount[:-1, None] * found

    def to_frame(self) -> pd.DataFrame:
        """Return the mean of every quantity, in a row per period."""
        own = [pd.Series(self._mean(name, own=True), name=name) for name in _OWN]
        actions = [pd.Series(self.mean(name), name=name) for name in self._actions]
        return pd.concat(own + actions, axis=1).iloc[:-1].rename_axis("t")

    def plot(self, name: str = "depletion", ax: "Axes | None" = None) -> "Axes":
        """Plot a quantity's mean over time, and the band between its 10% and 90% quantiles."""
        low, high = self.quantile(name, 0.1), self.quantile(name, 0.9)
        return plots.band(self.mean(name), low, high, name, ax)

    def __repr__(self) -> str:
        accuracy = "exact" if self.exact else f"to within about {self.error:.1g}"
        return (
            f"Law over {len(self._choices):,} periods: expected cost {self.cost:,.7g}, {accuracy}"
        )

    @property
    def _actions(self) -> list[str]:
        return list(self._problem.named(self._choices[0].action))

    def _own(self, name: str) -> bool:
        """Return whether a name is not an action's. As in `Simulation`, an action's name wins."""
        if name not in (names := [*_OWN, *self._actions]):
            raise ValueError(f"name is {name!r}; {validate.suggestion(name, names)}")
        return name not in self._actions

    def _mean(self, name: str, *, own: bool) -> Array:
        return np.array([values @ chances for values, chances in self._outcomes(name, own)])

    def _outcomes(self, name: str, own: bool) -> Iterator[tuple[Array, Array]]:
        """Yield, for each period, the values that a quantity can take and their chances."""
        problem = self._problem
        if own and name != "cost":
            for levels, mass in zip(self._levels, self._mass, strict=True):
                held = problem.capacity - levels if name == "held" else levels
                yield held[mass.any(axis=0)], mass.sum(axis=0)[mass.any(axis=0)]
            return
        for choices, mass, discount in zip(self._choices, self._mass, self._discount, strict=False):
            if own:
                cells = np.flatnonzero(mass)
                paid = choices.cost[np.searchsorted(choices.first, cells, side="right") - 1]
                paid += problem.level_cost(choices.levels)[cells % mass.shape[1]]
                yield discount * paid, mass.ravel()[cells]
            else:
                chances = np.add.reduceat(mass.ravel(), choices.first)
                yield problem.named(choices.action)[name][chances > 0], chances[chances > 0]
