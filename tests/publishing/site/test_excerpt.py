"""`vrdp build --chapters` and `--no-solutions`, on a book of two chapters."""

import importlib.util
import shutil
import zipfile
from urllib.parse import urldefrag

import pytest
import yaml
from bs4 import BeautifulSoup
from little_book import TOC, little_book
from publishing.site.building import append, count_runs, vrdp

from vrdp_support.cli import main
from vrdp_support.common.mappings import read_mapping
from vrdp_support.publishing.chapters import Chapter
from vrdp_support.publishing.site.solutions import without_solutions

HAS_TEX = all(map(shutil.which, ["latexmk", "xelatex"]))
HAS_JUPYTERLITE = importlib.util.find_spec("jupyterlite_pyodide_kernel") is not None

# Every part of the solution has the word "secret": its text, its code, its output and its labels.
BUYING = """\
---
file_format: mystnb
kernelspec:
  name: python3
  display_name: Python 3
browser: true
---

# Buying for a store

```{code-cell} ipython3
:tags: [parameters]

price = 50.0  # price of a unit, €/MWh
```

See {doc}`selling`, {prf:ref}`selling-response`, {eq}`selling-cost`, {numref}`selling-figure`,
{ref}`selling-floor`, [that page](selling.md) and {doc}`instructors`.

A {term}`store` has room. Buying costs

$$
C(x) = \\psi x .
$$ (buying-cost)

```{exercise} Two units
:label: buying-two

What do two units cost, by {eq}`buying-cost`?
```

```{solution-start} buying-two
:class: dropdown
```

The secretword is

$$
2 \\psi .
$$ (buying-secret)

```{code-cell} ipython3
---
mystnb:
  figure:
    name: buying-secret-figure
    caption: A secretword in a figure.
---
import matplotlib.pyplot as plt

print("secretword", 2 * price)
plt.plot([0, 2], [0, 2 * price])
plt.show()
```

```{solution-end}
```

```{exercise} Three units
:label: buying-three

Show that

$$
C(3) = 3 \\psi .
$$ (buying-triple)
```

```{solution} buying-three
Another secretword.
```

Equation {eq}`buying-triple` ends the chapter.

```{code-cell} ipython3
print("three units cost", 3 * price)
```
"""

APPENDICES = """\
  - caption: Appendices
    chapters:
      - file: glossary
      - file: instructors
      - file: bibliography
"""

REFERENCES = "See Chapter\u00a01, Lemma 1.1, (1.1), Fig. 1.1, Exercise 1.2, that page and “Guide”."


def two_chapters(root):
    book = little_book(root).parent
    toc = TOC.replace("file: bibliography", "file: buying") + APPENDICES
    (book / "_toc.yml").write_text(toc)
    (book / "buying.md").write_text(BUYING, encoding="utf-8")
    (book / "instructors.md").write_text("# Guide\n\nA secretword for instructors.\n")
    (book / "glossary.md").write_text("# Glossary\n\n```{glossary}\nstore\n  It holds.\n```\n")
    for name in ("selling", "buying"):
        count_runs(book / f"{name}.md", root / f"{name}-runs")
    return book


def build(root, *options):
    result = vrdp(root, "build", *options)
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stdout
    return root / "_build" / "html"


def page(path):
    return BeautifulSoup(path.read_bytes(), "html.parser")


def text(path):
    return page(path).article.get_text().replace("\n", " ")


def files_with(word, folder):
    return [path for path in folder.rglob("*") if path.is_file() and word in path.read_bytes()]


@pytest.fixture(scope="module")
def handout(tmp_path_factory):
    """The second chapter without solutions, built where the whole book was built before."""
    root = tmp_path_factory.mktemp("book")
    two_chapters(root)
    pdf = ["--pdf"] if HAS_TEX else []
    site = build(root, *pdf)
    (site / "CNAME").write_text("example.org")
    shutil.copytree(site, root / "whole")
    build(root, "--chapters", "buying", "--no-solutions", *pdf)
    return root


@pytest.mark.slow
def test_a_chapter_keeps_its_numbers_also_after_a_solution_that_is_left_out(handout):
    for site in (handout / "whole", handout / "_build" / "html"):
        written = text(site / "buying.html")
        assert "2. Buying for a store" in written
        assert "Exercise 2.2" in written
        assert "Equation (2.3) ends the chapter." in written
        assert "three units cost 150.0" in written
        assert "2. Buying for a store" in page(site / "index.html").select_one(".bd-links").text


@pytest.mark.slow
def test_references_to_what_is_left_out_are_text_and_no_link_is_dead(handout):
    site = handout / "_build" / "html"
    assert REFERENCES in text(site / "buying.html")
    assert not (site / "selling.html").exists()
    links = [link["href"] for path in site.glob("*.html") for link in page(path).select("a[href]")]
    targets = {urldefrag(link).url for link in links if ":" not in link}
    assert "glossary.html" in targets
    assert [target for target in targets if not (site / target).exists()] == []


