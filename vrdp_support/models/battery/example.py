"""The book's running example. Its prices and demand are invented."""

from __future__ import annotations

import numpy as np

from ...common import validate
from ...core.chain import rouwenhorst
from ...core.problem import MAX_PERIODS
from .battery import Battery, DeepDischarge
from .problem import BatteryProblem
from .trading import Market


def example_retailer(
    *,
    periods: int = 24,
    states: int = 3,
    capacity: float = 60.0,
    elasticity: float = 0.2,
    error_sd: float = 5.0,
    deep_discharge_weight: float = 0.05,
    volatility: float = 0.15,
    persistence: float = 0.8,
    start_hour: int = 0,
) -> BatteryProblem:
    """Return the book's running example: an electricity retailer with an ideal battery.

    The retailer decides once an hour. The data are invented. The forward price averages about
    50 €/MWh, with peaks in the morning and the evening. A surplus sells for 20 €/MWh less, and a
    shortage costs 30 €/MWh more. The demand is between 40 and 50 MWh per hour. Energy that is left
    at the end is sold at the forward price of that hour, as in the paper's equation (44).

    Parameters
    ----------
    periods : int, default 24
        The number of hours.
    states : int, default 3
        The number of states of the Markov chain for the price. State 0 has the lowest price.
    capacity : float, default 60.0
        The size of the battery, in MWh. It has no losses and no limits on power.
    elasticity : float, default 0.2
        The linear price impact q, in €/MWh²: the rise in the forward price per MWh bought.
    error_sd : float, default 5.0
        The standard deviation of the demand's forecast error, in MWh, above 0. The error is
        normal, with mean zero.
    deep_discharge_weight : float, default 0.05
        The weight of the `DeepDischarge` penalty, in €/MWh² per hour. The penalty begins at half
        the capacity. Give 0 for no penalty.
    volatility : float, default 0.15
        The stationary standard deviation of the logarithm of the forward price, at a given hour.
    persistence : float, default 0.8
        The autocorrelation of that logarithm from one hour to the next, from −1 to 1.
    start_hour : int, default 0
        The hour of the day at t = 0, from 0 to 23. With few periods, 16 includes the evening peak.

    Returns
    -------
    BatteryProblem
        The problem, ready for `solve`.

    See Also
    --------
    BatteryProblem : Pose a problem with your own data.

    Examples
    --------
    >>> import vrdp_support as vr
    >>> problem = vr.example_retailer(periods=6, capacity=20)
    >>> problem
    BatteryProblem(periods=6, states=3, capacity=20, actions=('delivered', 'margin'))

    The forward price in the first hour, in each of the three states:

    >>> problem.market.forward_price[0].round(1)
    array([33.2, 41. , 50.7])
    """
    periods = validate.whole("periods", periods, 1, MAX_PERIODS)
    capacity = validate.number("capacity", capacity, positive=True)
    error_sd = validate.number("error_sd", error_sd, positive=True)
    weight = validate.number("deep_discharge_weight", deep_discharge_weight, 0)
    hour = validate.whole("start_hour", start_hour, 0, 23) + np.arange(periods + 1)

    def wave(peak: float, length: float) -> validate.Array:
        return np.cos(2 * np.pi * (hour - peak) / length)

    shift, transition = rouwenhorst(
        states, persistence, validate.number("volatility", volatility, 0)
    )
    price = np.outer(50 + 8 * wave(16, 24) + 10 * wave(8, 12), np.exp(shift))
    return BatteryProblem(
        periods=periods,
        transition=transition,
        final_price=price[-1],
        battery=Battery(
            capacity, deep_discharge=DeepDischarge(capacity / 2, weight) if weight else None
        ),
        market=Market(
            forward_price=price[:-1],
            surplus_price=price[:-1] - 20,
            shortage_price=price[:-1] + 30,
            demand=(45 + 5 * wave(16, 24))[:-1],
            elasticity=elasticity,
            error={"distribution": "norm", "scale": error_sd},
        ),
    )
