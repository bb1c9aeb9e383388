"""``vrdp course``: notebooks to teach from."""

import argparse
import sys

from vrdp_support.cli.options import (
    RESUME,
    add_browser,
    add_command,
    add_jobs,
    add_out,
    require_jobs,
)
from vrdp_support.common.files import require_writable


def register(commands: argparse._SubParsersAction) -> None:
    course = add_command(commands, "course", _course, f"Finished notebooks are kept: {RESUME}")
    add_out(course, "folder to write the notebooks to")
    course.add_argument(
        "--chapters",
        nargs="+",
        action="extend",
        metavar="CHAPTER",
        help="only these chapters (default: all)",
    )
    course.add_argument(
        "--exercises",
        nargs="+",
        action="extend",
        default=[],
        metavar="LABEL",
        help="write sheets with only these exercises, and the cells that they need",
    )
    course.add_argument(
        "--students",
        type=int,
        metavar="N",
        help="also give each of N students different parameters, and write an answer key",
    )
    course.add_argument(
        "--seed",
        type=int,
        help=(
            "random seed that assigns the parameters to the students (default: the seed last "
            "used in this folder, or 0 in a new one)"
        ),
    )
    course.add_argument(
        "--slides", action="store_true", help="also build the slides of the lecture, in DIR/slides"
    )
    course.add_argument(
        "--nbgrader",
        action="store_true",
        help="also write the common edition to DIR/source, as assignments for nbgrader",
    )
    add_jobs(course)
    course.add_argument("--force", action="store_true", help="overwrite files that were edited")
    add_browser(
        course, "also make DIR/lite, a website that runs the students' notebooks in the browser"
    )


def _course(args: argparse.Namespace) -> int:
    """Write student and instructor notebooks.

    The student notebooks have no solutions. The instructor notebooks have the solutions and are
    executed. Run the same command again to resume or to update them.
    """
    from vrdp_support.publishing.chapters import chapters, find_chapter
    from vrdp_support.publishing.course.assignment import assign
    from vrdp_support.publishing.course.edition import MAX_STUDENTS, write_course
    from vrdp_support.publishing.course.folder import CourseFolder
    from vrdp_support.publishing.course.sheet import chapters_with
    from vrdp_support.publishing.course.slides import require_slides, write_slides
    from vrdp_support.publishing.site.browser import BrowserEdition

    if args.students is not None and not 1 <= args.students <= MAX_STUDENTS:
        raise ValueError(f"--students is {args.students}; give a number from 1 to {MAX_STUDENTS}.")
    if args.seed is not None and args.students is None:
        raise ValueError("--seed assigns parameters to students; add --students N.")
    require_jobs(args.jobs)
    require_writable(args.out)
    chosen = list(dict.fromkeys(map(find_chapter, args.chapters))) if args.chapters else chapters()
    if not chosen:
        raise ValueError("The book has no chapters; list some in book/_toc.yml.")
    if args.exercises:
        chosen = chapters_with(args.exercises, chosen)
    if args.slides:
        require_slides(chosen[0].book)
    browser = BrowserEdition(args.pyodide) if args.browser or args.pyodide else None
    folder = CourseFolder(args.out, force=args.force)
    seed = folder.settle_seed(args.seed) if args.students else 0
    assignments = assign(chosen, args.students or 0, seed, args.exercises)
    for chapter in chosen if args.students else ():
        sets = len({repr(a.values) for a in assignments if a.student and a.chapter == chapter})
        if sets < args.students:
            print(
                f"Warning: {chapter.name} has only {sets} sets of parameters, so some students "
                "get the same set."
            )
    failures = write_course(assignments, folder, args.jobs, nbgrader=args.nbgrader)
    deck = write_slides(folder, chosen[0].book, args.jobs) if args.slides else None

    for name in sorted(folder.kept):
        print(f"Kept your edited {args.out / name}; --force overwrites it.")
    if failures:
        print(*(f"Failed: {failure}" for failure in failures), sep="\n", file=sys.stderr)
        raise ValueError(
            f"{len(failures)} of {len(assignments)} notebooks failed; the rest are written."
        )
    if browser:
        browser.add_to_course(args.out / ("students" if args.students else "student"), chapters())
        print(f"The browser edition needs a server: python -m http.server -d {args.out / 'lite'}")
    if deck:
        print(f"The slides are at {deck}")
    if args.nbgrader:
        print(f"For nbgrader, run in {args.out}: nbgrader generate_assignment '*'")
    if args.students:
        print(f"Give each student one folder in {args.out / 'students'} (seed {seed}).")
        print(f"The answer key is in {args.out / 'instructor' / 'answer-key'}.")
        print(f"Mark their work with: vrdp grade HANDINS --course {args.out} --out marks")
    else:
        print(f"Give the students {args.out / 'student'}.")
    print(f"Keep {args.out / 'instructor'} private: it has the solutions and the guide.")
    return 0
