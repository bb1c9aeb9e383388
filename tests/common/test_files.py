"""Plain file helpers."""

import errno
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from vrdp_support.common.files import (
    decode,
    draft_folder,
    read_capped,
    restored_if_interrupted,
    sha256,
    write_together,
)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_is_read_with_or_without_a_mark(encoding):
    assert decode("€ price: 1\n".encode(encoding)) == "€ price: 1\n"


def test_a_code_page_is_never_guessed_unasked():
    data = "a\nété".encode("cp1252")
    with pytest.raises(ValueError, match="line 2 is not UTF-8"):
        decode(data)
    assert decode(data, lambda _: "cp1252") == "a\nété"


def test_reading_stops_at_the_limit(tmp_path):
    (tmp_path / "a").write_bytes(b"abc")
    assert read_capped(tmp_path / "a", 3, "") == b"abc"
    with pytest.raises(ValueError, match=r"is larger than .*; split it"):
        read_capped(tmp_path / "a", 2, "split it")
    assert sha256(tmp_path / "a") == sha256(b"abc")
    assert sha256(b"abc").startswith("ba7816bf")


def test_a_full_disk_leaves_the_old_files_and_nothing_else(tmp_path, monkeypatch):
    def contents():
        files = (path for path in tmp_path.rglob("*") if path.is_file())
        return {path.relative_to(tmp_path).as_posix(): path.read_text("utf-8") for path in files}

    def write_bytes(path, data, real=Path.write_bytes):
        if data == b"too much":
            raise OSError(errno.ENOSPC, "No space left on device")
        real(path, data)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    old = {"a": "€", "sub/b": "old", "sub/deep/c": "old"}
    write_together(tmp_path, old)
    with pytest.raises(OSError, match="No space"):
        write_together(tmp_path, {"a": "new", "other/d": "new", "sub/b": "too much"})
    assert contents() == old and {path.name for path in tmp_path.iterdir()} == {"a", "sub"}
    write_together(tmp_path, {"sub/b": b"new"})
    assert contents() == old | {"sub/b": "new"}


def test_a_draft_is_as_readable_as_any_folder_and_goes_even_after_a_failure(tmp_path):
    (tmp_path / "plain").mkdir()
    with pytest.raises(KeyboardInterrupt), draft_folder(tmp_path) as draft:
        mode = draft.stat().st_mode
        (draft / "half").touch()
        raise KeyboardInterrupt
    assert mode == (tmp_path / "plain").stat().st_mode
    assert [path.name for path in tmp_path.iterdir()] == ["plain"]


def test_the_helpers_need_no_yaml():
    code = "import sys; sys.modules['yaml'] = None; import vrdp_support.common.files"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_interrupt_while_files_are_put_in_place_waits_for_all(tmp_path, monkeypatch, ctrl_c):
    replace = Path.replace

    def replace_and_interrupt(source, target):
        replace(source, target)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, "replace", replace_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_together(tmp_path, {"a": "new", "b": "new"})
    assert {path.name for path in tmp_path.iterdir()} == {"a", "b"}


@pytest.mark.parametrize(("error", "left"), [(KeyboardInterrupt, "old"), (ValueError, "new")])
def test_only_an_interrupt_restores_folders(tmp_path, error, left):
    write_together(tmp_path, {"site/page": "old"})
    with pytest.raises(error), restored_if_interrupted(tmp_path, "site", "images"):
        write_together(tmp_path, {"site/page": "new", "images/first": "new"})
        raise error
    assert (tmp_path / "site" / "page").read_text() == left
    assert (tmp_path / "images").exists() == (left == "new")
    assert not list(tmp_path.glob(".*"))
