"""Options that several commands share."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

RESUME = "give the same command to resume."


def add_command(
    commands: Any,
    name: str,
    handler: Callable[[argparse.Namespace], int],
    after_interrupt: str = "",
) -> argparse.ArgumentParser:
    """Add a command. The first line of its handler's docstring stands in the list of commands.

    ``after_interrupt`` tells the user what Ctrl-C has kept, and how to continue.
    """
    about = handler.__doc__ or ""
    summary = about[:1].lower() + about[1:].partition("\n")[0].rstrip(".")
    parser = commands.add_parser(name, help=summary, description=about)
    parser.set_defaults(handler=handler, after_interrupt=after_interrupt)
    return parser


def add_out(parser: argparse.ArgumentParser, meaning: str, default: str | None = None) -> None:
    """Add ``--out``, a folder that must be given unless it has a default."""
    parser.add_argument(
        "--out", type=Path, default=default, required=not default, metavar="DIR", help=meaning
    )


def add_jobs(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="number of runs in parallel (default: one per core, up to eight)",
    )


def require_jobs(jobs: int | None) -> None:
    if jobs is not None and jobs < 1:
        raise ValueError(f"--jobs is {jobs}; give 1 or more.")


def add_chapter(parser: argparse.ArgumentParser) -> None:
    """Add a chapter's name, and ``-p`` and ``-f``, which set its parameters."""
    parser.add_argument(
        "chapter",
        metavar="CHAPTER",
        help=(
            "a chapter's name, as `vrdp list` shows it; a chapter's .md file; or your own .ipynb "
            "notebook with a cell tagged `parameters`"
        ),
    )
    parser.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set one of the chapter's parameters; may be repeated",
    )
    parser.add_argument(
        "-f", "--file", type=Path, help="a YAML or JSON file of parameters, which -p overrides"
    )


def chapter_or_notebook(name: str) -> Any:
    """The chapter with this name or path, or the reader's own notebook at this path."""
    from vrdp_support.publishing.chapters import find_chapter
    from vrdp_support.publishing.own.notebook import read_notebook

    if name.lower().endswith(".ipynb"):
        return read_notebook(Path(name))
    return find_chapter(name)


def read_chapter(args: argparse.Namespace, swept: Sequence[str] = ()) -> tuple[Any, dict[str, Any]]:
    """The chapter and the unchecked values that ``add_chapter``'s options give."""
    from vrdp_support.publishing.parameters import read_parameters

    chapter = chapter_or_notebook(args.chapter)
    names = [*swept, *(name for name, _ in args.parameter)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{twice[0]} is given twice; keep one. A list is written A,B,C.")
    stored = read_parameters(chapter, args.file) if args.file else {}
    return chapter, stored | dict(args.parameter)


def add_browser(command: argparse.ArgumentParser, purpose: str) -> None:
    command.add_argument("--browser", action="store_true", help=purpose)
    offline = (
        "like --browser, but include the copy of Pyodide (Python for the browser) in this folder, "
        "so that no network is needed"
    )
    command.add_argument("--pyodide", type=Path, metavar="DIR", help=offline)
