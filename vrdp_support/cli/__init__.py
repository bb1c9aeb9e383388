"""The ``vrdp`` command. Each module here registers its own subcommands."""

import argparse
import atexit
import errno
import gc
import importlib
import importlib.metadata
import io
import pkgutil
import re
import sys
from collections.abc import Sequence
from typing import Any

from vrdp_support.cli.interrupts import ended_by_interrupt


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse knows -1 and -0.5 for values, but would take -1e-3 and -1,2 for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status.

    That is 0 for success, 1 for a failure, 2 for bad usage and 130 after Ctrl-C.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A Windows pipe cannot carry Greek letters.
    typed = list(sys.argv[1:] if arguments is None else arguments)
    args = argparse.Namespace(after_interrupt="", typed=typed)
    try:
        with ended_by_interrupt():
            _parser().parse_args(typed, args)
            return args.handler(args)
    except (ValueError, OSError, MemoryError) as error:
        print(f"vrdp: {_explain(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"vrdp: interrupted. {args.after_interrupt}".rstrip(), file=sys.stderr)
        # On its way out, Python would take seconds to collect the garbage that Sphinx leaves.
        atexit.register(gc.freeze)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="vrdp",
        description=(
            "Build the book, rerun its chapters, and solve or backtest your own storage "
            "problems. `vrdp COMMAND --help` explains each command."
        ),
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("vrdp"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in pkgutil.iter_modules(__path__):
        command = importlib.import_module(f"{__name__}.{module.name}")
        if hasattr(command, "register"):
            command.register(commands)
    return parser


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"Out of memory{detail}; make the problem smaller, or allow more memory."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk is full ({error.strerror}); free some space, and run the command again."
    return str(error)
