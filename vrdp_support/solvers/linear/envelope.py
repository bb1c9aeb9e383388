"""The exact Bellman step from one broken line to the next, convex or not.

As the level moves, the best consumption stays at a corner of the cost, or leads to a knot of W, or
follows a limit on the rates. Each way gives straight segments, and V is the lowest of them.
"""

from typing import NamedTuple

import numpy as np

from ...common.validate import Array, Index
from ...core.curve import Corners
from ...core.feasibility import narrow
from ...core.store import ARITHMETIC, CLOSE, ROUNDING, StoreStep, carried
from ...numerics.compiled import compiled, inner
from .pieces import MERGED, BrokenLine, cell_slope, distinct, pieces

#: From a level, to a level, the value at the first, and the slope.
Segment = tuple[float, float, float, float]
Knot = tuple[float, float]

#: A smaller jump, as a share of the values, is charged to the bounds and does not void them.
_JUMP = 1e-9
#: A step first gets so many rows for each knot of W and each corner of the cost.
_ROOM = 8


class Steepness(NamedTuple):
    """What a step does about stretches that are steep."""

    #: Whether the rates are not concave, so that the feasible levels may have gaps.
    may_split: bool
    #: Whether V can jump at all. That takes a step in the rates, or a gap in a later period.
    may_jump: bool
    #: The greatest slope that is kept, in units of a line's spread over the capacity.
    most: float
    #: A steeper stretch is a jump, of which the line takes the top (1) or the foot (−1).
    side: float


class Stepped(NamedTuple):
    """V of every state as one list of (level, value). A line covers the feasible levels only."""

    lines: Array
    starts: Index
    #: By state: the steepest slope met, the farthest that a level moved, and any other error.
    accounts: Array
    jumps: bool
    eased: bool


@inner
def _segments(
    line: BrokenLine, curve: Corners, store: StoreStep, z: int, edges: Array, close: float
) -> tuple[list[Segment], float, float]:
    """Return the segments between the edges, their steepest slope and their largest miss."""
    knots, continuation, retention = line.knots, line.values[z], store.retention[z]
    lean = ARITHMETIC * store.capacity
    places, heights, slopes = pieces(curve.consumption[z], curve.cost[z], lean)
    found, steepest, missed = [(0.0, 0.0, 0.0, 0.0)][:0], 0.0, 0.0
    for stretch in store.rates:
        # Each quantity is a pair: its value at the stretch's start, and its rise to the end.
        start, stop = stretch[0, 0], stretch[0, 1]
        width, slack = stop - start, (close, lean, stop - start)
        span = (max(edges[0] - start, 0.0) / width, min(edges[1] - start, width) / width, 0.0)
        kept = (carried(store.capacity, retention, start), retention * width)
        least = (stretch[1, 0], stretch[1, 1] - stretch[1, 0])
        most = (stretch[2, 0], stretch[2, 1] - stretch[2, 0])
        binds = (max(stretch[1]) > places[0], min(stretch[2]) < places[-1])
        for j in range(len(knots) if span[0] <= span[1] else 0):
            if continuation[j] == np.inf:
                continue
            left = cell_slope(knots, continuation, j - 1, -np.inf)
            right = cell_slope(knots, continuation, j, np.inf)
            steepest = max(steepest, abs(right)) if right < np.inf else steepest
            for k in range(len(slopes)):
                # Within piece k of the cost, only a choice that no small change improves counts.
                rises = slopes[k] + right >= 0
                side, cell = (0 if rises else 1), right < np.inf
                at_corner = k == 0 or slopes[k - 1] + right < 0 if rises else k == len(slopes) - 1
                for way in range(3):
                    if way == 0 and rises and slopes[k] + left <= 0:
                        used, end, continuation_slope = (knots[j] - kept[0], -kept[1]), j, 0.0
                    elif way == 1 and cell and at_corner:
                        used, end, continuation_slope = (places[k + side], 0.0), j + 1, right
                    elif way == 2 and cell and binds[side]:
                        used, end, continuation_slope = (most if side else least), j + 1, right
                    else:
                        continue
                    after = (kept[0] + used[0], kept[1] + used[1]) if way else (knots[j], 0.0)
                    part = narrow(span, knots[j] - after[0], -after[1], slack)
                    part = narrow(part, after[0] - knots[end], after[1], slack)
                    part = narrow(part, places[k] - used[0], -used[1], slack)
                    part = narrow(part, used[0] - places[k + 1], used[1], slack)
                    part = narrow(part, least[0] - used[0], least[1] - used[1], slack)
                    s, to, miss = narrow(part, used[0] - most[0], used[1] - most[1], slack)
                    if s <= to:
                        now = heights[k] + slopes[k] * (used[0] + used[1] * s - places[k])
                        value = (
                            now
                            + continuation[j]
                            + continuation_slope * (after[0] + after[1] * s - knots[j])
                        )
                        slope = (slopes[k] * used[1] + continuation_slope * after[1]) / width
                        ends = (1 - s) * start + s * stop, (1 - to) * start + to * stop
                        found.append((ends[0], max(ends), value, slope))
                        steepest = max(steepest, abs(slope), abs(slopes[k]) * (way != 1))
                        missed = max(missed, miss)
    return found, steepest, missed


