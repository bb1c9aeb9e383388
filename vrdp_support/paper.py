"""The battery model of Hinz and Vargiolu (2020), and its three recursions, in one file.

Read this beside the paper, whose equation numbers are in the docstrings. In each period a retailer
buys a margin f above its forecast demand, and takes a delivery b from its battery. The state is
the battery's depletion e, which is the capacity minus the charge, and the state z of a Markov
chain. The next depletion is e + b. Both f and b may be negative. What is left over or missing is
settled at the balancing prices: the surplus price and the shortage price.

The paper's idea is to charge a virtual price A, which nobody really pays, for each MWh taken from
the battery. A stands for the value of that energy later. The best action at this price, called the
response, has a formula. So a search over A can replace the search over both f and b.

Energy is in MWh, and the examples use euros.

The file has four parts: the data, the costs, the response to a virtual price, and the three ways to
take a Bellman step. It shares no code with `vrdp_support.solve`, so each checks the other. Use that
function for your own work, since it is faster, more general and gives error bounds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri  # the normal cdf, and its inverse

Array = NDArray[np.float64]

# 1. The data


@dataclass(frozen=True, eq=False)
class Period:
    """What the retailer knows about the market when it decides, equations (39) and (40).

    `Retailer.period` makes one. Its arrays must broadcast with the actions and prices that are
    passed along with it.

    Parameters
    ----------
    forward_price : float or ndarray
        The price ψ⁰ of energy bought in advance, per MWh.
    surplus_price : float or ndarray
        The price ψ⁺ received for energy that is left over, per MWh.
    shortage_price : float or ndarray
        The price ψ⁻ paid for energy that is missing, per MWh.
    demand : float or ndarray
        The forecast demand d, in MWh.
    elasticity : float
        The rise q in the forward price for each MWh bought, per MWh².
    error_sd : float
        The standard deviation of the forecast error ε, in MWh.

    Examples
    --------
    >>> from vrdp_support import paper
    >>> paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5).shortage_price
    80
    """

    forward_price: Array
    surplus_price: Array
    shortage_price: Array
    demand: Array
    elasticity: float
    error_sd: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Retailer:
    """An electricity retailer with an ideal battery, as in the paper's section 4.

    Parameters
    ----------
    forward_price : array_like, shape (periods, states)
        The price ψ⁰ of energy bought in advance, per MWh.
    surplus_price : array_like, shape (periods, states)
        The expected price ψ⁺ received for energy that is left over, per MWh.
    shortage_price : array_like, shape (periods, states)
        The expected price ψ⁻ paid for energy that is missing, per MWh. It is at least ψ⁺.
    demand : array_like, shape (periods, states)
        The forecast demand d, in MWh.
    transition : array_like, shape (states, states)
        Entry ``[i, j]`` is the probability of moving from state i to state j.
    final_price : array_like, shape (states,)
        The price received for the charge that is left at the end, per MWh.
    capacity : float
        The size of the battery, in MWh, above 0.
    elasticity : float
        The rise q in the forward price for each MWh bought (the linear price impact), per MWh². It
        must be above 0, or the response to a price would jump.
    error_sd : float
        The standard deviation of the forecast error ε, in MWh, above 0. The error is normal, with
        mean zero.
    deep_discharge : callable, optional
        The penalty χ of equation (43). It takes an array of depletions, and returns the cost of
        starting a period at each. It must be convex. If it is left out, there is no penalty.

    Raises
    ------
    ValueError
        If the steps could not solve the model. That includes an `error_sd` below 1e-8 of the
        capacity, and an `elasticity` below 1e-8 of the largest balancing price divided by the
        capacity.

    Examples
    --------
    >>> from vrdp_support import paper
    >>> retailer = paper.Retailer(
    ...     forward_price=[[50]], surplus_price=[[30]], shortage_price=[[80]], demand=[[45]],
    ...     transition=[[1]], final_price=[55], capacity=60, elasticity=0.2, error_sd=5,
    ... )
    >>> retailer.demand
    array([[45.]])
    """

    forward_price: Array
    surplus_price: Array
    shortage_price: Array
    demand: Array
    transition: Array
    final_price: Array
    capacity: float
    elasticity: float
    error_sd: float
    deep_discharge: Callable[[Array], ArrayLike] | None = None

    def __post_init__(self) -> None:
        _check_and_convert(self)

    def period(self, t: int, state: int | NDArray[np.intp]) -> Period:
        """Return the market of one period.

        Parameters
        ----------
        t : int
            The period, counted from 0.
        state : int or ndarray of int
            The state of the Markov chain, counted from 0, or an array of states.

        Returns
        -------
        Period
            Its prices and its demand have the shape of `state`.

        Examples
        --------
        >>> from vrdp_support import paper
        >>> retailer = paper.Retailer(
        ...     forward_price=[[50]], surplus_price=[[30]], shortage_price=[[80]], demand=[[45]],
        ...     transition=[[1]], final_price=[55], capacity=60, elasticity=0.2, error_sd=5,
        ... )
        >>> float(retailer.period(0, 0).forward_price)
        50.0
        """
        return Period(
            forward_price=self.forward_price[t, state],
            surplus_price=self.surplus_price[t, state],
            shortage_price=self.shortage_price[t, state],
            demand=self.demand[t, state],
            elasticity=self.elasticity,
            error_sd=self.error_sd,
        )


# 2. The costs


def forward_cost(period: Period, margin: Array) -> Array:
    """Return the cost of buying the forecast demand plus a margin in advance, equation (31).

    Parameters
    ----------
    period : Period
        The market.
    margin : float or ndarray
        The margin f, in MWh.

    Returns
    -------
    float or ndarray
        The cost.

    Examples
    --------
    Buying 45 + 5 MWh raises the price from 50 to 60.

    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> paper.forward_cost(period, 5)
    3000.0
    """
    bought = period.demand + margin
    return bought * (period.forward_price + period.elasticity * bought)


def imbalance_cost(period: Period, imbalance: Array) -> Array:
    """Return the expected cost h of settling the imbalance, equations (37) and (55).

    The retailer has the energy u = f + b beyond its forecast. If the forecast error ε is less than
    u, it sells the surplus u − ε. Otherwise it buys the shortage ε − u.

    Parameters
    ----------
    period : Period
        The market.
    imbalance : float or ndarray
        The planned imbalance u, in MWh.

    Returns
    -------
    float or ndarray
        The expected cost. Income is negative.

    Examples
    --------
    With u = 0, the surplus and the shortage both have the mean 5 / √(2π), or about 2 MWh.

    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> print(f"{paper.imbalance_cost(period, 0):.1f}")
    99.7
    """
    standardised = imbalance / period.error_sd
    density = np.exp(-(standardised**2) / 2) / np.sqrt(2 * np.pi)
    surplus = imbalance * ndtr(standardised) + period.error_sd * density
    shortage = surplus - imbalance  # since the error has mean zero
    return period.shortage_price * shortage - period.surplus_price * surplus


def cost(period: Period, margin: Array, delivered: Array) -> Array:
    """Return the expected cost C of an action, equation (57), without the penalty χ.

    No action changes χ, so `backward_induction` adds it after the minimisation.

    Parameters
    ----------
    period : Period
        The market.
    margin, delivered : float or ndarray
        The margin f and the delivery b, in MWh. A negative delivery charges the battery.

    Returns
    -------
    float or ndarray
        The expected cost.

    Examples
    --------
    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> print(f"{paper.cost(period, margin=5, delivered=-5):.1f}")
    3099.7
    """
    imbalance = margin + delivered
    return forward_cost(period, margin) + imbalance_cost(period, imbalance)


def final_cost(retailer: Retailer, levels: Array) -> Array:
    """Return the cost C_T at the end, when the remaining charge is sold, equation (44).

    Parameters
    ----------
    retailer : Retailer
        The model.
    levels : ndarray, shape (points,)
        Depletions, in MWh.

    Returns
    -------
    ndarray, shape (states, points)
        The cost, which is negative if the sale earns money.

    Examples
    --------
    >>> import numpy as np
    >>> from vrdp_support import paper
    >>> retailer = paper.Retailer(
    ...     forward_price=[[50]], surplus_price=[[30]], shortage_price=[[80]], demand=[[45]],
    ...     transition=[[1]], final_price=[55], capacity=60, elasticity=0.2, error_sd=5,
    ... )
    >>> paper.final_cost(retailer, np.array([0, 50]))
    array([[-3300.,  -550.]])
    """
    charge = retailer.capacity - levels
    return -np.outer(retailer.final_price, charge)


# 3. The response to a virtual price


def best_margin(period: Period, price: Array) -> Array:
    """Return the margin f at which the last MWh bought costs the virtual price, equation (62).

    Parameters
    ----------
    period : Period
        The market.
    price : float or ndarray
        The virtual price A, per MWh.

    Returns
    -------
    float or ndarray
        The margin, in MWh.

    Examples
    --------
    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> paper.best_margin(period, 55)
    -32.5
    """
    bought = (price - period.forward_price) / (2 * period.elasticity)
    return bought - period.demand


def response(period: Period, price: Array) -> tuple[Array, Array]:
    """Return the action that minimises C + A·b at the virtual price A, equations (62) and (63).

    Parameters
    ----------
    period : Period
        The market.
    price : float or ndarray
        The virtual price A, per MWh. It must lie between the surplus and the shortage price. At
        those two prices the delivery is infinite, and they must differ. The Bellman steps use
        `response_at_imbalance` instead, which has no such limits.

    Returns
    -------
    margin, delivered : float or ndarray
        The margin f and the delivery b, in MWh.

    Examples
    --------
    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> print(*paper.response(period, 55))
    -32.5 32.5
    """
    price_spread = period.shortage_price - period.surplus_price
    surplus_probability = (period.shortage_price - price) / price_spread
    imbalance = period.error_sd * ndtri(surplus_probability)
    margin = best_margin(period, price)
    return margin, imbalance - margin


def response_at_imbalance(
    period: Period, imbalance: Array
) -> tuple[Array, Array, Array]:
    """Return the point of the response curve that has a given imbalance, from (62) and (63).

    This is the same curve as `response`, with u = f + b as its parameter instead of the price. A
    search over the price would fail. Near the two balancing prices, one rounding error in the price
    moves the delivery by many MWh, so that most deliveries cannot be reached at all.

    Parameters
    ----------
    period : Period
        The market.
    imbalance : float or ndarray
        The planned imbalance u, in MWh. As it rises, the price falls and the delivery rises.

    Returns
    -------
    price, margin, delivered : float or ndarray
        The virtual price A per MWh, and its response f and b in MWh.

    Examples
    --------
    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> print(*paper.response_at_imbalance(period, 0))
    55.0 -32.5 32.5
    """
    price_spread = period.shortage_price - period.surplus_price
    surplus_probability = ndtr(imbalance / period.error_sd)
    price = period.shortage_price - price_spread * surplus_probability
    margin = best_margin(period, price)
    return price, margin, imbalance - margin


# 4. The three Bellman steps, and the recursion
#
# A step works on all states and all levels at once, in arrays of shape (states, points). The
# continuation value W is known on the grid, and is interpolated linearly between its levels.


def continuation_value(retailer: Retailer, next_values: Array) -> Array:
    """Return W: the expectation of the next period's value, given today's state, equation (10).

    Parameters
    ----------
    retailer : Retailer
        The model.
    next_values : ndarray, shape (states, points)
        The value function of the next period.

    Returns
    -------
    ndarray, shape (states, points)
        The continuation value, with a row for each of today's states.

    Examples
    --------
    >>> import numpy as np
    >>> from vrdp_support import paper
    >>> retailer = paper.Retailer(
    ...     forward_price=[[40, 60]], surplus_price=[[20, 40]], shortage_price=[[70, 90]],
    ...     demand=[[45, 45]], transition=[[0.75, 0.25], [0.5, 0.5]], final_price=[40, 60],
    ...     capacity=60, elasticity=0.2, error_sd=5,
    ... )
    >>> paper.continuation_value(retailer, np.array([[100], [200]]))
    array([[125.],
           [150.]])
    """
    return retailer.transition @ next_values


def full_step(period: Period, levels: Array, continuation: Array) -> Array:
    """Minimise C + W over both decisions, equation (11). This step does not use the response.

    For each delivery that it tries, it runs a whole search over the margin.

    Parameters
    ----------
    period : Period
        The market, with arrays of shape (states, 1).
    levels : ndarray, shape (points,)
        The grid of depletions, in MWh, evenly spaced from 0 to the capacity.
    continuation : ndarray, shape (states, points)
        The continuation value W on that grid. It must be convex in the depletion.

    Returns
    -------
    ndarray, shape (states, points)
        The value on the grid, without the penalty χ.

    Examples
    --------
    Each MWh of depletion will cost 55 later. So a full battery takes the response to that price.
    An empty one cannot deliver, and does not charge either.

    >>> import numpy as np
    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> levels = np.array([0.0, 60.0])
    >>> paper.full_step(period, levels, np.array([55 * levels])).round(1)
    array([[2543.5, 6034.9]])
    """
    # At the minimum, the last MWh bought costs between the balancing prices.
    least_margin = best_margin(period, period.surplus_price)
    most_margin = best_margin(period, period.shortage_price)

    def total(delivered: Array) -> Array:
        def cost_with(margin: Array) -> Array:
            return cost(period, margin, delivered)

        cost_now = _minimum_value(cost_with, least_margin, most_margin)
        return cost_now + _interpolate(continuation, levels, levels + delivered)

    return _minimum_value(total, *_delivery_limits(levels, continuation))


def reduced_step(period: Period, levels: Array, continuation: Array) -> Array:
    """Minimise C + W along the response curve only, equation (16).

    One search replaces the two of `full_step`. It runs over the part of the curve that keeps the
    battery between full and empty.

    Parameters
    ----------
    period : Period
        The market, with arrays of shape (states, 1).
    levels : ndarray, shape (points,)
        The grid of depletions, in MWh, evenly spaced from 0 to the capacity.
    continuation : ndarray, shape (states, points)
        The continuation value W on that grid. It must be convex in the depletion.

    Returns
    -------
    ndarray, shape (states, points)
        The value on the grid, without the penalty χ.

    Examples
    --------
    >>> import numpy as np
    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> levels = np.array([0.0, 60.0])
    >>> paper.reduced_step(period, levels, np.array([55 * levels])).round(1)
    array([[2543.5, 6034.9]])
    """

    def imbalance_for(wanted: Array) -> Array:
        def delivers_too_much(imbalance: Array) -> NDArray[np.bool_]:
            _, _, delivered = response_at_imbalance(period, imbalance)
            return delivered > wanted

        return _bisect(delivers_too_much, *_imbalance_limits(period, levels))

    def total(imbalance: Array) -> Array:
        _, margin, delivered = response_at_imbalance(period, imbalance)
        cost_now = cost(period, margin, delivered)
        return cost_now + _interpolate(continuation, levels, levels + delivered)

    fills, empties = _delivery_limits(levels, continuation)
    return _minimum_value(total, imbalance_for(fills), imbalance_for(empties))


def fixed_point_step(
    period: Period, levels: Array, continuation: Array
) -> Array:
    """Take the response whose price is a slope of W where it leads, equation (28).

    This step compares no costs. If the price is below the slope of W, the battery delivers energy
    that has more value later, so the imbalance is too high. Bisection on the imbalance does the
    rest.

    Parameters
    ----------
    period : Period
        The market, with arrays of shape (states, 1).
    levels : ndarray, shape (points,)
        The grid of depletions, in MWh, evenly spaced from 0 to the capacity.
    continuation : ndarray, shape (states, points)
        The continuation value W on that grid. It must be convex in the depletion.

    Returns
    -------
    ndarray, shape (states, points)
        The value on the grid, without the penalty χ.

    Examples
    --------
    >>> import numpy as np
    >>> from vrdp_support import paper
    >>> period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    >>> levels = np.array([0.0, 60.0])
    >>> paper.fixed_point_step(period, levels, np.array([55 * levels])).round(1)
    array([[2543.5, 6034.9]])
    """
    # Column k is the slope to the left of level k. W is infinite outside the
    # grid, so the first column is −∞ and the last is +∞.
    slopes = np.diff(continuation, prepend=np.inf, append=np.inf) / levels[1]
    states = np.arange(len(continuation))[:, None]

    def too_high(imbalance: Array) -> NDArray[np.bool_]:
        price, _, delivered = response_at_imbalance(period, imbalance)
        cell = np.searchsorted(levels, levels + delivered)
        return price < slopes[states, cell]

    imbalance = _bisect(too_high, *_imbalance_limits(period, levels))
    _, margin, delivered = response_at_imbalance(period, imbalance)
    cost_now = cost(period, margin, delivered)
    return cost_now + _interpolate(continuation, levels, levels + delivered)


def backward_induction(
    retailer: Retailer,
    step: Callable[[Period, Array, Array], Array],
    points: int = 41,
) -> Array:
    """Return the value function in every period, by dynamic programming, equations (49) to (51).

    Parameters
    ----------
    retailer : Retailer
        The model.
    step : callable
        `full_step`, `reduced_step` or `fixed_point_step`. By Theorem 1 they give the same values.
    points : int, default 41
        The number of evenly spaced depletions on the grid, from 0 to the capacity. At least 2.

    Returns
    -------
    ndarray, shape (periods + 1, states, points)
        The least expected cost from each period on. The last period holds the final cost.

    Examples
    --------
    >>> from vrdp_support import paper
    >>> retailer = paper.Retailer(
    ...     forward_price=[[50]], surplus_price=[[30]], shortage_price=[[80]], demand=[[45]],
    ...     transition=[[1]], final_price=[55], capacity=60, elasticity=0.2, error_sd=5,
    ... )
    >>> values = paper.backward_induction(retailer, paper.reduced_step, points=2)
    >>> values[0].round(1)  # a full and an empty battery
    array([[-756.5, 2734.9]])
    """
    levels = _grid(retailer.capacity, points)
    penalty = _penalty(retailer, levels)
    periods, states = retailer.forward_price.shape
    every_state = np.arange(states)[:, None]

    values = np.empty((periods + 1, states, points))
    values[periods] = final_cost(retailer, levels)
    for t in reversed(range(periods)):
        continuation = continuation_value(retailer, values[t + 1])
        period = retailer.period(t, every_state)
        values[t] = step(period, levels, continuation) + penalty
    return values


# The numerical tools. Each solves many small problems at once, one for each entry of its arrays.


def _delivery_limits(levels: Array, continuation: Array) -> tuple[Array, Array]:
    """Return, by state and level, the deliveries that fill the battery and that empty it."""
    depletion = np.broadcast_to(levels, continuation.shape)
    return -depletion, levels[-1] - depletion


def _imbalance_limits(period: Period, levels: Array) -> tuple[Array, Array]:
    """Return imbalances between which the response curve passes every feasible delivery.

    The imbalance is f + b. The margin f lies between its responses to the two balancing prices, and
    the delivery b is at most the capacity in either direction.
    """
    capacity = levels[-1]
    least = best_margin(period, period.surplus_price) - capacity
    most = best_margin(period, period.shortage_price) + capacity
    return least, most


def _interpolate(
    continuation: Array, levels: Array, next_depletion: Array
) -> Array:
    """Return W at the next depletions, by linear interpolation in each state's row."""
    rows = zip(next_depletion, continuation, strict=True)
    return np.array(
        [np.interp(depletions, levels, values) for depletions, values in rows]
    )


