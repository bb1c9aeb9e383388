"""The distribution F of the demand forecast's error ε, equations (35) and (37)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from ...common import validate
from ...common.validate import Array

MAX_CORNERS = 2_000_000
#: On E[(u − ε)⁺], as a share of the interquartile range, or else of u's own `_ROUNDING`. The
#: table is the distribution for every solver and for the bounds, as the manual says.
_TOLERANCE, _ROUNDING = 2e-10, 1e-15
#: Quantiles stop at this probability. Beyond it the cost's slope is within that share of its limit.
_TAIL = 1e-13
_APART = 1e-12  # keeps positions rising; they only say where a curve is tabulated
_NOT_ZERO = 1e-100  # stands in for a divisor of zero, where either end is the same


class Distribution(Protocol):
    """A distribution of ``scipy.stats``. It also has a quantile function, `ppf` or `icdf`."""

    def cdf(self, x: Any, /) -> Any: ...

    def mean(self) -> Any: ...


class ForecastError:
    """The distribution of the forecast error ε: actual demand minus forecast demand, in MWh.

    A `Market` creates one from its argument ``error``. The errors of different periods are
    independent, and have the same distribution.

    Parameters
    ----------
    given : distribution, array_like of shape (samples,), or mapping
        The distribution, which must have a finite mean. It takes one of these forms:

        - A continuous or discrete SciPy distribution, such as ``scipy.stats.norm(scale=5)``.
        - A sample of up to 1,000,000 errors, which are equally likely.
        - A mapping with a name from ``scipy.stats`` and its parameters, such as
          ``{"distribution": "norm", "scale": 5}``.
        - A mapping with a sample, such as ``{"samples": [-1, 0, 2]}``.

    Attributes
    ----------
    mean : float
        The expected error, in MWh.
    block : dict or None
        The mapping that describes the distribution in a scenario file. It is None if the
        distribution is neither a sample nor a named distribution of ``scipy.stats``.

    See Also
    --------
    Market : The prices at which a surplus and a shortage are settled.

    Notes
    -----
    The distribution function F is stored as a piecewise-linear function, with a vertical segment
    at each value that has a positive probability. This is exact for a sample. For a continuous
    distribution, the breakpoints are placed so that the error in the expected surplus is about
    1e-10 of the interquartile range. So `cdf`, `quantile` and `surplus` always agree with one
    another.

    Examples
    --------
    >>> import vrdp_support as vr
    >>> from scipy import stats
    >>> error = vr.ForecastError(stats.norm(scale=5))
    >>> print(f"{error.cdf(5):.3f}")
    0.841
    >>> vr.ForecastError([-1, 0, 4]).mean
    1.0
    """

    def __init__(self, given: Distribution | ArrayLike | Mapping[str, object]) -> None:
        distribution = _from_block(given) if isinstance(given, Mapping) else given
        self.block: dict[str, Any] | None
        if hasattr(distribution, "cdf"):
            self.block = _to_block(distribution)
            self._u, self._cdf, self.mean, self._discrete = _tabulate(distribution)
        else:
            samples = validate.array("market.error.samples", distribution)
            if samples.ndim != 1 or not 0 < 2 * samples.size <= MAX_CORNERS:
                raise ValueError(
                    f"market.error.samples has shape {samples.shape}; give a list of 1 to "
                    f"{MAX_CORNERS // 2:,} numbers."
                )
            atoms, counts = np.unique(samples, return_counts=True)
            self.block = {"samples": samples.tolist()}
            self._u, self._cdf = _staircase(atoms, counts.cumsum() / len(samples))
            self.mean, self._discrete = float(samples.mean()), True
        du, df = np.diff(self._u), np.diff(self._cdf)
        self._surplus = np.r_[0, np.cumsum(du * (self._cdf[:-1] + df / 2))]
        self._density = np.r_[df / np.where(du > 0, du, np.inf), 0]
        # A position along the line, from 0 to 1, in which a table should be evenly spaced. It
        # lingers where F bends and hurries through the far tails.
        low, median, high = self.quantile(np.array([0.1, 0.5, 0.9]))
        dv = np.diff(np.arcsinh((self._u - median) / (2 * (high - low) or np.ptp(self._u) or 1.0)))
        bend = dv if self._discrete else np.cbrt(df * dv**2)
        position = np.r_[0, np.cumsum(0.3 * df + bend / (bend.sum() or 1.0) + _APART)]
        self._position = position / position[-1]

    def __repr__(self) -> str:
        return f"ForecastError({validate.show(self.block)})"

    def cdf(self, u: ArrayLike) -> Array:
        """Return the distribution function F(u): the probability that the error is at most u.

        Parameters
        ----------
        u : float or array_like
            The planned imbalance: energy supplied beyond the forecast demand, in MWh.

        Returns
        -------
        float or ndarray
            The probability, with the shape of `u`.

        Examples
        --------
        This error is uniform between −2 and 2.

        >>> import vrdp_support as vr
        >>> error = vr.ForecastError({"distribution": "uniform", "loc": -2, "scale": 4})
        >>> error.cdf([-1, 0, 1]).round(2)
        array([0.25, 0.5 , 0.75])
        """
        return np.interp(cast(Array, u), self._u, self._cdf)

    def quantile(self, probability: ArrayLike) -> Array:
        """Return the quantile function, which is the inverse of `cdf`.

        Parameters
        ----------
        probability : float or array_like
            From 0 to 1. It is clipped to the range from 1e-13 to 1 − 1e-13, so that the result is
            always finite.

        Returns
        -------
        float or ndarray
            The error, in MWh, with the shape of `probability`.

        Examples
        --------
        This error is uniform between −2 and 2.

        >>> import vrdp_support as vr
        >>> error = vr.ForecastError({"distribution": "uniform", "loc": -2, "scale": 4})
        >>> error.quantile([0.25, 0.75]).round(2)
        array([-1.,  1.])
        """
        return np.interp(np.clip(probability, _TAIL, 1 - _TAIL), self._cdf, self._u)

    def surplus(self, u: ArrayLike) -> Array:
        """Return the expected surplus E[max(u − ε, 0)], which is the paper's h⁺.

        Parameters
        ----------
        u : float or array_like
            The planned imbalance: energy supplied beyond the forecast demand, in MWh.

        Returns
        -------
        float or ndarray
            The expected surplus, in MWh, with the shape of `u`.

        See Also
        --------
        ForecastError.shortage : The expected shortage.

        Examples
        --------
        With u = 1, the surplus is 3 or 0, each with probability one half.

        >>> import vrdp_support as vr
        >>> float(vr.ForecastError([-2, 2]).surplus(1))
        1.5
        """
        u = np.maximum(u, self._u[0])
        corner = np.searchsorted(self._u[1:], u, side="right")
        run = u - self._u[corner]
        return self._surplus[corner] + run * (self._cdf[corner] + run * self._density[corner] / 2)

    def shortage(self, u: ArrayLike) -> Array:
        """Return the expected shortage E[max(ε − u, 0)], which is the paper's h⁻.

        Parameters
        ----------
        u : float or array_like
            The planned imbalance: energy supplied beyond the forecast demand, in MWh.

        Returns
        -------
        float or ndarray
            The expected shortage, in MWh, with the shape of `u`.

        See Also
        --------
        ForecastError.surplus : The expected surplus.

        Examples
        --------
        With u = 1, the shortage is 0 or 1, each with probability one half.

        >>> import vrdp_support as vr
        >>> float(vr.ForecastError([-2, 2]).shortage(1))
        0.5
        """
        return self.surplus(u) - cast(Array, u) + self.mean

    def corners(self, most: int) -> Array | None:
        """Return the positions of the breakpoints of a discrete distribution's F.

        This method serves the solvers. `position` explains what a position is.

        Parameters
        ----------
        most : int
            The greatest number of breakpoints to return. Each possible error has two.

        Returns
        -------
        ndarray of shape (breakpoints,), or None
            The positions. It is None if the distribution is continuous or has more breakpoints.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> error = vr.ForecastError([-2, 2])
        >>> error.at(error.corners(10))
        (array([-2., -2.,  2.,  2.]), array([0. , 0.5, 0.5, 1. ]))
        """
        return self._position if self._discrete and len(self._u) <= most else None

    def position(self, u: Array) -> Array:
        """Return the position at which the graph of F passes through `u`.

        This method serves the solvers. A position is a parameter that runs from 0 to 1 along the
        graph, including its vertical segments. Evenly spaced positions give an accurate table.

        Parameters
        ----------
        u : ndarray
            The planned imbalance, in MWh.

        Returns
        -------
        ndarray
            The position, from 0 to 1, with the shape of `u`.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> vr.ForecastError([-2, 2]).position(np.array([0.0])).round(2)
        array([0.5])
        """
        return np.interp(u, self._u, self._position)

    def at(self, position: Array) -> tuple[Array, Array]:
        """Return the point of the graph of F at a position. This serves the solvers.

        Parameters
        ----------
        position : ndarray
            The position along the graph, from 0 to 1, as the method `position` defines it.

        Returns
        -------
        u, probability : ndarray
            The imbalance in MWh, and F there. Both have the shape of `position`.

        Examples
        --------
        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> vr.ForecastError([-2, 2]).at(np.array([0.0, 1.0]))
        (array([-2.,  2.]), array([0., 1.]))
        """
        return np.interp(position, self._position, self._u), np.interp(
            position, self._position, self._cdf
        )

    def crossing(self, weight: Array, target: Array) -> tuple[Array, Array, Array]:
        """Solve u + weight · F(u) = target for u. This serves the solvers.

        Parameters
        ----------
        weight : ndarray
            The weight of F, in MWh, 0 or more.
        target : ndarray
            The right-hand side, in MWh. It broadcasts with `weight`.

        Returns
        -------
        u, probability, position : ndarray
            The solution in MWh, F there, and its position along the graph of F. All have the
            broadcast shape of the arguments.

        Examples
        --------
        Between −2 and 2 this F is 0.5, so u + 4 · 0.5 = 3 gives u = 1.

        >>> import vrdp_support as vr
        >>> import numpy as np
        >>> error = vr.ForecastError([-2, 2])
        >>> u, probability, position = error.crossing(np.array([4.0]), np.array([3.0]))
        >>> u.round(2), probability.round(2)
        (array([1.]), array([0.5]))
        """
        weight, target = np.broadcast_arrays(weight, target)
        low, high = np.zeros(target.shape, np.intp), np.full(target.shape, len(self._u) - 1)
        for _ in range(len(self._u).bit_length()):
            middle = (low + high) // 2
            below = self._u[middle] + weight * self._cdf[middle] < target
            low, high = np.where(below, middle, low), np.where(below, high, np.maximum(middle, 1))
        start, end = (self._u[i] + weight * self._cdf[i] for i in (low, high))
        share = np.clip((target - start) / np.maximum(end - start, _NOT_ZERO), 0, 1)
        u, cdf, position = (
            column[low] + share * (column[high] - column[low])
            for column in (self._u, self._cdf, self._position)
        )
        return np.where((share == 0) | (share == 1), target - weight * cdf, u), cdf, position


def _from_block(block: Mapping[str, Any]) -> Any:
    if "samples" in block:
        return validate.keys("market.error", block, ["samples"], ["samples"])["samples"]
    from scipy import stats  # slow to import, and only scenario files need it

    kinds = stats.rv_continuous | stats.rv_discrete
    names = [name for name, member in vars(stats).items() if isinstance(member, kinds)]
    name = block.get("distribution")
    if name is None:
        validate.keys(
            "market.error", block, ["distribution", "samples", "loc", "scale"], ["distribution"]
        )
    if name not in names:
        remedy = validate.suggestion(name, names)
        raise ValueError(f"market.error.distribution is {name!r}, not a scipy.stats name; {remedy}")
    family = getattr(stats, str(name))
    shapes = _shapes(family)
    allowed = ["distribution", *shapes, "loc", *(["scale"] if hasattr(family, "pdf") else [])]
    given = validate.keys("market.error", block, allowed, shapes)
    del given["distribution"]
    for key, value in given.items():
        validate.number(f"market.error.{key}", value, positive=key == "scale")
    return family(**given)


def _shapes(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _to_block(distribution: Any) -> dict[str, Any] | None:
    from scipy import stats

    family = getattr(distribution, "dist", distribution)
    name = getattr(family, "name", "")
    if type(getattr(stats, name, None)) is not type(family):
        return None
    given = zip([*_shapes(family), "loc", "scale"], getattr(distribution, "args", ()), strict=False)
    parameters = {**dict(given), **getattr(distribution, "kwds", {})}
    return {"distribution": name, **{key: np.asarray(v).tolist() for key, v in parameters.items()}}


def _staircase(atoms: Array, cdf: Array) -> tuple[Array, Array]:
    return np.repeat(atoms, 2), np.r_[0, np.repeat(cdf[:-1], 2), 1]


def _tabulate(distribution: Any) -> tuple[Array, Array, float, bool]:
    """Return the corners of F, the mean, and whether the distribution is discrete."""
    quantile = getattr(distribution, "ppf", None) or distribution.icdf
    tails = 10.0 ** -np.arange(2, 14)
    with np.errstate(all="ignore"):
        mean = distribution.mean()
    if np.ndim(mean) or not np.isfinite(mean):
        raise ValueError(
            f"market.error has mean {mean}; give valid parameters, and tails light enough for a "
            "finite mean, or the expected cost of imbalance is infinite."
        )
    with np.errstate(all="ignore"):
        u = quantile(np.r_[0, tails, np.linspace(0.02, 0.98, 49), 1 - tails, 1])
    u = np.unique(u[np.isfinite(u)])
    if hasattr(distribution, "pdf") and not (
        hasattr(distribution, "pmf") and distribution.pmf(u).any()
    ):
        return (
            *_broken_line(distribution.cdf, u, quantile(0.75) - quantile(0.25)),
            float(mean),
            False,
        )
    atoms = getattr(getattr(distribution, "dist", distribution), "xk", None)
    _require_room(2 * (u[-1] - u[0] if atoms is None else len(atoms)))
    atoms = np.arange(u[1] - (u[1] - u[0]), u[-1] + 1) if atoms is None and len(u) > 1 else atoms
    atoms = u if atoms is None else atoms + (u[-1] - atoms[-1])
    between = np.append((atoms[:-1] + atoms[1:]) / 2, atoms[-1])
    return *_staircase(atoms.astype(float), distribution.cdf(between)), float(mean), True


def _require_room(corners: float) -> None:
    if corners > MAX_CORNERS:
        raise ValueError(
            f"market.error needs a table past the limit of {MAX_CORNERS:,} points; give a "
            "distribution with lighter tails, or a sample from this one."
        )


def _broken_line(cdf: Callable[[Array], Array], u: Array, spread: float) -> tuple[Array, Array]:
    """Halve cells until F is nearly straight in each, then bend each once to keep its area."""
    tolerance = _TOLERANCE * spread
    with np.errstate(all="ignore"):
        ladder = u[0] - spread * 2.0 ** np.arange(300)  # a heavy tail holds area far out
        u = np.union1d(ladder[: np.argmin(cdf(ladder) * (u[0] - ladder) > tolerance / 100) + 1], u)
    ends = cdf(u)
    todo, done = np.array([u[:-1], u[1:], ends[:-1], ends[1:]]), []
    while todo.size:
        left, right, low, high = todo
        centre = (left + right) / 2
        middle = cdf(centre)
        bulge = middle - (low + high) / 2
        fine = ~((right - left) * np.abs(bulge) > 4 * tolerance + _ROUNDING * np.abs(centre) * high)
        done.append(np.vstack([todo, (low + high) / 2 + 2 * bulge / 3])[:, fine])  # Simpson's rule
        halves = np.array([[left, centre, low, middle], [centre, right, middle, high]])
        todo = np.concatenate(halves[:, :, ~fine], axis=1)
        _require_room(2 * (todo.shape[1] + sum(part.shape[1] for part in done)))
    cells = np.concatenate(done, axis=1)
    left, right, low, high, average = cells[:, cells[0].argsort()]
    share = np.clip((high - average) / np.maximum(high - low, _NOT_ZERO), 0, 1)
    u = np.r_[np.column_stack([left, left + share * (right - left)]).ravel(), right[-1]]
    line = np.r_[0, np.column_stack([low, average]).ravel()[1:], 1]
    return np.maximum.accumulate(u), np.maximum.accumulate(line.clip(0, 1))
