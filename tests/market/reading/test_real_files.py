"""Real exports, which belong to their publishers and so are kept outside the repository."""

import json
from pathlib import Path

import pandas as pd
import pytest

from vrdp_support.market.reading.read import read_market

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
if not (DATA / "expected.json").exists():
    pytest.skip("the real market files are not in ../shared/data", allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ENTRIES = json.loads((DATA / "expected.json").read_text(encoding="utf-8"))
# The header has two more words than the name that the reference gives.
OMIE = {"forward_price": "Precio marginal en el sistema español"}


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["file"])
def test_reference_reading(entry):
    path, arguments = DATA / entry["file"], entry["arguments"]
    if entry["must"] == "refuse":
        with pytest.raises(ValueError, match="mixes the separators"):
            read_market(path, **arguments)
        return
    if entry["publisher"] == "OMIE":
        with pytest.raises(ValueError, match=f"did you mean '{OMIE['forward_price']}"):
            read_market(path, **arguments)
        arguments = arguments | OMIE
    market = read_market(path, **arguments)
    assert set(market) == set(entry["expected"])
    for name, expected in entry["expected"].items():
        values = market[name].dropna()
        assert len(values) == expected["values"]
        assert market.index.freq == pd.Timedelta(minutes=expected["step_minutes"])
        assert values.index[-1] == pd.Timestamp(expected["last"])
        for statistic in ("mean", "min", "max"):  # the reference rounds them to four decimals
            assert values.agg(statistic) == pytest.approx(expected[statistic], abs=5e-5)


@pytest.mark.parametrize("forward_price", [None, "DA_price", "prices:DA_price"])
def test_three_dutch_files_take_the_price_from_the_price_file(forward_price):
    files = [DATA / f"entsoe-nl-{kind}-2023.csv" for kind in ("imbalance", "load", "prices")]
    market = read_market(
        files,
        forward_price=forward_price,
        surplus_price="Long",
        shortage_price="Short",
        demand_forecast="Day-ahead Total Load",
        demand_actual="Actual Total Load",
    )
    hourly = read_market(files[2])["forward_price"]
    assert market.shape == (35040, 5)
    assert list(market["forward_price"]) == list(hourly.repeat(4))
    assert market.attrs["timezone"] == "CET"


def test_danish_hours_in_utc_are_starts_in_danish_time_too():
    path = DATA / "energinet-dk1-spot-2018-2022.csv"
    market = read_market(path, forward_price="SpotPriceEUR", timezone="Europe/Copenhagen")
    assert market.index[-1] == pd.Timestamp("2022-03-20T23:00Z")
