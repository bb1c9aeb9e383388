"""The manual's page on the retailer: its code runs, and its figures are today's."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import yaml

import vrdp_support as vr
from vrdp_support.publishing.chapters import find_chapter
from vrdp_support.publishing.notebooks.run import run_chapter
from vrdp_support.publishing.parameters import parameters

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "book" / "reference" / "retailer.md").read_text(encoding="utf-8")
DANISH_FILE = ROOT.parent / "shared" / "data" / "dk1-wind-2021.csv"
CHAPTER = find_chapter("your-data", ROOT)
QUICKLY = {"other_states": [3], "states": 3}


def block(language):
    (text,) = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return text


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(block("python"), names)
    plt.close("all")
    assert len(names["run"].schedule) == 168
    assert names["problem"].repeat


def test_the_parameter_file_names_the_chapters_parameters():
    assert yaml.safe_load(block("yaml")).keys() <= parameters(CHAPTER).keys()


@pytest.mark.slow
def test_the_chapter_tests_the_scaled_retailer_on_the_month_asked_for(tmp_path):
    """The file has one balancing price, a gap, and data after the month."""
    market = vr.example_market(days=55).shift(freq="-21D")  # from the middle of December
    market = market.drop(columns="surplus_price").drop(market.index[700:703])
    market = market.rename(columns={"forward_price": "forward_price (EUR/MWh)"})
    market.to_csv(tmp_path / "simulated.csv")
    values = {"market_files": [str(tmp_path / "simulated.csv")], "timezone": "Europe/Copenhagen"}
    values |= {"test_month": "2021-01", "demand_scale": 2.0, "error_scale": 0.0}
    run = run_chapter(CHAPTER, values | QUICKLY)
    assert run.error is None

    market = market.rename(columns=lambda name: name.split()[0]).tz_convert("Europe/Copenhagen")
    market["demand_forecast"] *= 2
    market["demand_actual"] = market["demand_forecast"]
    fit = vr.calibrate(market, end="2021-01-01 00:00+01:00", states=3)
    battery = vr.Battery(20, 10, 10, 0.95, 0.95, wear_cost=2)
    summary = fit.backtest(market, battery, end="2021-02-01 00:00+01:00", elasticity=0.2).summary
    for kind in ("promised", "realised"):
        assert run.results["results"][f"{kind}_saving"] == pytest.approx(summary[f"{kind}_per_day"])
        assert run.results["descriptions"][f"{kind}_saving"]["main"]
        assert run.results["descriptions"][f"{kind}_saving"]["unit"] == "EUR/day"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("month", "advice"), [("June", "write it as 2021-06"), ("2021-01", "7 days before it")]
)
def test_a_month_that_cannot_be_tested_is_refused(month, advice):
    assert advice in run_chapter(CHAPTER, {"test_month": month}).error


@pytest.mark.skipif(not DANISH_FILE.exists(), reason="the real files are not in ../shared/data")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("month", ["June", "October"])
def test_the_table_of_months_is_reproduced(month):
    market = vr.read_market(DANISH_FILE, timezone="Europe/Copenhagen")
    start = pd.Timestamp(f"1 {month} 2021", tz="Europe/Copenhagen")
    fit = vr.calibrate(market, end=start, states=15)
    battery = vr.Battery(20, 10, 10, 0.95, 0.95, wear_cost=2)
    summary = fit.backtest(market, battery, end=start + pd.DateOffset(months=1)).summary
    (row,) = re.findall(rf"(?m)^\| {month} \|(.*)\|$", PAGE)
    promised, realised = (float(cell.replace(",", "")) for cell in row.split("|")[2:4])
    assert summary["promised_per_day"] == pytest.approx(promised, abs=0.5)
    assert summary["realised_per_day"] == pytest.approx(realised, abs=0.5)
