"""What a self-check says about an answer."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from vrdp_support import chapter

SQUARE = np.array([[1.0, 2.0], [3.0, 4.0]])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (Fraction(1, 3), 0.3333),
        (np.array([2]), 2.0),
        (pd.Series([1, 2]), [1.0, 2.0]),
        (pd.DataFrame(SQUARE), SQUARE),
        ((True, False), [1, 0]),
        ([np.inf, 1], [np.inf, 1]),
    ],
)
def test_a_right_answer_passes_in_any_form(given, expected):
    assert chapter.compare("x", given, expected, tolerance=0.001) is None


@pytest.mark.parametrize(
    ("given", "expected", "message"),
    [
        (None, 731.0, "must be a single number, but it is None"),
        ("731", 731.0, "but it is text"),
        (731j, 731.0, "of the type complex"),
        ([[1], [1, 2]], SQUARE, "a sequence with other contents"),
        (731.0, [731.0, 731.0], r"shape \(2,\), but it is a single number"),
        (np.ones((3, 2)), np.ones((2, 3)), "rows and columns exchanged"),
        (SQUARE.T, SQUARE, "rows and columns exchanged"),
        ([731, 2, 1], [1, 2, 731], "reverse order"),
        (np.nan, 731.0, "NaN"),
        (-731.0, 731.0, "wrong sign"),
        (730.0, 731.0, "close, but not accurate enough. An error of up to 0.1 is accepted"),
        ([1, 5, 5], [1, 731, 731], "wrong in 2 of its 3 entries"),
        (1e300, np.inf, "is wrong"),
        (np.inf, 731.0, "is wrong"),
    ],
)
def test_a_wrong_answer_is_described_but_not_corrected(given, expected, message):
    with pytest.raises(AssertionError, match=message) as caught:
        chapter.compare("x", given, expected, tolerance=0.731)
    assert "73" not in str(caught.value)


@pytest.mark.parametrize(("expected", "tolerance"), [(np.nan, 1), (1, np.nan), (1, np.inf)])
def test_a_comparison_that_could_not_work_is_refused(expected, tolerance):
    with pytest.raises(ValueError, match="compare needs"):
        chapter.compare("x", 1, expected, tolerance)


def test_a_self_check_asks_for_what_is_missing_and_leaves_nothing(capsys):
    check = "@chapter.self_check\ndef test(x):\n    secret = 4\n    chapter.compare('x', x, 4, 0)"
    for namespace in ({}, {"x": ...}):
        with pytest.raises(AssertionError, match="Set x in the cell above"):
            exec(check, {"chapter": chapter, **namespace})
    namespace = {"chapter": chapter, "x": 4}
    exec(check, namespace)
    assert "secret" not in namespace and namespace["test"] is None
    assert capsys.readouterr().out == "The self-check passes.\n"
