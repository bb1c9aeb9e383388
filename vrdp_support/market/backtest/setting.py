"""What all policies of a backtest face: the prices, the connection and the battery's limits."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...common.validate import Array
from ...models.battery.battery import Battery
from ...models.site import Meter, Site
from ..history import RETAIL, SITE
from .connection import Connection
from .inputs import Inputs
from .physics import Physics
from .planning import FINE


class Setting(NamedTuple):
    """The periods that are replayed, as they really were."""

    battery: Battery
    #: A merchant or a retailer has a meter with no limits and no fees, and is not `behind_meter`.
    meter: Meter
    behind_meter: bool
    #: The length of a period.
    hours: float
    #: The columns that this owner uses, and their values in each period.
    columns: list[str]
    frame: pd.DataFrame
    #: The prices with their fees, and the amounts, with zero for what is not billed.
    site: Site
    connection: Connection
    #: What a plan is charged for each MWh beyond the meter's limits, so that it avoids them.
    fine: float
    #: The least and the most MWh that the battery's power lets it deliver in each period.
    power_limits: tuple[Array, Array]
    physics: Physics

    @property
    def is_retailer(self) -> bool:
        """Whether the owner serves a demand, and so settles an imbalance."""
        return self.columns == RETAIL


def make_setting(inputs: Inputs, battery: Battery, meter: Meter | None) -> Setting:
    """Return the setting of a backtest. The table's columns decide who owns the battery."""
    history = inputs.history
    hours = history.calendar.hours
    behind_meter = bool(meter or history.columns & {"export_price", "load", "generation"})
    meter = meter or Meter()
    if behind_meter:
        columns = SITE
    elif history.retailer:
        columns = RETAIL
    else:
        columns = ["forward_price"]

    site, fine = _billed_site(inputs, meter)
    connection = Connection.of(site, readings=history.readings)
    # `trading` is false where a price or an amount is missing, and there the battery must rest.
    least, most = battery.limits(hours)
    power_limits = least * inputs.trading, most * inputs.trading
    fastest_charge = -least
    if "generation" not in history.columns:  # then all of a charge must come through the meter
        fastest_charge = min(fastest_charge, site.import_limit)
    physics = Physics(
        battery, hours, *connection.span(power_limits), inputs.initial_charge, fastest_charge
    )
    return Setting(
        battery=battery,
        meter=meter,
        behind_meter=behind_meter,
        hours=hours,
        columns=columns,
        frame=history.frame(columns).iloc[inputs.first :],
        site=site,
        connection=connection,
        fine=fine,
        power_limits=power_limits,
        physics=physics,
    )


def _billed_site(inputs: Inputs, meter: Meter) -> tuple[Site, float]:
    """Return the site as it is billed, and a fine per MWh that is far above all of its prices.

    A period is billed if its import price and its load are known. With a meter's readings, the
    price is enough. Anything else that is missing counts as zero.
    """
    history = inputs.history
    facts = history.frame(SITE).iloc[inputs.first :]
    billed = facts["forward_price"].notna() & (history.readings | facts["load"].notna())
    # An export with no price earns nothing: this price cancels the fee.
    facts = facts.fillna({"export_price": meter.export_fee}).fillna(0)
    import_price, export_price, load, generation = np.where(billed, facts.to_numpy().T, 0)
    with_fees = [import_price + meter.import_fee, export_price - meter.export_fee]
    fine = FINE * (np.abs(with_fees).max() or 1.0)
    site = meter.site(load, generation, import_price, export_price, history.calendar.hours, fine)
    return site, fine
