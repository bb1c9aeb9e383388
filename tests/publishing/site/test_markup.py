"""The changes to a page's HTML keep its text."""

import pytest
from bs4 import BeautifulSoup

from vrdp_support import chapter
from vrdp_support.publishing.site.finding import names_in
from vrdp_support.publishing.site.markup import improved_body


def improved(html):
    return BeautifulSoup(improved_body(html), "html.parser")


def test_checks_become_sentences_and_other_output_stays_in_its_place(capsys):
    print("before")
    chapter.check("a &lt;b&gt; c", 1e-12, 1e-9)
    print("  between")
    chapter.check("d", -2, 0)
    printed = capsys.readouterr().out
    page = improved(
        f'<div class="cell_output"><div class="stream"><pre>{printed}</pre></div></div>'
    )
    assert [part.get_text() for part in page.div.children] == [
        "before\n",
        "Holds: a <b> c worst violation 1e-12, tolerance 1e-09",
        "  between\n",
        "Holds: d worst violation -2, tolerance 0",
    ]
    assert page.b is None


def test_punctuation_stays_on_the_line_of_its_formula():
    a, b, c = (f'<span class="math">{letter}</span>' for letter in "abc")
    page = improved(f"<p>So ({a}), {b} or {c}.</p>")
    assert page.get_text() == "So (a), b or c."
    assert [group.get_text() for group in page.select(".vrdp-unbroken")] == ["(a),", "c."]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Lemma 2, with (66) to (68)", ["Lemma 2", "(66)", "(67)", "(68)"]),
        ("(8), (13)", ["(8)", "(13)"]),
        ("In the paper", []),
    ],
)
def test_a_row_of_the_map_names_every_number_in_its_ranges(text, names):
    assert names_in(text) == names


def test_the_folded_code_of_a_self_check_is_named():
    toggle = '<details class="hide above-input"><summary>Show code</summary></details>'
    page = improved(f'<div class="cell tag_self-check">{toggle}</div><div>{toggle}</div>')
    labels = [summary.get_text() for summary in page.select("summary")]
    assert labels == ["Code for the self-check", "Code"]
