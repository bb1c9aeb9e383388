"""A program that uses what release 9c6e0ba added. Never edit it to suit a later version.

Run under that release, `python -m release.program_9c6e0ba` wrote answers_9c6e0ba.json.
"""

import contextlib
import io
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from release.program import HERE, Seller, axes, estimate, plain

import vrdp_support as vr
from vrdp_support import chapter
from vrdp_support.cli import main

STORED = HERE / "stored" / "9c6e0ba"
PRICES = np.array([[21.0, 34.0], [13.0, 52.0], [27.0, 45.0]])
REGISTERS = {
    "imported": ["Offtake Day", "Offtake Night"],
    "exported": ["Injection Day", "Injection Night"],
}


def trader(prices=PRICES, **keys):
    """A store of whole units. No two of its plans cost the same, so its policy is unique."""
    trade = vr.Activity(cost=-prices, consumption=1, lower=-2, upper=2)
    usual = {"transition": [[0.8, 0.2], [0.3, 0.7]], "final_price": 30.5}
    return vr.ActivityProblem(periods=3, capacity=4, activities={"sale": trade}, **usual | keys)


def laws():
    problem = trader()
    law = vr.evaluate(problem, vr.solve(problem), depletion=2, state=[0.25, 0.75], points=101)
    assert isinstance(law, vr.Law)
    assert law.plot(name="held", ax=axes()).lines
    mean_depletion = (law.probability.sum(axis=1) * law.levels).sum(axis=1)
    table = law.to_frame()

    def sell_half(t, depletion, state):
        return {"sale": (4 - depletion) / 2}

    return {
        "cost": law.cost,
        "exact": law.exact,
        "error": law.error,
        "mean depletion": mean_depletion,
        "mean sale": law.mean(name="sale"),
        "quantile": law.quantile(name="held", share=0.9),
        "delta": law.delta(action="sale"),
        "table": [table.index.name, *table.columns],
        "own policy": vr.evaluate(problem, policy=sell_half).cost,
    }


def long_run():
    problem = trader(repeat=True, discount=0.95)
    solution = vr.solve(problem)
    stationary = vr.evaluate(problem, solution, stationary=True)
    return {
        "two cycles": vr.evaluate(problem, solution, cycles=2).cost,
        "cost of a cycle": stationary.cost,
        "held": stationary.mean("held"),
    }


def fitted_chain():
    steps = np.arange(240)
    record = 10 + 3 * (steps % 4) + 2 * np.sin(steps / 5) + np.sin(steps * 1.7)
    record[17] = np.nan
    fit = vr.fit_chain(series=record, states=3, season=4)
    assert isinstance(fit, vr.FittedChain)
    return {
        "values": fit.values,
        "transition": fit.transition,
        "shares": fit.shares,
        "edges": fit.edges,
        "states": fit.states_of(series=record[:24]),
        "undated series": vr.fit_chain(pd.Series(record)).values,
    }


def replayed():
    actual = trader(prices=np.array([19.0, 55.0, 26.0]), transition=[[1.0]])
    path = vr.replay(solution=vr.solve(trader()), actual=actual, states=[0, 1, 0], depletion=2)
    assert isinstance(path, vr.Simulation)
    assert path.plot("held", ax=axes()).lines
    return {
        "total": path.total,
        "sale": path.action["sale"],
        "held": path.held,
        "capacity": path.capacity,
    }


def random_returns():
    problem = trader(retention=[[0.9, 1.1], [0.95, 1.05], [1.0, 0.8]])
    solution = vr.solve(problem)
    plot = solution.plot("value", ax=axes(), against="held", states=["low", "high"])
    return {
        "value": estimate(solution, [0, 2, 4]),
        "tree": vr.solve_tree(problem, [1, 3], 1),
        "forms": [vr.solve(trader()).form, vr.solve(trader(), "full", points=5).form],
        "lines": [line.get_label() for line in plot.lines],
        "first level": plot.lines[0].get_xdata()[0],
    }


