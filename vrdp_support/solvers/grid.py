"""The grid of depletion levels, and the stretch of it on which each value is finite."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.machine import require_free
from ..common.validate import Array, Index
from ..core.feasibility import Edges
from ..core.problem import Problem
from ..core.store import CLOSE, ROUNDING

_TINY = 1e-150  # keeps 0/0 away


@dataclass(frozen=True, eq=False)
class Grid:
    """Levels for t = 0 … T. Where a value becomes infinite, the edge is one of the levels."""

    #: Shape (T + 1, points).
    levels: Array
    edges: Edges
    #: First and last index at which V_t is finite, shape (T + 1, states, 2); 0 and 0 if nowhere.
    span: Index
    #: The same for W_t, on the levels of t + 1, shape (T, states, 2).
    next_span: Index
    #: False if one row of `levels` serves all periods.
    varies_by_period: bool = True

    def finite(self, t: int) -> np.ndarray:
        """Return where V_t is finite, by state and level."""
        index, span, edges = np.arange(self.levels.shape[1]), self.span[t], self.edges.value[t]
        return (span[:, :1] <= index) & (index <= span[:, 1:]) & (edges[:, :1] <= edges[:, 1:])

    def moved(self) -> Array:
        """Return, by period, how far the levels that stand for W's edges lie from them."""
        if self.edges.whole_store:
            return np.zeros(len(self.next_span))
        placed = self.levels[np.arange(1, len(self.levels))[:, None, None], self.next_span]
        off = np.nan_to_num(self.edges.continuation - placed, posinf=0, neginf=0)
        return np.abs(off).max(axis=(1, 2))

    def split(
        self, parts: int, errors: Array | None = None, corners: Array | None = None
    ) -> "Grid":
        """Return a grid with `parts` times as many cells.

        Given each cell's error, half of the cuts go where it is large. One cut of a cell falls at
        its share `corners`; if that is near an end, where V is steep, the rest thin out from there.
        """
        width, close = np.diff(self.levels), CLOSE * self.levels[0, -1]
        cuts = (parts - 1) * width.shape[1]
        weight = np.ones_like(width)
        if errors is not None:
            root = np.sqrt(errors)
            weight = width / self.levels[0, -1] + root / root.sum(1, keepdims=True).clip(min=_TINY)
            weight = np.minimum(weight, width / (10 * close * cuts))
        so_far = np.pad(weight.cumsum(axis=1), ((0, 0), (1, 0)))
        # Where each old level stands among the new ones.
        index = np.arange(so_far.shape[1]) + np.rint(cuts * so_far / so_far[:, -1:]).astype(np.intp)
        levels = np.empty((len(width), index[0, -1] + 1))
        for t, counts in enumerate(np.diff(index)):
            cell = np.repeat(np.arange(len(counts)), counts)
            margin = np.minimum(10 * close / width[t], 0.5)
            corner = 0.5 if corners is None else corners[t].clip(margin, 1 - margin)[cell]
            shares = _shares(np.arange(len(cell)) - index[t, cell], counts[cell], corner)
            levels[t] = np.append(
                self.levels[t, cell] + shares * width[t, cell], self.levels[t, -1]
            )
        row = np.arange(len(index))[:, None, None]
        return Grid(levels, self.edges, index[row, self.span], index[row[1:], self.next_span])


def _shares(cut: Index, count: Index, corner: Array | float) -> Array:
    """Return where cut number `cut` of `count` lies in its cell. Number 0 is the cell's start."""
    before, steps = (
        np.rint(count * corner).clip(1, np.maximum(count - 1, 1)),
        np.maximum(count - 1, 1),
    )
    even = np.where(
        cut < before,
        corner * cut / before,
        1 - (1 - corner) * (count - cut) / np.maximum(count - before, 1),
    )
    early = np.where(cut > 0, corner ** ((count - cut) / steps), 0.0)
    late = 1 - (1 - corner) ** (cut / steps)
    return np.select([count * corner < 0.5, count * (1 - corner) < 0.5], [early, late], even)


