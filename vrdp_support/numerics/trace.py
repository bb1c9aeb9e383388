"""Tracing convex curves that can only be asked for their point at one slope at a time.

Between two known points the cost lies under their chord and over their tangents. The answer to the
chord's slope is the point farthest below the chord; if there is none, the stretch is straight and
is known exactly. A linear program thus takes two questions per corner.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..common.validate import Array, Index

#: Maps curves and prices to rows: the consumption and the cost that minimise cost + price ×
#: consumption, and any further columns.
Responses = Callable[[Index, Array], Array]

#: A stretch is straight if its cost can sag by only this share of what `precision` allows for.
_STRAIGHT = 1e-2
#: The share of a curve's width within which a point counts as its end. A cost can be so steep at
#: an end that the last billionth of the width holds much of it, so this is far below `precision`.
RESOLUTION = 1e-13
_NEW_PRICE = 1e-6  # a question nearer than this share to an old one is not worth asking
_RUNGS = 8.0 ** np.r_[:15, 16:33:4]
#: A smooth curve's rows grow so many times in a round, if it may have so many in the end.
_GROWTH, _MANY = 6, 100


class Stretches(NamedTuple):
    """The stretches between neighbouring rows that are not known to be straight."""

    curve: Index
    #: The prices at the two ends, and the chord's slope.
    left: Array
    right: Array
    slope: Array
    width: Array
    #: How far the cost can sag. A cost that is steep at one end would take every question, so
    #: this counts against the stretch's own price.
    gap: Array


def margin(consumption: Array, size: Array | float, precision: Array | float) -> Array:
    """Return how near another consumption must be for a solver's noise to explain the distance."""
    return precision * (size + np.abs(consumption))


