"""Reading files as people save them, and writing them whole or not at all."""

import codecs
import hashlib
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .interrupts import postponed_interrupt


def read_capped(path: Path, limit: int, remedy: str) -> bytes:
    """Return a file's bytes, at most `limit`. A refusal reads on from the file's name."""
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        raise ValueError(f"cannot be opened ({error.strerror}); check the path") from None
    if len(data) > limit:
        raise ValueError(f"is larger than the limit of {limit // 10**6} MB; {remedy}")
    return data


def decode(data: bytes, code_page: Callable[[bytes], str] | None = None) -> str:
    """Return UTF-8, UTF-16 or UTF-32 as text. Anything else needs `code_page` to name it."""
    start, encoding = data[:2000], "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # UTF-16's mark begins one
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if code_page:
            return data.removeprefix(codecs.BOM_UTF8).decode(code_page(data), errors="replace")
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None


def sha256(content: bytes | Path) -> str:
    """Return the SHA-256 of some bytes or of a file, in hexadecimal."""
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()
    with content.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def spreadsheet_safe(value: Any) -> Any:
    """Return a CSV cell's value, marked as text if a spreadsheet would take it for a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Make a hidden folder in `parent`, and remove it afterwards with whatever is still in it.

    On Windows `tempfile` will not do. It retries for ever where it cannot write, and what is moved
    out of its folders stays readable by the owner alone.
    """
    draft = parent / f".draft-{os.urandom(4).hex()}"
    try:
        draft.mkdir()
        yield draft
    finally:
        with postponed_interrupt():
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def restored_if_interrupted(parent: Path, *names: str) -> Iterator[None]:
    """After a Ctrl-C in the block, put these folders of `parent` back as they were before it.

    This is for programs that write in place, and may stop in the middle of a file.
    """
    parent.mkdir(parents=True, exist_ok=True)
    with draft_folder(parent) as copies:
        existing = [name for name in names if (parent / name).is_dir()]
        for name in existing:
            shutil.copytree(parent / name, copies / name, symlinks=True)
        try:
            yield
        except KeyboardInterrupt:
            with postponed_interrupt():
                for name in names:
                    shutil.rmtree(parent / name, ignore_errors=True)
                for name in existing:
                    _move_back(copies / name, parent / name)
            raise


def _move_back(copy: Path, folder: Path) -> None:
    if folder.exists():  # it is a link, or Windows cannot remove it because it is in use
        shutil.copytree(copy, folder, dirs_exist_ok=True)
    else:
        copy.rename(folder)


def require_writable(out: Path, *, is_file: bool = False) -> None:
    """Refuse an ``--out`` that cannot be written, by trying. Nothing is left behind."""
    folder = (out.parent if is_file else out).absolute()
    there = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    try:
        if not there.is_dir():
            raise ValueError(f"--out is {out}, but {there} is a file; name a folder.")
        with draft_folder(there) as trial:
            write_text(trial / folder.relative_to(there) / (out.name if is_file else "x"), "x")
    except OSError as error:
        raise ValueError(
            f"--out is {out}, but {there} cannot be written ({error.strerror}); "
            "choose another place."
        ) from None


def write_together(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write files under `folder`, text as UTF-8. None is put in place until all are written.

    So a full disk or an interruption leaves the old ones whole. They arrive in the order given.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with draft_folder(folder) as draft:
        for name, content in contents.items():
            path = draft / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with postponed_interrupt():
            for name in contents:
                _put_in_place(Path(name), draft, folder)


def _put_in_place(name: Path, draft: Path, folder: Path) -> None:
    # A new subfolder moves whole, since making it a second time could find the disk full.
    new = (above for above in reversed(name.parents) if not (folder / above).exists())
    part = next(new, name)
    if (draft / part).exists():
        (draft / part).replace(folder / part)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write one UTF-8 file, whole or not at all."""
    write_together(Path(path).parent, {Path(path).name: text})
