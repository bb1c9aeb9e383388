"""The activities of one period, and their response to a price: equations (12) and (18)."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..common import validate
from ..common.validate import Array, Index
from ..numerics.program import Program
from ..numerics.search import minimise, near_bounds


class Activities(ABC):
    """What can be done in a period, what it costs and what it consumes. It knows of no future.

    Methods take the period `t` and arrays that broadcast together: the `depletion` e, the chain's
    `state` z, a `price` A, and an `action` ξ with one more axis, which runs over `action_names`.
    """

    #: The relative error allowed for in the response, and added to certified bounds.
    precision: ClassVar[float] = 1e-10
    #: Whether `tabulate` lists every convex branch of a cost that is not convex.
    tabulates_branches: ClassVar[bool] = False

    @property
    @abstractmethod
    def action_names(self) -> tuple[str, ...]:
        """The names of the decision variables."""

    @abstractmethod
    def action_bounds(self, t: int, state: Index) -> tuple[Array, Array]:
        """Return the corners of the box in which actions lie."""

    @abstractmethod
    def cost(self, t: int, depletion: Array, state: Index, action: Array) -> Array:
        """Return C of equation (18), without `level_cost`."""

    @abstractmethod
    def consumption(self, t: int, depletion: Array, state: Index, action: Array) -> Array:
        """Return E of equation (18)."""

    @abstractmethod
    def reach(self) -> tuple[Array, Array]:
        """Return the least and the most that can be consumed, as (periods, states) tables."""

    def respond(self, t: int, depletion: Array, state: Index, price: Array) -> Array:
        """Return X(A) of equation (12): an action that minimises C + A·E."""
        depletion, state, price = np.broadcast_arrays(depletion, state, price)

        def charged(action: Array) -> Array:
            where = (t, depletion, state, action)
            return self.cost(*where) + price * self.consumption(*where)

        lower, upper = self.action_bounds(t, state)
        action = minimise(charged, lower, upper, convex=not self.why_not_convex)
        return near_bounds(charged, action, lower, upper)

    # What a model says only if it differs.

    @property
    def why_not_convex(self) -> str:
        """What in the model breaks the convexity of assumption (24); empty if nothing does."""
        return ""

    @property
    def separable(self) -> bool:
        """Whether `cost` and `consumption` ignore the depletion, as the sweep needs."""
        return True

    @property
    def explicit_response(self) -> bool:
        """Whether `respond` needs no search over the actions."""
        return True

    def realised_cost(
        self, t: int, depletion: Array, state: Index, action: Array, random: np.random.Generator
    ) -> Array:
        """Return a draw of the cost whose expectation is `cost`."""
        return self.cost(t, depletion, state, action)

    def violation(self, t: int, state: Index, action: Array) -> Array:
        """Return by how much an action breaks its bounds or constraints; zero if it keeps them."""
        lower, upper = self.action_bounds(t, state)
        return np.maximum(lower - action, action - upper).max(axis=-1).clip(min=0)

    def program(self, t: int, state: int) -> Program | None:
        """Return C and E in a form that a mathematical programming solver takes, if one exists."""
        return None

    def act(self, t: int, state: Index, consumption: Array) -> Array | None:
        """Return the cheapest action with a given consumption, if a formula gives it."""
        return None

    def search_box(
        self, t: int, state: Index, least: Array, most: Array
    ) -> tuple[Array, Array] | None:
        """Return a finite box that holds the best action with a consumption in the given range.

        `None` leaves the search to `program`. The box may leave out actions that `complete` adds.
        """
        return self.action_bounds(t, state)

    def complete(self, t: int, state: Index, searched: Array) -> Array:
        """Return the cheapest whole action that goes with a point of the `search_box`."""
        return searched

    def named(self, action: Array) -> dict[str, Array]:
        """Return an action as a mapping from names to amounts."""
        return {name: action[..., i] for i, name in enumerate(self.action_names)}

    def unnamed(self, amounts: Mapping[str, Any]) -> Array:
        """Return the action with these named amounts."""
        given = validate.keys("action", amounts, self.action_names, self.action_names)
        columns = [validate.floats(given[name]) for name in self.action_names]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
