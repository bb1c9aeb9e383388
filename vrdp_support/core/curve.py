"""The response curve as a table: the seam between the models and the sweep."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.validate import Array, Index


class Corners(NamedTuple):
    """The breakpoints of a piecewise-linear cost, in the form that compiled code takes."""

    consumption: Array
    cost: Array


@dataclass(frozen=True, eq=False)
class Curve:
    """A table of the response: the consumption and the cost at each of several virtual prices.

    The last axis of each array runs over the points of one curve. Any leading axes run over periods
    and states, and ``curve[i]`` selects along the first of them.

    Along a curve the consumption never increases and, in a convex problem, the price never
    decreases. Two points with the same price are a jump in the consumption. Two points with the
    same consumption are a flat segment. Beyond the ends of a curve the consumption is constant.
    The arguments are stored as attributes, without being checked or copied.

    Parameters
    ----------
    price : ndarray, shape (..., points)
        The virtual price A, in currency per unit of the resource.
    consumption : ndarray, shape (..., points)
        The consumption of the response to that price, E(X(A)), in units of the resource.
    cost : ndarray, shape (..., points)
        The cost of that response, C(X(A)), in currency.
    exact : bool, default False
        Whether the consumption is exactly linear in the price between neighbouring points.
    action : ndarray, shape (..., points, actions), optional
        The response X(A) itself. A model keeps it if it would be expensive to compute again.

    See Also
    --------
    Problem.curve : The curves of one period of a problem.
    Problem.respond : The response to given prices.

    Examples
    --------
    A seller with the cost x² / 2 − 8·x sells x = 8 − A units at the virtual price A. Two points
    describe this exactly.

    >>> import vrdp_support as vr
    >>> import numpy as np
    >>> curve = vr.Curve(
    ...     price=np.array([0.0, 8.0]),
    ...     consumption=np.array([8.0, 0.0]),
    ...     cost=np.array([-32.0, 0.0]),
    ...     exact=True,
    ... )
    >>> float(np.interp(3, curve.price, curve.consumption))
    5.0
    """

    price: Array
    consumption: Array
    cost: Array
    exact: bool = False
    action: Array | None = None

    def __getitem__(self, rows: int | slice | Index) -> Curve:
        action = None if self.action is None else self.action[rows]
        return Curve(self.price[rows], self.consumption[rows], self.cost[rows], self.exact, action)

    def corners(self) -> Corners:
        """Return the consumption and the cost without the prices. This serves the solvers.

        Returns
        -------
        consumption, cost : ndarray, shape (..., points)
            Contiguous arrays, in a named tuple.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> curve = vr.Curve(np.array([0.0, 8]), np.array([8.0, 0]), np.array([-32.0, 0]), True)
        >>> curve.corners().consumption
        array([8., 0.])
        """
        return Corners(np.ascontiguousarray(self.consumption), np.ascontiguousarray(self.cost))

    def chord_slopes(self) -> Array:
        """Return the average cost of consuming one unit less, between neighbouring points.

        This method serves the solvers.

        Returns
        -------
        ndarray, shape (..., points - 1)
            The slopes, in currency per unit. Each lies between the prices of its two points.

        Examples
        --------
        Consuming 8 units less costs 32 more.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> curve = vr.Curve(np.array([0.0, 8]), np.array([8.0, 0]), np.array([-32.0, 0]), True)
        >>> curve.chord_slopes()
        array([4.])
        """
        width = -np.diff(self.consumption)
        slope = np.diff(self.cost) / np.where(width > 0, width, 1.0)
        return np.clip(slope, self.price[..., :-1], self.price[..., 1:])

    def sag(self) -> Array:
        """Return a bound on the error of interpolating the cost linearly in the consumption.

        This method serves the solvers.

        Returns
        -------
        ndarray, shape (...)
            For each curve, the most by which the true cost can lie below the interpolation, in
            currency.

        Examples
        --------
        At x = 4 the cost x² / 2 − 8·x is −24, and the interpolation gives −16.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> curve = vr.Curve(np.array([0.0, 8]), np.array([8.0, 0]), np.array([-32.0, 0]), True)
        >>> float(curve.sag())
        8.0
        """
        width, rise = -np.diff(self.consumption), np.diff(self.price).clip(min=0)
        if self.exact:
            return (width * rise).max(axis=-1) / 8
        before = (self.chord_slopes() - self.price[..., :-1]).clip(0, rise)
        return (width * before * (rise - before) / np.where(rise > 0, rise, 1.0)).max(axis=-1)

    def split(self, parts: int) -> Curve:
        """Return an exact curve with more points on each segment. This serves the solvers.

        The result is correct only if this curve is `exact`.

        Parameters
        ----------
        parts : int
            The number of equal parts into which each segment is divided.

        Returns
        -------
        Curve
            A curve with ``(points - 1) * parts + 1`` points, and without actions.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> curve = vr.Curve(np.array([0.0, 8]), np.array([8.0, 0]), np.array([-32.0, 0]), True)
        >>> finer = curve.split(2)
        >>> finer.consumption, finer.cost
        (array([8., 4., 0.]), array([-32., -24.,   0.]))
        """
        share = np.arange(1, parts + 1) / parts
        rise, saved = (np.diff(x)[..., None] * share for x in (self.price, -self.consumption))
        paid = saved * (self.price[..., :-1, None] + rise / 2)

        def column(points: Array, change: Array) -> Array:
            inner = (points[..., :-1, None] + change).reshape(*points.shape[:-1], -1)
            return np.concatenate([points[..., :1], inner], axis=-1)

        consumption, cost = column(self.consumption, -saved), column(self.cost, paid)
        return Curve(column(self.price, rise), consumption, cost, exact=True)


#: Gives the curves of the periods from `start` up to `stop`, shaped (periods, states, points).
Tabulation = Callable[[int, int], Curve]
