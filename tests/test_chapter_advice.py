"""When a chapter cannot read a file, its advice works in the notebook's cell of parameters."""

import re

import pandas as pd
import pytest

from vrdp_support.publishing.chapters import find_chapter, installed_root
from vrdp_support.publishing.parameters import checked, defaults

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the reader's notes


def read_with(chapter, values):
    """Run the chapter's imports and its cells that read the files. Return their variables."""
    cells = [cell.source for cell in chapter.notebook().cells if cell.cell_type == "code"]
    last = next(place for place, code in enumerate(cells) if re.search(r"source = ", code))
    variables = defaults(chapter) | checked(chapter, values)
    for code in cells[1 : last + 1]:
        exec(code.replace("chapter.setup()", ""), variables)
    return variables


@pytest.mark.parametrize(
    ("name", "parameter", "header", "advised", "source"),
    [
        ("equivalence", "price_file", "Price (EUR/MWh)", {"timezone"}, "fitted to the file"),
        ("your-data", "market_files", "Price (EUR/MWh)", {"timezone"}, "your files"),
        ("home", "home_files", "Import (kWh)", {"timezone", "meter_in"}, "your files"),
    ],
)
def test_following_the_advice_reads_the_file(name, parameter, header, advised, source, tmp_path):
    times = pd.date_range("2024-01-01", periods=60 * 24, freq="h", name="Time")
    file = tmp_path / "simulated.csv"
    pd.DataFrame({header: 1 + times.hour % 5 + times.day % 7}, times).to_csv(file)
    chapter = find_chapter(name, installed_root())
    values = {parameter: [str(file)] if parameter.endswith("s") else str(file)}

    with pytest.raises(ValueError) as refusal:
        read_with(chapter, values)
    assert not re.search(r"(?<![\w-])(-p|--\w+|pip|vrdp run)\b", str(refusal.value))
    advice = dict(re.findall(r'(\w+) = "([^"]*)"', str(refusal.value)))
    assert advice.keys() == advised
    variables = read_with(chapter, values | advice)
    assert source in variables.get("price_source", variables.get("source"))
