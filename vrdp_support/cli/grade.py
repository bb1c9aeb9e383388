"""``vrdp grade``: marking the notebooks that students hand in."""

import argparse
import math
from pathlib import Path

from vrdp_support.cli.options import add_command, add_jobs, add_out, require_jobs
from vrdp_support.common.files import require_writable

_NO_SANDBOX = (
    "This runs the students' code with your own permissions. It limits time and memory, but it is "
    "no sandbox."
)


def register(commands: argparse._SubParsersAction) -> None:
    restart = "No file was changed: give the same command to start again."
    grade = add_command(commands, "grade", _grade, restart)
    grade.add_argument(
        "handins", type=Path, metavar="HANDINS", help="folder with the notebooks, under any names"
    )
    grade.add_argument(
        "--course",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder that `vrdp course --students N` wrote",
    )
    add_out(grade, "folder for grades.csv, the feedback and the written answers")
    grade.add_argument(
        "--timeout",
        type=float,
        default=60,
        metavar="SECONDS",
        help="time allowed for one answer and its self-check (default: 60)",
    )
    grade.add_argument(
        "--memory",
        type=float,
        default=2000,
        metavar="MB",
        help="memory allowed for one answer, with the chapter's own data (default: 2000)",
    )
    add_jobs(grade)


def _grade(args: argparse.Namespace) -> int:
    """Mark the notebooks that students have handed in.

    Each answer cell is run in a fresh copy of that student's notebook, against your own
    self-checks. Written answers are gathered on one page for you to mark.

    The students' code runs with your own permissions. This is no sandbox: if you do not trust the
    code, run this command in a container or a virtual machine.
    """
    from vrdp_support.publishing.marking import report
    from vrdp_support.publishing.marking.attempt import Limits
    from vrdp_support.publishing.marking.classwork import mark_class, rejection_report
    from vrdp_support.publishing.marking.grades import notes, read_written_marks

    for option, value in (("--timeout", args.timeout), ("--memory", args.memory)):
        if not 0 < value < math.inf:
            raise ValueError(f"{option} is {value:g}; give a number above 0.")
    require_jobs(args.jobs)
    require_writable(args.out)
    if args.out.resolve().is_relative_to(args.handins.resolve()):
        raise ValueError(f"--out {args.out} lies among the hand-ins; choose another folder.")
    read_written_marks(args.out / report.GRADES)  # to refuse a damaged file before the long work

    print(_NO_SANDBOX, flush=True)
    classwork = mark_class(args.handins, args.course, Limits(args.timeout, args.memory), args.jobs)
    entered = read_written_marks(args.out / report.GRADES)
    for student in classwork.students:
        own = entered.get(student.number, {})
        labels = [label for label in classwork.exercises if label.lower() in own]
        student.written_marks = {label: own[label.lower()] for label in labels}
    earlier = report.write_report(classwork, args.out)

    for student in classwork.students:
        if found := notes(student, classwork):
            print(_on_one_line(f"Student {student.number}: {' '.join(found)}"))
    for line in rejection_report(classwork.rejected):
        print(_on_one_line(line))
    marked = sum(bool(student.marks) for student in classwork.students)
    print(f"Marked {marked} of {len(classwork.students)} students: {args.out / report.GRADES}")
    if earlier:
        kept = sum(len(student.written_marks) for student in classwork.students)
        print(f"The earlier sheet is now {earlier}. Marks kept from its :written columns: {kept}.")
    if any(exercise.written_points for exercise in classwork.exercises.values()):
        print(f"The written answers, for you to mark: {args.out / report.WRITTEN_ANSWERS}")
    print(f"A page of feedback for each student: {args.out / report.FEEDBACK}")
    return 0


def _on_one_line(text: str) -> str:
    """A student's file name may hold characters that a terminal would take for commands."""
    return "".join(character if character.isprintable() else " " for character in text)
