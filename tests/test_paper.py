"""The paper in one file, against the package's full recursion, which shares no code with it."""

import ast
import inspect
import re
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import vrdp_support as vr
from vrdp_support import paper

STEPS = [paper.full_step, paper.reduced_step, paper.fixed_point_step]
POINTS = 13

#: Arguments that replace the drawn ones. The last three lie just inside what the module accepts.
MARKETS = {
    **{f"drawn {seed}": {} for seed in range(8)},
    "thin market, accurate forecast": {"capacity": 60, "elasticity": 2, "error_sd": 1},
    "very thin market": {"capacity": 60, "elasticity": 500, "error_sd": 5},
    "very accurate forecast": {"capacity": 60, "elasticity": 0.2, "error_sd": 1e-3},
    "poor forecast": {"capacity": 1, "elasticity": 0.2, "error_sd": 100},
    "nearly no elasticity": {"capacity": 60, "elasticity": 4e-8, "error_sd": 5},
    "nearly no error": {"capacity": 60, "elasticity": 0.2, "error_sd": 7e-7},
    "nearly neither": {"capacity": 60, "elasticity": 4e-8, "error_sd": 7e-7},
}


def both_models(seed, **given):
    """Return one seeded retailer, as the module and as the package state it."""
    random = np.random.default_rng(seed)
    periods, states = random.integers(2, 4, size=2)
    shape = periods, states
    capacity = given.get("capacity", 10 ** random.uniform(-1, 3))
    forward = random.uniform(20, 90, shape) - random.choice([0, 0, 70])
    market = {
        "forward_price": forward,
        # The forward price may lie outside the balancing prices, and those may be equal.
        "surplus_price": forward - random.uniform(-2, 30, shape),
        "demand": capacity * random.uniform(-0.5, 1.5, shape),
        "elasticity": given.get("elasticity", 10 ** random.uniform(-1, 3) / capacity),
    }
    market["shortage_price"] = market["surplus_price"] + random.uniform(-5, 60, shape).clip(0)
    if market["elasticity"] * capacity < 1e-3:  # a nearly free profit would dwarf the battery
        market["surplus_price"] = np.minimum(market["surplus_price"], forward - 1)
        market["shortage_price"] = np.maximum(market["shortage_price"], forward + 1)
    error_sd = given.get("error_sd", capacity * 10 ** random.uniform(-3, 0))
    chain = {
        "transition": random.dirichlet(np.ones(states), states),
        "final_price": random.uniform(-10, 80, states),
    }
    threshold = capacity * random.random()
    weight = random.choice([0, 20 / capacity])

    def penalty(depletion):
        return weight * np.maximum(depletion - threshold, 0) ** 2

    retailer = paper.Retailer(
        **market,
        **chain,
        capacity=capacity,
        error_sd=error_sd,
        deep_discharge=penalty if weight else None,
    )
    problem = vr.BatteryProblem(
        periods=periods,
        **chain,
        battery=vr.Battery(capacity, deep_discharge=vr.DeepDischarge(threshold, weight)),
        market=vr.Market(**market, error=stats.norm(scale=error_sd)),
    )
    return retailer, problem


@cache
def solved_by_the_package(name):
    retailer, problem = both_models(list(MARKETS).index(name), **MARKETS[name])
    solution = vr.solve(problem, "full", points=POINTS)
    levels = np.linspace(0, problem.capacity, POINTS)
    return retailer, np.array([solution.value(t, levels) for t in range(problem.periods + 1)])


def gap(name, step):
    """Return the largest difference of the two programs, as a share of the range of V_0."""
    retailer, expected = solved_by_the_package(name)
    values = paper.backward_induction(retailer, step, points=POINTS)
    assert values.shape == expected.shape
    return np.abs(values - expected).max() / np.ptp(expected[0], axis=1).max()


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("name", MARKETS)
def test_each_step_gives_the_values_of_the_full_recursion(name, step):
    assert gap(name, step) <= 1e-6


