"""The whole scenario tree, written as one quadratic program.

The model states one period as a small `Program`: amounts x, with bounds and linear constraints,
that consume consumption·x and cost constant + cost·x + quadratic·x² + some `curved` convex terms.

Each node of the tree gets variables for those amounts, and one for the amount held afterwards. Each
curved term gets one more variable, its height, which must lie above some tangents of that term.
Tangents lie below a convex function, so the tree's program can only underestimate the cost.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...common.machine import lacking
from ...common.validate import Array, Index
from ...numerics.program import CurvedTerm, Optimiser, Program
from ...numerics.scaling import typical
from .nodes import Node, Row, Tree, as_matrix

#: The places of the first two variables, which are fixed: the amount held at the start, and a 1
#: that carries the constant costs.
_START = 0
_ONE = 1


class Variable(NamedTuple):
    """One variable of the program. By default it is free, and has no scale of its own."""

    lower: float = -np.inf
    upper: float = np.inf
    #: A typical amount, and the cost of that amount. They set the optimiser's units.
    size: float = 0.0
    money: float = 0.0
    #: The coefficient of its square in the objective.
    quadratic: float = 0.0


class Period(NamedTuple):
    """What all nodes with the same period and state share."""

    program: Program
    #: For each variable of the program, as in `Variable`.
    sizes: Array
    money: Array
    curved_costs: list[CurvedTerm]


class CurvedCost(NamedTuple):
    """A convex cost at one node, which tangents stand in for."""

    term: CurvedTerm
    #: The places of the variables whose weighted sum is the term's argument.
    places: Index
    #: The place of the variable that lies above the tangents.
    height: int
    #: Whether the argument is the amount held, which is bounded, rather than an action.
    of_level: bool


class TreeProgram:
    """The program for a tree, when the amount `start` is held at its root.

    A solution `x` has one entry for each variable. The index of a variable is called its place.
    """

    def __init__(self, tree: Tree, start: float) -> None:
        self._tree = tree
        self._problem = tree.problem
        # Under a risk measure the costs are in the constraints, which must be linear. And without
        # the solver Clarabel, we have only linear programs. In both cases, tangents replace the
        # squares too.
        self._no_squares = self._problem.risk is not None or bool(lacking("clarabel"))
        self._periods: dict[tuple[int, int], Period] = {}
        self._variables = [
            Variable(start, start, size=self._problem.capacity),
            Variable(1.0, 1.0, size=1.0),
        ]
        self._constraints: list[Row] = []
        self.curved_costs: list[CurvedCost] = []
        # For each node: the place of the amount held after it, its linear cost, and how to read
        # its action from a solution.
        self._held_places: list[int] = []
        self._node_costs: list[Row] = []
        self._action_readers: list[tuple[Callable[[Array], Array], Index]] = []
        for node in tree.nodes:
            self._add_node(node)
        #: The constraints that say what is feasible. All later ones only describe costs.
        self._limits = list(self._constraints)

        root_value_place = len(self._variables)
        if self._problem.risk is not None:
            self._add_risk_measure(root_value_place)
        columns = np.array(self._variables).T
        self._lower, self._upper, self.sizes, self._money, self._quadratic = columns
        self._costs_by_node = as_matrix(self._node_costs, len(self._variables))
        #: The linear part of the expected cost, as one coefficient for each variable. A node's
        #: weight is its probability times its discount factor.
        self.expected_cost = tree.weight @ self._costs_by_node
        #: The linear part of the objective.
        self.objective = self.expected_cost
        if self._problem.risk is not None:
            self.objective = np.zeros(len(self._variables))
            self.objective[root_value_place] = 1.0

        for cost in self.curved_costs:
            for argument in cost.term.first_tangents:
                self.add_tangent(cost, argument)

    # Using the program.

    def add_tangent(self, cost: CurvedCost, argument: float) -> None:
        """Require a cost's height to lie above the cost's tangent at `argument`."""
        value = cost.term.value(np.array(argument))
        slope = cost.term.slope(np.array(argument))
        places = np.r_[cost.places, cost.height]
        weights = np.r_[-slope * cost.term.weights, 1]
        self._constraints.append(Row(places, weights, lower=float(value - slope * argument)))

    def optimiser(self) -> Optimiser:
        """Return an optimiser for the program, with the tangents that it has so far."""
        # A large penalty that is never paid must not set the optimiser's units. So a variable that
        # could cost far more than is usual is measured in a smaller unit.
        usual_money = typical(self._money, share=0)
        expensive = self._money > usual_money
        shrink = np.divide(usual_money, self._money, out=np.ones_like(self.sizes), where=expensive)
        return self._optimiser(self._constraints, self.sizes * shrink)

    def optimiser_for_limits(self) -> Optimiser:
        """Return an optimiser that knows the limits, but no constraint that describes a cost."""
        return self._optimiser(self._limits, self.sizes)

    def distance_below(self, true_cost: float, x: Array) -> float:
        """Return how far the program's objective at `x` lies below a true cost."""
        return true_cost - self.objective @ x - self._quadratic @ x**2

    def actions(self, x: Array) -> Array:
        """Return the action that a solution takes at each node."""
        return np.array([read(x[places]) for read, places in self._action_readers])

    def turnover(self, x: Array) -> float:
        """Return the expected total of all payments and receipts, by which errors are judged."""
        linear = self._tree.weight @ abs(self._costs_by_node) @ np.abs(x)
        smallest = min(self._money[self._money > 0], default=0.0)  # for a plan that does nothing
        return linear + self._quadratic @ x**2 + smallest

    @property
    def curved_costs_per_node(self) -> int:
        """The number of curved costs at the last node, which is typical of the others."""
        return len(self._period(self._tree.nodes[-1]).curved_costs) + 1  # one is of the level

    def _optimiser(self, constraints: list[Row], sizes: Array) -> Optimiser:
        matrix = as_matrix(constraints, len(self._variables))
        lower = np.array([row.lower for row in constraints])
        upper = np.array([row.upper for row in constraints])
        return Optimiser(self._quadratic, self._lower, self._upper, matrix, lower, upper, sizes)

    # Writing the program.

    def _add_variables(self, variables: list[Variable]) -> Index:
        """Add variables, and return their places."""
        first = len(self._variables)
        self._variables += variables
        return np.arange(first, len(self._variables))

    def _add_node(self, node: Node) -> None:
        """Add the variables, the limits and the cost of a node whose parent has been added."""
        tree = self._tree
        capacity = self._problem.capacity
        period = self._period(node)
        program = period.program

        quadratic = node.weight * program.quadratic
        if self._no_squares:
            quadratic = np.zeros_like(quadratic)
        columns = zip(
            program.lower, program.upper, period.sizes, period.money, quadratic, strict=True
        )
        amounts = self._add_variables([Variable(*column) for column in columns])
        held = self._add_variables([Variable(tree.floor[node.t], tree.ceiling[node.t], capacity)])
        self._add_limits(node, program, amounts, held)
        self._held_places.append(held[0])
        self._action_readers.append((program.action, amounts))

        # The cost of what is held afterwards: the cost of the level, or the final cost.
        cost_of_level = CurvedTerm(
            weights=np.ones(1),
            value=partial(tree.after, node),
            slope=partial(tree.after, node, slope=True),
            first_tangents=(0, capacity),
        )
        heights = [self._add_curved_cost(term, amounts) for term in period.curved_costs]
        heights.append(self._add_curved_cost(cost_of_level, held, of_level=True))
        places = np.r_[_ONE, amounts, heights]
        weights = np.r_[program.constant, program.cost, np.ones(len(heights))]
        self._node_costs.append(Row(places, weights))

    def _add_limits(self, node: Node, program: Program, amounts: Index, held: Index) -> None:
        """Add the store's balance, the limits on its rates, and the period's own constraints."""
        held_before = _START if node.t == 0 else self._held_places[node.parent]
        retention = self._problem.store.retention[node.t, node.state]
        # consumption − retention × held before + held after = 0
        places = np.r_[amounts, held_before, held]
        weights = np.r_[program.consumption, -retention, 1]
        self._constraints.append(Row(places, weights, lower=0, upper=0))

        for sign, slope, intercept in self._tree.rates:
            # ± consumption ≤ intercept + slope × held before
            weights = np.r_[sign * program.consumption, -slope]
            self._constraints.append(Row(np.r_[amounts, held_before], weights, upper=intercept))

        own = zip(program.matrix, program.row_lower, program.row_upper, strict=True)
        for weights, lower, upper in own:
            self._constraints.append(Row(amounts, weights, lower, upper))

    def _add_curved_cost(self, term: CurvedTerm, places: Index, of_level: bool = False) -> int:
        """Add a cost that tangents will stand in for, and return the place of its height."""
        (height,) = self._add_variables([Variable()])
        self.curved_costs.append(CurvedCost(term, places, height, of_level))
        return height

    def _add_risk_measure(self, first: int) -> None:
        """Add three variables for each node, and the constraints of a nested CVaR.

        CVaR is the mean of the worst outcomes, and it is nested because each node applies it to the
        values of its children. It is the minimum, over a threshold, of the threshold plus the mean
        excess above it, divided by the probability of the tail. So the three variables are a node's
        value, the threshold for its children, and its own excess over its parent's threshold.

        The first new variable, at the place `first`, is the value at the root.
        """
        self._add_variables([Variable()] * 3 * len(self._node_costs))
        rows = self._tree.risk_rows(first)
        # The rows begin with one for each node: value − discounted risk of the children ≥ 0.
        # Subtract the node's own cost from the left side.
        for i, cost in enumerate(self._node_costs):
            places = np.r_[rows[i].places, cost.places]
            weights = np.r_[rows[i].weights, -cost.weights]
            rows[i] = Row(places, weights, lower=0)
        self._constraints += rows

    def _period(self, node: Node) -> Period:
        """Return the program of a node's period and state. It is made only once."""
        key = node.t, node.state
        if key not in self._periods:
            program = self._problem.program(node.t, node.state)
            assert program is not None
            # A variable's size is the amount at which it starts to matter, given its costs and its
            # constraints, and given that no period consumes much more than a whole store.
            limited = program.limited(self._problem.store.largest_move)
            sizes = limited.optimiser().sizes(program.cost)
            money = (np.abs(program.cost) + program.quadratic * sizes) * sizes
            curved_costs = list(program.curved)
            if self._no_squares:
                curved_costs += _squares_as_curved_costs(program, sizes)
            self._periods[key] = Period(program, sizes, money, curved_costs)
        return self._periods[key]


def _squares_as_curved_costs(program: Program, sizes: Array) -> list[CurvedTerm]:
    """Return each quadratic cost q·x² of a program as a term that tangents can stand in for."""
    terms = []
    for j in np.flatnonzero(program.quadratic):
        q = program.quadratic[j]
        only_this_variable = np.zeros(len(sizes))
        only_this_variable[j] = 1.0
        square = np.polynomial.Polynomial([0, 0, q])
        first_tangents = (-sizes[j], 0.0, sizes[j])
        terms.append(CurvedTerm(only_this_variable, square, square.deriv(), first_tangents))
    return terms
