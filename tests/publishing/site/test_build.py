import errno
import importlib.metadata
import shutil
import sys
from pathlib import Path

import nbformat
import pytest
import yaml
from bs4 import BeautifulSoup
from jupyter_cache.cache.main import JupyterCacheBase
from little_book import little_book
from publishing.site.building import append, count_runs, vrdp

from vrdp_support.cli import main
from vrdp_support.common.mappings import read_mapping
from vrdp_support.publishing.chapters import PACKAGE, chapters
from vrdp_support.publishing.notebooks.execute import execute, failure, fingerprint, versions
from vrdp_support.publishing.notebooks.live import frozen
from vrdp_support.publishing.site import build

TABLE = """
```{code-cell} ipython3
import pandas as pd

pd.DataFrame({"share_%": [12.5]}, index=["first & last"])
```
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("book")
    chapter = little_book(root)
    append(chapter, TABLE)
    count_runs(chapter, root / "runs")
    result = vrdp(root, "build")
    assert result.returncode == 0, result.stderr
    return root


@pytest.mark.slow
def test_the_page_has_its_numbers_and_an_edit_to_the_prose_executes_nothing(built):
    runs = (built / "runs").read_text()
    append(built / "book" / "selling.md", "\nOnce more: {glue:text}`best_sale:.3f`.\n")
    assert vrdp(built, "build").returncode == 0
    assert ">50.000<" in (built / "_build" / "html" / "selling.html").read_text(encoding="utf-8")
    assert (built / "runs").read_text() == runs


@pytest.mark.slow
def test_the_search_still_finds_a_number_after_another_page_has_changed(built):
    append(built / "book" / "bibliography.md", "\nOne more sentence.\n")
    assert vrdp(built, "build").returncode == 0
    assert b'"exercise 1.2"' in (built / "_build" / "html" / "searchindex.js").read_bytes()


@pytest.mark.slow
def test_a_published_site_says_where_its_package_and_its_sources_are(tmp_path):
    front = little_book(tmp_path).with_name("index.md")
    append(front, "\n```{install-package}\n```\n\nRead {doc}`selling`.\n")
    config = read_mapping(tmp_path / "_config.yml")
    config["html"]["baseurl"] = "https://example.org/book/"
    config["repository"] = {"url": "https://gitlab.example.org/group/book"}
    (tmp_path / "_config.yml").write_text(yaml.safe_dump(config))
    assert vrdp(tmp_path, "build").returncode == 0

    site = tmp_path / "_build" / "html"
    (wheel,) = (site / "downloads").iterdir()
    text = BeautifulSoup((site / "index.html").read_bytes(), "html.parser").article.get_text()
    assert f"pip install https://example.org/book/downloads/{wheel.name}" in text
    assert "https://gitlab.example.org/group/book" in text
    assert "Read Chapter\u00a01." in text


@pytest.mark.slow
def test_a_warning_fails_the_build_until_it_is_mended(built):
    page = built / "book" / "index.md"
    original = page.read_text()
    page.write_text(original + "\nSee {ref}`nowhere`.\n\n```{unheard-of}\n```\n")
    first = vrdp(built, "build")
    second = vrdp(built, "build")
    page.write_text(original)
    assert (first.returncode, second.returncode) == (1, 1)
    assert "nowhere" in first.stderr and "unheard-of" in second.stderr
    assert vrdp(built, "build").returncode == 0


@pytest.mark.slow
def test_the_downloaded_notebook_is_plain_and_runs(built):
    site = built / "_build" / "html"
    assert "_sources/selling.ipynb" in (site / "selling.html").read_text(encoding="utf-8")
    notebook = nbformat.read(site / "_sources" / "selling.ipynb", as_version=4)
    assert "we sell 50.0 MWh" in "".join(cell.source for cell in frozen(notebook).cells)
    assert failure(execute(notebook)) is None


@pytest.mark.slow
@pytest.mark.skipif(
    not all(map(shutil.which, ["latexmk", "xelatex"])), reason="TeX is not installed"
)
def test_the_pdf_has_stills_tables_and_no_lost_reference(built):
    result = vrdp(built, "build", "--pdf")
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stdout
    assert (built / "_build" / "vrdp.pdf").read_bytes().startswith(b"%PDF")
    tex = (built / "_build" / "latex" / "vrdp.tex").read_text(encoding="utf-8")
    assert tex.count(r"\sphinxincludegraphics") == 2
    assert r"first \& last" in tex and "Lemma 1.1 (The response)" in tex


def test_without_tex_the_message_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    assert main(["build", "--pdf"]) == 1
    assert "texlive-xetex" in capsys.readouterr().err


@pytest.mark.slow
def test_a_failing_cell_fails_the_build(tmp_path):
    append(
        little_book(tmp_path), "\n```{code-cell} ipython3\nchapter.check('it holds', 1, 0)\n```\n"
    )
    result = vrdp(tmp_path, "build")
    assert result.returncode == 1
    assert "selling.md" in result.stderr and "FAILS: it holds" in result.stderr
    assert not (tmp_path / "_build" / "html").exists()


@pytest.mark.slow
def test_a_change_in_the_package_reruns_the_chapters(tmp_path):
    # Python imports from the current folder first, so this copy is the package that builds.
    shutil.copytree(PACKAGE, tmp_path / "vrdp_support", ignore=shutil.ignore_patterns("_book"))
    chapter = little_book(tmp_path)
    count_runs(chapter, tmp_path / "runs")
    append(
        chapter,
        f"\n```{{code-cell}} ipython3\nprint(open({str(tmp_path / 'runs')!r}).read())\n```\n",
    )
    assert vrdp(tmp_path, "build").returncode == 0
    append(tmp_path / "vrdp_support" / "chapter.py", "# changed\n")
    assert vrdp(tmp_path, "build").returncode == 0
    assert (tmp_path / "runs").read_text() == "xx"
    assert "</span>xx\n" in (tmp_path / "_build/html/selling.html").read_text(encoding="utf-8")


def test_sources_are_copied_once_and_then_used(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sources"]) == 0
    chapter = chapters()[0]
    assert chapter.path.parent == tmp_path / "book"
    append(chapter.path, "My edit.\n")
    assert main(["sources"]) == 1
    assert "exists already" in capsys.readouterr().err
    assert chapter.path.read_text(encoding="utf-8").endswith("My edit.\n")


FULL = OSError(errno.ENOSPC, "No space left on device")


def fail(error):
    def failing(*_, **__):
        raise error

    return failing


def test_a_full_disk_leaves_nothing_that_blocks_copying_the_sources(tmp_path, monkeypatch, capsys):
    real = Path.write_bytes
    with monkeypatch.context() as patch:
        patch.setattr(
            Path, "write_bytes", lambda p, b: fail(FULL)() if p.name == "sweep.md" else real(p, b)
        )
        assert main(["sources", "--out", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "The disk is full" in line and not list(tmp_path.iterdir())
    assert main(["sources", "--out", str(tmp_path)]) == 0


@pytest.mark.parametrize("stage", ["cache", "sphinx"])
def test_a_full_disk_in_a_build_gets_one_line_and_leaves_no_torn_file(
    tmp_path, monkeypatch, capsys, stage
):
    def sphinx(source, site, **_):
        site.mkdir(parents=True)
        (site / "torn.css").touch()
        print(f"Traceback\n  ...\nOSError: {FULL}", file=sys.stderr)
        return FULL

    little_book(tmp_path)
    monkeypatch.chdir(tmp_path)
    if stage == "cache":
        full = fail(Exception("(sqlite3.OperationalError) database or disk is full"))
        monkeypatch.setattr(JupyterCacheBase, "match_cache_notebook", full)
    else:
        monkeypatch.setattr(build, "fill_cache", lambda pages, out: out)
        monkeypatch.setattr(build, "build_sphinx", sphinx)
    assert main(["build"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "The disk is full" in line
    assert not [path for path in (tmp_path / "_build").rglob("*") if path.is_file()]


@pytest.mark.parametrize("library", ["highspy", "clarabel", "numba", "rainflow", "python-calamine"])
def test_the_caches_key_changes_with_any_library(library, monkeypatch, request):
    before, real = fingerprint(), importlib.metadata.version
    monkeypatch.setattr(importlib.metadata, "version", lambda n: "0" if n == library else real(n))
    versions.cache_clear()
    request.addfinalizer(versions.cache_clear)
    assert fingerprint() != before
