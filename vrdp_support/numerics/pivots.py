"""The pivots of a parametric walk, from corner to corner."""

import numpy as np

from ..common.validate import Array, Index
from .compiled import compiled

_NOISE = 1e-12  # a pivot so much smaller than its column is zero; the walk is checked afterwards


def follow(tableau: Array, basis: Index, start: Array, box: Array, way: int) -> Array:
    """Return the corners met as the price moves one `way`, or none if the walk goes astray."""
    path = np.empty((20 * box.shape[1] + 1, len(start)))
    corners = _follow(tableau, basis, start, box, way, path)
    return path[:corners]


@compiled
def _follow(tableau: Array, basis: Index, start: Array, box: Array, way: int, path: Array) -> int:
    """Write the corners into `path`, and return their number."""
    size, count = box.shape[1], len(start)
    step, moving, sign = np.empty(count), count - 1, way
    low, high = np.empty(count), np.empty(count)
    for j in range(count):
        path[0, j], low[j], high[j] = start[j], -np.inf, np.inf
    for j in range(size):  # a marginal cost is positive at a lower bound, negative at an upper one
        low[j], high[j] = box[0, j], box[1, j]
        low[size + j] = 0.0 if start[j] < box[1, j] else -np.inf
        high[size + j] = 0.0 if start[j] > box[0, j] else np.inf
    for n in range(len(path) - 1):
        noise, room, stopped, row = 0.0, np.inf, moving, 0
        for i in range(len(basis)):
            noise = max(noise, _NOISE * abs(tableau[i, moving]))
        for j in range(count):
            step[j] = sign if j == moving else 0.0
        for i in range(len(basis)):
            step[basis[i]] = -sign * tableau[i, moving] if abs(tableau[i, moving]) > noise else 0.0
        for j in range(count):
            if step[j] != 0:
                free = ((high[j] if step[j] > 0 else low[j]) - path[n, j]) / step[j]
                if free < room:
                    room, stopped = free, j
        if room == np.inf:
            return n + 1 if way * step[-1] > 0 else 0
        for j in range(count):
            path[n + 1, j] = path[n, j] + max(room, 0.0) * step[j]
        path[n + 1, stopped] = high[stopped] if step[stopped] > 0 else low[stopped]
        if stopped != moving:
            while basis[row] != stopped:
                row += 1
            basis[row], pivot = moving, tableau[row, moving]
            for j in range(count):
                tableau[row, j] /= pivot
            for i in range(len(basis)):
                factor = tableau[i, moving]
                for j in range(count if i != row and factor != 0 else 0):
                    tableau[i, j] -= factor * tableau[row, j]
        # An amount that reaches a bound frees its marginal cost, and the other way round.
        moving, sign = (stopped + size) % (2 * size), -1 if step[stopped] > 0 else 1
        if stopped < size:
            low[moving], high[moving] = (0.0, np.inf) if sign > 0 else (-np.inf, 0.0)
    return 0
