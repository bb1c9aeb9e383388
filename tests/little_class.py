"""A course made from the little book, and hand-ins for it."""

import nbformat
from little_book import little_book

from vrdp_support.cli import main
from vrdp_support.publishing.notebooks.live import has_tag

INCOME = """
```{exercise} The income
:label: selling-income

Set `income` to the income from the sale `best`.
```

```{solution-start} selling-income
:class: dropdown
```

```{code-cell} ipython3
income = price**2 / (4 * elasticity)
chapter.record("income", income)
```

It is €{glue:text}`income:.1f`.

```{code-cell} ipython3
:tags: [self-check, hide-input]

@chapter.self_check
def check_answer(income):
    chapter.compare("income", income, -total_cost(sales, 0).min(), 0.01)
```

```{solution-end}
```
"""

SHEET = ["selling-least", "selling-floor", "selling-income"]

RIGHT = {
    "selling-floor": "def best_sale(a):\n    return max(price - a, 0) / (2 * elasticity)",
    "selling-income": "income = best * (price - elasticity * best)",
}


def write_chapter(root):
    """The little book with a third exercise, which is not listed under `points`."""
    path = little_book(root)
    path.write_text(path.read_text("utf-8") + INCOME, "utf-8")
    return path


def course(root, *options):
    chapter = str(root / "book" / "selling.md")
    return main(["course", "--out", str(root / "course"), "--chapters", chapter, *options])


def handout(root, student, pattern="*exercise*.ipynb"):
    (path,) = (root / "course" / "students" / f"{student:02}").glob(pattern)
    return nbformat.read(path, 4)


def cell_of(notebook, label, tag):
    return next(
        cell
        for cell in notebook.cells
        if cell.metadata.get("exercise") == label and has_tag(cell, tag)
    )


def answered(notebook, code, written=None):
    for label, source in code.items():
        cell_of(notebook, label, "stub").source = source
    for label, text in (written or {}).items():
        cell_of(notebook, label, "written-answer").source = text
    return notebook
