"""What `Calibration.backtest` returns: a schedule, a summary and a plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...models.battery.battery import Battery
from ...models.battery.life import battery_life
from .. import plots
from ..history import HOUR

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RetailerBacktest:
    """The result of testing a calibrated model: what it promised, and what its policy earned.

    `Calibration.backtest` returns it. Print it for a summary. A *saving* is the cost of the same
    retailer with no battery, minus the cost with the battery. The *promised* saving is its
    expectation under the model, and the *realised* saving is what occurred on the data. Both count
    only payments and wear, and neither is discounted. Money is in the currency of the prices.

    Attributes
    ----------
    schedule : pandas.DataFrame
        One row for each period, with an index like that of the market's table. The columns are:

        - ``bought``: the MWh bought in advance, d + f in the paper. It is negative for a sale.
        - ``delivered``: the MWh that the battery delivers, b. It is negative when charging.
        - ``depletion``: the MWh that are needed to fill the battery, at the start of the period.
        - ``cost``: the paper's (32) at the real prices and demand, plus the cost of wear.
        - ``penalty``: the penalty χ for deep discharge. Nobody pays it, so it is not in ``cost``.
        - ``realised_saving``, ``promised_saving``: the two savings in this period.

        In a period with no forward price, ``bought``, ``cost`` and ``realised_saving`` are NaN.
    battery : Battery
        The battery that was tested.
    period_hours : float
        The length of one period, in hours.
    notes : tuple of str
        Sentences on gaps in the data, and on anything else that affects the results. Read them
        before you rely on the numbers.
    currency : str or None
        The currency of the prices, such as ``"EUR"``. It is None if they state none.

    Examples
    --------
    Fit the model to four weeks of simulated data, and test it on the next two days.

    >>> import vrdp_support as vr
    >>> market = vr.example_market(days=30)
    >>> fit = vr.calibrate(market, end=market.index[-48])
    >>> battery = vr.Battery(capacity=20, charge_power=10, discharge_power=10)
    >>> run = fit.backtest(market, battery, elasticity=0.2)
    >>> run.schedule.shape
    (48, 7)
    >>> bool(run.summary["promised_saving"] > 0)
    True
    """

    schedule: pd.DataFrame
    battery: Battery
    period_hours: float
    notes: tuple[str, ...]
    currency: str | None
    _last_depletion: float
    _left_value: float
    _promised_left_value: float

    @property
    def summary(self) -> pd.Series:
        """The totals of the test, as a pandas Series of floats with these entries.

        - ``promised_saving``, ``realised_saving``: the sums of the schedule's columns, plus the
          value of the energy that is left at the end.
        - ``promised_per_day``, ``realised_per_day``: the same for 24 hours. The realised saving is
          divided by the time for which there are prices.
        - ``cost``, ``penalty``: the sums of the schedule's columns.
        - ``left_value``: the part of ``realised_saving`` that is the value of the energy left. Its
          price is the last real price, plus the change that the model expects for the next period,
          less losses and wear. If you gave a ``final_price``, that is used instead.
        - ``cycles``: the energy taken out of the battery, divided by its usable capacity.
        - ``life``: the years that the battery would last if it were always used like this. It comes
          from `battery_life`, whose default cell data are illustrative. Periods with no price are
          left out.
        """
        schedule = self.schedule
        battery = self.battery
        promised = schedule["promised_saving"].sum() + self._promised_left_value
        realised = schedule["realised_saving"].sum() + self._left_value
        days = len(schedule) * self.period_hours / 24
        priced = schedule["cost"].notna()
        days_with_prices = priced.sum() * self.period_hours / 24
        taken_out = schedule["delivered"].clip(lower=0).sum() / battery.discharge_efficiency
        depletions = np.append(schedule["depletion"][priced], self._last_depletion)
        totals = {
            "promised_saving": promised,
            "realised_saving": realised,
            "promised_per_day": promised / days,
            "realised_per_day": realised / days_with_prices,
            "cost": schedule["cost"].sum(),
            "penalty": schedule["penalty"].sum(),
            "left_value": self._left_value,
            "cycles": taken_out / battery.usable,
            "life": battery_life(depletions, battery.capacity, period_hours=self.period_hours),
        }
        return pd.Series(totals, dtype=float)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the cumulative promised and realised savings over time.

        The lines leave out the value of the energy in the battery, so they fall while it charges.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. If it is left out, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> market = vr.example_market(days=30)  # simulated data
        >>> fit = vr.calibrate(market, end=market.index[-48])
        >>> fit.backtest(market, vr.Battery(20)).plot().get_legend_handles_labels()[1]
        ['promised', 'realised']
        """
        savings = {name: self.schedule[f"{name}_saving"] for name in ("promised", "realised")}
        lines = pd.DataFrame(savings).cumsum().tz_convert("UTC")
        unit = f" ({self.currency})" if self.currency else ""
        return plots.over_time(lines, f"cumulative saving{unit}", ax)

    def __repr__(self) -> str:
        times = pd.DatetimeIndex(self.schedule.index).tz_convert("UTC")
        end = times[-1] + (self.period_hours * HOUR).round("s")
        heading = (
            f"{times[0]:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC: {len(times):,} periods of "
            f"{60 * self.period_hours:g} minutes"
        )
        if self.currency:
            heading += f", money in {self.currency}"
        totals = self.summary.to_string(float_format="{:z,.2f}".format)
        legend = "The life is in years, estimated for illustrative cells."
        return "\n".join([heading, totals, legend, *(f"Note: {note}" for note in self.notes)])
