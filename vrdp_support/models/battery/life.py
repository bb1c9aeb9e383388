"""The life of a battery, estimated from the path of its charge (the paper's Remark 4)."""

from __future__ import annotations

import numpy as np
import pandas as pd
import rainflow
from numpy.typing import ArrayLike

from ...common import validate
from ...common.validate import Array

HOURS_PER_YEAR = 8760
# A path may exceed the capacity by this share, as one that was rounded for a file does.
_ALLOWED_EXCESS = 1e-4


def battery_life(
    levels: ArrayLike,
    capacity: float,
    *,
    period_hours: float = 1.0,
    full_cycles: float = 3000.0,
    depth_exponent: float = 1.5,
    shelf_life: float = 25.0,
) -> float:
    """Estimate how many years a battery lasts, if it is always used as on the given paths.

    Rainflow counting splits a path into cycles. A cycle of depth δ, as a share of `capacity`,
    uses the share ``δ ** depth_exponent / full_cycles`` of the life. Time alone uses the share
    ``1 / shelf_life`` in each year of 365 days. The life ends when these shares add up to 1.

    The default cell data are illustrative, and describe no real product. Take `full_cycles`,
    `depth_exponent` and `shelf_life` from the data sheet of your cells. The estimate ignores the
    temperature, the power, and the level at which a cycle takes place.

    Parameters
    ----------
    levels : array_like, shape (periods + 1,) or (paths, periods + 1)
        One path, or one path per row, in the unit of `capacity`. A path begins with the level
        before the first period. It may hold the depletion or the stored energy, since both have
        the same cycles. The damage is averaged over the paths.
    capacity : float
        The nominal capacity of the battery, in MWh or kWh, above 0.
    period_hours : float, default 1.0
        The time from one level to the next, in hours, above 0.
    full_cycles : float, default 3000.0
        The number of cycles from full to empty and back that the cells survive, above 0.
    depth_exponent : float, default 1.5
        The damage of a cycle grows as its depth to this power, above 0. With 1, only the total
        movement of the charge matters.
    shelf_life : float, default 25.0
        The life of an idle battery, in years, above 0.

    Returns
    -------
    float
        The life in years, at most `shelf_life`.

    See Also
    --------
    DeepDischarge : A penalty that makes the optimal policy avoid deep cycles.
    simulate : Its result has paths of the depletion.
    backtest : Reports this estimate for each policy.

    Examples
    --------
    One full cycle a day uses 365 / 3000 of the life in a year, and time uses another 1 / 25.

    >>> import vrdp_support as vr
    >>> round(vr.battery_life([10, 0, 10], capacity=10, period_hours=12), 2)
    6.19

    Two cycles of half the depth move the same energy, and do less damage.

    >>> round(vr.battery_life([10, 5, 10, 5, 10], capacity=10, period_hours=6), 2)
    7.93
    """
    capacity = validate.number("capacity", capacity, positive=True)
    period_hours = validate.number("period_hours", period_hours, positive=True)
    full_cycles = validate.number("full_cycles", full_cycles, positive=True)
    depth_exponent = validate.number("depth_exponent", depth_exponent, positive=True)
    shelf_life = validate.number("shelf_life", shelf_life, positive=True)
    paths = _checked_paths(levels, capacity)

    damages = [_equivalent_full_cycles(path / capacity, depth_exponent) for path in paths]
    hours = (paths.shape[1] - 1) * period_hours
    cycles_per_year = float(np.mean(damages)) * HOURS_PER_YEAR / hours
    return shelf_life / (1 + shelf_life * cycles_per_year / full_cycles)


def _checked_paths(levels: ArrayLike, capacity: float) -> Array:
    """Return the levels with one path per row, having refused those that no battery can have."""
    if isinstance(levels, pd.DataFrame) and isinstance(levels.index, pd.DatetimeIndex):
        raise ValueError(
            "levels is a table with a row for each time, but each row must be a path; give one "
            "of its columns, or levels.T."
        )
    given = validate.array("levels", levels)
    if given.ndim not in (1, 2) or given.size == 0 or given.shape[-1] < 2:
        raise ValueError(
            f"levels has shape {given.shape}; give one path, or one path per row. A path needs at "
            "least two levels: the one before the first period, and one after each period."
        )
    paths = np.atleast_2d(given)
    widest = np.ptp(paths, axis=1).max()
    if widest > capacity * (1 + _ALLOWED_EXCESS):
        raise ValueError(
            f"The highest and the lowest of levels differ by {widest:g}, which is more than the "
            f"capacity of {capacity:g}; give levels and capacity in the same unit."
        )
    return paths


def _equivalent_full_cycles(shares: Array, depth_exponent: float) -> float:
    """Return the number of full cycles that do as much damage as a path of shares of capacity."""
    # Version 3.2 of rainflow finds no cycle in a path of two points. A repeated level adds none.
    points = [*shares.tolist(), float(shares[-1])]
    cycles = rainflow.count_cycles(points)
    return float(sum(count * min(depth, 1) ** depth_exponent for depth, count in cycles))
