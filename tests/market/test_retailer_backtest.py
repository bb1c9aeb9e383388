"""The backtest of a calibrated model pays what (32) says, and knows only what it could know."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import vrdp_support as vr

BATTERY = vr.Battery(20, 10, 10, 0.95, 0.95, wear_cost=2)
PENALISED = replace(BATTERY, deep_discharge=vr.DeepDischarge(threshold=10, weight=0.1))
MARKET = vr.example_market(days=30)
START = MARKET.index[-48]
TESTED = MARKET[START:]
FIT = vr.calibrate(MARKET, end=START, states=4)
DECISIONS = ["bought", "delivered", "depletion"]
REVEALED_LATER = ["demand_actual", "surplus_price", "shortage_price"]


def cost_by_hand(row, bought, delivered, elasticity, hours=1.0):
    """The paper's (32) for one period, in its own symbols."""
    d = row.demand_forecast * hours
    epsilon = row.demand_actual * hours - d
    f = bought - d
    imbalance = f + delivered - epsilon
    cost = row.forward_price * (d + f) + elasticity * (d + f) ** 2
    return cost - row.surplus_price * max(imbalance, 0) + row.shortage_price * max(-imbalance, 0)


def costs_by_hand(market, run, elasticity):
    costs = []
    for time, decided in run.schedule.iterrows():
        row = market.loc[time]
        cost = cost_by_hand(row, decided.bought, decided.delivered, elasticity, run.period_hours)
        costs.append(cost + run.battery.wear_cost * max(decided.delivered, 0))
    return np.array(costs)


def on_the_wrong_side(market):
    """Balancing prices that lie on either side of the forward price, or equal it."""
    offsets = np.random.default_rng(0).choice([-30.0, 0.0, 25.0], (2, len(market)))
    price = market["forward_price"]
    return market.assign(surplus_price=price + offsets[0], shortage_price=price + offsets[1])


@pytest.mark.parametrize("elasticity", [0, 0.2])
@pytest.mark.parametrize("change", [pd.DataFrame.copy, on_the_wrong_side])
def test_the_cost_is_equation_32_with_the_real_numbers_plus_wear(elasticity, change):
    market = change(MARKET)
    run = FIT.backtest(market, PENALISED, elasticity=elasticity)
    schedule = run.schedule
    assert schedule.index.equals(TESTED.index)
    assert schedule["delivered"].max() > 5
    np.testing.assert_allclose(schedule["cost"], costs_by_hand(market, run, elasticity), atol=1e-9)

    penalty = 0.1 * (schedule["depletion"] - 10).clip(lower=0) ** 2
    np.testing.assert_allclose(schedule["penalty"], penalty, atol=1e-12)
    assert run.summary["penalty"] == pytest.approx(penalty.sum())
    assert run.summary["penalty"] > 0
    assert run.notes == ()


def test_quarter_hours_are_settled_in_energy_and_keep_the_users_clock():
    market = MARKET.resample("15min").ffill().tz_convert("Europe/Copenhagen").rename_axis("when")
    fit = vr.calibrate(market, end=START, states=3)
    run = fit.backtest(market, BATTERY, end=START + pd.Timedelta(hours=20))
    pd.testing.assert_index_equal(run.schedule.index, market[START:].index[:80])
    assert run.schedule["delivered"].abs().max() == pytest.approx(2.5)
    np.testing.assert_allclose(run.schedule["cost"], costs_by_hand(market, run, 0), atol=1e-9)
    assert run.summary["realised_per_day"] == pytest.approx(run.summary["realised_saving"] * 1.2)


def test_the_depletion_follows_from_the_deliveries():
    battery = replace(BATTERY, min_charge=0.1, self_discharge=0.01)
    run = FIT.backtest(MARKET, battery, initial_charge=0.6, elasticity=0.2)
    held = [10.0]  # above the lowest charge
    for delivered in run.schedule["delivered"]:
        held.append(0.99 * held[-1] - max(delivered / 0.95, delivered * 0.95))
    np.testing.assert_allclose(18 - run.schedule["depletion"], held[:-1], atol=1e-6)
    assert run.summary["life"] == pytest.approx(vr.battery_life(held, 20), rel=1e-6)
    taken_out = run.schedule["delivered"].clip(lower=0).sum() / 0.95
    assert run.summary["cycles"] == pytest.approx(taken_out / 18)


