"""Tracing response curves that can only be asked for their point at one price at a time.

The point at a price minimises cost + price × consumption, where the cost is convex in the
consumption. So the cost's tangent at that point has minus the price as its slope.

Between two known points, in a *stretch*, the cost lies under their chord and over their tangents.
Call minus the chord's slope the *chord price*. The answer to that price is the point farthest below
the chord. If there is none, the stretch is straight and is known exactly. A linear program thus
takes two questions per corner. A *flat* is a range of prices that all give the same consumption.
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
#: A price is not asked for if it is nearer to a known one than this share of their stretch.
_NEW_PRICE = 1e-6
#: Every stretch claims at least this many cuts, so that the claims never add up to zero.
_LEAST_CLAIM = 1e-6
#: The prices that are tried in search of a curve's ends, as multiples of its unit of price.
#: They are 8**0, 8**1, ..., 8**14, and then, in longer steps, 8**16, 8**20, ..., 8**32.
_RUNGS = 8.0 ** np.r_[:15, 16:33:4]
#: From this budget on, a smooth curve is filled in a few large rounds.
_MANY = 100
#: Each such round multiplies the number of points by this.
_GROWTH = 6
#: After those rounds, a gap that is this many times the typical one is taken for a jump.
_JUMP = 16
#: The estimated edge of a flat is moved this many times as far, so that it falls just inside.
_INTO_FLAT = 1.001
#: The estimate is tried if it lies within this share of its stretch. The first limit is for a point
#: that is likely to be on a flat. The second, stricter one is for any other point.
_WITHIN_IF_LIKELY = 0.99
_WITHIN_OTHERWISE = 0.7
#: The most rounds of questions about where a flat part begins.
_FLAT_ROUNDS = 6
#: The first three columns of a row.
_PRICE, _CONSUMPTION, _COST = range(3)


class Stretches(NamedTuple):
    """The stretches between neighbouring rows that are not known to be straight."""

    curve: Index
    #: The prices at the two ends, and the chord price.
    left: Array
    right: Array
    chord_price: Array
    #: The difference in consumption.
    width: Array
    #: How far the cost can lie below the chord, divided by the size of the stretch's prices.
    #: Without that division, a cost that is very steep at one end would use up the whole budget.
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
    """Tabulate several response curves, by asking for their points one price at a time.

    We first move the price outwards until the consumption reaches its limits. Then we keep asking
    for new points in the stretches about which we know least, until every stretch is known to be
    straight or the budget is used up. Last, we find the prices at which the flats begin. If
    questions are `cheap`, the middle stage starts by adding many points at once.

    Parameters
    ----------
    answer
        Gives the points of the curves, which are numbered from 0, at the prices asked for.
    unit
        A typical price for each curve, shape (curves,).
    limits
        The least and the most consumption of each curve, shape (2, curves).
    span
        Consumption beyond ±`span` does not matter.
    precision
        The relative error of the answers. Differences below it are noise.
    budget
        About how many rows each curve may have.
    size
        A typical consumption. Noise is measured against this, or against the curve's own range of
        consumption if that is less.
    cheap
        Whether a call for many prices takes little longer than a call for one.
    resolution
        A curve is followed until it is within this share of its width from each limit.

    Returns
    -------
    curves
        For each curve, rows of a price followed by its answer, by rising price.
    exact
        For each curve, whether it is known to be straight between all its rows.
    """
    table = _Table(answer, unit, limits, span, precision, size, resolution)
    _find_ends(table, cheap)
    table.trim_flat_ends()

    wide = 4 * span / budget  # a stretch that is wider than this is cut before the others
    unsure = table.unsure_stretches()
    negligible_gap = 0.0
    if cheap and budget >= _MANY:
        unsure, negligible_gap = _fill_smooth_curves(table, unsure, budget, wide)
        budget_used_up = negligible_gap > 0
        if budget_used_up:
            budget += budget // 8  # allow a little more, for any jumps

    while table.ask(*_worst(unsure, budget - table.rows_per_curve(), wide, negligible_gap)):
        unsure = table.unsure_stretches()
    for _ in range(_FLAT_ROUNDS):
        if not table.ask_for_edges_of_flats():
            break
    table.trim_flat_ends()

    exact = np.bincount(unsure.curve, minlength=len(unit)) == 0
    return [never_rising(rows) for rows in table.by_curve()], exact


class _Table:
    """The points found so far on all curves, sorted by curve and then by price.

    A change replaces the three arrays and never writes into them, so an old state can be restored.
    """

    def __init__(
        self,
        answer: Responses,
        unit: Array,
        limits: Array,
        span: float,
        precision: float,
        size: float,
        resolution: float,
    ) -> None:
        self.answer = answer
        self.unit = unit
        self.span = span
        self.precision = precision
        self.resolution = resolution
        self.curves = np.arange(len(unit))
        self.least = np.maximum(limits[0], -span)
        self.most = np.minimum(limits[1], span)
        #: For each curve, the consumption against which noise is measured.
        self.sizes = np.abs(self.most - self.least).clip(max=size)

        #: A row is a price, a consumption, a cost and any further columns of the answer.
        self.rows = np.empty((0, 0))
        #: The curve to which each row belongs.
        self.owner = np.empty(0, np.intp)
        #: For each row, how near another consumption must be to count as the same.
        self.close = np.empty(0)

    def ask(self, curve: Index, price: Array) -> bool:
        """Add the points of some curves at some prices. Return whether there were any."""
        if curve.size:
            self.add(curve, price, self.answer(curve, price))
        return bool(curve.size)

    def ask_for_edges_of_flats(self) -> bool:
        """Add points near where flat parts seem to begin. Return whether there were any."""
        return self.ask(*_flat_edges(self.owner, self.rows, self.close))

    def add(self, curve: Index, price: Array, answers: Array) -> None:
        """Add points that have been asked for, and sort the table again."""
        new_rows = np.concatenate([price[:, None], answers], axis=1)
        self.rows = np.concatenate([self.rows, new_rows]) if self.rows.size else new_rows
        self.owner = np.concatenate([self.owner, curve])
        self._select(np.lexsort((-self.rows[:, _CONSUMPTION], self.rows[:, _PRICE], self.owner)))

    def trim_flat_ends(self) -> None:
        """Where a curve ends in several points of equal consumption, keep only the innermost."""
        owner = self.owner
        consumption = self.rows[:, _CONSUMPTION]
        first_row, after_last_row = owner.searchsorted([self.curves, self.curves + 1])
        noise = margin(consumption, self.sizes[owner], self.resolution)
        like_first = consumption >= consumption[first_row][owner] - noise
        like_last = consumption <= consumption[after_last_row - 1][owner] + noise

        same_curve_as_next = owner[1:] == owner[:-1]
        keep = np.ones(len(owner), bool)
        keep[:-1] &= ~(like_first[1:] & same_curve_as_next)
        keep[1:] &= ~(like_last[:-1] & same_curve_as_next)
        # A curve that is flat throughout would lose every point. It keeps the one at the price
        # `unit`, at which every curve is asked.
        keep |= like_first & like_last & (self.rows[:, _PRICE] == self.unit[owner])
        self._select(keep.nonzero()[0])

    def unsure_stretches(self) -> Stretches:
        """Return the stretches between neighbouring points that are not known to be straight."""
        return _unsure(self.owner, self.rows, self.close, self.unit, self.span, self.precision)

    def rows_per_curve(self) -> Index:
        return np.bincount(self.owner)

    def by_curve(self) -> list[Array]:
        return np.split(self.rows, self.owner.searchsorted(self.curves[1:]))

    def _select(self, index: Index) -> None:
        """Keep the rows `index`, in that order."""
        self.owner = self.owner[index]
        self.rows = self.rows.take(index, axis=0)
        # At a high price, a small change in consumption costs much, so less of it counts as noise.
        times_unit = np.maximum(np.abs(self.rows[:, _PRICE]) / self.unit[self.owner], 1)
        share = np.maximum(self.precision / times_unit, self.resolution)
        self.close = margin(self.rows[:, _CONSUMPTION], self.sizes[self.owner], share)


def _find_ends(table: _Table, cheap: bool) -> None:
    """Add points at ever higher and ever lower prices, until the consumption meets its limits."""
    if cheap:
        # Ask for all prices in one call. A formula may fail at prices far beyond those needed.
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            _climb(table, batches=_RUNGS[None])
    if not table.rows.size:
        _climb(table, batches=_RUNGS[:, None])


def _climb(table: _Table, batches: Array) -> None:
    """Follow both ends of every curve outwards.

    Each row of `batches` holds the prices of one call, as multiples of a curve's unit of price.
    """
    # One entry for each end: negative prices lead to the most consumption, positive to the least.
    curve = np.concatenate([table.curves, table.curves])
    sign = np.repeat([-1, 1], len(table.curves))
    limit = np.concatenate([table.most, table.least])
    goal = sign * limit + margin(limit, table.sizes[curve], table.resolution)
    for rungs in batches:
        price = (sign * table.unit[curve])[:, None] * rungs
        answers = table.answer(curve.repeat(len(rungs)), price.ravel())
        consumption = answers[:, 0].reshape(price.shape)
        short_of_limit = sign[:, None] * consumption > goal[:, None]
        # Keep the points up to the first that reaches the limit.
        first_at_limit = short_of_limit.cumprod(axis=1).sum(axis=1, keepdims=True)
        needed = np.arange(len(rungs)) <= first_at_limit
        table.add(curve[needed.nonzero()[0]], price[needed], answers[needed.ravel()])

        unfinished = short_of_limit.all(axis=1)
        if not unfinished.any():
            break
        curve = curve[unfinished]
        sign = sign[unfinished]
        goal = goal[unfinished]


def _fill_smooth_curves(
    table: _Table, unsure: Stretches, budget: int, wide: float
) -> tuple[Stretches, float]:
    """Use the budget in a few large rounds, unless the curves turn out to have corners.

    Return the stretches that are still unsure. If the budget was used up, also return the gap below
    which a stretch needs no further point; otherwise that is zero.
    """
    while unsure.curve.size:
        before = table.owner, table.rows, table.close
        counts = table.rows_per_curve()
        room = np.maximum(np.minimum(_GROWTH * counts, budget) - counts, 0)
        table.ask(*_many(unsure, room, wide))

        # If over a third of all rows repeat a point, some curves have corners. Only chord prices
        # find those, one at a time, so undo this round.
        distinct_points = _moves(table.rows, table.close).sum()
        if 3 * distinct_points < 2 * len(table.rows):
            table.owner, table.rows, table.close = before
            break

        used_up = _GROWTH * counts[unsure.curve].min() >= budget
        if not used_up:
            table.ask_for_edges_of_flats()  # or the next cuts beside a flat part would be uneven
        unsure = table.unsure_stretches()
        if used_up and unsure.curve.size:
            # The gaps of a smooth curve are now about equal. Only a jump's gap stands out.
            typical_gap = np.sqrt(unsure.gap).mean() ** 2
            return unsure, _JUMP * typical_gap
    return unsure, 0.0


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
    """Return, for each row but the last, whether the next row consumes less by more than noise."""
    return rows[:-1, 1] - rows[1:, 1] > np.minimum(close[:-1], close[1:])


def _unsure(
    owner: Index, rows: Array, close: Array, unit: Array, span: float, precision: float
) -> Stretches:
    """Return the stretches on which the cost may lie noticeably below the chord."""
    same_curve = owner[1:] == owner[:-1]
    price_rises = rows[1:, _PRICE] > rows[:-1, _PRICE]
    within_span = np.maximum(rows[1:, _CONSUMPTION], -rows[:-1, _CONSUMPTION]) <= span
    first_rows = (same_curve & _moves(rows, close) & price_rises & within_span).nonzero()[0]
    left, left_consumption, left_cost = rows.take(first_rows, 0).T[:3]
    right, right_consumption, right_cost = rows.take(first_rows + 1, 0).T[:3]
    curve = owner[first_rows]

    width = left_consumption - right_consumption
    chord_price = np.minimum(np.maximum((right_cost - left_cost) / width, left), right)
    # The height of the triangle between the chord and the two tangents.
    height = width * (chord_price - left) * (right - chord_price) / (right - left)
    size_of_costs = np.minimum(np.abs(left_cost), np.abs(right_cost)) + np.abs(chord_price) * width
    unsure = (height > _STRAIGHT * precision * size_of_costs).nonzero()[0]
    gap = height / (np.abs(chord_price) + unit[curve])
    return Stretches(*(column[unsure] for column in (curve, left, right, chord_price, width, gap)))


def _worst(
    stretches: Stretches, room: Index, wide: float, negligible_gap: float
) -> tuple[Index, Array]:
    """Return the curves and the chord prices of the stretches to ask about next.

    Negligible gaps are left out. Of the rest, a curve's `wide` stretches come first. If it has
    none, we take those with at least a third of its largest gap. No curve exceeds its `room`.
    """
    candidates = (stretches.gap >= negligible_gap).nonzero()[0]
    width = stretches.width[candidates]
    urgency = np.where(width > wide, np.inf, stretches.gap[candidates])
    order = np.lexsort((-width, -urgency, stretches.curve[candidates]))  # by curve, then urgency
    curve = stretches.curve[candidates[order]]
    chord_price = stretches.chord_price[candidates[order]]
    urgency = urgency[order]

    first_of_curve = curve.searchsorted(curve)
    rank = np.arange(len(curve)) - first_of_curve
    chosen = (urgency >= urgency[first_of_curve] / 3) & (rank < room[curve])
    return curve[chosen], chord_price[chosen]


def _many(stretches: Stretches, room: Index, wide: float) -> tuple[Index, Array]:
    """Return curves and prices that fill the `room`, and make a smooth curve's gaps equal."""
    curve = stretches.curve

    def total_of_curve(amounts: Array | None = None) -> np.ndarray:
        """Return, for each stretch, a sum over its curve's stretches; by default, their number."""
        return np.bincount(curve, amounts)[curve]

    # How many cuts does each stretch get? Cutting it into n parts divides its gap by n². So for
    # equal gaps, its parts are in proportion to the root of its gap. No part may stay `wide`.
    root = np.sqrt(stretches.gap)
    parts = root * (room[curve] + total_of_curve()) / total_of_curve(root)
    claim = np.maximum(np.maximum(parts, stretches.width / wide) - 1, _LEAST_CLAIM)
    # Scale the claims to the room. Rounding their running total makes whole numbers that add up.
    cuts = claim * room[curve] / total_of_curve(claim)
    cuts_so_far = np.rint(cuts.cumsum()).astype(np.intp)

    # Where do they go? From here on, each array has an entry for each cut.
    number = np.arange(cuts_so_far[-1])
    stretch = cuts_so_far.searchsorted(number, side="right")
    cuts_in_stretch = np.bincount(stretch)[stretch]
    countdown = cuts_so_far[stretch] - number  # from `cuts_in_stretch` down to 1
    share = countdown / (cuts_in_stretch + 1)
    # A stretch with three cuts thus gets the shares 3/4, 2/4 and 1/4. Map them smoothly to prices,
    # such that 0 is the left end, 1 is the right end, and one half is the chord price.
    left = stretches.left[stretch]
    right = stretches.right[stretch]
    chord_price = stretches.chord_price[stretch]
    pull_right = share * (chord_price - left)
    pull_left = (1 - share) * (right - chord_price)
    return curve[stretch], left + (right - left) * pull_right / (pull_right + pull_left)


