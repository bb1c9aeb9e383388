"""Estimators that calibration and the backtest share. All of them skip missing values."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...common.validate import Array, Index


class Chain(NamedTuple):
    """A Markov chain for a residual."""

    levels: Array  # the residual's mean in each state, rising
    transition: Array
    shares: Array  # the part of the time spent in each state


STILL = Chain(np.zeros(1), np.ones((1, 1)), np.ones(1))

#: The most moves that are added to the observed ones, over all states together.
_MOST_ADDED_MOVES = 7


def residual_chain(paths: Array, states: int) -> Chain:
    """Sort residuals into at most `states` bins, and count the moves along each row of `paths`.

    No distribution is assumed. The outer bins hold few observations, so that spikes and plunges
    get states of their own.
    """
    seen = ~np.isnan(paths)
    values = paths[seen]
    if not values.size:
        return STILL
    edges = np.quantile(values, ndtr(np.linspace(-3, 3, states + 1)[1:-1]))
    _, found, counts = np.unique(
        np.searchsorted(edges, values), return_inverse=True, return_counts=True
    )
    size, shares = len(counts), counts / counts.sum()
    state = np.zeros(paths.shape, np.intp)
    state[seen] = found
    moves = (size * state[..., :-1] + state[..., 1:])[seen[..., :-1] & seen[..., 1:]]
    observed_moves = np.bincount(moves, minlength=size**2).reshape(size, size)
    # We add a move from each state to a random state, so that the chain can leave a state that was
    # seen only once. Such jumps lower the chain's autocorrelation, and a battery profits from them.
    # So their total must not grow with the number of states.
    added_moves = min(1, _MOST_ADDED_MOVES / size) * shares
    table = observed_moves + added_moves
    return Chain(np.bincount(found, values) / counts, table / table.sum(1, keepdims=True), shares)


def bin_edges(residuals: Array, chain: Chain) -> Array:
    """Return the residuals that separate the states of the chain that was fitted to `residuals`.

    Each lies halfway between the highest observation of one state and the lowest of the next.
    """
    ordered = np.sort(residuals[~np.isnan(residuals)])
    first_of_next = np.rint(chain.shares.cumsum()[:-1] * len(ordered)).astype(np.intp)
    return (ordered[first_of_next - 1] + ordered[first_of_next]) / 2


def group_totals(values: Array, groups: Index, size: int) -> tuple[Array, Array]:
    """Return the sum and the number of the values in each of `size` groups."""
    seen = ~np.isnan(values)
    return (
        np.bincount(groups[seen], values[seen], size).astype(float),
        np.bincount(groups[seen], minlength=size).astype(float),
    )


def group_means(values: Array, groups: Index, size: int) -> Array:
    """Return the mean of each group. An empty group gets the mean of all, or zero."""
    total, count = group_totals(values, groups, size)
    return np.where(count > 0, total / count.clip(1), total.sum() / max(count.sum(), 1))


def persistence(values: Array) -> float:
    """Return the least-squares slope of each value on the one before, kept within [-1, 1]."""
    both = ~np.isnan(values[1:] + values[:-1])
    before, after = values[:-1][both], values[1:][both]
    return float(np.clip(before @ after / (before @ before), -1, 1)) if before.any() else 0.0


def balancing_spreads(forward: Array, surplus: Array, shortage: Array) -> tuple[float, float]:
    """Return the expected ψ⁰ − ψ⁺ and ψ⁻ − ψ⁰, both above zero as the paper's (40) requires.

    Under a single imbalance price the two means are opposite, and the model would trade without
    limit on the negative one. So neither may fall below a tenth of the typical gap between the
    balancing and forward prices.
    """
    gaps = np.stack([forward - surplus, shortage - forward])
    gaps = gaps[:, ~np.isnan(gaps).any(axis=0)]
    if not gaps.any():
        return 0.01, 0.01
    down, up = gaps.mean(axis=1).clip(min=0.1 * np.abs(gaps).mean())
    return float(down), float(up)


def between(value: float, levels: Array) -> Array:
    """Return weights on the one or two of the rising `levels` between which `value` lies."""
    states = np.arange(len(levels))
    return np.maximum(1 - np.abs(np.interp(value, levels, states) - states), 0)
