"""`backtest`: every policy through one simulator, told only what was known at the time."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...common import validate
from ...common.validate import Array
from ...models.battery.battery import Battery
from ...models.site import Meter
from ..history import Known
from ..result import ENERGY_UNITS, FORESIGHT, IDLE, MEAN, OURS, SELF, THRESHOLD, Backtest
from .foresight import best_schedule
from .inputs import Inputs, check_inputs
from .notes import on_inputs, on_outcome
from .physics import Logbook
from .planning import Groundwork, Planner
from .rules import Hedge, one_way, self_consumption, threshold
from .setting import Setting, make_setting
from .settlement import best_cover, settle

#: Maps what is known to the MWh that the battery should deliver; negative to charge.
Controller = Callable[[Known], float]

#: A retailer's cover is the energy that it provides beyond the forecast demand. The plan on the
#: mean covers just the expected error of that forecast. The other policies that cannot see the
#: future add a safety margin, to minimise the expected cost of the imbalance.
_EXPECTED_ERROR = 0
_SAFE_COVER = 1


def backtest(
    market: pd.DataFrame,
    battery: Battery,
    *,
    meter: Meter | None = None,
    import_tariff: str | float | None = None,
    export_tariff: str | float | None = None,
    start: str | datetime.date | np.datetime64 | None = None,
    end: str | datetime.date | np.datetime64 | None = None,
    timing: str | None = None,
    timezone: str | None = None,
    initial_charge: float | None = None,
    replan_hours: float = 0.25,
    states: int = 5,
    policies: Mapping[str, Controller] | None = None,
    unit: str = "MWh",
    progress: bool = False,
) -> Backtest:
    """Return what a battery would have earned on a record of prices, under five policies.

    This is an out-of-sample backtest. It goes through the record one period at a time, and tells
    each policy only what was known at that time. The battery does as much of each policy's wish as
    its limits allow, and the result is settled at the prices that really occurred.

    The policies are: no battery; a simple rule; a plan on the mean forecast (the
    certainty-equivalent policy); stochastic dynamic programming; and perfect foresight, which alone
    sees the future and shows the most that any policy could earn. (At negative prices it can fall
    a little short of that. The result's notes then give an upper bound.)

    If the battery has a penalty for deep discharge, the last three policies maximise the profit
    minus that penalty. Nobody pays the penalty, so the result reports it apart from the profit. A
    policy that accepts a larger penalty can then earn more than perfect foresight.

    Parameters
    ----------
    market : pandas.DataFrame
        A table as `read_market` returns it, with prices per MWh and amounts in MW. Its
        columns decide who owns the battery. With a meter's readings, a load, generation, an export
        price or a `meter`, the battery is behind a meter. Otherwise, with demand and balancing
        prices, the owner is a retailer, who also settles an imbalance. With neither, the owner is a
        merchant, who only buys and sells.
    battery : Battery
        The battery, with its limits, losses and wear.
    meter : Meter, optional
        The connection's limits in MW, and its fees per MWh. By default there are none.
    import_tariff : str or float, optional
        Prices in place of the column ``forward_price``: a number per MWh, or text such as
        ``"0.25 EUR/kWh"`` or ``"9p/kWh from 00:30, 27p/kWh from 05:30"``. It is needed if the table
        has no prices.
    export_tariff : str or float, optional
        Likewise for the column ``export_price``.
    start : str or date or datetime, optional
        The first moment of the backtest, in UTC unless it has an offset. The forecasts also learn
        from up to a year before it. By default, the start of the table.
    end : str or date or datetime, optional
        The first moment that is left out. By default, the end of the table.
    timing : {"current", "day-ahead", "tariff"}, optional
        Which prices a policy knows. With "current" it knows this period's forward price and the
        past. With "day-ahead" it also knows the rest of today's prices, and tomorrow's from 13:00
        local time. With "tariff" it knows every price. The default is "tariff" if every price comes
        from a tariff, and otherwise "current".
    timezone : str, optional
        The market's local time, such as ``"Europe/Berlin"``. By default that of the table, or else
        UTC. The timing "day-ahead" needs one of the two.
    initial_charge : float, optional
        The charge at the start, as a share of the capacity. By default the battery starts empty,
        at its ``min_charge``.
    replan_hours : float, default 0.25
        The hours from one plan to the next, from 0.25 to 48. Less than one period counts as one.
    states : int, default 5
        The maximum number of states of the Markov chain for the error of the price forecast.
    policies : dict of str to callable, optional
        Your own policies, by name. Each is called as ``policy(known)`` in every period in which the
        battery can trade. It returns one number: the MWh to deliver, which is negative to charge.
        ``known`` has these attributes:

        - ``now``, an int: the position of this period in the arrays below.
        - ``time``, a pandas.Timestamp: the start of this period, in local time.
        - ``stored``, a float: the MWh in the battery, before this period's self-discharge.
        - ``forward_price`` and ``export_price``: arrays of prices per MWh, up to ``now`` and as
          far beyond it as `timing` allows.
        - ``demand_forecast``, ``load`` and ``generation``: arrays of MWh, up to ``now``. With a
          meter's readings, the last two are what it imported and exported with no battery.
        - ``demand_actual``, ``surplus_price`` and ``shortage_price``: arrays that stop before
          ``now``.

        A missing value is NaN.
    unit : {"Wh", "kWh", "MWh", "GWh"}, default "MWh"
        The unit of energy in which the result prints and plots itself.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    Backtest
        Each policy's schedule, and a summary of their profits and of the battery's life.

    See Also
    --------
    read_market : Reads the table from a market's or a meter's files.
    battery_life : Estimates the life for other cells than the summary's illustrative ones.
    replay : Runs the solution of any problem on what really happened.

    Examples
    --------
    For two simulated days, energy costs 20 €/MWh until noon and 50 €/MWh after it. Our own policy
    fills a 10 MWh battery each morning and empties it each afternoon, which earns €300 a day.

    >>> import pandas as pd
    >>> import vrdp_support as vr
    >>> hours = pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC")
    >>> market = pd.DataFrame({"forward_price": 2 * (12 * [20.0] + 12 * [50.0])}, index=hours)
    >>> def sell_above_35(known):
    ...     return 10 if known.forward_price[known.now] > 35 else -10
    >>> result = vr.backtest(market, vr.Battery(10), policies={"mine": sell_above_35})
    >>> float(result.summary["profit"]["mine"])
    600.0
    """
    _check_types(battery, meter, unit)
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
    setting = make_setting(inputs, battery, meter)

    # Run the policies that cannot see the future, side by side.
    controllers = _standard_policies(inputs, setting)
    controllers |= _checked(policies, taken=[*controllers, FORESIGHT])
    runs, covers = _run_policies(inputs, setting, controllers, progress)

    # The battery may require a final charge. If some policy could not reach it, perfect foresight
    # must end with only as much as that policy did, or the comparison would be unfair.
    required_charge = setting.physics.floor[-1]  # the least charge allowed after the last period
    final_charges = [run.stored[-1] for name, run in runs.items() if name != IDLE]
    reached_charge = min(required_charge, *final_charges)
    runs[FORESIGHT], ceiling = _run_with_foresight(setting, runs, reached_charge)

    schedules = _settle_all(setting, runs, covers)
    missed_final_charge = required_charge - reached_charge > 1e-9 * setting.physics.top
    notes = on_inputs(
        inputs.source, inputs.history, inputs.first, setting.columns, battery, setting.meter
    )
    notes += on_outcome(schedules, ceiling, missed_final_charge, unit)
    return Backtest(
        battery=battery,
        timing=inputs.timing,
        period_hours=setting.hours,
        schedules=schedules,
        notes=tuple(notes),
        meter=setting.meter if setting.behind_meter else None,
        currency=inputs.currency,
        unit=unit,
        _zone=inputs.history.calendar.zone,
        _initial=setting.physics.initial,
        _worth=_value_of_last_charge(inputs, setting),
    )


def _check_types(battery: Battery, meter: Meter | None, unit: str) -> None:
    if not isinstance(battery, Battery):
        raise ValueError(f"battery is {validate.show(battery)}; give a Battery.")
    if meter and not isinstance(meter, Meter):
        raise ValueError(f"meter is {validate.show(meter)}; give a Meter.")
    if unit not in list(ENERGY_UNITS):
        raise ValueError(f"unit is {validate.show(unit)}; give one of {', '.join(ENERGY_UNITS)}.")


def _standard_policies(inputs: Inputs, setting: Setting) -> dict[str, Controller]:
    """Return, by name: no battery, a rule that suits the owner, and the two that plan."""
    history = inputs.history
    battery = setting.battery
    controllers: dict[str, Controller] = {IDLE: lambda known: 0.0}
    if "load" not in history.columns:
        # Buy at the day's low prices, and sell at its high ones.
        controllers[THRESHOLD] = partial(threshold, battery, setting.meter, history.calendar)
    elif history.readings:
        # Self-consumption, where we know only what the meter imported and exported.
        controllers[SELF] = partial(one_way, battery)
    else:
        # Self-consumption: store spare generation, and use it for the load.
        controllers[SELF] = self_consumption

    # The two planners share their settings. One plans on the mean forecast. The other, OURS, uses
    # stochastic dynamic programming.
    groundwork = Groundwork(
        battery,
        setting.meter,
        history.calendar,
        history.columns,
        inputs.replan,
        inputs.states,
        auctions=inputs.timing != "current",  # whether some prices are known in advance
        readings=history.readings,
    )
    controllers[MEAN] = Planner(groundwork, stochastic=False)
    controllers[OURS] = Planner(groundwork, stochastic=True)
    return controllers


def _run_policies(
    inputs: Inputs, setting: Setting, controllers: dict[str, Controller], progress: bool
) -> tuple[dict[str, Logbook], Array]:
    """Go through the periods in order, and let each policy run its own copy of the battery.

    Return each policy's deliveries and charges. Also return a retailer's cover: the MWh that it
    provides beyond the forecast demand, to guard against the forecast's error. The cover has a row
    for each period, and the two columns `_EXPECTED_ERROR` and `_SAFE_COVER`.
    """
    physics = setting.physics
    periods = len(setting.frame)
    runs = {name: physics.empty_run() for name in controllers}
    hedge = Hedge(inputs.history.calendar)
    covers = np.zeros((periods, 2))
    for i in _periods(periods, progress):
        place = inputs.first + i  # the history begins earlier, with the periods to learn from
        known = inputs.history.known(place, inputs.published[place])
        if setting.is_retailer:
            covers[i] = hedge(known)
        for name, controller in controllers.items():
            run = runs[name]
            wish = 0.0  # the battery rests where a price or an amount is missing
            if inputs.trading[i]:
                wish = controller(known._replace(stored=run.stored[i]))
            if not isinstance(wish, numbers.Real) or wish != wish:  # only NaN differs from itself
                raise ValueError(
                    f"The policy {name!r} returned {validate.show(wish)} at "
                    f"{setting.frame.index[i]}; return the MWh to deliver."
                )
            physics.step(run, i, float(wish), keep_final_charge=name != IDLE)
    return runs, covers


def _run_with_foresight(
    setting: Setting, runs: dict[str, Logbook], final_charge: float
) -> tuple[Logbook, float]:
    """Return the best run for an owner who knows the future, and an upper bound.

    The run maximises the profit minus the penalty for deep discharge, and the bound is on that.
    """
    battery = setting.battery
    physics = setting.physics
    connection = setting.connection
    curve = connection.curve(battery, setting.power_limits)
    # The optimiser counts the energy held above the battery's minimum charge, `bottom`.
    first_held = physics.initial - physics.bottom
    last_held = final_charge - physics.bottom
    # The runs of good policies give the optimiser schedules to beat.
    hints = [battery.consumption(runs[name].delivered) for name in (OURS, SELF) if name in runs]
    consumption, least_cost = best_schedule(
        curve, battery, setting.hours, first_held, last_held, *hints
    )
    run = physics.empty_run()
    for i, wish in enumerate(battery.delivered(consumption)):
        physics.step(run, i, wish, keep_final_charge=False)

    # To keep within the meter's limits, the optimiser pretends that passing them costs a fine. So
    # a schedule that passes them by no more than this run has a real cost of at least
    # `least_cost` − `fines`. The bound is the old bill minus that cost.
    # At negative prices the optimiser may stop early, and the run then earns less than the bound.
    fines = setting.fine * connection.flows(run.delivered)["breach"].sum()
    bill_with_no_battery = connection.flows(0.0)["bill"].sum()
    return run, bill_with_no_battery + fines - least_cost


def _settle_all(
    setting: Setting, runs: dict[str, Logbook], covers: Array
) -> dict[str, pd.DataFrame]:
    """Return each policy's schedule, with its profit at the prices and amounts that occurred."""
    schedules = {}
    for name, run in runs.items():
        if name == FORESIGHT:
            cover = best_cover(setting.frame, covers)  # the cheapest in hindsight
        elif name == MEAN:
            cover = covers[:, _EXPECTED_ERROR]
        else:
            cover = covers[:, _SAFE_COVER]
        schedules[name] = settle(
            setting.frame,
            setting.connection,
            setting.battery,
            setting.hours,
            run.delivered,
            run.stored,
            cover,
            idle=name == IDLE,
        )
    return schedules


def _value_of_last_charge(inputs: Inputs, setting: Setting) -> float:
    """Return the value of each MWh that is left in the battery, at the last day's prices."""
    last_day = np.flatnonzero(inputs.trading)[-inputs.history.calendar.slots :]
    if setting.meter.export_limit == 0:  # it cannot be sold, but it can replace the cheapest import
        price = setting.site.import_price[last_day].min()
    else:
        price = setting.site.export_price[last_day].mean()
    return setting.battery.discharge_efficiency * max(price - setting.battery.wear_cost, 0.0)


def _periods(count: int, progress: bool) -> Iterable[int]:
    if not progress:
        return range(count)
    try:
        from tqdm import tqdm
    except ImportError:
        print(
            "The progress bar needs the package tqdm, which is missing here; continuing without it."
        )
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
