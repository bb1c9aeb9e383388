"""One simulator for every policy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..common import labels, plots, validate
from ..common.validate import Array, Index
from .chain import TYPED
from .problem import MAX_PERIODS, Problem
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Maps the period, and each path's depletion and state, to named amounts.
Policy = Callable[[int, Array, Index], Mapping[str, Any]]

MAX_NUMBERS = 200_000_000
#: The share of the largest move by which an action may miss a limit: optimisers are that loose.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated paths, one per row. Column t is the start of period t; column T is the end."""

    depletion: Array
    state: Index
    #: Shape (paths, periods) under each name.
    action: dict[str, Array]
    #: Discounted to t = 0; the last column is the final cost.
    cost: Array
    capacity: float = np.nan

    @property
    def held(self) -> Array:
        """The amount in the store, which is the capacity less the depletion."""
        return self.capacity - self.depletion

    @property
    def total(self) -> Array:
        """The cost of each path."""
        return self.cost.sum(axis=1)

    @property
    def mean(self) -> float:
        """The estimate of the policy's expected cost."""
        return float(self.total.mean())

    @property
    def standard_error(self) -> float:
        """The standard error of `mean`."""
        total = self.total
        return float(total.std(ddof=1) / np.sqrt(len(total))) if len(total) > 1 else np.inf

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return Student's confidence interval for the expected cost."""
        level = (1 + validate.number("confidence", confidence, most=1, positive=True)) / 2
        half = float(stdtrit(max(len(self.cost) - 1, 1), level)) * self.standard_error
        return self.mean - half, self.mean + half

    def to_frame(self) -> pd.DataFrame:
        """Return a row per path and period."""
        columns = [(name, getattr(self, name)[:, :-1]) for name in ("state", "depletion", "cost")]
        columns += self.action.items()
        paths, periods = columns[0][1].shape
        index = pd.MultiIndex.from_product([range(paths), range(periods)], names=["path", "t"])
        return pd.concat([pd.Series(c.ravel(), index, name=name) for name, c in columns], axis=1)

    def plot(self, quantity: str = "depletion", ax: "Axes | None" = None) -> "Axes":
        """Plot "depletion", "held", "cost" or an action over time."""
        series = {"depletion": self.depletion, "held": self.held, "cost": self.cost, **self.action}
        if quantity not in series:
            raise ValueError(f"quantity is {quantity!r}; {validate.suggestion(quantity, series)}")
        return plots.fan(series[quantity], quantity, ax)

    def __repr__(self) -> str:
        if len(self.cost) == 1:
            return f"Simulation of one path: cost {self.mean:,.7g}"
        low, high = self.interval()
        return (
            f"Simulation of {len(self.cost):,} paths: mean cost {self.mean:,.7g}, "
            f"95% interval [{low:,.7g}, {high:,.7g}]"
        )


