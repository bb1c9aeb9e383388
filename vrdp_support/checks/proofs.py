"""The conclusions of the paper's Lemmas 1 to 4 and Theorem 1, measured on a grid."""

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
from ..solvers.search.choice import Choice, Decision, Future
from ..solvers.search.solution import Search

MAX_POINTS = 2001  # Lemmas 3 and 4 compare every level with every other


@dataclass(frozen=True, eq=False)
class ProofChecks:
    """Measures by how much each result of the paper's section 6 fails on a problem.

    A method returns the worst violation over all periods, states and `points` levels, as a share
    of `scale`. Below `tolerance` it is rounding. V and W come from the full recursion (11), which
    never uses the response. `fill_jumps` is as in `solve`.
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
        """The widest spread of V between levels, in any period and state."""
        return max(float(np.ptp(values)) for _, values in self._rows()) or 1.0

    def lemma_1(self) -> float:
        """V never falls as the depletion grows, and never lies above a chord."""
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
        """The response to a price that solves the fixed point (28) attains the minimum in (11)."""
        worst = []
        for choice, best in self._choices():
            found = fixed_point.step(choice).value + self.problem.level_cost(choice.where[1])
            worst.append(np.abs(found - best).max())
        return self._share(worst)

    def lemma_3(self) -> float:
        """The price that minimises (16) is a subgradient of W at the level to which it leads."""
        problem, worst = self.problem, []
        for choice, _ in self._choices():
            _, price, action = reduced.step(choice, self.fill_jumps)
            assert price is not None
            where, after = choice.where, choice.after(action)
            worst.append(_above(choice.future, after, choice.state, price).max())
            # The lemma is about the response, so the action must be a response to this price.
            ours, least = (
                problem.cost(*where, x) + price * problem.consumption(*where, x)
                for x in (action, problem.respond(*where, price))
            )
            # A limit on the rates is a bound on the actions, of which `respond` knows nothing.
            used, (low, high) = after - choice.start, problem.store.limits(where[1])
            free = np.minimum(used - low, high - used) > 100 * choice.future.close
            worst.append((ours - least).max(where=free, initial=0))
        return self._share(worst)

    def lemma_4(self) -> float:
        """A line that touches W and is below it at the neighbouring levels is below all of it."""
        worst = [0.0]
        for t in range(self.problem.periods):
            future = self._full.future(t)
            for z, (first, last) in enumerate(future.span):
                levels = future.levels[first : last + 1]
                state = np.full(len(levels), z)
                left, right = future.subgradient(levels, state, future.close)
                for price in (left, right):
                    local = (left <= right) & np.isfinite(price)
                    above = _above(future, levels[local], state[local], price[local])
                    worst.append(above.max(initial=0))
        return self._share(worst)

    def theorem_1(self) -> float:
        """The reduced recursion (16), run on its own values, gives the values of the full one."""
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
            choice = self._full.choice(t, self._full.future(t))
            yield choice, self._full.values(t)[:, 0][self._grid.finite(t)]


def _above(future: Future, level: Array, state: Index, price: Array) -> Array:
    """Return how far the line through W at `level`, with slope `price`, rises above W."""
    others = future.nearest(future.levels, state[:, None])
    line = future(level, state)[:, None] + price[:, None] * (others - level[:, None])
    return (line - future(others, state[:, None])).max(axis=1)
