"""Solve a calibrated model, replay its policy on a record, and settle every period."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ...common import validate
from ...core.problem import NotConvexWarning
from ...core.simulation import Simulation
from ...core.solution import Solution
from ...forward.replay import replay_except
from ...models.battery.problem import BatteryProblem
from ...models.battery.trading import Market, Trading
from ...solvers.solve import solve
from .notes import on_outcome
from .promise import margin_with_no_battery, promise
from .record import Record
from .result import RetailerBacktest
from .settlement import settle

#: Negative prices and losses make a model non-convex. Over weeks of periods, the default accuracy
#: of `solve` would then take many minutes, and would hardly change the policy.
_POINTS_IF_NOT_CONVEX = 101


def run_retailer(
    model: BatteryProblem,
    record: Record,
    *,
    initial_charge: float | None,
    points: int | None,
    tolerance: float | None,
    final_price_is_fitted: bool,
) -> RetailerBacktest:
    """Return the backtest of `model`, whose periods are those of `record`."""
    battery = model.battery
    if record.retail is None and model.market.error is not None:
        raise ValueError(
            "error is given, but the model was not fitted to demand_forecast, demand_actual and a "
            "balancing price, so no imbalance can be settled; leave it out, or calibrate on a "
            "table that has those columns."
        )
    charge = battery.min_charge if initial_charge is None else initial_charge
    charge = validate.number("initial_charge", charge, battery.min_charge, battery.max_charge)
    first_depletion = battery.depletion(charge)

    solution, solver_notes = _solve(model, points, tolerance)
    first_state = record.states[0]
    first_value = solution.value(0, [first_depletion])[first_state, 0]
    if np.isinf(first_value):  # no policy meets the limits from this start
        raise ValueError(
            f"From a charge of {charge:g}, the battery cannot meet its final_charge or the limits "
            "on its level in time; change initial_charge or those limits, or take a longer test."
        )
    promised = promise(model, solution, first_depletion, first_state, points)
    actual = _as_the_retailer_saw_it(model, record)
    path = _replay(solution, actual, record, first_depletion)
    schedule = _schedule(actual, record, path)
    schedule["promised_saving"] = promised.by_period

    last_depletion = path.depletion[0, -1]
    usable_left = battery.usable - last_depletion
    return RetailerBacktest(
        schedule=schedule,
        battery=battery,
        period_hours=record.history.calendar.hours,
        notes=(*record.notes, *solver_notes, *on_outcome(model, record, path)),
        currency=record.currency,
        _last_depletion=last_depletion,
        _left_value=usable_left * _final_price(model, record, final_price_is_fitted),
        _promised_left_value=promised.left_value,
    )


def _solve(
    model: BatteryProblem, points: int | None, tolerance: float | None
) -> tuple[Solution, list[str]]:
    """Return the solution, and a note if its accuracy had to be limited."""
    if model.convex or points is not None or tolerance is not None:
        return solve(model, points=points, tolerance=tolerance), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotConvexWarning)  # it would advise a very slow solve
        solution = solve(model, points=_POINTS_IF_NOT_CONVEX)
    note = (
        f"The model is not convex: {model.why_not_convex}. It was solved on "
        f"{_POINTS_IF_NOT_CONVEX} levels, so the policy may be a little worse than optimal. Both "
        "savings belong to that policy."
    )
    return solution, [note]


def _in_the_states_seen(model: BatteryProblem, record: Record) -> Trading:
    """Return the model's market in each period, in the state that occurred."""
    return model.trading.select((np.arange(model.periods), record.states))


def _as_the_retailer_saw_it(model: BatteryProblem, record: Record) -> BatteryProblem:
    """Return a problem with one state, which holds what was known when each period began.

    That is the real forward price and demand forecast. The balancing prices and the forecast error
    are still those that the model expects.
    """
    modelled = _in_the_states_seen(model, record)
    # The battery rests where the price is missing, so the model's price there decides nothing.
    price = np.where(record.priced, record.history.forward_price, modelled.forward_price)
    demand = record.retail.forecast(record.history) if record.retail else modelled.demand
    market = Market(forward_price=price, demand=demand, elasticity=modelled.elasticity)
    if modelled.error is not None:
        market = replace(
            market,
            error=modelled.error,
            surplus_price=price - (modelled.forward_price - modelled.surplus_price),
            shortage_price=price + (modelled.shortage_price - modelled.forward_price),
        )
    # The limits on the level are left out, since a gap in the prices can put them out of reach.
    # The policy still meets them where it can, because the continuation value includes them.
    battery = replace(model.battery, final_charge=None)
    battery = replace(battery, self_discharge=0.0)  # the store's retention already includes it
    return BatteryProblem(
        periods=model.periods,
        period_hours=model.period_hours,
        battery=battery,
        market=market,
        final_price=0.0,
        retention=model.store.retention[np.arange(model.periods), record.states],
        max_withdrawal=model.max_withdrawal,
        max_injection=model.max_injection,
    )


def _replay(
    solution: Solution, actual: BatteryProblem, record: Record, depletion: float
) -> Simulation:
    """Replay the solution, and let the battery rest in the periods that have no price."""
    only_state = np.zeros(1, np.intp)
    no_consumption = np.zeros(1)
    unpriced = np.flatnonzero(~record.priced).tolist()
    rests = {t: actual.act(t, only_state, no_consumption)[0] for t in unpriced}
    return replay_except(solution, actual, record.states, depletion, imposed=rests)


def _schedule(actual: BatteryProblem, record: Record, path: Simulation) -> pd.DataFrame:
    """Return the decisions, and their cost at the prices and the demand that occurred."""
    demand_forecast = actual.trading.demand[:, 0]  # `actual` has only one state
    elasticity = actual.trading.elasticity

    delivered = path.action["delivered"][0]
    bought = demand_forecast + path.action["margin"][0]
    wear = actual.battery.wear_cost * np.maximum(delivered, 0)
    cost = settle(record, bought, delivered, elasticity) + wear

    bought_alone = demand_forecast + margin_with_no_battery(actual)[:, 0]
    no_delivery = np.zeros_like(delivered)
    cost_alone = settle(record, bought_alone, no_delivery, elasticity)

    depletion = path.depletion[0, :-1]
    columns = {
        "bought": np.where(record.priced, bought, np.nan),
        "delivered": delivered,
        "depletion": depletion,
        "cost": cost,
        "penalty": actual.level_cost(depletion),
        "realised_saving": cost_alone - cost,
    }
    return pd.DataFrame(columns, record.times)


def _final_price(model: BatteryProblem, record: Record, is_fitted: bool) -> float:
    """Return the value of one MWh that is left at the end, using no data from after the end."""
    last = model.periods - 1
    next_states = model.transition_at(last)[record.states[last]]
    expected = float(next_states @ np.asarray(model.final_price))
    if not is_fitted:
        return expected
    # Real prices may have moved away from the model's, and the last known difference is kept.
    differences = record.history.forward_price - _in_the_states_seen(model, record).forward_price
    return expected + model.battery.discharge_efficiency * differences[record.priced][-1]
