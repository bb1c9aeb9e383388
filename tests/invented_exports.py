"""Invented prices around the changes of the clocks, and ways to write them to files."""

import datetime as dt
import shlex
from itertools import groupby

import numpy as np
import openpyxl
import pandas as pd

from vrdp_support.market.reading.arguments import quote
from vrdp_support.market.reading.read import read_market

BERLIN, CHICAGO, LONDON = "Europe/Berlin", "America/Chicago", "Europe/London"
IN_BERLIN = {"timezone": BERLIN}
# The middle day of each span has 23, 24 or 25 hours.
SPANS = {
    "spring": {BERLIN: "2023-03-25", LONDON: "2023-03-25", CHICAGO: "2023-03-11"},
    "summer": dict.fromkeys([BERLIN, LONDON, CHICAGO], "2023-07-14"),
    "autumn": {BERLIN: "2023-10-28", LONDON: "2023-10-28", CHICAGO: "2023-11-04"},
}


def truth(season, zone=BERLIN, minutes=60):
    first = pd.Timestamp(SPANS[season][zone])
    ends = [day.tz_localize(zone) for day in (first, first + pd.Timedelta(days=3))]
    index = pd.date_range(*ends, freq=f"{minutes}min", inclusive="left")
    return pd.Series(np.random.default_rng(7).permutation(len(index)) * 17.25 - 100, index)


def rows(prices):
    """Each interval's start, end, number within its day, and price."""
    for _, day in groupby(prices.items(), key=lambda item: item[0].date()):
        for number, (start, price) in enumerate(day, 1):
            yield start, start + prices.index.freq, number, price


def comma(price):
    return f"{price:_.2f}".replace(".", ",").replace("_", ".")


def dollars(price):
    return f"(${-price:,.2f})" if price < 0 else f"${price:,.2f}"


def check(path, prices, **arguments):
    market = read_market(path, **arguments)
    assert list(market.index) == list(prices.index)
    assert str(market.index.tz) == "UTC"
    np.testing.assert_allclose(market["forward_price"], prices, rtol=1e-12, atol=1e-12)
    return market


def save(tmp_path, lines, encoding="utf-8"):
    path = tmp_path / "export.csv"
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path


def save_workbook(tmp_path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(tmp_path / "export.xlsx")
    return tmp_path / "export.xlsx"


def naive(time):
    return time.tz_localize(None).to_pydatetime()


def hour_later(time):
    return naive(time) + dt.timedelta(hours=1)


def utc(time):
    return time.tz_convert("UTC")


def table(header, *cells, start="2024-01-15", minutes=60, separator=","):
    times = pd.date_range(start, periods=len(cells), freq=f"{minutes}min")
    rows = [f"{t:%Y-%m-%dT%H:%MZ}{separator}{cell}" for t, cell in zip(times, cells, strict=True)]
    return "\n".join([f"time{separator}{header}", *rows]) + "\n"


def words_of(command):
    """A proposed command's words, as the shell that it was quoted for would split them."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if quote(" ").startswith('"'):  # Windows has no single quotes, and no escapes
        lexer.quotes = '"'
        lexer.escape = ""
    return list(lexer)