def _bisect(
    too_high: Callable[[Array], NDArray[np.bool_]], low: Array, high: Array
) -> Array:
    """Return the point between `low` and `high` at which `too_high` becomes true."""
    for _ in range(100):
        middle = (low + high) / 2
        above = too_high(middle)
        low = np.where(above, low, middle)
        high = np.where(above, middle, high)
    return (low + high) / 2


def _minimum_value(
    function: Callable[[Array], Array], low: Array, high: Array
) -> Array:
    """Return the minimum of a function that first falls and then rises, by dichotomous search.

    Compare two points on either side of the middle, and drop the part beyond the worse one.
    """
    for _ in range(55):
        left = low + 0.49 * (high - low)
        right = low + 0.51 * (high - low)
        left_is_better = function(left) < function(right)
        low = np.where(left_is_better, low, left)
        high = np.where(left_is_better, right, high)
    return function((low + high) / 2)


# The checks on the input.


def _require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _numbers(name: str, given: object) -> Array:
    """Return a copy of an argument as an array of finite numbers."""
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    _require(
        np.isfinite(array).all(),
        f"{name} must hold finite numbers, in rows of equal length.",
    )
    return array


def _check_and_convert(retailer: Retailer) -> None:
    """Turn a retailer's tables into arrays, and refuse a model that the steps cannot solve."""
    shape = _numbers("forward_price", retailer.forward_price).shape
    _require(
        len(shape) == 2 and 0 not in shape,
        f"forward_price has shape {shape}; give a table of periods × states.",
    )
    states = shape[1]
    shapes = dict.fromkeys(
        ["forward_price", "surplus_price", "shortage_price", "demand"], shape
    )
    shapes |= {"transition": (states, states), "final_price": (states,)}
    for name, wanted in shapes.items():
        array = _numbers(name, getattr(retailer, name))
        _require(
            array.shape == wanted,
            f"{name} has shape {array.shape}; give shape {wanted}.",
        )
        object.__setattr__(retailer, name, array)  # the dataclass is frozen

    for name in ("capacity", "elasticity", "error_sd"):
        number = _numbers(name, getattr(retailer, name))
        _require(
            number.ndim == 0 and number > 0,
            f"{name} is {number}; give a number above 0.",
        )
        object.__setattr__(retailer, name, float(number))

    row_sums = retailer.transition.sum(axis=1, keepdims=True)
    _require(
        retailer.transition.min() >= 0 and np.abs(row_sums - 1).max() <= 1e-6,
        "Each row of transition must hold probabilities, of 0 or more, that sum to 1.",
    )
    retailer.transition[:] /= row_sums  # they may be typed to only six digits
    _require(
        (retailer.surplus_price <= retailer.shortage_price).all(),
        "surplus_price is above shortage_price, so the cost is not convex; make it no higher.",
    )
    # Below these limits the response is so steep that floating-point numbers cannot follow it.
    largest_price = max(
        np.abs(retailer.surplus_price).max(),
        np.abs(retailer.shortage_price).max(),
    )
    limits = {
        "elasticity": largest_price / retailer.capacity,
        "error_sd": retailer.capacity,
    }
    for name, scale in limits.items():
        _require(
            getattr(retailer, name) >= 1e-8 * scale,
            f"{name} is too close to 0; give {2e-8 * scale:.0e} or more, or use vr.solve.",
        )


def _grid(capacity: float, points: int) -> Array:
    is_whole = isinstance(points, int | np.integer)
    _require(
        is_whole and points >= 2,
        f"points is {points!r}; give a whole number of 2 or more.",
    )
    return np.linspace(0, capacity, points)


def _penalty(retailer: Retailer, levels: Array) -> Array:
    """Return χ on the grid. The searches would miss the minimum if it were not convex."""
    if retailer.deep_discharge is None:
        return np.zeros_like(levels)
    _require(
        callable(retailer.deep_discharge),
        "deep_discharge must be a function, or None.",
    )
    penalty = _numbers(
        "The result of deep_discharge", retailer.deep_discharge(levels)
    )
    _require(
        penalty.shape == levels.shape,
        "deep_discharge must return a cost for each depletion.",
    )
    is_convex = (np.diff(penalty, 2) >= -1e-12 * np.abs(penalty).max()).all()
    _require(
        is_convex,
        "deep_discharge is not convex in the depletion; give a convex penalty.",
    )
    return penalty