@pytest.mark.parametrize("elasticity", [0, 0.2])
@pytest.mark.parametrize("false_value", [lambda real: 7 - 3 * real, lambda real: np.nan * real])
def test_no_decision_depends_on_what_was_not_yet_known(elasticity, false_value):
    now = TESTED.index[30]
    falsified = MARKET.copy()
    later = falsified.index > now
    falsified.loc[later] = false_value(MARKET.loc[later])
    falsified.loc[now, REVEALED_LATER] = false_value(MARKET.loc[now, REVEALED_LATER])
    options = {"end": START + pd.Timedelta(days=2), "elasticity": elasticity}
    true_run = FIT.backtest(MARKET, BATTERY, **options).schedule
    false_run = FIT.backtest(falsified, BATTERY, **options).schedule
    np.testing.assert_array_equal(true_run[DECISIONS][:now], false_run[DECISIONS][:now])
    assert true_run["cost"][now] != false_run["cost"][now]
    assert not true_run["delivered"].equals(false_run["delivered"])


def test_no_decision_at_all_depends_on_the_demand_or_the_balancing_prices():
    falsified = MARKET.copy()
    falsified[REVEALED_LATER] = 5 - MARKET[REVEALED_LATER]
    runs = [FIT.backtest(market, BATTERY, elasticity=0.2) for market in (MARKET, falsified)]
    pd.testing.assert_frame_equal(*(run.schedule[DECISIONS] for run in runs), check_exact=True)


def test_no_total_depends_on_data_after_the_end():
    end = TESTED.index[29]  # early in the morning, when the battery holds energy
    whole = FIT.backtest(MARKET, BATTERY, end=end).summary
    assert whole["left_value"] > 0
    pd.testing.assert_series_equal(whole, FIT.backtest(MARKET[MARKET.index < end], BATTERY).summary)


def test_a_decision_minimises_this_periods_expected_cost_plus_the_continuation():
    """A search over both decisions, at the real price and the real forecast."""
    solution = vr.solve(FIT.problem(BATTERY, 48, elasticity=0.2))
    schedule = FIT.backtest(MARKET, BATTERY, elasticity=0.2).schedule
    past = MARKET[MARKET.index < START].tz_convert("Europe/Copenhagen")
    errors = past["demand_actual"] - past["demand_forecast"]
    bias = errors[past.index.day_of_week < 5].groupby(lambda time: time.hour).mean()

    def total(t, bought, delivered):
        row = TESTED.iloc[t]  # the test begins at midnight on a Monday
        imbalance = (bought + delivered - row.demand_forecast - bias[t])[..., None] - FIT.errors
        spread = np.maximum(FIT.spreads[0] * imbalance, -FIT.spreads[1] * imbalance)
        balancing = (spread - row.forward_price * imbalance).mean(axis=-1)
        cost = row.forward_price * bought + 0.2 * bought**2 + balancing + 2 * delivered.clip(0)
        after = schedule["depletion"].iloc[t] + np.maximum(delivered / 0.95, delivered * 0.95)
        future = solution.continuation(t, after.clip(0, 20))[FIT.states_of(TESTED)[t]]
        return cost + np.where(np.abs(after - 10) <= 10 + 1e-9, future, np.inf)

    changes = np.array([-9, -3, -1, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 1, 3, 9])
    for t in range(24):
        bought, delivered = schedule[["bought", "delivered"]].iloc[t]
        ours = total(t, np.array([bought]), np.array([delivered]))[0]
        others = total(t, bought + changes[:, None], (delivered + changes).clip(-10, 10))
        assert ours <= others.min() + 1e-3 < np.inf


def simulated_from(fit, times, random):
    """A market that follows the fitted model exactly, starting in state 1."""
    model = fit.problem(BATTERY, len(times), start=times[0]).trading
    states = [1]
    while len(states) < len(times):
        states.append(random.choice(len(fit.levels), p=fit.transition[states[-1]]))
    seen = np.arange(len(times)), states
    price = model.forward_price[seen]
    columns = {
        "forward_price": price,
        "surplus_price": price - random.exponential(fit.spreads[0], len(times)),
        "shortage_price": price + random.exponential(fit.spreads[1], len(times)),
        "demand_forecast": model.demand[seen],
        "demand_actual": model.demand[seen] + random.choice(fit.errors, len(times)),
    }
    return pd.DataFrame(columns, times)


def fit_with_no_bias():
    """A fit whose forecast needs no correction, so that its demand can be simulated."""
    local = MARKET.tz_convert("Europe/Copenhagen").index
    error = MARKET["demand_actual"] - MARKET["demand_forecast"]
    bias = error.groupby([local.day_of_week >= 5, local.hour]).transform("mean")
    return vr.calibrate(MARKET.assign(demand_actual=MARKET["demand_actual"] - bias), states=4)


