"""`calibrate`: the paper's market, fitted to a stretch of history."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common import validate
from ..common.validate import Array, Index
from ..core.problem import MAX_CELLS
from ..models.battery.battery import Battery
from ..models.battery.problem import BatteryProblem
from ..models.battery.trading import Market
from ..models.scenario import save_scenario
from . import plots
from .forecasting.fit import Chain, balancing_spreads, group_means, group_totals, residual_chain
from .history import DAY, Calendar, History, Source, moment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ERROR_SAMPLES = 200


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Daily profiles in local time, and a Markov chain for what they leave of the price.

    Profiles have shape (2, periods in a day): working days, then weekends. Energy is in MWh per
    period. What the data did not hold is None.
    """

    profile: Array
    chain: Chain
    #: The expected ψ⁰ − ψ⁺ and ψ⁻ − ψ⁰.
    spreads: tuple[float, float] | None
    #: The profile of the demand forecast, with its bias taken out.
    demand: Array | None
    #: Equally likely values of the forecast error ε, with mean zero.
    errors: Array | None
    _history: History

    @property
    def levels(self) -> Array:
        """The price's distance from its profile in each state."""
        return self.chain.levels

    @property
    def transition(self) -> Array:
        """The chain's transition matrix."""
        return self.chain.transition

    @property
    def period_hours(self) -> float:
        """The length of a period."""
        return self._history.calendar.hours

    @property
    def end(self) -> pd.Timestamp:
        """The end of the fitted stretch, where problems begin by default."""
        return self._history.calendar.index[-1] + self._history.calendar.step

    def forward_price(self, periods: int, start: Any = None) -> Array:
        """Return the (periods, states) table of ψ⁰ from `start` on."""
        return self.profile.ravel()[self._cells(periods, start), None] + self.levels

    def problem(
        self, battery: Battery, periods: int = 24, *, start: Any = None, **market: Any
    ) -> BatteryProblem:
        """Return the battery's problem in this market, for `periods` periods from `start`.

        It is a retailer's problem if demand and balancing prices were fitted, and a merchant's
        otherwise. Keywords of `Market`, such as `elasticity`, replace what was fitted. Energy left
        at the end is sold at the next period's price, less the battery's losses and wear.
        """
        public = [name for name in Market.__dataclass_fields__ if not name.startswith("_")]
        validate.keys("market", market, public)
        if not isinstance(battery, Battery):
            raise ValueError(f"battery is {validate.show(battery)}; give a Battery.")
        periods = validate.whole("periods", periods, 1, MAX_CELLS)
        price = self.forward_price(periods + 1, start)
        fitted: dict[str, Any] = {"forward_price": price[:-1]}
        if self.spreads and self.demand is not None and self.errors is not None:
            fitted |= {"demand": self.demand.ravel()[self._cells(periods, start)]}
            fitted |= {"error": self.errors}
        fitted |= market
        if self.spreads and fitted.get("error") is not None:
            fitted.setdefault("surplus_price", price[:-1] - self.spreads[0])
            fitted.setdefault("shortage_price", price[:-1] + self.spreads[1])
        return BatteryProblem(
            periods=periods,
            transition=self.transition,
            final_price=battery.discharge_efficiency * (price[-1] - battery.wear_cost),
            battery=battery,
            market=Market(**fitted),
            period_hours=self.period_hours,
        )

    def save(
        self, path: str | PathLike[str], battery: Battery, periods: int = 24, **options: Any
    ) -> None:
        """Write `problem(battery, periods, **options)` as a scenario file."""
        save_scenario(self.problem(battery, periods, **options), path)

    def plot(self, part: str = "profile", ax: "Axes | None" = None) -> "Axes":
        """Plot a part of the fit against the data.

        The parts are "profile", "states", "memory", "balancing" and "errors".
        """
        history, parts = self._history, ["profile", "states", "memory"]
        parts += ["balancing"] * bool(self.spreads) + ["errors"] * (self.errors is not None)
        cells = _cells(history.calendar)
        residual = history.forward_price - self.profile.ravel()[cells]
        if part == "profile":
            return plots.profile(history, self.profile, ax)
        if part == "states":
            return plots.states(residual, self.chain, ax)
        if part == "memory":
            return plots.memory(residual, self.chain, history.calendar, ax)
        if part == "balancing" and self.spreads:
            return plots.balancing(history, self.spreads, ax)
        if part == "errors" and self.errors is not None:
            return plots.errors(_errors(history, cells)[1], self.errors, ax)
        raise ValueError(
            f"part is {validate.show(part)}, which this fit lacks; "
            f"{validate.suggestion(part, parts)}"
        )

    def __repr__(self) -> str:
        calendar = self._history.calendar
        lines = [
            f"Calibration on {calendar.index[0]:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M} UTC",
            f"periods of {60 * self.period_hours:g} minutes, profiles in {calendar.zone} time",
            f"price profile from {self.profile.min():.2f} to {self.profile.max():.2f}",
            f"{len(self.levels)} states, {self.levels[0]:+.2f} to {self.levels[-1]:+.2f} from it",
        ]
        if self.spreads:
            lines.append(
                "a surplus sells {:.2f} below, a shortage costs {:.2f} above".format(*self.spreads)
            )
        if self.errors is not None:
            lines.append(f"forecast error's standard deviation {self.errors.std():.4g} MWh")
        return "\n  ".join(lines)

    def _cells(self, periods: int, start: Any) -> Index:
        past = self._history.calendar
        periods = validate.whole("periods", periods, 1, MAX_CELLS // len(self.levels))
        first = self.end if start is None else moment("start", start, self.end, past.step)
        return _cells(Calendar.of(first, periods, past.step, past.zone))


def calibrate(
    market: pd.DataFrame,
    *,
    states: int = 7,
    end: Any = None,
    days: float = 56,
    timezone: str | None = None,
) -> Calibration:
    """Fit the paper's market to the `days` days before `end`. Nothing later is looked at.

    Parameters
    ----------
    market
        A table as `read_market` returns it. Only `forward_price` is needed.
    states
        The most states that the chain may have. Few or tied prices give fewer.
    end
        A date or time, in UTC unless it has an offset. By default, just after the last price.
    days
        How far back to look. Price levels drift, so more is often worse.
    timezone
        The market's local time. By default that of the table, or else UTC.
    """
    source = Source.of(market, timezone)
    states = validate.whole("states", states, 1, 201)
    days = validate.number("days", days, positive=True)
    last = source.frame["forward_price"].last_valid_index() + source.step
    stop = last if end is None else moment("end", end, source.start, source.step)
    periods = min(round(days * (DAY / source.step)), (stop - source.start) // source.step)
    history = source.history(stop - max(periods, 0) * source.step, stop)
    price = history.forward_price
    if np.isfinite(price).sum() < 2:
        raise ValueError(
            f"There are not two prices in days={days:g} before end={stop:%Y-%m-%d %H:%M}; the "
            f"prices run from {source.start:%Y-%m-%d} to {last:%Y-%m-%d}, so move end or "
            "raise days."
        )
    cells = _cells(history.calendar)
    profile = _profile(price, cells, history.calendar.slots)
    # Rounded, so that floating-point dust does not become states.
    chain = residual_chain((price - profile.ravel()[cells]).round(9), states)
    spreads = demand = errors = None
    if np.isfinite(price + history.surplus_price + history.shortage_price).any():
        spreads = balancing_spreads(price, history.surplus_price, history.shortage_price)
    if np.isfinite(history.demand_actual - history.demand_forecast).any():
        bias, left = _errors(history, cells)
        demand = _profile(history.demand_forecast, cells, history.calendar.slots) + bias
        # Means of equal slices, rather than quantiles, keep the weight of the tails.
        ordered = np.sort(left[~np.isnan(left)])
        slices = np.repeat(ordered, ERROR_SAMPLES).reshape(ERROR_SAMPLES, -1)
        errors = slices.mean(axis=1)
    return Calibration(profile, chain, spreads, demand, errors, history)


def _cells(calendar: Calendar) -> Index:
    """Return each period's place in a flattened profile."""
    return (calendar.weekday >= 5) * calendar.slots + calendar.slot


def _profile(values: Array, cells: Index, slots: int) -> Array:
    total, count = group_totals(values, cells, 2 * slots)
    # One observation would fit itself and leave no residual: pool the two kinds of day instead.
    pooled = np.tile(group_means(values, cells % slots, slots), 2)
    return np.where(count > 1, total / count.clip(1), pooled).reshape(2, slots)


def _errors(history: History, cells: Index) -> tuple[Array, Array]:
    """Return the profile of the demand forecast's bias, and the errors that are left."""
    error = history.demand_actual - history.demand_forecast
    bias = _profile(error, cells, history.calendar.slots)
    return bias, error - bias.ravel()[cells]
