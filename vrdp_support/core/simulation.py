"""One simulator for every policy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..common import labels, plots, validate
from ..common.docstrings import with_shared_text
from ..common.validate import Array, Index
from .chain import TYPED
from .problem import MAX_PERIODS, Problem
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Maps the period, and each path's depletion and state, to named amounts.
Policy = Callable[[int, Array, Index], Mapping[str, ArrayLike]]

MAX_NUMBERS = 200_000_000
#: The share of the largest move by which an action may miss a limit: optimisers are that loose.
_SLACK = 1e-6

#: The arguments that `simulate` and `evaluate` share, as entries of a docstring's Parameters.
START_ARGUMENTS = """
problem : Problem
    The problem in which the policy acts. It supplies the costs, the limits and the Markov chain.
policy : Solution or callable
    A solution from `solve`, or your own function ``policy(t, depletion, state)``. The function
    decides for n cases at once. It receives three arguments, in this order:

    - ``t``, an int: the period, from 0 to ``problem.periods - 1``. It restarts in each cycle.
    - ``depletion``, a float array of shape (n,): the depletion at the start of the period.
    - ``state``, an int array of shape (n,): the state of the Markov chain, counted from 0.

    It returns a dict with an amount for each name in ``problem.action_names``. An amount is an
    array of shape (n,), or one number for all cases. The built-in models have these names:

    - `BatteryProblem`: ``"delivered"``, the MWh that the battery delivers in the period, which
      is negative when it charges. A market with a forecast error also needs ``"margin"``, the
      MWh bought in advance beyond the forecast demand.
    - `SiteProblem`: ``"delivered"``, ``"imported"`` (negative when exporting) and
      ``"curtailed"``, all in MWh. They must satisfy
      imported + generation − curtailed + delivered = load.
    - `ActivityProblem` and `CustomProblem`: the names that you gave to the activities or actions.

    An action that breaks a limit is not clipped to fit. It raises a ValueError that names the
    period, the state and the depletion. Only an excess of about a millionth of the capacity is
    accepted, as a rounding error.
depletion : float, default 0.0
    The depletion at the start: the capacity minus the amount in the store, in the unit of the
    store (MWh for a battery). It runs from 0, a full store, to ``problem.capacity``, an empty one.
state : int or array_like, shape (states,), default 0
    The state of the Markov chain at the start, counted from 0. For a random start, give the
    probability of each state. The probabilities must sum to 1.
