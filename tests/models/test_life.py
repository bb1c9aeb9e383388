"""`battery_life` against cycles counted by hand."""

import numpy as np
import pandas as pd
import pytest

import vrdp_support as vr

#: Paths of a battery of 10 MWh, and their cycles as {depth in MWh: number}.
COUNTED_BY_HAND = {
    "two equal points": ([4, 4], {}),
    "constant": ([4, 4, 4, 4], {}),
    "two points": ([10, 6], {4: 0.5}),
    "one way": ([0, 1, 5, 9], {9: 0.5}),
    "there and back": ([10, 0, 10], {10: 1}),
    "plateaus at the ends and the turn": ([10, 10, 2, 2, 2, 10, 10], {8: 1}),
    "a plateau on the way": ([0, 4, 4, 9], {9: 0.5}),
    "a small cycle inside a large one": ([10, 2, 6, 4, 10], {2: 1, 8: 1}),
    "ranges that shrink": ([0, 10, 2, 7], {10: 0.5, 8: 0.5, 5: 0.5}),
    "ranges that grow": ([5, 6, 3, 9, 0], {1: 0.5, 3: 0.5, 6: 0.5, 9: 0.5}),
}


@pytest.mark.parametrize("name", COUNTED_BY_HAND)
def test_the_life_follows_from_the_cycles(name):
    path, cycles = COUNTED_BY_HAND[name]
    damage = sum(count * (depth / 10) ** 2 for depth, count in cycles.items())
    years = (len(path) - 1) * 6 / 8760
    expected = 1 / (damage / 500 / years + 1 / 12)

    cells = {"period_hours": 6, "full_cycles": 500, "depth_exponent": 2, "shelf_life": 12}
    assert vr.battery_life(path, 10, **cells) == pytest.approx(expected, rel=1e-12)
    depletion = 10 - np.array(path)
    assert vr.battery_life(depletion, 10, **cells) == pytest.approx(expected, rel=1e-12)


def test_the_default_cells():
    # A cycle of depth 1/4 does 1/8 of the damage of a full one. There are 4,380 in a year.
    assert vr.battery_life([8, 6, 8], 8) == pytest.approx(1 / (4380 / 8 / 3000 + 1 / 25))


def test_the_damage_is_averaged_over_paths_and_not_the_life():
    life = vr.battery_life([[10, 0, 10], [3, 3, 3]], 10, period_hours=12)
    assert life == pytest.approx(1 / (365 / 2 / 3000 + 1 / 25))


def test_with_an_exponent_of_one_only_the_distance_matters():
    paths = np.random.default_rng(0).integers(0, 6, size=(20, 50))
    cycles_per_hour = np.abs(np.diff(paths)).mean() / (2 * 5)
    expected = 1 / (8760 * cycles_per_hour / 3000 + 1 / 25)
    assert vr.battery_life(paths, 5, depth_exponent=1) == pytest.approx(expected)


def test_a_series_in_another_unit_gives_the_same_life():
    in_kwh = pd.Series([1000.0, 200, 600, 400], index=[7, 5, 3, 1])
    assert vr.battery_life(in_kwh, 1000) == pytest.approx(vr.battery_life([1, 0.2, 0.6, 0.4], 1))


def test_rounding_beyond_the_capacity_is_a_full_cycle():
    steep = {"depth_exponent": 1e9}
    assert vr.battery_life([0, 10.0001, 0], 10, **steep) == vr.battery_life([0, 10, 0], 10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"levels": []}, "at least two levels"),
        ({"levels": [3]}, "at least two levels"),
        ({"levels": 3}, "at least two levels"),
        ({"levels": [[1], [2]]}, r"shape \(2, 1\); give one path, or one path per row"),
        ({"levels": np.zeros((0, 5))}, "give one path"),
        ({"levels": np.zeros((2, 2, 2))}, "give one path"),
        ({"levels": [[1, 2], [1]]}, "rows of different lengths"),
        ({"levels": [1, np.nan]}, r"levels\[1\] is nan"),
        ({"levels": ["1", "2"]}, "give numbers only"),
        ({"levels": [0, 5000]}, "differ by 5000, .* the same unit"),
        ({"capacity": 0}, "capacity is 0; give a number above 0"),
        ({"period_hours": -1}, "period_hours is -1"),
        ({"full_cycles": 0}, "full_cycles is 0"),
        ({"depth_exponent": 0}, "depth_exponent is 0"),
        ({"shelf_life": None}, "shelf_life is None"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        vr.battery_life(**{"levels": [0, 5], "capacity": 10} | change)


def test_a_table_with_times_down_its_rows_is_refused_and_the_advice_works():
    path = [10, 0, 10]
    table = pd.DataFrame({"a": path, "b": path}, pd.date_range("2024-01-01", periods=3, freq="h"))
    with pytest.raises(ValueError, match=r"levels\.T"):
        vr.battery_life(table, 10)
    assert vr.battery_life(table.T, 10) == vr.battery_life(path, 10)
