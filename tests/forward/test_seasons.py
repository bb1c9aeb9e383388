"""`fit_chain` takes the seasons of a dated record from the calendar. All records are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import vrdp_support as vr


def dates(start, end, step, zone=None):
    return pd.date_range(start, end, freq=step, tz=zone)


#: An index, the season, which rows hold the peak, and the step at which the calendar puts it.
CASES = {
    "weeks": (
        dates("1950-01-02", "2020-12-28", "7D"),
        52,
        lambda i: (i.day_of_year - i.is_leap_year - 1) // 7 == 18,
        18,
    ),
    "days": (dates("1990", "2020", "D"), 365, lambda i: (i.month == 5) & (i.day == 9), 128),
    "leap days": (dates("1960", "2020", "D"), 366, lambda i: (i.month == 5) & (i.day == 9), 129),
    "months": (dates("1990", "2020", "ME"), 12, lambda i: i.month == 5, 4),
    "half months": (dates("1990", "2020", "SMS"), 24, lambda i: (i.month == 2) & (i.day > 1), 3),
    "quarters": (dates("1980", "2020", "QS"), 4, lambda i: i.month == 7, 2),
    "hours": (dates("2023", "2024", "h", "Europe/Paris"), 24, lambda i: i.hour == 18, 18),
    "half hours": (
        dates("2023", "2024", "30min", "Australia/Sydney"),
        48,
        lambda i: (i.hour == 18) & (i.minute == 30),
        37,
    ),
    "hours of a week": (
        dates("2024", "2025", "h", "America/New_York"),
        168,
        lambda i: (i.day_of_week == 2) & (i.hour == 7),
        55,
    ),
    "weekdays": (dates("2024", "2026", "D", "Europe/Rome"), 7, lambda i: i.day_of_week == 5, 5),
    "working days": (dates("2024", "2026", "B"), 5, lambda i: i.day_of_week == 3, 3),
}


def peaked(name):
    index, _, is_peak, _ = CASES[name]
    return pd.Series(100.0 * is_peak(index) + np.random.default_rng(0).random(len(index)), index)


def assert_peak(chain, step):
    means = chain.values @ chain.shares
    assert means[step] > 100 and np.delete(means, step).max() < 1


@pytest.mark.parametrize("name", CASES)
def test_the_peak_stays_at_its_step(name):
    _, season, _, step = CASES[name]
    with warnings.catch_warnings(action="error"):
        chain = vr.fit_chain(peaked(name), 3, season)
    assert_peak(chain, step)


@pytest.mark.parametrize("name", CASES)
def test_a_later_start_keeps_the_steps_and_is_pointed_out(name):
    _, season, _, step = CASES[name]
    with pytest.warns(UserWarning, match="starts at step 3 .*(midnight|Monday|January)"):
        chain = vr.fit_chain(peaked(name).iloc[3:], 3, season)
    assert_peak(chain, step)


def test_the_values_alone_start_the_season_at_the_first_row():
    from_october = peaked("months").iloc[9:]
    assert_peak(vr.fit_chain(from_october.to_numpy(), 3, 12), 7)


@pytest.mark.parametrize("other_season", [None, 10], ids=["calendar", "counted"])
@pytest.mark.parametrize("name", CASES)
def test_any_part_of_a_record_has_the_states_of_the_whole(name, other_season):
    series = peaked(name)
    season = other_season or CASES[name][1]
    chain = vr.fit_chain(series, 3, season)
    whole = chain.states_of(series)
    if not other_season:  # if the steps were wrong, the peak would always be in the top state
        assert set(whole[series > 100]) == {0, 1, 2}
    for rows in (slice(7, None), slice(101, 102), slice(-30, -3)):
        part = series.iloc[rows]
        assert np.array_equal(chain.states_of(part), whole[rows])
        if part.index.tz:
            assert np.array_equal(chain.states_of(part.tz_convert("UTC")), whole[rows])


MONTHS = pd.period_range("1950-01", periods=600, freq="M")
INDEXES = {
    **{kind: pd.Index(range(600), kind) for kind in ("uint32", "float64", "Int64", "object")},
    "fractions of a year": pd.Index(1950 + np.arange(600) / 12),
    "year and month": pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
    "text": MONTHS.astype(str),
    "Python's times": pd.Index(MONTHS.to_timestamp().to_pydatetime(), object),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_missing_rows_are_gaps_in_any_kind_of_index(kind):
    values = np.random.default_rng(0).random(600) + 10.0 * (np.arange(600) % 12 == 4)
    values[100:103] = np.nan
    plain = vr.fit_chain(values, 3, 12)
    chain = vr.fit_chain(pd.Series(values, INDEXES[kind]).dropna(), 3, 12)
    assert np.array_equal(chain.values, plain.values)
    assert np.array_equal(chain.transition, plain.transition)


def test_office_hours_are_counted_by_row():
    values = np.random.default_rng(0).random(800) + 100.0 * (np.arange(800) % 8 == 5)
    hours = pd.date_range("2024-01-01 09:00", periods=800, freq="bh")
    assert_peak(vr.fit_chain(pd.Series(values, hours), 3, 8), 5)


def test_a_masked_value_is_a_gap():
    values = np.random.default_rng(0).random(200)
    values[50] = -9999
    assert vr.fit_chain(np.ma.masked_equal(values, -9999)).values.min() > 0


def test_labels_that_are_no_times_only_name_the_rows():
    values = np.random.default_rng(0).random(200)
    for index in (np.sort(values), np.arange(200)[::-1], [f"row {i}" for i in range(200)]):
        chain = vr.fit_chain(pd.Series(values, index), 3, 4)
        assert np.array_equal(chain.values, vr.fit_chain(values, 3, 4).values)
