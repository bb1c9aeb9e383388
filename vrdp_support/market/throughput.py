"""A cap on a battery's expected throughput, met by putting a second virtual price on it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..common import validate
from ..common.validate import Array
from ..core.problem import NotConvexWarning
from ..core.simulation import Policy, safe_levels
from ..core.solution import Solution
from ..core.tracer import price_unit
from ..forward.step import by_asking
from ..models.battery.problem import BatteryProblem
from ..solvers.actions import blend
from ..solvers.solve import solve

# Throughputs closer than this share of the store, per period, count as equal.
_CLOSE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class CappedSolution:
    """The cheapest way to keep within a cap on expected throughput."""

    #: The cap's virtual price, or what one more MWh of throughput would save; 0 if it is slack.
    price: float
    #: The wear cost that meets the cap, which is the battery's own plus `price`.
    wear_cost: float
    #: The solution at that wear cost. Its values include `price`, which nobody pays.
    solution: Solution
    #: The expected MWh that `policy` delivers.
    throughput: float
    #: The expected cost of `policy`, at the battery's own wear cost.
    cost: float
    #: Called as ``policy(t, depletion, state)``, as `simulate` does.
    policy: Callable[[int, ArrayLike, ArrayLike], dict[str, Array]]

    def __repr__(self) -> str:
        return (
            f"Throughput {self.throughput:,.6g} MWh at a virtual price of {self.price:,.6g} "
            f"(wear cost {self.wear_cost:,.6g}): expected cost {self.cost:,.7g}"
        )


def solve_capped(
    problem: BatteryProblem,
    throughput: float,
    *,
    depletion: float = 0.0,
    state: int = 0,
    points: int | None = None,
) -> CappedSolution:
    """Solve a battery's problem so that it delivers at most `throughput` MWh in expectation.

    The wear cost is raised until the cap is met, from the given `depletion` and `state`. A slack
    cap has the price 0. `discount`, `risk` and `repeat` are refused. Where the
    throughput jumps past the cap at one wear cost, `solution` stays under the cap, and `policy`
    blends the actions on the two sides to use it up. If the problem is not convex at that wear
    cost, there is a warning and no blending, so part of the cap may be left.
    """
    if not isinstance(problem, BatteryProblem):
        raise ValueError(f"problem is {validate.show(problem)}; give a BatteryProblem.")
    for key, given in (("repeat", problem.repeat), ("risk", problem.risk)):
        if given:
            raise ValueError(
                f"solve_capped cannot take {key}: a price on throughput meets the cap only when "
                f"costs are plain expectations over one horizon. Leave {key} out."
            )
    if problem.discounts[:-1].min(initial=1) < 1:
        raise ValueError(
            "solve_capped cannot take discount, which would lower the price on throughput from "
            "period to period. Leave discount out."
        )
    cap = validate.number("throughput", throughput, 0)
    start = validate.number("depletion", depletion, 0, problem.capacity)
    state = validate.whole("state", state, 0, problem.states - 1)
    close = _CLOSE * problem.capacity * problem.periods
    own_wear = problem.battery.wear_cost
    safe = safe_levels(problem)

    def at(price: float) -> Solution:
        battery = replace(problem.battery, wear_cost=own_wear + price)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotConvexWarning)
            return solve(replace(problem, battery=battery), points=points)

    def delivered(policy: Policy) -> float:
        levels, mass, total = np.array([start]), np.eye(problem.states)[:, [state]], 0.0
        for t in range(problem.periods):
            step = by_asking(problem, policy, safe, t, levels, mass, 2 * int(points or 200) + 1)
            total += step.choices.action[:, 0].clip(0) @ mass.ravel()[step.source]
            levels, mass = step.onto, step(mass)
        return float(total)

    tried: dict[float, float] = {}

    def excess(price: float) -> float:
        if price not in tried:
            tried[price] = delivered(at(price).policy)
        return tried[price] - cap - close

    price = eager_price = 0.0
    if excess(0.0) > 0:
        high = float(np.abs(problem.trading.forward_price).max()) / 4
        high = high or price_unit(problem, 0, 0) or np.abs(problem.final_price).max() or 1.0
        while excess(high) > 0:
            high *= 4
            if len(tried) > 30:
                raise ValueError(
                    f"throughput is {cap:g}, but max_level or retention forces the battery to "
                    f"deliver {min(tried.values()):.6g}; give at least that."
                )
        brentq(excess, 0.0, high, xtol=1e-7 * high, maxiter=200)
        # The throughput may jump, so what is wanted is the last bracket rather than a root.
        price = min(p for p in tried if excess(p) <= 0)
        eager_price = max(p for p in tried if p < price)
    solution, used = at(price), tried[price]
    policy: Callable[..., dict[str, Array]] = solution.policy
    if reason := solution.problem.why_not_convex or problem.store.why_not_convex:
        warnings.warn(
            f"The problem is not convex: {reason}. Its policy keeps "
            "within the cap but may not be the best.",
            NotConvexWarning,
            stacklevel=2,
        )
    elif price and cap - used > 100 * close:
        mixed = partial(_blend, solution, at(eager_price))
        ends = {0.0: used, 1.0: tried[eager_price]}
        blended = cache(lambda x: ends[x] if x in ends else delivered(partial(mixed, x)))
        share = brentq(lambda share: blended(share) - cap, 0.0, 1.0, xtol=1e-9)
        policy, used = partial(mixed, share), blended(share)
    cost = float(solution.value(0, [start])[state, 0]) - price * used
    return CappedSolution(price, own_wear + price, solution, used, cost, policy)


def _blend(
    thrifty: Solution, eager: Solution, share: float, t: int, depletion: ArrayLike, state: ArrayLike
) -> dict[str, Array]:
    """Go a share of the way from one optimal action to another, which convexity keeps optimal."""
    problem = thrifty.problem
    one, other = (problem.unnamed(s.policy(t, depletion, state)) for s in (thrifty, eager))
    levels, states = np.broadcast_arrays(np.atleast_1d(depletion), np.asarray(state, np.intp))
    first, second = (problem.consumption(t, levels, states, end) for end in (one, other))
    swap = (first < second)[:, None]
    more, less = np.where(swap, other, one), np.where(swap, one, other)
    wanted = first + share * (second - first)
    return problem.named(blend(problem, t, levels, states, more, less, wanted))
