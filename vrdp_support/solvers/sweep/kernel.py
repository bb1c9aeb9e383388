"""The sweep's Bellman step.

A convex function is held as the graph of its slope, a rising broken line. The step adds two such
graphs sideways: at each price A, the depletion at which A is optimal is the next level where W has
slope A, less the consumption at A. That takes one merge of two sorted lists.
"""

from typing import NamedTuple

import numpy as np

from ...common.validate import Array, Index
from ...core.store import ARITHMETIC, carried
from ...numerics.compiled import compiled, in_place, inner
from ..expectation import Moves, expect

# Three ways to join points that carry a value and a slope.
SMOOTH = 0  # two parabolas, which meet where the tangents cross: convex, and third-order accurate
CHORDS = 1  # above every convex function through the points
TANGENTS = 2  # below every one

_FAR = 1e100  # stands for infinity, and its inverse keeps 0/0 away
#: At a kink the slope is read this share of the capacity to the left. That follows a tangent, so it
#: never raises a value; and on a stretch that is narrower still it gives the foot. Chords read at
#: the level itself.
_LEFT = 1e-11
#: A lower bound reads nearer, since it gives the store this much for free in every period.
_LEFT_OF_TANGENT = 1e-13
#: Parabolas take no slope at an edge so steep that they would turn within this share of the cell.
_SHARPEST = 1e-4
_X, _SLOPE, _RATE, _AREA = range(4)
_LEVEL, _PRICE, _VALUE, _NEXT = range(4)


#: Room for the levels after retention, the two graphs, and their sum.
Work = tuple[Array, Array, Array, Array]


class Points(NamedTuple):
    """The response curves, and how to join the points of W and their own."""

    price: Array
    consumption: Array
    cost: Array
    future_shape: int
    shape: int


class Later(NamedTuple):
    """W and its slope by state on a grid, and the first and last index at which they are finite."""

    grid: Array
    table: Array
    span: Index
    #: How far a level may be off, with the sign of the bound; zero for parabolas.
    blur: float


class Now(NamedTuple):
    """Sorted depletions, the retention by state, and the limits on consumption at each level.

    `limits` is empty, or has rows for the least and the most, and for the slope of each.
    """

    levels: Array
    retention: Array
    limits: Array


class Periods(NamedTuple):
    """A run of periods. An array with one entry serves them all."""

    chain: Moves
    discounts: Array
    retention: Array
    blurs: Array
    grids: Array
    spans: Index
    #: χ and its slope.
    level_costs: Array
    limits: Array


@in_place
def _slope_graph(x: Array, sign: float, value: Array, slope: Array, shape: int, out: Array) -> int:
    """Write the corners of the slope's graph, between two vertical ends, and return how many."""
    cells = len(x) - 1
    place, height, rate = out[_X], out[_SLOPE], out[_RATE]
    for i in range(cells):
        start, width = sign * x[i], sign * (x[i + 1] - x[i])
        left, right = slope[i], slope[i + 1]
        chord = min(max((value[i + 1] - value[i]) / max(width, 1 / _FAR), left), right)
        meet = start + width * (right - chord) / max(right - left, 1 / _FAR)
        place[2 * i + 2] = start if shape == CHORDS else meet
        height[2 * i + 2] = left if shape == TANGENTS else chord
        place[2 * i + 3] = meet if shape == TANGENTS else start + width
        height[2 * i + 3] = chord if shape == CHORDS else right
    corners = 2 * cells + 2
    place[0] = place[1] = sign * x[0]
    height[0] = height[1] = slope[0]
    place[corners], height[corners] = sign * x[cells], slope[cells]
    place[corners + 1], height[corners + 1] = place[corners], _FAR
    rate[corners + 1] = 0.0
    for i in range(corners):
        rise = height[i + 1] - height[i]
        rate[i + 1] = (place[i + 1] - place[i]) / rise if rise > 1 / _FAR else 0.0
    return corners