def trace(
    answer: Responses,
    unit: Array,
    limits: Array,
    span: float,
    precision: float,
    budget: int,
    size: float = np.inf,
    cheap: bool = False,
    resolution: float = RESOLUTION,
) -> tuple[list[Array], np.ndarray]:
    """Return each curve as rows of a price and its answer, and whether it is known exactly.

    Each curve has a `unit` of price, and a least and most consumption in `limits`. It gets about
    `budget` rows, spent where they teach the most. Consumption beyond ±`span` does not matter.
    Noise goes by the curve's own width, or by the `size` of a usual activity, never by the store.
    Where answers are `cheap`, and it is each call that takes time, many are asked for at once.
    A curve is followed until it is within `resolution` of each limit.
    """
    least, most = np.maximum(limits[0], -span), np.minimum(limits[1], span)
    curves, sizes = np.arange(len(unit)), np.abs(most - least).clip(max=size)
    # One table holds all curves, each sorted by price.
    owner, rows, close = np.empty(0, np.intp), np.empty((0, 0)), np.empty(0)

    def add(curve: Index, price: Array, found: Array) -> None:
        nonlocal owner, rows
        found = np.concatenate([price[:, None], found], axis=1)
        rows = np.concatenate([rows, found]) if rows.size else found
        owner = np.concatenate([owner, curve])
        select(np.lexsort((-rows[:, 1], rows[:, 0], owner)))

    def select(index: Index) -> None:
        nonlocal owner, rows, close
        owner, rows = owner[index], rows.take(index, axis=0)
        # At a high price, only a distance that is also worth very little can be noise.
        times_unit = np.maximum(np.abs(rows[:, 0]) / unit[owner], 1)
        close = margin(rows[:, 1], sizes[owner], np.maximum(precision / times_unit, resolution))

    def ask(curve: Index, price: Array) -> bool:
        if curve.size:
            add(curve, price, answer(curve, price))
        return bool(curve.size)

    def climb(rungs: Array) -> None:
        """Raise and lower the price, a row of rungs at a time, until consumption meets a limit."""
        curve, sign = np.concatenate([curves, curves]), np.repeat([-1, 1], len(curves))
        limit = np.concatenate([most, least])
        goal = sign * limit + margin(limit, sizes[curve], resolution)
        for row in rungs:
            price = (sign * unit[curve])[:, None] * row
            found = answer(curve.repeat(len(row)), price.ravel())
            short = sign[:, None] * found[:, 0].reshape(price.shape) > goal[:, None]
            needed = short.cumprod(axis=1).sum(axis=1, keepdims=True) >= np.arange(len(row))
            add(curve[needed.nonzero()[0]], price[needed], found[needed.ravel()])
            if not (going := short.all(axis=1)).any():
                break
            curve, sign, goal = curve[going], sign[going], goal[going]

    def trim() -> None:
        """Keep only the innermost point of the flat at each end, which says all."""
        ends, inner = owner.searchsorted([curves, curves + 1]), owner[1:] == owner[:-1]
        at_end = margin(rows[:, 1], sizes[owner], resolution)
        first = rows[:, 1] >= rows[ends[0], 1][owner] - at_end
        last = rows[:, 1] <= rows[ends[1] - 1, 1][owner] + at_end
        keep = np.ones(len(rows), bool)
        keep[:-1] &= ~(first[1:] & inner)
        keep[1:] &= ~(last[:-1] & inner)
        select((keep | first & last & (rows[:, 0] == unit[owner])).nonzero()[0])

    def unsure() -> Stretches:
        return _unsure(owner, rows, close, unit, span, precision)

    if cheap:  # but a formula may fail at prices far beyond those that are needed
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            climb(_RUNGS[None])
    if not rows.size:
        climb(_RUNGS[:, None])
    trim()
    known, wide, negligible = unsure(), 4 * span / budget, 0.0
    while cheap and budget >= _MANY and known.curve.size and not negligible:
        before, count = (owner, rows, close), np.bincount(owner)
        ask(*_many(known, np.maximum(np.minimum(_GROWTH * count, budget) - count, 0), wide))
        if 3 * _moves(rows, close).sum() < 2 * len(rows):
            owner, rows, close = before  # it has corners, which only the chords' slopes find
            break
        if not (full := _GROWTH * count[known.curve].min() >= budget):
            ask(*_flat_edges(owner, rows, close))  # or the next cuts beside a flat are lopsided
        known = unsure()
        if full and known.curve.size:  # only a jump, whose gap stands out, deserves more
            negligible, budget = 16 * np.sqrt(known.gap).mean() ** 2, budget + budget // 8
    while ask(*_worst(known, budget - np.bincount(owner), wide, negligible)):
        known = unsure()
    for _ in range(6):
        if not ask(*_flat_edges(owner, rows, close)):
            break
    trim()
    found = [never_rising(points) for points in np.split(rows, owner.searchsorted(curves[1:]))]
    return found, np.bincount(known.curve, minlength=len(curves)) == 0


def never_rising(rows: Array) -> Array:
    """Return rows, sorted by price, along which consumption never rises.

    Where a solver's noise turns the curve back, the row keeps its price and takes the whole answer
    of an earlier row. Every row is then still a real action, with its own cost.
    """
    consumption = rows[:, 1]
    in_order = consumption <= np.minimum.accumulate(consumption)
    source = np.maximum.accumulate(np.where(in_order, np.arange(len(rows)), 0))
    return np.column_stack([rows[:, 0], rows[source, 1:]])


def straightened(rows: Array, close: Array) -> Array:
    """Return a curve that is straight between its corners as two rows per piece, at its price."""
    new = np.append(True, _moves(rows, close))
    corners, leaving = rows[new], rows[np.append(new[1:], True), 0]
    if len(corners) == 1:
        return corners
    slopes = -np.diff(corners[:, 2]) / np.diff(corners[:, 1])
    pieces = np.repeat(corners, 2, axis=0)[1:-1]
    pieces[:, 0] = np.repeat(slopes.clip(leaving[:-1], corners[1:, 0]), 2)
    return pieces


def _moves(rows: Array, close: Array) -> np.ndarray:
    return rows[:-1, 1] - rows[1:, 1] > np.minimum(close[:-1], close[1:])


