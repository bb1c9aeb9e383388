"""Descriptions of the arguments that several problem classes, or several methods, share."""

from ..common.docstrings import with_shared_text

PERIODS = """
periods : int
    The number of periods T, from 1 to 1,000,000. Decisions are made at t = 0, …, T − 1.
"""

FINAL_PRICE = """
final_price : float or array_like, shape (states,)
    The price received for each unit that is left in the store at the end, in currency per unit.
    It may depend on the final state. Give 0 if what is left has no value. It is required unless
    `repeat` is true.
"""

OPTIONAL_KEYS = """
transition : array_like, shape (states, states) or (periods, states, states), optional
    The transition matrix of the Markov chain, or one matrix for each period. Entry ``[i, j]`` is
    the probability of moving from state i in this period to state j in the next. Each row must
    sum to 1, within 1e-6. Its size sets the number of states, at most 1,000. If it is left out,
    there is one state.
discount : float or array_like, shape (periods,), default 1.0
    The discount factor from each period to the next, above 0 and at most 1.
retention : float or array_like, shape (periods,) or (periods, states), default 1.0
    The factor, from 0 to 100, that multiplies the amount held at the start of a period, before
    the action. A factor below 1 is a loss, and a factor above 1 is interest.
min_level : float or array_like, shape (periods,), default 0.0
    The least amount that the store must hold after each period, in units of the resource. The
    amount held is the capacity minus the depletion.
max_level : float or array_like, shape (periods,), optional
    The greatest amount that the store may hold after each period, in units of the resource. If
    it is left out, the limit is the capacity.
max_withdrawal : float or array_like, shape (points, 2), optional
    The greatest net amount that may leave the store in one period, in units of the resource.
    Give one number, or points ``[amount held, limit]`` sorted by the amount held at the start of
    the period. The limit is linear between the points, and constant beyond the first and the
    last. Two points at one amount make a step. A limit that is not concave makes the problem
    non-convex. If it is left out, there is no limit.
max_injection : float or array_like, shape (points, 2), optional
    The greatest net amount that may enter the store in one period, in the same form as
    `max_withdrawal`. If it is left out, there is no limit.
risk : mapping, optional
    A risk measure, which replaces the expectation over the next state in every period. If it is
    left out, the expected cost is minimised. There are two measures:

    - ``{"measure": "cvar", "tail": 0.1, "weight": 0.5}`` mixes the mean with the conditional
      value at risk (CVaR), which is the mean of the most expensive fraction ``tail`` of the
      outcomes. ``weight`` is the weight of the CVaR, from 0 to 1, and is 1 by default.
    - ``{"measure": "entropic", "aversion": 0.01}`` is log(E[exp(a·V)]) / a. The risk aversion a
      is above 0, and its unit is 1 / currency.
repeat : bool, default False
    If true, the periods form a cycle that repeats for ever, so the horizon is infinite. With a
    discount factor below 1, the value is the discounted cost of all future cycles. Without one,
    values are relative, and `Solution.cycle_cost` bounds the long-run cost of one cycle.
"""

TABLES = """
An argument of shape (periods,) or (periods, states) is called a table. A single number applies
to every period and state. A one-dimensional table always has one entry per period, never one
per state. For values that depend on the state alone, repeat the row with
``np.tile(row, (periods, 1))``. The problem keeps its own copy of each table.

A pandas Series or DataFrame is read by position: rows are periods, and columns are states. The
rows of ``transition`` and ``final_price`` are states. Labels are never used to align tables, but
labels that contradict the positions raise a ValueError. Examples are times that are not in
increasing order, two tables with different times, and states in two different orders. Sort the
table, or pass ``table.to_numpy()`` to have it read as it stands.
"""

#: Fills in the docstring of a problem class.
with_problem_keys = with_shared_text(
    periods=PERIODS, final_price=FINAL_PRICE, optional_keys=OPTIONAL_KEYS, tables=TABLES
)

PERIOD = """
t : int
    The period, from 0 to ``periods - 1``.
"""

DEPLETION = """
depletion : ndarray of float, shape (...)
    The capacity minus the amount held, in units of the resource. At 0 the store is full.
"""

STATE = """
state : ndarray of int, shape (...)
    The state of the Markov chain, from 0 to ``states - 1``. The leading axes of all array
    arguments, written ``...``, may have any shapes that broadcast together.
"""

ACTION = """
action : ndarray of float, shape (..., actions)
    The amount of each decision variable. The last axis runs over `action_names`.
"""

#: Fills in the docstring of a method of a problem.
with_method_arguments = with_shared_text(t=PERIOD, depletion=DEPLETION, state=STATE, action=ACTION)
