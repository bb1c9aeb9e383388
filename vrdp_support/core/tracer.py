"""Tabulating a response that can only be asked for one price at a time."""

from collections.abc import Callable, Hashable
from functools import cache

import numpy as np

from ..common.validate import Array, Index
from ..numerics.scaling import typical
from ..numerics.trace import RESOLUTION, trace
from .curve import Curve
from .ends import Responder, outcomes, with_true_ends

#: Maps states and prices to actions.
Oracle = Callable[[Index, Array], Array]


@cache
def _shares(actions: int) -> Array:
    return np.random.default_rng(0).random((17, actions))


def price_unit(problem: Responder, t: int, state: int) -> float:
    """Return a price that matters to a period's actions, or zero if they all cost the same."""
    z, move = np.array([state]), problem.store.largest_move
    if (program := problem.program(t, state)) is not None:
        return program.limited(move).optimiser().price_unit(program.cost, program.consumption)
    lower, upper = problem.action_bounds(t, z)
    lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - move)
    upper = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + move)
    shares = _shares(lower.shape[-1])
    where = (t, np.zeros(len(shares)), z, lower + shares * (upper - lower))
    cost, consumption = (
        x[1:] - x[:-1] for x in (problem.cost(*where), problem.consumption(*where))
    )
    return bool(cost.any()) * typical(cost[np.isfinite(cost)]) / typical(consumption)


class Tracer:
    """Traces each distinct curve once, as far as a whole store's consumption either way."""

    def __init__(self, problem: Responder, points: int, *, cheap: bool = False) -> None:
        self.problem, self._cheap = problem, cheap
        # Questions are dear and levels are cheap, so on fine grids the curve is refined less.
        self.budget = max(24, min(points, int((64 if cheap else 16) * np.sqrt(points))))
        self._reach = np.array(problem.reach())
        #: The curves found so far, and those of them that are straight between their points.
        self.rows: dict[Hashable, Array] = {}
        self.exact: set[Hashable] = set()

    def key(self, t: int, state: int) -> Hashable:
        """Return a value that periods and states share when they share a curve."""
        return t, state

    def oracle(self, t: int) -> Oracle:
        """Return the response of period `t`."""
        return lambda state, price: self.problem.respond(t, np.zeros_like(price), state, price)

    def __call__(self, start: int, stop: int) -> Curve:
        states, rows, exact = self.problem.states, [], True
        for t in range(start, stop):
            keys = [self.key(t, z) for z in range(states)]
            new = {key: z for z, key in enumerate(keys) if key not in self.rows}
            if new:
                self.rows.update(zip(new, self.find(t, list(new.values())), strict=True))
            exact = exact and self.exact.issuperset(keys)
            rows += [self.rows[key] for key in keys]
        size = max(2, *map(len, rows))
        table = np.stack([row[np.minimum(np.arange(size), len(row) - 1)] for row in rows])
        table = table.reshape(stop - start, states, size, -1)
        price, consumption, cost = (np.ascontiguousarray(table[..., i]) for i in range(3))
        return Curve(price, consumption, cost, exact, table[..., 3:])

    def find(self, t: int, states: list[int]) -> list[Array]:
        """Return, per state, rows of price, consumption, cost and action."""
        curves, _ = self._trace(t, states, self.oracle(t), self.budget)
        return with_true_ends(self.problem, t, np.array(states), curves, self._reach[:, t, states])

    def _trace(
        self,
        t: int,
        states: list[int],
        oracle: Oracle,
        budget: int,
        size: float = np.inf,
        resolution: float = RESOLUTION,
    ) -> tuple[list[Array], np.ndarray]:
        problem = self.problem

        def answer(curve: Index, price: Array) -> Array:
            state = np.array(states)[curve]
            return outcomes(problem, t, state, oracle(state, price))

        unit = np.array([price_unit(problem, t, z) or 1.0 for z in states])
        limits = self._reach[:, t, states]
        span = problem.store.largest_move
        return trace(
            answer, unit, limits, span, problem.precision, budget, size, self._cheap, resolution
        )