@inner
def _lowest(segments: list[Segment], levels: Array) -> tuple[Array, Array]:
    """Return the least value at each level; and for each cell, at each end, that and its slope."""
    at, cells = np.full(len(levels), np.inf), np.full((len(levels), 2, 2), np.inf)
    for start, stop, value, slope in segments:
        i, first = int(np.searchsorted(levels, start, side="right")) - 1, True
        while i < len(levels) and (first or levels[i] <= stop):
            here = value + slope * (levels[i] - start)
            at[i], first = min(at[i], here), False
            if i + 1 < len(levels) and levels[i + 1] <= stop:
                there = value + slope * (levels[i + 1] - start)
                if here < cells[i, 0, 0]:
                    cells[i, 0, 0], cells[i, 0, 1] = here, slope
                if there < cells[i, 1, 0]:
                    cells[i, 1, 0], cells[i, 1, 1] = there, slope
            i += 1
    return at, cells


@inner
def _envelope(
    segments: list[Segment], capacity: float, steep: Steepness
) -> tuple[list[Knot], bool, float, float]:
    """Return the knots of the lowest segments, whether there are jumps, how far a knot has moved,
    and the largest crossing or jump that was passed over."""
    close, ramp = MERGED * capacity, CLOSE * capacity
    found, size = [0.0][:0], 0.0
    for start, stop, value, _ in segments:
        found.append(start)
        found.append(stop)
        size = max(size, abs(value))
    while True:
        (levels, moved), count, passed = distinct(found, close), len(found), 0.0
        # Within a cell the lowest is concave. If its ends lie on different lines, they cross.
        at, cells = _lowest(segments, levels)
        for i in range(len(levels) - 1):
            (left, sharp), (right, flat), width = (
                cells[i, 0],
                cells[i, 1],
                levels[i + 1] - levels[i],
            )
            if left < np.inf and sharp > flat:
                run = (right - flat * width - left) / (sharp - flat)
                room = min(run, width - run)
                if room > 2 * close and room * (sharp - flat) > ARITHMETIC * size:
                    found.append(levels[i] + run)
                else:
                    passed = max(passed, room * (sharp - flat))
        if len(found) == count:
            break
    line, jumps = [(levels[0], at[0])], False
    for i in range(len(levels) - 1):
        known, start, stop = len(line), levels[i], levels[i + 1]
        if steep.may_split and stop - start > 3 * ramp:
            if cells[i, 0, 0] == np.inf:  # a gap among the feasible levels
                line.append(((start + stop) / 2, np.inf))
            elif steep.may_jump:  # a jump becomes a very steep ramp
                if cells[i, 0, 0] > at[i] + _JUMP * size:
                    line.append((start + ramp, cells[i, 0, 0]))
                if cells[i, 1, 0] > at[i + 1] + _JUMP * size:
                    line.append((stop - ramp, cells[i, 1, 0]))
        if steep.may_split and len(line) == known and cells[i, 0, 0] < np.inf:
            passed = max(passed, cells[i, 0, 0] - at[i], cells[i, 1, 0] - at[i + 1])
        jumps = jumps or len(line) > known
        line.append((stop, at[i + 1]))
    return line, jumps, moved, passed