@pytest.mark.slow
def test_no_solution_is_left_from_the_earlier_build(handout):
    out = handout / "_build"
    before = {path.name for path in files_with(b"secretword", handout / "whole")}
    assert before >= {"buying.html", "buying.md", "buying.ipynb", "searchindex.js"}
    places = {path.relative_to(out).parts[0] for path in files_with(b"secretword", out)}
    assert places == {".jupyter_cache"}
    assert list(handout.glob("whole/_images/*"))
    assert not list(out.glob("html/_images/*"))
    assert "Two units" in (out / "html" / "_sources" / "buying.ipynb").read_text("utf-8")
    (wheel,) = out.glob("html/downloads/*")
    assert not [name for name in zipfile.ZipFile(wheel).namelist() if "/_book/" in name]


@pytest.mark.slow
def test_other_options_execute_nothing_again_and_keep_the_users_files(handout):
    assert (handout / "buying-runs").read_text() == "x"
    assert (handout / "_build" / "html" / "CNAME").read_text() == "example.org"


@pytest.mark.slow
@pytest.mark.skipif(not HAS_TEX, reason="TeX is not installed")
def test_the_pdf_has_the_books_numbers_and_no_appendix(handout):
    labels = (handout / "_build" / "latex" / "vrdp.aux").read_text("utf-8")
    assert r"\newlabel{equation:buying:buying-triple}{{2.3}" in labels
    assert "{part}" not in labels
    assert "glossary" not in labels


@pytest.mark.slow
def test_the_whole_book_returns_after_an_excerpt(handout, tmp_path):
    shutil.copytree(handout, tmp_path, dirs_exist_ok=True)
    site = build(tmp_path)
    for name in ("index.html", "buying.html", "instructors.html"):
        assert text(site / name) == text(handout / "whole" / name)
    assert not (tmp_path / "_build" / "vrdp.pdf").exists()


@pytest.mark.slow
def test_references_link_to_the_whole_site_and_broken_ones_still_fail(handout, tmp_path):
    book = two_chapters(tmp_path)
    config = read_mapping(tmp_path / "_config.yml")
    config["html"]["baseurl"] = "https://example.org/book/"
    (tmp_path / "_config.yml").write_text(yaml.safe_dump(config))
    site = build(tmp_path, "--chapters", "buying")
    assert not (tmp_path / "selling-runs").exists()
    assert REFERENCES in text(site / "buying.html")
    assert "secretword" in text(site / "buying.html")
    links = page(site / "buying.html").select('article a[href^="https://example.org/book/"]')
    assert len(links) == 7
    for link in links:
        file, anchor = urldefrag(link["href"].removeprefix("https://example.org/book/"))
        target = page(handout / "whole" / file)
        assert not anchor or target.find(id=anchor)

    append(book / "buying.md", "\n{doc}`no-page`, {ref}`no-label` and {eq}`selling-figure`.\n")
    result = vrdp(tmp_path, "build", "--chapters", "buying")
    assert result.returncode == 1
    for name in ("no-page", "no-label", "selling-figure", str(book / "buying.md")):
        assert name in result.stderr


@pytest.mark.slow
@pytest.mark.skipif(not HAS_JUPYTERLITE, reason="JupyterLite is not installed")
def test_all_chapters_without_solutions_in_the_browser(handout, tmp_path):
    shutil.copytree(handout, tmp_path, dirs_exist_ok=True)
    site = build(tmp_path, "--no-solutions", "--browser")
    assert "leaves out the solutions" in text(site / "index.html")
    assert "Exercise 1.2" in text(site / "selling.html")
    assert "Two units" in (site / "lite" / "files" / "buying.ipynb").read_text("utf-8")
    assert files_with(b"secretword", site) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--chapters", "byuing"], "did you mean 'buying'?"),
        (["--chapters", "book/buying.md"], "give a chapter's name"),
        (["--no-solutions"], "cannot be told from its text"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, monkeypatch, capsys, options, message):
    append(two_chapters(tmp_path) / "buying.md", "\n```{solution-start} buying-two\n```\n")
    monkeypatch.chdir(tmp_path)
    assert main(["build", *options]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "_build").exists()


def test_a_solution_that_is_only_shown_as_an_example_stays(tmp_path):
    example = "# Manual\n\n````md\n```{solution} a\nShown.\n```\n````\n"
    path = tmp_path / "manual.md"
    path.write_text(f"{example}:::{{solution}} a\nHidden.\n:::\nAfter.\n")
    assert without_solutions(Chapter("manual", path)) == f"{example}After.\n"