cycles : int, default 1
    How many times to run through the problem's periods. More than 1 needs a problem with
    ``repeat=True``. Such a problem has no final cost.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Paths of a policy: the depletion, state, action and cost in every period.

    `simulate` and `replay` return it. Each array has one row per path. Below, T is the number of
    periods that were run, which is ``cycles * problem.periods``. Column t belongs to period t.
    Where there is a column T, it belongs to the end, after the last period.

    Attributes
    ----------
    depletion : ndarray, shape (paths, T + 1)
        The depletion at the start of each period and at the end, in the unit of the store (MWh for
        a battery). The depletion is the capacity minus the amount in the store.
    state : ndarray of int, shape (paths, T + 1)
        The state of the Markov chain in each period and at the end, counted from 0.
    action : dict of str to ndarray, shape (paths, T)
        The amounts that the policy chose, under the name of each action. A `BatteryProblem` always
        has both ``"delivered"`` and ``"margin"``, in MWh.
    cost : ndarray, shape (paths, T + 1)
        The cost of each period, in the problem's currency and discounted to t = 0. Income is
        negative. The last column is the final cost, which is 0 if the problem repeats.
    capacity : float
        The capacity of the store, in the same unit as `depletion`.

    See Also
    --------
    Law : The same quantities as probability distributions, with no sampling.

    Examples
    --------
    An empty battery of 10 MWh buys at 20 €/MWh and sells at 50 €/MWh.

    >>> import vrdp_support as vr
    >>> problem = vr.BatteryProblem(
    ...     periods=2, battery=vr.Battery(10), market=vr.Market([20, 50]), final_price=0
    ... )
    >>> run = vr.simulate(problem, vr.solve(problem), depletion=10, paths=1)
    >>> run
    Simulation of one path: cost -300
    >>> run.action["delivered"].round(2).tolist()
    [[-10.0, 10.0]]
    >>> run.held.round(2).tolist()
    [[0.0, 10.0, 0.0]]
    """

    depletion: Array
    state: Index
    action: dict[str, Array]
    cost: Array
    capacity: float = np.nan

    @property
    def held(self) -> Array:
        """The amount in the store at the start of each period and at the end.

        It is `capacity` minus `depletion`: an array of shape (paths, T + 1), in the unit of the
        store. For a battery it is the MWh above the minimum charge.
        """
        return self.capacity - self.depletion

    @property
    def total(self) -> Array:
        """The total discounted cost of each path, including the final cost.

        It is an array of shape (paths,), in the problem's currency.
        """
        return self.cost.sum(axis=1)

    @property
    def mean(self) -> float:
        """The mean of `total`, as a float in the problem's currency.

        It is the Monte Carlo estimate of the policy's expected cost.
        """
        return float(self.total.mean())

    @property
    def standard_error(self) -> float:
        """The standard error of `mean`, as a float in the problem's currency.

        It is the sample standard deviation of `total`, divided by the square root of the number of
        paths. It is infinite if there is only one path.
        """
        total = self.total
        return float(total.std(ddof=1) / np.sqrt(len(total))) if len(total) > 1 else np.inf

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval for the policy's expected cost.

        The interval is `mean` plus or minus `standard_error` times a quantile of Student's t
        distribution. It measures the sampling error only. With one path it is infinitely wide.

        Parameters
        ----------
        confidence : float, default 0.95
            The confidence level, above 0 and at most 1.

        Returns
        -------
        low, high : float
            The ends of the interval, in the problem's currency.

        Examples
        --------
        With many paths, a 95% interval reaches 1.96 standard errors to each side of the mean.

        >>> import vrdp_support as vr
        >>> problem = vr.example_retailer(periods=4)
        >>> run = vr.simulate(problem, vr.solve(problem), paths=1000)
        >>> low, high = run.interval(0.95)
        >>> round((high - run.mean) / run.standard_error, 2)
        1.96
        """
        level = (1 + validate.number("confidence", confidence, most=1, positive=True)) / 2
        half = float(stdtrit(max(len(self.cost) - 1, 1), level)) * self.standard_error
        return self.mean - half, self.mean + half

    def to_frame(self) -> pd.DataFrame:
        """Return the paths as a table, with one row for each path and period.

        Returns
        -------
        pandas.DataFrame
            The index has the levels ``path`` and ``t``. The columns are ``state``, ``depletion``
            (at the start of the period, in the unit of the store), ``cost`` (discounted, in the
            problem's currency) and one for each action. There is no row for the end, so the table
            leaves out the final cost.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> problem = vr.BatteryProblem(
        ...     periods=2, battery=vr.Battery(10), market=vr.Market([20, 50]), final_price=0
        ... )
        >>> run = vr.simulate(problem, vr.solve(problem), depletion=10, paths=1)
        >>> run.to_frame()[["depletion", "delivered", "cost"]].round(2)
                depletion  delivered   cost
        path t
        0    0       10.0      -10.0  200.0
             1        0.0       10.0 -500.0
        """
        columns = [(name, getattr(self, name)[:, :-1]) for name in ("state", "depletion", "cost")]
        columns += self.action.items()
        paths, periods = columns[0][1].shape
        index = pd.MultiIndex.from_product([range(paths), range(periods)], names=["path", "t"])
        return pd.concat([pd.Series(c.ravel(), index, name=name) for name, c in columns], axis=1)

    def plot(self, quantity: str = "depletion", ax: Axes | None = None) -> Axes:
        """Plot a quantity against the period.

        The plot shows the mean over the paths, the band between the 10% and 90% quantiles, and the
        first path. If there is only one path, it shows just that path.

        Parameters
        ----------
        quantity : str, default "depletion"
            ``"depletion"``, ``"held"``, ``"cost"`` or the name of an action.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. If it is left out, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> problem = vr.example_retailer(periods=6)
        >>> ax = vr.simulate(problem, vr.solve(problem), paths=100).plot("held")
        >>> ax.get_legend_handles_labels()[1]
        ['mean', '80% of paths', 'one path']
        """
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


