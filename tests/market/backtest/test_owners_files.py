"""Invented meter files, tried as their owners would: one command, and then the proposed one."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from invented_exports import words_of

from vrdp_support.cli import main

HOMES = Path(__file__).parent / "homes"
FIRST = "--import-tariff 0.30EUR/kWh --export-tariff 0.05EUR/kWh --capacity 10kWh"
KWH = {"UNIT": ["kWh", "kWh"]}

# Two invented days, in kWh for each half-hour.
TIMES = pd.date_range("2024-06-03", periods=96, freq="30min", tz="Europe/Berlin")
LOAD = np.random.default_rng(0).integers(100, 600, 96) / 1000
SUN = (-1.2 * np.cos(np.arange(96) * np.pi / 24)).clip(min=0).round(3)
IN = (LOAD - SUN).clip(min=0).round(3)
OUT = (SUN - LOAD).clip(min=0).round(3)
DAY = (TIMES.hour >= 7) & (TIMES.hour < 22)
BY_SHIFT = np.where(np.arange(96) % 16, np.nan, LOAD.reshape(6, 16).sum(axis=1).repeat(16))
BOTH = (IN.sum(), OUT.sum())
ONLY_LOAD = (LOAD.sum(), 0)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Run the command, and return its status and what it printed for the user."""

    def run(words):
        status = main(["backtest", *words])
        printed = capsys.readouterr()
        return status, printed.err if status else printed.out

    return run


def filled_in(refusal, blanks):
    """The words of the proposed command, with each blank filled by the next of its values."""
    lead, command = refusal.splitlines()[-2:]
    assert set(re.findall("[A-Z]{4,}", lead)) == set(blanks)
    values = {blank: iter(some) for blank, some in blanks.items()}
    words = words_of(command)[2:]
    if not blanks:
        return words
    pattern = re.compile(rf"\b({'|'.join(blanks)})\b")
    return [pattern.sub(lambda blank: next(values[blank[0]]), word) for word in words]


def in_two_tries(run, start, blanks, options=FIRST):
    status, printed = run([*start.split(), *options.split()])
    if status:
        status, printed = run(filled_in(printed, blanks))
    assert status == 0, printed
    return printed


def energy_in(printed):
    first_line = printed.splitlines()[0]
    found = re.search(r"([\d.]+) kWh imported and ([\d.]+) kWh exported", first_line)
    return float(found[1]), float(found[2])


def write(name, columns, times=TIMES):
    stamps = [time.isoformat() for time in times]
    pd.DataFrame({"Time": stamps, **columns}).round(4).to_csv(name, index=False)


def write_rows(name, key, series, value="Value (kWh)", **constants):
    """A file with a row for each time and each series."""
    stamps = [time.isoformat() for time in TIMES]
    parts = [
        pd.DataFrame({key: label, "Time": stamps, value: amounts, **constants})
        for label, amounts in series.items()
    ]
    pd.concat(parts).to_csv(name, index=False)


def write_nem12(name, channels):
    lines = ["100,NEM12,202406050000,A,B"]
    for nmi, channel, unit, amounts in channels:
        lines.append(f"200,{nmi},E1B1,{channel},{channel},,9,{unit},30,")
        for date, day in zip((20240603, 20240604), amounts.reshape(2, 48), strict=True):
            lines.append(f"300,{date},{','.join(map(str, day))},A,,,,")
    Path(name).write_text("\n".join([*lines, "900"]))


