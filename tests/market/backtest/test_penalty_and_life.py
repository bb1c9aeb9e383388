"""A backtest keeps the penalty for deep discharge apart from the cash, and reports the life."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vrdp_support as vr
from vrdp_support.market.backtest import foresight
from vrdp_support.market.backtest.notes import yearly

IDLE, FORESIGHT = "no battery", "perfect foresight"
PLAIN = vr.Battery(20, 10, 10, 0.95, 0.95, wear_cost=2, max_charge=0.9)
PROTECTED = replace(PLAIN, deep_discharge=vr.DeepDischarge(threshold=8, weight=0.1))


def prices(values, step="h"):
    times = pd.date_range("2021-01-01", periods=len(values), freq=step, tz="UTC")
    return pd.DataFrame({"forward_price": values}, index=times)


def cash(schedule):
    """Return what a merchant's or a retailer's battery receives, less its wear of 2 per MWh."""
    delivered = schedule["delivered"]
    return schedule["forward_price"] * delivered - 2 * delivered.clip(lower=0)


@pytest.fixture(scope="module")
def retailer():
    market = vr.example_market(days=9).resample("30min").ffill()
    return vr.backtest(market, PROTECTED, start="2021-01-09", initial_charge=0.25)


@pytest.fixture(scope="module")
def by_hand():
    """A full battery of 10 MWh meets the prices 30 and 0. Selling x MWh costs a penalty of 3x²."""
    battery = vr.Battery(10, deep_discharge=vr.DeepDischarge(threshold=0, weight=3))
    policies = {"sell all": lambda known: 10}
    options = {"timing": "tariff", "initial_charge": 1, "policies": policies}
    return vr.backtest(prices([30, 0]), battery, **options)


def test_the_profit_is_cash(retailer):
    for name, schedule in retailer.schedules.items():
        np.testing.assert_allclose(schedule["profit"], cash(schedule), atol=1e-9)
        assert retailer.summary["profit"][name] == pytest.approx(cash(schedule).sum())


def test_the_total_cost_is_cash(retailer):
    for name, run in retailer.schedules.items():  # the paper's (32) with q = 0, plus wear
        bought = run["demand_forecast"] + run["margin"]
        left = bought + run["delivered"] - run["demand_actual"]
        price = np.where(left > 0, run["surplus_price"], run["shortage_price"])
        cost = run["forward_price"] * bought - price * left + 2 * run["delivered"].clip(lower=0)
        assert retailer.summary["total_cost"][name] == pytest.approx(cost.sum())


def test_the_penalty_is_charged_on_the_depletion_at_the_start_of_a_period(retailer):
    assert retailer.summary["penalty"][IDLE] == 0
    for name in retailer.schedules.keys() - {IDLE}:
        schedule = retailer.schedules[name]
        depletion = 18 - schedule["stored"].shift(fill_value=5)
        expected = 0.5 * 0.1 * (depletion - 8).clip(lower=0) ** 2
        np.testing.assert_allclose(schedule["penalty"], expected, atol=1e-9)
        assert retailer.summary["penalty"][name] == pytest.approx(expected.sum())


def test_behind_a_meter_the_profit_is_the_lower_bill_less_wear():
    battery = vr.Battery(0.01, wear_cost=20, deep_discharge=vr.DeepDischarge(0.002, 500))
    result = vr.backtest(vr.example_home(days=3), battery, timing="tariff")
    summary = result.summary
    assert summary["penalty"].drop(IDLE).min() > 0
    for name, schedule in result.schedules.items():
        wear = 20 * schedule["delivered"].clip(lower=0).sum()
        saving = summary["bill"][IDLE] - summary["bill"][name]
        assert summary["profit"][name] == pytest.approx(saving - wear)


def test_the_share_compares_cash_and_can_exceed_one(by_hand):
    summary = by_hand.summary[["profit", "penalty", "share"]]
    assert list(summary.loc["sell all"])[:2] == pytest.approx([300, 300])
    # 30x − 3x² is largest at x = 5. The linear program has tangents 10/32 MWh apart.
    sold = by_hand.schedules[FORESIGHT]["delivered"].iloc[0]
    assert sold == pytest.approx(5, abs=5.001 / 32)
    assert list(summary.loc[FORESIGHT]) == pytest.approx([30 * sold, 3 * sold**2, 1])
    assert summary["share"]["sell all"] == pytest.approx(10 / sold)
    assert "a share above 100%" in repr(by_hand)


def test_there_is_no_share_if_the_penalty_makes_foresight_lose_money():
    battery = vr.Battery(10, deep_discharge=vr.DeepDischarge(threshold=0, weight=1000))
    summary = vr.backtest(prices([30, 30, 0]), battery, timing="tariff").summary
    assert summary["profit"][FORESIGHT] < 0
    assert summary["share"].isna().all()


def test_the_bound_in_the_note_is_on_profit_minus_penalty(monkeypatch):
    monkeypatch.setattr(foresight, "TANGENTS", 2)  # 3x² becomes max(0, 60x − 300)
    battery = vr.Battery(10, deep_discharge=vr.DeepDischarge(threshold=0, weight=3))
    result = vr.backtest(prices([30, 0]), battery, timing="tariff", initial_charge=1)
    assert "a profit minus penalty of more than 150.00." in result.notes[-1]


def test_the_profit_per_year_and_the_payback_time_are_cash():
    # Each day the policy buys 10 MWh at 20, and sells them at 50.
    battery = vr.Battery(10, deep_discharge=vr.DeepDischarge(threshold=0, weight=1))
    policies = {"mine": lambda known: 10 if known.time.hour >= 12 else -10}
    market = prices(365 * [20, 20, 50, 50], "6h")
    result = vr.backtest(market, battery, timing="tariff", replan_hours=48, policies=policies)
    lines = yearly(result, cost=219_000).splitlines()
    assert ["mine", "109,500", "2.0"] in [line.split() for line in lines]


@pytest.mark.parametrize("column", ["profit", "penalty"])
def test_the_plots_add_up_money(by_hand, column):
    from matplotlib.figure import Figure

    axes = by_hand.plot(column, Figure().subplots())
    lines = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert lines["sell all"] == {"profit": [300, 300], "penalty": [0, 300]}[column]
    assert axes.get_ylabel() == f"cumulative {column}"


def test_the_printed_table_has_a_penalty_only_if_there_is_one(by_hand):
    assert repr(by_hand).splitlines()[1].split()[:3] == ["profit", "share", "penalty"]
    plain = vr.backtest(prices([30, 0]), PLAIN)
    assert (plain.summary["penalty"] == 0).all()
    assert "penalty" not in repr(plain)


def test_the_life_counts_from_the_initial_charge_in_shares_of_the_nominal_capacity():
    battery = vr.Battery(16, min_charge=0.25, max_charge=0.75)
    policies = {"down, up": lambda known: 4 if known.now == 0 else -4, "rest": lambda known: 0}
    result = vr.backtest(prices([30, 0], "6h"), battery, initial_charge=0.5, policies=policies)
    life = result.summary["life"]
    # The path 8, 4, 8 is one cycle of depth 1/4, which is 1/8 of a full one, in half a day.
    assert life["down, up"] == pytest.approx(1 / (730 / 8 / 3000 + 1 / 25))
    assert life["rest"] == 25
    assert np.isnan(life[IDLE])
    printed = repr(result)
    assert " 14.2 " in next(line for line in printed.splitlines() if line.startswith("down, up"))
    assert "illustrative" in printed