def simulate(
    problem: Problem,
    policy: Solution | Policy,
    *,
    depletion: float = 0.0,
    state: int | ArrayLike = 0,
    paths: int = 1000,
    seed: int = 0,
    cycles: int = 1,
) -> Simulation:
    """Run a policy from `depletion` and `state`, which is a state or a probability for each.

    The policy sees the period, the depletion and the state, and nothing later. With one seed all
    policies meet the same states and errors, so their costs can be compared path by path.
    A problem that repeats is run for `cycles` cycles, and nothing is paid at the end.
    """
    cycles, level, weights = checked_start(problem, policy, depletion, state, cycles)
    periods = cycles * problem.periods
    most_paths = max(MAX_NUMBERS // (periods * (len(problem.action_names) + 3)), 1)
    paths = validate.whole("paths", paths, 1, most_paths)
    random = np.random.default_rng(validate.whole("seed", seed, 0, 2**63))
    decide = policy.policy if isinstance(policy, Solution) else policy
    levels, costs = np.empty((2, periods + 1, paths))
    states = np.empty((periods + 1, paths), dtype=np.intp)
    actions = np.empty((periods, paths, len(problem.action_names)))
    levels[0] = level
    safe = safe_levels(problem)
    states[0] = random.choice(problem.states, paths, p=weights)
    for now in range(periods):
        t, e, z = now % problem.periods, levels[now], states[now]
        action = actions[now]
        action[:] = problem.unnamed(decide(t, e.copy(), z.copy()))
        levels[now + 1] = next_level(problem, t, e, z, action, safe)
        costs[now] = problem.realised_cost(t, e, z, action, random) + problem.level_cost(e)
        thresholds = problem.transition_at(t).cumsum(axis=1)[z, :-1]
        states[now + 1] = (random.random((paths, 1)) >= thresholds).sum(axis=1)
    costs[-1] = 0.0 if problem.repeat else problem.final_cost(levels[-1], states[-1])
    discounted = costs.T * problem._to_start(cycles)
    amounts = problem.named(actions.swapaxes(0, 1))
    return Simulation(levels.T, states.T, amounts, discounted, problem.capacity)


def safe_levels(problem: Problem) -> Array | None:
    """Return the least and the greatest next level from which the limits can still be kept.

    The shape is (periods, states, 2). A problem that is feasible from no level has none, but a
    policy may still be followed until it breaks a limit.
    """
    from .feasibility import feasible_edges  # which loads Numba

    try:
        return feasible_edges(problem).future
    except ValueError:
        return None


def next_level(
    problem: Problem,
    t: int,
    depletion: Array,
    state: Index,
    action: Array,
    safe: Array | None = None,
) -> Array:
    """Return where an action leads, having refused one that breaks a limit.

    A policy may rest on an edge of the feasible levels. Interest would carry the rounding there
    ever farther out, so a level that only just misses the `safe_levels` is taken back in.
    """
    store, consumption = problem.store, problem.consumption(t, depletion, state, action)
    after, (low, high) = store.carried(t, depletion, state) + consumption, store.allowed[t]
    breach = np.maximum(low - after, after - high)
    if store.rate_limited:
        least, most = store.limits(depletion)
        breach = np.max([breach, least - consumption, consumption - most], axis=0)
    size = problem.capacity + np.abs(action).max(axis=-1)
    right = (breach <= _SLACK * store.largest_move) & (
        problem.violation(t, state, action) <= _SLACK * size
    )
    if not right.all():
        i = right.argmin()
        rates = f", the consumption in [{least[i]:g}, {most[i]:g}]" if store.rate_limited else ""
        raise ValueError(
            f"In period {t}, state {state[i]}, at depletion {depletion[i]:g}, the policy chose "
            f"{validate.show(action[i])}, which leads to depletion {after[i]:g}; keep actions "
            f"within their bounds and constraints{rates}, and the depletion in [{low:g}, {high:g}]."
        )
    if safe is not None:
        inside = after.clip(safe[t, state, 0], safe[t, state, 1])
        after = np.where(np.abs(inside - after) <= _SLACK * store.largest_move, inside, after)
    return after.clip(low, high)


def checked_start(
    problem: Problem, policy: Solution | Policy, depletion: float, state: Any, cycles: int
) -> tuple[int, float, Array]:
    """Return the cycles, the first level and the first state's probabilities."""
    if not isinstance(problem, Problem):
        raise ValueError(f"problem is {validate.show(problem)}; give the problem, then the policy.")
    if not isinstance(policy, Solution) and not callable(policy):
        raise ValueError(
            f"policy is {validate.show(policy)}; give a solution, or a function of the period, "
            "the depletion and the state."
        )
    cycles = validate.whole("cycles", cycles, 1, max(MAX_PERIODS // problem.periods, 1))
    if cycles > 1 and not problem.repeat:
        raise ValueError(f"cycles is {cycles}, but the problem ends; give it repeat=True.")
    level = validate.number("depletion", depletion, 0, problem.capacity)
    return cycles, level, _start(problem, state)


def _start(problem: Problem, state: int | ArrayLike) -> Array:
    if np.ndim(state) == 0:
        return np.eye(problem.states)[validate.whole("state", state, 0, problem.states - 1)]
    weights = validate.per_state("state", state, problem.states)
    if isinstance(state, pd.Series):
        labels.require_same_order([*problem._state_labels, labels.Labels.of("state", state.index)])
    if weights.min() < 0 or abs(weights.sum() - 1) > TYPED:
        raise ValueError(f"state is {validate.show(state)}; give probabilities that sum to 1.")
    return weights / weights.sum()
