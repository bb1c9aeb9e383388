"""`backtest`: every policy through one simulator, told only what was known at the time."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...common import validate
from ...models.battery.battery import Battery
from ...models.site import Meter
from ..history import RETAIL, SITE, Known
from ..result import ENERGY_UNITS, FORESIGHT, IDLE, MEAN, OURS, SELF, THRESHOLD, Backtest
from .connection import Connection
from .foresight import best_schedule
from .inputs import check_inputs
from .notes import on_inputs, on_outcome
from .physics import Physics
from .planning import FINE, Groundwork, Planner
from .rules import Hedge, one_way, self_consumption, threshold
from .settlement import best_cover, settle

#: Maps what is known to the MWh that the battery should deliver; negative to charge.
Controller = Callable[[Known], float]


def backtest(
    market: pd.DataFrame,
    battery: Battery,
    *,
    meter: Meter | None = None,
    import_tariff: str | float | None = None,
    export_tariff: str | float | None = None,
    start: Any = None,
    end: Any = None,
    timing: str | None = None,
    timezone: str | None = None,
    initial_charge: float | None = None,
    replan_hours: float = 0.25,
    states: int = 5,
    policies: Mapping[str, Controller] | None = None,
    unit: str = "MWh",
    progress: bool = False,
) -> Backtest:
    """Return what the battery would have earned, under five policies.

    Parameters
    ----------
    market
        A table as `read_market` returns it. With a meter's readings, a load, generation, an export
        price or a `meter`, the battery stands behind a meter. Otherwise, with demand and balancing
        prices, the owner is a retailer, who also settles an imbalance; with neither, a merchant.
    meter
        The connection's limits in MW, and its fees per MWh.
    import_tariff
        Prices in place of the column `forward_price`: a number per MWh, or text such as
        ``"0.25 EUR/kWh"`` or ``"9p/kWh from 00:30, 27p/kWh from 05:30"``.
    export_tariff
        Likewise for `export_price`.
    start
        A date or time, in UTC unless it has an offset. The models learn from the year before too.
    end
        The first moment that is left out. By default the whole table is used.
    timing
        "current": a policy knows this period's forward price and the past. "day-ahead": it also
        knows the rest of today's prices, and tomorrow's from 13:00 local time. "tariff": it knows
        every price. The default is "tariff" if every price comes from one, and
        otherwise "current".
    timezone
        The market's local time. By default that of the table, or else UTC.
    initial_charge
        A share of the capacity. By default the battery starts empty, at `min_charge`.
    replan_hours
        The time from one plan to the next, from 0.25 to 48, and one period at least.
    states
        The most states of the chain for the price forecast's error.
    policies
        Further policies by name. Whenever the battery can trade, each is told what is known
        and returns the MWh to deliver. The battery does as much of that as it can.
    unit
        The unit of energy in which the result prints and plots itself: "kWh", for example.
    progress
        Show a progress bar.
    """
    for name, given, kind in (("battery", battery, Battery), ("meter", meter or Meter(), Meter)):
        if not isinstance(given, kind):
            raise ValueError(f"{name} is {validate.show(given)}; give a {kind.__name__}.")
    if unit not in list(ENERGY_UNITS):
        raise ValueError(f"unit is {validate.show(unit)}; give one of {', '.join(ENERGY_UNITS)}.")
    inputs = check_inputs(
        market,
        battery,
        import_tariff=import_tariff,
        export_tariff=export_tariff,
        start=start,
        end=end,
        timing=timing,
        timezone=timezone,
        initial_charge=initial_charge,
        replan_hours=replan_hours,
        states=states,
    )
    history = inputs.history
    calendar = history.calendar
    first = inputs.first
    trading = inputs.trading
    metered, meter = bool(meter or history.columns & set(SITE[1:])), meter or Meter()
    names = SITE if metered else RETAIL if history.retailer else ["forward_price"]
    frame, facts = history.frame(names).iloc[first:], history.frame(SITE).iloc[first:]

    # Where a price or an amount is missing, the battery rests, and what is known is billed.
    billed = facts["forward_price"].notna() & (history.readings | facts["load"].notna())
    facts = facts.fillna({"export_price": meter.export_fee}).fillna(0)
    buy, sell, load, generation = np.where(billed, facts.to_numpy().T, 0)
    fine = FINE * (np.abs([buy + meter.import_fee, sell - meter.export_fee]).max() or 1.0)
    site = meter.site(load, generation, buy, sell, calendar.hours, fine)
    inflow = np.inf if "generation" in history.columns else site.import_limit
    connection = Connection.of(site, readings=history.readings)
    power = battery.limits(calendar.hours)
    limits = power[0] * trading, power[1] * trading
    physics = Physics(
        battery,
        calendar.hours,
        *connection.span(limits),
        inputs.initial_charge,
        min(-power[0], inflow),
    )

    model = Groundwork(
        battery,
        meter,
        calendar,
        history.columns,
        inputs.replan,
        inputs.states,
        auctions=inputs.timing != "current",
        readings=history.readings,
    )
    chosen: dict[str, Controller] = {IDLE: lambda known: 0.0}
    if "load" in history.columns:
        chosen[SELF] = partial(one_way, battery) if history.readings else self_consumption
    else:
        chosen[THRESHOLD] = partial(threshold, battery, meter, calendar)
    chosen |= {MEAN: Planner(model, stochastic=False), OURS: Planner(model, stochastic=True)}
    chosen |= _checked(policies, [*chosen, FORESIGHT])

    runs = {name: physics.empty_run() for name in chosen}
    hedge, covers = Hedge(calendar), np.zeros((len(frame), 2))
    for i in _periods(len(frame), progress):
        known = history.known(first + i, inputs.published[first + i])
        if names is RETAIL:
            covers[i] = hedge(known)
        for name, policy in chosen.items():
            wish = policy(known._replace(stored=runs[name].stored[i])) if trading[i] else 0.0
            if not isinstance(wish, numbers.Real) or wish != wish:
                raise ValueError(
                    f"The policy {name!r} returned {validate.show(wish)} at "
                    f"{frame.index[i]}; return the MWh to deliver."
                )
            physics.step(runs[name], i, float(wish), owed=name != IDLE)

    # Foresight owes the final charge too, as far as the others could reach it.
    owed = min(physics.floor[-1], *(run.stored[-1] for name, run in runs.items() if name != IDLE))
    curve = connection.curve(battery, limits)
    ends = physics.initial - physics.bottom, owed - physics.bottom
    hints = [battery.consumption(runs[name].delivered) for name in (OURS, SELF) if name in runs]
    ideal, bound = best_schedule(curve, battery, calendar.hours, *ends, *hints)
    runs[FORESIGHT] = physics.empty_run()
    for i, wish in enumerate(battery.delivered(ideal)):
        physics.step(runs[FORESIGHT], i, wish, owed=False)

    cover = {MEAN: covers[:, 0], FORESIGHT: best_cover(frame, covers)}
    settled = partial(settle, frame, connection, battery, calendar.hours)
    schedules = {
        name: settled(*run, cover.get(name, covers[:, 1]), idle=name == IDLE)
        for name, run in runs.items()
    }
    # The bound is on the cost, fines and all. As a profit it holds for no more breach than this.
    fines = fine * connection.flows(runs[FORESIGHT].delivered)["breach"].sum()
    ceiling = connection.flows(0.0)["bill"].sum() + fines - bound
    notes = on_inputs(inputs.source, history, first, names, battery, meter)
    notes += on_outcome(schedules, ceiling, physics.floor[-1] - owed > 1e-9 * physics.top, unit)
    # What a planner can get for its last charge: an export, or else a cheap import less.
    day = np.flatnonzero(trading)[-calendar.slots :]
    worth = (
        site.import_price[day].min() if meter.export_limit == 0 else site.export_price[day].mean()
    )
    worth = battery.discharge_efficiency * max(worth - battery.wear_cost, 0.0)
    about = meter if metered else None, inputs.currency, unit, calendar.zone, worth
    return Backtest(battery, inputs.timing, calendar.hours, schedules, tuple(notes), *about)


def _periods(count: int, progress: bool) -> Iterable[int]:
    if not progress:
        return range(count)
    try:
        from tqdm import tqdm
    except ImportError:
        print("The progress bar needs the package tqdm, which is missing here; going on without.")
        return range(count)

    return tqdm(range(count), "Backtest", unit=" periods", leave=False)


def _checked(policies: Any, taken: list[str]) -> dict[str, Controller]:
    if not isinstance(policies, Mapping | None):
        raise ValueError(f"policies is {validate.show(policies)}; give {{name: function}}.")
    for name, policy in (policies or {}).items():
        if not isinstance(name, str) or name in taken or not callable(policy):
            raise ValueError(
                f"policies holds {name!r}: {validate.show(policy)}; give a function, under a name "
                f"other than {', '.join(taken)}."
            )
    return dict(policies or {})
