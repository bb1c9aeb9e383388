"""Backtests on simulated markets: what a policy may know, the battery's limits, and the ceiling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vrdp_support as vr
from vrdp_support.market.backtest import foresight
from vrdp_support.market.backtest.planning import Groundwork
from vrdp_support.market.forecasting.prices import PriceForecaster
from vrdp_support.market.history import Calendar

BATTERY = vr.Battery(20, 10, 10, 0.95, 0.95, 2)
FORESIGHT, TIMINGS = "perfect foresight", ["current", "day-ahead"]
BATTERIES = {
    "usual": BATTERY,
    "ideal": vr.Battery(5),
    "lopsided": vr.Battery(40, 3, 17, 0.8, 0.99),
    "window": replace(BATTERY, min_charge=0.1, max_charge=0.9, final_charge=0.6),
    "deep discharge": replace(BATTERY, deep_discharge=vr.DeepDischarge(10, 0.1)),
    "household": vr.Battery(0.01, 0.005, 0.005, 0.9, 0.9),
}


def quarter_hours(days, seed=0):
    market = vr.example_market(days=days, seed=seed).resample("15min").ffill()
    market["forward_price"] += np.random.default_rng(seed).normal(0, 4, len(market))
    return market


def assert_sound(result, initial=None):
    """Replay every schedule by the battery's equations, and compare it with the ceiling."""
    battery, hours = result.battery, result.period_hours
    slack = 1e-9 * battery.capacity
    for name, schedule in result.schedules.items():
        delivered = schedule["delivered"].to_numpy()
        assert delivered.max() <= (battery.discharge_power or np.inf) * hours + slack
        assert -delivered.min() <= (battery.charge_power or np.inf) * hours + slack
        drawn = np.where(
            delivered > 0,
            delivered / battery.discharge_efficiency,
            delivered * battery.charge_efficiency,
        )
        stored = (initial or battery.min_charge) * battery.capacity - drawn.cumsum()
        np.testing.assert_allclose(schedule["stored"], stored, atol=slack)
        assert stored.min() >= battery.min_charge * battery.capacity - slack
        assert stored.max() <= battery.max_charge * battery.capacity + slack
        if battery.final_charge and name != "no battery":
            assert stored[-1] >= battery.final_charge * battery.capacity - slack
    table = result.summary.drop("no battery")
    ceiling = table.loc[FORESIGHT]
    objective = table["profit"] - table["penalty"]
    assert (objective <= objective[FORESIGHT] + 1e-6 * abs(objective[FORESIGHT]) + slack).all()
    if "imbalance_cost" in table:
        assert (table["imbalance_cost"] >= ceiling["imbalance_cost"]).all()


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("clock", ["00:00", "12:00", "13:00", "17:45"])
def test_no_decision_depends_on_what_was_not_yet_known(timing, minutes, clock):
    market = vr.example_market(days=12) if minutes == 60 else quarter_hours(12)
    cut = pd.Timestamp(f"2021-01-13 {clock}", tz="Europe/Copenhagen").ceil(f"{minutes}min")
    last = cut - pd.Timedelta(minutes=minutes)  # the last decision that must stand
    secret = cut
    if timing == "day-ahead":
        secret = last.normalize() + pd.Timedelta(days=1 + (last.hour >= 13))
    unknown_from = dict.fromkeys(market, last) | {"forward_price": secret, "demand_forecast": cut}
    changed, random = market.copy(), np.random.default_rng(1)
    for name, time in unknown_from.items():
        later = market.index >= time
        changed.loc[later, name] = random.choice([-300, 5, 900, np.nan], later.sum())
    span = {"start": cut - pd.Timedelta(hours=18), "end": secret + pd.Timedelta(hours=12)}
    before, after = (
        vr.backtest(data, BATTERY, timing=timing, **span).schedules for data in (market, changed)
    )
    for name in before.keys() - {FORESIGHT}:
        old, new = (run[name][["delivered", "margin"]] for run in (before, after))
        pd.testing.assert_frame_equal(old[old.index < cut], new[new.index < cut], check_exact=True)
        assert not old.equals(new)


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_policy_is_handed_exactly_what_is_known(timing):
    market, seen = vr.example_market(days=85)[-72:], []  # the clocks go forward on the second day

    def watch(known):
        seen.append(known)
        return 0.0

    vr.backtest(market, BATTERY, timing=timing, policies={"watch": watch})
    local = market.index.tz_convert("Europe/Copenhagen").tz_localize(None)
    for now, (time, known) in enumerate(zip(local, seen, strict=True)):
        out = local < time.normalize() + pd.Timedelta(days=1 + (time.hour >= 13))
        assert len(known.forward_price) == (now + 1 if timing == "current" else out.sum())
        assert (known.now, known.time.hour, len(known.demand_forecast)) == (now, time.hour, now + 1)
        assert {len(known.demand_actual), len(known.surplus_price), len(known.shortage_price)} == {
            now
        }


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("name", BATTERIES)
def test_limits_and_ceiling_at_quarter_hours(name, timing):
    market = quarter_hours(6, seed=3)
    market["forward_price"] -= 35  # many are negative
    random = np.random.default_rng(2)
    reckless = {"reckless": lambda known: random.choice([-np.inf, -1.0, 1e9])}
    result = vr.backtest(
        market, BATTERIES[name], start="2021-01-08", timing=timing, policies=reckless
    )
    assert_sound(result)


