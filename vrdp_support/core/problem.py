"""The general problem of the paper's section 3: activities, a store and a chain, over time."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..common import labels, validate
from ..common.validate import Array, Index
from .chain import transition_matrices
from .curve import Curve, Tabulation
from .response import Activities
from .risk import make_risk
from .store import MAX_RETENTION, Store, make_store
from .tracer import Tracer

MAX_PERIODS = 1_000_000
MAX_CELLS = 20_000_000
#: Half the width of a difference quotient, as a share of the capacity. Tangents pay for its error.
SLOPE_STEP = 1e-8


class NotConvexWarning(UserWarning):
    """The problem breaks assumption (24), and its solution is not known to be optimal."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Problem(Activities):
    """A store of one resource, drawn on over `periods` periods while a Markov chain moves.

    Every solver takes one Bellman step per period. With x the consumption of the action:

    .. code-block:: text

        e'       = store.carried(e, z) + x             within the store's limits
        W(e', z) = discount · ρ[V_next(e', Z) | z]     ρ is the mean, or risk
        V(e, z)  = level_cost(e) + min of cost + W(e', z)

    The last V is `final_cost` or, with `repeat`, the first V again. The keywords are those of a
    scenario file. A model writes six members: `action_names`, `action_bounds`, `cost`,
    `consumption`, `reach` and `final_cost`.
    """

    periods: int
    transition: Any = None
    capacity: float = field(init=False)
    discount: Any = 1.0
    retention: Any = 1.0
    min_level: Any = 0.0
    max_level: Any = None
    max_withdrawal: Any = None
    max_injection: Any = None
    risk: Any = None
    repeat: bool = False
    store: Store = field(init=False)
    #: `discount`, with an entry for every period.
    discounts: Array = field(init=False)
    #: The labels that pandas tables gave to the states.
    _state_labels: list[labels.Labels] = field(init=False)

    #: The arguments that may be, or may hold, pandas tables by period or by state.
    _table_keys: ClassVar[tuple[str, ...]] = (
        "transition",
        "discount",
        "retention",
        "min_level",
        "max_level",
    )

    def __post_init__(self) -> None:
        periods = validate.whole("periods", self.periods, 1, MAX_PERIODS)
        discounts = validate.per_period("discount", self.discount, periods, most=1, positive=True)
        transition = transition_matrices(self.transition, periods)
        tables = {key: getattr(self, key) for key in self._table_keys}
        state_labels = labels.check_problem(tables, transition.shape[-1])
        validate.assign(
            self,
            periods=periods,
            transition=transition,
            _state_labels=state_labels,
            capacity=validate.number("capacity", self.capacity, positive=True),
            discount=discounts if np.ndim(self.discount) else float(discounts[0]),
            discounts=discounts,
            risk=make_risk(self.risk),
            repeat=validate.flag("repeat", self.repeat),
        )
        if periods * self.states > MAX_CELLS:
            raise ValueError(
                f"periods × states is {periods * self.states:,}, past the limit of "
                f"{MAX_CELLS:,}; use fewer periods or a smaller transition matrix."
            )
        limits = (self.min_level, self.max_level, self.max_withdrawal, self.max_injection)
        store = make_store(self.capacity, self._retention(), *limits, self.final_limit)
        validate.assign(self, store=store)
        validate.keep_copies(
            self, "retention", "min_level", "max_level", "max_withdrawal", "max_injection"
        )

    def _retention(self) -> Array:
        kept = validate.table("retention", self.retention, self.periods, self.states)
        given = np.asarray(self.retention)
        for flat in {given.argmin(), given.argmax()}:
            place = "".join(f"[{i}]" for i in np.unravel_index(flat, given.shape))
            validate.number(f"retention{place}", given.flat[flat], 0, MAX_RETENTION)
        return kept

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(periods={self.periods}, states={self.states}, "
            f"capacity={self.capacity:g}, actions={validate.show(self.action_names)})"
        )

    def within(self, keys: str) -> bool:
        """Return whether no key of the step is in use beyond these, which spaces separate.

        A shortcut names the keys that it supports, so that it declines a new one.
        """
        return self._keys_in_use.issubset(keys.split())

    @cached_property
    def _keys_in_use(self) -> set[str]:
        store = self.store
        used = {"periods": False, "transition": False, "retention": (store.retention != 1).any()}
        used |= dict.fromkeys(["max_withdrawal", "max_injection"], store.rate_limited)
        return {
            key.name
            for key in fields(Problem)
            if key.init and used.get(key.name, getattr(self, key.name) is not key.default)
        }

    @property
    def convex(self) -> bool:
        """Whether assumption (24) holds, in the model and in the limits on the store's rates."""
        return not (self.why_not_convex or self.store.why_not_convex)

    @property
    def relative(self) -> bool:
        """Whether the total cost is endless: the problem repeats, with no discount."""
        return self.repeat and bool(self.discounts.min() == 1)

    @property
    def horizon(self) -> float:
        """The discounted periods: how many times one period's error can count at the start."""
        return float(self._cycles * self._to_start()[:-1].sum())

    @property
    def _cycles(self) -> float:
        """The discounted cycles: one, unless the problem repeats with a discount."""
        return 1 / (1 - self._to_start()[-1]) if self.repeat and not self.relative else 1

    def _to_start(self, cycles: int = 1) -> Array:
        """Return the discount to t = 0 from the start of each period, and from the end."""
        return np.r_[1, np.tile(self.discounts, cycles)].cumprod()

    @property
    def compounds(self) -> bool:
        """Whether growth can multiply a crumb 10,000 times, and so make V too steep to resolve."""
        growth = np.log(self.store.growth.clip(min=1)).sum()
        return bool(growth > (0 if self.repeat else np.log(1e4)))

    # The chain, and the future.

    @property
    def states(self) -> int:
        """The number of states of the chain."""
        return int(self.transition.shape[-1])

    def transition_at(self, t: int) -> Array:
        """Return the probabilities of moving from each state at `t` to each at `t + 1`."""
        return self.transition if self.transition.ndim == 2 else self.transition[t]

    def expect(self, t: int, values: Array) -> Array:
        """Return W_t of equation (10) from the next V, by state and level, which may hold inf."""
        transition, infinite = self.transition_at(t), np.isinf(values)
        finite = np.where(infinite, 0.0, values)
        risk = self.risk
        future = transition @ finite if risk is None else risk(transition, finite[:, None])[:, 0]
        if infinite.any():
            future[transition @ infinite > 0] = np.inf
        return self.discounts[t] * future

    # Costs of the level alone.

    @abstractmethod
    def final_cost(self, depletion: Array, state: Index) -> Array:
        """Return C_T of equation (19)."""

    @property
    def final_limit(self) -> float:
        """The greatest depletion allowed at the end."""
        return self.capacity

    def level_cost(self, depletion: Array) -> Array:
        """Return χ of equation (43), the part of C that no action changes."""
        return np.zeros_like(depletion)

    def level_slope(self, depletion: Array) -> Array:
        """Return the slope of `level_cost`."""
        return self._slope(self.level_cost, depletion)

    def final_slope(self, depletion: Array, state: Index) -> Array:
        """Return the slope of `final_cost`."""
        return self._slope(lambda e: self.final_cost(e, state), depletion)

    def _slope(self, function: Callable[[Array], Array], depletion: Array) -> Array:
        step = SLOPE_STEP * self.capacity
        left, right = np.maximum(depletion - step, 0), np.minimum(depletion + step, self.capacity)
        return (function(right) - function(left)) / (right - left)

    # The response as a table: all that the sweep asks of the activities.

    def tabulate(self, points: int) -> Tabulation:
        """Return a function that tabulates the response of a run of periods, at about `points`."""
        return Tracer(self, points, cheap=self.explicit_response)

    def curve(self, t: int, points: int = 201) -> Curve:
        """Return the response curves of period `t`, one row per state."""
        t = validate.whole("t", t, 0, self.periods - 1)
        if not self.separable:
            raise ValueError("The response depends on the depletion here; call respond instead.")
        return self.tabulate(validate.whole("points", points, 2, 10**6))(t, t + 1)[0]
