"""The fixed point, equation (28): bisect for the price that is a slope of W where it leads."""

import numpy as np

from ...common.validate import Array
from ...core.tracer import price_unit
from ..actions import blend
from .choice import BLUR, Choice, Decision

#: They leave about 1e-12 of the price unknown. Bounds are charged for that.
HALVINGS = 42
#: The share of the actions' own prices below which a price counts as small. It only guides.
_SMALL = 1e-3


def next_level(choice: Choice, price: Array) -> Array:
    """Return e + E(X(A))."""
    return choice.after(choice.problem.respond(*choice.where, price))


def price_range(choice: Choice) -> tuple[Array, Array, float]:
    """Return prices on either side of A*, and a small price by which to `halve` their distance."""
    future, state, store = choice.future, choice.state, choice.problem.store
    own = price_unit(choice.problem, choice.where[0], int(state[0]))  # W may be flat, or nearly
    unit = max(np.median(np.abs(future.slopes[state[0]])), _SMALL * own) or 1.0
    slopes = future.slopes.min(axis=1)[state], future.slopes.max(axis=1)[state]
    ends, edges = [], (choice.lowest, choice.highest)
    for sign, slope, edge, reach in zip((-1, 1), slopes, edges, choice.reach[::-1], strict=True):
        # Past W's slopes, A* belongs to an action that ends on an edge: move on until the
        # response clears that edge, or can move no further. If it never does, it overshoots.
        goal = edge - 2 * sign * future.close
        stop = reach.clip(-store.largest_move, 2 * store.largest_move)
        margin = np.maximum(np.abs(slope), unit) / 100
        for attempt in range(25):
            after = next_level(choice, slope + sign * margin)
            if attempt == 8:  # an action that only touches the edge will have to do
                goal = edge + sign * future.close
            short = (sign * (after - goal) > 0) & (sign * (after - stop) > future.close)
            if not short.any():
                break
            margin = np.where(short, (4 if attempt < 20 else 1000) * margin, margin)
            if attempt == 1 and not choice.problem.separable:  # `reach` knows no levels
                stop = next_level(choice, slope + sign * margin * 4.0**22)
        ends.append(slope + sign * margin)
    return ends[0], ends[1], unit


def halve(low: Array, high: Array, unit: float) -> Array:
    """Return the middle of two prices: far above `unit` by their ratio, as W may be very steep."""
    return unit * np.sinh((np.arcsinh(low / unit) + np.arcsinh(high / unit)) / 2)


def step(choice: Choice) -> Decision:
    """Take one Bellman step without comparing any costs."""
    problem, future = choice.problem, choice.future
    low, high, unit = price_range(choice)
    for _ in range(HALVINGS):
        price = halve(low, high, unit)
        after = next_level(choice, price)
        left, right = choice.subgradient(after, BLUR * problem.capacity)
        # Where many prices fit, take the least; for a full store, the greatest. That is V's slope.
        too_low = np.where(choice.fullest, price <= right, price < left)
        low, high = np.where(too_low, price, low), np.where(too_low, high, price)
    # The response may jump between the two prices. Stop inside the jump where W has slope A*.
    price = (low + high) / 2
    node = (future.slopes[choice.state] < price[:, None]).sum(axis=1)
    wanted = choice.nearest(future.levels[node]) - choice.start
    more, less = (problem.respond(*choice.where, end) for end in (low, high))
    action = choice.within_limits(blend(problem, *choice.where, more, less, wanted))
    jump = np.abs(choice.after(more) - choice.after(less))
    return choice.decision(action, price, np.abs(price), (high - low) * jump)
