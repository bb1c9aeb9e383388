"""The commands that work on the book: build, list, run, verify and sources."""

import argparse
from collections.abc import Sequence
from typing import Any

from vrdp_support.cli.options import (
    RESUME,
    add_browser,
    add_chapter,
    add_command,
    add_out,
    chapter_or_notebook,
    read_chapter,
)
from vrdp_support.common.files import require_writable, write_together
from vrdp_support.common.interrupts import postponed_interrupt


def register(commands: argparse._SubParsersAction) -> None:
    build = add_command(commands, "build", _build, f"Executed chapters are kept: {RESUME}")
    add_out(build, "write the website to DIR/html (default: _build)", "_build")
    build.add_argument("--pdf", action="store_true", help="also make DIR/vrdp.pdf; needs TeX")
    build.add_argument(
        "--chapters",
        nargs="+",
        action="extend",
        metavar="CHAPTER",
        help="only these chapters, with their numbers in the whole book (default: all)",
    )
    build.add_argument(
        "--no-solutions",
        action="store_true",
        help="leave out the solutions of the exercises, and the guide for instructors",
    )
    add_browser(build, "add a button that runs a chapter in the reader's browser")
    listing = add_command(commands, "list", _list)
    listing.add_argument(
        "chapter", nargs="?", metavar="CHAPTER", help="show only this chapter, or .ipynb notebook"
    )
    restart = "An unfinished run changes no file: give the same command to start again."
    run = add_command(commands, "run", _run, restart)
    add_chapter(run)
    add_out(run, "folder for the notebook, its HTML, the figures and results.json")
    add_command(commands, "verify", _verify, f"Finished cases are kept: {RESUME}")
    add_out(
        add_command(commands, "sources", _sources),
        "folder to copy them to (default: the current folder)",
        ".",
    )


def _build(args: argparse.Namespace) -> int:
    """Execute the chapters and render the book."""
    from vrdp_support.publishing.chapters import book_root
    from vrdp_support.publishing.site.browser import BrowserEdition
    from vrdp_support.publishing.site.build import build_html, build_pdf, require_tex
    from vrdp_support.publishing.site.excerpt import Excerpt

    excerpt = Excerpt(book_root(), tuple(args.chapters or ()), solutions=not args.no_solutions)
    require_writable(args.out)
    if args.pdf:
        require_tex()
    browser = BrowserEdition(args.pyodide) if args.browser or args.pyodide else None
    print(f"The site is at {build_html(excerpt, args.out, browser)}")
    if browser:
        print(f"Its buttons need a server: python -m http.server -d {args.out / 'html'}")
    if args.pdf:
        print(f"The PDF is at {build_pdf(excerpt, args.out)}")
    if args.no_solutions:
        print(
            f"Do not publish all of {args.out}: its cache of executed chapters has the solutions."
        )
    return 0


def _list(args: argparse.Namespace) -> int:
    """Show the chapters, with their parameters, the values allowed, and their exercises."""
    from vrdp_support.publishing.chapters import chapters
    from vrdp_support.publishing.parameters import parameters, ranges

    for chapter in [chapter_or_notebook(args.chapter)] if args.chapter else chapters():
        print(f"{chapter.name}: {chapter.title}")
        stated, rows = ranges(chapter), []
        for name, parameter in parameters(chapter).items():
            allowed = ", ".join(own.condition for own in stated if own.names == (name,))
            rows.append((f"  {name} = {parameter.default!r}", allowed, parameter.meaning))
        _table(rows)
        for joint in stated:
            if len(joint.names) > 1:
                print(f"  Together: {joint}")
        if chapter.kind == "chapter":
            _table(_exercise_rows(chapter))
        print()
    return 0


def _exercise_rows(chapter: Any) -> list[tuple[str, str, str]]:
    """Each exercise's title and label, and its points if the front matter gives them."""
    from vrdp_support.publishing.course.sheet import exercise_blocks

    stated = chapter.notebook().metadata.get("points")
    rows = []
    for block in exercise_blocks(chapter):
        points = stated.get(block.label) if isinstance(stated, dict) else None
        shares = points.items() if isinstance(points, dict) else ()
        text = ", ".join(f"{number} {kind}" for kind, number in shares)
        title = f"  Exercise {block.number}: {block.argument}"
        rows.append((title, block.label, f"points: {text}" if text else ""))
    return rows


def _run(args: argparse.Namespace) -> int:
    """Rerun a chapter, or your own notebook, with your parameters."""
    from vrdp_support.publishing.notebooks.run import run_chapter, save_run, saved_name

    chapter, values = read_chapter(args)
    require_writable(args.out)
    run = run_chapter(chapter, values, progress=True)
    with postponed_interrupt():
        save_run(chapter, run, args.out)
    for warning in run.results["warnings"]:
        print(f"Warning: {warning}")
    for check in run.results["checks"]:
        print(
            f"{'Holds' if check['passed'] else 'FAILS'}: {check['claim']} (worst violation "
            f"{_short(check['worst_violation'])}, tolerance {_short(check['tolerance'])})"
        )
    if run.error:
        raise ValueError(
            f"The {chapter.kind} stopped at {run.error}\n"
            f"The cells up to there are in {args.out / chapter.name}.failed.ipynb"
        )
    page = args.out / f"{saved_name(chapter, args.out)}.html"
    print(f"Read {page}; the notebook, figures and results are beside it.")
    return 0


def _verify(args: argparse.Namespace) -> int:
    """Check that the full and reduced recursions agree, over many parameters.

    The full recursion searches over all actions, and the reduced one over a single virtual price.
    This reruns the chapter `equivalence` with several sets of parameters.
    """
    from vrdp_support.publishing.chapters import find_chapter
    from vrdp_support.publishing.notebooks.verify import CASES, TOLERANCE, verify

    verdicts = verify(find_chapter("equivalence"))
    table = [("case", "value gap", "checks held", "result", "parameters")]
    for case, (gap, held, fault) in verdicts.items():
        values = " ".join(f"{name}={value}" for name, value in CASES[case].items())
        table.append((case, _short(gap), str(held), "FAILS" if fault else "equal", values))
    _table(table)
    faults = [f"\n{case}: {fault}\n" for case, (_, _, fault) in verdicts.items() if fault]
    print(
        *faults,
        f"\nThe value functions agree, to {TOLERANCE:g} of their range, and every check holds in "
        f"{len(verdicts) - len(faults)} of {len(verdicts)} cases.",
        sep="",
    )
    return 1 if faults else 0


def _sources(args: argparse.Namespace) -> int:
    """Copy the book's sources, to edit them without cloning the repository."""
    from vrdp_support.publishing.chapters import installed_root

    for name in ("_config.yml", "book"):
        if (args.out / name).exists():
            raise ValueError(f"{args.out / name} exists already; choose another folder with --out.")
    require_writable(args.out)
    root = installed_root()
    files = [*(path for path in (root / "book").rglob("*") if path.is_file()), root / "_config.yml"]
    write_together(args.out, {str(path.relative_to(root)): path.read_bytes() for path in files})
    print(f"Edit the chapters in {args.out / 'book'}; in {args.out.resolve()}, vrdp now uses them.")
    return 0


def _short(number: float | None) -> str:
    return "n/a" if number is None else f"{number + 0.0:.2g}"


def _table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
