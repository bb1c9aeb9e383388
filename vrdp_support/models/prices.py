"""A chain for a price that diffuses around a forward curve."""

from typing import Any

import numpy as np

from ..common import labels, validate
from ..common.validate import Array
from ..core.chain import MAX_STATES


def price_chain(
    forward: Any,
    volatility: float,
    persistence: float = 1.0,
    *,
    states: int = 101,
    lognormal: bool = True,
) -> tuple[Array, Array]:
    """Return a (periods, states) table of prices that follows a forward curve, and its transition.

    The price moves with X, which starts at 0, in the middle state, and follows
    X' = persistence · X + volatility · N(0, 1). From that start the mean price of period t is
    exactly `forward[t]`. The states are evenly spaced, over 4.5 standard deviations of the last X
    each way where `states` allows, and over up to 6 as `states` grows. A move reaches only nearby
    states, which the solvers exploit.

    Parameters
    ----------
    volatility
        Per period. For dX = −κX dt + σ dW in steps of Δ, it is σ·√((1 − e^(−2κΔ)) / 2κ).
    persistence
        Per period, e^(−κΔ). At 1 the price does not revert, and `volatility` is σ·√Δ.
    states
        An odd number.
    lognormal
        The price is a multiple of exp(X); if false, it is X plus a constant.
    """
    curve = validate.array("forward", forward)
    labels.require_time_order("forward", forward)
    if curve.ndim != 1 or not len(curve) or (lognormal and curve.min() <= 0):
        raise ValueError(
            f"forward is {validate.show(forward)}; give a list with a price per period, all above "
            "0 unless lognormal=False."
        )
    volatility = validate.number("volatility", volatility, positive=True)
    persistence = validate.number("persistence", persistence, 0, 1)
    middle, odd = divmod(validate.whole("states", states, 3, MAX_STATES), 2)
    if not odd:
        raise ValueError(f"states is {states}; give an odd number, so that one is the middle.")
    # All in units of the volatility. A step wider than √3 cannot carry one period's variance.
    spread = np.sqrt((persistence ** (2 * np.arange(max(len(curve) - 1, 1)))).sum())
    width = 4.5 + max(np.log2(states / 128), 0) / 2  # or the tails would limit the accuracy
    step = min(width * spread / middle, np.sqrt(3))
    levels = step * np.arange(-middle, middle + 1)
    transition = _normal_moves(persistence * levels / step + middle, 1 / step)
    moves = np.exp(volatility * levels) if lognormal else volatility * levels
    means, ahead = np.empty(len(curve)), moves
    for t in range(len(curve)):
        means[t], ahead = ahead[middle], transition @ ahead
    prices = np.outer(curve / means, moves) if lognormal else (curve - means)[:, None] + moves
    return prices, transition


def _normal_moves(centres: Array, deviation: float) -> Array:
    """Return bell-shaped rows over the states, with exactly these means and this deviation.

    What would fall beyond the first or the last state stays there.
    """
    reach = int(np.ceil(6 * deviation - 1.5))
    targets = np.rint(centres)[:, None] + np.arange(-reach, reach + 1)
    distance = (targets - centres[:, None]) / deviation
    moments = np.stack([distance, distance**2 - 1], axis=1)  # both must average 0
    weights = np.exp(-(distance**2) / 2)
    for _ in range(20):  # Newton's method on an exponential tilt
        weights /= weights.sum(axis=1, keepdims=True)
        miss = moments @ weights[..., None]
        covariance = (moments * weights[:, None]) @ (moments - miss).swapaxes(1, 2)
        weights *= np.exp(-(np.linalg.solve(covariance, miss) * moments).sum(axis=1))
    rows, states = np.zeros((len(centres),) * 2), np.arange(len(centres))
    np.add.at(rows, (states[:, None], targets.clip(0, states[-1]).astype(np.intp)), weights)
    return rows / rows.sum(axis=1, keepdims=True)