def test_a_day_that_can_be_worked_by_hand():
    index = pd.date_range("2021-06-01", periods=4, freq="h", tz="UTC")
    columns = {
        "forward_price": [10, 20, 100, 50],
        "surplus_price": [5, 20, 60, 50],
        "shortage_price": [10, 50, 100, 80],
        "demand_forecast": [7, 7, 7, 7],
        "demand_actual": [5, 8, 7, 7],
    }
    result = vr.backtest(pd.DataFrame(columns, index), vr.Battery(9, 5, 100, 0.9, 0.8, 2))
    best = result.schedules[FORESIGHT]
    assert list(best["delivered"]) == pytest.approx([-5, -5, 7.2, 0])
    assert result.summary["profit"][FORESIGHT] == pytest.approx(7.2 * 98 - 150)
    for name, run in result.schedules.items():  # the paper's (32), with q = 0
        left = run["margin"] + run["delivered"] + run["demand_forecast"] - run["demand_actual"]
        cost = run["forward_price"] * (run["demand_forecast"] + run["margin"])
        cost -= run["surplus_price"] * left.clip(lower=0)
        cost -= run["shortage_price"] * left.clip(upper=0)
        cost += 2 * run["delivered"].clip(lower=0)
        assert result.summary["total_cost"][name] == pytest.approx(cost.sum())


@pytest.mark.parametrize("seed", range(4))
def test_foresight_never_burns_energy_and_matches_a_lattice(seed, monkeypatch):
    # Both flows move the store by whole MWh, so a lattice of whole MWh holds the optimum.
    battery = vr.Battery(7, 3 / 0.8, 2 * 0.9, 0.8, 0.9)
    prices = np.random.default_rng(seed).normal(-20, 30, 40)
    drawn = np.subtract.outer(np.arange(8), np.arange(8))
    value = np.zeros(8)
    for price in prices[::-1]:
        gain = price * np.where(drawn > 0, 0.9 * drawn, drawn / 0.8) + value
        value = np.where((drawn >= -3) & (drawn <= 2), gain, -np.inf).max(axis=1)
    site = vr.Meter().site(0 * prices, 0 * prices, prices, prices, 1)
    curve = site.curve(battery, site.corners(battery.limits(1)))

    def profit_and_bound():
        consumption, bound = foresight.best_schedule(curve, battery, 1, 0, 0, 0 * prices)
        return prices @ battery.delivered(consumption), -bound

    assert profit_and_bound() == pytest.approx((value[0], value[0]))
    monkeypatch.setattr(foresight, "MAX_SWITCHES", 0)
    profit, bound = profit_and_bound()
    assert 0.98 * value[0] < profit <= value[0] + 1e-6 <= bound + 2e-6


@pytest.mark.parametrize("name", ["usual", "lopsided", "deep discharge"])
def test_plans_agree_with_the_scenario_tree(name):
    problem = vr.calibrate(vr.example_market()[["forward_price"]] + 100, states=3).problem(
        BATTERIES[name], periods=4, start="2021-03-29 15:00"
    )
    problem = replace(problem, final_price=140.0)
    hours = Calendar.of(pd.Timestamp(0, tz="UTC"), 4, pd.Timedelta(hours=1), None)
    model = Groundwork(problem.battery, vr.Meter(), hours, frozenset(["forward_price"]), 1, 3)
    curve, levels = model.curve({"forward_price": problem.trading.forward_price}), model.step.levels
    values = model.step.values(curve, problem.transition, 140 * (levels - levels[-1]))
    exact = vr.solve_tree(problem, levels[::10])
    np.testing.assert_allclose(values[0][:, ::10], exact, atol=1e-3 * np.ptp(exact))


def test_the_planners_learn_a_market_that_repeats():
    market = vr.example_market(days=40)[["forward_price"]]
    market["forward_price"] = np.tile(market["forward_price"][:24], 40)
    share = vr.backtest(market, BATTERY, start="2021-02-05").summary["share"]
    assert share[["mean forecast", "stochastic"]].min() > 0.99


def test_more_knowledge_and_more_thought_earn_more():
    market = vr.example_market(days=70)

    def shares(**options):
        return vr.backtest(market, BATTERY, start="2021-02-01", **options).summary["share"]

    hourly, daily, auction = shares(), shares(replan_hours=24), shares(timing="day-ahead")
    assert hourly["price threshold"] < hourly["stochastic"] < 0.95 < auction["stochastic"]
    assert daily["mean forecast"] < daily["stochastic"]


