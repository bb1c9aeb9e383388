"""What every problem whose store is a battery has in common."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...common import validate
from ...common.docstrings import with_shared_text
from ...common.validate import Array, Index, Required
from ...core.problem import Problem
from .battery import Battery, DeepDischarge
from .time_index import period_hours

BATTERY = """
battery : Battery
    The battery. The store is the energy inside its charge window, so the capacity of the problem
    is `Battery.usable`. The battery's self-discharge applies in addition to `retention`.
"""

PERIOD_HOURS = """
period_hours : float, optional
    The length of one period, in hours. It converts the limits on power into limits on energy. If
    it is left out, it is the step of the tables' pandas time index, or 1 if there is no such
    index. A time index must have equal steps, and `period_hours` must agree with it.
"""

#: Fills in the docstring of a problem class whose store is a battery.
with_battery_keys = with_shared_text(battery=BATTERY, period_hours=PERIOD_HOURS)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WithBattery(Problem):
    """The first action is the energy delivered. Consumption is (54), and the final cost (44)."""

    battery: Battery
    final_price: ArrayLike | Required | None = Required.UNLESS_REPEAT
    period_hours: float | None = None
    #: `final_price`, with an entry for every state.
    _final_prices: Array = field(init=False)
    #: `period_hours`, once its default has been found.
    _hours: float = field(init=False)
    #: The least and the most that the battery can deliver in a period.
    _limits: tuple[float, float] = field(init=False)

    tabulates_branches: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.battery, Battery):
            raise ValueError(f"battery is {validate.show(self.battery)}; give a Battery.")
        hours = period_hours(self.period_hours, self._tables())
        validate.assign(self, capacity=self.battery.usable, period_hours=hours, _hours=hours)
        super().__post_init__()
        final_prices = validate.final_price(self.final_price, self.states, needed=not self.repeat)
        validate.assign(
            self,
            final_price=final_prices,
            _final_prices=final_prices,
            _limits=self.battery.limits(hours, self.store.largest_move),
        )

    def _tables(self) -> dict[str, Any]:
        """Return, by key, all that may have a time index."""
        return {key: given for key, given in vars(self).items() if key != "final_price"}

    def _retention(self) -> Array:
        return super()._retention() * self.battery.retention(self._hours)

    def consumption(self, t: int, depletion: Array, state: Index, action: Array) -> Array:
        return self.battery.consumption(action[..., 0])

    def level_cost(self, depletion: Array) -> Array:
        penalty = self.battery.deep_discharge
        depth = depletion - penalty.threshold if isinstance(penalty, DeepDischarge) else 0.0
        return self.level_slope(depletion) * depth / 2

    def level_slope(self, depletion: Array) -> Array:
        penalty = self.battery.deep_discharge
        if not isinstance(penalty, DeepDischarge):
            return np.zeros_like(depletion)
        return 2 * self._hours * penalty.weight * np.maximum(depletion - penalty.threshold, 0)

    def final_cost(self, depletion: Array, state: Index) -> Array:
        return self._final_prices[state] * (depletion - self.capacity)

    def final_slope(self, depletion: Array, state: Index) -> Array:
        return self._final_prices[state] * np.ones_like(depletion)

    @property
    def final_limit(self) -> float:
        charge = self.battery.final_charge
        return self.capacity if charge is None else self.battery.depletion(charge)
