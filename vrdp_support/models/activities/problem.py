"""Any number of activities with linear and quadratic costs, bounds and coupling constraints."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ...common import validate
from ...common.machine import lacking
from ...common.validate import Array, Index
from ...core.curve import Curve, Tabulation
from ...core.problem import MAX_CELLS, Problem
from ...numerics.program import Program
from . import coupled, independent

MAX_ACTIVITIES = 10_000
#: A breach by this share of a constraint's terms is rounding. It judges policies, not values.
_BREACH = 1e-8


@dataclass(frozen=True, eq=False)
class Activity:
    """An amount x in [lower, upper] costs cost·x + quadratic_cost·x² and consumes consumption·x.

    Each is a number or a table. `None` lifts a bound.
    """

    cost: Any = 0.0
    quadratic_cost: Any = 0.0
    consumption: Any = 0.0
    lower: Any = 0.0
    upper: Any = None


@dataclass(frozen=True, eq=False)
class Constraint:
    """Bounds, each a number or a table, on a weighted sum of the activities' amounts."""

    weights: Mapping[str, float]
    lower: Any = None
    upper: Any = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ActivityProblem(Problem):
    """Choose an amount of each activity in every period; they share one store.

    `holding_cost` is paid per unit held at the start of a period, and `final_price` is received
    per unit left at the end.
    """

    capacity: float = field()
    activities: Mapping[str, Any]
    final_price: Any = None
    constraints: Sequence[Any] = ()
    holding_cost: float = 0.0
    #: Cost, quadratic cost, consumption, lower and upper: shape (5, periods, states, activities).
    _tables: Array = field(init=False)
    _matrix: Array = field(init=False)
    #: Lower and upper bounds of the constraints: shape (2, periods, states, constraints).
    _sides: Array = field(init=False)
    _reach: Array = field(init=False)
    #: With no constraints: `_tables` with finite bounds that change no usable response.
    _bounded: Array = field(init=False)

    precision: ClassVar[float] = 1e-9
    _table_keys = (*Problem._table_keys, "activities", "constraints", "final_price")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.activities, Mapping) or not self.activities:
            raise ValueError(
                f"activities is {validate.show(self.activities)}; give each a name and its keys."
            )
        if not isinstance(self.constraints, list | tuple):
            raise ValueError(f"constraints is {validate.show(self.constraints)}; give a list.")
        count = len(self.activities) + len(self.constraints)
        if count > MAX_ACTIVITIES or count * self.periods * self.states > MAX_CELLS:
            raise ValueError(
                f"activities and constraints number {count:,} in each of {self.periods:,} periods "
                f"and {self.states} states; the limit is {MAX_ACTIVITIES:,} of them, and "
                f"{MAX_CELLS:,} over all periods and states."
            )
        activities = {
            name: _made(Activity, f"activities.{name}", given)
            for name, given in validate.by_text("activities", self.activities).items()
        }
        constraints = tuple(
            _made(Constraint, f"constraints[{i}]", given)
            for i, given in enumerate(self.constraints)
        )
        validate.assign(
            self,
            activities=activities,
            constraints=constraints,
            final_price=validate.final_price(self.final_price, self.states, needed=not self.repeat),
            holding_cost=validate.number("holding_cost", self.holding_cost),
        )
        tables = np.empty((5, self.periods, self.states, len(activities)))
        for k, (name, activity) in enumerate(activities.items()):
            tables[..., k] = self._spread(
                f"activities.{name}", activity, [f.name for f in fields(Activity)]
            )
        matrix = np.zeros((len(constraints), len(activities)))
        sides = np.empty((2, self.periods, self.states, len(constraints)))
        columns = {name: k for k, name in enumerate(activities)}
        for i, constraint in enumerate(constraints):
            key = f"constraints[{i}]"
            sides[..., i] = self._spread(key, constraint, ["lower", "upper"])
            weights = validate.by_text(f"{key}.weights", constraint.weights)
            for name, weight in validate.keys(f"{key}.weights", weights, columns).items():
                matrix[i, columns[name]] = validate.number(f"{key}.weights.{name}", weight)
            if not constraint.weights or constraint.lower is constraint.upper is None:
                raise ValueError(f"{key} constrains nothing; give it weights, and lower or upper.")
        validate.assign(
            self,
            activities={name: _copied(activity) for name, activity in activities.items()},
            constraints=tuple(map(_copied, constraints)),
            _tables=tables,
            _matrix=matrix,
            _sides=sides,
        )
        if constraints:
            validate.assign(self, _reach=coupled.reach(self))
        else:
            bounded, reach = independent.bounded(tables, self.store.largest_move, self.action_names)
            validate.assign(self, _bounded=bounded, _reach=reach)

    def _spread(self, block: str, item: Any, names: list[str]) -> list[Array]:
        found = {}
        for name in names:
            given, free = getattr(item, name), {"lower": -np.inf, "upper": np.inf}.get(name)
            given = free if given is None else given
            found[name] = validate.table(
                f"{block}.{name}", given, self.periods, self.states, infinite=free
            )
        if (found["lower"] > found["upper"]).any():
            at, place = validate.first_place(found["lower"] > found["upper"])
            raise ValueError(
                f"{block}.lower is {found['lower'][at]:g} in {place}, above {block}.upper at "
                f"{found['upper'][at]:g}, which is infeasible; make it no higher."
            )
        if "quadratic_cost" in found and found["quadratic_cost"].min() < 0:
            at, place = validate.first_place(found["quadratic_cost"] < 0)
            raise ValueError(
                f"{block}.quadratic_cost is {found['quadratic_cost'][at]:g} in {place}, which is "
                "not convex; give 0 or more."
            )
        return list(found.values())

    @property
    def action_names(self) -> tuple[str, ...]:
        return tuple(self.activities)

    def action_bounds(self, t: int, state: Index) -> tuple[Array, Array]:
        return self._tables[3, t, state], self._tables[4, t, state]

    def violation(self, t: int, state: Index, action: Array) -> Array:
        if not self.constraints:
            return super().violation(t, state, action)
        sums = action @ self._matrix.T
        breach = np.maximum(self._sides[0, t, state] - sums, sums - self._sides[1, t, state])
        # A constraint may be in any unit, so rounding is judged against its own terms.
        rounding = _BREACH * (np.abs(action) + self._sizes) @ np.abs(self._matrix.T)
        breach = np.where(breach > rounding, breach, 0.0)
        return np.maximum(super().violation(t, state, action), breach.max(axis=-1, initial=0))

    @cached_property
    def _sizes(self) -> Array:
        program = self.program(0, 0).limited(self.capacity)
        return program.optimiser().sizes(program.cost)

    def cost(self, t: int, depletion: Array, state: Index, action: Array) -> Array:
        return np.vecdot(self._tables[0, t, state] + self._tables[1, t, state] * action, action)

    def consumption(self, t: int, depletion: Array, state: Index, action: Array) -> Array:
        return np.vecdot(self._tables[2, t, state], action)

    def reach(self) -> tuple[Array, Array]:
        return self._reach[0], self._reach[1]

    def level_cost(self, depletion: Array) -> Array:
        return self.holding_cost * (self.capacity - depletion)

    def level_slope(self, depletion: Array) -> Array:
        return np.full_like(depletion, -self.holding_cost)

    def final_cost(self, depletion: Array, state: Index) -> Array:
        return self.final_price[state] * (depletion - self.capacity)

    def final_slope(self, depletion: Array, state: Index) -> Array:
        return self.final_price[state] * np.ones_like(depletion)

    def act(self, t: int, state: Index, consumption: Array) -> Array | None:
        """A lone activity has only one amount for each consumption."""
        if len(self.activities) > 1 or self.constraints or not self._tables[2, t].all():
            return None
        rate, lower, upper = self._tables[2:, t, state]
        return (consumption[..., None] / rate).clip(lower, upper)

    def search_box(
        self, t: int, state: Index, least: Array, most: Array
    ) -> tuple[Array, Array] | None:
        """Leave the search to a program, unless it needs Clarabel, which a browser lacks."""
        searched = not self.constraints and self._tables[1].any() and lacking("clarabel")
        return (self._bounded[3, t, state], self._bounded[4, t, state]) if searched else None

    def program(self, t: int, state: int) -> Program:
        cost, quadratic, consumption, lower, upper = self._tables[:, t, state]
        row_lower, row_upper = self._sides[:, t, state]
        return Program(
            cost, quadratic, consumption, lower, upper, self._matrix, row_lower, row_upper
        )

    def respond(self, t: int, depletion: Array, state: Index, price: Array) -> Array:
        if self.constraints:
            return self._fine_tracer.respond(t, state, price)
        return independent.respond(self._bounded[:, t, state], price)

    @cached_property
    def _fine_tracer(self) -> coupled.ProgramTracer:
        # A search asks for hundreds of prices at each level: too many to solve a program for each.
        return coupled.ProgramTracer(self, 1024)

    def tabulate(self, points: int) -> Tabulation:
        return (
            coupled.ProgramTracer(self, points)
            if self.constraints
            else partial(_independent, self._bounded)
        )


def _independent(tables: Array, start: int, stop: int) -> Curve:
    return independent.curve(tables[:, start:stop])


def _copied(item: Any) -> Any:
    """Return an activity or a constraint that shares no array with the caller."""
    own = copy.copy(item)
    validate.keep_copies(own, *vars(item))
    return own


def _made(kind: type, block: str, given: Any) -> Any:
    if isinstance(given, kind):
        return given
    names = [f.name for f in fields(kind)]
    required = ["weights"] if kind is Constraint else []
    return kind(**validate.keys(block, {} if given is None else given, names, required))
