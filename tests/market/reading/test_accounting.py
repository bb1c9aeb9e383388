"""`read_market` counts a meter's energy once, at the right time, and names what it leaves out."""

import numpy as np
import pandas as pd
import pytest
from invented_exports import BERLIN, save, table

from vrdp_support.market.reading.read import read_market

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
USE = np.random.default_rng(1).integers(100, 900, 60) / 1000
OTHER = np.random.default_rng(2).permutation(USE)


def write(tmp_path, columns, **options):
    rows = pd.DataFrame(columns).round(4).to_csv(index=False, header=False).splitlines()
    return save(tmp_path, [table(",".join(columns), *rows, **options)])


def kwh(column):
    return 1000 * column.to_numpy() * (column.index.freq / pd.Timedelta(hours=1))


@pytest.mark.parametrize(
    "columns",
    [
        {"a kWh": USE, "b kWh": USE},
        {"a kWh": USE, "b (W)": 1000 * USE},
        {"a kWh": USE, "b kWh": (700 + USE.cumsum()).round(1)},
        {"a kWh": USE, "b kWh": OTHER, "c kWh": USE + OTHER},
    ],
    ids=["copy", "power", "rounded running total", "sum"],
)
def test_the_same_energy_is_not_added(tmp_path, columns):
    with pytest.raises(ValueError, match="holds the same energy as"):
        read_market(write(tmp_path, columns), load=list(columns))


@pytest.mark.parametrize("other", [OTHER, 1.02 * USE], ids=["same total", "similar inverter"])
def test_energy_that_is_only_alike_is_added(tmp_path, other):
    market = read_market(write(tmp_path, {"a kWh": USE, "b kWh": other}), generation=["a", "b"])
    np.testing.assert_allclose(kwh(market["generation"]), USE + other, atol=1e-4)


def test_a_column_that_is_left_out_is_named_with_its_total(tmp_path):
    columns = {"In kWh": USE, "Heat pump (W)": 500 * USE, "Spare kWh": 0 * USE, "Volts (V)": USE}
    notes = read_market(write(tmp_path, columns), imported="In").attrs["notes"]
    left_out = [note for note in notes if note.startswith("left out")]
    assert left_out == [f"left out 'Heat pump (W)': {USE.sum() / 2:.3f} kWh"]


def test_a_register_that_stands_still_holds_no_energy(tmp_path):
    path = write(tmp_path, {"In kWh": 900 + USE.cumsum(), "Out kWh": 700})
    assert "left out" not in " ".join(read_market(path, imported="In").attrs["notes"])


def test_the_energy_of_a_row_with_no_label_is_named(tmp_path):
    into = table("Way,kWh", "In,1", ",2", "In,3")
    out = table("Way,kWh", "Out,4", "Out,5", "Out,6")
    market = read_market(save(tmp_path, [into + out]), imported="In", exported="Out")
    assert "left out 'rows without Way': 2.000 kWh" in market.attrs["notes"]


def test_a_faulty_column_that_is_left_out_does_not_stop_the_reading(tmp_path):
    path = write(tmp_path, {"In kWh": USE, "Out kWh": ["?!", *USE[1:]]})
    with pytest.warns(UserWarning, match=r"left out 'Out kWh': total unknown \(line 2"):
        market = read_market(path, imported="In")
    np.testing.assert_allclose(kwh(market["imported"]), USE)


def test_a_running_total_shows_that_the_stamps_are_ends(tmp_path):
    path = write(tmp_path, {"Used kWh": USE, "Stand kWh": 900 + USE.cumsum()})
    with pytest.raises(ValueError, match="seem to mark the ends") as refusal:
        read_market(path, load="Used")
    market = read_market(path, load="Used", **refusal.value.answer)
    assert market.index[0] == pd.Timestamp("2024-01-14T23Z")


@pytest.mark.parametrize("level", [0, 5000])
@pytest.mark.parametrize(
    ("rows", "change"),
    [([10], -1.5), ([10, 11, 12], -2), (range(20, 30), -1), ([30], 3)],
    ids=["dip", "long dip", "shallow dip", "peak"],
)
def test_a_running_total_never_runs_backwards(tmp_path, level, rows, change):
    readings = level + USE.cumsum()
    readings[list(rows)] += change
    path = write(tmp_path, {"Import kWh": readings})
    amounts = kwh(read_market(path, imported="Import", units="imported=kWh total")["imported"])
    assert amounts.min() >= 0
    assert amounts.sum() == pytest.approx(USE[1:].sum())


def test_a_low_running_total_with_a_dip_is_asked_about(tmp_path):
    readings = USE.cumsum()
    readings[10] -= 1.5
    with pytest.raises(ValueError, match="rises like a running total"):
        read_market(write(tmp_path, {"Import kWh": readings}), imported="Import")


def test_a_short_row_with_no_value_is_a_gap(tmp_path):
    text = table("Use kWh,Status", "1,ok", "2,ok", "no data", "4,ok").replace("no data", "-")
    market = read_market(save(tmp_path, [text]), load="Use")
    np.testing.assert_allclose(kwh(market["load"]), [1, 2, np.nan, 4])


def test_whole_days_in_utc_are_starts_in_any_zone(tmp_path):
    market = read_market(save(tmp_path, [table("price", *range(48))]), timezone=BERLIN)
    assert market.index[0] == pd.Timestamp("2024-01-15T00Z")
    assert market["forward_price"].iloc[0] == 0


@pytest.mark.parametrize(
    ("zone", "first"),
    [
        (None, "14:00"),
        ("Australia/Adelaide", "14:00"),
        ("Australia/Perth", "16:00"),
        ("Australia/West", "16:00"),
        ("UTC+08:00", "16:00"),
    ],
)
def test_the_clock_of_nem12_is_not_the_local_zone(tmp_path, zone, first):
    lines = ["200,1,E1,E1,E1,,9,kWh,030,", f"300,20240115,{'0.5,' * 48}A,,,,"]
    market = read_market(save(tmp_path, lines), imported="E1", timezone=zone)
    assert market.index[0] == pd.Timestamp(f"2024-01-14 {first}Z")
    assert market.attrs["timezone"] == zone