@inner
def _eased(line: list[Knot], most: float, side: float) -> tuple[list[Knot], bool]:
    """Return the nearest line on one `side` with no slope beyond `most`, and whether it differs."""
    changed = False
    for _ in range(2):  # from the left, and then from the right
        new, behind = line[:1], 0.0
        for i in range(1, len(line)):
            (before, _), (level, value) = line[i - 1], line[i]
            ramp = new[-1][1] - side * most * abs(level - before)
            gap = side * (ramp - value)
            if behind > 0 > gap:  # the ramp meets the line again
                share = behind / (behind - gap)
                new.append(
                    (before + share * (level - before), new[-1][1] * (1 - share) + ramp * share)
                )
            new.append((level, ramp if gap > 0 else value))
            behind, changed = gap, changed or gap > 0
        line = new[::-1]
    return line, changed


def step(
    continuation: BrokenLine, curve: Corners, store: StoreStep, edges: Array, steep: Steepness
) -> Stepped:
    """Take the step in every state, between the `edges` of what is feasible there."""
    states = len(edges)
    starts = np.zeros(states + 1, np.intp)
    accounts = np.zeros((3, states))
    rows = _ROOM * states * (len(continuation.knots) + curve.cost.shape[1])
    while True:
        table = np.empty((rows, 2))
        jumps, eased = _step(continuation, curve, store, edges, steep, table, starts, accounts)
        if starts[-1] <= rows:
            return Stepped(table[: starts[-1]], starts, accounts, jumps, eased)
        rows = starts[-1]  # the table was too short


@compiled
def _step(
    continuation: BrokenLine,
    curve: Corners,
    store: StoreStep,
    edges: Array,
    steep: Steepness,
    table: Array,
    starts: Index,
    accounts: Array,
) -> tuple[bool, bool]:
    """Fill the arrays of `Stepped`, as far as `table` has room, and return its two flags."""
    states, capacity, jumps, eased = len(edges), store.capacity, False, False
    lines = [(0.0, 0.0)][:0]
    for z in range(states):
        close = ROUNDING * capacity
        while edges[z, 0] <= edges[z, 1] and close < 1000 * CLOSE * capacity:
            segments, slope, missed = _segments(continuation, curve, store, z, edges[z], close)
            first, last = np.inf, -np.inf
            for start, stop, _, _ in segments:
                first, last = min(first, start), max(last, stop)
            close *= 30  # an edge may keep the limits less closely than rounding explains
            reached = max(first - edges[z, 0], edges[z, 1] - last) <= MERGED * capacity
            if not segments or not (reached or steep.may_split or close > 100 * CLOSE * capacity):
                continue
            line, jumped, moved, passed = _envelope(segments, capacity, steep)
            low, high, jumps = np.inf, -np.inf, jumps or jumped
            for _, value in line:
                low, high = min(low, value), max(high, value if value < np.inf else high)
            size = max(abs(low), abs(high))
            most = (high - low + CLOSE * size) / capacity
            if not jumped and 0 < most < slope / steep.most:
                line, changed = _eased(line, most * steep.most, steep.side)
                eased = eased or changed
            lines.extend(line)
            accounts[0, z], accounts[1, z] = slope, missed + moved
            accounts[2, z] = passed + ARITHMETIC * size
            break
        starts[z + 1] = len(lines)
    for i in range(min(len(lines), len(table))):
        table[i, 0], table[i, 1] = lines[i]
    return jumps, eased
