"""The conclusions of the paper's Lemmas 1 to 4 and Theorem 1, measured on a grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..common import validate
from ..common.validate import Array, Index
from ..core.feasibility import feasible_edges
from ..core.problem import Problem
from ..solvers.grid import Grid, make_grid, require_memory
from ..solvers.search import fixed_point, full, reduced
from ..solvers.search.choice import Choice, Continuation, Decision
from ..solvers.search.recursion import Search

MAX_POINTS = 2001  # Lemmas 3 and 4 compare every level with every other


@dataclass(frozen=True, eq=False)
class ProofChecks:
    """Numerical tests of the paper's Lemmas 1 to 4 and Theorem 1 on a given problem.

    Each method measures by how much one result of the paper's section 6 fails. It returns the
    largest violation over all periods, states and grid levels, divided by `scale`. A result below
    `tolerance` is only rounding error.

    The value function V and the expected future cost W come from the full Bellman recursion (11).
    That recursion searches over all actions and never uses the response, so the test is independent
    of the reduction.

    Parameters
    ----------
    problem : Problem
        The problem to test. It is solved when a result is first needed.
    points : int, default 41
        The number of depletion levels on the grid, from 3 to 2,001.
    fill_jumps : bool, default True
        Whether the reduced recursion may use the actions inside a jump of the response, as in
        `solve`. With False it uses one action for each virtual price, as the paper does. This
        affects only `lemma_3` and `theorem_1`.

    Attributes
    ----------
    tolerance : float
        The largest result that counts as rounding error, 1e-6. It has no unit.

    See Also
    --------
    check_assumptions : Test the assumptions from which these results follow.

    Examples
    --------
    At fixed prices a battery's response has jumps, which breaks assumption (23). The theorem still
    holds if the jumps are filled, and fails if they are not.

    >>> import vrdp_support as vr
    >>> problem = vr.BatteryProblem(
    ...     periods=2, battery=vr.Battery(10), market=vr.Market([20, 50]), final_price=0
    ... )
    >>> vr.ProofChecks(problem, points=11).theorem_1() < vr.ProofChecks.tolerance
    True
    >>> vr.ProofChecks(problem, points=11, fill_jumps=False).theorem_1() < vr.ProofChecks.tolerance
    False
    """

    problem: Problem
    points: int = 41
    fill_jumps: bool = True

    tolerance: ClassVar[float] = 1e-6

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            shown = validate.show(self.problem)
            raise ValueError(f"problem is {shown}; read a file with load_scenario.")
        validate.assign(self, points=validate.whole("points", self.points, 3, MAX_POINTS))
        require_memory(self.problem, self.points)

    @cached_property
    def scale(self) -> float:
        """The cost by which every violation is divided, as a float in the problem's currency.

        It is the largest range (maximum minus minimum) of V over the feasible levels, in any period
        and state. If V does not depend on the level at all, it is 1.
        """
        return max(float(np.ptp(values)) for _, values in self._rows()) or 1.0

    def lemma_1(self) -> float:
        """Test Lemma 1, that V is non-decreasing and convex in the depletion.

        Returns
        -------
        float
            The largest amount by which V falls as the depletion grows, or by which it lies above
            the linear interpolation between two other levels. It is divided by `scale`, so it has
            no unit.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> problem = vr.BatteryProblem(
        ...     periods=2, battery=vr.Battery(10), market=vr.Market([20, 50]), final_price=0
        ... )
        >>> checks = vr.ProofChecks(problem, points=11)
        >>> checks.lemma_1() < checks.tolerance
        True
        """
        worst = [0.0]
        for levels, values in self._rows():
            worst.append((np.maximum.accumulate(values) - values).max())
            for step in range(1, (len(levels) + 1) // 2):
                left, middle, right = slice(-2 * step), slice(step, -step), slice(2 * step, None)
                share = (levels[middle] - levels[left]) / (levels[right] - levels[left])
                chord = values[left] + share * (values[right] - values[left])
                worst.append((values[middle] - chord).max())
        return self._share(worst)

    def lemma_2(self) -> float:
        """Test Lemma 2, that a fixed point gives an optimal action.

        If a virtual price solves the fixed-point condition (28), then the response to that price
        attains the minimum in the full recursion (11).

        Returns
        -------
        float
            The largest absolute difference between the value of that response and the minimum. It
            is divided by `scale`, so it has no unit.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> problem = vr.BatteryProblem(
        ...     periods=2, battery=vr.Battery(10), market=vr.Market([20, 50]), final_price=0
        ... )
        >>> checks = vr.ProofChecks(problem, points=11)
        >>> checks.lemma_2() < checks.tolerance
        True
        """
        worst = []
        for choice, best in self._choices():
            found = fixed_point.step(choice).value + self.problem.level_cost(choice.where[1])
            worst.append(np.abs(found - best).max())
        return self._share(worst)

    def lemma_3(self) -> float:
        """Test Lemma 3, that the optimal virtual price is a fixed point.

        The price that minimises (16) is a subgradient of W at the depletion to which its response
        leads. So the line that touches W there, with the price as its slope, is nowhere above W.

        Returns
        -------
        float
            The largest amount by which that line lies above W, or by which the chosen action fails
            to minimise cost + price × consumption. It is divided by `scale`, so it has no unit.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> problem = vr.BatteryProblem(
        ...     periods=2, battery=vr.Battery(10), market=vr.Market([20, 50]), final_price=0
        ... )
        >>> checks = vr.ProofChecks(problem, points=11)
        >>> checks.lemma_3() < checks.tolerance
        True

        The lemma fails here if the jumps of the response are not filled.

        >>> vr.ProofChecks(problem, points=11, fill_jumps=False).lemma_3() < checks.tolerance
        False
        """
        problem, worst = self.problem, []
        for choice, _ in self._choices():
            _, price, action = reduced.step(choice, self.fill_jumps)
            assert price is not None
            where, after = choice.where, choice.after(action)
            worst.append(_above(choice.continuation, after, choice.state, price).max())
            # The lemma is about the response, so the action must be a response to this price.
            ours, least = (
                problem.cost(*where, x) + price * problem.consumption(*where, x)
                for x in (action, problem.respond(*where, price))
            )
            # A limit on the rates is a bound on the actions, of which `respond` knows nothing.
            used, (low, high) = after - choice.start, problem.store.limits(where[1])
            free = np.minimum(used - low, high - used) > 100 * choice.continuation.close
            worst.append((ours - least).max(where=free, initial=0))
        return self._share(worst)

    def lemma_4(self) -> float:
        """Test Lemma 4, that a local subgradient of W is a global one.

        Take a line that touches W at one level, and is not above W at the neighbouring levels. Then
        it is not above W at any level.

        Returns
        -------
        float
            The largest amount by which such a line lies above W. It is divided by `scale`, so it
            has no unit.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> problem = vr.BatteryProblem(
        ...     periods=2, battery=vr.Battery(10), market=vr.Market([20, 50]), final_price=0
        ... )
        >>> checks = vr.ProofChecks(problem, points=11)
        >>> checks.lemma_4() < checks.tolerance
        True
        """
        worst = [0.0]
        for t in range(self.problem.periods):
            continuation = self._full.continuation(t)
            for z, (first, last) in enumerate(continuation.span):
                levels = continuation.levels[first : last + 1]
                state = np.full(len(levels), z)
                left, right = continuation.subgradient(levels, state, continuation.close)
                for price in (left, right):
                    local = (left <= right) & np.isfinite(price)
                    above = _above(continuation, levels[local], state[local], price[local])
                    worst.append(above.max(initial=0))
        return self._share(worst)

    def theorem_1(self) -> float:
        """Test Theorem 1, that the reduced recursion (16) and the full recursion (11) agree.

        Each recursion runs backwards through all periods, using its own values.

        Returns
        -------
        float
            The largest absolute difference between the two value functions. It is divided by
            `scale`, so it has no unit. It is infinite if, at some feasible level, the reduced
            recursion finds no response that keeps the limits.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> problem = vr.BatteryProblem(
        ...     periods=2, battery=vr.Battery(10), market=vr.Market([20, 50]), final_price=0
        ... )
        >>> checks = vr.ProofChecks(problem, points=11)
        >>> checks.theorem_1() < checks.tolerance
        True
        """
        worst = []

        def step(choice: Choice) -> Decision:
            found = reduced.step(choice, self.fill_jumps)
            # With no admissible response v is infinite: a violation, and no infeasible problem.
            worst.append(np.inf if np.isinf(found.value).any() else 0.0)
            return found._replace(value=np.nan_to_num(found.value, nan=np.nan, posinf=0))

        both = self._full, Search(self.problem, self._grid, step)
        for t in range(self.problem.periods):
            ours, theirs = (v.values(t)[:, 0] + v.offsets[t].mean() for v in both)
            worst.append(np.abs(ours - theirs)[self._grid.finite(t)].max())
        return self._share(worst)

    @cached_property
    def _grid(self) -> Grid:
        return make_grid(self.problem, feasible_edges(self.problem), self.points)

    @cached_property
    def _full(self) -> Search:
        return Search(self.problem, self._grid, full.step)

    def _share(self, violations: list[float]) -> float:
        return float(np.max(violations)) / self.scale

    def _rows(self) -> Iterator[tuple[Array, Array]]:
        """Yield the feasible levels of each period and state, with their values."""
        for t, levels in enumerate(self._grid.levels):
            for values, finite in zip(
                self._full.values(t)[:, 0], self._grid.finite(t), strict=True
            ):
                if finite.any():
                    yield levels[finite], values[finite]

    def _choices(self) -> Iterator[tuple[Choice, Array]]:
        """Yield each period's choice at the feasible levels, and V_t there."""
        for t in range(self.problem.periods):
            choice = self._full.choice(t, self._full.continuation(t))
            yield choice, self._full.values(t)[:, 0][self._grid.finite(t)]


def _above(continuation: Continuation, level: Array, state: Index, price: Array) -> Array:
    """Return how far the line through W at `level`, with slope `price`, rises above W."""
    others = continuation.nearest(continuation.levels, state[:, None])
    line = continuation(level, state)[:, None] + price[:, None] * (others - level[:, None])
    return (line - continuation(others, state[:, None])).max(axis=1)
