"""What every command has in common."""

import contextlib
import errno
import signal
import sys
import time
from pathlib import Path

import pytest

from vrdp_support.cli import book, main

SCENARIO = str(Path(__file__).parents[1] / "cases" / "paper.json")
COMMANDS = [
    ["build"],
    ["sources"],
    ["run", "bellman"],
    ["sweep", "bellman", "--grid", "seed=1,2"],
    ["course", "--chapters", "bellman"],
    ["solve", SCENARIO],
    ["backtest", "unread.csv", "--capacity", "1", "--power", "1"],
]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
@pytest.mark.parametrize("fault", ["under a file", "name too long", "read-only"])
def test_an_unwritable_out_is_refused_before_the_work(
    command, fault, tmp_path, monkeypatch, capsys
):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    if fault == "read-only":  # chmod would not stop root
        monkeypatch.setattr(Path, "mkdir", refuse)
    out = {"under a file": "file/out", "name too long": f"new/{'x' * 300}/out"}.get(fault, "out")
    assert main([*command, "--out", out]) == 1
    printed = capsys.readouterr()
    assert printed.err.startswith("vrdp: --out is") and printed.err.count("\n") == 1
    assert not printed.out and [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("value", ["-1e-3", "-1E+3", "-.5", "-2", "-1,2", "-inf"])
def test_a_negative_number_is_a_value_not_an_option(value, monkeypatch):
    monkeypatch.setattr(book, "_run", lambda args: args.parameter)
    assert main(["run", "any", "-p", "x", value, "--out", "out"]) == [["x", value]]


@pytest.mark.parametrize("detail", ["", "Unable to allocate 8 GiB"])
def test_running_out_of_memory_gets_one_line(detail, monkeypatch, capsys):
    def exhaust(args):
        raise MemoryError(detail)

    monkeypatch.setattr(book, "_verify", exhaust)
    assert main(["verify"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("vrdp: Out of memory") and detail in line


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def work_for_ten_minutes():
    for _ in range(60_000):
        time.sleep(0.01)
    raise SystemExit("The command went on.")


def swallowed(args):
    with contextlib.suppress(KeyboardInterrupt):
        press_ctrl_c()
    work_for_ten_minutes()


def in_a_destructor(args):
    class Interrupted:
        def __del__(self):
            press_ctrl_c()

    Interrupted()
    work_for_ten_minutes()


def turned_into_another_error(args):
    try:
        press_ctrl_c()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("command", [swallowed, in_a_destructor, turned_into_another_error])
def test_an_interrupt_that_a_library_loses_still_ends_the_command(command, monkeypatch, capsys):
    monkeypatch.setattr(book, "_verify", command)
    hook = sys.unraisablehook
    assert main(["verify"]) == 130
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("vrdp: interrupted. Finished cases are kept")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert sys.unraisablehook is hook


@pytest.mark.usefixtures("ctrl_c")
def test_a_second_interrupt_does_not_cut_the_cleaning_up_short(monkeypatch):
    cleaned = []

    def command(args):
        try:
            press_ctrl_c()
        finally:
            press_ctrl_c()
            cleaned.append(True)

    monkeypatch.setattr(book, "_verify", command)
    assert main(["verify"]) == 130
    assert cleaned
