"""Rendering the book with Jupyter Book, with warnings as errors."""

import contextlib
import gc
import io
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jupyter_book.sphinx import build_sphinx

from vrdp_support.common.files import restored_if_interrupted, write_together
from vrdp_support.publishing.chapters import Chapter, notebook_pages
from vrdp_support.publishing.processes import run_program
from vrdp_support.publishing.site.browser import BrowserEdition
from vrdp_support.publishing.site.cache import (
    cache_without_solutions,
    dropped_if_disk_full,
    fill_cache,
)
from vrdp_support.publishing.site.excerpt import Excerpt, toc_name
from vrdp_support.publishing.site.output import prepare_for_excerpt, prepare_for_whole_book

_INSTALL_TEX = (
    "On Debian or Ubuntu: apt-get install --no-install-recommends latexmk texlive-xetex "
    "texlive-latex-extra texlive-fonts-recommended fonts-freefont-otf. "
    "On macOS install MacTeX, and on Windows TeX Live."
)


def build_html(excerpt: Excerpt, out: Path, browser: BrowserEdition | None = None) -> Path:
    """Build the site of the book, or of a part of it, into ``out/html``; return its front page."""
    with _rendered(excerpt, out, "html", buttons=browser is not None) as html:
        if browser:
            browser.add_to_book(html, excerpt.chapters(), solutions=excerpt.solutions)
        elif (html / "lite" / "jupyter-lite.json").exists():
            shutil.rmtree(html / "lite")
    return html / "index.html"


def require_tex() -> None:
    """Say what to install, before any long work, if the PDF cannot be made here."""
    if missing := [tool for tool in ("latexmk", "xelatex") if not shutil.which(tool)]:
        raise ValueError(f"--pdf needs TeX, and {missing[0]} was not found. {_INSTALL_TEX}")


def build_pdf(excerpt: Excerpt, out: Path) -> Path:
    """Typeset the book, or a part of it, as ``out/vrdp.pdf``, and return that path."""
    with _rendered(excerpt, out, "latex") as folder:
        _typeset(folder)
    write_together(folder.parent, {"vrdp.pdf": (folder / "vrdp.pdf").read_bytes()})
    return folder.parent / "vrdp.pdf"


def _typeset(folder: Path) -> None:
    print("Typesetting", flush=True)
    command = ["latexmk", "-g", "-pdf", "-dvi-", "-ps-", "-halt-on-error", "vrdp.tex"]
    status, printed = run_program(command, folder)
    log = folder / "vrdp.log"
    text = log.read_bytes().decode(errors="replace") if log.exists() else printed
    if status:
        error = re.search(r"(?m)^!.*(\n.*){0,6}", text)
        cause = error[0] if error else text[-500:]
        remedy = _INSTALL_TEX if re.search("not (be )?found", cause) else ""
        with dropped_if_disk_full(folder):
            if shutil.disk_usage(folder).free < 1e5:  # TeX then has no room to say so
                raise OSError("No space left")
            raise ValueError(f"TeX failed; see {log}.\n{cause}\n{remedy}")
    # TeX drops a character that its font lacks, and prints "??" for a lost label, without failing.
    for flaw in sorted(set(re.findall(r"Missing character: .*|.*[Rr]eference `.*undefined", text))):
        print(f"Warning: {flaw}")


@contextlib.contextmanager
def _rendered(excerpt: Excerpt, out: Path, builder: str, buttons: bool = False) -> Iterator[Path]:
    """Execute what is stale, run one Sphinx builder, and give its folder to the block to finish.

    Ctrl-C undoes all but the execution, since Sphinx and TeX would trust a half-written file.
    """
    out = out.resolve()
    if out.is_relative_to(excerpt.book.resolve()):
        raise ValueError(f"--out {out} lies among the book's sources; choose another folder.")
    source, cache = _prepare(excerpt, out)
    settings = _settings(excerpt, source, builder)
    settings |= {"nb_execution_cache_path": str(cache), "vrdp_buttons": buttons}
    written = (builder, ".doctrees", "jupyter_execute")
    with dropped_if_disk_full(), restored_if_interrupted(out, *written):
        _run_sphinx(excerpt.root.resolve(), source, out, builder, settings)
        yield out / builder


def _prepare(excerpt: Excerpt, out: Path) -> tuple[Path, Path]:
    """Execute what is stale, and return the folders of the sources and the cache for Sphinx."""
    if excerpt.is_whole:
        cache = fill_cache(notebook_pages(excerpt.root), out)
        prepare_for_whole_book(out)
        return excerpt.book.resolve(), cache
    sources = excerpt.sources()  # This comes first, because it can refuse a chapter.
    kept = excerpt.pages("html")
    pages = [page for page in notebook_pages(excerpt.root) if page.name in kept]
    cache = fill_cache(pages, out)
    copy = prepare_for_excerpt(out, sources)
    if not excerpt.solutions:
        for page in pages:
            cache_without_solutions(cache, page, Chapter(page.name, copy / f"{page.name}.md"))
    return copy, cache


def _settings(excerpt: Excerpt, source: Path, builder: str) -> dict[str, Any]:
    """The settings for Sphinx that replace or add to those of ``_config.yml``."""
    toc = "_toc.yml" if excerpt.is_whole else toc_name(builder)
    settings: dict[str, Any] = {
        "external_toc_path": (source / toc).as_posix(),
        "latex_individualpages": False,
        "nb_execution_mode": "cache",
    }
    if not excerpt.is_whole:
        settings["external_toc_exclude_missing"] = True
        settings["vrdp_whole_book"] = str(excerpt.book.resolve())
        settings["vrdp_solutions"] = excerpt.solutions
    if excerpt.chosen:
        settings["vrdp_chapters"] = [chapter.name for chapter in excerpt.chapters()]
    return settings


@contextlib.contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Sphinx loads millions of small objects, and Python would scan them all again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _run_sphinx(
    root: Path, source: Path, out: Path, builder: str, settings: dict[str, Any]
) -> None:
    doctrees = out / ".doctrees" / builder
    # Sphinx warns about a page only when it reads it, so after a failure it must read them all.
    passed = doctrees / "passed"
    fresh = not passed.exists()
    passed.unlink(missing_ok=True)
    if fresh:
        shutil.rmtree(doctrees, ignore_errors=True)
    print(f"Rendering {root / 'book'} as {builder}", flush=True)
    with contextlib.redirect_stderr(io.StringIO()) as report, _rare_garbage_collection():
        status = build_sphinx(
            source,
            out / builder,
            doctreedir=doctrees,
            noconfig=True,
            path_config=root / "_config.yml",
            confoverrides=settings,
            builder=builder,
            quiet=True,
            warningiserror=True,
            keep_going=True,
        )
    if isinstance(status, KeyboardInterrupt | MemoryError):
        raise status
    # A message must name the file to edit, and not an excerpt's copy of it.
    messages = report.getvalue().replace(str(source), str(root / "book"))
    with dropped_if_disk_full(out / builder, out / ".doctrees", out / "jupyter_execute"):
        if status:
            raise ValueError(f"The book did not build cleanly:\n{messages.strip()}")
    print(messages, end="", file=sys.stderr)
    passed.touch()
