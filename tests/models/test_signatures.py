"""The signatures that `help()` shows say what is required, and hide what is private."""

import inspect
import pickle
from dataclasses import replace

import pandas as pd
import pytest

import vrdp_support as vr

SALE = {
    "capacity": 1,
    "actions": {"sale": (0, 1)},
    "cost": lambda t, depletion, state, sale: -sale,
    "consumption": lambda t, depletion, state, sale: sale,
}
#: For each class, the argument that only a repeating problem may omit, and the other arguments.
ENDINGS = {
    vr.ActivityProblem: ("final_price", {"capacity": 1, "activities": {"rest": vr.Activity()}}),
    vr.BatteryProblem: ("final_price", {"battery": vr.Battery(1), "market": vr.Market(50)}),
    vr.SiteProblem: (
        "final_price",
        {"battery": vr.Battery(1), "import_price": 2, "export_price": 1},
    ),
    vr.CustomProblem: ("final_cost", SALE),
}


@pytest.mark.parametrize("kind", ENDINGS)
def test_the_signature_says_when_the_ending_is_required(kind):
    name, _ = ENDINGS[kind]
    shown = str(inspect.signature(kind).parameters[name])
    assert shown.endswith("= <required unless repeat=True>")


@pytest.mark.parametrize("kind", ENDINGS)
def test_none_and_the_default_both_leave_the_ending_out(kind):
    name, others = ENDINGS[kind]
    default = inspect.signature(kind).parameters[name].default
    for ending in ({}, {name: None}, {name: pickle.loads(pickle.dumps(default))}):
        with pytest.raises(ValueError, match=f"{name} is missing; add it"):
            kind(periods=1, **others, **ending)
        problem = kind(periods=1, repeat=True, **others, **ending)
        assert problem.final_cost(0.5, 0) == 0


@pytest.mark.parametrize("kind", [vr.ActivityProblem, vr.BatteryProblem, vr.SiteProblem])
def test_a_problem_with_no_final_price_can_be_replaced_and_saved(kind, tmp_path):
    problem = kind(periods=1, repeat=True, **ENDINGS[kind][1])
    assert replace(problem, repeat=False).final_price.tolist() == [0]
    assert replace(problem, final_price=4).final_cost(0.5, 0) == -2
    vr.save_scenario(problem, tmp_path / "problem.yml")
    assert vr.load_scenario(tmp_path / "problem.yml").final_price.tolist() == [0]


def test_a_market_hides_its_private_arguments_and_replace_keeps_them():
    assert not [name for name in inspect.signature(vr.Market).parameters if name.startswith("_")]
    prices = pd.Series([20, 50], pd.date_range("2024-01-01", periods=2, freq="30min"))
    market = replace(vr.Market(prices), elasticity=1)
    problem = vr.BatteryProblem(periods=2, battery=vr.Battery(1), market=market, final_price=0)
    assert problem.period_hours == 0.5