def test_the_full_step_does_not_use_the_response(monkeypatch):
    monkeypatch.setattr(paper, "response", None)
    monkeypatch.setattr(paper, "response_at_imbalance", None)
    assert gap("drawn 0", paper.full_step) <= 1e-6


def test_the_two_parameters_give_one_response_curve():
    period = paper.Period(50, 30, 80, demand=45, elasticity=0.2, error_sd=5)
    price, *action = paper.response_at_imbalance(period, np.linspace(-15, 15, 7))
    np.testing.assert_allclose(paper.response(period, price), action, atol=1e-9)


def small_retailer(**changes):
    given = {
        "forward_price": [[40, 60]],
        "surplus_price": [[20, 40]],
        "shortage_price": [[70, 90]],
        "demand": [[45, 45]],
        "transition": [[0.75, 0.25], [0.5, 0.5]],
        "final_price": [40, 60],
        "capacity": 60,
        "elasticity": 0.2,
        "error_sd": 5,
    }
    return paper.Retailer(**given | changes)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("elasticity", 0, "give a number above 0"),
        ("elasticity", [0.2], "give a number above 0"),
        ("error_sd", 0, "give a number above 0"),
        ("capacity", -1, "give a number above 0"),
        ("capacity", None, "finite numbers"),
        ("forward_price", [40, 60], "periods × states"),
        ("forward_price", [[40, np.nan]], "finite numbers"),
        ("demand", [45], r"give shape \(1, 2\)"),
        ("demand", [[45, 45], [45]], "rows of equal length"),
        ("demand", "much", "finite numbers"),
        ("final_price", 50, r"give shape \(2,\)"),
        ("transition", [[0.5, 0.4], [0.5, 0.5]], "sum to 1"),
        ("transition", [[1.5, -0.5], [0.5, 0.5]], "0 or more"),
        ("surplus_price", [[20, 95]], "not convex"),
        ("deep_discharge", 0.05, "a function"),
        ("deep_discharge", np.sqrt, "not convex"),
        ("deep_discharge", lambda depletion: depletion[:2], "for each depletion"),
        ("deep_discharge", lambda depletion: depletion + np.inf, "finite numbers"),
    ],
)
def test_what_it_cannot_solve_is_refused(name, value, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        paper.backward_induction(small_retailer(**{name: value}), paper.fixed_point_step)


@pytest.mark.parametrize("points", [1, 2.5, "41", True])
def test_a_grid_needs_two_points(points):
    with pytest.raises(ValueError, match="points is"):
        paper.backward_induction(small_retailer(), paper.fixed_point_step, points)


@pytest.mark.parametrize("name", ["elasticity", "error_sd"])
def test_the_advice_on_a_number_too_close_to_zero_works(name):
    with pytest.raises(ValueError, match=f"{name} is too close to 0") as refusal:
        small_retailer(**{name: 1e-14})
    advised = float(re.search(r"give (\S+) or more", str(refusal.value))[1])
    retailer = small_retailer(**{name: advised})
    full, reduced, fixed_point = (paper.backward_induction(retailer, step, 5) for step in STEPS)
    assert np.ptp([full, reduced, fixed_point], axis=0).max() <= 1e-6 * np.ptp(full[0, 0])


def test_a_retailer_keeps_its_own_tables_and_can_be_replaced():
    demand = np.array([[45.0, 45.0]])
    retailer = small_retailer(demand=demand)
    demand[:] = 0
    assert replace(retailer, capacity=20).demand.tolist() == [[45, 45]]


def test_probabilities_typed_to_six_digits_are_rescaled():
    retailer = small_retailer(transition=[[0.3333333, 0.6666662], [0.5, 0.5]])
    assert retailer.transition.sum(axis=1) == pytest.approx(1, abs=1e-15)


def test_it_imports_only_numpy_scipy_and_the_standard_library():
    imported = set()
    for node in ast.walk(ast.parse(inspect.getsource(paper))):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add("." if node.level else node.module.partition(".")[0])
    assert imported - sys.stdlib_module_names == {"numpy", "scipy"}