def even_grid(edges: Edges, capacity: float, points: int) -> Grid:
    """Return evenly spaced levels, with each edge taken to the nearest."""
    levels = np.broadcast_to(np.linspace(0, capacity, points), (len(edges.value), points))

    def nearest_indices(ends: Array) -> Index:
        if edges.whole_store:
            return np.broadcast_to([0, points - 1], ends.shape)
        finite_ends = np.nan_to_num(ends, posinf=0, neginf=0)
        return np.rint(finite_ends * (points - 1) / capacity).astype(int)

    span = nearest_indices(edges.value)
    next_span = nearest_indices(edges.continuation)
    return Grid(levels, edges, span, next_span, varies_by_period=False)


def make_grid(problem: Problem, edges: Edges, points: int, steep: float | None = None) -> Grid:
    """Return `points` evenly spaced levels, moved or joined by the edges of what is feasible.

    If V is `steep` within some distance of the empty store, half of the levels close in on that.
    """
    capacity, even = problem.capacity, even_grid(edges, problem.capacity, points)
    if edges.whole_store:
        if steep is None:
            return even
        steep = max(steep, points * ROUNDING * capacity)  # keeps cells far wider than rounding
        held = np.append(0, capacity * (steep / 100 / capacity) ** np.linspace(1, 0, 2000))
        place = held / capacity + np.log1p(held / steep) / np.log1p(capacity / steep)
        levels = capacity - np.interp(np.linspace(2, 0, points), place, held)
        return replace(even, levels=np.broadcast_to(levels, even.levels.shape))
    before = np.concatenate(
        [edges.continuation[-1:] if problem.repeat else edges.value[:1], edges.continuation]
    )
    needed = np.nan_to_num(np.hstack([edges.value, before]), posinf=0, neginf=0)
    # Most periods have the same edges as others, and are worked on once.
    kinds: dict[bytes, int] = {}
    kind = np.array([kinds.setdefault(ends.tobytes(), t) for t, ends in enumerate(needed)])
    rows = {t: _through(needed[t], even.levels[0]) for t in kinds.values()}
    size = max(points, *map(len, rows.values()))
    levels, spans = np.empty((len(kind), size)), np.empty(needed.shape, np.intp)
    for t, row in rows.items():
        while len(row) < size:
            widest = np.diff(row).argmax()
            row = np.insert(row, widest + 1, row[widest : widest + 2].mean())
        levels[t], spans[t] = row, np.searchsorted((row[:-1] + row[1:]) / 2, needed[t])
    return Grid(
        levels[kind], edges, spans[kind, : problem.states], spans[kind[1:], problem.states :]
    )


def _through(ends: Array, even: Array) -> Array:
    """Return levels near the `even` ones that hold each pair of `ends`, and one between them."""
    capacity = even[-1]
    narrow = ends[ends[:, 1] - ends[:, 0] < 2 * even[1]]
    row = np.unique(np.r_[0, capacity, ends.ravel(), narrow.mean(axis=1)])
    row = row[np.diff(row, prepend=-np.inf) > CLOSE * capacity]
    row[-1] = capacity
    nearest = np.rint(row / even[1]).astype(np.intp)
    return np.union1d(row, np.delete(even, nearest[np.abs(even[nearest] - row) <= even[1] / 4]))


def memory_needed(problem: Problem, points: int) -> int:
    """Return the bytes that a solution takes: values, slopes and levels, and room to work."""
    return 8 * points * ((problem.periods + 1) * (2 * problem.states + 3) + 64 * problem.states)


def require_memory(problem: Problem, points: int) -> None:
    """Refuse a solve that would not fit in memory."""
    shape = problem.periods, problem.states, points
    require_free(memory_needed(problem, points), shape, "points, periods or states")
