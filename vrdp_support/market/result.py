"""What a backtest returns: a schedule for each policy, a table, and plots."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common import validate
from ..models.battery.battery import Battery
from ..models.site import Meter
from . import plots
from .history import HOUR, moment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

IDLE, THRESHOLD, SELF = "no battery", "price threshold", "self-consumption"
MEAN, OURS, FORESIGHT = "mean forecast", "stochastic", "perfect foresight"
#: How many of each unit make a MWh.
ENERGY_UNITS = {"Wh": 1e6, "kWh": 1e3, "MWh": 1.0, "GWh": 1e-3}
_ENERGIES = ["imported", "exported", "curtailed", "breach"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The outcome of `backtest`. Money is in the currency of the prices, and energy in MWh."""

    battery: Battery
    timing: str
    period_hours: float
    #: A schedule for each policy, by name.
    schedules: dict[str, pd.DataFrame]
    #: Sentences on gaps and on whatever else bears on the figures.
    notes: tuple[str, ...]
    #: None unless the battery stood behind a meter.
    meter: Meter | None = None
    #: The currency, where the prices name one.
    currency: str | None = None
    #: The unit of energy in print and in plots.
    unit: str = "MWh"
    _zone: dt.tzinfo = dt.UTC
    _worth: float = 0.0  # of a MWh that is left in the battery

    @property
    def schedule(self) -> pd.DataFrame:
        """The stochastic policy's schedule, a row per period.

        Beside the market's columns it has `delivered` (negative when charging), `stored` (after
        the period) and `profit` (after wear). A retailer's has the forward `margin`, the
        `imbalance` (positive for a surplus) and its `imbalance_cost` as well. Behind a meter it
        has `imported` (negative when exporting), `curtailed`, the `breach` of the meter's limits
        and the `bill`, and `profit` is what the battery saves. With a meter's readings, `load` and
        `generation` are those, and `both_ways` is imported and exported on top of the net amount.
        """
        return self.schedules[OURS]

    @property
    def summary(self) -> pd.DataFrame:
        """Each policy's `profit`, its `share` of the ceiling, and its full `cycles`.

        A retailer's has `imbalance_cost` too, and `total_cost`: demand at the forward price, plus
        the imbalance's cost, less the battery's profit. Behind a meter it has the `bill`, and the
        energy `imported`, `exported`, `curtailed` and in `breach` of the meter's limits. Last come
        the energy `left` in the battery and its `left_value`, which is not in `profit`.
        """
        table = pd.DataFrame.from_dict(
            {name: self._totals(schedule) for name, schedule in self.schedules.items()}, "index"
        )
        ceiling = table["profit"][FORESIGHT]
        place = list(table).index("cycles")
        table.insert(place, "share", table["profit"] / (ceiling if ceiling > 0 else np.nan))
        table["left"] = [schedule["stored"].iloc[-1] for schedule in self.schedules.values()]
        usable = table["left"] - self.battery.min_charge * self.battery.capacity
        return table.assign(left_value=self._worth * usable).rename_axis("policy")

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
        ax: "Axes | None" = None,
        *,
        start: Any = None,
        end: Any = None,
    ) -> "Axes":
        """Plot money as it adds up under every policy, or another column of `schedule`.

        Behind a meter, "energy" shows where every policy's energy came from and where it went,
        and "day" shows the same over the stochastic policy's average day.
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
        if column in ("profit", "bill", "imbalance_cost"):
            lines = pd.DataFrame({key: run[column] for key, run in runs.items()})
            return plots.over_time(lines.cumsum(), f"{name} so far{self._money(' ({})')}", ax)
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
        formats |= {"share": "{:z.1%}".format, "cycles": "{:,.1f}".format}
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
            table = table.drop(columns=[name for name in _ENERGIES[2:] if not table[name].any()])
        text = table.rename_axis(None).to_string(formatters=formats, na_rep="-")
        return "\n".join([heading, text, *(f"Note: {note}" for note in self.notes)])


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
