"""Solving the tree of a problem whose periods are linear or quadratic programs."""

from typing import NamedTuple

import numpy as np

from ...common.validate import Array
from ...numerics.program import Infeasible, Unbounded
from .formulation import TreeProgram
from .nodes import BREACH, UNCONFIRMED, Tree

# Errors are shares of a plan's turnover, which is the total of its payments and receipts.
#: Tangents are added until the error is this small.
_ERROR_AIMED_AT = 1e-9
#: An answer with a larger error is refused.
_ERROR_ALLOWED = 1e-7
#: The weight of the expected cost, where it is added to the objective to break ties.
_TIE_BREAK = 1e-5
_LAST_ATTEMPT = 99


class Plan(NamedTuple):
    """The actions of one solution of the program, judged by the problem's own functions."""

    true_cost: float
    #: Whether the actions keep every limit of the store, apart from rounding.
    keeps_limits: bool


def by_program(tree: Tree, start: float) -> float:
    """Return a tree's optimal cost when the amount `start` is held, or inf if it is infeasible.

    This is the cutting-plane method. The whole tree is one quadratic program, in which tangents
    stand in for the convex costs that are not quadratic. Each solution `x` gives two numbers:

    - The program's minimum is a lower bound on the optimal cost, since tangents lie below a cost.
    - The true cost of the actions in `x` is an upper bound, if they keep the limits.

    We add tangents where `x` underestimates a cost, and solve again, until the two bounds meet.
    The other solvers are tested against this one. So it raises ValueError rather than return an
    answer that the bounds do not confirm.
    """
    program = TreeProgram(tree, start)
    tie_break = _tie_break(tree, program)
    finely = False  # whether the optimiser works to its strictest tolerances, which is slower
    for attempt in range(1, _LAST_ATTEMPT + 1):
        try:
            optimiser = program.optimiser()
            x = optimiser.minimise(program.objective + tie_break, finely=finely)
        except Unbounded:
            _add_distant_tangents(program, attempt)
            continue
        except Infeasible:
            if _limits_can_be_kept(program):
                # The optimiser was misled by the constraints that describe costs.
                raise ValueError(UNCONFIRMED) from None
            return np.inf

        plan = _follow(tree, start, program.actions(x))
        turnover = program.turnover(x)
        # The upper bound, which is the true cost, minus the program's objective at x.
        distance = program.distance_below(plan.true_cost, x)
        if abs(distance) > _ERROR_AIMED_AT * turnover:
            # Share a tenth of the error that we aim at among the curved costs along one path.
            costs_on_path = tree.problem.periods * program.curved_costs_per_node
            negligible = _ERROR_AIMED_AT * turnover / 10 / costs_on_path
            added = _add_tangents_at(program, x, negligible)
            if added and attempt < _LAST_ATTEMPT:
                continue

        # We add no more tangents. The lower bound must come from the objective without the tie
        # break. The optimiser's own error can go either way, and the duality gap of its latest
        # solve measures that error, for variables of their typical `sizes`.
        x_for_bound = optimiser.minimise(program.objective) if tie_break.any() else x
        error = abs(program.distance_below(plan.true_cost, x_for_bound))
        error += optimiser.gap(program.objective, program.sizes)
        if error <= _ERROR_ALLOWED * turnover and plan.keeps_limits:
            return plan.true_cost
        if finely:
            raise ValueError(UNCONFIRMED)
        # Try once more, as accurately as possible.
        finely = True
        tie_break = np.zeros_like(tie_break)
    raise ValueError(UNCONFIRMED)


def _tie_break(tree: Tree, program: TreeProgram) -> Array:
    """Return a small term for the objective that makes the optimal plan sensible at every node.

    The risk measure CVaR is the mean of the worst outcomes. With a weight of 1, no expected cost is
    mixed in, so the other outcomes do not count. The optimiser could do anything at their nodes,
    and ask for new tangents without end. A little of the expected cost settles those nodes.
    """
    risk = tree.problem.risk_measure
    if risk is not None and risk.weight == 1:
        return _TIE_BREAK * program.expected_cost
    return np.zeros_like(program.objective)


def _follow(tree: Tree, start: float, actions: Array) -> Plan:
    """Take an action at each node, and find the cost without using the program."""
    costs, room_in_limits = tree.run(start, actions[None])
    return Plan(tree.total(costs[0]), keeps_limits=bool(room_in_limits.min() >= -BREACH))


def _limits_can_be_kept(program: TreeProgram) -> bool:
    try:
        program.optimiser_for_limits().minimise(np.zeros_like(program.objective))
    except Infeasible:
        return False
    return True


def _add_distant_tangents(program: TreeProgram, attempt: int) -> None:
    """Add steeper tangents, farther out with each attempt, to a program that has no minimum."""
    for cost in program.curved_costs:
        if not cost.of_level:  # the level is bounded, so its cost is not the cause
            for argument in cost.term.first_tangents:  # the points at which they touch
                program.add_tangent(cost, 8.0**attempt * argument)


def _add_tangents_at(program: TreeProgram, x: Array, negligible: float) -> int:
    """Add a tangent at `x` to each cost that `x` underestimates, and return how many were added."""
    added = 0
    for cost in program.curved_costs:
        argument = float(cost.term.weights @ x[cost.places])
        estimate = x[cost.height]  # the variable that stands for this cost in the program
        underestimate = cost.term.value(np.array(argument)) - estimate
        if underestimate > negligible:
            program.add_tangent(cost, argument)
            added += 1
    return added