def _flat_edges(owner: Index, rows: Array, close: Array) -> tuple[Index, Array]:
    """Return curves, and estimates of the prices at which their flats begin or end.

    A price from far inside a flat gives the right point, but a poor tangent for the stretch beside
    it. Suppose that the consumption is linear in the price from the stretch's other end up to the
    edge of the flat. Then the chord price lies halfway between the two, which locates the edge.
    """
    price, consumption, cost = rows[:, :3].T
    moves = (owner[1:] == owner[:-1]) & _moves(rows, close)
    first = (moves & (price[1:] > price[:-1])).nonzero()[0]
    chord_price = (cost[first + 1] - cost[first]) / (consumption[first] - consumption[first + 1])

    # Either end of a stretch may be on a flat, so these arrays have a row for each possibility.
    other_end = np.array([first, first + 1])
    flat_end = other_end[::-1]
    edge = chord_price + _INTO_FLAT * (chord_price - price[other_end])
    share = (edge - price[other_end]) / (price[flat_end] - price[other_end])

    # A point is likely to be on a flat if it ends the curve, repeats a neighbour's consumption, or
    # consumes nothing. For any other point, we want an edge well inside the stretch as evidence.
    moves_on_both_sides = np.concatenate([[False], moves[1:] & moves[:-1], [False]])
    unlikely = moves_on_both_sides & (np.abs(consumption) > close)
    most_share = np.where(unlikely[flat_end], _WITHIN_OTHERWISE, _WITHIN_IF_LIKELY)
    worth_asking = (share > _NEW_PRICE) & (share < most_share)
    return owner[flat_end[worth_asking]], edge[worth_asking]
