"""`fit_chain`: a Markov chain, with values by season, from a record of any quantity."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import validate
from ..common.validate import Array, Index
from ..core.chain import MAX_STATES
from .record import Record, read_record
from .seasons import STARTS, Season


@dataclass(frozen=True, eq=False, repr=False)
class FittedChain:
    """States that say how low or high an observation is for its step of the season."""

    #: The record's mean in each state, shape (season, states). It never falls along a row.
    values: Array
    #: One matrix for all steps, in which no move is impossible.
    transition: Array
    #: The part of the record that each state holds, at every step.
    shares: Array
    #: Where one state ends and the next begins, shape (season, states − 1).
    edges: Array
    #: Where dates fall in the season, if the record had dates.
    _season: Season | None = None

    def states_of(self, series: Any) -> Index:
        """Return the state of each observation.

        If the fitted record had dates, a series with dates is placed in the season by them, and
        may start anywhere. Any other series starts at step 0 of the season.
        A missing value keeps the state before it, or at the start takes the middle one.
        """
        record = read_record(series, len(self.edges))
        values = record.values
        edges = self.edges[_steps(record, len(self.edges), self._season)]
        # A value that several states hold, such as no rain, takes the middle one of them.
        found = ((edges < values[:, None]).sum(1) + (edges <= values[:, None]).sum(1)) // 2
        last = np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))))
        return np.append(found, len(self.shares) // 2)[last].astype(np.intp)

    def __repr__(self) -> str:
        return (
            f"FittedChain of {len(self.shares)} states and a season of {len(self.values)}, "
            f"with values from {self.values.min():.6g} to {self.values.max():.6g}"
        )


def fit_chain(series: Any, states: int = 5, season: int = 1) -> FittedChain:
    """Fit a chain to a record, assuming no distribution.

    At each step of the season the observations are sorted and cut into `states` slices, whose
    means are the values. So the values keep the record's seasonal mean, its range and its sign.
    The transition counts the moves between slices, and one imagined move from each.

    Parameters
    ----------
    series
        An array or a pandas Series. A gap is a NaN, a masked value, or rows that are missing from
        an index of times, of rising numbers, or of pairs such as (year, month). Days with never a
        weekend count as working days.
    season
        The steps after which the pattern repeats, such as 52 for weeks or 24 for hours.
        If the series has dates and the season is a day, a week or a year, the local clock and the
        calendar give each value its step: step 0 starts at midnight, on Monday or on 1 January,
        and a warning says so if the series starts elsewhere. Otherwise step 0 is the first row.
    """
    season = validate.whole("season", season, 1, 10**6)
    record = read_record(series, season)
    known = ~np.isnan(record.values)
    values = record.values[known]
    places = record.places[known]
    states = validate.whole("states", states, 1, min(MAX_STATES, 50_000_000 // (len(values) + 1)))
    if (most := min(round(len(values) / season), int(len(values) ** 0.5))) < max(states, 2):
        others = f", or states={most}" * (most > 1) + ", or a shorter season" * (season > 1)
        raise ValueError(
            f"series has {len(values):,} values, which is too short for states={states} and "
            f"season={season}; give {max(states, 2) * max(states, season, 2):,}{others}."
        )
    calendar = Season.of(record, season)
    all_steps = _steps(record, season, calendar)
    steps = all_steps[known]
    counts = np.bincount(steps, minlength=season)
    if not counts.all():
        raise ValueError(
            f"series has no value at step {counts.argmin()} of the season; fill in some of its "
            "gaps, or check season."
        )
    groups = np.split(np.argsort(steps, kind="stable"), counts.cumsum()[:-1])
    varies = np.array([np.ptp(values[g]) > 1e-12 * np.abs(values[g]).max() for g in groups])
    if not varies.any():
        raise ValueError(
            f"series is constant{' at each step of the season' * (season > 1)}, so there is no "
            "chance to fit; pose the problem with one state."
        )
    scaled = np.log(values) if values.min() > 0 else values
    scores = [scaled[g] - scaled[g].mean() for g, used in zip(groups, varies, strict=True) if used]
    cuts = _cuts(np.concatenate([score / score.std() for score in scores]), states)
    table, edges = np.empty((season, states)), np.empty((season, states - 1))
    belongs = np.empty((len(values), states))
    for step, group in enumerate(groups):
        distinct, which, ties = np.unique(values[group], return_inverse=True, return_counts=True)
        ranks = np.r_[0, ties.cumsum()] / len(group)
        # Each value covers a stretch of ranks, and belongs to the slices that it overlaps.
        overlap = np.diff(cuts.clip(ranks[:-1, None], ranks[1:, None]))
        table[step] = (distinct @ overlap / overlap.sum(axis=0)).clip(distinct[0], distinct[-1])
        edges[step] = np.interp(cuts[1:-1], (ranks[:-1] + ranks[1:]) / 2, distinct)
        belongs[group] = (overlap / np.diff(ranks)[:, None])[which]
    pairs = np.flatnonzero((np.diff(places) == 1) & varies[steps[:-1]] & varies[steps[1:]])
    moves = belongs[pairs].T @ belongs[pairs + 1] + np.diff(cuts)
    if (np.diff(places) > 1).all():
        raise ValueError("series has no two values in a row; resample it to a longer step.")
    table = np.maximum.accumulate(table, axis=1)
    if calendar and all_steps[0]:
        warnings.warn(
            f"series starts at step {all_steps[0]} of the season, because step 0, the first row of "
            f"values, is {STARTS[calendar.cycle]}. To count the steps from the start of the series "
            "instead, give series.to_numpy().",
            stacklevel=2,
        )
    transition = moves / moves.sum(axis=1, keepdims=True)
    return FittedChain(table, transition, np.diff(cuts), edges, calendar)


def _steps(record: Record, season: int, calendar: Season | None) -> Index:
    """Return each value's step of the season: by its date if possible, or else by counting."""
    if calendar is None or record.dates is None:
        return record.places % season
    return calendar.steps_of(record.dates)


def _cuts(scores: Array, states: int) -> Array:
    """Return the ranks, from 0 to 1, that cut scores into slices each nearest to its own mean."""
    distinct, ties = np.unique(scores.round(9), return_counts=True)
    if len(distinct) < states:
        raise ValueError(
            f"series takes only {len(distinct)} distinct values about its season; "
            f"give states={len(distinct)}."
        )
    count, total = np.r_[0, ties.cumsum()], np.r_[0, (distinct * ties).cumsum()]
    ends = np.arange(states + 1) * len(distinct) // states
    for _ in range(100):  # Lloyd's iteration
        means = np.diff(total[ends]) / np.diff(count[ends])
        better = np.r_[0, distinct.searchsorted((means[:-1] + means[1:]) / 2), len(distinct)]
        ends = better if np.diff(better).all() else ends
    return count[ends] / count[-1]
