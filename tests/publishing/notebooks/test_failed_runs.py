"""A second run in one kernel, with cells that go on after an error, as they may in Jupyter."""

import html

import nbformat
import numpy as np
import pytest
from little_book import little_book
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbconvert import HTMLExporter
from nbformat.v4 import new_code_cell, new_notebook

from vrdp_support import chapter
from vrdp_support.common.prose import filled
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.notebooks.live import has_tag
from vrdp_support.publishing.notebooks.plain import to_plain

SOURCE = """---
file_format: mystnb
kernelspec: {name: python3, language: python}
ranges: [days >= 1]
---
# Days

```{code-cell}
:tags: [parameters]

days = 500  # days
price_file = ""  # prices
```

```{code-cell}
:tags: [hide-input]

from vrdp_support import chapter

chapter.check("there are few days", days - 1000, tolerance=0)
hours = len(range(days)) * 24
chapter.record("hours", hours)
```

```{code-cell}
print(hours)
```

There are {glue:text}`hours` hours {cite:p}`hinz2020`.
"""


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = little_book(tmp_path_factory.mktemp("book")).with_name("days.md")
    path.write_text(SOURCE, "utf-8")
    return to_plain(Chapter("days", path).notebook(), path)


def code_with(plain, line):
    return [
        new_code_cell(cell.source + f"\n{line}" * has_tag(cell, "parameters"))
        for cell in plain.cells
        if cell.cell_type == "code"
    ]


def run(cells, **options):
    notebook = new_notebook(cells=cells)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("VRDP_PUBLISHING", raising=False)
        NotebookClient(notebook, kernel_name="python3", **options).execute()
    return [output for cell in notebook.cells for output in cell.outputs]


def shown(cells):
    outputs = [output for cell in cells for output in cell.outputs]
    texts = [o.get("text") or o.get("evalue") or o.data.get("text/markdown", "") for o in outputs]
    return html.unescape("\n".join(texts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("days = 500.5", "days is 500.5; give a whole number"),
        ("days = 'big'", "days is 'big'; give a whole number"),
        ("days = 5 0", "The parameters cell has an error (SyntaxError"),
        ("price_file = 'nowhere.csv'", "price_file is 'nowhere.csv', but there is no file"),
        ("days = 2000", "FAILS: there are few days"),
    ],
)
def test_a_failed_run_shows_no_number_of_the_run_before(plain, line, cause):
    good, bad, corrected = (code_with(plain, each) for each in ("", line, "days = 6.0"))
    own = [new_code_cell("mine = hours"), new_code_cell("print(mine)")]
    run([*good, own[0], *bad, *corrected, own[1]], allow_errors=True)
    assert "12000" in shown(good[:-2]) and "The run completed." in shown(good[-1:])
    assert "12000" not in shown(bad)
    assert "The run did not complete." in shown(bad[-1:]) and cause in shown(bad[-1:])
    assert "There are 144 hours" in shown(corrected) and "completed." in shown(corrected[-1:])
    assert shown(own) == "12000\n"  # a reader's own variable is kept


@pytest.mark.slow
def test_a_program_that_runs_the_notebook_still_gets_the_error(plain):
    with pytest.raises(CellExecutionError, match="days is 0; the chapter needs days >= 1"):
        run(code_with(plain, "days = 0"))


@pytest.mark.slow
def test_every_output_has_a_type_that_any_viewer_can_show(plain):
    bundles = [output.data for output in run(code_with(plain, "")) if "data" in output]
    assert any("papermill" in kind for bundle in bundles for kind in bundle)
    assert all({"text/plain", "text/markdown"} & bundle.keys() for bundle in bundles)


def test_other_viewers_fold_the_code_and_show_each_paragraph_once(plain):
    folded = [cell for cell in plain.cells if has_tag(cell, "hide-input", "prose")]
    assert [cell.metadata.cellView for cell in folded] == ["form", "form"]
    assert folded[0].metadata.jupyter.source_hidden
    assert folded[0].source.startswith("# Code for the check\n")
    saved = nbformat.reads(nbformat.writes(plain), 4)
    page, _ = HTMLExporter(template_name="basic").from_notebook_node(saved)
    assert page.count("There are") == 1
    assert 'href="https://doi.org/10.3390/asi3020021"' in page


def test_numpy_numbers_are_accepted_as_parameters(monkeypatch):
    monkeypatch.setattr(chapter, "_live", False)
    given = {"days": np.float64(6), "sizes": np.arange(2)}
    chapter.check_parameters(given, {"days": 1, "sizes": [1.0]}, [])
    assert repr(given) == "{'days': 6, 'sizes': [0.0, 1.0]}"


def test_a_minus_sign_stands_before_the_currency():
    values = {"loss": -72179.0, "tiny": -0.01}
    assert filled("€⟦loss:,.0f⟧, €⟦tiny:.0f⟧, €⟦x⟧", values) == "−€72,179, €0, €[…]"
