"""The saving that a model promises: the expected payments of its policy, under the model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.validate import Array
from ...core.solution import Solution
from ...forward.evaluate import evaluate
from ...models.battery.problem import BatteryProblem

#: The most levels that the distribution of the depletion keeps in each period.
_MOST_LEVELS = 101


class Promise(NamedTuple):
    """The expected saving against a retailer with no battery."""

    by_period: Array
    #: The expected value of the energy that is left after the last period.
    left_value: float


def promise(
    model: BatteryProblem, solution: Solution, depletion: float, state: int, points: int | None
) -> Promise:
    """Return the saving that the optimal policy is expected to make, from this start.

    This is not simply the value function. A discount factor, a risk measure and the penalty for
    deep discharge all change the policy, but none of them is a payment.

    If the solution was asked for few `points`, the distribution keeps no more levels than that.
    """
    no_penalty = replace(model.battery, deep_discharge=None)
    payments = replace(model, battery=no_penalty, discount=1.0, risk=None, repeat=False)
    levels = min(points or _MOST_LEVELS, _MOST_LEVELS)
    law = evaluate(payments, solution.policy, depletion, state, points=levels)
    cost_with_battery = law.mean("cost")
    final_cost = law.cost - cost_with_battery.sum()
    return Promise(_cost_with_no_battery(model, state) - cost_with_battery, -final_cost)


def margin_with_no_battery(problem: BatteryProblem) -> Array:
    """Return the optimal margin f of a retailer with no battery, by period and state."""
    no_delivery = np.zeros((problem.periods, problem.states))
    margin, _, _ = problem.trading.around(no_delivery)
    return margin


def _cost_with_no_battery(model: BatteryProblem, state: int) -> Array:
    """Return the expected cost in each period of a retailer with no battery."""
    margin = margin_with_no_battery(model)
    costs = model.trading.forward_cost(margin) + model.trading.imbalance_cost(margin)
    probabilities = np.eye(model.states)[state]
    expected = np.empty(model.periods)
    for t in range(model.periods):
        expected[t] = probabilities @ costs[t]
        probabilities = probabilities @ model.transition_at(t)
    return expected
