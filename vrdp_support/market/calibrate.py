"""`calibrate`: the paper's market, fitted to a stretch of history."""

from __future__ import annotations

import datetime

import numpy as np
import pandas as pd

from ..common import validate
from .calibration import Calibration
from .forecasting.fit import balancing_spreads, residual_chain
from .forecasting.profiles import fit_profile, forecast_errors, residuals_of
from .history import DAY, Source, moment

__all__ = ["Calibration", "calibrate"]

ERROR_SAMPLES = 200


def calibrate(
    market: pd.DataFrame,
    *,
    states: int = 7,
    end: str | datetime.date | np.datetime64 | None = None,
    days: float = 56,
    timezone: str | None = None,
) -> Calibration:
    """Fit the paper's model of an electricity market to historical data.

    The forward price is modelled as a daily profile plus a residual that follows a Markov chain.
    The states are bins of the observed residuals, so no distribution is assumed. The outer bins
    hold few observations, so that extreme prices get states of their own. If the data have
    balancing prices and demand, the price spreads, the demand profile and the forecast error are
    fitted too.

    Only the `days` days before `end` are used. Missing values are skipped.

    Parameters
    ----------
    market : pandas.DataFrame
        A table as `read_market` returns it. Its index holds the starts of the periods, with a time
        zone, and the length of a period must divide a day. It needs the column ``forward_price``
        (per MWh). It may also have ``surplus_price`` and ``shortage_price`` (per MWh), and
        ``demand_forecast`` and ``demand_actual`` (MW). If it has only one balancing price, that
        price serves as both.
    states : int, default 7
        The largest number of states of the chain, from 1 to 201. There are fewer states if there
        are few prices, or many equal ones. With few states, the chain returns to the profile
        faster than the data do, which makes a battery's value too high, and its policy is coarse.
        On eight weeks of hourly prices, the value settles at about 15 states.
    end : str or datetime-like, optional
        The first time that is left out of the fit, such as ``"2021-03-31"`` or
        ``"2021-03-31 12:00+02:00"``. It is in UTC unless it has an offset, and is rounded up to the
        start of a period. If it is not given, the fit includes the last price.
    days : float, default 56
        The number of days of data to use, or all the data before `end` if there are fewer. Price
        levels drift, so a longer history often gives a worse model.
    timezone : str, optional
        The market's local time zone, such as ``"Europe/Berlin"``. The daily profiles follow this
        clock. If it is left out, ``market.attrs["timezone"]`` is used, or else the zone of the
        index.

    Returns
    -------
    Calibration
        The fitted model. Print it for a summary. Its method ``problem`` makes a problem to solve,
        and its method ``backtest`` tests the solution on later data.

    See Also
    --------
    fit_chain : Fit a Markov chain to any time series.
    backtest : Compare several policies, which refit their price forecast.

    Notes
    -----
    The elasticity q, or linear price impact, is not fitted. It is 0 unless you pass ``elasticity``
    to the fit's methods. **With q = 0, the demand and its forecast error have no effect on the
    value of the battery.** The retailer can then buy or sell any amount at the forward price. It
    covers the error with that trade, and the battery only trades on price differences. The error
    costs the same with the battery and without it.

    To choose q, find how far the price rises when one more MWh is bought in one period. If a
    purchase of 100 MWh raises the price by 2 €/MWh, then q is 0.02 €/MWh². The slope of an
    auction's bid curves gives this number. You can also regress the price on your demand forecast,
    in MWh per period, and multiply the slope by your share of the market's changes in demand. The
    chapter ``your-data`` shows how. If q remains uncertain, try several values.

    Examples
    --------
    These invented prices have two periods a day. Their mean is 20 before noon and 50 after noon,
    and each price lies 5 below or 5 above that mean.

    >>> import vrdp_support as vr
    >>> import pandas as pd
    >>> times = pd.date_range("2024-01-01", periods=8, freq="12h", tz="UTC")
    >>> market = pd.DataFrame({"forward_price": [15, 45, 15, 45, 25, 55, 25, 55]}, index=times)
    >>> fit = vr.calibrate(market, states=2)
    >>> print(fit)
    Calibration on 2024-01-01 00:00 to 2024-01-05 00:00 UTC
      periods of 720 minutes, profiles in UTC time
      price profile from 20.00 to 50.00
      2 states, -5.00 to +5.00 from the profile

    To keep later data for a test, give `end`. Here the fit uses 14 days of simulated data.

    >>> fit = vr.calibrate(vr.example_market(days=28), end="2021-01-25", days=14)
    >>> fit.profile.shape
    (2, 24)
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
            f"There are fewer than two prices in days={days:g} before end={stop:%Y-%m-%d %H:%M}; "
            f"the prices run from {source.start:%Y-%m-%d} to {last:%Y-%m-%d}, so move end or "
            "raise days."
        )
    profile = fit_profile(price, history.calendar)
    chain = residual_chain(residuals_of(price, profile, history.calendar), states)
    spreads = demand = errors = None
    if np.isfinite(price + history.surplus_price + history.shortage_price).any():
        spreads = balancing_spreads(price, history.surplus_price, history.shortage_price)
    if np.isfinite(history.demand_actual - history.demand_forecast).any():
        bias, left = forecast_errors(history)
        demand = fit_profile(history.demand_forecast, history.calendar) + bias
        # Means of equal slices, rather than quantiles, keep the weight of the tails.
        ordered = np.sort(left[~np.isnan(left)])
        slices = np.repeat(ordered, ERROR_SAMPLES).reshape(ERROR_SAMPLES, -1)
        errors = slices.mean(axis=1)
    return Calibration(profile, chain, spreads, demand, errors, history)
