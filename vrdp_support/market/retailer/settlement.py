"""What the retailer pays when the demand and the balancing prices have been revealed."""

import numpy as np

from ...common.validate import Array
from .record import Record


def settle(record: Record, bought: Array, delivered: Array, elasticity: float) -> Array:
    """Return the cost (32) of each period. It is NaN where there is no forward price.

    `bought` is d + f, and `delivered` is b. Where a balancing price or the demand is missing, the
    cost is the one that the fit expects.
    """
    history = record.history
    retail = record.retail
    forward_price = history.forward_price
    forward_cost = forward_price * bought + elasticity * bought**2
    if retail is None:
        return forward_cost

    real_prices = np.array([history.surplus_price, history.shortage_price])
    expected_prices = [forward_price - retail.spreads[0], forward_price + retail.spreads[1]]
    prices = np.where(np.isnan(real_prices), expected_prices, real_prices)

    supply = bought + delivered
    balancing_cost = _balancing_cost(supply - history.demand_actual, *prices)
    forecast = retail.forecast(history)
    for t in np.flatnonzero(np.isnan(history.demand_actual)):
        possible_imbalances = supply[t] - (forecast[t] + retail.errors)
        balancing_cost[t] = _balancing_cost(possible_imbalances, *prices[:, t]).mean()
    return forward_cost + balancing_cost


def _balancing_cost(imbalance: Array, surplus_price: Array, shortage_price: Array) -> Array:
    surplus = np.maximum(imbalance, 0)
    shortage = np.maximum(-imbalance, 0)
    return shortage_price * shortage - surplus_price * surplus
