"""The interval of virtual prices in which the reduced methods search."""

from typing import NamedTuple

import numpy as np

from ...common.validate import Array
from ...core.tracer import price_unit
from .choice import Choice

#: Bisection steps. They leave about 1e-12 of the price unknown, which the error bounds allow for.
HALVINGS = 42
#: If W is flat, prices below this share of the period's own prices count as small.
_SMALL = 1e-3

# The search for one end of the interval multiplies its distance by 4 in each attempt.
_ATTEMPTS = 25
#: If the consumption depends on the level, the problem is not `separable`, and we do not know how
#: far the response can move. After this attempt, we then try one huge distance to find out.
_ATTEMPT_TO_FIND_EXTREME = 1
_HUGE = 4.0**22
#: From this attempt on, a response that only reaches the limit will do. At some levels no other
#: action is feasible, so no price would take the response any further.
_ATTEMPT_TO_ACCEPT_TOUCHING = 8
#: From this attempt on, the distance is multiplied by 1,000 instead.
_ATTEMPT_TO_HURRY = 20


class PriceRange(NamedTuple):
    """For each level and state, a price below the optimal virtual price A* and one above it."""

    low: Array
    high: Array
    #: A typical size of a price, for `halve`.
    unit: float


def price_range(choice: Choice) -> PriceRange:
    """Return prices on either side of the optimal virtual price A*.

    By equation (28) of Hinz and Vargiolu, A* is a slope of the continuation value W at the next
    level. So A* usually lies between the least and the greatest slope of W, and we start just
    outside those two.

    The exception is an optimal action that ends on a limit of the store. If the store ends as empty
    as it may, A* can exceed every slope of W: it is the price that holds the consumption down to
    what is left. Likewise, A* can be below every slope if the store ends full. `_end_of_range`
    moves each end outwards until it covers that case too.
    """
    slopes = choice.continuation.slopes  # by state and cell of the grid
    unit = _typical_price(choice)
    low = _end_of_range(choice, slopes.min(axis=1)[choice.state], unit, outwards=-1)
    high = _end_of_range(choice, slopes.max(axis=1)[choice.state], unit, outwards=1)
    return PriceRange(low, high, unit)


def halve(low: Array, high: Array, unit: float) -> Array:
    """Return a price between two others, for bisection.

    For prices below `unit` this is about their mean. Far above it, this is about their geometric
    mean, so that a range of many orders of magnitude shrinks quickly.
    """
    return unit * np.sinh((np.arcsinh(low / unit) + np.arcsinh(high / unit)) / 2)


def _typical_price(choice: Choice) -> float:
    """Return a typical price, from one state, since only its order of magnitude matters.

    It is the median size of W's slopes, unless W is nearly flat. `price_unit` then gives a scale:
    the typical change in this period's cost for each unit consumed.
    """
    t, _, states = choice.where
    state = int(states[0])
    typical_slope = np.median(np.abs(choice.continuation.slopes[state]))
    return max(typical_slope, _SMALL * price_unit(choice.problem, t, state)) or 1.0


def _end_of_range(choice: Choice, slope: Array, unit: float, outwards: int) -> Array:
    """Return a price beyond `slope` and beyond A*: above both if `outwards` is 1, below if −1.

    Take the upper end. A higher price lowers the consumption, and so the next depletion. A price
    above all slopes of W is above A* as soon as its response leaves the store less empty than the
    limit, because consuming more would then be both allowed and better. So we raise the price until
    that holds, or until the consumption can fall no further. The lower end is the mirror image, and
    `outwards` turns the comparisons round.

    If the attempts run out, we return the price that we would have tried next. A step that then
    finds no feasible action gives an infinite value, and its caller reports that.
    """
    close = choice.continuation.close  # levels that differ by less count as equal
    least_reachable, most_reachable = choice.reach  # the next levels that actions can lead to
    if outwards == 1:
        limit = choice.highest  # the greatest next depletion that is allowed
        extreme = least_reachable  # where the response leads at an infinite price
    else:
        limit = choice.lowest
        extreme = most_reachable
    whole_store = choice.problem.store.largest_move  # the capacity, with one period's interest
    # An action may have no bound. But levels lie in [0, whole_store], and no useful action moves
    # the level by more than that.
    extreme = extreme.clip(-whole_store, 2 * whole_store)

    target = limit - 2 * outwards * close  # just inside the limit
    distance = np.maximum(np.abs(slope), unit) / 100
    for attempt in range(_ATTEMPTS):
        if attempt == _ATTEMPT_TO_ACCEPT_TOUCHING:
            target = limit + outwards * close  # just outside it
        next_level = choice.after_response(slope + outwards * distance)
        misses_target = outwards * (next_level - target) > 0
        can_move_on = outwards * (next_level - extreme) > close
        too_near = misses_target & can_move_on
        if not too_near.any():
            break
        growth = 4 if attempt < _ATTEMPT_TO_HURRY else 1000
        distance = np.where(too_near, growth * distance, distance)
        if attempt == _ATTEMPT_TO_FIND_EXTREME and not choice.problem.separable:
            extreme = choice.after_response(slope + outwards * distance * _HUGE)
    return slope + outwards * distance
