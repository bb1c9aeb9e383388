"""Retention by period and state, in the sweep: against the tree, and against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from random_problems import activity_problem, battery_problem, site_problem

import vrdp_support as vr


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", [activity_problem, battery_problem, site_problem])
def test_lines_and_parabolas_hold_the_tree(model, seed):
    problem = model(seed)
    table = np.random.default_rng(seed).uniform(0.5, 1.1, (problem.periods, problem.states))
    problem = replace(problem, retention=table)
    levels, state = problem.capacity * np.array([0.2, 0.6, 1]), problem.states - 1
    truth = vr.solve_tree(problem, levels, state)
    scale = np.abs(truth[np.isfinite(truth)]).max(initial=0) + 0.01
    for options in ({"points": 12}, {"tolerance": 1e-5 * scale}):
        lower, upper = (x[state] for x in vr.solve(problem, **options).bounds(0, levels))
        assert (lower - 3e-7 * scale <= truth).all() and (truth <= upper + 3e-7 * scale).all()


@pytest.mark.parametrize("aversion", [0.5, 2.0])
def test_a_saver_spends_the_share_of_the_closed_form(aversion):
    """With independent returns R she spends 1 − (β·E R^(1−γ))^(1/γ) of her cash, far from a cap."""
    returns, chances, discount = np.array([0.85, 1.0, 1.15]), np.array([0.2, 0.5, 0.3]), 0.85

    def cost(t, e, z, spent):  # below 1e-6, utility follows its tangent
        safe = np.maximum(spent, 1e-6)
        return safe**-aversion * (safe / (aversion - 1) + safe - spent)

    saver = vr.CustomProblem(
        periods=1,
        repeat=True,
        capacity=10,
        retention=[returns],
        transition=np.tile(chances, (3, 1)),
        discount=discount,
        actions={"spent": (0, 12)},
        cost=cost,
        consumption=lambda t, e, z, spent: spent,
        response=lambda t, e, z, A: (1e-6**-aversion > A) * np.maximum(A, 1e-9) ** (-1 / aversion),
    )
    share = 1 - (discount * chances @ returns ** (1 - aversion)) ** (1 / aversion)
    spent = vr.solve(saver, points=2001).action(0, [8, 6])["spent"]
    assert spent == pytest.approx(share * np.outer(returns, [2, 4]), rel=1e-3)


def test_a_list_is_still_by_period_and_a_table_survives_a_file(tmp_path):
    keys = {"periods": 2, "capacity": 8, "transition": np.eye(2), "final_price": 1}
    keys["activities"] = {"idle": vr.Activity(upper=0)}
    listed = vr.ActivityProblem(retention=[0.5, 0.25], **keys)
    assert vr.solve(listed).value(0, [0])[:, 0] == pytest.approx([-1, -1])
    vr.save_scenario(replace(listed, retention=[[0.5, 0.25], [1, 0.5]]), tmp_path / "table.yml")
    solution = vr.solve(vr.load_scenario(tmp_path / "table.yml"))
    assert solution.value(0, [0])[:, 0] == pytest.approx([-4, -1])
    with pytest.raises(ValueError, match=r"retention\[1\]\[0\] is -0.1"):
        replace(listed, retention=[[1, 1], [-0.1, 1]])


@pytest.mark.parametrize("method", ["sweep", "fixed-point", "reduced", "full"])
def test_a_total_loss_is_a_retention_of_zero(method):
    """Four units sell at 10 now or at 20 later, unless all is lost first, with probability 0.1."""
    problem = vr.ActivityProblem(
        periods=2,
        capacity=4,
        final_price=0,
        transition=[[0.9, 0.1]] * 2,
        retention=[[1, 1], [1, 0]],
        activities={"sale": vr.Activity(cost=[-10, -20], consumption=1)},
    )
    solution = vr.solve(problem, method)
    assert solution.value(0, [0])[0, 0] == pytest.approx(-72)
    assert vr.evaluate(problem, solution).cost == pytest.approx(-72)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("make", [activity_problem, battery_problem, site_problem])
def test_bounds_hold_when_some_periods_and_states_lose_everything(make, seed):
    problem = make(seed)
    kept = np.random.default_rng(seed).choice([0, 0, 0.8, 1.1], (problem.periods, problem.states))
    if make is battery_problem:
        problem = replace(problem, battery=replace(problem.battery, final_charge=None))
    problem = replace(problem, retention=kept)
    levels = problem.capacity * np.array([0, 0.4, 1])
    right = vr.solve_tree(problem, levels)
    slack = 1e-6 * np.abs(right[np.isfinite(right)]).max()
    solution = vr.solve(problem)
    lower, upper = solution.bounds(0, levels)
    assert (lower <= right + slack).all() and (right <= upper + slack).all()
    np.testing.assert_allclose(solution.value(0, levels), right, atol=200 * slack)