class BoxedSeller(Seller):
    """Overrides the members that the manual newly lists."""

    explicit_response = False

    def act(self, t, state, consumption):
        return consumption[..., None]

    def search_box(self, t, state, least, most):
        return least[..., None], most[..., None]

    def complete(self, t, state, searched):
        return searched


def subclass():
    seller = BoxedSeller(periods=2, capacity=10, prices=(8, 12))
    discounted = replace(seller, discount=0.9)
    return {
        "sweep": estimate(vr.solve(seller), [0, 5]),
        "full": vr.solve(discounted, "full", points=11).value(0, [0, 5]),
    }


def meter_files():
    readings = vr.read_market(STORED / "meter.csv", timezone="Europe/Brussels", **REGISTERS)
    log = vr.read_market(STORED / "log.csv", imported="state", units="imported=kWh total")
    nem12 = vr.read_market(
        STORED / "nem12.csv", imported="E1", exported="B1", timezone="Australia/Brisbane"
    )
    battery = vr.Battery(capacity=0.01, charge_power=0.005, discharge_power=0.005)
    result = vr.backtest(
        readings,
        battery,
        import_tariff="0.35 EUR/kWh",
        export_tariff="0.04 EUR/kWh",
        start=readings.index[-48],
        replan_hours=24,
        states=1,
    )
    summary = result.summary
    return {
        "registers": 1000 * readings[["imported", "exported"]].sum(),
        "running total": 1000 * log["imported"].sum(),
        "nem12": 500 * nem12[["imported", "exported"]].sum(),  # kWh, from MW in half-hours
        "starts": [table.index[0].isoformat() for table in (readings, log, nem12)],
        "bill": summary["bill"]["no battery"],
        "foresight": summary["profit"]["perfect foresight"],
        "left": summary.loc["self-consumption", ["left", "left_value"]].to_numpy(float),
        "both ways": "both_ways" in result.schedule,
    }


def backtest_command():
    command = ["backtest", str(STORED / "meter.csv"), "--timezone", "Europe/Brussels"]
    for role, names in REGISTERS.items():
        for name in names:
            command += [f"--{role}", name]
    command += ["--import-tariff", "0.35EUR/kWh", "--export-tariff", "0.04EUR/kWh"]
    command += ["--capacity", "10kWh", "--power", "5kW", "--battery-cost", "5000"]
    command += ["--stamps", "meter.csv:start", "--start", "2024-06-15", "--states", "1"]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        status = main([*command, "--out", folder])
        summary = pd.read_csv(Path(folder, "summary.csv"), index_col="policy")
    return {
        "status": status,
        "bill": summary["bill"]["no battery"],
        "foresight": summary["profit"]["perfect foresight"],
    }


def notebook_functions():
    ranges = ["0 < capacity <= 10", {"power <= capacity": "a period is one hour"}]
    try:
        chapter.start_run(ranges=ranges, parameters={"capacity": 5.0, "power": 6.0})
        refused = False
    except ValueError:
        refused = True
    chapter.start_run(ranges, {"capacity": 5.0, "power": 2.0})
    start = chapter.clock()
    with contextlib.redirect_stdout(io.StringIO()) as shown:
        chapter.record("total", 12.34)
        chapter.show_text(text="The total is ⟦total:.1f⟧.")
    return {
        "refused": refused,
        "quoted": "The total is 12.3." in shown.getvalue(),
        "clock": chapter.clock() >= start,
    }


def stored_scenarios():
    names = ("returns.yml", "returns.json")
    return {name: estimate(vr.solve(vr.load_scenario(STORED / name)), [0, 2]) for name in names}


PARTS = [
    laws,
    long_run,
    fitted_chain,
    replayed,
    random_returns,
    subclass,
    meter_files,
    backtest_command,
    notebook_functions,
    stored_scenarios,
]

if __name__ == "__main__":
    found = {part.__name__: {k: plain(v) for k, v in part().items()} for part in PARTS}
    (HERE / "answers_9c6e0ba.json").write_text(json.dumps(found) + "\n")
