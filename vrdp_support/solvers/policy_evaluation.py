"""Policy evaluation between the cycles of a problem that repeats.

This is modified policy iteration. One cycle of Bellman steps has found a policy, and has changed
the values. If we keep that policy, the next cycle's change is the discounted mean of this change,
read at the level where the policy leads. That needs no minimisation, so many cycles are cheap.

The result only proposes a better guess. Ordinary cycles follow, and the bounds come from those.
"""

from collections.abc import Sequence

import numpy as np

from ..common.validate import Array
from ..core.problem import Problem
from ..numerics.compiled import compiled, inner
from .expectation import Moves, expect, moves
from .grid import Grid

#: The range of the change is measured once in so many steps.
_CHECK_EVERY = 8


def further_change(
    problem: Problem,
    grid: Grid,
    next_levels: Sequence[Array],
    values: Sequence[Array],
    cycles: int,
    enough: float = 0.0,
) -> Array:
    """Return how much V_0 changes if a policy is followed for `cycles` more cycles.

    `next_levels[t]` is where the policy leads in period t, and `values[t]` is V_t of the cycle that
    found it, for t = 0 … T. Each is a table by state and level. A cycle of one period stops early,
    once the range of its change has fallen to the share `enough` of the first.
    """
    change = values[0] - values[-1]
    total = np.zeros(change.shape)
    if problem.risk is None:
        chain = moves(problem.transitions)
    else:
        chain = moves(np.eye(problem.states))  # the risk measure is applied below instead
        values = [table.copy() for table in values]

    # If every step is the same, the compiled loop can take them all in one call.
    steps_per_call = cycles if problem.periods == 1 and problem.risk is None else 1
    for _ in range(cycles // steps_per_call):
        for t in reversed(range(problem.periods)):
            discount = problem.discounts[t]
            if problem.risk is not None:
                # A risk measure is not linear, so the change in W depends on the values too.
                following = values[t + 1]
                before = problem.expect(t, following)
                following += change
                change = problem.expect(t, following) - before
                discount = 1.0  # `expect` has applied it
            levels = grid.levels[t + 1].copy()
            added = np.zeros(change.shape)
            _follow(
                chain, t, discount, levels, next_levels[t], steps_per_call, enough, change, added
            )
        total += added  # that of period 0, which came last
    return total


@inner
def _locate(levels: Array, next_levels: Array) -> tuple[np.ndarray, Array]:
    """Return the cell of the grid that holds each next level, and how far along the cell it is."""
    cells = np.empty(next_levels.shape, np.uintp)
    shares = np.empty(next_levels.shape)
    for z in range(len(next_levels)):
        k = 0  # neighbouring levels lead to neighbouring cells, so each search starts at the last
        for i in range(next_levels.shape[1]):
            while k < len(levels) - 2 and levels[k + 1] < next_levels[z, i]:
                k += 1
            while k > 0 and levels[k] > next_levels[z, i]:
                k -= 1
            cells[z, i] = k
            shares[z, i] = max(next_levels[z, i] - levels[k], 0.0) / (levels[k + 1] - levels[k])
    return cells, shares


@compiled
def _follow(
    chain: Moves,
    t: int,
    discount: float,
    levels: Array,
    next_levels: Array,
    steps: int,
    enough: float,
    change: Array,
    total: Array,
) -> None:
    """Carry `change` back through period `t`, up to `steps` times. Add each result to `total`."""
    cells, shares = _locate(levels, next_levels)
    expected = np.empty(change.shape)
    first_range = 0.0
    for count in range(steps):
        expect(chain, t, discount, change, expected)
        for z in range(len(change)):
            for i in range(change.shape[1]):
                below = expected[z, cells[z, i]]
                above = expected[z, cells[z, i] + np.uintp(1)]
                new_change = below + shares[z, i] * (above - below)
                change[z, i] = new_change
                total[z, i] += new_change
        if count % _CHECK_EVERY == 0:
            change_range = change.max() - change.min()
            if count == 0:
                first_range = change_range
            if change_range <= enough * first_range:
                break
