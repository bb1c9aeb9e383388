"""Calibration must recover a known market, from the past alone, and give a well-posed problem."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import vrdp_support as vr
from vrdp_support.market.example import PROFILE

BATTERY = vr.Battery(20, 10, 10)


def test_the_simulated_parameters_come_back_across_changes_of_the_clocks():
    fit = vr.calibrate(vr.example_market(days=2000), days=2000, states=15)
    assert np.abs(fit.profile - PROFILE).max() < 3
    assert np.ptp(fit.profile[0] - PROFILE[0]) < 2.5
    assert fit.spreads == pytest.approx((0.37 * 19.4, 0.23 * 26.3), rel=0.05)
    assert fit.errors.mean() == pytest.approx(0, abs=1e-9)
    assert fit.errors.std() == pytest.approx(30 * 0.067 / np.sqrt(1 - 0.904**2), rel=0.05)


def test_a_chain_with_spikes_and_negative_prices_comes_back():
    levels = np.array([-80.0, 40.0, 500.0])
    transition = np.array([[0.6, 0.4, 0], [0.02, 0.97, 0.01], [0, 0.7, 0.3]])
    random, states = np.random.default_rng(0), [1]
    for draw in random.random(40_000):
        states.append(np.searchsorted(transition[states[-1]].cumsum(), draw))
    index = pd.date_range("2020-01-01", periods=len(states), freq="h", tz="UTC")
    market = pd.DataFrame({"forward_price": levels[states]}, index)
    fit = vr.calibrate(market, days=2000, states=9)
    prices = fit.profile.mean() + fit.levels
    assert prices[0] == pytest.approx(-80, abs=10)
    assert prices[-1] > 350
    assert fit.transition[0, prices < 0].sum() == pytest.approx(0.6, abs=0.1)


def test_nothing_after_the_end_is_looked_at():
    market, end = vr.example_market(), "2021-02-10 12:00"
    changed = market.copy()
    changed.loc[end:] *= -7
    before, after = (vr.calibrate(data, end=end) for data in (market, changed))
    for name in ("profile", "levels", "transition", "spreads", "demand", "errors"):
        np.testing.assert_array_equal(getattr(before, name), getattr(after, name))


def single_price(market):
    price = market["surplus_price"] + market["shortage_price"] - market["forward_price"] + 20
    return market.assign(surplus_price=price, shortage_price=price)


MARKETS = {
    "retailer": lambda market: market,
    "spot only": lambda market: market[["forward_price"]],
    "single price": single_price,
    "no spread": lambda market: market.assign(
        surplus_price=market["forward_price"], shortage_price=market["forward_price"]
    ),
    "negative": lambda market: market - 60,
    "constant": lambda market: market * 0 + 30,
    "three hours": lambda market: market[:3],
    "holes": lambda market: market.mask(np.random.default_rng(0).random(market.shape) < 0.4),
    "quarter-hours": lambda market: market.resample("15min").ffill(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MARKETS)
def test_a_fit_is_well_posed_plots_and_survives_a_scenario_file(name, tmp_path):
    fit = vr.calibrate(MARKETS[name](vr.example_market(days=14)), states=4)
    problem = fit.problem(BATTERY, periods=6)
    parts = ["profile", "states", "memory"]
    if name != "spot only":
        parts += ["balancing", "errors"]
        assert (problem.trading.surplus_price < problem.trading.forward_price).all()
        assert (problem.trading.forward_price < problem.trading.shortage_price).all()
    fit.save(tmp_path / "fit.yml", BATTERY, periods=6)
    saved = vr.load_scenario(tmp_path / "fit.yml")
    values = [vr.solve(one, points=41).value(0, [0, 20]) for one in (problem, saved)]
    assert np.isfinite(values).all()
    np.testing.assert_allclose(*values)
    for part in parts:
        assert fit.plot(part, Figure().subplots()).lines


def test_a_problem_starts_at_the_local_hour():
    fit = vr.calibrate(vr.example_market(), states=1)
    problem = fit.problem(BATTERY, periods=3, start="2021-07-03 10:00")  # a Saturday noon
    np.testing.assert_allclose(
        problem.trading.forward_price[:, 0], fit.profile[1, 12:15], atol=1e-6
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda market: market, {"states": 0}, "states"),
        (lambda market: market, {"end": "2020-01-01"}, "move end"),
        (lambda market: market.tz_localize(None), {}, "time zone"),
        (lambda market: market.drop(columns="forward_price"), {}, "no forward_price"),
        (lambda market: market * np.inf, {}, "finite"),
        (lambda market: pd.concat([market, market]), {}, "two rows"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        vr.calibrate(change(vr.example_market(days=3)), **options)


def test_an_unknown_keyword_lists_public_names_only():
    with pytest.raises(ValueError, match=r"use one of forward_price, [^_]*(_[a-z][^_]*)*repeat\.$"):
        vr.calibrate(vr.example_market(days=14)).problem(vr.Battery(1), colour="red")


def test_a_problem_takes_the_keys_of_the_store(tmp_path):
    fit = vr.calibrate(vr.example_market(days=14), states=3)
    keys = {"discount": 0.99, "repeat": True, "min_level": 2.0, "max_injection": 4.0}
    fit.save(tmp_path / "fit.yml", BATTERY, **keys)
    by_hand = vr.BatteryProblem(
        periods=24,
        transition=fit.transition,
        battery=BATTERY,
        market=fit.problem(BATTERY).market,
        **keys,
    )
    expected = vr.solve(by_hand, points=21).value(0, [0, 10])
    for problem in (fit.problem(BATTERY, **keys), vr.load_scenario(tmp_path / "fit.yml")):
        np.testing.assert_allclose(vr.solve(problem, points=21).value(0, [0, 10]), expected)
    assert not fit.problem(BATTERY, final_price=0).final_price.any()


def test_the_states_of_the_fitted_rows_are_the_bins_of_the_fit():
    market = vr.example_market(days=28)
    fit = vr.calibrate(market, states=9)
    states = fit.states_of(market)
    np.testing.assert_allclose(fit.residuals.groupby(states).mean(), fit.levels)
    np.testing.assert_allclose(np.bincount(states) / len(market), fit.chain.shares)


def test_a_state_depends_on_its_own_row_and_a_gap_keeps_the_state_before():
    market = vr.example_market(days=28)
    fit = vr.calibrate(market, end=market.index[-100])
    states = fit.states_of(market)
    assert fit.states_of(market[::-1]).tolist() == states[::-1].tolist()
    assert fit.states_of(market.tz_convert("Asia/Tokyo")[::5]).tolist() == states[::5].tolist()
    assert fit.states_of(market[-1:]).tolist() == [states[-1]]

    prices = [np.nan, 1e4, np.nan, -1e4, np.nan]
    found = fit.states_of(market[:5].assign(forward_price=prices))
    assert found.tolist() == [np.abs(fit.levels).argmin(), 6, 6, 0, 0]


def test_the_value_settles_as_states_are_added_and_agrees_with_the_true_process():
    """The residuals are a known autoregression, whose value needs no fitted chain."""
    process = vr.Autoregression(persistence=0.94, volatility=6.0)
    times = pd.date_range("2021-01-04", periods=56 * 24, freq="h", tz="UTC")
    battery = vr.Battery(20, 10, 10, 0.95, 0.95, wear_cost=2)

    def saving(profile, levels, transition):
        prices = profile[:, None] + levels
        problem = vr.BatteryProblem(
            periods=len(profile),
            transition=transition,
            battery=battery,
            market=vr.Market(prices),
            final_price=0,
        )
        values = vr.solve(problem, points=41).value(0, [20])[:, 0]
        return -np.interp(0, levels, values)

    ratios = []
    for seed in range(6):
        residuals = process.simulate(len(times) - 1, 1, seed=seed).ravel()
        market = pd.DataFrame({"forward_price": np.tile(PROFILE[0], 56) + residuals}, times)
        fits = [vr.calibrate(market, states=states) for states in (15, 31, 61)]
        profile = np.tile(fits[0].profile[0], 4)
        nodes, transition = process.discretize(61, len(profile))
        true_saving = saving(profile, nodes.ravel(), transition)
        ratios.append([saving(profile, fit.levels, fit.transition) / true_saving for fit in fits])
    mean_ratios = np.mean(ratios, axis=0)
    assert np.ptp(mean_ratios) < 0.01
    assert np.abs(mean_ratios - 1).max() < 0.03
