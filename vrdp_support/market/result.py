"""What a backtest returns: a schedule for each policy, a table, and plots."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..common import validate
from ..models.battery.battery import Battery
from ..models.battery.life import battery_life
from ..models.site import Meter
from . import plots
from .history import HOUR, SITE, moment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

IDLE, THRESHOLD, SELF = "no battery", "price threshold", "self-consumption"
MEAN, OURS, FORESIGHT = "mean forecast", "stochastic", "perfect foresight"
#: How many of each unit make a MWh.
ENERGY_UNITS = {"Wh": 1e6, "kWh": 1e3, "MWh": 1.0, "GWh": 1e-3}
_ENERGIES = ["imported", "exported", "curtailed", "breach"]
#: The order of the printed table's columns. Any others follow.
_PRINTED_FIRST = ["bill", "profit", "share", "penalty", "cycles", "life"]
_PRINTED_UNLESS_ZERO = ["penalty", "curtailed", "breach"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of a backtest: what a battery did and earned under each policy.

    `backtest` returns it. Print it for a table that compares the policies. In its attributes and
    tables, money is in the currency of the prices and energy is in MWh, whatever `unit` is.

    Attributes
    ----------
    battery : Battery
        The battery that was tested.
    timing : str
        When the policies learned the prices: ``"current"``, ``"day-ahead"`` or ``"tariff"``, as
        described in `backtest`.
    period_hours : float
        The length of one period, in hours.
    schedules : dict of str to pandas.DataFrame
        A table like `schedule` for each policy. The keys are ``"no battery"``,
        ``"price threshold"`` (or ``"self-consumption"`` for a site with a load),
        ``"mean forecast"``, ``"stochastic"``, the names of your own policies, and
        ``"perfect foresight"``.
    notes : tuple of str
        Sentences on gaps in the data, and on anything else that affects the results. Read them
        before you rely on the numbers.
    meter : Meter or None
        The limits and fees of the connection to the grid. It is None unless the battery is behind a
        meter.
    currency : str or None
        The currency of the prices, such as ``"EUR"``. It is None if they state none.
    unit : str
        The unit of energy in the printed table and in plots: ``"Wh"``, ``"kWh"``, ``"MWh"`` or
        ``"GWh"``.

    Examples
    --------
    A battery of 1 MWh knows four invented prices in advance. It buys at 20 and sells at 50, then
    buys at 10 and sells at 60. So it earns 80 in two full cycles.

    >>> import vrdp_support as vr
    >>> import pandas as pd
    >>> times = pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC")
    >>> market = pd.DataFrame({"forward_price": [20, 50, 10, 60]}, index=times)
    >>> result = vr.backtest(market, vr.Battery(capacity=1), timing="tariff")
    >>> result.schedule["delivered"].round(2).tolist()
    [-1.0, 1.0, -1.0, 1.0]
    >>> result.summary.loc["stochastic", ["profit", "share", "cycles"]].round(2).to_dict()
    {'profit': 80.0, 'share': 1.0, 'cycles': 2.0}
    """

    battery: Battery
    timing: str
    period_hours: float
    schedules: dict[str, pd.DataFrame]
    notes: tuple[str, ...]
    meter: Meter | None = None
    currency: str | None = None
    unit: str = "MWh"
    _zone: datetime.tzinfo = datetime.UTC
    _worth: float = 0.0  # of a MWh that is left in the battery
    _initial: float = 0.0  # the MWh in the battery before the first period

    @property
    def schedule(self) -> pd.DataFrame:
        """What the stochastic policy did, as a DataFrame with one row for each period.

        The index ``time`` is the start of the period in UTC. The first columns repeat the market
        data that were used. Prices are per MWh. All energy, including demand, load and generation,
        is in MWh per period. Every schedule also has these columns:

        - ``delivered``: the energy that the battery delivers. It is negative when the battery
          charges.
        - ``stored``: the energy in the battery at the end of the period.
        - ``profit``: the money that the battery earns, after its wear cost. Behind a meter, it
          earns the amount by which it lowers the bill.
        - ``penalty``: the penalty for deep discharge, on the charge at the start of the period.
          Nobody pays it, so it is not subtracted from ``profit``.

        A retailer's schedule adds:

        - ``margin``: the energy bought in advance, beyond the forecast demand.
        - ``imbalance``: the energy left over after the actual demand. It is negative for a
          shortage.
        - ``imbalance_cost``: the extra money paid because the imbalance is settled at a balancing
          price instead of the forward price.

        Behind a meter, the schedule adds:

        - ``imported``: the net energy taken from the grid. It is negative when the site exports.
        - ``curtailed``: the generation that is not used.
        - ``breach``: the energy beyond the meter's limits.
        - ``bill``: the money paid for imports, less the money received for exports.
        - ``both_ways``, only if the data are a meter's readings: the energy that is both imported
          and exported in the period, on top of the net amount. The columns ``load`` and
          ``generation`` then hold the meter's imports and exports with no battery.
        """
        return self.schedules[OURS]

    @property
    def summary(self) -> pd.DataFrame:
        """The totals over the whole backtest, as a DataFrame with one row for each policy.

        The index ``policy`` holds the keys of `schedules`. Money is in the currency of the prices,
        and energy is in MWh. Every summary has these columns:

        - ``profit``: the sum of the schedule's ``profit``.
        - ``share``: that profit divided by the profit of perfect foresight, so 1 means 100%. It is
          NaN if perfect foresight earns nothing or loses money. Perfect foresight maximises
          ``profit`` minus ``penalty``, so a policy with a larger penalty can have a share above 1.
        - ``cycles``: the energy taken out of the battery, divided by its usable capacity.
        - ``left``: the energy in the battery at the end.
        - ``left_value``: an estimate of the money that the usable part of this energy would earn.
          It is not included in ``profit``. Add it to compare policies that end with different
          charges.
        - ``penalty``: the sum of the schedule's ``penalty``. It is 0 for ``"no battery"``.
        - ``life``: the years that the battery would last if it were always used like this. It comes
          from `battery_life`, whose default cell data are illustrative. It is NaN for
          ``"no battery"``.

        A retailer's summary adds:

        - ``imbalance_cost``: the sum of the schedule's ``imbalance_cost``.
        - ``total_cost``: the cost of the actual demand at the forward price, plus
          ``imbalance_cost``, minus ``profit``.

        Behind a meter, the summary adds:

        - ``bill``: the money paid for imports, less the money received for exports.
        - ``imported``, ``exported``: the energy that passed the meter in each direction.
        - ``curtailed``: the generation that was not used.
        - ``breach``: the energy beyond the meter's limits.
        """
        table = pd.DataFrame.from_dict(
            {name: self._totals(schedule) for name, schedule in self.schedules.items()}, "index"
        )
        benchmark = table["profit"][FORESIGHT]
        place = list(table).index("cycles")
        table.insert(place, "share", table["profit"] / (benchmark if benchmark > 0 else np.nan))
        table["left"] = [schedule["stored"].iloc[-1] for schedule in self.schedules.values()]
        usable = table["left"] - self.battery.min_charge * self.battery.capacity
        table["left_value"] = self._worth * usable
        table["penalty"] = [schedule["penalty"].sum() for schedule in self.schedules.values()]
        table["life"] = [self._life(name) for name in self.schedules]
        return table.rename_axis("policy")

    def _life(self, policy: str) -> float:
        if policy == IDLE:
            return np.nan
        schedule = self.schedules[policy]
        could_trade = schedule.filter(SITE).notna().all(axis=1)  # a gap must not count as rest
        levels = np.append(self._initial, schedule["stored"][could_trade])
        return battery_life(levels, self.battery.capacity, period_hours=self.period_hours)

    def _totals(self, schedule: pd.DataFrame) -> dict[str, float]:
        drawn = schedule["delivered"].clip(lower=0).sum() / self.battery.discharge_efficiency
        totals = {"profit": schedule["profit"].sum(), "cycles": drawn / self.battery.usable}
        if "imbalance_cost" in schedule:
            bill = (schedule["forward_price"] * schedule["demand_actual"]).sum()
            totals["imbalance_cost"] = schedule["imbalance_cost"].sum()
            totals["total_cost"] = bill + totals["imbalance_cost"] - totals["profit"]
        if self.meter:
            net, both = schedule["imported"], schedule.get("both_ways", 0.0)
            flows = schedule.assign(imported=net.clip(0) + both, exported=(-net).clip(0) + both)
            return {"bill": schedule["bill"].sum(), **totals, **flows[_ENERGIES].sum()}
        return totals

    def plot(
        self,
        column: str = "profit",
        ax: Axes | None = None,
        *,
        start: str | datetime.date | np.datetime64 | None = None,
        end: str | datetime.date | np.datetime64 | None = None,
    ) -> Axes:
        """Plot the cumulative profit of every policy, or another part of the result.

        Energy is shown in `unit`.

        Parameters
        ----------
        column : str, default "profit"
            A column of `schedule`, or one of two more plots for a battery behind a meter:

            - ``"profit"``, ``"penalty"``, ``"bill"`` or ``"imbalance_cost"``: the cumulative sum
              from `start`, with a line for each policy.
            - Any other column, such as ``"stored"``: its values over time, under the stochastic
              policy.
            - ``"energy"``: a bar for each policy, with the sources and the uses of the site's
              energy.
            - ``"day"``: those sources and uses over the average day, under the stochastic policy.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. If it is left out, a new figure is made.
        start : str or datetime-like, optional
            The first time to show, such as ``"2021-03-31"`` or ``"2021-03-31 12:00+02:00"``. It is
            in UTC unless it has an offset. If it is not given, the plot starts with the first
            period.
        end : str or datetime-like, optional
            The first time to leave out, in the same form. If it is not given, the plot includes the
            last period.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        Compare the policies on three days of simulated data.

        >>> import vrdp_support as vr
        >>> battery = vr.Battery(capacity=20, charge_power=10, discharge_power=10)
        >>> result = vr.backtest(vr.example_market(days=3), battery)
        >>> result.plot().get_legend_handles_labels()[1]
        ['no battery', 'price threshold', 'mean forecast', 'stochastic', 'perfect foresight']

        Look at the battery's charge on one day.

        >>> result.plot("stored", start="2021-01-05", end="2021-01-06").get_ylabel()
        'stored (MWh)'
        """
        choices = [*self.schedule, *(("energy", "day") if self.meter else ())]
        if column not in choices:
            remedy = validate.suggestion(column, choices)
            raise ValueError(f"column is {validate.show(column)}; {remedy}")
        index, step = self.schedule.index, (self.period_hours * HOUR).round("s")
        shown = index >= (index[0] if start is None else moment("start", start, index[0], step))
        if end is not None:
            shown &= index < moment("end", end, index[0], step)
        runs = {key: run[shown] for key, run in self.schedules.items()}
        name, unit, size = column.replace("_", " "), self.unit, ENERGY_UNITS[self.unit]
        if column == "energy":
            totals = {key: size * _flows(run).sum() for key, run in runs.items()}
            return plots.energy(pd.DataFrame(totals).T, unit, ax)
        if column == "day":
            flows = _flows(runs[OURS]).tz_convert(self._zone)
            day = flows.groupby(flows.index.hour + flows.index.minute / 60).mean()
            return plots.day(day * size / self.period_hours, unit[:-1], str(self._zone), ax)
        if column in ("profit", "penalty", "bill", "imbalance_cost"):
            lines = pd.DataFrame({key: run[column] for key, run in runs.items()})
            return plots.over_time(lines.cumsum(), f"cumulative {name}{self._money(' ({})')}", ax)
        line = runs[OURS][[column]]
        if column == "stored":  # it is reached at the period's end
            return plots.over_time(size * line.shift(freq=step), f"stored ({unit})", ax)
        if column.endswith("price"):
            if self.meter:
                buying = column == "forward_price"
                fee = self.meter.import_fee if buying else -self.meter.export_fee
                name = ("import price" if buying else name) + "\nwith fee" * bool(fee)
                line = line + fee
            label = f"{name} ({self.currency}/{unit})" if self.currency else f"{name} per {unit}"
            return plots.over_time(line / size, label, ax, steps=True)
        return plots.over_time(line * size, f"{name} ({unit})", ax, steps=True)

    def _money(self, pattern: str) -> str:
        return pattern.format(self.currency) if self.currency else ""

    def __repr__(self) -> str:
        return self._energy_to_compare() + self._table()

    def _energy_to_compare(self) -> str:
        """Return a line with a site's dates and energy, as its electricity bill states them."""
        idle = self.schedules.get(IDLE)
        if not self.meter or idle is None:
            return ""
        totals = self._totals(idle)
        if not (totals["imported"] or totals["exported"]):
            return ""
        amounts = idle[["load", "generation"]]
        measured = amounts.loc[:, amounts.any()].notna().any(axis=1)
        times = idle.index[measured & idle["forward_price"].notna()]
        first = times[0].tz_convert(self._zone)
        last = (times[-1] + (self.period_hours * HOUR).round("s")).tz_convert(self._zone)
        imported = totals["imported"] * ENERGY_UNITS["kWh"]
        exported = totals["exported"] * ENERGY_UNITS["kWh"]
        return (
            f"From {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} ({self._zone}), with no "
            f"battery: {imported:z,.3f} kWh imported and {exported:z,.3f} kWh exported.\n"
            "Compare these with your bill before you rely on the rest.\n\n"
        )

    def _table(self) -> str:
        index, table = self.schedule.index, self.summary
        end = index[-1] + (self.period_hours * HOUR).round("s")
        money = "{:z,.0f}" if table["profit"].abs().max() >= 1000 else "{:z,.2f}"
        formats = dict.fromkeys(table, money.format)
        formats |= {"share": "{:z.1%}".format, "cycles": "{:,.1f}".format, "life": "{:.1f}".format}
        heading = (
            f"{index[0]:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC: {len(index):,} periods of "
            f"{60 * self.period_hours:g} minutes, timing {self.timing!r}"
        ) + self._money(", money in {}")
        heading += f", energy in {self.unit}"
        table["left"] *= ENERGY_UNITS[self.unit]
        places = 2 - np.log10(self.battery.capacity * ENERGY_UNITS[self.unit])
        formats["left"] = f"{{:z,.{max(int(np.ceil(places)), 0)}f}}".format
        if self.meter:
            table[_ENERGIES] *= ENERGY_UNITS[self.unit]
            digits = int(np.clip(3 - np.log10(table[_ENERGIES].max(axis=None) or 1e3), 0, 6) + 0.99)
            formats |= dict.fromkeys(_ENERGIES, f"{{:z,.{digits}f}}".format)
        table = table[_printed_columns(table)].rename_axis(None)
        text = table.to_string(formatters=formats, na_rep="-")
        legend = "The life is in years, estimated for illustrative cells."
        return "\n".join([heading, text, legend, *(f"Note: {note}" for note in self.notes)])


def _printed_columns(summary: pd.DataFrame) -> list[str]:
    """Return the columns of a summary that are worth printing, in their order."""
    first = [name for name in _PRINTED_FIRST if name in summary]
    others = [name for name in summary if name not in first]
    return [
        name for name in first + others if name not in _PRINTED_UNLESS_ZERO or summary[name].any()
    ]


def _flows(schedule: pd.DataFrame) -> pd.DataFrame:
    """Return the site's sources of energy, and with a minus sign its uses. Each row sums to 0."""
    run = schedule.dropna()
    both = run.get("both_ways", 0.0)
    flows = {
        "generation": run["generation"],
        "from the battery": run["delivered"].clip(lower=0),
        "imported": run["imported"].clip(lower=0) + both,
        "load": -run["load"],
        "to the battery": run["delivered"].clip(upper=0),
        "exported": run["imported"].clip(upper=0) - both,
        "curtailed": -run["curtailed"],
    }
    net = {"generation": "spare generation", "load": "net load"}  # all that readings show
    return pd.DataFrame(flows).rename(columns=net if "both_ways" in run else {})
