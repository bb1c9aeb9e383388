"""The battery itself: its size, its limits, its losses and its wear."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...common import validate
from ...common.validate import Array
from ...core.store import ROUNDING


@dataclass(frozen=True)
class DeepDischarge:
    """A penalty for a battery whose charge is low, χ of the paper's equation (43).

    Each hour costs ``weight * max(depletion - threshold, 0) ** 2``. The depletion is the energy
    needed to refill the battery, and is measured at the start of the period.

    Parameters
    ----------
    threshold : float
        The depletion at which the penalty begins, in MWh, 0 or more.
    weight : float
        The size of the penalty, in currency per MWh² per hour, 0 or more.

    See Also
    --------
    Battery : Takes the penalty as its argument ``deep_discharge``.

    Examples
    --------
    An empty battery is 4 MWh past this threshold, so one hour costs 0.5 · 4².

    >>> import vrdp_support as vr
    >>> import numpy as np
    >>> battery = vr.Battery(10, deep_discharge=vr.DeepDischarge(threshold=6, weight=0.5))
    >>> problem = vr.BatteryProblem(periods=1, battery=battery, market=vr.Market(50), final_price=0)
    >>> problem.level_cost(np.array([6.0, 10.0]))
    array([0., 8.])
    """

    threshold: float
    weight: float

    def __post_init__(self) -> None:
        for name in ("threshold", "weight"):
            value = validate.number(f"battery.deep_discharge.{name}", getattr(self, name), 0)
            validate.assign(self, **{name: value})


@dataclass(frozen=True)
class Battery:
    """A battery: its size, its limits on power, its losses and its cost of wear.

    The units below are MWh and MW. In a problem you may use kWh and kW instead, if all other
    energies and prices use them too.

    Parameters
    ----------
    capacity : float
        The energy that the battery holds when it is fully charged, in MWh, above 0.
    charge_power : float, optional
        The greatest power drawn from the grid, in MW. If it is left out, there is no limit.
    discharge_power : float, optional
        The greatest power delivered to the grid, in MW. If it is left out, there is no limit.
    charge_efficiency : float, default 1.0
        The fraction of the energy drawn from the grid that is stored, above 0 and at most 1.
    discharge_efficiency : float, default 1.0
        The fraction of the energy taken from the store that is delivered, above 0 and at most 1.
    wear_cost : float, default 0.0
        The cost of degradation, in currency per MWh delivered, 0 or more.
    deep_discharge : DeepDischarge or mapping, optional
        A penalty for a low charge. A mapping has the keys ``threshold`` and ``weight``. If it is
        left out, there is no penalty.
    min_charge : float, default 0.0
        The lowest state of charge allowed, as a fraction of `capacity`.
    max_charge : float, default 1.0
        The highest state of charge allowed, as a fraction of `capacity`. The range from
        `min_charge` to `max_charge` is the charge window. The depletion is 0 at the top of the
        window, and `usable` at the bottom.
    final_charge : float, optional
        The lowest state of charge allowed at the end, or after each cycle of a problem that
        repeats. It is a fraction of `capacity`, inside the charge window. If it is left out, the
        battery may end anywhere in the window.
    self_discharge : float, default 0.0
        The fraction of the energy above `min_charge` that is lost in one hour, from 0 to 0.999.
        Self-discharge therefore never takes the battery out of its window.

    See Also
    --------
    BatteryProblem : A battery that trades in a market.
    SiteProblem : A battery behind a meter.
    backtest : Test a battery on historical data.

    Examples
    --------
    >>> import vrdp_support as vr
    >>> battery = vr.Battery(20, charge_power=5, discharge_power=5, min_charge=0.1, max_charge=0.9)
    >>> round(battery.usable, 2)
    16.0
    """

    capacity: float
    charge_power: float | None = None
    discharge_power: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_cost: float = 0.0
    deep_discharge: DeepDischarge | Mapping[str, float] | None = None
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
        """The energy between `min_charge` and `max_charge`, as a float in MWh."""
        return self.capacity * (self.max_charge - self.min_charge)

    def depletion(self, charge: float) -> float:
        """Convert a state of charge to a depletion, which is what a `Solution` takes.

        Parameters
        ----------
        charge : float
            The state of charge, as a fraction of `capacity`, from `min_charge` to `max_charge`.

        Returns
        -------
        float
            The energy that is missing from the top of the charge window, in MWh.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> round(vr.Battery(20, max_charge=0.9).depletion(0.5), 2)
        8.0
        """
        share = validate.number("charge", charge)
        if not self.min_charge - ROUNDING <= share <= self.max_charge + ROUNDING:
            raise ValueError(
                f"charge is {share:g}, outside the battery's window; start from "
                f"{self.min_charge:g} (min_charge) to {self.max_charge:g} (max_charge), "
                "or widen the window."
            )
        return float(np.clip(self.capacity * (self.max_charge - share), 0, self.usable))

    def retention(self, period_hours: float) -> float:
        """Return the fraction of the usable energy that is left after a period of self-discharge.

        Parameters
        ----------
        period_hours : float
            The length of the period, in hours.

        Returns
        -------
        float
            The fraction, from 0 to 1.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> round(vr.Battery(10, self_discharge=0.1).retention(2), 2)
        0.81
        """
        return (1 - self.self_discharge) ** period_hours

    def limits(self, period_hours: float, most: float | None = None) -> tuple[float, float]:
        """Return the least and the most energy that the battery can deliver in one period.

        The limits follow from the power and the size of the battery, not from its current charge.

        Parameters
        ----------
        period_hours : float
            The length of the period, in hours.
        most : float, optional
            The most energy that may leave the store, in MWh, above 0. If it is left out, this is
            `usable`.

        Returns
        -------
        least, most : float
            The limits in MWh, on the grid's side. A negative delivery charges the battery.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> vr.Battery(10, charge_power=4, discharge_power=6).limits(0.5)
        (-2.0, 3.0)
        """
        charge, discharge = (
            np.inf if power is None else power * period_hours
            for power in (self.charge_power, self.discharge_power)
        )
        filling, emptying = self.delivered(np.array([-self.usable, most or self.usable])).tolist()
        return max(filling, -charge), min(emptying, discharge)

    def consumption(self, delivered: float | Array) -> Array:
        """Return the energy that leaves the store when a given energy is delivered to the grid.

        Parameters
        ----------
        delivered : float or ndarray
            The energy delivered, in MWh. It is negative when the battery charges.

        Returns
        -------
        float or ndarray
            The energy that leaves the store, in MWh, with the shape of `delivered`.

        See Also
        --------
        Battery.delivered : The inverse function.

        Examples
        --------
        Delivering 4 MWh takes 5 from the store. Drawing 10 MWh from the grid stores 9.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> battery = vr.Battery(10, charge_efficiency=0.9, discharge_efficiency=0.8)
        >>> battery.consumption(np.array([4.0, -10.0])).round(2)
        array([ 5., -9.])
        """
        return np.maximum(delivered / self.discharge_efficiency, delivered * self.charge_efficiency)

    def delivered(self, consumption: float | Array) -> Array:
        """Return the energy that is delivered to the grid when a given energy leaves the store.

        Parameters
        ----------
        consumption : float or ndarray
            The energy that leaves the store, in MWh. It is negative when the battery charges.

        Returns
        -------
        float or ndarray
            The energy delivered, in MWh, with the shape of `consumption`.

        See Also
        --------
        Battery.consumption : The inverse function.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> battery = vr.Battery(10, charge_efficiency=0.9, discharge_efficiency=0.8)
        >>> battery.delivered(np.array([5.0, -9.0])).round(2)
        array([  4., -10.])
        """
        return np.minimum(
            consumption * self.discharge_efficiency, consumption / self.charge_efficiency
        )
