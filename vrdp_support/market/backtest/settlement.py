"""Settling decisions at the prices and the demand that came true, as in the paper's (32)."""

import numpy as np
import pandas as pd

from ...common.validate import Array
from ...models.battery.battery import Battery
from ...models.battery.problem import BatteryProblem
from ...models.battery.trading import Market
from .connection import Connection


def settle(
    market: pd.DataFrame,
    site: Connection,
    battery: Battery,
    period_hours: float,
    delivered: Array,
    stored: Array,
    cover: Array,
    *,
    idle: bool,
) -> pd.DataFrame:
    """Return a policy's schedule. `stored` begins with the charge before the first period.

    `cover` is the retailer's u = f + b. An `idle` policy has no battery, and so no penalty.
    """
    flows = site.flows(delivered)
    wear = battery.wear_cost * delivered.clip(min=0)
    schedule = market.assign(delivered=delivered, stored=stored[1:])
    if "load" in market:
        schedule = schedule.assign(**flows)
        schedule["breach"] *= schedule["breach"] > 1e-9 * battery.capacity
    schedule["profit"] = site.flows(0.0)["bill"] - flows["bill"] - wear
    if "demand_actual" in market:
        schedule["margin"] = cover - delivered
        schedule["imbalance"] = cover - _error(market)
        schedule["imbalance_cost"] = _imbalance_cost(market, cover)
    # The penalty only steers the policies. Nobody pays it, so it is no part of the profit.
    depletion = battery.max_charge * battery.capacity - stored[:-1]
    schedule["penalty"] = 0.0 if idle else penalty(battery, depletion, period_hours)[0]
    return schedule


def penalty(battery: Battery, depletion: Array, period_hours: float) -> Array:
    """Return the cost χ of deep discharge for one period, and its slope."""
    problem = BatteryProblem(
        periods=1, battery=battery, market=Market(0), final_price=0, period_hours=period_hours
    )
    return np.array([problem.level_cost(depletion), problem.level_slope(depletion)])


def best_cover(market: pd.DataFrame, covers: Array) -> Array:
    """Return the cheapest cover in hindsight, between the true error and the others' `covers`.

    Without such a limit, knowing a balancing price would be worth an infinite sum. With it, no
    policy can do better, and the cost is linear on each side of the true error.
    """
    if "demand_actual" not in market:
        return covers[:, 0]
    error = _error(market)
    choices = np.array([np.where(np.isnan(error), covers[:, 0], error), *covers.T])
    best = np.argmin([_imbalance_cost(market, choice) for choice in choices], axis=0)
    return choices[best, np.arange(len(market))]


def _error(market: pd.DataFrame) -> Array:
    return (market["demand_actual"] - market["demand_forecast"]).to_numpy()


def _imbalance_cost(market: pd.DataFrame, cover: Array) -> Array:
    """Return what the imbalance costs beyond buying the true demand forward; 0 if unknown."""
    surplus = cover - _error(market)
    price = np.where(surplus > 0, market["surplus_price"], market["shortage_price"])
    return np.where(market.notna().all(axis=1), surplus * (market["forward_price"] - price), 0.0)