@pytest.mark.parametrize(
    ("start", "blanks", "imported", "exported", "first"),
    [
        ("home-left-out.csv", {}, 18.353, 27.993, "2023-05-08 06:00"),
        (
            "other-register-dropped.csv",
            {"COLUMN": ["Home R1", "Home R2"]},
            *(15.530, 24.970, "2023-07-02 23:00"),
        ),
        ("register-and-energy.csv", {}, 29.226, 0, "2023-11-05 23:00"),
        ("two-resolutions.csv", {}, 29.557, 0, "2024-04-15 00:00"),
        ("register-dips.csv --imported Import", {}, 29.226, 0, "2023-11-05 23:00"),
        (
            "usage-as-price.csv",
            {"COLUMN": ["Stroom", "Teruglevering"]} | KWH,
            *(27.966, 41.985, "2024-05-05 22:00"),
        ),
        ("consumption.csv feedin.csv", {"ZONE": ["CET"]} | KWH, 27.966, 41.985, "2024-05-05 22:00"),
        ("last-hour-by-minute.csv", {}, 29.863, 0, "2024-10-07 00:00"),
        ("short-empty-rows.csv", {"ZONE": ["Europe/Vienna"]}, 28.113, 0, "2025-01-12 23:00"),
        ("import.csv export.csv", {}, 15.530, 24.970, "2023-07-02 23:00"),
        ("nem12-padded-interval.csv --imported E1", {}, 17.28, 0, "2024-02-29 14:00"),
    ],
)
def test_a_file_gives_its_energy_in_two_tries(run, start, blanks, imported, exported, first):
    shutil.copytree(HOMES, ".", dirs_exist_ok=True)
    printed = in_two_tries(run, start, blanks)
    assert energy_in(printed) == pytest.approx((imported, exported), abs=5e-4)
    summary = pd.read_csv("backtest/summary.csv", index_col=0)
    bill = 0.30 * imported - 0.05 * exported
    assert summary["bill"]["no battery"] == pytest.approx(bill, abs=1e-3)
    assert pd.Timestamp(pd.read_csv("backtest/schedule.csv")["time"][0]) == pd.Timestamp(
        f"{first}Z"
    )


