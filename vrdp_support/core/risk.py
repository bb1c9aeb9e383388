"""A risk measure: the expectation of equation (10), with more weight on the dear states."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..common import validate
from ..common.validate import Array
from ..numerics.compiled import compiled
from .store import ARITHMETIC

_KEYS = {"cvar": ["tail", "weight"], "entropic": ["aversion"]}


@dataclass(frozen=True)
class Risk:
    """A scenario's `risk` block. Both measures rise with the costs, and are convex in them."""

    measure: str
    tail: float | None = None
    weight: float | None = None
    aversion: float | None = None

    def __call__(self, transition: Array, values: Array) -> Array:
        """Return ρ of `values[:, 0]`, by state and level, for each row of `transition`.

        Further rows of `values`, such as slopes, are averaged under the tilted probabilities.
        """
        if self.aversion is None:
            table = np.ascontiguousarray(values.transpose(2, 1, 0))
            found = np.empty((*table.shape[:2], len(transition)))
            _compiled_cvar()(np.array(transition), table, self.tail, self.weight, found)
            return np.ascontiguousarray(found.transpose(2, 1, 0))
        found = np.empty((len(transition), *values.shape[1:]))
        for z, row in enumerate(transition):
            possible, chance = values[row > 0], row[row > 0, None]
            dearest = possible[:, 0].max(axis=0)
            exponent = self.aversion * (possible[:, 0] - dearest)
            tilted = chance * np.exp(exponent)
            total = tilted.sum(axis=0)
            # With little aversion the total is near 1, and its distance from 1 holds the answer.
            near = np.log1p((chance * np.expm1(exponent)).sum(axis=0).clip(min=-0.5))
            found[z] = ((tilted / total)[:, None] * possible).sum(axis=0)
            found[z, 0] = dearest + np.where(total > 0.5, near, np.log(total)) / self.aversion
        return found


def _cvar(transition: Array, table: Array, tail: float, weight: float, found: Array) -> None:
    """Write the mix of the mean and CVaR into `found`. Both tables go by level, row and state.

    The tilted probabilities depend on the order of the states alone, which neighbouring levels
    mostly share. States whose values differ by rounding alone keep their order.
    """
    levels, rows, states = table.shape
    tilted = np.empty(transition.shape[::-1])
    order, start = np.arange(states), 0
    for i in range(levels + 1):
        changed = i == 0 or i == levels
        for k in range(1, states if i < levels else 0):
            state, cost = order[k], table[i, 0, order[k]]
            while k and table[i, 0, order[k - 1]] < cost - ARITHMETIC * abs(cost):
                order[k], order[k - 1], changed, k = order[k - 1], state, True, k - 1
        if changed and i:
            run = table[start:i].reshape(-1, states) @ tilted
            found[start:i], start = run.reshape(-1, rows, len(transition)), i
        for z in range(len(transition) if changed else 0):
            left = tail
            for state in order:
                inside = min(transition[z, state], left)
                tilted[state, z] = (1 - weight) * transition[z, state] + weight * inside / tail
                left -= inside


@cache
def _compiled_cvar() -> Callable[..., None]:
    return compiled(_cvar)  # on first use, since posing a problem should not load Numba


def make_risk(given: Any) -> Risk | None:
    """Return the measure that a `risk` block states, or `None` for the mean."""
    if given is None or isinstance(given, Risk):
        return given
    block = validate.keys("risk", given, ["measure", "tail", "weight", "aversion"], ["measure"])
    measure = block["measure"]
    if not isinstance(measure, str) or measure not in _KEYS:
        raise ValueError(f"risk.measure is {measure!r}; {validate.suggestion(measure, _KEYS)}")
    validate.keys("risk", block, ["measure", *_KEYS[measure]], _KEYS[measure][:1])
    if measure == "entropic":
        aversion = validate.number("risk.aversion", block["aversion"], positive=True)
        return Risk(measure, aversion=aversion)
    tail = validate.number("risk.tail", block["tail"], most=1, positive=True)
    return Risk(measure, tail, validate.number("risk.weight", block.get("weight", 1.0), 0, 1))
