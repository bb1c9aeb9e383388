"""One problem for each form of the sweep, each method and each kind of model."""

import warnings

import numpy as np
from savers import Saver
from scipy import stats

import vrdp_support as vr


def battery(periods, states=3, *, market=None, losses=1.0, power=3, low=10, **keys):
    price = np.random.default_rng(0).uniform(low, 90, (periods, states))
    if "error" in (market or {}):
        market = market | {"surplus_price": price - 5, "shortage_price": price + 8}
    return vr.BatteryProblem(
        periods=periods,
        transition=np.full((states, states), 1 / states),
        battery=vr.Battery(10, power, power, losses, losses),
        market=vr.Market(price, **market or {}),
        final_price=30,
        **keys,
    )


def site():
    random = np.random.default_rng(0)
    return vr.SiteProblem(
        periods=40,
        battery=vr.Battery(10, 3.1, 2.7, 0.9, 0.95),
        load=random.uniform(0, 2, 40),
        generation=random.uniform(0, 3, 40),
        import_price=random.uniform(0.2, 0.4, 40),
        export_price=0.05,
        final_price=0.1,
    )


def coupled(quadratic_cost, periods=8):
    cost = np.random.default_rng(0).uniform(-9, -1, (3, periods))
    return vr.ActivityProblem(
        periods=periods,
        capacity=10,
        final_price=3,
        activities={
            f"pit {k}": vr.Activity(cost[k], quadratic_cost, 1 + k, 0, 2) for k in range(3)
        },
        constraints=[vr.Constraint({"pit 0": 1, "pit 1": 1, "pit 2": 1}, upper=2.5)],
    )


def sale_that_depends_on_the_level(t, depletion, state, sold):
    return sold**2 - 8 * sold + 0.05 * (sold + depletion) ** 2


def sale_of_one_number(t, depletion, state, sold):
    return max(sold, 0) ** 2 - 8 * sold


def custom(cost, **keys):
    return Saver(0.5, 3, capacity=5).problem(explicit=False, cost=cost, **keys)


THIN = {"elasticity": 0.3}
RETAIL = {"elasticity": 0.3, "error": stats.norm(0, 2)}
CVAR = {"measure": "cvar", "tail": 0.4}
ENTROPIC = {"measure": "entropic", "aversion": 0.01}

#: Each makes a problem, and gives the arguments of `solve` and the form that results. The long
#: ones keep only some of their periods, and work the others out again when they are asked.
CASES = {
    "lattice": (lambda: battery(2500), {"points": 51}, "lattice"),
    "fine lattice": (lambda: battery(400, power=3.01), {}, "lattice"),
    "lines": (lambda: battery(60, losses=0.93, low=-40), {"points": 100}, "lines"),
    "lines with risk": (lambda: battery(20, risk=CVAR), {}, "lines"),
    "parabolas": (lambda: battery(1500, market=THIN), {"points": 500}, "parabolas"),
    "retailer": (lambda: battery(24, market=RETAIL, min_level=1), {}, "parabolas"),
    "entropic": (lambda: battery(24, market=THIN, risk=ENTROPIC), {"tolerance": 0.1}, "parabolas"),
    "repeat": (lambda: battery(6, market=THIN, repeat=True, discount=0.9), {}, "parabolas"),
    "saver": (lambda: Saver(0.5, None, 0.9, 0.8).problem(final_cost=None), {}, "parabolas"),
    "site": (site, {}, "lines"),
    "linear program": (lambda: coupled(0), {}, None),
    "quadratic program": (lambda: coupled(0.5), {}, "parabolas"),
    "looped": (lambda: custom(sale_of_one_number), {"points": 11}, "parabolas"),
    "by level": (lambda: custom(sale_that_depends_on_the_level), {"points": 11}, "chords"),
    "fixed-point": (
        lambda: battery(5, market=THIN),
        {"method": "fixed-point", "points": 21},
        "chords",
    ),
    "reduced": (lambda: coupled(0, 3), {"method": "reduced", "points": 11}, "chords"),
    "full": (lambda: battery(4, market=THIN), {"method": "full", "points": 11}, "chords"),
    "full by programs": (lambda: coupled(0.5, 3), {"method": "full", "points": 7}, "chords"),
}


def solved(name, problem=None):
    make, options, form = CASES[name]
    with warnings.catch_warnings(action="ignore", category=vr.NotConvexWarning):
        solution = vr.solve(problem or make(), **options)
    assert form in (None, solution.form), (name, solution.form)
    return solution


def periods_to_ask(solution):
    last = solution.problem.periods - 1
    return [last // 20, last, last // 2, 0]


def answer(solution, t):
    """Return everything that a solution says about one period, as one array."""
    levels = solution.problem.capacity * np.array([0, 0.37, 0.8])
    tables = [solution.value(t, levels), *solution.bounds(t, levels)]
    tables += [solution.virtual_price(t, levels), *solution.action(t, levels).values()]
    return np.array(tables)


def answers(solution):
    return np.array([answer(solution, t) for t in periods_to_ask(solution)])
