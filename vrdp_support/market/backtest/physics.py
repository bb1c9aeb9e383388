"""The battery's physics, which no policy can get round."""

from typing import NamedTuple

import numpy as np

from ...common.validate import Array
from ...core.store import carried
from ...models.battery.battery import Battery


class Logbook(NamedTuple):
    """One policy's deliveries, and the charge before each period and after the last."""

    delivered: Array
    stored: Array


class Physics:
    """`least` and `most` are the deliveries that power and meter allow in each period."""

    def __init__(
        self,
        battery: Battery,
        hours: float,
        least: Array,
        most: Array,
        charge: float,
        inflow: float,
    ) -> None:
        self._battery, self._least, self._most = battery, least.tolist(), most.tolist()
        self._keep = battery.retention(hours)
        self.initial, self.top = charge * battery.capacity, battery.max_charge * battery.capacity
        self.bottom = battery.min_charge * battery.capacity
        # After each period, the least charge from which `inflow` can still reach the final one.
        self.floor, refill = np.full(len(least), self.bottom), battery.charge_efficiency * inflow
        needed, i = (battery.final_charge or 0) * battery.capacity - self.bottom, len(least)
        while 0 < needed <= battery.usable * (1 + 1e-9) and i:
            i -= 1
            self.floor[i] += needed
            needed = (needed - refill) / (self._keep or np.finfo(float).tiny ** 0.5)
        if needed > self.initial - self.bottom + 1e-9 * self.top:
            raise ValueError(
                f"battery.final_charge is {battery.final_charge:g}, which cannot be reached "
                "between start and end at the power allowed; lower it, or take a longer span."
            )

    def empty_run(self) -> Logbook:
        """Return a run in which no period has been played."""
        return Logbook(np.zeros(len(self.floor)), np.full(len(self.floor) + 1, self.initial))

    def step(self, run: Logbook, i: int, wish: float, *, keep_final_charge: bool) -> None:
        """Deliver as much of `wish` as the limits allow in period `i`.

        With `keep_final_charge`, also keep enough charge to reach the required final one.
        """
        into, out = self._battery.charge_efficiency, self._battery.discharge_efficiency
        stored = carried(self.bottom, self._keep, float(run.stored[i]))
        spare = stored - (self.floor[i] if keep_final_charge else self.bottom)
        most = min(spare * out, spare / into, self._most[i])
        amount = max(min(wish, most), (stored - self.top) / into, self._least[i])
        after = stored - max(amount / out, amount * into)
        run.delivered[i], run.stored[i + 1] = amount + 0.0, min(max(after, self.bottom), self.top)
