"""A battery behind a meter, with a load to serve and generation that may be curtailed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..common import validate
from ..common.validate import Array, Index
from ..core.curve import Curve, Tabulation
from ..core.store import ROUNDING
from ..numerics.program import Program
from .battery.base import WithBattery
from .battery.battery import Battery

_TABLES = ("load", "generation", "import_price", "export_price")
_UNSERVED = (
    "generation, meter.import_limit and the battery together cannot serve it, so raise one of them"
)
_UNTAKEN = "the battery and meter.export_limit cannot take that in, so give it as generation"


@dataclass(frozen=True)
class Meter:
    """A connection to the grid. Its limits are powers, and its fees are per unit of energy.

    `import_fee` is added to the import price, and `export_fee` is taken off the export price.
    """

    import_limit: float | None = None
    export_limit: float | None = None
    import_fee: float = 0.0
    export_fee: float = 0.0

    def __post_init__(self) -> None:
        for name, given in list(vars(self).items()):
            if name.endswith("fee"):
                given = validate.number(f"meter.{name}", given)
            else:
                given = validate.limit(f"meter.{name}", given)
            validate.assign(self, **{name: given})

    def limits(self, period_hours: float) -> tuple[float, float]:
        """Return the most energy that can be imported, and exported, in one period."""
        into, out = (np.inf if x is None else x for x in (self.import_limit, self.export_limit))
        return into * period_hours, out * period_hours

    def site(
        self, load: Any, generation: Any, buy: Any, sell: Any, period_hours: float, fine: float = 0
    ) -> "Site":
        """Return the site behind this meter, given its import and export prices before fees."""
        prices = buy + self.import_fee, sell - self.export_fee
        return Site(load, generation, *prices, *self.limits(period_hours), fine)


class Site(NamedTuple):
    """All that the battery meets, as numbers or tables that broadcast together.

    Amounts are energy per period, and prices include the fees. The energy balances:
    imported + generation − curtailed + delivered = load.
    """

    load: Any
    generation: Any
    import_price: Any
    export_price: Any
    import_limit: float
    export_limit: float
    #: The cost per unit past a limit. A backtest needs one, since its load comes whatever happens.
    fine: float = 0.0

    def select(self, where: Any) -> "Site":
        """Return the site with every table indexed by `where`."""
        return Site(*(x[where] if isinstance(x, np.ndarray) else x for x in self))

    def bill(self, imported: Any) -> Array:
        """Return what the meter charges."""
        return imported * np.where(imported > 0, self.import_price, self.export_price)

    def excess(self, imported: Any) -> Array:
        """Return the energy past the meter's limits."""
        return np.maximum(
            np.maximum(imported - self.import_limit, -self.export_limit - imported), 0
        )

    def imports(self, delivered: Any) -> tuple[Array, Array, Array]:
        """Return the least import that curtailing can give, the nearest to zero, and the most."""
        dark = self.load - delivered
        bright = dark - self.generation
        least = np.minimum(np.maximum(bright, -self.export_limit), dark)
        most = np.maximum(np.minimum(dark, self.import_limit), bright)
        return least, np.minimum(np.maximum(least, 0), most), most

    def _lead_of_exporting(self, least: Array, still: Array, most: Array) -> Array:
        """Return how much more it pays to export all one can than to import all one can."""
        exporting = np.maximum(self.export_price, 0) * (still - least)
        return exporting + np.minimum(self.import_price, 0) * (most - still)

    def imported(self, delivered: Any) -> Array:
        """Return the cheapest import beside a delivery. Nothing is curtailed without cause."""
        least, still, most = choices = self.imports(delivered)
        paid_to_import = self._lead_of_exporting(*choices) < 0
        return np.where(paid_to_import, most, np.where(self.export_price < 0, still, least))

    def curtailed(self, delivered: Any, imported: Any) -> Array:
        """Return the generation that goes unused."""
        return imported - (self.load - delivered - self.generation)

    def span(self, limits: tuple[float, float]) -> tuple[Array, Array]:
        """Return the least and the most delivery within the battery's `limits` and the meter's.

        Under a fine, resting is allowed too.
        """
        low, high = self.load - self.generation - self.import_limit, self.load + self.export_limit
        if self.fine:
            low, high = np.minimum(low, 0), np.maximum(high, 0)
        return np.clip(low, *limits), np.clip(high, *limits)

    def corners(self, limits: tuple[float, float]) -> Array:
        """Return, along a new axis and falling, deliveries between which the cost is straight."""
        (low, high), net = self.span(limits), self.load - self.generation
        inner = [0.0, net, net + self.export_limit, self.load, self.load - self.import_limit]
        if self.fine:
            inner += [net - self.import_limit, self.load + self.export_limit]
        points = np.stack(np.broadcast_arrays(low, high, *inner), axis=-1)
        points = np.sort(points.clip(points[..., :1], points[..., 1:2]))
        both_pay = np.less(self.import_price, 0) & np.greater(self.export_price, 0)
        if both_pay.any():
            # The better direction changes once, where the lead passes zero.
            site = self.select((..., None))
            lead = site._lead_of_exporting(*site.imports(points))
            behind, rise = -lead[..., :-1], np.diff(lead)
            share = np.divide(behind, rise, out=1.0 * (rise < 2 * behind), where=rise > 0)
            turn = points[..., 0] + both_pay * (share.clip(0, 1) * np.diff(points)).sum(axis=-1)
            points = np.sort(np.append(np.broadcast_to(points, lead.shape), turn[..., None], -1))
        new: Any = (
            (points[..., 1:] > points[..., :-1]).reshape(-1, points.shape[-1] - 1).any(axis=0)
        )
        new[0] |= not new.any()
        return points[..., np.append(True, new)][..., ::-1]

    def cost(self, battery: Battery, delivered: Any) -> Array:
        """Return the bill, the wear and any fine, with the cheapest import."""
        imported = self.imported(delivered)
        cost = self.bill(imported) + battery.wear_cost * np.maximum(delivered, 0)
        return cost + self.fine * self.excess(imported) if self.fine else cost

    def curve(self, battery: Battery, corners: Array) -> Curve:
        """Return the response curve: two points, with one price, for each straight piece."""
        site, middle = self.select((..., None)), (corners[..., 1:] + corners[..., :-1]) / 2
        imported, dark = site.imported(middle), site.load - middle
        # One more unit delivered is one less imported, unless it is one more curtailed.
        worth = np.where(imported > 0, site.import_price, site.export_price)
        worth *= (imported == dark) | (imported == dark - site.generation)
        if self.fine:
            worth += self.fine * np.sign(imported) * (site.excess(imported) > 0)
        selling = (worth - battery.wear_cost) * battery.discharge_efficiency
        price = np.where(middle > 0, selling, worth / battery.charge_efficiency)
        real = corners[..., :-1] - corners[..., 1:] > ROUNDING * battery.usable
        if not real.all():  # a piece of no length takes a neighbour's price
            last = np.maximum.accumulate(real * np.arange(real.shape[-1]), axis=-1)
            last = np.maximum(last, real.argmax(axis=-1, keepdims=True))
            price = np.take_along_axis(price, np.broadcast_to(last, price.shape), -1)
        table = np.empty((3, *price.shape, 2))
        table[0] = price[..., None]
        for row, column in ((1, battery.consumption(corners)), (2, site.cost(battery, corners))):
            table[row, ..., 0], table[row, ..., 1] = column[..., :-1], column[..., 1:]
        price, consumption, cost = table.reshape(*table.shape[:-2], -1)
        return Curve(price, consumption, cost, exact=True)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SiteProblem(WithBattery):
    """Serve `load` from `generation`, the battery and the grid, at the least cost.

    The actions are `delivered` by the battery, `imported` (negative when exporting) and
    `curtailed`. Each is one number, so neither battery nor meter can run both ways at once.
    """

    import_price: Any
    export_price: Any
    load: Any = 0.0
    generation: Any = 0.0
    meter: Meter = Meter()
    #: The tables, spread to (periods, states), with the fees and the limits.
    site: Site = field(init=False)

    _table_keys = (*WithBattery._table_keys, *_TABLES, "final_price")

    def __post_init__(self) -> None:
        super().__post_init__()
        meter = Meter() if self.meter is None else self.meter
        if not isinstance(meter, Meter):
            raise ValueError(f"meter is {validate.show(meter)}; give a Meter.")
        load, generation, buy, sell = (
            validate.table(name, getattr(self, name), self.periods, self.states) for name in _TABLES
        )
        validate.keep_copies(self, *_TABLES)
        site = meter.site(load, generation, buy, sell, self.period_hours)
        validate.assign(self, meter=meter, site=site)
        (charge, discharge), slack = self._limits, ROUNDING * (self.capacity + np.abs(load))
        served, taken = generation + site.import_limit + discharge, site.export_limit - charge
        for wrong, table, name, remedy in (
            (
                generation < 0,
                generation,
                "generation",
                "give 0 or more, and count the rest as load",
            ),
            (load > served + slack, load, "load", _UNSERVED),
            (-load > taken + slack, load, "load", _UNTAKEN),
        ):
            if wrong.any():
                at, place = validate.first_place(wrong)
                raise ValueError(f"{name} is {table[at]:g} in {place}; {remedy}.")

    @property
    def action_names(self) -> tuple[str, ...]:
        return ("delivered", "imported", "curtailed")

    def action_bounds(self, t: int, state: Index) -> tuple[Array, Array]:
        site = self.site.select((t, state))
        low, high = site.span(self._limits)
        least, most = site.imports(high)[0], site.imports(low)[2]
        return np.stack([low, least, 0 * low], -1), np.stack([high, most, site.generation], -1)

    def violation(self, t: int, state: Index, action: Array) -> Array:
        curtailed = self.site.select((t, state)).curtailed(action[..., 0], action[..., 1])
        return np.maximum(super().violation(t, state, action), np.abs(curtailed - action[..., 2]))

    def cost(self, t: int, depletion: Array, state: Index, action: Array) -> Array:
        wear = self.battery.wear_cost * np.maximum(action[..., 0], 0)
        return self.site.select((t, state)).bill(action[..., 1]) + wear

    def reach(self) -> tuple[Array, Array]:
        low, high = self.site.span(self._limits)
        return self.battery.consumption(low), self.battery.consumption(high)

    def tabulate(self, points: int) -> Tabulation:
        return self._curves

    def _curves(self, start: int, stop: int) -> Curve:
        site = self.site.select(slice(start, stop))
        return site.curve(self.battery, self._corners[start:stop])

    @cached_property
    def _corners(self) -> Array:
        return self.site.corners(self._limits)

    @cached_property
    def why_not_convex(self) -> str:
        falls: Any = (np.diff(self.tabulate(2)(0, self.periods).price) < 0).any(axis=-1)
        if not falls.any():
            return ""
        at, place = validate.first_place(falls)
        buy, sell = self.site.import_price[at], self.site.export_price[at]
        both = "import and export" if sell > buy else "charge and discharge"
        return (
            f"an import costs {buy:.4g} and an export earns {sell:.4g} in {place}, so it would pay "
            f"to {both} at once, which no returned action does"
        )

    def respond(self, t: int, depletion: Array, state: Index, price: Array) -> Array:
        """Return the best corner of the cost."""
        state, price = np.broadcast_arrays(state, price, depletion)[:2]
        corners, battery = self._corners[t, state], self.battery
        cost = self.site.select((t, state, None)).cost(battery, corners)
        best = (cost + price[..., None] * battery.consumption(corners)).argmin(-1, keepdims=True)
        return self.complete(t, state, np.take_along_axis(corners, best, -1))

    def act(self, t: int, state: Index, consumption: Array) -> Array:
        return self.complete(t, state, self.battery.delivered(consumption)[..., None])

    def search_box(self, t: int, state: Index, least: Array, most: Array) -> tuple[Array, Array]:
        """Return the range of `delivered`, from which `complete` finds the other two actions."""
        span = self.site.select((t, state)).span(self._limits)
        low, high = (self.battery.delivered(end).clip(*span)[..., None] for end in (least, most))
        return low, high

    def complete(self, t: int, state: Index, searched: Array) -> Array:
        """Return the cheapest action with this delivery, which has a last axis of length 1."""
        site = self.site.select((t, state))
        amount = searched[..., 0].clip(*site.span(self._limits))
        imported = site.imported(amount)
        return np.stack([amount, imported, site.curtailed(amount, imported)], axis=-1)

    def program(self, t: int, state: int) -> Program:
        """Return the period as a mixture of the cost's corners, which is exact if it is convex.

        A program of flows would not be: it could waste energy to make room.
        """
        corners, one = self._corners[t, state], np.ones(1)
        return Program(
            cost=self.site.select((t, state)).cost(self.battery, corners),
            quadratic=0 * corners,
            consumption=self.battery.consumption(corners),
            lower=0 * corners,
            upper=np.ones_like(corners),
            matrix=np.ones((1, len(corners))),
            row_lower=one,
            row_upper=one,
            action=lambda x: self.act(t, np.array(state), x @ self.battery.consumption(corners)),
        )
