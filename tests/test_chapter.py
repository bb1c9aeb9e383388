import inspect
import re
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from vrdp_support import chapter, paper


def test_a_check_prints_the_worst_entry(capsys):
    chapter.check("small", np.array([-5.0, 2e-9, 1e-12]), 1e-8)
    assert capsys.readouterr().out.split() == (
        ["Holds:", "small", "worst", "violation", "2e-09,", "tolerance", "1e-08"]
    )


@pytest.mark.parametrize("violation", [2e-8, np.nan, np.inf, [0.0, np.nan], [[0.0], [1.0]]])
def test_a_false_claim_raises(violation):
    with pytest.raises(AssertionError, match="FAILS: small"):
        chapter.check("small", violation, 1e-8)


@pytest.mark.parametrize("violation", [False, np.array([False]), []])
def test_a_check_refuses_what_would_pass_without_testing_anything(violation):
    with pytest.raises(ValueError, match="amount by which the claim fails"):
        chapter.check("small", violation, 1e-8)


@pytest.mark.parametrize("value", [np.zeros(2), None])
def test_only_a_number_or_a_word_is_recorded(value):
    with pytest.raises(ValueError, match="'gap'"):
        chapter.record("gap", value)


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (1.0, {"label": 3}, "label=3: pass a string"),
        (1.0, {"unit": None}, "unit=None: pass a string"),
        (1.0, {"main": "no"}, "pass True or False"),
        ("high", {"main": True}, "a main result must be a number"),
    ],
)
def test_a_bad_description_of_a_record_is_refused(value, options, message):
    with pytest.raises(ValueError, match=message):
        chapter.record("gap", value, **options)


def test_a_slider_draws_every_value_and_leaves_no_figure_open():
    drawn, before = [], plt.get_fignums()

    def draw(value):
        drawn.append(value)
        return plt.figure(figsize=(1, 1))

    chapter.slider(draw, range(3), label="n", alt="nothing")
    assert (drawn, plt.get_fignums()) == ([0, 1, 2], before)
    with pytest.raises(ValueError, match="at least two"):
        chapter.slider(draw, [1], label="n", alt="nothing")


def test_each_frame_of_a_slider_can_have_its_own_description(monkeypatch):
    shown = []
    shell = SimpleNamespace(display_formatter=SimpleNamespace(format=lambda figure: ({}, {})))
    monkeypatch.setattr(chapter, "get_ipython", lambda: shell)
    monkeypatch.setattr(chapter, "display", lambda outputs, **_: shown.append(outputs))
    chapter.slider(
        lambda value: plt.figure(figsize=(1, 1)), [1, 2], label="n", alt=lambda n: f"{n} < 3"
    )
    alts = re.findall(r'alt="(.*?)"', shown[0]["text/html"])
    assert alts == ["1 &lt; 3 (n: 1)", "2 &lt; 3 (n: 2)"]


def test_code_is_shown_as_it_stands_but_for_the_sections_of_its_docstring(capsys):
    def double(amount):
        """Return twice the amount.

        It may be negative.

        Parameters
        ----------
        amount : float
            In MWh.
        """
        return 2 * amount  # exact

    def half(amount):
        return amount / 2

    chapter.show_code(double, half)
    assert capsys.readouterr().out.splitlines() == [
        "def double(amount):",
        '    """Return twice the amount.',
        "",
        '    It may be negative."""',
        "    return 2 * amount  # exact",
        "",
        "",
        "def half(amount):",
        "    return amount / 2",
    ]


def test_the_papers_functions_fit_on_the_page(capsys):
    functions = [f for name, f in vars(paper).items() if inspect.isfunction(f) and name[0] != "_"]
    chapter.show_code(*(f for f in functions if f.__module__ == paper.__name__))
    assert 70 < max(map(len, capsys.readouterr().out.splitlines())) <= 80
