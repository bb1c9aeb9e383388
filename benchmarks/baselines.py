"""Three other ways to solve a battery problem, each on a lattice of evenly spaced levels.

Each returns V_0, shaped (states, points), and the CPU seconds of its recursion alone: cost tables
and everything else that can be made beforehand stay outside the clock.
"""

from collections.abc import Callable
from time import process_time

import numpy as np
from numba import njit
from quantecon.markov import DiscreteDP
from scipy import sparse

from vrdp_support.common.validate import Array
from vrdp_support.models.battery.problem import BatteryProblem

#: Given the costs of moves, prepares and returns a map from W to the least C + W at each level.
Step = Callable[[Array], Callable[[Array], Array]]


def move_costs(problem: BatteryProblem, t: int, points: int) -> Array:
    """Return the least cost of each move, from filling the whole store to emptying it."""
    delivered = np.linspace(-problem.capacity, problem.capacity, 2 * points - 1)
    trading = problem.trading.select((t, slice(None), None))
    margin = trading.around(delivered)[0]
    return trading.forward_cost(margin) + trading.imbalance_cost(margin + delivered)


def _recurse(problem: BatteryProblem, points: int, step: Step) -> tuple[Array, float]:
    levels = np.linspace(0, problem.capacity, points)
    value = problem.final_cost(levels, np.arange(problem.states)[:, None])
    level_cost, seconds = problem.level_cost(levels), 0.0
    for t in reversed(range(problem.periods)):
        bellman = step(move_costs(problem, t, points))
        start = process_time()
        value = bellman(value) + level_cost
        seconds += process_time() - start
    return value, seconds


def discrete_dp(problem: BatteryProblem, points: int) -> tuple[Array, float]:
    """QuantEcon's Bellman operator, in sparse state-action form. An action is the next level."""
    states = problem.states
    z, level, following = np.indices((states, points, points)).reshape(3, -1)
    rows = sparse.csr_array(sparse.kron(problem.transitions, sparse.eye_array(points)))
    # A discount of 1 would switch off methods that are not used here, with a warning.
    model = DiscreteDP(
        np.zeros(len(z)), rows[z * points + following], 0.5, z * points + level, following
    )
    model.beta = 1.0

    def step(costs: Array) -> Callable[[Array], Array]:
        model.R[:] = -costs[z, following - level + points - 1]
        return lambda value: -model.bellman_operator(-value.ravel()).reshape(value.shape)

    return _recurse(problem, points, step)


@njit(fastmath=True)
def _search(backwards: Array, future: Array) -> Array:
    """Try every next level. The inner loop is element-wise, so that it compiles to SIMD code."""
    states, points = future.shape
    value = np.full((states, points), 1e300)
    for z in range(states):
        best = value[z]
        for j in range(0, points, 4):  # four next levels at a time spare loads and stores
            j0, j1, j2, j3 = (
                j,
                min(j + 1, points - 1),
                min(j + 2, points - 1),
                min(j + 3, points - 1),
            )
            w0, w1, w2, w3 = future[z, j0], future[z, j1], future[z, j2], future[z, j3]
            c0, c1 = backwards[z, points - 1 - j0 :], backwards[z, points - 1 - j1 :]
            c2, c3 = backwards[z, points - 1 - j2 :], backwards[z, points - 1 - j3 :]
            for i in range(points):
                pair, other = min(c0[i] + w0, c1[i] + w1), min(c2[i] + w2, c3[i] + w3)
                best[i] = min(best[i], min(pair, other))
    return value


def compiled_search(problem: BatteryProblem, points: int) -> tuple[Array, float]:
    """A Numba search over all next levels."""

    def step(costs: Array) -> Callable[[Array], Array]:
        backwards = costs[:, ::-1].copy()
        return lambda value: _search(backwards, problem.transitions @ value)

    return _recurse(problem, points, step)


def sorted_slopes(problem: BatteryProblem, points: int) -> tuple[Array, float]:
    """The min-plus convolution of two convex sequences: sort their differences, and add up."""
    merged = np.empty((problem.states, 3 * points - 3))

    def step(costs: Array) -> Callable[[Array], Array]:
        merged[:, points - 1 :] = np.diff(costs[:, ::-1])

        def bellman(value: Array) -> Array:
            future = problem.transitions @ value
            np.subtract(future[:, 1:], future[:, :-1], out=merged[:, : points - 1])
            merged.sort(kind="stable")  # finds the two sorted runs, and merges them
            merged[:, points - 2] = (
                merged[:, : points - 1].sum(axis=1) + future[:, 0] + costs[:, -1]
            )
            return merged[:, points - 2 : 2 * points - 2].cumsum(axis=1)

        return bellman

    return _recurse(problem, points, step)
