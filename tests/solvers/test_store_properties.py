"""Seeded combinations of the store's keys: the sweep, `full` and the tree hold together."""

from dataclasses import replace

import numpy as np
import pytest
from random_problems import activity_problem, battery_problem, exact_cost, site_problem, store_keys
from restated import custom_problem

import vrdp_support as vr

MODELS = {"battery": battery_problem, "activities": activity_problem, "site": site_problem}


def draw(model, seed):
    if model == "custom":
        return custom_problem(seed, keys=lambda periods: store_keys(seed, periods, 10))
    problem = MODELS[model](seed)
    return replace(problem, **store_keys(seed, problem.periods, problem.capacity))


def hold_together(model, seed):
    problem = draw(model, seed)
    levels = problem.capacity * np.array([0, 0.377, 1])
    truth = vr.solve_tree(problem, levels, 0)
    finite = np.isfinite(truth)
    try:
        coarse = vr.solve(problem, points=12)
    except ValueError as error:
        assert not finite.any(), error
        assert "period" in str(error)
        return
    assert (np.isfinite(coarse.value(0, levels)[0]) == finite).all()
    if not finite.any():
        return
    levels, truth = levels[finite], truth[finite]
    scale = np.ptp(truth) + 0.01 * np.abs(truth).max() + 0.01
    slack, fine = 3e-7 * scale, vr.solve(problem, tolerance=1e-4 * scale)
    for solution in (coarse, fine):
        lower, upper = (bound[0] for bound in solution.bounds(0, levels))
        assert (lower - slack <= truth).all()
        assert (truth <= upper + slack).all()
        cost = exact_cost(problem, solution, 0, levels, np.zeros(len(levels), int))
        assert (truth - slack <= cost).all()
        # The sweep's policy acts on parabolas, where its upper bound comes from chords.
        interpolation_tolerance = (solution.form == "parabolas") * 1e-4 * scale
        assert (cost <= upper + slack + interpolation_tolerance).all()
    assert (upper - lower).max() <= 1e-4 * scale
    # On one grid `full` takes the chords that give the sweep's upper bound, with no curve.
    full = vr.solve(problem, "full", points=12)
    value, upper = full.value(0, levels)[0], full.bounds(0, levels)[1][0]
    assert (truth - slack <= value).all()
    assert (value <= upper + slack).all()


@pytest.mark.parametrize(
    ("model", "seed"),
    [(m, s) for m, n in (("activities", 16), ("battery", 6), ("site", 6)) for s in range(n)]
    + [("custom", 8), ("custom", 11)],
)
def test_the_sweep_full_and_the_tree_agree(model, seed):
    hold_together(model, seed)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"repeat": True}, "repeat"),
        ({"risk": {"measure": "entropic", "aversion": 0.1}}, "entropic"),
        ({"max_withdrawal": [[0, 1], [1, 1], [1, 2]]}, "max_withdrawal is not concave"),
    ],
)
def test_the_tree_says_what_it_cannot_take(keys, reason):
    with pytest.raises(ValueError, match=reason):
        vr.solve_tree(replace(site_problem(0), **keys), [0])