@pytest.mark.parametrize(
    ("battery", "options"),
    [
        (BATTERY, {}),
        pytest.param(PENALISED, {"elasticity": 0.2, "discount": 0.995}, marks=pytest.mark.slow),
    ],
)
def test_on_data_from_the_fit_itself_the_promise_is_kept(battery, options):
    fit = fit_with_no_bias()
    random = np.random.default_rng(0)
    times = pd.date_range(fit.end, periods=24 * 10 + 5, freq="h")
    summaries = pd.DataFrame(
        fit.backtest(simulated_from(fit, times, random), battery, points=41, **options).summary
        for _ in range(25)
    )
    promised = summaries["promised_saving"].iloc[0]
    standard_error = summaries["realised_saving"].sem()
    assert standard_error < 0.025 * promised  # or the comparison would say little
    assert abs(summaries["realised_saving"].mean() - promised) < 3 * standard_error


def test_with_no_uncertainty_the_promise_is_kept_exactly():
    fit = vr.calibrate(MARKET[["forward_price"]], states=1)
    times = pd.date_range(fit.end, periods=31, freq="h")
    market = pd.DataFrame({"forward_price": fit.forward_price(31)[:, 0]}, times)
    cases = [
        (PENALISED, {"elasticity": 0.1}),
        (BATTERY, {"elasticity": 0.1, "final_price": 70}),
        (BATTERY, {"discount": 0.99}),
    ]
    for battery, options in cases:
        summary = fit.backtest(market, battery, **options).summary
        assert summary["left_value"] > 0
        assert summary["realised_saving"] == pytest.approx(summary["promised_saving"], rel=1e-4)


@pytest.mark.parametrize("elasticity", [0, 0.2])
def test_the_promise_is_the_difference_between_two_value_functions(elasticity):
    state = FIT.states_of(TESTED)[0]
    values = []
    for battery in (vr.Battery(20, 0, 0), BATTERY):  # the first cannot be used
        solution = vr.solve(FIT.problem(battery, 48, elasticity=elasticity))
        values.append(solution.value(0, [20])[state, 0])
    summary = FIT.backtest(MARKET, BATTERY, elasticity=elasticity).summary
    assert summary["promised_saving"] == pytest.approx(values[0] - values[1], rel=1e-3)


def test_the_realised_saving_is_against_the_same_retailer_with_no_battery():
    with_battery = FIT.backtest(MARKET, BATTERY, elasticity=0.2).summary
    without = FIT.backtest(MARKET, vr.Battery(20, 0, 0), elasticity=0.2).summary
    assert without["realised_saving"] == pytest.approx(0, abs=1e-6)
    saving = without["cost"] - with_battery["cost"] + with_battery["left_value"]
    assert with_battery["realised_saving"] == pytest.approx(saving)


@pytest.mark.parametrize("elasticity", [0, 0.2])
def test_the_forecast_error_matters_only_with_an_elasticity(elasticity):
    error = MARKET["demand_actual"] - MARKET["demand_forecast"]
    savings = []
    for scale in (1, 3):
        market = MARKET.assign(demand_actual=MARKET["demand_forecast"] + scale * error)
        run = vr.calibrate(market, end=START).backtest(market, BATTERY, elasticity=elasticity)
        savings.append(run.summary[["promised_saving", "realised_saving"]].to_numpy())
    assert (np.abs(savings[1] / savings[0] - 1) > 1e-6).tolist() == [elasticity > 0] * 2


def with_gap(columns, rows):
    market = MARKET.copy()
    market.loc[TESTED.index[rows], columns] = np.nan
    return market


@pytest.mark.parametrize("rows_are_absent", [False, True])
def test_with_no_forward_price_the_battery_rests_and_the_cost_is_unknown(rows_are_absent):
    market = with_gap("forward_price", slice(6, 12))
    run = FIT.backtest(market.dropna() if rows_are_absent else market, BATTERY, elasticity=0.2)
    gap = run.schedule.iloc[6:12]
    assert run.schedule.index.equals(TESTED.index)
    assert gap["depletion"].iloc[0] < 15  # there is energy that could have been sold
    assert not gap["delivered"].any()
    assert gap[["bought", "cost", "realised_saving"]].isna().all(axis=None)
    assert run.schedule["cost"].count() == 42
    assert run.summary["realised_per_day"] == pytest.approx(run.summary["realised_saving"] / 1.75)
    (note,) = run.notes
    assert note.startswith("No forward price in 6 of the 48 periods (the first: 2021-02-01 05:00")
    assert note in repr(run)