@in_place
def _merge(future: Array, curve: Array, corners: int, value: float, top: float, out: Array) -> int:
    """Walk both graphs by rising price up to the level `top`, and write the corners of the graph
    of V's slope. Return how many there are."""
    one = np.uintp(1)  # unsigned indices spare the check for negative ones
    i, k = one, one
    level, price = future[_X, 0] + curve[_X, 0], 0.0
    for m in range(corners):
        ours, theirs = future[_SLOPE, i], curve[_SLOPE, k]
        new_price = min(ours, theirs)
        after = future[_X, i] - (ours - new_price) * future[_RATE, i]
        saved = curve[_X, k] - (theirs - new_price) * curve[_RATE, k]
        after, saved = max(after, future[_X, i - one]), max(saved, curve[_X, k - one])
        value += (after + saved - level) * (price + new_price) / 2
        level, price = after + saved, new_price
        out[m, _LEVEL], out[m, _PRICE], out[m, _VALUE], out[m, _NEXT] = level, price, value, after
        i += np.uintp(ours <= theirs)
        k += np.uintp(ours > theirs)
        if level > top and m > 0:
            return m + 1
    return corners


@in_place
def _charge(merged: Array, corners: int, blur: float) -> None:
    """Make a bound of a merge. Each corner is moved by `blur` in the way that raises V, which
    charges it slope times distance."""
    level, price, value, lost = merged[0, _LEVEL], merged[0, _PRICE], merged[0, _VALUE], 0.0
    for m in range(corners):
        area = lost + (merged[m, _LEVEL] - level) * (price + merged[m, _PRICE]) / 2
        lost = area - ((value + area) - value)  # or many tiny areas could all be lost to rounding
        level, price, value = merged[m, _LEVEL], merged[m, _PRICE], value + area
        merged[m, _LEVEL], merged[m, _VALUE] = level - (blur if price > 0 else -blur), value


@in_place
def _read_off(
    merged: Array, corners: int, levels: Array, full: float, left: float, margin: float, out: Array
) -> None:
    """Write V, its slope and the next level at each of the sorted levels.

    Each is read on the piece that lies `left` of it, but a `margin` inside the feasible levels.
    """
    floor, ceiling = max(merged[0, _LEVEL], full) + margin, merged[corners - 1, _LEVEL] - margin
    one, last = np.uintp(1), np.uintp(corners - 1)
    m = one
    for i in range(len(levels)):
        probe = max(min(levels[i] - left, ceiling), floor)
        while m < last and merged[m, _LEVEL] < probe:
            m += one
        start, price, after = (
            merged[m - one, _LEVEL],
            merged[m - one, _PRICE],
            merged[m - one, _NEXT],
        )
        run = levels[i] - start
        share = min(max(run / max(merged[m, _LEVEL] - start, 1 / _FAR), 0.0), 1.0)
        rise = share * (merged[m, _PRICE] - price)
        out[0, i] = merged[m - one, _VALUE] + run * (price + rise / 2)
        out[1, i] = price + rise
        out[2, i] = after + share * (merged[m, _NEXT] - after)


@in_place
def _raise_to_edge(levels: Array, edge: float, outwards: float, value: float, out: Array) -> None:
    """Give at least `value` to the sorted levels that lie at an `edge` or beyond it.

    `_read_off` follows a piece from inside, which misses a last steep rise. At the edge itself
    only one action is feasible, so the value there is known exactly.
    """
    for k in range(len(levels)):
        i = len(levels) - 1 - k if outwards > 0 else k
        if outwards * (levels[i] - edge) < 0:
            break
        out[0, i] = max(out[0, i], value)


@in_place
def _add_areas(graph: Array, corners: int, value: float) -> None:
    """Write a function's values at the corners of its slope's graph, given the first."""
    for i in range(1, corners + 1):
        value += (graph[_X, i] - graph[_X, i - 1]) * (graph[_SLOPE, i] + graph[_SLOPE, i - 1]) / 2
        graph[_AREA, i] = value


@in_place
def _at(graph: Array, corners: int, x: float, side: float) -> tuple[float, float]:
    """Return a function's value at `x`, and its slope a little to one `side`."""
    i, after = 1, corners
    while after - i > 1:
        middle = (i + after) // 2
        i, after = (middle, after) if graph[_X, middle] < x + side else (i, middle)
    run, width = x - graph[_X, i], graph[_X, i + 1] - graph[_X, i]
    rise = min(max(run / max(width, abs(side)), 0.0), 1.0) * (
        graph[_SLOPE, i + 1] - graph[_SLOPE, i]
    )
    return graph[_AREA, i] + run * (graph[_SLOPE, i] + rise / 2), graph[_SLOPE, i] + rise


