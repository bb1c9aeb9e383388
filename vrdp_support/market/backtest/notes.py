"""Sentences on whatever bears on a backtest's figures."""

import numpy as np
import pandas as pd

from ...models.battery.battery import Battery
from ...models.site import Meter
from ..history import READINGS, SITE, History, Source
from ..reading.arguments import argument
from ..result import ENERGY_UNITS, FORESIGHT, IDLE, Backtest

NET_METERING = "Exports earn the import price"


def on_inputs(
    source: Source, history: History, first: int, used: list[str], battery: Battery, meter: Meter
) -> list[str]:
    """Return notes on gaps, on columns that were not `used`, and on likely mistakes."""
    frame, notes, columns = history.frame(used).iloc[first:], [], history.columns
    if used is SITE and "export_price" not in columns and meter.export_limit != 0:
        notes.append(
            f"{NET_METERING}, as under net metering; if yours earn less, pass "
            f"{argument('export_price')} or {argument('export_tariff')}."
        )
    if used is SITE:
        notes.append("Bills leave out standing charges (fixed fees), which no battery changes.")
    notes += source.notes
    if history.readings and {*source.frame} & {*SITE[2:]}:
        gross = source.frame.filter(SITE[2:]).reindex(frame.index) * history.calendar.hours
        notes.append(f"The meter's readings were used, and not {_totals(gross)}.")
    if used is SITE:
        notes += _on_unbilled_energy(frame, history.readings)
    unpriced = frame["forward_price"].isna()
    if unpriced.any():
        notes.append(
            f"No forward price in {unpriced.sum():,} of the periods: the battery is idle there."
        )
    if gaps := (frame.isna().any(axis=1) & ~unpriced).sum():
        notes.append(
            f"No {'reading' if history.readings else 'load, generation'} or export price in "
            f"{gaps:,} of the periods: the battery is idle there, and only what is known is "
            "billed."
            if used is SITE
            else f"No demand or balancing price in {gaps:,} of the periods: the battery trades "
            "there, but no imbalance is settled."
        )
    if columns - {*used, *READINGS}:
        notes.append(
            "Demand and balancing prices were not used: behind a meter no imbalance is settled."
            if used is SITE
            else "Only forward_price was used: a retailer's backtest needs demand_forecast, "
            "demand_actual and a balancing price."
        )
    daily = frame[SITE[2:]].abs().mean().max() * history.calendar.slots if used is SITE else 0
    if battery.capacity > 100 * daily > 0:
        notes.append(
            f"The battery's {battery.capacity:g} MWh are {battery.capacity / daily:,.0f} days of "
            "the site's load or generation; was its size meant in kWh?"
        )
    days = history.frame(SITE).iloc[:first].notna().all(axis=1).sum() / history.calendar.slots
    if days < 14:
        notes.append(
            f"The forecasts start with {int(days)} days of history, so they are poor at first; a "
            "later start gives them more history."
        )
    if source.zone is None:
        notes.append("Daily profiles are in UTC; pass timezone to have them follow summer time.")
    return notes


def _on_unbilled_energy(frame: pd.DataFrame, readings: bool) -> list[str]:
    """Return a note on the energy of the periods that cannot be billed, if there is any."""
    amounts = frame[SITE[2:]]
    unbilled = frame["forward_price"].isna()
    cause = "an import price"
    if readings:
        amounts = amounts.set_axis(["imports", "exports"], axis=1)
    else:
        unbilled |= frame["load"].isna()
        cause += " or a load"
    if not amounts[unbilled].any(axis=None):
        return []
    return [f"The bills leave out {_totals(amounts[unbilled])}, in periods that lack {cause}."]


def _totals(amounts: pd.DataFrame) -> str:
    """Return the sums of columns of MWh, in words."""
    kwh = amounts.sum() * ENERGY_UNITS["kWh"]
    return " and ".join(f"{total:z,.3f} kWh of {name}" for name, total in kwh.items())