def test_a_missing_balancing_price_is_replaced_by_the_expected_one():
    run = FIT.backtest(with_gap(["surplus_price", "shortage_price"], slice(0, 20)), BATTERY)
    price = MARKET["forward_price"]
    expected = MARKET.assign(
        surplus_price=price - FIT.spreads[0], shortage_price=price + FIT.spreads[1]
    )
    np.testing.assert_allclose(run.schedule["cost"][:20], costs_by_hand(expected, run, 0)[:20])
    assert "No balancing price in 20 of" in run.notes[0]


def test_a_missing_demand_is_settled_at_the_mean_over_the_fitted_errors():
    fit = fit_with_no_bias()
    run = fit.backtest(with_gap("demand_actual", [7]), BATTERY, start=START)
    decided = run.schedule.iloc[7]
    costs = []
    for error in fit.errors:
        row = TESTED.iloc[7].copy()
        row["demand_actual"] = row["demand_forecast"] + error
        costs.append(cost_by_hand(row, decided.bought, decided.delivered, 0))
    assert decided.cost == pytest.approx(np.mean(costs) + 2 * max(decided.delivered, 0))
    assert "No actual demand in 1 of" in run.notes[-1]


def test_a_missing_forecast_is_replaced_by_the_profile():
    run = FIT.backtest(with_gap("demand_forecast", [7]), BATTERY, error=None)
    assert run.schedule[["bought", "delivered"]].iloc[7].sum() == pytest.approx(FIT.demand[0, 7])
    np.testing.assert_allclose(run.schedule["cost"], costs_by_hand(MARKET, run, 0))
    assert "No demand forecast in 1 of" in run.notes[0]


@pytest.mark.parametrize("elasticity", [0, 0.2])
def test_the_limits_of_the_store_are_kept(elasticity):
    battery = replace(BATTERY, final_charge=0.83)
    limits = {"min_level": 3.3, "max_level": 17.7, "max_withdrawal": 4.0, "final_price": 1.0}
    run = FIT.backtest(MARKET, battery, elasticity=elasticity, **limits)
    held = 20 - run.schedule["depletion"][1:]
    assert [held.min(), held.max()] == pytest.approx([3.3, 17.7])
    assert run.schedule["delivered"].max() == pytest.approx(4 * 0.95)
    assert run.summary["left_value"] == pytest.approx(0.83 * 20)
    assert run.notes == ()


def test_a_final_charge_that_a_gap_puts_out_of_reach_gets_a_note():
    market = with_gap("forward_price", slice(-4, None))
    end = START + pd.Timedelta(days=2)
    run = FIT.backtest(market, replace(BATTERY, final_charge=1), end=end)
    assert "missed a required level after 1 of" in run.notes[-1]


@pytest.mark.parametrize(
    "options", [{"repeat": True, "discount": 0.99}, {"risk": {"measure": "cvar", "tail": 0.3}}]
)
def test_another_objective_promises_no_more_money_than_the_plain_one(options):
    plain = FIT.backtest(MARKET, BATTERY).summary["promised_saving"]
    other = FIT.backtest(MARKET, BATTERY, points=41, **options).summary["promised_saving"]
    assert 0.3 * plain < other < plain


def test_prices_alone_give_a_battery_that_only_trades():
    fit = vr.calibrate(MARKET[["forward_price"]], end=START, states=4)
    run = fit.backtest(MARKET, BATTERY)
    np.testing.assert_allclose(run.schedule["bought"], -run.schedule["delivered"])
    retailer = FIT.backtest(MARKET, BATTERY).summary
    assert run.summary["realised_saving"] == pytest.approx(retailer["realised_saving"])
    assert "Only forward_price was used" in run.notes[0]
    assert len(run.plot(Figure().subplots()).lines) == 2
    with pytest.raises(ValueError, match="no imbalance can be settled"):
        fit.backtest(MARKET, BATTERY, error=[-1, 1], surplus_price=-500, shortage_price=500)


def test_the_advice_for_a_model_that_is_not_convex_can_be_followed():
    market = MARKET.copy()
    market[["forward_price", "surplus_price", "shortage_price"]] -= 80
    fit = vr.calibrate(market, end=START, states=2)
    options = {"end": TESTED.index[6], "elasticity": 0.2}
    assert fit.backtest(market, BATTERY, **options).notes[0].startswith("The model is not convex")
    with pytest.warns(vr.NotConvexWarning, match="Pass tolerance=") as caught:
        fit.backtest(market, BATTERY, points=11, **options)
    tolerance = float(str(caught[0].message).split("tolerance=")[1].split()[0])
    with warnings.catch_warnings(action="error"):
        fit.backtest(market, BATTERY, tolerance=tolerance, **options)