@in_place
def _hold_to_rates(
    future: tuple[Array, int],
    curve: tuple[Array, int],
    levels: Array,
    rates: Array,
    close: float,
    blur: float,
    out: Array,
) -> None:
    """Where the best consumption breaks a limit, the limit is best. The two slopes then differ."""
    for i in range(len(levels)):
        free = out[2, i] - levels[i]
        used = min(max(free, rates[0, i]), rates[1, i])
        out[3, i] = out[1, i]
        if abs(free - used) > close:
            side = close if free > used else -close
            later, out[1, i] = _at(future[0], future[1], levels[i] + used, side)
            now, out[3, i] = _at(curve[0], curve[1], -used, -side)
            charge = 4 * blur * (abs(out[1, i]) + abs(out[3, i]))
            out[0, i], out[2, i] = now + later + charge, levels[i] + used


@in_place
def _blunt(grid: Array, values: Array, slopes: Array, shape: int, close: float) -> None:
    """Keep the slopes at the edges of W from growing, period by period, past what can be told.

    Parabolas and chords keep the value there, the top of the jump. A tangent turns about its
    crossing with the next one, towards the foot.
    """
    for end, inside, sign in ((0, 1, -1.0), (-1, -2, 1.0)):
        width, slope, before = (
            abs(grid[end] - grid[inside]),
            sign * slopes[end],
            sign * slopes[inside],
        )
        chord = (values[end] - values[inside]) / width
        if shape == SMOOTH:
            ratio = max(min(1 / _SHARPEST, width / (100 * close)), 2.0)
            most = max(chord + ratio * max(chord - before, _SHARPEST * abs(chord)), before)
        elif shape == CHORDS:
            most = max(chord, before)
        else:
            most = max(abs(values[-1] - values[0]) / (1000 * close), 2 * abs(before))
        if slope > most or shape == CHORDS:  # a flatter slope would flatten the last chord
            slopes[end] = sign * most
            if shape == TANGENTS:
                values[end] -= (slope - most) / (slope - before) * max(chord - before, 0) * width