def on_outcome(
    schedules: dict[str, pd.DataFrame], ceiling: float, short: bool, unit: str
) -> list[str]:
    """Return notes on breaches of the meter, a final charge left `short`, and perfect foresight.

    `ceiling` is an upper bound on the profit minus the penalty for deep discharge.
    """
    notes, breaches = [], []
    if (both := schedules[IDLE].get("both_ways", np.zeros(1))).any():
        notes.append(
            f"In {(both > 0).sum():,} of the periods the meter recorded both imports and exports, "
            f"which overlap by {both.sum() * ENERGY_UNITS[unit]:,.4g} {unit} in all. The "
            "simulated battery cannot both charge and discharge in one period. A real one "
            "switches within seconds, so it would save somewhat more."
        )
    for name, schedule in schedules.items():
        if (breach := schedule.get("breach", np.zeros(1))).any():
            amount = f"{breach.sum() * ENERGY_UNITS[unit]:,.3g} {unit}"
            breaches.append(f"{name}, {amount} in {(breach > 0).sum():,} of the periods")
    if breaches:
        notes.append(
            f"Energy exceeded a limit of the meter: {'; '.join(breaches)}. It is billed at the "
            "usual price, with no penalty, so breaking a limit can look cheaper than keeping it."
        )
    if short:
        notes.append(
            "A policy could not reach final_charge, because of gaps in the data or the meter's "
            "limits near the end."
        )
    return notes + _on_foresight(schedules, ceiling)


def _on_foresight(schedules: dict[str, pd.DataFrame], ceiling: float) -> list[str]:
    """Return notes on what perfect foresight maximises, and on how close it comes to `ceiling`."""
    notes = []
    claim = "no policy can earn more than"
    if any(schedule["penalty"].any() for schedule in schedules.values()):
        notes.append(
            "Nobody pays the penalty for deep discharge, so profit and share leave it out. Perfect "
            "foresight maximises profit minus penalty, so a policy with a larger penalty can have "
            "a share above 100%."
        )
        claim = "no policy with this battery can have a profit minus penalty of more than"
    best = schedules[FORESIGHT]
    reached = best["profit"].sum() - best["penalty"].sum()
    if ceiling - reached > max(1e-5 * abs(ceiling), 0.005):
        shown = f"{ceiling:,.0f}" if abs(ceiling) >= 1000 else f"{ceiling:,.2f}"
        notes.append(
            f"The schedule with perfect foresight is not proved optimal, but {claim} {shown}."
        )
    return notes


def net_metered(result: Backtest) -> bool:
    """Return whether exports were taken to earn the import price."""
    return any(note.startswith(NET_METERING) for note in result.notes)


def yearly(result: Backtest, cost: float) -> str:
    """Return the profit of a year, if whole ones are covered, and the years to earn any `cost`."""
    per_day = 24 / result.period_hours
    prices_and_amounts = result.schedule.filter(SITE).notna().all(axis=1)
    known = prices_and_amounts[prices_and_amounts.idxmax() : prices_and_amounts[::-1].idxmax()]
    years = round(len(known) / per_day) // 365
    if len(known) > 366 * years * per_day:  # a part of a year would count its season twice
        known = known.iloc[len(known) - round(365 * years * per_day) :]
    if not years or known.mean() < 0.9:
        return "No payback period: it needs a whole year of data, with few gaps.\n" * bool(cost)
    saving = "saving" if result.meter else "profit"
    profits = {name: run["profit"][known.index].sum() for name, run in result.schedules.items()}
    table = (pd.Series(profits).drop(IDLE) / years).to_frame(f"{saving} a year")
    if cost:
        table["years to pay back"] = cost / table.iloc[:, 0].where(table.iloc[:, 0] > 0)
    digits = "{:z,.0f}" if table.iloc[:, 0].abs().max() >= 1000 else "{:z,.2f}"
    text = table.to_string(
        formatters=[digits.format, "{:,.1f}".format][: table.shape[1]], na_rep="never"
    )
    about = f"From the last {len(known) / per_day:,.0f} days, after wear costs"
    about += f", counting nothing for the {1 - known.mean():.1%} that are gaps" * (not known.all())
    about += ", assuming the same prices every year and no interest" * bool(cost)
    if net_metered(result):
        about += f". {NET_METERING} here"
    return f"\n{about}:\n{text}\n"