@pytest.mark.parametrize(("extra_demand", "large", "small"), [(1000, 0.2, 0.001), (0, 5, 0.05)])
def test_an_elasticity_that_drives_trade_to_the_balancing_market_gets_a_note(
    extra_demand, large, small
):
    market = MARKET.copy()
    market[["demand_forecast", "demand_actual"]] = 0.01 * MARKET.filter(like="demand")
    market[["demand_forecast", "demand_actual"]] += extra_demand
    fit = vr.calibrate(market, end=START, states=2)
    (note,) = fit.backtest(market, BATTERY, elasticity=large).notes
    assert "to the balancing market on purpose" in note
    assert fit.backtest(market, BATTERY, elasticity=small).notes == ()


def test_energy_that_was_not_bought_gets_a_note():
    (note,) = FIT.backtest(MARKET, BATTERY, initial_charge=0.5).notes
    assert note.startswith("The battery starts with 10 MWh")


def test_what_is_left_is_valued_at_the_level_of_the_real_prices():
    fit = vr.calibrate(MARKET[["forward_price"]], states=1)
    prices = fit.forward_price(9)[:, 0] + 30
    market = pd.DataFrame({"forward_price": prices}, pd.date_range(fit.end, periods=9, freq="h"))
    summary = fit.backtest(market[:8], replace(BATTERY, final_charge=1)).summary
    assert summary["left_value"] == pytest.approx(20 * 0.95 * (prices[8] - 2))


def test_a_gap_does_not_lengthen_the_life():
    market = vr.example_market(days=3).reindex(MARKET.index[: 24 * 6])  # the last days are empty
    fit = vr.calibrate(MARKET[:72], states=1)
    run = fit.backtest(market, BATTERY, start=market.index[0], end=market.index[-1])
    life = vr.battery_life(run.schedule["depletion"][:73], 20)
    assert run.summary["life"] == pytest.approx(life)

    result = vr.backtest(market, BATTERY)
    life = vr.battery_life([0, *result.schedule["stored"][:72]], 20)
    assert result.summary["life"]["stochastic"] == pytest.approx(life)


def test_a_balancing_price_that_only_the_fit_had_counts_as_missing():
    absent = FIT.backtest(MARKET.drop(columns="surplus_price"), BATTERY)
    empty = FIT.backtest(MARKET.assign(surplus_price=np.nan), BATTERY)
    pd.testing.assert_frame_equal(absent.schedule, empty.schedule)
    assert "No balancing price in 48 of" in absent.notes[0]


def test_a_final_charge_that_cannot_be_reached_is_refused():
    with pytest.raises(ValueError, match="change initial_charge"):
        FIT.backtest(MARKET, replace(BATTERY, charge_power=0.1, final_charge=1))


def test_a_test_on_the_fitted_days_says_so():
    run = FIT.backtest(MARKET, BATTERY, start=MARKET.index[-60], end=MARKET.index[-40])
    assert "not out of sample, since 12 of the 20 periods" in run.notes[0]


@pytest.mark.parametrize(
    ("market", "options", "message"),
    [
        (MARKET[:100], {}, "giving calibrate an earlier end"),
        (MARKET, {"start": "2021-02-02", "end": "2021-02-01"}, "start before end"),
        (MARKET, {"start": "2021-02-10", "end": "2021-02-11"}, "no forward_price between"),
        (MARKET, {"start": "June"}, "give a date"),
        (MARKET.resample("2h").mean(), {}, "periods of 120 minutes"),
        (MARKET.shift(freq="10min"), {}, "same times of day"),
        (MARKET[["forward_price"]], {}, "has only forward_price"),
        (MARKET, {"elasticty": 0.1}, "elasticity"),
        (MARKET, {"forward_price": 50}, "change the prices in market"),
        (MARKET, {"states": 15}, "give it to calibrate"),
        (MARKET, {"periods": 4}, "give start and end"),
        (MARKET, {"initial_charge": 2}, "initial_charge"),
        ("prices.csv", {}, "read_market"),
    ],
)
def test_bad_input_is_named(market, options, message):
    with pytest.raises(ValueError, match=message):
        FIT.backtest(market, BATTERY, **options)
