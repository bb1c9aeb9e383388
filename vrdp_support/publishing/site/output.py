"""The folder of a build, which must hold nothing from a build of another excerpt."""

import shutil
from pathlib import Path

from vrdp_support.common.files import sha256, write_text, write_together
from vrdp_support.common.interrupts import postponed_interrupt
from vrdp_support.publishing.wheel import DOWNLOADS

#: The folder with the copy of the sources that an excerpt is rendered from.
COPY = ".excerpt"

_MADE_IN_OUT = (".doctrees", "jupyter_execute", "latex", "vrdp.pdf")
_MADE_IN_SITE = (
    DOWNLOADS,
    "_downloads",
    "_images",
    "_modules",
    "objects.inv",
    "searchindex.js",
    "_sources",
)


def prepare_for_whole_book(out: Path) -> None:
    """Remove the earlier build, if it was of an excerpt."""
    if (out / COPY).exists():
        _remove_build(out)


def prepare_for_excerpt(out: Path, sources: dict[str, bytes]) -> Path:
    """Write an excerpt's sources, and return their folder.

    The earlier build is removed, unless it was made from the same sources.
    """
    checksum = sha256(repr([(name, sha256(content)) for name, content in sources.items()]).encode())
    record = out / COPY / "sha256"
    if not record.is_file() or record.read_text("utf-8") != checksum:
        _remove_build(out)
        write_together(out / COPY / "book", sources)
        write_text(record, checksum)
    return out / COPY / "book"


def _remove_build(out: Path) -> None:
    """Keep the executed chapters, and the files that the user has added to the site."""
    site = out / "html"
    # Sphinx keeps the source of every page that it has written, even of one renamed since.
    sources = site / "_sources"
    pages = [source.relative_to(sources).with_suffix(".html") for source in sources.rglob("*.md")]
    paths = [site / page for page in pages]
    paths += [site / name for name in _MADE_IN_SITE]
    if (site / "lite" / "jupyter-lite.json").exists():
        paths.append(site / "lite")
    paths += [out / name for name in (*_MADE_IN_OUT, COPY)]
    with postponed_interrupt():
        for path in paths:
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        folders = {site / folder for page in pages for folder in page.parents[:-1]}
        for folder in sorted(folders, reverse=True):
            if folder.is_dir() and not any(folder.iterdir()):
                folder.rmdir()
