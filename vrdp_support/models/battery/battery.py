"""The battery itself: its size, its limits, its losses and its wear."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common import validate
from ...common.validate import Array
from ...core.store import ROUNDING


@dataclass(frozen=True)
class DeepDischarge:
    """The penalty χ of equation (43), per hour: weight · max(depletion − threshold, 0)²."""

    threshold: float
    weight: float

    def __post_init__(self) -> None:
        for name in ("threshold", "weight"):
            value = validate.number(f"battery.deep_discharge.{name}", getattr(self, name), 0)
            validate.assign(self, **{name: value})


@dataclass(frozen=True)
class Battery:
    """A battery. Energy is in MWh, power in MW on the grid's side, and `wear_cost` per MWh out.

    `min_charge` and `max_charge` keep the charge inside a window, and `final_charge` is the least
    charge allowed at the end; all three are shares of `capacity`. The depletion runs from 0 at
    the top of the window to `usable` at its bottom. `self_discharge` is the share lost in an hour
    of the charge above that bottom, so a leak never takes the battery out of its window.
    """

    capacity: float
    charge_power: float | None = None
    discharge_power: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_cost: float = 0.0
    deep_discharge: Any = None
    min_charge: float = 0.0
    max_charge: float = 1.0
    final_charge: float | None = None
    self_discharge: float = 0.0

    def __post_init__(self) -> None:
        def check(name: str, *limits: float, positive: bool = False) -> None:
            value = validate.number(
                f"battery.{name}", getattr(self, name), *limits, positive=positive
            )
            validate.assign(self, **{name: value})

        check("capacity", positive=True)
        for name in ("charge_power", "discharge_power"):
            validate.assign(self, **{name: validate.limit(f"battery.{name}", getattr(self, name))})
        for name in ("charge_efficiency", "discharge_efficiency", "max_charge"):
            check(name, 0, 1, positive=True)
        check("wear_cost", 0)
        check("min_charge", 0, 1)
        check("self_discharge", 0, 0.999)
        if self.min_charge >= self.max_charge:
            raise ValueError(
                f"battery.min_charge is {self.min_charge:g}; give a share below "
                f"battery.max_charge, which is {self.max_charge:g}."
            )
        if self.final_charge is not None:
            check("final_charge", self.min_charge, self.max_charge)
        if not isinstance(self.deep_discharge, DeepDischarge | None):
            names = ["threshold", "weight"]
            block: Mapping[str, float] = validate.keys(
                "battery.deep_discharge", self.deep_discharge, names, names
            )
            validate.assign(self, deep_discharge=DeepDischarge(**block))

    @property
    def usable(self) -> float:
        """The energy inside the charge window."""
        return self.capacity * (self.max_charge - self.min_charge)

    def depletion(self, charge: float) -> float:
        """Return the depletion at a charge given as a share of `capacity`."""
        share = validate.number("charge", charge)
        if not self.min_charge - ROUNDING <= share <= self.max_charge + ROUNDING:
            raise ValueError(
                f"charge is {share:g}, outside the battery's window; start from "
                f"{self.min_charge:g} (min_charge) to {self.max_charge:g} (max_charge), "
                "or widen the window."
            )
        return float(np.clip(self.capacity * (self.max_charge - share), 0, self.usable))

    def retention(self, period_hours: float) -> float:
        """Return the share of the usable charge that self-discharge leaves after one period."""
        return (1 - self.self_discharge) ** period_hours

    def limits(self, period_hours: float, most: float | None = None) -> tuple[float, float]:
        """Return the least and the most energy that can be delivered in one period.

        No more than `most` leaves the store, which by default is `usable`.
        """
        charge, discharge = (
            np.inf if power is None else power * period_hours
            for power in (self.charge_power, self.discharge_power)
        )
        filling, emptying = self.delivered(np.array([-self.usable, most or self.usable])).tolist()
        return max(filling, -charge), min(emptying, discharge)

    def consumption(self, delivered: Any) -> Array:
        """Return the energy that leaves the store when `delivered` reaches the grid."""
        return np.maximum(delivered / self.discharge_efficiency, delivered * self.charge_efficiency)

    def delivered(self, consumption: Any) -> Array:
        """Return the energy that reaches the grid when `consumption` leaves the store."""
        return np.minimum(
            consumption * self.discharge_efficiency, consumption / self.charge_efficiency
        )
