"""The activities of one period, and their response to a price: equations (12) and (18)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..common import validate
from ..common.validate import Array, Index
from ..numerics.program import Program
from ..numerics.search import minimise, near_bounds
from .keys import with_method_arguments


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
        """The names of the decision variables, in the order of an action's last axis."""

    @abstractmethod
    @with_method_arguments
    def action_bounds(self, t: int, state: Index) -> tuple[Array, Array]:
        """Return the lower and the upper bound of each decision variable.

        Parameters
        ----------
        {t}
        {state}

        Returns
        -------
        lower, upper : ndarray
            The bounds, in the units of each variable. They broadcast to shape (..., actions), and
            may be infinite.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> sale = vr.Activity(cost=-8, quadratic_cost=0.5, consumption=1, upper=5)
        >>> problem = vr.ActivityProblem(
        ...     periods=1, capacity=10, activities={"sale": sale}, final_price=0
        ... )
        >>> problem.action_bounds(0, np.array(0))
        (array([0.]), array([5.]))
        """

    @abstractmethod
    @with_method_arguments
    def cost(self, t: int, depletion: Array, state: Index, action: Array) -> Array:
        """Return the cost of an action in one period, C of the paper's equation (18).

        Parameters
        ----------
        {t}
        {depletion}
        {state}
        {action}

        Returns
        -------
        ndarray, shape (...)
            The cost in currency, without discounting and without `level_cost`. Income is negative.

        Examples
        --------
        Selling 4 units at the price 8, with an extra cost of 0.5 · 4², earns 24.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> sale = vr.Activity(cost=-8, quadratic_cost=0.5, consumption=1, upper=5)
        >>> problem = vr.ActivityProblem(
        ...     periods=1, capacity=10, activities={"sale": sale}, final_price=0
        ... )
        >>> float(problem.cost(0, np.array(0.0), np.array(0), np.array([4.0])))
        -24.0
        """

    @abstractmethod
    @with_method_arguments
    def consumption(self, t: int, depletion: Array, state: Index, action: Array) -> Array:
        """Return what an action takes from the store, E of the paper's equation (18).

        Parameters
        ----------
        {t}
        {depletion}
        {state}
        {action}

        Returns
        -------
        ndarray, shape (...)
            The amount, in units of the resource. A negative amount refills the store.

        Examples
        --------
        This battery must take 5 MWh from its store to deliver 4 MWh.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> battery = vr.Battery(10, discharge_efficiency=0.8)
        >>> problem = vr.BatteryProblem(
        ...     periods=1, battery=battery, market=vr.Market(50), final_price=0
        ... )
        >>> float(problem.consumption(0, np.array(0.0), np.array(0), np.array([4.0])))
        5.0
        """

    @abstractmethod
    def reach(self) -> tuple[Array, Array]:
        """Return the least and the most that an action can consume in each period and state.

        The current level of the store is ignored. A model may cut off amounts that are too large
        for the store at every level.

        Returns
        -------
        least, most : ndarray, shape (periods, states)
            The two limits, in units of the resource.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> sale = vr.Activity(cost=-8, quadratic_cost=0.5, consumption=1, upper=5)
        >>> problem = vr.ActivityProblem(
        ...     periods=1, capacity=10, activities={"sale": sale}, final_price=0
        ... )
        >>> problem.reach()
        (array([[0.]]), array([[5.]]))
        """

    @with_method_arguments
    def respond(self, t: int, depletion: Array, state: Index, price: Array) -> Array:
        """Return the action that minimises cost + price × consumption.

        This is the response X(A) of the paper's equation (12). The action need not be feasible at
        the current level of the store. The default method searches within `action_bounds`. A
        subclass overrides it if there is a formula.

        Parameters
        ----------
        {t}
        {depletion}
        {state}
        price : ndarray of float, shape (...)
            The virtual price (shadow price) A, in currency per unit of the resource.

        Returns
        -------
        ndarray, shape (..., actions)
            The action. The last axis runs over `action_names`.

        See Also
        --------
        Problem.curve : The response at all prices, as a table.
        Solution.virtual_price : The price at which the response is the optimal action.

        Examples
        --------
        The minimum of 0.5·x² − 8·x + A·x is at x = 8 − A, if that is between the bounds 0 and 5.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> sale = vr.Activity(cost=-8, quadratic_cost=0.5, consumption=1, upper=5)
        >>> problem = vr.ActivityProblem(
        ...     periods=1, capacity=10, activities={"sale": sale}, final_price=0
        ... )
        >>> problem.respond(0, np.array(0.0), np.array(0), np.array([1.0, 6.0, 7.0]))
        array([[5.],
               [2.],
               [1.]])
        """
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
        """A text that says why the model is not convex. It is empty if the model is convex.

        Convexity is the paper's assumption (24). A subclass that is not convex overrides this.
        """
        return ""

    @property
    def separable(self) -> bool:
        """Whether `cost` and `consumption` are independent of the depletion.

        The method ``"sweep"`` of `solve` needs this. A subclass in which either depends on the
        depletion must return False.
        """
        return True

    @property
    def explicit_response(self) -> bool:
        """Whether `respond` finds the response without a search over the actions.

        A subclass that keeps the default `respond`, which searches, should return False.
        """
        return True

    @with_method_arguments
    def realised_cost(
        self, t: int, depletion: Array, state: Index, action: Array, random: np.random.Generator
    ) -> Array:
        """Return a random draw of the cost, whose expectation is `cost`.

        `simulate` uses it. It equals `cost` unless the model has noise within a period, such as
        the forecast error of a `Market`.

        Parameters
        ----------
        {t}
        {depletion}
        {state}
        {action}
        random : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        ndarray, shape (...)
            One draw for each action, in currency.

        Examples
        --------
        A retailer does nothing, 100 times. Each time it is left with a surplus of 1 MWh, which it
        sells for 20, or with a shortage of 1 MWh, which costs 80.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> market = vr.Market(50, error=[-1, 1], surplus_price=20, shortage_price=80)
        >>> problem = vr.BatteryProblem(
        ...     periods=1, battery=vr.Battery(10), market=market, final_price=0
        ... )
        >>> actions = np.zeros((100, 2))
        >>> random = np.random.default_rng(0)
        >>> costs = problem.realised_cost(0, np.array(0.0), np.array(0), actions, random)
        >>> np.unique(costs.round(2))
        array([-20.,  80.])
        """
        return self.cost(t, depletion, state, action)

    @with_method_arguments
    def violation(self, t: int, state: Index, action: Array) -> Array:
        """Return by how much an action violates its bounds or the model's constraints.

        The limits on the store's level and rates are not checked here.

        Parameters
        ----------
        {t}
        {state}
        {action}

        Returns
        -------
        ndarray, shape (...)
            The largest violation, in the unit of that bound or constraint. It is 0 if there is
            none.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> sale = vr.Activity(cost=-8, quadratic_cost=0.5, consumption=1, upper=5)
        >>> problem = vr.ActivityProblem(
        ...     periods=1, capacity=10, activities={"sale": sale}, final_price=0
        ... )
        >>> problem.violation(0, np.array(0), np.array([[3.0], [7.0]]))
        array([0., 2.])
        """
        lower, upper = self.action_bounds(t, state)
        return np.maximum(lower - action, action - upper).max(axis=-1).clip(min=0)

    @with_method_arguments
    def program(self, t: int, state: int) -> Program | None:
        """Return one period as a mathematical program, if the model has that form.

        This method serves the solvers.

        Parameters
        ----------
        {t}
        state : int
            The state of the Markov chain, from 0 to ``states - 1``.

        Returns
        -------
        Program or None
            The coefficients of the cost and the consumption, with the bounds and the constraints.
            It is None if the model has no such form, which is the default.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> sale = vr.Activity(cost=-8, quadratic_cost=0.5, consumption=1, upper=5)
        >>> problem = vr.ActivityProblem(
        ...     periods=1, capacity=10, activities={"sale": sale}, final_price=0
        ... )
        >>> program = problem.program(0, 0)
        >>> program.cost, program.quadratic
        (array([-8.]), array([0.5]))
        """
        return None

    @with_method_arguments
    def act(self, t: int, state: Index, consumption: Array) -> Array | None:
        """Return the cheapest action with a given consumption, if a formula gives it.

        This method serves the solvers.

        Parameters
        ----------
        {t}
        {state}
        consumption : ndarray of float, shape (...)
            The amount to take from the store, in units of the resource.

        Returns
        -------
        ndarray of shape (..., actions), or None
            The action. It is None if the model has no formula, which is the default.

        Examples
        --------
        Taking 5 MWh from this battery delivers 4 MWh.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> battery = vr.Battery(10, discharge_efficiency=0.8)
        >>> problem = vr.BatteryProblem(
        ...     periods=1, battery=battery, market=vr.Market(50), final_price=0
        ... )
        >>> problem.act(0, np.array(0), np.array(5.0))
        array([4.])
        """
        return None

    @with_method_arguments
    def search_box(
        self, t: int, state: Index, least: Array, most: Array
    ) -> tuple[Array, Array] | None:
        """Return finite bounds that contain the optimal action, given a range of consumption.

        This method serves the method ``"full"`` of `solve`. By default it returns `action_bounds`.

        Parameters
        ----------
        {t}
        {state}
        least, most : ndarray of float, shape (...)
            The range of the consumption, in units of the resource.

        Returns
        -------
        tuple of two ndarrays, or None
            The lower and the upper bounds, with a last axis that runs over the variables to
            search. They may omit variables that `complete` adds. None tells the solver to use
            `program` instead of a search.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> problem = vr.BatteryProblem(
        ...     periods=1, battery=vr.Battery(10), market=vr.Market(50), final_price=0
        ... )
        >>> problem.search_box(0, np.array(0), np.array(-3.0), np.array(7.0))
        (array([-3.]), array([7.]))
        """
        return self.action_bounds(t, state)

    @with_method_arguments
    def complete(self, t: int, state: Index, searched: Array) -> Array:
        """Return the cheapest whole action that agrees with a point of `search_box`.

        This method serves the solvers. By default it returns the point unchanged.

        Parameters
        ----------
        {t}
        {state}
        searched : ndarray of float, shape (..., searched variables)
            The amounts of the variables that `search_box` covers.

        Returns
        -------
        ndarray, shape (..., actions)
            The action. The last axis runs over `action_names`.

        Examples
        --------
        If the battery delivers 1 towards a load of 3, the site imports 2 and curtails nothing.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> problem = vr.SiteProblem(
        ...     periods=1, battery=vr.Battery(10), load=3, import_price=0.3, export_price=0.1,
        ...     final_price=0,
        ... )
        >>> problem.complete(0, np.array(0), np.array([1.0]))
        array([1., 2., 0.])
        """
        return searched

    @with_method_arguments
    def named(self, action: Array) -> dict[str, Array]:
        """Convert an action from an array to a dictionary of named amounts.

        Parameters
        ----------
        {action}

        Returns
        -------
        dict of str to ndarray
            An array of shape (...) for each decision variable. A `BatteryProblem` always returns
            both ``"margin"`` and ``"delivered"``, even if only the second is a decision.

        See Also
        --------
        Problem.unnamed : The inverse conversion.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> problem = vr.example_retailer()
        >>> problem.action_names
        ('delivered', 'margin')
        >>> problem.named(np.array([[4.0, -3.0]]))
        {'margin': array([-3.]), 'delivered': array([4.])}
        """
        return {name: action[..., i] for i, name in enumerate(self.action_names)}

    def unnamed(self, amounts: Mapping[str, ArrayLike]) -> Array:
        """Convert an action from named amounts to an array.

        Parameters
        ----------
        amounts : mapping of str to array_like
            The amount of each variable in `action_names`. The amounts must broadcast together, to
            a shape (...).

        Returns
        -------
        ndarray, shape (..., actions)
            The action. The last axis runs over `action_names`.

        See Also
        --------
        Problem.named : The inverse conversion.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> problem = vr.example_retailer()
        >>> problem.unnamed({"delivered": [4, 5], "margin": 1})
        array([[4., 1.],
               [5., 1.]])
        """
        given = validate.keys("action", amounts, self.action_names, self.action_names)
        columns = [validate.floats(given[name]) for name in self.action_names]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