COLUMNS = {
    "a balance beside gross watts": (
        {"Netz (W)": 2000 * (SUN - LOAD), "PV (W)": 2000 * SUN, "Verbrauch (W)": 2000 * LOAD},
        *({}, BOTH),
    ),
    "a load with an unknown name": (
        {"Solar (kWh)": SUN, "Talo (kWh)": LOAD},
        *({"COLUMN": ["Talo", "Solar"]}, BOTH),
    ),
    "a battery beside the meter": (
        {"Import kWh": IN, "Export kWh": OUT, "Battery import kWh": SUN / 3},
        *({"COLUMN": ["Import", "Export"]}, BOTH),
    ),
    "gross amounts beside readings": (
        {"Produzione Wh": 1e3 * SUN, "Immessa Wh": 1e3 * OUT, "Prelevata Wh": 1e3 * IN},
        *({}, BOTH),
    ),
    "a power beside its energy": (
        {"Bezug (kW)": 2 * LOAD, "Bezug (Wh)": 1e3 * LOAD},
        {},
        ONLY_LOAD,
    ),
    "a sum beside its parts": (
        {"Import A kWh": LOAD * 0.3, "Import all kWh": LOAD, "Import B kWh": LOAD * 0.7},
        *({}, ONLY_LOAD),
    ),
    "sums of eight hours beside half-hours": (
        {"Usage by shift (kWh)": BY_SHIFT, "Usage (kWh)": LOAD},
        *({}, ONLY_LOAD),
    ),
    "consumption that is an import": (
        {"Consumption (kWh)": IN, "Production (kWh)": SUN, "Export (kWh)": OUT},
        *({}, BOTH),
    ),
    "day and night": (
        {"Verbruik dag (kWh)": LOAD * DAY, "Verbruik nacht (kWh)": LOAD * ~DAY},
        *({}, ONLY_LOAD),
    ),
    "numbered tariffs": (
        {"Import tariff 1 (kWh)": LOAD * DAY, "Import tariff 2 (kWh)": LOAD * ~DAY},
        *({}, ONLY_LOAD),
    ),
    "rates with no unit": (
        {"Consumption day rate": LOAD * DAY, "Consumption night rate": LOAD * ~DAY},
        *(KWH, ONLY_LOAD),
    ),
    "both ways under one word": (
        {"Usage A (kWh)": IN, "Usage B (kWh)": OUT},
        *({"COLUMN": ["Usage A", "Usage B"]}, BOTH),
    ),
    "columns that are no energy": (
        {
            "Meter": 12345678901,
            "Import (kWh)": LOAD,
            "Reactive import (kvarh)": SUN,
            "Max (W)": 5000 * LOAD,
            "Voltage": 230 + SUN,
            "Cost (EUR)": 0.3 * LOAD,
            "Unit price (EUR/kWh)": 0.3,
        },
        *({}, ONLY_LOAD),
    ),
    "no unit and no known word": ({"Zuzycie": LOAD}, {"COLUMN": ["Zuzycie"]} | KWH, ONLY_LOAD),
    "two with no unit": ({"Osto": IN, "Myynti": OUT}, {"COLUMN": ["Osto", "Myynti"]} | KWH, BOTH),
    "names that look like blanks": ({"IMPORT_VALUE_KWH": IN, "EXPORT_UNIT_KWH": OUT}, {}, BOTH),
    "generation with a minus sign": (
        {"Load (kWh)": LOAD, "Solar (kWh)": -SUN},
        *({"COLUMN": ["Load", "Solar"]}, BOTH),
    ),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_columns_of_other_kinds(run, kind):
    columns, blanks, right = COLUMNS[kind]
    write("meter.csv", columns)
    assert energy_in(in_two_tries(run, "meter.csv", blanks)) == pytest.approx(right, abs=0.005)


@pytest.mark.parametrize(
    ("key", "series", "blanks"),
    [
        ("OBIS", {"1-1:2.8.0": OUT, "1-1:1.8.0": IN}, {}),
        ("Type", {"Value in": IN, "Value out": OUT}, {"COLUMN": ["Value in", "Value out"]}),
        ("Plan", {"Flat rate": IN, "Spot": OUT}, {"COLUMN": ["Flat rate", "Spot"]}),
        ("Register", {1: IN, 2: OUT}, {"COLUMN": ["1", "2"]}),
        ("MPAN", {1200001: IN, 1200002: OUT}, {"COLUMN": ["1200001", "1200002"]}),
    ],
)
@pytest.mark.parametrize("start", ["meter.csv", "meter.csv --load Value"])
def test_registers_of_other_kinds(run, start, key, series, blanks):
    write_rows("meter.csv", key, series)
    assert energy_in(in_two_tries(run, start, blanks)) == pytest.approx(BOTH)


@pytest.mark.parametrize("start", ["meter.csv", "meter.csv --imported kWh"])
def test_one_row_for_each_time_that_is_marked_with_its_direction(run, start):
    write("meter.csv", {"Way": np.where(OUT > 0, "Export", "Import"), "kWh": IN + OUT})
    assert energy_in(in_two_tries(run, start, {})) == pytest.approx(BOTH)


@pytest.mark.parametrize(
    ("into", "out", "blanks"),
    [
        ("Bezug 2024.csv", "Einspeisung 2024.csv", {}),
        ("a.csv", "data.csv", {"COLUMN": ["a.csv:Energie", "data.csv:Energie"]}),
        ("in/x.csv", "out/x.csv", {"COLUMN": [f"{Path(d, 'x.csv')}:E" for d in ("in", "out")]}),
    ],
)
@pytest.mark.usefixtures("system")
def test_a_file_for_each_direction(run, into, out, blanks):
    for name, amounts in ((into, IN), (out, OUT)):
        Path(name).parent.mkdir(exist_ok=True)
        write(name, {"Energie (kWh)": amounts})
    _, refusal = run([out, into, *FIRST.split()])
    status, printed = run(filled_in(refusal, blanks))
    assert status == 0
    assert energy_in(printed) == pytest.approx(BOTH)


def test_registers_with_two_amounts_in_a_row(run):
    for name, label, amounts in (("a.csv", "R1", IN), ("b.csv", "R2", OUT)):
        write(name, {"Service": label, "Energy (kWh)": amounts, "Index (kWh)": amounts.cumsum()})
    pd.concat(map(pd.read_csv, ["a.csv", "b.csv"])).to_csv("both.csv", index=False)
    blanks = {"COLUMN": ["R1 Energy", "R2 Energy"]}
    status, refusal = run(["both.csv", *FIRST.split()])
    assert status == 1
    assert f"'R2 Energy (kWh)': {OUT.sum():.3f} kWh" in refusal
    assert energy_in(run(filled_in(refusal, blanks))[1]) == pytest.approx(BOTH)


def test_the_cost_beside_a_home_s_energy_is_not_offered_as_a_price(run):
    write("meter.csv", {"Quantity": LOAD, "Cost": 0.3 * LOAD})
    blanks = {"COLUMN": ["Quantity"], "RATES": ["0.3EUR/kWh"] * 2} | KWH
    printed = in_two_tries(run, "meter.csv", blanks, "--capacity 10kWh")
    assert energy_in(printed) == pytest.approx(ONLY_LOAD)


def test_a_copy_of_only_a_part_of_the_energy_leaves_the_choice_open(run):
    last_day = np.where(TIMES.day == 4, LOAD, np.nan)
    write("meter.csv", {"Usage by shift (kWh)": BY_SHIFT, "Usage (kWh)": last_day})
    _, refusal = run(["meter.csv", *FIRST.split()])
    assert "Fill in COLUMN" in refusal
    assert f"'Usage by shift (kWh)': {LOAD.sum():.3f} kWh" in refusal
    assert f"'Usage (kWh)': {LOAD[48:].sum():.3f} kWh" in refusal


def test_a_file_for_each_day_is_one_series(run):
    write("export1.csv", {"Usage (kWh)": LOAD[:50]}, TIMES[:50])
    write("export2.csv", {"Usage (kWh)": LOAD[48:]}, TIMES[48:])
    assert energy_in(in_two_tries(run, "export1.csv export2.csv", {})) == pytest.approx(ONLY_LOAD)


@pytest.mark.parametrize("start", ["prices.csv meter.csv", "meter.csv prices.csv"])
def test_prices_with_no_name_beside_a_meter_are_asked_about(run, start):
    write("meter.csv", {"Import (kWh)": IN, "Export (kWh)": OUT})
    write("prices.csv", {"DK1": 100.5 + 50 * LOAD})
    printed = in_two_tries(run, start, {"COLUMN": ["DK1"]}, "--capacity 10kWh")
    assert energy_in(printed) == pytest.approx(BOTH)
    assert "forward_price: prices.csv:DK1" in printed


@pytest.mark.parametrize("sign", ["--capacity 10kWh", "--export-tariff 5p/kWh", "--load Use"])
def test_any_sign_of_a_home_keeps_a_nameless_column_from_being_a_price(run, sign):
    write("a.csv", {"Wert": SUN})
    write("b.csv", {"Use (kWh)": LOAD})
    files = ["a.csv", "b.csv"] if "Use" in sign else ["a.csv"]
    status, refusal = run([*files, *sign.split()])
    assert status == 1
    assert f"'Wert': {SUN.sum():.3f} in no stated unit" in refusal


def test_a_battery_in_kwh_on_named_prices_is_told_of_the_energy(run):
    write("a.csv", {"Price (EUR/kWh)": 0.1 + SUN, "Use (kWh)": LOAD})
    status, printed = run(["a.csv", "--capacity", "10kWh"])
    assert status == 0
    assert f"left out 'Use (kWh)': {LOAD.sum():.3f} kWh" in printed


@pytest.mark.parametrize("start", ["nem.csv", "nem.csv --imported E1 --exported B1"])
def test_two_nmis_need_where(run, start):
    first = [("N1", "E1", "kWh", LOAD), ("N1", "B1", "kWh", SUN), ("N1", "Q1", "kVArh", SUN)]
    write_nem12("nem.csv", [*first, ("N2", "E1", "kWh", IN), ("N2", "B1", "kWh", OUT)])
    printed = in_two_tries(run, start, {"VALUE": ["N2"]})
    assert energy_in(printed) == pytest.approx(BOTH)
    assert f"left out 'E1' where NMI is 'N1': {LOAD.sum():.3f} kWh" in printed


def test_two_customers_with_registers_need_where(run):
    write_rows("a.csv", "Channel", {"Import": LOAD, "Export": SUN}, Customer=7)
    write_rows("b.csv", "Channel", {"Import": IN, "Export": OUT}, Customer=8)
    pd.concat(map(pd.read_csv, ["a.csv", "b.csv"])).to_csv("both.csv", index=False)
    assert energy_in(in_two_tries(run, "both.csv", {"VALUE": ["8"]})) == pytest.approx(BOTH)


def test_a_reactive_channel_is_refused(run):
    channels = [("N", "E1", "kWh", IN), ("N", "E2", "kWh", LOAD), ("N", "Q1", "KVARH", SUN)]
    write_nem12("nem.csv", channels)
    status, refusal = run(["nem.csv", "--imported", "Q1", *FIRST.split()])
    assert status == 1
    assert "'Q1' is reactive energy" in refusal
    assert energy_in(run(filled_in(refusal, {}))[1]) == pytest.approx((IN.sum() + LOAD.sum(), 0))


@pytest.mark.parametrize(
    "tariff", ["0.1EUR/kWh from 00:00, 0.3 from 06:00", "0.3EUR/kWh; weekends 0.1"]
)
def test_a_timed_tariff_on_nem12_asks_for_the_local_time(run, tariff):
    shutil.copy(HOMES / "nem12-padded-interval.csv", "nem.csv")
    _, refusal = run(
        ["nem.csv", "--imported", "E1", "--import-tariff", tariff, "--capacity", "5kWh"]
    )
    assert run(filled_in(refusal, {"ZONE": ["Australia/Sydney"]}))[0] == 0
    prices = pd.read_csv("backtest/schedule.csv", index_col=0)["forward_price"]
    # Sydney is 11 hours ahead of UTC then, and 2 March is a Saturday.
    change = "2024-03-01T13:00:00Z" if "weekends" in tariff else "2024-02-29T19:00:00Z"
    assert prices.index[prices != prices.iloc[0]][0] == change


@pytest.mark.parametrize(
    ("times", "options", "cause"),
    [
        (pd.date_range("2024-01-01", periods=96, freq="D", tz="UTC"), "", "to 6 hours"),
        (TIMES, "--start 2030-01-01", "choose a span within it"),
    ],
)
def test_a_command_that_would_fail_is_not_proposed(run, times, options, cause):
    write("meter.csv", {"Import (kWh)": LOAD}, times)
    status, refusal = run(["meter.csv", *FIRST.split(), *options.split()])
    assert status == 1
    assert cause in refusal
    assert "vrdp backtest" not in refusal


def test_energy_with_no_price_is_named(run):
    write("meter.csv", {"Import (kWh)": LOAD})
    write("prices.csv", {"Price (EUR/MWh)": 100 + SUN[48:]}, TIMES[48:])
    _, printed = run(["meter.csv", "prices.csv", "--imported", "Import", "--capacity", "5kWh"])
    assert printed.startswith("From 2024-06-04 00:00 to 2024-06-05 00:00 (CET)")
    assert energy_in(printed) == pytest.approx((LOAD[48:].sum(), 0))
    assert f"leave out {LOAD[:48].sum():.3f} kWh of imports" in printed


@pytest.mark.parametrize(("minutes", "fine", "count"), [(15, 1, 7), (30, 2, 30), (1, 1, 3)])
def test_a_file_that_ends_in_short_intervals(run, minutes, fine, count):
    lengths = np.array([minutes] * (96 - count) + [fine] * count)
    times = TIMES[0] + pd.to_timedelta(lengths.cumsum() - lengths, "min")
    write("meter.csv", {"Load (kW)": LOAD}, times)
    right = (LOAD @ lengths / 60, 0)
    assert energy_in(in_two_tries(run, "meter.csv", {})) == pytest.approx(right, abs=5e-4)
