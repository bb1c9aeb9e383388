"""What `solve`, a solution and the simulator promise, on problems small enough to do by hand."""

import os
import subprocess
import sys
from dataclasses import make_dataclass, replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import vrdp_support as vr
from vrdp_support.core.feasibility import feasible_edges
from vrdp_support.core.problem import Problem

METHODS = ["sweep", "reduced", "fixed-point", "full"]


def merchant(prices, **battery):
    return vr.BatteryProblem(
        periods=len(prices),
        final_price=0,
        battery=vr.Battery(10, **battery),
        market=vr.Market(prices),
    )


@pytest.mark.parametrize("method", METHODS)
def test_limits_losses_and_wear(method):
    problem = merchant(
        [10, 50], charge_power=5, charge_efficiency=0.8, discharge_efficiency=0.5, wear_cost=2
    )
    solution = vr.solve(problem, method, points=11)
    # Buy 5 MWh, store 4, deliver 2 at 48 net. A stored MWh is worth 24.
    assert solution.value(0, [10]) == pytest.approx(50 - 96)
    assert solution.action(0, [10])["delivered"] == pytest.approx(-5)
    assert solution.virtual_price(0, [8]) == pytest.approx(24, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_window_and_a_final_charge(method):
    problem = merchant([10, 50], charge_power=2, min_charge=0.1, max_charge=0.9, final_charge=0.7)
    solution, start = vr.solve(problem, method, points=9), problem.battery.depletion
    assert solution.value(0, [start(0.9)]) == pytest.approx(-100)
    assert solution.value(0, [start(0.3)]) == pytest.approx(120)
    assert solution.value(0, [start(0.2)]) == np.inf
    with pytest.raises(ValueError, match="start at a depletion from 0 to 6"):
        vr.simulate(problem, solution, depletion=start(0.2))
    with pytest.raises(ValueError, match="outside the battery's window"):
        start(0.05)


def test_full_and_the_tree_never_ask_for_the_response(monkeypatch):
    problem = vr.example_retailer(periods=2, states=2)
    expected = vr.solve(problem).value(0, [30])
    for name in ("respond", "tabulate", "curve", "act"):
        monkeypatch.setattr(vr.BatteryProblem, name, None)
    for name in ("around", "delivery"):
        monkeypatch.setattr(type(problem.trading), name, None)
    full = vr.solve(problem, "full", points=41)
    np.testing.assert_allclose(full.value(0, [30]), expected, rtol=1e-4)
    assert np.isfinite(full.virtual_price(0, [30])).all()
    np.testing.assert_allclose(vr.solve_tree(problem, [30]), expected, rtol=1e-6)


def test_one_action_per_price_misses_the_inside_of_a_jump():
    problem = replace(merchant([50], charge_power=0, discharge_power=8), final_price=20)
    assert vr.solve(problem, "reduced").value(0, [5]) == pytest.approx(-250)
    assert vr.solve(problem, "reduced", fill_jumps=False).value(0, [5]) == pytest.approx(-100)


def test_the_sweep_runs_without_the_compiler():
    code = "import vrdp_support as vr; s = vr.solve(vr.example_retailer(periods=3), points=21)"
    code += "; print(s.value(0, [7])[0, 0], *(b[0, 0] for b in s.bounds(0, [7])))"
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    solution = vr.solve(vr.example_retailer(periods=3), points=21)
    expected = [x[0, 0] for x in (solution.value(0, [7]), *solution.bounds(0, [7]))]
    assert [float(x) for x in printed.split()] == pytest.approx(expected, rel=1e-11)


def test_shortcuts_decline_a_key_that_they_do_not_name(monkeypatch):
    def solved(**keys):
        sale = {"sale": vr.Activity(cost=[-1, -2], consumption=1, upper=1)}
        problem = vr.ActivityProblem(periods=2, capacity=3, final_price=0, activities=sale, **keys)
        solution = vr.solve(problem)
        return solution.method, solution.form, not feasible_edges(problem).whole_store

    assert solved() == ("sweep", "lattice", False)
    assert solved(retention=0.9) == ("sweep", "lines", False)
    toll = make_dataclass("Tolled", [("toll", float, None)]).__dataclass_fields__["toll"]
    monkeypatch.setitem(Problem.__dataclass_fields__, "toll", toll)
    monkeypatch.setattr(Problem, "toll", None, raising=False)
    assert solved() == ("sweep", "lattice", False)
    monkeypatch.setattr(Problem, "toll", 0.5)
    assert solved() == ("fixed-point", "chords", True)


def test_bounds_that_are_recomputed_in_runs_hold_at_every_period():
    problem = vr.example_retailer(periods=700, states=7)
    coarse, fine = vr.solve(problem, points=201), vr.solve(problem, points=601)
    for t in (0, 699, 354, 355, 356, 1, 700):
        lower, upper = coarse.bounds(t, [0, 17.3, 60])
        assert (lower <= fine.value(t, [0, 17.3, 60])).all()
        assert (fine.value(t, [0, 17.3, 60]) <= upper).all()
        assert (upper - lower).max() <= 0.05 * (700 - t)


def test_refining_finds_kinks_that_no_even_grid_has():
    limit = np.pi
    problem = merchant([10, 20, 50], charge_power=0, discharge_power=limit)
    solution = vr.solve(problem, tolerance=1e-6)
    assert solution.points < 2000
    assert solution.value(0, [10 - 2 * limit]) == pytest.approx(-70 * limit, abs=1e-6)


def test_a_tolerance_out_of_reach_is_reported():
    with pytest.warns(UserWarning, match="Could not reach tolerance"):
        vr.solve(merchant([10, 50]), tolerance=1e-15)


def test_a_solve_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"need about [\d,.]+ GB"):
        vr.solve(vr.example_retailer(periods=8760, states=21), points=5_000_000)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda s: s.value(3, [0]), "t is 3"),
        (lambda s: s.action(2, [0]), "t is 2"),
        (lambda s: s.value(0, [11]), "depletion is 11"),
        (lambda s: s.value(0, [np.nan]), "depletion"),
        (lambda s: s.plot("deliverd"), "did you mean 'delivered'"),
        (lambda s: vr.solve(s.problem, "fixed_point"), "did you mean 'fixed-point'"),
        (lambda s: vr.solve(s.problem, points=1), "points is 1"),
        (lambda s: vr.simulate(s.problem, lambda t, e, z: {"delivered": 6}), "In period 1"),
    ],
)
def test_a_bad_question_is_refused(question, message):
    with pytest.raises(ValueError, match=message):
        question(vr.solve(merchant([10, 50])))