def _unsure(
    owner: Index, rows: Array, close: Array, unit: Array, span: float, precision: float
) -> Stretches:
    at = (
        (owner[1:] == owner[:-1])
        & _moves(rows, close)
        & (rows[1:, 0] > rows[:-1, 0])
        & (np.maximum(rows[1:, 1], -rows[:-1, 1]) <= span)
    ).nonzero()[0]
    (left, more, first), (right, less, last) = (rows.take(i, 0).T[:3] for i in (at, at + 1))
    curve, width = owner[at], more - less
    slope = np.minimum(np.maximum((last - first) / width, left), right)
    gap = width * (slope - left) * (right - slope) / (right - left)
    size = np.minimum(np.abs(first), np.abs(last)) + np.abs(slope) * width
    unsure = (gap > _STRAIGHT * precision * size).nonzero()[0]
    gap /= np.abs(slope) + unit[curve]
    return Stretches(*(x[unsure] for x in (curve, left, right, slope, width, gap)))


def _worst(known: Stretches, room: Index, wide: float, least: float) -> tuple[Index, Array]:
    """Return the curves and slopes of the least well known stretches. `wide` ones come first."""
    at = (known.gap >= least).nonzero()[0]
    gap = np.where(known.width[at] > wide, np.inf, known.gap[at])
    order = np.lexsort((-known.width[at], -gap, known.curve[at]))
    curve, slope, gap = known.curve[at[order]], known.slope[at[order]], gap[order]
    worst = curve.searchsorted(curve)
    chosen = (gap >= gap[worst] / 3) & (np.arange(len(curve)) - worst < room[curve])
    return curve[chosen], slope[chosen]


def _many(known: Stretches, room: Index, wide: float) -> tuple[Index, Array]:
    """Return curves and prices that fill the room, and leave a smooth curve's gaps about equal."""
    # A gap falls as the square of the parts into which its stretch is cut.
    curve, root = known.curve, np.sqrt(known.gap)
    parts = root * (room[curve] + np.bincount(curve)[curve]) / np.bincount(curve, root)[curve]
    cuts = np.maximum(np.maximum(parts, known.width / wide) - 1, _NEW_PRICE)
    ends = np.rint((cuts * room[curve] / np.bincount(curve, cuts)[curve]).cumsum()).astype(np.intp)
    at = ends.searchsorted(np.arange(ends[-1]), side="right")
    share = (ends[at] - np.arange(len(at))) / (np.bincount(at)[at] + 1)
    # The middle cut is at the chord's slope, and the others follow it smoothly.
    left, right, slope = known.left[at], known.right[at], known.slope[at]
    up, down = share * (slope - left), (1 - share) * (right - slope)
    return curve[at], left + (right - left) * up / (up + down)


def _flat_edges(owner: Index, rows: Array, close: Array) -> tuple[Index, Array]:
    """Return curves, and estimates of the prices at which they come to rest on a flat.

    A price from far inside a flat gives the right answer, but is not the cost's slope beside it.
    """
    price, consumption, cost = rows[:, :3].T
    moves = (owner[1:] == owner[:-1]) & _moves(rows, close)
    at = (moves & (price[1:] > price[:-1])).nonzero()[0]
    slope = (cost[at + 1] - cost[at]) / (consumption[at] - consumption[at + 1])
    moving = np.array([at, at + 1])
    resting = moving[::-1]
    # A straight response rests as far beyond the chord's slope as it started before it.
    edge = slope + 1.001 * (slope - price[moving])
    share = (edge - price[moving]) / (price[resting] - price[moving])
    # A flat may lie at an end, at zero or under two points. Elsewhere a lopsided chord betrays it.
    passing = np.concatenate([[False], moves[1:] & moves[:-1], [False]])
    passing &= np.abs(consumption) > close
    new = (share > _NEW_PRICE) & (share < np.where(passing[resting], 0.7, 0.99))
    return owner[resting[new]], edge[new]
