"""Policy evaluation for the sweep, whose tables hold slopes as well as values."""

import numpy as np

from ...common.validate import Array
from ...core.problem import Problem
from ...numerics.compiled import compiled
from ..grid import Grid
from ..policy_evaluation import further_change

#: It ends after so many steps, or once the range of the change has fallen to this share.
_STEPS = 100
_ENOUGH = 0.02


def follow(problem: Problem, grid: Grid, next_levels: Array, tables: Array) -> None:
    """Improve `tables[0]`, which one step made from `tables[1]`, by keeping to its policy."""
    values = [tables[0, :, 0], tables[1, :, 0]]
    change = further_change(problem, grid, [next_levels], values, _STEPS, _ENOUGH)
    _add(change, np.array(grid.levels[0]), tables[0])


@compiled
def _add(change: Array, levels: Array, table: Array) -> None:
    """Add a change to a table's values, less a constant, and the change's slope to its slopes."""
    last = len(levels) - 1
    for z in range(len(change)):
        slope = -1e300
        for i in range(last + 1):
            left = max(i - 1, 0)
            right = min(i + 1, last)
            added_slope = (change[z, right] - change[z, left]) / (levels[right] - levels[left])
            # Slopes that never fall are all that the next step needs.
            slope = max(table[z, 1, i] + added_slope, slope)
            table[z, 0, i] += change[z, i] - change[0, 0]
            table[z, 1, i] = slope
