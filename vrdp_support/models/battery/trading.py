"""The market that a battery faces, and the cheapest way to trade around a given delivery."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ...common import labels, validate
from ...common.validate import Array
from .forecast_error import Distribution, ForecastError
from .time_index import TimeIndex, time_index


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """The prices and the demand that a battery faces in a `BatteryProblem`.

    Energy is bought or sold in advance at the forward price. If the demand has a forecast error,
    the remaining surplus or shortage is then settled at the balancing prices. Give `error`,
    `surplus_price` and `shortage_price` together, or none of them.

    Parameters
    ----------
    forward_price : float or array_like, shape (periods,) or (periods, states)
        The price ψ⁰ of energy traded in advance, in currency per MWh. It may be negative.
    demand : float or array_like, shape (periods,) or (periods, states), default 0.0
        The forecast demand d, in MWh per period.
    elasticity : float, default 0.0
        The linear price impact q, in currency per MWh², 0 or more. Buying y MWh in advance costs
        ``(forward_price + elasticity * y) * y``.
    error : ForecastError, distribution, array_like or mapping, optional
        The distribution of actual minus forecast demand, ε, in MWh. It may be a SciPy
        distribution, a sample, or any other form that `ForecastError` takes. If it is left out,
        the demand is known exactly and there is no imbalance.
    surplus_price : float or array_like, shape (periods,) or (periods, states), optional
        The expected price ψ⁺ received for a surplus, in currency per MWh. It is required with
        `error`, and not allowed without it.
    shortage_price : float or array_like, shape (periods,) or (periods, states), optional
        The expected price ψ⁻ paid for a shortage, in currency per MWh. It is required with
        `error`, and not allowed without it.

    See Also
    --------
    BatteryProblem : Takes the market, and explains how its tables are read.
    calibrate : Estimate a market from historical data.

    Notes
    -----
    The shapes of the tables are checked when the `BatteryProblem` is created. So are two
    conditions. The surplus price must not exceed the shortage price, or the cost is not convex.
    Without elasticity, the forward price must lie between the two, or the profit is unbounded.

    Examples
    --------
    The error is uniform between −3 and 3 MWh. As in the newsvendor problem, the optimal margin
    above the forecast is its quantile at (110 − 50) / (110 − 20) = 2/3, which is 1 MWh.

    >>> import vrdp_support as vr
    >>> market = vr.Market(
    ...     forward_price=50,
    ...     demand=10,
    ...     error={"distribution": "uniform", "loc": -3, "scale": 6},
    ...     surplus_price=20,
    ...     shortage_price=110,
    ... )
    >>> problem = vr.BatteryProblem(periods=1, battery=vr.Battery(5), market=market, final_price=0)
    >>> vr.solve(problem).action(0, [5])["margin"].round(2)  # the battery is empty
    array([[1.]])
    """

    forward_price: ArrayLike
    demand: ArrayLike = 0.0
    elasticity: float = 0.0
    error: ForecastError | Distribution | ArrayLike | Mapping[str, object] | None = None
    surplus_price: ArrayLike | None = None
    shortage_price: ArrayLike | None = None
    #: The time index that the tables came with. It is an argument so that `replace` keeps it.
    _index: TimeIndex | None = None
    #: Likewise, the labels of their columns.
    _columns: tuple[labels.Labels, ...] = ()

    def __post_init__(self) -> None:
        validate.assign(self, elasticity=validate.number("market.elasticity", self.elasticity, 0))
        balancing = ("surplus_price", "shortage_price")
        for name in balancing:
            if self.error is None and getattr(self, name) is not None:
                raise ValueError(f"market.{name} needs market.error; add that, or remove this.")
            if self.error is not None and getattr(self, name) is None:
                raise ValueError(f"market.{name} is missing; market.error needs it.")
        tables = {f"market.{name}": getattr(self, name) for name in Trading._fields[:4]}
        validate.assign(
            self,
            _index=time_index(tables) or self._index,
            _columns=tuple(labels.column_labels(tables)) or self._columns,
        )
        labels.check_periods(tables)
        for name in ("forward_price", "demand", *(() if self.error is None else balancing)):
            validate.assign(self, **{name: validate.array(f"market.{name}", getattr(self, name))})
        if not isinstance(self.error, ForecastError | None):
            validate.assign(self, error=ForecastError(self.error))

    def __repr__(self) -> str:
        shown = (
            f"{name}={validate.show(value)}"
            for name, value in vars(self).items()
            if not name.startswith("_")
        )
        return f"Market({', '.join(shown)})"


def _hide_private_arguments(function: Callable[..., None]) -> None:
    """Keep the arguments whose names begin with an underscore out of what ``help()`` shows."""
    signature = inspect.signature(function)
    public = [given for name, given in signature.parameters.items() if not name.startswith("_")]
    vars(function)["__signature__"] = signature.replace(parameters=public)


_hide_private_arguments(Market.__init__)


class Trading(NamedTuple):
    """A market's tables, as arrays of one shape, with the paper's formulas (55) to (63)."""

    forward_price: Array
    demand: Array
    surplus_price: Array
    shortage_price: Array
    elasticity: float
    error: ForecastError | None

    def select(self, where: Any) -> Trading:
        """Return the entries `where` of every table."""
        forward, demand, surplus, shortage = (table[where] for table in self[:4])
        return Trading(forward, demand, surplus, shortage, self.elasticity, self.error)

    @property
    def spread(self) -> Array:
        """ψ⁻ − ψ⁺."""
        return self.shortage_price - self.surplus_price

    def forward_cost(self, margin: Array) -> Array:
        """Return the cost (31) of the forward position."""
        bought = self.demand + margin
        return bought * (self.forward_price + self.elasticity * bought)

    def imbalance_cost(self, imbalance: Array) -> Array:
        """Return h(u) of equation (55)."""
        if self.error is None:
            return np.zeros_like(imbalance)
        surplus = self.error.surplus(imbalance)
        return self.spread * surplus + self.shortage_price * (self.error.mean - imbalance)

    def margin(self, worth: Array) -> Array:
        """Return f of equation (62), when energy is worth `worth`. It needs q > 0."""
        return (worth - self.forward_price) / (2 * self.elasticity) - self.demand

    def imbalance(self, worth: Array) -> Array:
        """Return u = f + b of equation (63), for a worth between the balancing prices."""
        if self.error is None:
            return np.zeros_like(worth)
        spread = self.spread
        chance = (self.shortage_price - worth) / np.where(spread > 0, spread, 1.0)
        return self.error.quantile(np.where(spread > 0, chance, 0.5))

    def delivery(self, worth: Array) -> tuple[Array, Array]:
        """Return the best f and b when energy is worth `worth`; b is infinite if none is enough."""
        if not self.elasticity:
            return np.zeros_like(worth), np.where(worth < self.forward_price, np.inf, -np.inf)
        margin = self.margin(worth)
        delivered = self.imbalance(worth) - margin
        if self.error is not None:
            delivered = np.where(worth < self.surplus_price, np.inf, delivered)
            delivered = np.where(worth >= self.shortage_price, -np.inf, delivered)
        return margin, delivered

    def around(self, delivered: Array) -> tuple[Array, Array, Array]:
        """Return the best f for a given b, the worth of one more MWh, and F's position there."""
        if self.error is None or not self.elasticity:
            margin = self.imbalance(self.forward_price) - delivered
            worth = self.forward_price + 2 * self.elasticity * (self.demand + margin)
            return margin, worth, np.zeros_like(worth)
        # The conditions (61), in terms of u: they stay well scaled where A cannot resolve b.
        target = delivered + self.margin(self.shortage_price)
        imbalance, chance, position = self.error.crossing(
            self.spread / (2 * self.elasticity), target
        )
        return imbalance - delivered, self.shortage_price - self.spread * chance, position


def trading_tables(market: Market, periods: int, states: int) -> Trading:
    """Spread a market's tables over periods and states, and refuse it if it is ill posed."""

    def table(name: str) -> Array:
        given = getattr(market, name)
        return validate.table(f"market.{name}", 0.0 if given is None else given, periods, states)

    forward, demand, surplus, shortage = map(table, Trading._fields[:4])
    if market.error is not None:
        if (surplus > shortage).any():
            at, place = validate.first_place(surplus > shortage)
            raise ValueError(
                f"market.surplus_price is {surplus[at]:g} in {place}, above market.shortage_price "
                f"at {shortage[at]:g}, so the cost is not convex; make it no higher."
            )
        outside = (forward < surplus) | (forward > shortage)
        if not market.elasticity and outside.any():
            at, place = validate.first_place(outside)
            raise ValueError(
                f"market.forward_price is {forward[at]:g} in {place}, outside market.surplus_price "
                f"and market.shortage_price ({surplus[at]:g} to {shortage[at]:g}), so profit is "
                "unbounded; move it between them, or give market.elasticity a value above 0."
            )
    error = cast("ForecastError | None", market.error)  # a Market converts what it is given
    return Trading(forward, demand, surplus, shortage, market.elasticity, error)
