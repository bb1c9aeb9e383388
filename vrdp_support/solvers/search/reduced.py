"""The reduced recursion, equation (16): minimise along the response curve, comparing costs only.

The equation numbers are those of Hinz and Vargiolu (2020). A level is a depletion of the store, and
an action's consumption is what it takes from the store. A `Choice` holds one period's problem, for
many levels and states at once. Every array here has one entry for each of them. We use:

- `choice.where`: the period, the levels and the states, as the model's methods take them.
- `choice.start`: the level before the action, so that the next level is start + consumption.
- `choice.nearest(level)`: the nearest next level that the store's limits allow.
- `choice.outcome` and `choice.decision`: an action's cost plus W. The second gives the value
  infinity to an action that is not feasible.
- `choice.subgradient`: W's slopes to the left (a fuller store) and to the right of a level.
- `choice.fullest`: where no fuller store than today's is feasible.
- `choice.continuation.close`: the distance within which two levels count as equal.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.validate import Array
from ...numerics.search import minimise_scalar
from ..actions import blend
from .choice import Choice, Decision
from .price_range import HALVINGS, PriceRange, halve, price_range

#: How many evenly spaced prices are tried if the objective may have several local minima.
_SCANNED_PRICES = 129


class Point(NamedTuple):
    """A point of the response curve: a price A, its response X(A), and what that action does."""

    price: Array
    action: Array
    consumption: Array
    #: The objective of (16): the action's cost plus the continuation value W at the next level.
    value: Array
    #: How far the next level lies outside the store's limits; zero for a feasible action.
    overshoot: Array

    def beats(self, other: "Point") -> np.ndarray:
        """Return where this point is better: nearer to feasible or, if as near, lower in value."""
        tied = self.overshoot == other.overshoot
        return np.where(tied, self.value < other.value, self.overshoot < other.overshoot)

    def replaced(self, mask: np.ndarray, other: "Point") -> "Point":
        """Return this point, with the entries of `other` where `mask` is true."""
        return Point(
            np.where(mask, other.price, self.price),
            np.where(mask[:, None], other.action, self.action),
            np.where(mask, other.consumption, self.consumption),
            np.where(mask, other.value, self.value),
            np.where(mask, other.overshoot, self.overshoot),
        )


@dataclass
class Side:
    """What is known about the prices on one side of the best point found so far."""

    #: The nearest point that is known to be worse, or at first the end of the range of prices. The
    #: minimum does not lie beyond it.
    worse: Point
    #: The farthest price that is known to give the same consumption as the best point.
    flat_until: Array


class Bracket(NamedTuple):
    """The best point, and its sides. At lower prices the response consumes more."""

    best: Point
    lower_prices: Side
    higher_prices: Side


def step(choice: Choice, fill_jumps: bool = True) -> Decision:
    """Take one Bellman step by searching over the virtual price, instead of over all actions.

    Each price A has a response X(A), the action that minimises cost + A × consumption. Equation
    (16) chooses the price whose response has the least cost plus continuation value W.

    The response can jump: at one price, a whole interval of consumptions is then equally good.
    With `fill_jumps` we search inside such a jump too. Without it, this is (16) as the paper
    prints it, with one action for each price. In that case, or if the problem is not convex, we
    also try evenly spaced prices over the whole range.
    """
    prices = price_range(choice)
    bracket = _close_in(choice, prices)
    if fill_jumps:
        consumption, action = _best_inside_jumps(choice, bracket)
    else:
        consumption = bracket.best.consumption
        action = bracket.best.action
    price = _price_to_report(choice, bracket, consumption)
    decision = choice.decision(action, price)
    if choice.problem.convex and fill_jumps:
        return decision

    # The bisection relied on one local minimum. A problem that is not convex can have several, and
    # with unfilled jumps the bisection may have ended on a point that is not feasible. Its value
    # is then infinite, so any feasible probe beats it.
    best = Point(price, action, consumption, decision.value, overshoot=np.zeros_like(price))
    for scanned_price in np.linspace(prices.low, prices.high, _SCANNED_PRICES):
        probe = _respond(choice, scanned_price)
        best = best.replaced(probe.beats(best), probe)
    return choice.decision(best.action, best.price)


def _respond(choice: Choice, price: Array) -> Point:
    """Return the point of the response curve at a price."""
    action = choice.problem.respond(*choice.where, price)
    consumption = choice.problem.consumption(*choice.where, action)
    value, overshoot = choice.outcome(action)
    overshoot = np.where(overshoot > choice.continuation.close, overshoot, 0.0)  # ignore rounding
    return Point(price, action, consumption, value, overshoot)


def _close_in(choice: Choice, prices: PriceRange) -> Bracket:
    """Narrow the range of prices around the best one, by bisection on each side in turn.

    As the price rises, the objective first falls and then rises. But it is constant wherever the
    response does not change, and there a golden-section search could not tell which way to go. So
    each side remembers how far that flat part reaches, and we probe only beyond it.
    """
    best = _respond(choice, halve(prices.low, prices.high, prices.unit))
    lower_prices = Side(worse=_respond(choice, prices.low), flat_until=best.price)
    higher_prices = Side(worse=_respond(choice, prices.high), flat_until=best.price)
    for _ in range(HALVINGS):
        for side, opposite in ((lower_prices, higher_prices), (higher_prices, lower_prices)):
            probe = _respond(choice, halve(side.worse.price, side.flat_until, prices.unit))
            same = np.abs(probe.consumption - best.consumption) <= choice.continuation.close
            better = ~same & probe.beats(best)
            worse = ~same & ~better

            # A better probe takes over, and the old best point becomes its opposite neighbour.
            # Of the old point's flat part, we keep the price that is nearest to the probe.
            old_best = best._replace(price=side.flat_until)
            opposite.worse = opposite.worse.replaced(better, old_best)
            opposite.flat_until = np.where(better, probe.price, opposite.flat_until)
            best = best.replaced(better, probe)

            # On this side, a worse probe moves the outer end in. Any other moves the inner end out.
            side.worse = side.worse.replaced(worse, probe)
            side.flat_until = np.where(worse, side.flat_until, probe.price)
    return Bracket(best, lower_prices, higher_prices)


def _best_inside_jumps(choice: Choice, bracket: Bracket) -> tuple[Array, Array]:
    """Return the best consumption, and its action, between the best point's two neighbours.

    Their prices now differ from the best point's only by rounding, or by a flat part. If the
    consumptions still differ, the response jumps there, and mixtures of the two actions fill it.
    """
    best = bracket.best
    more = bracket.lower_prices.worse
    less = bracket.higher_prices.worse

    def action_for(consumption: Array) -> Array:
        above_best = (consumption > best.consumption)[..., None]
        upper_end = np.where(above_best, more.action, best.action)
        lower_end = np.where(above_best, best.action, less.action)
        return blend(choice.problem, *choice.where, upper_end, lower_end, consumption)

    def objective(consumption: Array) -> Array:
        value, _ = choice.outcome(action_for(consumption))
        return value

    def within_limits(consumption: Array) -> Array:
        return choice.nearest(choice.start + consumption) - choice.start

    least = within_limits(less.consumption)
    most = within_limits(more.consumption)
    consumption, _ = minimise_scalar(objective, least, most, convex=choice.problem.convex)
    return consumption, action_for(consumption)


def _price_to_report(choice: Choice, bracket: Bracket, consumption: Array) -> Array:
    """Return the virtual price that goes with the chosen consumption.

    Where the response is flat, many prices give this consumption. Among them we report one that
    is also a slope of W at the next level, as equation (28) asks.
    """
    best, lower_prices, higher_prices = bracket
    close = choice.continuation.close
    # Find the prices that give this consumption. There are three cases:
    # - It is the best point's own. Then all prices between the two worse points give it.
    # - It is less, so it lies in the jump where the flat part ends on the side of higher prices.
    # - It is more, so it lies in the jump where the flat part ends on the side of lower prices.
    extra = consumption - best.consumption
    least_price = np.where(extra < -close, higher_prices.flat_until, lower_prices.worse.price)
    most_price = np.where(extra > close, lower_prices.flat_until, higher_prices.worse.price)

    # At a kink of W, report the slope from the left. But if no fuller store is feasible today, the
    # value function has no slope from the left, so report the one from the right.
    left_slope, right_slope = choice.subgradient(choice.start + consumption, close)
    slope = np.where(choice.fullest, right_slope, left_slope)
    return np.clip(slope, least_price, most_price)
