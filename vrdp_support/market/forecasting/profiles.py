"""The daily profiles of a calibration: one for working days, and one for weekends."""

import numpy as np

from ...common.validate import Array, Index
from ..history import Calendar, History
from .fit import group_means, group_totals


def cells_of(calendar: Calendar) -> Index:
    """Return each period's place in a flattened profile."""
    return (calendar.weekday >= 5) * calendar.slots + calendar.slot


def fit_profile(values: Array, calendar: Calendar) -> Array:
    """Return the mean of `values` by kind of day and time of day, with shape (2, slots)."""
    cells = cells_of(calendar)
    slots = calendar.slots
    total, count = group_totals(values, cells, 2 * slots)
    # One observation would fit itself and leave no residual: pool the two kinds of day instead.
    pooled = np.tile(group_means(values, cells % slots, slots), 2)
    return np.where(count > 1, total / count.clip(1), pooled).reshape(2, slots)


def profile_at(profile: Array, calendar: Calendar) -> Array:
    """Return the profile's value in each period of the calendar."""
    return profile.ravel()[cells_of(calendar)]


def residuals_of(prices: Array, profile: Array, calendar: Calendar) -> Array:
    """Return the prices minus their profile, rounded so that rounding errors make no states."""
    return (prices - profile_at(profile, calendar)).round(9)


def forecast_errors(history: History) -> tuple[Array, Array]:
    """Return the profile of the demand forecast's bias, and the errors that are left."""
    error = history.demand_actual - history.demand_forecast
    bias = fit_profile(error, history.calendar)
    return bias, error - profile_at(bias, history.calendar)
