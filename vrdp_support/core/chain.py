"""The Markov chain Z: the exogenous state, which no action affects."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..common import validate
from ..common.validate import Array
from .store import ARITHMETIC

MAX_STATES = 1_000
#: Probabilities typed to six digits add up to 1 within this, and are rescaled.
TYPED = 1e-6


def transition_matrices(given: ArrayLike | None, periods: int) -> Array:
    """Return checked transition probabilities: one matrix, or one per period."""
    matrices = validate.array("transition", [[1.0]] if given is None else given)
    states = matrices.shape[-1] if matrices.ndim else 0
    if not states or matrices.shape not in ((states, states), (periods, states, states)):
        raise ValueError(
            f"transition has shape {matrices.shape}; give a square matrix (states × states), "
            f"or {periods} of them, one per period."
        )
    if states > MAX_STATES:
        raise ValueError(
            f"transition has {states:,} states, past the limit of {MAX_STATES:,}; use fewer."
        )
    totals = matrices.sum(axis=-1)
    wrong = (np.abs(totals - 1) > TYPED) | (matrices.min(axis=-1) < 0)
    if wrong.any():
        row = tuple(np.argwhere(wrong)[0])
        raise ValueError(
            f"transition{''.join(f'[{i}]' for i in row)} is {validate.show(matrices[row])}, "
            f"with sum {totals[row]:.9g}; each row needs entries of 0 or more that sum to 1."
        )
    # Exact rows are kept bit for bit, so files round-trip.
    scale = np.where(np.abs(totals - 1) > 2 * ARITHMETIC, totals, 1.0)
    matrices = np.ascontiguousarray(matrices / scale[..., None])
    matrices.flags.writeable = False
    return matrices


def rouwenhorst(states: int, persistence: float, spread: float = 1.0) -> tuple[Array, Array]:
    """Approximate an AR(1) process by a Markov chain, with Rouwenhorst's method.

    In its stationary distribution the chain has mean zero, and exactly the given standard
    deviation and autocorrelation. Its state counts how many of ``states - 1`` independent
    two-state chains are in their upper state.

    Parameters
    ----------
    states : int
        The number of states, from 1 to 1,000. A chain with one state has the constant value 0.
    persistence : float
        The autocorrelation from one period to the next, from −1 to 1.
    spread : float, default 1.0
        The stationary standard deviation, 0 or more, in the unit of the process. If the process
        has shocks with the standard deviation σ, this is σ / √(1 − persistence²).

    Returns
    -------
    levels : ndarray, shape (states,)
        The value of the process in each state. The values are evenly spaced and increasing.
    transition : ndarray, shape (states, states)
        Entry ``[i, j]`` is the probability of moving from state i to state j.

    See Also
    --------
    price_chain : A chain for a price that follows a forward curve.
    fit_chain : A chain estimated from data.

    Examples
    --------
    A price with mean 50, standard deviation 10 and autocorrelation 0.8:

    >>> import vrdp_support as vr
    >>> levels, transition = vr.rouwenhorst(2, persistence=0.8, spread=10)
    >>> 50 + levels
    array([40., 60.])
    >>> transition.round(2)
    array([[0.9, 0.1],
           [0.1, 0.9]])
    """
    states = validate.whole("states", states, 1, MAX_STATES)
    stay = (1 + validate.number("persistence", persistence, -1, 1)) / 2
    edge = validate.number("spread", spread, 0) * np.sqrt(states - 1)
    counts = [np.ones(1)]  # counts[n]: how many of n switches that are on stay on
    for _ in range(states - 1):
        counts.append(np.convolve(counts[-1], [1 - stay, stay]))
    rows = [np.convolve(counts[on], counts[states - 1 - on][::-1]) for on in range(states)]
    return np.linspace(-edge, edge, states), np.array(rows)
