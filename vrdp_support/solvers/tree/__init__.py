"""The whole problem as one program over the scenario tree: no grid, no recursion, no response.

The tree grows as states ** periods, so this is a check for short horizons. To be an independent
one, it reads the store's limits and the risk from the problem's keys, in terms of the amount held.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...common import validate
from ...common.validate import Array
from ...core.problem import Problem
from .functions import by_functions
from .nodes import Tree
from .programs import by_program


def solve_tree(problem: Problem, depletion: ArrayLike, state: int | None = None) -> Array:
    """Return the optimal expected cost, by solving one convex program over the scenario tree.

    The scenario tree holds every path of the Markov chain, with a decision at each node. This uses
    no grid, no recursion and no virtual price, so it is an independent check on `solve`. The tree
    grows exponentially with the number of periods, and may have at most 20,000 nodes.

    Parameters
    ----------
    problem : Problem
        A convex problem that does not repeat. Its risk measure, if it has one, must be CVaR. A
        `CustomProblem` needs smooth functions, and at most 400 decision variables in the tree.
    depletion : float or array_like, shape (levels,)
        Depletions at t = 0, in the unit of the store, from 0 (full) to ``problem.capacity``.
    state : int, optional
        The state of the Markov chain at t = 0, counted from 0. By default, every state.

    Returns
    -------
    ndarray, shape (states, levels), or (levels,) if `state` is given
        The cost, in the problem's currency. It is ``inf`` where no policy is feasible.

    Raises
    ------
    ValueError
        If the problem is of another kind or too large, or if the answer cannot be confirmed.

    See Also
    --------
    solve : Solve a problem of any length, with a policy and error bounds.

    Examples
    --------
    A full battery of 10 MWh can sell at 30 now, or wait for a price of 20 or 60. It waits.

    >>> import vrdp_support as vr
    >>> problem = vr.BatteryProblem(
    ...     periods=2,
    ...     battery=vr.Battery(10),
    ...     market=vr.Market([[30, 30], [20, 60]]),  # by period and state
    ...     transition=[[0.5, 0.5], [0.5, 0.5]],
    ...     final_price=0,
    ... )
    >>> vr.solve_tree(problem, depletion=[0], state=0).round(2)
    array([-400.])
    """
    if not problem.convex:
        reason = problem.why_not_convex or problem.store.why_not_convex
        raise ValueError(f"solve_tree needs a convex problem, but {reason}.")
    if problem.repeat:
        raise ValueError("solve_tree cannot take repeat, since the tree would not end; use solve.")
    risk = problem.risk_measure
    if risk is not None and risk.measure != "cvar":
        raise ValueError(
            f"solve_tree cannot write risk.measure {risk.measure!r} as linear constraints, "
            "as it can 'cvar'; use solve."
        )
    levels = [
        validate.number("depletion", level, 0, problem.capacity)
        for level in validate.array("depletion", depletion).ravel()
    ]
    if state is None:
        return np.array([solve_tree(problem, levels, z) for z in range(problem.states)])
    tree = Tree(problem, validate.whole("state", state, 0, problem.states - 1))
    route = by_functions if problem.program(0, state) is None else by_program
    return np.array(
        [route(tree, problem.capacity - e) + problem.level_cost(np.array(e)) for e in levels]
    )
