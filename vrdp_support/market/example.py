"""A simulated market and a simulated home, so that the book runs without anyone's data.

The constants were fitted to January to June 2021: Energinet's prices for West Denmark (CC BY 4.0),
and one wind site from DTU's hydesign package (MIT). Those of the home are invented.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from ..common import validate
from ..common.validate import Array

ZONE, WIND_FARM = "Europe/Copenhagen", 30  # MW
# Mean prices by local hour: working days, then weekends.
PROFILE = np.array([
    49, 46, 44, 44, 44, 48, 60, 71, 74, 67, 61, 59, 55, 52, 50, 51, 53, 62, 69, 72, 67, 63, 59, 53,
    48, 43, 42, 40, 39, 39, 40, 42, 44, 44, 40, 39, 36, 29, 26, 27, 33, 45, 56, 61, 60, 56, 55, 48,
]).reshape(2, 24)  # fmt: skip


def example_market(*, days: int = 84, seed: int = 0) -> pd.DataFrame:
    """Return simulated hourly data for an electricity market like that of West Denmark in 2021.

    The forward price is a daily profile plus an autoregressive process with heavy tails. In each
    hour the grid has a surplus, has a shortage or is balanced, so at most one balancing price
    differs from the forward price. The demand is that of a 30 MW wind farm, so it is usually
    negative. Its forecast error is autocorrelated over several hours.

    Parameters
    ----------
    days : int, default 84
        The number of days of 24 hours, from 1 to 10,000. The data start on Monday 4 January 2021,
        at midnight in Copenhagen.
    seed : int, default 0
        The seed of the random numbers, 0 or more. The same `days` and `seed` give the same table.

    Returns
    -------
    pandas.DataFrame, shape (24 * days, 5)
        A table in the form that `read_market` returns. The index ``time`` is the start of each hour
        in UTC, and ``attrs["timezone"]`` is ``"Europe/Copenhagen"``. The columns are:

        - ``forward_price``: the price of energy bought in advance, in €/MWh.
        - ``surplus_price``, ``shortage_price``: the balancing prices that are received for a
          surplus and paid for a shortage, in €/MWh.
        - ``demand_forecast``, ``demand_actual``: the forecast and the actual demand, in MW.

    See Also
    --------
    example_home : Simulated data for a home with solar panels.
    calibrate : Fit a model to such a table.
    backtest : Run a battery through such a table.

    Examples
    --------
    >>> import vrdp_support as vr
    >>> market = vr.example_market(days=7)
    >>> market.shape
    (168, 5)
    >>> print(market.index[0])
    2021-01-03 23:00:00+00:00

    A surplus never sells for more than the forward price.

    >>> bool((market["surplus_price"] <= market["forward_price"]).all())
    True
    """
    hours = 24 * validate.whole("days", days, 1, 10_000)
    random = np.random.default_rng(validate.whole("seed", seed, 0, 2**32))
    local = pd.date_range("2021-01-04", periods=hours, freq="h", tz=ZONE, name="time")

    def autoregression(weights: list[float], sd: float) -> Array:
        # Student's t with four degrees of freedom has variance 2.
        return lfilter([sd / np.sqrt(2)], [1, *-np.array(weights)], random.standard_t(4, hours))

    price = PROFILE[(local.day_of_week >= 5).astype(int), local.hour]
    price = (price + autoregression([1.187, -0.238], 5.45)).round(2)
    # The grid keeps its state with chance 0.65, and otherwise draws a new one.
    drawn = random.choice([-1, 0, 1], hours, p=[0.37, 0.40, 0.23])
    grid = drawn[np.maximum.accumulate(np.arange(hours) * (random.random(hours) > 0.65))]
    size = random.exponential(size=hours)
    forecast = (autoregression([0.966], 0.064) - 0.215).clip(-1, 0)
    market = pd.DataFrame(
        {
            "forward_price": price,
            "surplus_price": price - 19.4 * size * (grid < 0),
            "shortage_price": price + 26.3 * size * (grid > 0),
            "demand_forecast": WIND_FARM * forecast,
            "demand_actual": WIND_FARM * (forecast + autoregression([0.904], 0.067)),
        },
        local.tz_convert("UTC"),
    ).round(2)
    market.attrs["timezone"] = ZONE
    return market


def example_home(*, days: int = 365, seed: int = 0, solar: float = 4.0) -> pd.DataFrame:
    """Return simulated half-hourly data for a Danish home with solar panels.

    The home uses about 5,000 kWh a year, with peaks at breakfast and at dinner. The cloud cover is
    random, and is autocorrelated over about a day. An import costs 0.15 €/kWh before 06:00, 0.45
    from 17:00 to 21:00, and 0.30 at other times, all in local time. An export earns 0.05 €/kWh.

    Parameters
    ----------
    days : int, default 365
        The number of days of 24 hours, from 1 to 10,000. The data start on 1 January 2021, at
        midnight in Copenhagen.
    seed : int, default 0
        The seed of the random numbers, 0 or more. The same arguments give the same table.
    solar : float, default 4.0
        The peak power of the solar panels, in kW. Use 0 for a home with no panels.

    Returns
    -------
    pandas.DataFrame, shape (48 * days, 4)
        A table in the form that `read_market` returns, so its units are MW and €/MWh, not kW and
        €/kWh. The index ``time`` is the start of each half-hour in UTC. ``attrs`` holds the
        ``"timezone"`` and the ``"currency"``. The columns are:

        - ``forward_price``: the price of an import, in €/MWh.
        - ``export_price``: the price of an export, in €/MWh.
        - ``load``: the power that the home uses, in MW.
        - ``generation``: the power of the panels, in MW.

    See Also
    --------
    example_market : Simulated data for a wholesale market.
    backtest : Run a battery through such a table.

    Examples
    --------
    >>> import vrdp_support as vr
    >>> home = vr.example_home(days=2)
    >>> home.shape
    (96, 4)

    The index is in UTC. Convert it to local time to look up the evening price, in €/kWh.

    >>> local = home.tz_convert(home.attrs["timezone"])
    >>> float(local.loc["2021-01-01 18:00", "forward_price"] / 1000)
    0.45
    """
    periods = 48 * validate.whole("days", days, 1, 10_000)
    random = np.random.default_rng(validate.whole("seed", seed, 0, 2**32))
    local = pd.date_range("2021-01-01", periods=periods, freq="30min", tz=ZONE, name="time")
    hour, time = np.array(local.hour + local.minute / 60), (np.arange(periods) + 0.5) / 48

    def lingering(hours: float) -> Array:
        keep = np.exp(-0.5 / hours)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.standard_normal(periods))

    winter = np.cos(2 * np.pi * (time + 10) / 365.25)
    # The sine of the sun's height at 56° north.
    height = 0.83 * np.sin(-0.41 * winter) - 0.56 * np.cos(0.41 * winter) * np.cos(2 * np.pi * time)
    clear = 1 / (1 + np.exp(-0.3 - 1.4 * lingering(30) - 0.5 * lingering(1)))
    sun = validate.number("solar", solar, 0) * 0.95 * height.clip(min=0) ** 0.9 * clear
    peaks = 0.5 * np.exp(-((hour - 7.5) ** 2) / 2) + np.exp(-((hour - 18.5) ** 2) / 6)
    load = (0.3 + peaks) * (1 + 0.2 * winter) * np.exp(0.3 * lingering(1) + 0.15 * lingering(24))
    price = np.select([hour < 6, (hour >= 17) & (hour < 21)], [150.0, 450.0], 300.0)
    columns = {"forward_price": price, "export_price": 50.0, "load": load / 1e3}
    home = pd.DataFrame(columns | {"generation": sun / 1e3}, local.tz_convert("UTC")).round(6)
    home.attrs = {"timezone": ZONE, "currency": "EUR"}
    return home
