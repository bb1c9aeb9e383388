"""Inside a chapter, the reader's advice is written as the chapter's parameters."""

import pytest

import vrdp_support as vr
from vrdp_support.market.reading.arguments import argument, as_parameters


@pytest.mark.parametrize(
    ("name", "value", "written"),
    [
        ("forward_price", ..., "price_column"),
        ("forward_price", 'Price "€"', r'price_column = "Price \"€\""'),
        ("dayfirst", False, 'dayfirst = "false"'),
        ("where", {"Area": "DK1", "Kind": "spot"}, 'where = "Area=DK1;Kind=spot"'),
        ("imported", ["Day", "Night"], 'meter_in = "Day;Night"'),
        ("decimal", ",", "decimal=',' (in the call of vr.read_market)"),
    ],
)
def test_an_argument_is_written_as_a_text_parameter(name, value, written):
    renamed = {"forward_price": "price_column", "imported": "meter_in"}
    with as_parameters([*renamed, "dayfirst", "where"], renamed):
        assert argument(name, value) == written


def test_only_a_refusal_inside_the_block_names_parameters(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("Time,Price (EUR/MWh)\n2024-01-15 08:00,50\n2024-01-15 09:00,42\n")
    advice = r'(?s)chapter\'s parameters.*timezone = "Europe/Berlin"'
    with pytest.raises(ValueError, match=advice), as_parameters(["timezone"], {}):
        vr.read_market(file)
    with pytest.raises(ValueError, match="timezone='Europe/Berlin'"):
        vr.read_market(file)
