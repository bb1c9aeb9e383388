"""The Bellman step on evenly spaced levels, for a cost of straight pieces, convex or not.

On one piece the step is a minimum over a sliding window, and at one corner a shifted copy of W.
If the problem is convex and every corner is a whole number of cells, the values are exact.
"""

from typing import NamedTuple

import numpy as np

from ...common.validate import Array, Index
from ...core.curve import Corners, Curve
from ...core.store import StoreStep, carried
from ...numerics.compiled import compiled, inner
from ..expectation import Moves, expect, moves
from .pieces import Asked, BrokenLine, decide

_FAR = 1e100  # stands for infinity, which a mean would turn into NaN
_SNAP = 1e-9  # of a cell. `Exact` measures what this moves, and a backtest claims no bounds.


class Ahead(NamedTuple):
    """What makes W of the next V: for each period of a run, or one entry for them all."""

    chain: Moves
    discounts: Array
    #: The first and the last level at which W is finite, by state; empty if it is everywhere.
    spans: Index


class Lattice(NamedTuple):
    """A step for one store and any curves. It checks nothing, and so is cheap to call.

    `levels` are evenly spaced from 0 to the capacity, and `level_cost` is χ there. From every level
    some move must stay inside the store.
    """

    levels: Array
    level_cost: Array
    retention: float = 1.0

    def values(self, curve: Curve, transition: Array, final: Array) -> Array:
        """Return V_t on the levels for t = 0 … T, given (periods, states) curves and V_T."""
        periods, states, _ = curve.cost.shape
        values = np.empty((periods + 1, states, len(self.levels)))
        values[-1] = final
        ahead = Ahead(moves(transition), np.ones(1), np.empty((0, 0, 0), np.intp))
        steps(ahead, curve.corners(), self, values)
        return values

    def decide(self, continuation: Array, curve: Curve, depletion: float) -> float:
        """Return the best consumption on one curve, given W on the levels. Idling wins a tie."""
        store = StoreStep(self.levels[-1], np.array([self.retention]), np.empty((0, 3, 2)))
        level, least, most = np.array([[depletion], [-np.inf], [np.inf]])
        line, corners = np.array(continuation)[None], (x.reshape(1, -1) for x in curve.corners())
        asked = Asked(level, np.zeros(1, np.intp), least, most)
        return decide(BrokenLine(self.levels, line), Corners(*corners), store, asked, False)[2, 0]


@inner
def _window(
    continuation: Array, low: int, high: int, cost: float, slope: float, work: Array, out: Array
) -> None:
    """Lower `out` to the best move of `low` to `high` cells. A move of k costs cost + slope·k.

    `continuation` begins `low` cells beyond the first level. `work` has two rows of its length.
    """
    width, size, covered = high - low + 1, len(continuation), 1
    old, new = work[0], work[1]
    for j in range(size):
        old[j] = continuation[j] + slope * j
    while covered < width:  # each pass doubles the window over which `old` holds the least
        shift = min(covered, width - covered)
        size, covered, ahead = size - shift, covered + shift, old[shift:]
        for j in range(size):
            new[j] = min(old[j], ahead[j])
        old, new = new, old
    for i in range(len(out)):
        out[i] = min(out[i], old[i] + cost + slope * (low - i))


@compiled
def steps(ahead: Ahead, curve: Corners, lattice: Lattice, values: Array) -> None:
    """Fill `values[:-1]` backwards from `values[-1]`."""
    (chain, discounts, spans), (consumption, cost) = ahead, curve
    cell, level_cost, retention = lattice.levels[1], lattice.level_cost, lattice.retention
    level_cost = level_cost if level_cost.any() else level_cost[:0]
    _, states, points = values.shape
    continuation, work = np.empty((states, points)), np.empty((2, 3 * points))
    padded = np.full(3 * points, _FAR)  # W, with a whole store of infinity on either side
    for t in range(len(cost) - 1, -1, -1):
        expect(chain, t, discounts[t % len(discounts)], values[t + 1], continuation)
        out = values[t]
        for z in range(states):
            first, last = (spans[t, z, 0], spans[t, z, 1]) if len(spans) else (0, points - 1)
            for j in range(points):
                out[z, j] = _FAR
            before = np.inf
            for k in range(cost.shape[2]):
                move, paid = consumption[t, z, k] / cell, cost[t, z, k]
                if move >= before - _SNAP:
                    continue
                # The corner itself. Unsigned indices let these loops become vector instructions.
                whole = int(np.floor(min(max(move, -points), points) + _SNAP))
                share = move - whole if move - whole > _SNAP else 0.0
                start, stop = max(first - whole, 0), min(last - whole + (share == 0), points)
                here, there, one = np.uintp(start), np.uintp(start + whole), np.uintp(1)
                count = np.uintp(max(stop - start, 0))
                if share:
                    for i in range(count):
                        between = (1 - share) * continuation[z, there + i] + share * continuation[
                            z, there + i + one
                        ]
                        out[z, here + i] = min(out[z, here + i], paid + between)
                else:
                    for i in range(count):
                        out[z, here + i] = min(out[z, here + i], paid + continuation[z, there + i])
                # The whole numbers of cells between it and the corner before.
                low, high = whole + 1, int(np.ceil(max(min(before, points), -points) - _SNAP)) - 1
                if k and low <= high:
                    slope = (cost[t, z, k - 1] - paid) / (before - move)
                    for j in range(points):
                        padded[points + j] = continuation[z, j] if first <= j <= last else _FAR
                    window = padded[points + low : 2 * points + high]
                    _window(window, low, high, paid - slope * move, slope, work, out[z])
                before = move
            if retention != 1:  # what was found holds at the level after the leak
                for j in range(points - 1):
                    place = carried(points - 1.0, retention, j)
                    below = min(int(place), points - 2)
                    out[z, j] = out[z, below] + (place - below) * (
                        out[z, below + 1] - out[z, below]
                    )
            for j in range(len(level_cost)):
                out[z, j] += level_cost[j]
