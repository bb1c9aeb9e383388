"""`results.tex`: its digits, and that TeX really compiles it, alone and in an article."""

import math
import re
import shutil
import subprocess

import pytest

from vrdp_support.publishing.study.quantities import Quantity
from vrdp_support.publishing.study.tex_table import as_tex
from vrdp_support.publishing.study.tex_text import escaped

HOSTILE = [
    "[1] a_b 5% $x$ & #",
    "* {\\input{x}} ~ ^ < > |",
    "€/MWh² ψ CO₂ ± −1 °C",
    'Ørsted Süd é ą þ "q" `',
    "电池 Ж 🔋 \x07 a\nb",
    "\\\\ \\end{document} ^^M }",
    "a--b " + "x" * 100,
    "",
]
ARTICLE = r"""\documentclass{article}
%s
\begin{document}
Before. %s After.
\end{document}
"""
FLOAT = r"\begin{table}\centering\caption{A study.}\input{results}\end{table}"


def column(values, *, is_parameter=False):
    """The cells of one column."""
    quantity = Quantity("x", "x", "", values)
    runs = Quantity("run", "run", "", range(len(values)))
    grid, results = ([runs, quantity], [runs]) if is_parameter else ([runs], [quantity])
    text = as_tex(grid, results, [False] * len(values))
    return [cell.strip("$") for cell in re.findall(r"(?m)^\$\d+\$ & (.*?) (?:&|\\\\)", text)]


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([950.26, -63.14, 5], ["950.3", "-63.1", "5.0"]),
        ([12345.678, 0.5], ["12346", "0"]),
        ([3.0, 40.0], ["3", "40"]),
        ([0.5, -1e-14, None, math.nan], ["0.5000", "0.0000", "--", "--"]),
        ([50012.14, 50012.36], ["50012.14", "50012.36"]),
        ([0.2, 3e-7, 0], [r"2.00 \times 10^{-1}", r"3.00 \times 10^{-7}", "0"]),
        ([None, None], ["--", "--"]),
    ],
)
def test_a_result_has_the_same_digits_in_every_row(values, cells):
    assert column(values) == cells


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([5.0, 10.0], ["5", "10"]),
        ([0.5, 1.0, -2.25], ["0.50", "1.00", "-2.25"]),
        ([1.0000001, 1.0000002], ["1.0000001", "1.0000002"]),
        ([1e-9, 2.5e-3], [r"1.0 \times 10^{-9}", r"2.5 \times 10^{-3}"]),
        ([None, -1, True], ["None", "-$1", "True"]),
    ],
)
def test_a_parameter_is_never_rounded(values, cells):
    assert column(values, is_parameter=True) == cells


def test_results_that_are_compared_have_the_same_digits():
    promised = Quantity("a", "promised", "€", [1234.4, 600.2])
    realised = Quantity("b", "realised", "€", [631.2, 300.9])
    text = as_tex([Quantity("x", "x", "", [1, 2])], [promised, realised], [False, False])
    assert r"$1$ & $1234$ & $631$ \\" in text


@pytest.fixture(params=["pdflatex", "xelatex"])
def typeset(request, tmp_path):
    """A function that compiles a table, and returns TeX's log with the content of each page."""
    if not shutil.which(request.param):
        pytest.skip(f"{request.param} is not installed")

    def compiled(table, article=None):
        (tmp_path / "results.tex").write_text(table, "utf-8")
        (tmp_path / "article.tex").write_text(article or "", "utf-8")
        name = "article" if article else "results"
        traced = rf"\tracingoutput=1\showboxdepth=99\showboxbreadth=9999\input{{{name}}}"
        options = ["-interaction=nonstopmode", "-halt-on-error", f"-jobname={name}"]
        done = subprocess.run([request.param, *options, traced], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout.decode(errors="replace")[-1500:]
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        log = (tmp_path / f"{name}.log").read_text("utf-8", errors="replace")
        assert "Missing character" not in log
        return log

    return compiled


def printed(log):
    """The characters on the pages, without spaces."""
    log = log.partition("Completed box being shipped out")[2]
    glyphs = re.findall(
        r"(?m)^\.+\\(?:OT1|T1|TU|TS1|OMS|OML)/\S+ (\S+)(?: \(ligature (\w+)\))?", log
    )
    return "".join(ligature or glyph for glyph, ligature in glyphs)


def hostile_table():
    texts = Quantity("text", HOSTILE[0], HOSTILE[1], HOSTILE)
    values = [-1.5, None, math.nan, 2, 3, 4, 5, 6]
    results = [Quantity(text, text, text, values) for text in HOSTILE[1:6]]
    return as_tex([texts], results, [text == "" for text in HOSTILE])


def test_hostile_text_compiles_alone_and_stays_text(typeset):
    log = typeset(hostile_table())
    text = printed(log)
    assert "Overfull" not in log
    assert "b5%$x$&#" in text and "input" in text
    assert "[U+7535][U+6C60]" in text and "failed" in text


@pytest.mark.parametrize("packages", ["", r"\usepackage{booktabs,graphicx}"])
def test_hostile_text_can_be_input_twice_in_an_article_which_then_goes_on(typeset, packages):
    text = printed(typeset(hostile_table(), ARTICLE % (packages, FLOAT * 2)))
    assert text.count("failed") == 2 and "After." in text


def test_every_latin_and_greek_character_and_common_sign_compiles(typeset):
    blocks = [range(0x20, 0x250), range(0x370, 0x400), range(0x2000, 0x2270)]
    lines = "\n\n".join(escaped(chr(code)) for block in blocks for code in block)
    fallback = r"\newcommand\vrdpchar[2]{#1}"
    assert "After." in printed(typeset("", ARTICLE % (fallback, lines)))


@pytest.mark.parametrize("article", [None, ARTICLE % ("", "\n\n\\input{results}\n\n")])
def test_a_long_table_goes_on_over_pages_and_loses_no_row(typeset, article):
    names = [f"row{number}x" for number in range(300)]
    result = Quantity("y", "realised saving", "€ per day", range(300))
    log = typeset(as_tex([Quantity("x", "name", "", names)], [result], [False] * 300), article)
    assert "Overfull" not in log
    assert re.findall(r"row\d+x", printed(log)) == names
    assert printed(log).count("realised") == 8


def test_a_study_with_no_results_shows_which_runs_failed(typeset):
    text = printed(typeset(as_tex([Quantity("x", "x", "", [1, 2])], [], [False, True])))
    assert text == "xstatus1ok2failed"


def test_a_row_may_start_with_a_bracket_or_a_star(typeset):
    names = Quantity("x", "x", "", ["a", "[b]", "*c"])
    assert printed(typeset(as_tex([names], [], [False] * 3))) == "xstatusaok[b]ok*cok"
