"""The fixed point, equation (28): bisect for the price that is a slope of W where it leads."""

import numpy as np

from ..actions import blend
from .choice import BLUR, Choice, Decision
from .price_range import HALVINGS, halve, price_range


def step(choice: Choice) -> Decision:
    """Take one Bellman step without comparing any costs."""
    problem, continuation = choice.problem, choice.continuation
    low, high, unit = price_range(choice)
    for _ in range(HALVINGS):
        price = halve(low, high, unit)
        after = choice.after_response(price)
        left, right = choice.subgradient(after, BLUR * problem.capacity)
        # Where many prices fit, take the least; for a full store, the greatest. That is V's slope.
        too_low = np.where(choice.fullest, price <= right, price < left)
        low, high = np.where(too_low, price, low), np.where(too_low, high, price)
    # The response may jump between the two prices. Stop inside the jump where W has slope A*.
    price = (low + high) / 2
    node = (continuation.slopes[choice.state] < price[:, None]).sum(axis=1)
    wanted = choice.nearest(continuation.levels[node]) - choice.start
    more, less = (problem.respond(*choice.where, end) for end in (low, high))
    action = choice.within_limits(blend(problem, *choice.where, more, less, wanted))
    jump = np.abs(choice.after(more) - choice.after(less))
    return choice.decision(action, price, np.abs(price), (high - low) * jump)