def test_a_solution_prints_tabulates_and_plots():
    solution = vr.solve(merchant([10, 50]), points=5)
    assert "sweep on 5 points" in repr(solution)
    assert solution.to_frame(None).loc[(1, 0, 2.5), "delivered"] == pytest.approx(7.5)
    (line,) = solution.plot("value", ax=Figure().subplots()).lines
    assert line.get_ydata()[[0, -1]] == pytest.approx([-500, -400])


def test_a_seed_gives_every_policy_the_same_luck():
    problem = vr.example_retailer(periods=6)
    idle = {"delivered": 0, "margin": 0}
    best, again, other = (vr.simulate(problem, vr.solve(problem), seed=s) for s in (1, 1, 2))
    assert (best.total == again.total).all()
    assert (best.total != other.total).all()
    assert (vr.simulate(problem, lambda t, e, z: idle, seed=1).state == best.state).all()
    assert best.interval() == pytest.approx(
        stats.t.interval(0.95, 999, best.total.mean(), stats.sem(best.total))
    )


@pytest.mark.parametrize(
    "law", [stats.norm(1, 5), stats.t(2.5), stats.gamma(0.5, -1), stats.uniform(-3, 4)]
)
def test_the_expected_surplus_is_the_integral_of_the_distribution(law):
    for u in (-0.9, 0.3, 7.0):
        exact = integrate.quad(law.cdf, law.support()[0], u, epsabs=1e-11, limit=200)[0]
        assert vr.ForecastError(law).surplus(u) == pytest.approx(exact, abs=1e-8)


def test_rouwenhorst_has_the_moments_asked_for():
    levels, transition = vr.rouwenhorst(6, 0.7, 2.0)
    weights = np.linalg.matrix_power(transition, 200)[0]
    assert weights @ levels**2 == pytest.approx(4)
    assert transition @ levels == pytest.approx(0.7 * levels)
