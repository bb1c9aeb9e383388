"""A cost of the level, such as the final cost, as a table of values and slopes for the sweep.

The slope may be a difference quotient. It is corrected here, so that the bounds stay true.
"""

from collections.abc import Callable

import numpy as np

from ...common.validate import Array
from ...core.problem import SLOPE_STEP
from ...core.store import ARITHMETIC
from .kernel import TANGENTS


def level_table(cost: Callable[[Array], Array], slope: Array, levels: Array, shape: int) -> Array:
    """Stack a cost on its slope, fit to be joined in the kernel's `shape`."""
    value, slope = np.broadcast_arrays(cost(levels), slope)
    if value.any() and shape == TANGENTS:
        lowered = value - _drop(cost, levels, value, slope)
        value, slope = _highest_tangents(levels, lowered, slope)
    elif value.any():
        slope = _between_chords(levels, value, slope)
    return np.stack([value, slope], axis=-2)


def _drop(cost: Callable[[Array], Array], levels: Array, value: Array, slope: Array) -> Array:
    """Return how far to lower each tangent, for it to lie below the cost.

    That is the sag within the difference quotient, and what the tangent exceeds its neighbours by.
    """
    capacity = levels.max()
    left = (levels - SLOPE_STEP * capacity).clip(0, capacity)
    right = (levels + SLOPE_STEP * capacity).clip(0, capacity)
    drop = np.abs(cost(left) + cost(right) - 2 * cost((left + right) / 2)) + np.zeros_like(value)
    rise = np.diff(value)
    width = np.diff(levels)
    drop[..., :-1] += (slope[..., :-1] * width - rise).clip(min=0)
    drop[..., 1:] += (rise - slope[..., 1:] * width).clip(min=0)
    return drop


def _between_chords(levels: Array, value: Array, slope: Array) -> Array:
    """Return slopes that lie between the chords on either side, as a convex function's do.

    A difference quotient is too flat where the cost is steep within a shorter distance. The kernel
    would flatten the chord to match it, and so pass below the cost.
    """
    width = np.diff(levels)
    chord = np.diff(value) / width
    rounding = ARITHMETIC * (np.abs(value).max() + np.abs(chord) * levels.max()) / width
    slope = slope.copy()
    slope[..., 1:] = np.maximum(slope[..., 1:], chord - rounding)
    slope[..., :-1] = np.minimum(slope[..., :-1], chord + rounding)
    return slope


def _highest_tangents(levels: Array, value: Array, slope: Array) -> tuple[Array, Array]:
    """Give each level the highest of the tangents nearby, which all lie below the cost.

    Where levels are as close as the step of a difference quotient, a lowered tangent may pass
    below its neighbour. The kernel would follow the neighbour, and then turn upwards too soon.
    """
    width = np.diff(levels)
    narrow = width < 10 * SLOPE_STEP * levels.max()
    rounding = ARITHMETIC * np.abs(value).max()
    value = value.copy()
    slope = slope.copy()
    before, after = np.s_[..., :-1], np.s_[..., 1:]
    changed = narrow.any()
    while changed:
        changed = False
        for source, target, run in ((before, after, width), (after, before, -width)):
            extended = value[source] + slope[source] * run
            higher = narrow & (extended > value[target] + rounding)
            value[target] = np.where(higher, extended, value[target])
            slope[target] = np.where(higher, slope[source], slope[target])
            changed |= higher.any()
    return value, slope
