"""Minimisation of many small convex problems at once, by function values alone."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..common.validate import Array

Objective = Callable[[Array], Array]

_GOLDEN = (np.sqrt(5) - 1) / 2
_STEPS = 50  # shrinks an interval to 4e-11 of its width
PIECES = 16
_ROUNDING = 1e-15  # a value that is lower by only this share is no better
#: The ellipsoid's slopes are differences over this share of its axes. They only guide its cuts.
_PROBE = 1e-4
#: `near_bounds` looks at these distances from a bound: 4e-6 to 1e-29 of the box's width.
_LADDER = 4.0 ** -np.arange(9, 49)


def resolution(variables: int) -> float:
    """Return the share of a box's width that `minimise` leaves unresolved, which bounds pay for."""
    return _GOLDEN**_STEPS * (1 if variables <= 2 else 100)


def minimise_scalar(
    objective: Objective, lower: Array, upper: Array, *, convex: bool = True
) -> tuple[Array, Array]:
    """Return the minimisers and minima on [lower, upper], by golden-section search.

    Where the objective is not convex, each of 16 pieces of the interval is searched, and one
    cut between pieces falls on zero, where kinks and start-up costs sit.
    """
    lower, upper = np.broadcast_arrays(lower, upper)
    if not convex:
        cuts = np.linspace(lower, upper, PIECES)
        cuts = np.sort(np.concatenate([cuts, np.clip(0.0, lower, upper)[None]]), axis=0)
        return _best(*minimise_scalar(objective, cuts[:-1], cuts[1:]))
    near, far = lower, upper
    best = near + (1 - _GOLDEN) * (far - near)
    least = objective(best)
    for _ in range(_STEPS):
        # `best` stays at the golden point nearer to `near`; the interval flips to keep it so.
        probe = near + _GOLDEN * (far - near)
        value = objective(probe)
        better = value < least
        near, far = np.where(better, best, probe), np.where(better, far, near)
        best, least = np.where(better, probe, best), np.minimum(value, least)
    values = np.stack([objective(lower), objective(upper), least])
    return _best(np.stack([lower, upper, best]), values)


def _best(points: Array, values: Array) -> tuple[Array, Array]:
    pick = values.argmin(axis=0)[None]
    return np.take_along_axis(points, pick, 0)[0], np.take_along_axis(values, pick, 0)[0]


def minimise(objective: Objective, lower: Array, upper: Array, *, convex: bool = True) -> Array:
    """Return the minimisers over boxes. The last axis runs over the variables."""
    lower, upper = np.broadcast_arrays(lower, upper)
    if lower.shape[-1] > 2:
        return _ellipsoid(objective, lower, upper)
    if lower.shape[-1] == 1:
        found, _ = minimise_scalar(
            lambda x: objective(x[..., None]), lower[..., 0], upper[..., 0], convex=convex
        )
        return found[..., None]

    def second(first: Array) -> tuple[Array, Array]:
        pair = np.stack([first, first], axis=-1)

        def with_first(x: Array) -> Array:
            pair[..., 1] = x
            return objective(pair)

        return minimise_scalar(
            with_first, np.broadcast_to(lower[..., 1], first.shape), upper[..., 1]
        )

    first, _ = minimise_scalar(lambda x: second(x)[1], lower[..., 0], upper[..., 0], convex=convex)
    return np.stack([first, second(first)[0]], axis=-1)


def near_bounds(objective: Objective, point: Array, lower: Array, upper: Array) -> Array:
    """Return the minimisers that `minimise` found, made accurate where they lie near a bound.

    `minimise` resolves a fixed share of the box. That is too coarse for a function such as −√x
    near 0, so each variable that is near a bound is searched again, on the scale of its distance.
    """
    point = point.copy()
    for variable in range(point.shape[-1]):
        amount = point[..., variable]
        low = np.broadcast_to(lower[..., variable], amount.shape)
        high = np.broadcast_to(upper[..., variable], amount.shape)
        along = partial(along_variable, objective, point, variable)
        point[..., variable] = _near_bound(along, amount, low, high)
    return point


def along_variable(objective: Objective, point: Array, variable: int, amount: Array) -> Array:
    """Return the objective at `point`, with other amounts of one variable."""
    moved = np.broadcast_to(point, (*amount.shape, point.shape[-1])).copy()
    moved[..., variable] = amount
    return objective(moved)


def _near_bound(objective: Objective, amount: Array, lower: Array, upper: Array) -> Array:
    """Return the best of `amount`, the bound that it is near, and the minimiser beside that.

    The objective is tried on a ladder of points, each four times as near to the bound as the one
    before. The best rung shows on what scale to search.
    """
    nearer_lower = amount - lower <= upper - amount
    bound = np.where(nearer_lower, lower, upper)
    inwards = np.where(nearer_lower, upper, lower) - bound
    near = np.abs(amount - bound) < _LADDER[0] * np.abs(inwards)
    if not near.any():
        return amount
    rungs = bound + np.multiply.outer(_LADDER, inwards)
    rung, at_rung = _best(rungs, objective(rungs))
    candidates = [bound, amount]
    at_bound = objective(bound)
    if (near & (at_rung < at_bound - _ROUNDING * np.abs(at_bound))).any():
        beyond = bound + 4 * (rung - bound)  # a convex function is least before the next rung
        ends = np.minimum(bound, beyond), np.maximum(bound, beyond)
        candidates.append(minimise_scalar(objective, *ends)[0])
    stacked = np.stack(candidates)
    best, _ = _best(stacked, objective(stacked))
    return np.where(near, best, amount)


def _ellipsoid(objective: Objective, lower: Array, upper: Array) -> Array:
    """The ellipsoid method, whose work grows as a power of the dimension and which survives kinks.

    Slopes are differences along the ellipsoid's own axes, so that they stay meaningful when it
    has become thin across a ridge.
    """
    size, width = lower.shape[-1], upper - lower
    centre = np.full(lower.shape, 0.5)
    axes = np.broadcast_to(np.eye(size) * np.sqrt(size) / 2, (*lower.shape, size)).copy()
    best, least = centre.copy(), objective(lower + centre * width)
    stretch = size / np.sqrt(size**2 - 1)
    for _ in range(50 * size * (size + 1)):
        offsets = _PROBE * np.moveaxis(axes, -1, 0)
        probes = np.concatenate([centre + offsets, centre - offsets, centre[None]])
        values = objective(lower + np.clip(probes, 0, 1) * width)
        better = values[-1] < least
        best, least = np.where(better[..., None], centre, best), np.minimum(values[-1], least)
        cut = np.moveaxis(values[:size] - values[size:-1], 0, -1)
        beyond = np.abs(probes - 0.5).max(axis=0) - 0.5
        wall = beyond.argmax(axis=-1)[..., None]
        outward = np.sign(np.take_along_axis(centre, wall, -1) - 0.5)
        wall_cut = outward * np.take_along_axis(axes, wall[..., None], -2)[..., 0, :]
        cut = np.where(beyond.max(axis=-1, keepdims=True) > 0, wall_cut, cut)
        cut[..., 0] += ~cut.any(axis=-1)  # on a flat, any cut will do
        cut /= np.abs(cut).max(axis=-1, keepdims=True)
        cut /= np.linalg.norm(cut, axis=-1, keepdims=True)
        step = (axes * cut[..., None, :]).sum(axis=-1)
        centre = centre - step / (size + 1)
        axes = stretch * axes + (size / (size + 1) - stretch) * step[..., None] * cut[..., None, :]
    return lower + np.clip(best, 0, 1) * width
