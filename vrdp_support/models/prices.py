"""A chain for a price that diffuses around a forward curve."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..common import labels, validate
from ..common.validate import Array
from ..core.chain import MAX_STATES


def price_chain(
    forward: ArrayLike,
    volatility: float,
    persistence: float = 1.0,
    *,
    states: int = 101,
    lognormal: bool = True,
) -> tuple[Array, Array]:
    """Build a Markov chain for a price that moves randomly around a forward curve.

    The price depends on an AR(1) process X. It starts at 0, which is the middle state, and follows
    X' = persistence · X + volatility · N(0, 1). From that start, the expected price in period t is
    exactly ``forward[t]``.

    Parameters
    ----------
    forward : array_like, shape (periods,)
        The expected price in each period, in currency per unit. Each must be above 0 if `lognormal`
        is true. A pandas Series is read by position, and its times must be in increasing order.
    volatility : float
        The standard deviation of the shock to X in one period, above 0. It has no unit if
        `lognormal` is true, and otherwise the unit of the price. For dX = −κX dt + σ dW in steps of
        length Δ, it is σ·√((1 − exp(−2κΔ)) / (2κ)), or σ·√Δ if κ = 0.
    persistence : float, default 1.0
        The AR(1) coefficient per period, exp(−κΔ), from 0 to 1. At 1 there is no mean reversion.
    states : int, default 101
        The number of states: an odd number from 3 to 999.
    lognormal : bool, default True
        If true, the price in each period is a multiple of exp(X). If false, it is X plus a
        constant, and may be negative.

    Returns
    -------
    prices : ndarray, shape (periods, states)
        The price in each period and state, in the unit of `forward`, lowest state first. The
        starting state is ``states // 2``.
    transition : ndarray, shape (states, states)
        Entry ``[i, j]`` is the probability of moving from state i to state j.

    See Also
    --------
    rouwenhorst : A small chain for a stationary AR(1) process.
    fit_chain : A chain estimated from data.

    Notes
    -----
    The values of X are evenly spaced. If there are enough states, they cover 4.5 standard
    deviations of the last period's X in each direction, and up to 6 as `states` grows. One
    transition reaches only nearby states, which makes the solvers faster.

    Examples
    --------
    From the middle state, the price is 40 now and has the expectation 50 in the next period.

    >>> import vrdp_support as vr
    >>> prices, transition = vr.price_chain([40, 50, 45], volatility=0.1, states=21)
    >>> prices.shape
    (3, 21)
    >>> print(f"{prices[0, 10]:.2f} {transition[10] @ prices[1]:.2f}")
    40.00 50.00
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