@in_place
def _step(later: Later, curve: Points, now: Now, work: Work, out: Array) -> None:
    (grid, future, span, blur), (price, consumption, cost, future_shape, shape) = later, curve
    rates, (levels, future_graph, curve_graph, merged) = now.limits, work
    points, capacity = price.shape[1], grid[-1]
    left = 0.0 if future_shape == CHORDS else _LEFT * capacity
    close, rounding = left + 4 * abs(blur), np.sign(blur) * ARITHMETIC
    if future_shape == TANGENTS:
        left = _LEFT_OF_TANGENT * capacity
    margin = left + 4 * abs(blur)
    for z in range(len(future)):
        first, last, retention = span[z, 0], span[z, 1], now.retention[z]
        full = carried(capacity, retention, 0.0)
        for i in range(len(levels) if not z or retention != now.retention[z - 1] else 0):
            levels[i] = carried(capacity, retention, now.levels[i])
        slopes = future[z, 1, first : last + 1]
        if first == last:  # any slope will do, and this one cannot grow
            slopes[0] = 0.0
        else:
            _blunt(
                grid[first : last + 1], future[z, 0, first : last + 1], slopes, future_shape, close
            )
        # Only a stretch of the curve can be optimal from a level between full and empty.
        overdrawn = fills = cheap = empties = overfull = dear = 0
        lowest, highest = grid[first], grid[last]
        flattest, steepest = future[z, 1, first], future[z, 1, last]
        for k in range(points):
            overdrawn += consumption[z, k] > highest - full
            fills += consumption[z, k] >= lowest - full
            cheap += price[z, k] < flattest
            empties += consumption[z, k] > highest - capacity
            overfull += consumption[z, k] >= lowest - capacity
            dear += price[z, k] <= steepest
        if len(rates):  # a limit can force a price beyond W's slopes
            cheap, dear = 0, points
        start = min(max(overdrawn, min(fills, cheap), 1) - 1, points - 1)
        stop = max(min(overfull, max(empties, dear), points - 1), start)
        ours = _slope_graph(
            grid[first : last + 1],
            1.0,
            future[z, 0, first : last + 1],
            slopes,
            future_shape,
            future_graph,
        )
        theirs = _slope_graph(
            consumption[z, start : stop + 1],
            -1.0,
            cost[z, start : stop + 1],
            price[z, start : stop + 1],
            shape,
            curve_graph,
        )
        # Values are added up from the left, so the rounding of a steep start reaches them all.
        value = future[z, 0, first] + cost[z, start]
        value += rounding * (abs(value) - capacity * min(future_graph[_SLOPE, 2], 0.0))
        top = capacity + 2 * close
        corners = _merge(future_graph, curve_graph, ours + theirs, value, top, merged)
        if blur:
            _charge(merged, corners, blur)
        _read_off(merged, corners, levels, full, left, margin, out[z])
        if future_shape != TANGENTS:
            inwards = 4 * abs(blur) + ARITHMETIC * capacity
            emptiest = highest - consumption[z, -1] - inwards
            _raise_to_edge(levels, emptiest, 1.0, future[z, 0, last] + cost[z, -1], out[z])
            fullest = lowest - consumption[z, 0] + inwards
            _raise_to_edge(levels, fullest, -1.0, future[z, 0, first] + cost[z, 0], out[z])
        if len(rates):
            _add_areas(future_graph, ours, future[z, 0, first])
            _add_areas(curve_graph, theirs, cost[z, start])
            graphs = (future_graph, ours), (curve_graph, theirs)
            _hold_to_rates(graphs[0], graphs[1], levels, rates, close, blur, out[z])


@inner
def _work(asked: int, levels: int, points: int) -> Work:
    graphs = np.empty((4, 2 * levels + 2)), np.empty((4, 2 * points + 2))
    return np.empty(asked), graphs[0], graphs[1], np.empty((2 * (levels + points), 4))


@compiled
def step(later: Later, curve: Points, now: Now, out: Array) -> None:
    """Take one Bellman step in every state.

    `out[z]` receives the value, the virtual price and the next level; and, with limits, the price
    on the response curve.
    """
    _step(later, curve, now, _work(len(now.levels), len(later.grid), curve.price.shape[1]), out)


def steps(run: Periods, curves: Points, values: Array) -> Array:
    """Fill `values[:-1]` backwards from `values[-1]`, each (states, value and slope, levels).

    Return the first period's `out`, as in `step`.
    """
    _, states, _, points = values.shape
    out = np.empty((states, 4, points))
    _steps(run, curves, values, out)
    return out


@compiled
def _steps(run: Periods, curves: Points, values: Array, out: Array) -> None:
    _, states, _, points = values.shape
    future = np.empty((states, 2, points))
    flat, (price, consumption, cost, future_shape, shape) = (states, 2 * points), curves
    work = _work(points, points, price.shape[2])
    for t in range(len(price) - 1, -1, -1):
        expect(run.chain, t, run.discounts[t], values[t + 1].reshape(flat), future.reshape(flat))
        grid, span = run.grids[(t + 1) % len(run.grids)], run.spans[t % len(run.spans)]
        later = Later(grid, future, span, run.blurs[t])
        limits, level_cost = run.limits[t % len(run.limits)], run.level_costs[t % len(run.grids)]
        now = Now(run.grids[t % len(run.grids)], run.retention[t], limits)
        _step(later, Points(price[t], consumption[t], cost[t], future_shape, shape), now, work, out)
        for z in range(states):
            retention = run.retention[t, z]
            for i in range(points):
                values[t, z, 0, i] = out[z, 0, i] + level_cost[0, i]
                values[t, z, 1, i] = retention * out[z, 1, i] + level_cost[1, i]
            for i in range(points if len(limits) else 0):
                wedge = out[z, 1, i] - out[z, 3, i]
                values[t, z, 1, i] += wedge * limits[2 if wedge > 0 else 3, i]
