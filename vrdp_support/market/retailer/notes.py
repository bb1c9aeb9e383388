"""Notes on what the retailer did, where that affects how the savings should be read."""

import numpy as np

from ...common.validate import Array
from ...core.simulation import Simulation
from ...models.battery.problem import BatteryProblem
from .record import Record

#: An amount of energy counts as zero below this share of the capacity.
_ROUNDING = 1e-7
#: The share of its trades that the retailer may leave to the balancing market without a note.
_SMALL_SHARE = 0.1


def on_outcome(model: BatteryProblem, record: Record, path: Simulation) -> list[str]:
    """Return the notes on the `path` that the policy of `model` took."""
    depletions = path.depletion[0]
    notes = _on_first_charge(model, depletions[0])
    notes += _on_missed_limits(model, depletions)
    return notes + _on_planned_imbalances(model, record, path)


def _on_first_charge(model: BatteryProblem, depletion: float) -> list[str]:
    usable = model.capacity - depletion
    if usable <= _ROUNDING * model.capacity:
        return []
    return [
        f"The battery starts with {usable:.4g} MWh that it did not buy. Both savings include the "
        "value of this energy."
    ]


def _on_missed_limits(model: BatteryProblem, depletions: Array) -> list[str]:
    lowest, highest = model.store.allowed.T
    excess = np.maximum(lowest - depletions[1:], depletions[1:] - highest)
    missed = excess > _ROUNDING * model.capacity
    if not missed.any():
        return []
    return [
        f"The charge missed a required level after {missed.sum():,} of the periods, by up to "
        f"{excess.max():.3g} MWh, because the battery had to rest where a price was missing."
    ]


def _on_planned_imbalances(model: BatteryProblem, record: Record, path: Simulation) -> list[str]:
    """Return a note if the elasticity drives much of the trade to the balancing market."""
    error = model.trading.error
    if record.retail is None or error is None or not model.trading.elasticity:
        return []
    delivered = path.action["delivered"][0]
    planned = path.action["margin"][0] + delivered
    # A planned imbalance within the range of the forecast errors only covers those errors.
    lowest_error, highest_error = error.quantile(np.array([0.001, 0.999]))
    on_purpose = np.abs(planned - planned.clip(lowest_error, highest_error))[record.priced].sum()
    needed = np.abs(record.retail.forecast(record.history) - delivered)[record.priced].sum()
    if on_purpose <= _SMALL_SHARE * needed + _ROUNDING * model.capacity:
        return []
    return [
        f"The retailer leaves {on_purpose:,.0f} of the {needed:,.0f} MWh that it trades to the "
        "balancing market on purpose, to avoid moving the forward price. So the realised saving "
        "depends heavily on the balancing prices, and the model assumes that these do not move. "
        "Check that the elasticity is not too large."
    ]
