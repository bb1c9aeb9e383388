"""The sweep's Bellman step.

A convex function is held as the graph of its slope, which is piecewise linear and never falls. The
step adds two such graphs sideways: at each price A, the depletion at which A is optimal is the next
level where W has slope A, less the consumption at A. That takes one merge of two sorted lists.
Start reading at `_step`.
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
#: To get the left slope at a kink, V is read on the piece that lies this share of the capacity to
#: the left, and that piece is extended. It is a tangent, so this can lower a value but never raise
#: it. An upper bound, which uses chords, must therefore read at the level itself.
_LEFT = 1e-11
#: A lower bound reads nearer, since it gives the store this much for free in every period.
_LEFT_OF_TANGENT = 1e-13
#: Parabolas take no slope at an edge so steep that they would turn within this share of the cell.
_SHARPEST = 1e-4

#: The rows of a slope's graph, which has a column for each corner: the argument x, the slope there,
#: the change in x per unit of slope on the piece before it, and the function's value.
_X, _SLOPE, _RUN, _AREA = range(4)
#: The columns of the merged graph, which has a row for each corner.
_LEVEL, _PRICE, _VALUE, _NEXT = range(4)


class Work(NamedTuple):
    """Arrays that each step overwrites, so that it need not allocate any."""

    #: The levels that are asked for, after the leak or the interest.
    levels: Array
    continuation_graph: Array
    curve_graph: Array
    #: The sum of those two graphs, which is the graph of V's slope.
    merged: Array


class Points(NamedTuple):
    """The response curves, and how to join the points of W and their own."""

    price: Array
    consumption: Array
    cost: Array
    continuation_shape: int
    shape: int


class ContinuationTable(NamedTuple):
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
    """Write the graph of a convex function's slope into `out`, and return its number of corners.

    The function has a `value` and a `slope` at each point `sign * x`. In each cell between two
    points the graph gets two corners, which depend on the `shape`:

    - CHORDS: the slope is that of the chord, from the cell's start to its end.
    - TANGENTS: it jumps from the left slope to the right one where the two tangents meet.
    - SMOOTH: it rises linearly to the chord's slope where they meet, and on to the right slope.

    Columns 0 and 1 hold the first point, so cell i has the columns 2i + 2 and 2i + 3. After the
    last point the graph goes straight up, since the function is infinite beyond it. That vertical
    line takes two more columns, which are not counted as corners.
    """
    cells = len(x) - 1
    place, height, run = out[_X], out[_SLOPE], out[_RUN]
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
    run[corners + 1] = 0.0
    for i in range(corners):
        rise = height[i + 1] - height[i]
        run[i + 1] = (place[i + 1] - place[i]) / rise if rise > 1 / _FAR else 0.0
    return corners


@in_place
def _merge(
    continuation: Array, curve: Array, corners: int, value: float, top: float, out: Array
) -> int:
    """Add two graphs sideways, up to the level `top`. Return the number of corners in the sum.

    We take the corners of both graphs in order of price. At each price, one graph gives the level
    `after` the action and the other the amount `saved`, and their sum is today's level. V starts
    at `value`, and grows by the area under the new graph.
    """
    one = np.uintp(1)  # unsigned indices spare the check for negative ones
    i, k = one, one
    level, price = continuation[_X, 0] + curve[_X, 0], 0.0
    for m in range(corners):
        continuation_price, curve_price = continuation[_SLOPE, i], curve[_SLOPE, k]
        new_price = min(continuation_price, curve_price)
        after = continuation[_X, i] - (continuation_price - new_price) * continuation[_RUN, i]
        saved = curve[_X, k] - (curve_price - new_price) * curve[_RUN, k]
        after, saved = max(after, continuation[_X, i - one]), max(saved, curve[_X, k - one])
        value += (after + saved - level) * (price + new_price) / 2
        level, price = after + saved, new_price
        out[m, _LEVEL], out[m, _PRICE], out[m, _VALUE], out[m, _NEXT] = level, price, value, after
        i += np.uintp(continuation_price <= curve_price)
        k += np.uintp(continuation_price > curve_price)
        if level > top and m > 0:
            return m + 1
    return corners


@in_place
def _allow_for_rounding(merged: Array, corners: int, blur: float) -> None:
    """Shift each corner's level by its rounding error, so that V becomes a safe bound.

    A positive `blur` shifts it in the direction that raises V, for an upper bound. A negative one
    lowers V. The values are added up again too, with Kahan's compensated summation.
    """
    level, price, value, lost = merged[0, _LEVEL], merged[0, _PRICE], merged[0, _VALUE], 0.0
    for m in range(corners):
        area = lost + (merged[m, _LEVEL] - level) * (price + merged[m, _PRICE]) / 2
        lost = area - ((value + area) - value)  # the part that the next sum rounds away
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
    continuation: tuple[Array, int],
    curve: tuple[Array, int],
    levels: Array,
    rates: Array,
    close: float,
    blur: float,
    out: Array,
) -> None:
    """Where the best consumption in `out` breaks a limit on the rates, take that limit instead.

    By convexity the limit is then optimal. W's slope and the price on the response curve are no
    longer equal there, so they go into separate rows of `out`.
    """
    for i in range(len(levels)):
        unlimited = out[2, i] - levels[i]
        used = min(max(unlimited, rates[0, i]), rates[1, i])
        out[3, i] = out[1, i]
        if abs(unlimited - used) > close:
            side = close if unlimited > used else -close
            continuation_value, out[1, i] = _at(
                continuation[0], continuation[1], levels[i] + used, side
            )
            cost_now, out[3, i] = _at(curve[0], curve[1], -used, -side)
            # Several levels enter this value. Each may be off by `blur`, at the cost of a slope.
            rounding = 4 * blur * (abs(out[1, i]) + abs(out[3, i]))
            out[0, i], out[2, i] = cost_now + continuation_value + rounding, levels[i] + used


@in_place
def _blunt(grid: Array, values: Array, slopes: Array, shape: int, close: float) -> None:
    """Limit W's slope at the two edges of its feasible levels, by changing it in place.

    Interest or a steep cost can multiply that slope in every period, until W looks like a jump and
    one rounding error in a level ruins the value. How far we may flatten it depends on the shape.
    """
    for end, inside, sign in ((0, 1, -1.0), (-1, -2, 1.0)):
        # All three slopes are measured outwards: at the edge, at its neighbour, and between them.
        slope = sign * slopes[end]
        inner_slope = sign * slopes[inside]
        width = abs(grid[end] - grid[inside])
        chord = (values[end] - values[inside]) / width
        if shape == SMOOTH:
            # Keep the value. The tangents meet at about width / ratio from the edge, if the slope
            # is `most`. The ratio keeps that distance at 100 times `close` or more.
            ratio = max(min(1 / _SHARPEST, width / (100 * close)), 2.0)
            bend = max(chord - inner_slope, _SHARPEST * abs(chord))
            most = max(chord + ratio * bend, inner_slope)
        elif shape == CHORDS:
            # Keep the value. Chords need no slope beyond that of the last chord.
            most = max(chord, inner_slope)
        else:
            # Over the distance `close`, W may change by a thousandth of its range at most.
            most = max(abs(values[-1] - values[0]) / (1000 * close), 2 * abs(inner_slope))
        # For chords, also raise a slope that is too small, or `_slope_graph` would clip the chord.
        if slope > most or shape == CHORDS:
            slopes[end] = sign * most
            if shape == TANGENTS:
                # To stay a lower bound, turn the tangent about its crossing with the next one. The
                # value falls by the change in slope, times the distance to that crossing.
                turned = (slope - most) / (slope - inner_slope)
                values[end] -= turned * max(chord - inner_slope, 0) * width


@in_place
def _usable_points(
    consumption: Array,
    price: Array,
    grid: Array,
    slopes: tuple[float, float],
    full: float,
    capacity: float,
) -> tuple[int, int]:
    """Return the first and the last point of a response curve that can be optimal at some level.

    W is finite on `grid`, and has the least and the greatest of its `slopes` at the two ends. The
    depletion before the action lies between `full` and `capacity`. Along the curve the price rises
    and the consumption falls, so counting the points with a property tells where it ends.
    """
    lowest = grid[0]
    highest = grid[-1]
    least_slope, greatest_slope = slopes
    overdraws_full_store = 0
    fits_full_store = 0
    below_slopes = 0
    overdraws_empty_store = 0
    fits_empty_store = 0
    not_above_slopes = 0
    for k in range(len(price)):
        overdraws_full_store += consumption[k] > highest - full
        fits_full_store += consumption[k] >= lowest - full  # it does not overfill that store
        below_slopes += price[k] < least_slope
        overdraws_empty_store += consumption[k] > highest - capacity
        fits_empty_store += consumption[k] >= lowest - capacity
        not_above_slopes += price[k] <= greatest_slope
    # At the start of the curve, skip the points that overdraw even a full store. Also skip a price
    # below all of W's slopes, unless its point overfills a full store: such a price is optimal only
    # if the store ends as full as it may.
    skipped = max(overdraws_full_store, min(fits_full_store, below_slopes))
    # At the end, drop the points that overfill even an empty store. Also drop a price above all of
    # W's slopes, unless its point overdraws an empty store.
    kept = min(fits_empty_store, max(overdraws_empty_store, not_above_slopes))
    # At each end, keep one more point to complete the cell.
    last_point = len(price) - 1
    first = min(max(skipped - 1, 0), last_point)
    return first, max(min(kept, last_point), first)


@in_place
def _step(continuation: ContinuationTable, curve: Points, now: Now, work: Work, out: Array) -> None:
    """Write V, the virtual price and the next level into `out[z]`, for each state z and level.

    We want V(e) = min over x of c(x) + W(e + x), where c(x) is the least cost of consuming x. At
    the optimum one price A fits both parts: x is the response to A, and W has slope A at the next
    level e + x. So instead of searching for A at each level e, we go through the prices. Each
    price gives a next level and a consumption, and their difference is the level e at which that
    price is optimal. V has slope A there, and adding up its slopes gives V itself.

    The same code finds an estimate, an upper bound or a lower bound. They differ in how the points
    of W and c are joined, and in the sign of `blur`, the rounding error of a level.

    Here e is the depletion after the store's leak or interest, which `carried` applies. With limits
    on the rates, a fourth row of `out[z]` gets the price on the response curve. The step may change
    the edges of W's table, in `_blunt`.
    """
    capacity = continuation.grid[-1]
    blur = continuation.blur
    shape = curve.continuation_shape
    has_rate_limits = len(now.limits) > 0
    # Three tiny distances. Two levels count as equal if they are `close`. At a kink, V is read
    # `look_left` to the left, but always a `margin` inside the feasible levels.
    several_errors = 4 * abs(blur)  # a level is computed from several others, each with an error
    if shape == CHORDS:
        look_left = 0.0
        close = several_errors
    else:
        look_left = (_LEFT_OF_TANGENT if shape == TANGENTS else _LEFT) * capacity
        close = _LEFT * capacity + several_errors
    margin = look_left + several_errors

    for z in range(len(continuation.table)):
        # 1. Apply the leak or the interest to the levels, unless the last state had the same.
        retention = now.retention[z]
        full = carried(capacity, retention, 0.0)  # the depletion of a store that was full
        if z == 0 or retention != now.retention[z - 1]:
            for i in range(len(now.levels)):
                work.levels[i] = carried(capacity, retention, now.levels[i])

        # 2. Draw the graph of W's slope, on the levels where W is finite.
        finite = slice(continuation.span[z, 0], continuation.span[z, 1] + 1)
        grid = continuation.grid[finite]
        values = continuation.table[z, 0, finite]
        slopes = continuation.table[z, 1, finite]
        if len(grid) == 1:  # any slope will do, and interest cannot make a slope of zero steeper
            slopes[0] = 0.0
        else:
            _blunt(grid, values, slopes, shape, close)
        continuation_corners = _slope_graph(
            grid, 1.0, values, slopes, shape, work.continuation_graph
        )

        # 3. Draw the graph of the price against the amount saved, which is minus the consumption.
        price = curve.price[z]
        consumption = curve.consumption[z]
        cost = curve.cost[z]
        # A limit on the rates can force any price, so W's slopes then rule out no point.
        possible_prices = (-_FAR, _FAR) if has_rate_limits else (slopes[0], slopes[-1])
        first, last = _usable_points(consumption, price, grid, possible_prices, full, capacity)
        usable = slice(first, last + 1)
        curve_corners = _slope_graph(
            consumption[usable], -1.0, cost[usable], price[usable], curve.shape, work.curve_graph
        )

        # 4. Add the two graphs sideways, from the lowest price on, to get the graph of V's slope.
        # V is summed from its first value, so a bound must allow for the rounding in that value.
        # If W starts by falling steeply, large areas are subtracted from it, and their rounding
        # counts too. Corner 2 holds the slope in W's first cell. ARITHMETIC is a relative error.
        first_value = values[0] + cost[first]
        first_slope = min(work.continuation_graph[_SLOPE, 2], 0.0)
        first_value += np.sign(blur) * ARITHMETIC * (abs(first_value) - capacity * first_slope)
        corners = _merge(
            work.continuation_graph,
            work.curve_graph,
            continuation_corners + curve_corners,
            first_value,
            capacity + 2 * close,
            work.merged,
        )
        if blur:
            _allow_for_rounding(work.merged, corners, blur)

        # 5. Read the answers off that graph.
        _read_off(work.merged, corners, work.levels, full, look_left, margin, out[z])
        if shape != TANGENTS:
            # At the emptiest and the fullest feasible level, only an end of the curve is feasible.
            # We raise V there to that action's cost. A lower bound is true without this step.
            inwards = several_errors + ARITHMETIC * capacity
            emptiest = grid[-1] - consumption[-1] - inwards
            _raise_to_edge(work.levels, emptiest, 1.0, values[-1] + cost[-1], out[z])
            fullest = grid[0] - consumption[0] + inwards
            _raise_to_edge(work.levels, fullest, -1.0, values[0] + cost[0], out[z])

        # 6. Where the best consumption breaks a limit on the rates, take that limit instead.
        if has_rate_limits:
            _add_areas(work.continuation_graph, continuation_corners, values[0])
            _add_areas(work.curve_graph, curve_corners, cost[first])
            _hold_to_rates(
                (work.continuation_graph, continuation_corners),
                (work.curve_graph, curve_corners),
                work.levels,
                now.limits,
                close,
                blur,
                out[z],
            )


@inner
def _work(asked: int, levels: int, points: int) -> Work:
    return Work(
        np.empty(asked),
        np.empty((4, 2 * levels + 2)),
        np.empty((4, 2 * points + 2)),
        np.empty((2 * (levels + points), 4)),
    )


@compiled
def step(continuation: ContinuationTable, curve: Points, now: Now, out: Array) -> None:
    """Take one Bellman step in every state.

    `out[z]` receives the value, the virtual price and the next level; and, with limits, the price
    on the response curve.
    """
    work = _work(len(now.levels), len(continuation.grid), curve.price.shape[1])
    _step(continuation, curve, now, work, out)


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
    continuation = np.empty((states, 2, points))
    flat, (price, consumption, cost, continuation_shape, shape) = (states, 2 * points), curves
    work = _work(points, points, price.shape[2])
    for t in range(len(price) - 1, -1, -1):
        expect(
            run.chain, t, run.discounts[t], values[t + 1].reshape(flat), continuation.reshape(flat)
        )
        grid, span = run.grids[(t + 1) % len(run.grids)], run.spans[t % len(run.spans)]
        table = ContinuationTable(grid, continuation, span, run.blurs[t])
        limits, level_cost = run.limits[t % len(run.limits)], run.level_costs[t % len(run.grids)]
        now = Now(run.grids[t % len(run.grids)], run.retention[t], limits)
        _step(
            table,
            Points(price[t], consumption[t], cost[t], continuation_shape, shape),
            now,
            work,
            out,
        )
        for z in range(states):
            retention = run.retention[t, z]
            for i in range(points):
                values[t, z, 0, i] = out[z, 0, i] + level_cost[0, i]
                values[t, z, 1, i] = retention * out[z, 1, i] + level_cost[1, i]
            for i in range(points if len(limits) else 0):
                wedge = out[z, 1, i] - out[z, 3, i]
                values[t, z, 1, i] += wedge * limits[2 if wedge > 0 else 3, i]