@with_shared_text(start_arguments=START_ARGUMENTS)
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
    """Run a policy on random paths, to estimate its expected cost by Monte Carlo simulation.

    In each period the policy sees the period, the depletion and the state, and nothing of the
    future. Then the forecast error, if the problem has one, and the next state are drawn at random.

    Parameters
    ----------
    {start_arguments}
    paths : int, default 1000
        The number of independent paths. A policy function is called once in each period, for all
        paths at once. Four times as many paths halve the standard error.
    seed : int, default 0
        The seed of the random numbers, 0 or more. With the same problem, `seed` and `paths`, all
        policies meet the same states and forecast errors (common random numbers). So their costs
        can be compared path by path.

    Returns
    -------
    Simulation
        The depletion, state, action and cost on every path. Its ``mean`` estimates the expected
        cost, in the problem's currency. The mean ignores any ``risk`` measure of the problem.

    Raises
    ------
    ValueError
        If the policy chooses an action that breaks a limit, or if an argument is invalid.

    See Also
    --------
    evaluate : Compute the expected cost and the distributions with no sampling.
    replay : Run a solution on data that really occurred.
    Solution.policy : The optimal policy, as a function of the form described above.

    Examples
    --------
    A full battery holds 10 MWh. The price is 30 €/MWh now. In the next hour it is 20 or 60 €/MWh,
    with equal probability.

    >>> import vrdp_support as vr
    >>> import numpy as np
    >>> problem = vr.BatteryProblem(
    ...     periods=2,
    ...     battery=vr.Battery(capacity=10),
    ...     market=vr.Market(forward_price=[[30, 30], [20, 60]]),  # by period and state
    ...     transition=[[0.5, 0.5], [0.5, 0.5]],
    ...     final_price=0,
    ... )

    The optimal policy waits, and earns 200 or 600 €. So its expected cost is −400 €.

    >>> optimal = vr.simulate(problem, vr.solve(problem), paths=1000)
    >>> np.unique(optimal.total.round(2)).tolist()
    [-600.0, -200.0]
    >>> abs(optimal.mean + 400) < 4 * optimal.standard_error
    True

    A policy of your own is a function. This one sells all that the battery holds, at once.

    >>> def sell_at_once(t, depletion, state):
    ...     return {"delivered": problem.capacity - depletion}
    >>> vr.simulate(problem, sell_at_once).mean
    -300.0

    This one fails, because it sells 8 MWh twice.

    >>> vr.simulate(problem, lambda t, depletion, state: {"delivered": 8})
    Traceback (most recent call last):
        ...
    ValueError: In period 1, state ..., at depletion 8, the policy chose ...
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
    discounted = costs.T * problem.discount_factors(cycles)
    amounts = problem.named(actions.swapaxes(0, 1))
    return Simulation(levels.T, states.T, amounts, discounted, problem.capacity)


def safe_levels(problem: Problem) -> Array | None:
    """Return the least and the greatest next level from which the limits can still be kept.

    The shape is (periods, states, 2). A problem that is feasible from no level has none, but a
    policy may still be followed until it breaks a limit.
    """
    from .feasibility import feasible_edges  # which loads Numba

    try:
        return feasible_edges(problem).continuation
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
    problem: Problem,
    policy: Solution | Policy,
    depletion: float,
    state: int | ArrayLike,
    cycles: int,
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
