"""What `calibrate` returns: a fitted market, which poses a battery's problem and tests it."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common import validate
from ..common.docstrings import with_shared_text
from ..common.validate import Array, Index
from ..core.problem import MAX_CELLS
from ..models.battery.battery import Battery
from ..models.battery.problem import BatteryProblem
from ..models.battery.trading import Market
from ..models.scenario import save_scenario
from . import plots
from .forecasting.fit import Chain, bin_edges
from .forecasting.profiles import forecast_errors, profile_at, residuals_of
from .history import Calendar, History, Source, checked_table, moment
from .retailer.record import Record, Retail, later_history, read_record
from .retailer.result import RetailerBacktest
from .retailer.run import run_retailer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKET_KEYS = [name for name in Market.__dataclass_fields__ if not name.startswith("_")]
_STORE_KEYS = [
    "final_price",
    "discount",
    "retention",
    "min_level",
    "max_level",
    "max_withdrawal",
    "max_injection",
    "risk",
    "repeat",
]
#: Keywords that a user may try in `Calibration.backtest`, and what to do instead.
_NOT_FOR_BACKTEST = {
    "forward_price": "change the prices in market, and calibrate on those",
    "periods": "give start and end",
    "states": "give it to calibrate",
}

_START = """
start : str or datetime-like, optional
    The start of the first period, such as ``"2021-03-31"`` or ``"2021-03-31 12:00+02:00"``.
    It is in UTC unless it has an offset, and is rounded up to the start of a period. If it
    is left out, the periods start at `end`, just after the fitted data.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A model of an electricity market: daily profiles, and a Markov chain for the price residual.

    `calibrate` returns it. The residual is the forward price minus its daily profile. So the
    model's price is the profile at that time of day, plus the entry of `levels` for the chain's
    state. Prices are per MWh, in the currency of the data.

    Attributes
    ----------
    profile : ndarray, shape (2, periods in a day)
        The mean forward price at each local time of day, from midnight. Row 0 is for Monday to
        Friday, and row 1 for weekends. Where a row has fewer than two observations of a time of
        day, it takes the mean over all days.
    chain : Chain
        The Markov chain for the residual, as a named tuple. It holds `levels`, `transition` and
        ``shares``, the fraction of the observations in each state, of shape (states,).
    spreads : tuple of two floats, or None
        The two expected price spreads, per MWh: the forward price minus the surplus price (ψ⁰ −
        ψ⁺), and the shortage price minus the forward price (ψ⁻ − ψ⁰). Both are positive: each is at
        least a tenth of the mean absolute difference between the balancing and forward prices. It
        is None if the data have no balancing price.
    demand : ndarray, shape (2, periods in a day), or None
        The profile of the demand forecast, corrected for its bias, in MWh per period. The rows are
        as in `profile`. It is None unless the data have both the forecast and the actual demand.
    errors : ndarray, shape (200,), or None
        Equally likely values of the forecast error ε, in MWh per period. The error is the actual
        demand minus the corrected forecast, so the mean is about zero. It is None if `demand` is
        None.

    Examples
    --------
    These invented prices have two periods a day. They lie 5 below their profile for two days, and
    then 5 above it for two days.

    >>> import vrdp_support as vr
    >>> import pandas as pd
    >>> times = pd.date_range("2024-01-01", periods=8, freq="12h", tz="UTC")
    >>> market = pd.DataFrame({"forward_price": [15, 45, 15, 45, 25, 55, 25, 55]}, index=times)
    >>> fit = vr.calibrate(market, states=2)
    >>> fit.profile[0].round(2).tolist()
    [20.0, 50.0]
    >>> fit.levels.round(2).tolist()
    [-5.0, 5.0]
    >>> fit.period_hours
    12.0
    >>> print(fit.end)
    2024-01-05 00:00:00+00:00
    """

    profile: Array
    chain: Chain
    spreads: tuple[float, float] | None
    demand: Array | None
    errors: Array | None
    _history: History

    @property
    def levels(self) -> Array:
        """The price residual in each state, as an increasing array of shape (states,).

        It is the amount, per MWh, by which the forward price lies above its profile in that state.
        """
        return self.chain.levels

    @property
    def transition(self) -> Array:
        """The chain's transition matrix, as an array of shape (states, states).

        Entry (i, j) is the probability of moving from state i to state j in one period.
        """
        return self.chain.transition

    @property
    def period_hours(self) -> float:
        """The length of one period in hours, as a float. It is the time step of the data."""
        return self._history.calendar.hours

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last fitted period, as a pandas Timestamp in UTC.

        `forward_price` and `problem` start at this time by default.
        """
        return self._history.calendar.index[-1] + self._history.calendar.step

    @property
    def residuals(self) -> pd.Series:
        """The forward price minus its profile in each fitted period, as a pandas Series.

        The values are per MWh, and NaN where a price is missing. The index is the start of the
        period in UTC. Use them to fit another model, such as an `Autoregression`.
        """
        history = self._history
        values = residuals_of(history.forward_price, self.profile, history.calendar)
        return pd.Series(values, history.calendar.index, name="residual")

    @with_shared_text(start=_START)
    def forward_price(
        self, periods: int, start: str | datetime.date | np.datetime64 | None = None
    ) -> Array:
        """Return the model's forward price ψ⁰ for each period and state.

        Parameters
        ----------
        periods : int
            The number of periods, each of `period_hours` hours.
        {start}

        Returns
        -------
        ndarray, shape (periods, states)
            The profile plus `levels`, per MWh.

        Examples
        --------
        The profile of these invented prices is 20 before noon and 50 after noon. The two states lie
        5 below it and 5 above it.

        >>> import vrdp_support as vr
        >>> import pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=8, freq="12h", tz="UTC")
        >>> market = pd.DataFrame({"forward_price": [15, 45, 15, 45, 25, 55, 25, 55]}, index=times)
        >>> fit = vr.calibrate(market, states=2)
        >>> fit.forward_price(2).round(2).tolist()
        [[15.0, 25.0], [45.0, 55.0]]
        >>> fit.forward_price(1, start="2024-01-05 12:00").round(2).tolist()
        [[45.0, 55.0]]
        """
        return profile_at(self.profile, self._calendar(periods, start))[:, None] + self.levels

    def states_of(self, market: pd.DataFrame) -> Index:
        """Return the state of the Markov chain in each row of a table of prices.

        A row's state is the bin into which its residual falls. So it depends on that row's time and
        forward price alone. A residual outside the fitted range gets the lowest or the highest
        state.

        Parameters
        ----------
        market : pandas.DataFrame
            A table as `read_market` returns it, with the column ``forward_price``. It may cover any
            times.

        Returns
        -------
        ndarray of int, shape (rows,)
            The state of each row, counted from 0. A row with no price keeps the state of the last
            price before it. If there is none, it takes the state of a residual of zero.

        See Also
        --------
        Calibration.backtest : Run the optimal policy through these states.
        replay : The same for a problem of your own.

        Examples
        --------
        The profile of these invented prices is 20 before noon and 50 after noon. So 30 is a high
        price in the morning, and a low one in the afternoon.

        >>> import vrdp_support as vr
        >>> import pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=8, freq="12h", tz="UTC")
        >>> market = pd.DataFrame({"forward_price": [15, 45, 15, 45, 25, 55, 25, 55]}, index=times)
        >>> fit = vr.calibrate(market, states=2)
        >>> fit.states_of(market).tolist()
        [0, 0, 0, 0, 1, 1, 1, 1]
        >>> fit.states_of(market[:2].assign(forward_price=30)).tolist()
        [1, 0]
        """
        prices = checked_table(market)["forward_price"]
        fitted = self._history.calendar
        calendar = Calendar.at(pd.DatetimeIndex(prices.index), fitted.step, fitted.zone)
        residuals = pd.Series(residuals_of(prices.to_numpy(), self.profile, calendar), prices.index)
        latest_known = residuals.ffill().fillna(0.0)
        edges = bin_edges(self.residuals.to_numpy(), self.chain)
        return np.searchsorted(edges, latest_known[market.index].to_numpy())

    @with_shared_text(start=_START)
    def problem(
        self,
        battery: Battery,
        periods: int = 24,
        *,
        start: str | datetime.date | np.datetime64 | None = None,
        **options: object,
    ) -> BatteryProblem:
        """Return the problem of a battery in the fitted market, ready for `solve`.

        If demand and balancing prices were both fitted, it is a retailer's problem, with a demand
        and a forecast error. Otherwise the battery only trades at the forward price. Energy that is
        left at the end is sold at the next period's price, less the battery's discharge losses and
        wear cost.

        Parameters
        ----------
        battery : Battery
            The battery, with its energy in MWh and its power in MW.
        periods : int, default 24
            The number of periods, each of `period_hours` hours.
        {start}
        **options : float, array_like, distribution or mapping
            Arguments of `Market`, which replace the fitted ones: ``forward_price``, ``demand``,
            ``elasticity``, ``error``, ``surplus_price`` and ``shortage_price``. The elasticity is
            not fitted, and is 0 unless you give it. A new ``forward_price`` does not move the
            fitted balancing prices or the price at the end.

            Also these arguments of `BatteryProblem`: ``final_price``, ``discount``, ``retention``,
            ``min_level``, ``max_level``, ``max_withdrawal``, ``max_injection``, ``risk`` and
            ``repeat``. With ``repeat=True`` the given periods repeat for ever, so give a whole week
            if weekends should be included.

        Returns
        -------
        BatteryProblem
            A problem with the fitted Markov chain.

        See Also
        --------
        Calibration.save : Write this problem to a scenario file.

        Examples
        --------
        Fit three states to two weeks of simulated data, and plan the next day.

        >>> import vrdp_support as vr
        >>> fit = vr.calibrate(vr.example_market(days=14), states=3)
        >>> problem = fit.problem(vr.Battery(capacity=20), periods=24, elasticity=0.1)
        >>> problem
        BatteryProblem(periods=24, states=3, capacity=20, actions=('delivered', 'margin'))
        >>> problem.market.elasticity
        0.1
        """
        validate.keys("", options, [*_MARKET_KEYS, *_STORE_KEYS])
        if not isinstance(battery, Battery):
            raise ValueError(f"battery is {validate.show(battery)}; give a Battery.")
        periods = validate.whole("periods", periods, 1, MAX_CELLS)
        price = self.forward_price(periods + 1, start)

        market: dict[str, Any] = {"forward_price": price[:-1]}
        if self.spreads and self.demand is not None:
            market["demand"] = profile_at(self.demand, self._calendar(periods, start))
            market["error"] = self.errors
        market |= {key: options[key] for key in _MARKET_KEYS if key in options}
        if self.spreads and market.get("error") is not None:
            market.setdefault("surplus_price", price[:-1] - self.spreads[0])
            market.setdefault("shortage_price", price[:-1] + self.spreads[1])

        store: dict[str, Any] = {key: options[key] for key in _STORE_KEYS if key in options}
        if store.get("final_price") is None:
            store["final_price"] = battery.discharge_efficiency * (price[-1] - battery.wear_cost)
        return BatteryProblem(
            periods=periods,
            transition=self.transition,
            battery=battery,
            market=Market(**market),
            period_hours=self.period_hours,
            **store,
        )

    def backtest(
        self,
        market: pd.DataFrame,
        battery: Battery,
        *,
        start: str | datetime.date | np.datetime64 | None = None,
        end: str | datetime.date | np.datetime64 | None = None,
        initial_charge: float | None = None,
        points: int | None = None,
        tolerance: float | None = None,
        **options: object,
    ) -> RetailerBacktest:
        """Solve the fitted model, and test its optimal policy on the data that followed.

        This is an out-of-sample backtest of the paper's retailer. The model is the one that
        `problem` returns for the periods from `start` to `end`. It is solved once, and is never
        refitted. To compare policies that refit their forecast, use `vrdp_support.backtest`.

        In each period the retailer knows the real forward price and the real demand forecast, which
        it corrects for the fitted bias. It expects the balancing prices to lie at the fitted
        distances from the forward price. It chooses its purchase and the battery's delivery, so as
        to minimise this period's expected cost plus the solution's continuation value. Only then
        are the demand and the balancing prices revealed. The period is settled at those, by the
        paper's equation (32), even if they lie on the wrong side of the forward price.

        The continuation value depends on the price only through the state of the chain. So with
        few states the policy is coarse, and realises less. Try more ``states`` in `calibrate`.

        Parameters
        ----------
        market : pandas.DataFrame
            A table as `read_market` returns it, with the same length of period as the fitted data.
            If demand and balancing prices were fitted, it must have them too. Otherwise only its
            ``forward_price`` is used. The result's notes say what was done about missing values.
        battery : Battery
            The battery, with its energy in MWh and its power in MW.
        start : str or datetime-like, optional
            The first moment of the test, such as ``"2021-06-01"``, in UTC unless it has an offset.
            By default it is the end of the fitted data, or the start of `market` if that is later.
        end : str or datetime-like, optional
            The first moment that is left out. By default the test includes the last price.
        initial_charge : float, optional
            The charge at the start, as a share of the capacity. By default the battery starts
            empty, at its ``min_charge``. Both savings include the value of this energy.
        points : int, optional
            The number of levels for `solve`. By default `solve` chooses them if the model is
            convex, and 101 are used if it is not. Fewer than 101 also make the promised saving
            quicker to compute, and less accurate.
        tolerance : float, optional
            The accuracy of the solution, in the currency of the prices, as in `solve`. If the
            model is not convex, a small tolerance can take many minutes.
        **options : float, array_like, distribution or mapping
            As in `problem`, such as ``elasticity`` or ``discount``. They change the model, and so
            the policy. They do not change the data on which the policy is tested. The key
            ``forward_price`` is not allowed.

        Returns
        -------
        RetailerBacktest
            The schedule, and a summary of the promised and the realised saving.

        See Also
        --------
        replay : The method behind this test, for any problem.

        Examples
        --------
        These invented prices are 20 before noon and 50 after noon, so the model promises 300 a day
        for a battery of 10 MWh. On the last day, the afternoon price is only 40.

        >>> import vrdp_support as vr
        >>> import pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=8, freq="12h", tz="UTC")
        >>> market = pd.DataFrame({"forward_price": [20, 50, 20, 50, 20, 50, 20, 40]}, index=times)
        >>> fit = vr.calibrate(market, end="2024-01-04")
        >>> run = fit.backtest(market, vr.Battery(capacity=10))
        >>> run.schedule["delivered"].round(2).tolist()
        [-10.0, 10.0]
        >>> run.summary[["promised_saving", "realised_saving"]].round(2).tolist()
        [300.0, 200.0]
        """
        for key, remedy in _NOT_FOR_BACKTEST.items():
            if key in options:
                raise ValueError(f"backtest does not take {key}; {remedy}.")
        record = self._record(market, start, end)
        periods = len(record.times)
        model = self.problem(battery, periods, start=record.times[0], **options)
        return run_retailer(
            model,
            record,
            initial_charge=initial_charge,
            points=points,
            tolerance=tolerance,
            final_price_is_fitted=options.get("final_price") is None,
        )

    @with_shared_text(start=_START)
    def save(
        self,
        path: str | PathLike[str],
        battery: Battery,
        periods: int = 24,
        *,
        start: str | datetime.date | np.datetime64 | None = None,
        **options: object,
    ) -> None:
        """Write the problem of a battery in the fitted market to a scenario file.

        The file holds what `problem` returns for the same arguments.

        Parameters
        ----------
        path : str or path-like
            The file to write. It is JSON if its name ends in ``.json``, and otherwise YAML. An
            existing file is replaced.
        battery : Battery
            The battery, with its energy in MWh and its power in MW.
        periods : int, default 24
            The number of periods, each of `period_hours` hours.
        {start}
        **options : float, array_like, distribution or mapping
            As in `problem`, such as ``elasticity`` or ``discount``.

        See Also
        --------
        load_scenario : Read the file back.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> fit = vr.calibrate(vr.example_market(days=14), states=3)  # simulated data
        >>> fit.save("market.yml", vr.Battery(capacity=20), periods=6)
        >>> vr.load_scenario("market.yml")
        BatteryProblem(periods=6, states=3, capacity=20, actions=('delivered', 'margin'))
        """
        save_scenario(self.problem(battery, periods, start=start, **options), path)

    def plot(self, part: str = "profile", ax: Axes | None = None) -> Axes:
        """Plot one part of the fitted model together with the data, to judge the fit.

        Parameters
        ----------
        part : str, default "profile"
            What to plot:

            - ``"profile"``: the daily price profiles, with bands that hold 80% of the prices.
            - ``"states"``: the distribution function of the price residual, in the data and in the
              chain.
            - ``"memory"``: the autocorrelation of the price residual, in the data and in the chain.
            - ``"balancing"``: the distribution functions of the balancing prices minus the forward
              price, with the model's expected values. It needs balancing prices in the data.
            - ``"errors"``: the distribution function of the demand forecast's error, in the data
              and in the model. It needs the forecast and the actual demand in the data.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. If it is left out, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> fit = vr.calibrate(vr.example_market(days=14))  # simulated data
        >>> ax = fit.plot("memory")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('lag (hours)', 'autocorrelation')
        """
        history, parts = self._history, ["profile", "states", "memory"]
        parts += ["balancing"] * bool(self.spreads) + ["errors"] * (self.errors is not None)
        residual = self.residuals.to_numpy()
        if part == "profile":
            return plots.profile(history, self.profile, ax)
        if part == "states":
            return plots.states(residual, self.chain, ax)
        if part == "memory":
            return plots.memory(residual, self.chain, history.calendar, ax)
        if part == "balancing" and self.spreads:
            return plots.balancing(history, self.spreads, ax)
        if part == "errors" and self.errors is not None:
            return plots.errors(forecast_errors(history)[1], self.errors, ax)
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
            f"{len(self.levels)} states, {self.levels[0]:+.2f} to {self.levels[-1]:+.2f} from the "
            "profile",
        ]
        if self.spreads:
            lines.append(
                f"a surplus sells {self.spreads[0]:.2f} below the forward price, "
                f"a shortage costs {self.spreads[1]:.2f} above it"
            )
        if self.errors is not None:
            lines.append(f"forecast error's standard deviation {self.errors.std():.4g} MWh")
        return "\n  ".join(lines)

    def _calendar(self, periods: int, start: Any) -> Calendar:
        """Return the calendar of a problem's periods."""
        past = self._history.calendar
        periods = validate.whole("periods", periods, 1, MAX_CELLS // len(self.levels))
        first = self.end if start is None else moment("start", start, self.end, past.step)
        return Calendar.of(first, periods, past.step, past.zone)

    def _record(self, market: pd.DataFrame, start: Any, end: Any) -> Record:
        """Return the data of a backtest, as this model reads them."""
        history = later_history(Source.of(market, None), self._history, start, end)
        states = self.states_of(history.frame(["forward_price"]))
        retail = None
        if self.spreads and self.demand is not None and self.errors is not None:
            bias, _ = forecast_errors(self._history)
            retail = Retail(self.demand, bias, self.errors, self.spreads)
        return read_record(market, history, states, self._history.calendar, retail)