def test_an_hourly_price_earns_the_same_in_quarter_hours():
    market = vr.example_market(days=42)[["forward_price"]]
    hourly, fine = (
        vr.backtest(data, BATTERY, start="2021-01-25", end="2021-02-14").summary["share"]
        for data in (market, market.resample("15min").ffill())
    )
    assert fine["stochastic"] == pytest.approx(hourly["stochastic"], abs=0.03)


def test_quarter_hours_are_forecast_afresh():
    market = vr.example_market(days=24)[["forward_price"]].resample("15min").ffill()
    tilt = np.random.default_rng(0).normal(0, 8, len(market) // 4 + 1).repeat(4)[: len(market)]
    # Each hour is a tooth of a saw, whose slope is known after its second quarter.
    prices = market["forward_price"].to_numpy() + tilt * (market.index.minute / 15 - 1.5).to_numpy()
    calendar = Calendar.at(market.index, pd.Timedelta(minutes=15), None)
    forecaster, second_quarters = (
        PriceForecaster(calendar, 4, 3, hourly=False),
        range(1921, 2297, 4),
    )
    misses = [forecaster(prices[: t + 1]).mean[1] - prices[t + 2] for t in second_quarters]
    assert np.std(misses) < 0.6 * 2 * 8  # the latest price would miss by two tilts


def test_the_cover_leans_away_from_the_dear_side():
    market = vr.example_market(days=40)
    market["shortage_price"] = market["forward_price"] + 90
    market["surplus_price"] = market["forward_price"] - 10
    result = vr.backtest(market, BATTERY, start="2021-01-25")
    assert (result.schedule["imbalance"] > 0).mean() == pytest.approx(0.9, abs=0.05)
    cost = result.summary["imbalance_cost"]
    assert cost["stochastic"] < 0.7 * cost["mean forecast"]


def holes(market):
    random = np.random.default_rng(0)
    market = market.mask(random.random(market.shape) < 0.2)
    return market.drop(market.index[100:180])


def spike(market):
    return market.assign(forward_price=np.where(np.arange(len(market)) % 77, 30, 15_000))


AWKWARD = {
    "holes": holes,
    "spikes on a flat price": spike,
    "two rows": lambda market: market[:2],
    "five hours": lambda market: market[:5],
    "all zero": lambda market: market * 0,
    "all negative": lambda market: market[:60] - 500,
    "another currency": lambda market: market * 1e4,
    "newest first": lambda market: market[::-1],
    "one balancing price": lambda market: market.drop(columns="surplus_price"),
    "no demand yet": lambda market: market.assign(demand_actual=np.nan),
    "five minutes": lambda market: market[:50].resample("5min").interpolate(),
    "four hours": lambda market: market.resample("4h").mean(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_markets(name, timing):
    market = AWKWARD[name](vr.example_market(days=12))
    result = vr.backtest(market, BATTERY, timing=timing, initial_charge=0.5)
    assert_sound(result, initial=0.5)
    assert np.isfinite(result.summary.drop(columns=["share", "life"])).all(axis=None)
    assert result.summary["life"].drop("no battery").between(0, 25).all()
    assert (result.schedule["delivered"][result.schedule["forward_price"].isna()] == 0).all()
    assert ("No forward price in" in repr(result)) == (name == "holes")


def test_the_schedule_covers_the_span_in_utc():
    market = vr.example_market(days=5)
    result = vr.backtest(market, BATTERY, start="2021-01-06", end="2021-01-07 01:00+01:00")
    expected = pd.date_range("2021-01-06", periods=24, freq="h", tz="UTC")
    assert list(result.schedule.index) == list(expected)
    assert str(result.schedule.index.tz) == "UTC"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "01/02/2021"}, "start is '01/02/2021'"),
        ({"start": 2021}, "start is 2021"),
        ({"start": "2022-01-01"}, "choose a span within it"),
        ({"start": "2021-01-06", "end": "2021-01-05"}, "start before end"),
        ({"timing": "dayahead"}, "day-ahead"),
        ({"timezone": "Mars/Olympus"}, "Mars/Olympus"),
        ({"initial_charge": 2}, "initial_charge"),
        ({"replan_hours": 0}, "replan_hours"),
        ({"battery": {"capacity": 20}}, "give a Battery"),
        ({"battery": vr.Battery(1000, 1, final_charge=1)}, "final_charge"),
        ({"market": "prices.csv"}, "read_market"),
        ({"policies": {"stochastic": print}}, "under a name other than"),
        ({"policies": {"mine": lambda known: np.nan}}, "'mine' returned nan"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        vr.backtest(**{"market": vr.example_market(days=3), "battery": BATTERY} | options)
