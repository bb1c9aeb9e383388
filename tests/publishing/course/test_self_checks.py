"""Every self-check of the book accepts right answers, and rejects plausible wrong ones.

`answers/CHAPTER.yml` lists those answers, as code that is run after the model solution.
`VRDP_STUDENTS=25` compares the homework of 25 students, instead of 3. With `-s`, the tests print
what a student would read.
"""

import itertools
import os
import re

import pytest
from exercise_trials import Trial, other_answers, run

from vrdp_support.publishing.chapters import chapters, installed_root
from vrdp_support.publishing.course.exercises import SELF_CHECK, chapter_exercises, is_chapter_code
from vrdp_support.publishing.course.student import stub
from vrdp_support.publishing.course.variants import assigned_parameters
from vrdp_support.publishing.notebooks.live import has_tag

EXERCISES = [
    pytest.param(chapter, label, id=label)
    for chapter in chapters(installed_root())
    for label in re.findall(r"\{exercise\}.*\n:label: (\S+)", chapter.text)
]


def homework():
    """The labels that the instructors' plans set as homework."""
    guide = (installed_root() / "book" / "instructors.md").read_text(encoding="utf-8")
    last_column = re.findall(r"(?m)^\| \d \|.*\|(.*)\|$", guide)
    sentences = re.findall(r"(?m)^For homework.*", guide)
    return set(re.findall(r"\{ref\}`([\w-]+)`", " ".join(last_column + sentences)))


@pytest.mark.parametrize(("chapter", "label"), EXERCISES)
def test_an_exercise_has_points_and_folded_checks_of_what_it_asks_for(chapter, label):
    exercise = chapter_exercises(chapter)[label]
    assert label in chapter.notebook().metadata.points
    assert exercise.tasks or exercise.written_points
    statement = "\n".join(cell.source for cell in exercise.statement)
    for task in exercise.tasks:
        assert task.is_function and not re.search(r"(?m)^\s*assert\b", task.check)
        assert all(re.search(rf"`{name}\b", statement) for name in task.names)
        assert all(re.search(rf"\b{name}\b", stub(task)) for name in task.names)
    checks = [cell for cell in exercise.solution if has_tag(cell, SELF_CHECK)]
    assert all(has_tag(cell, "hide-input") for cell in checks)
    assert bool(exercise.tasks) == (label in other_answers(chapter))


@pytest.mark.slow
@pytest.mark.parametrize(("chapter", "label"), EXERCISES)
def test_a_sheet_runs_and_its_checks_tell_right_from_wrong(chapter, label):
    trial = Trial(chapter, label)
    tasks = trial.exercise.tasks
    print(f"\n{label}: the sheet has {sum(map(is_chapter_code, trial.cells))} code cells")
    listed = other_answers(chapter).get(label, {})

    for task in tasks:
        blank = dict(trial.given)
        run(stub(task), blank)
        assert re.match(r"Write \w+\.|Set \w+ in the cell above", trial.verdict(task, blank))

    for reason, change in listed.get("right", {}).items():
        answer = trial.answer(change)
        assert [trial.verdict(task, answer) for task in tasks] == [None] * len(tasks), reason

    rejected = dict.fromkeys(tasks, 0)
    for reason, change in listed.get("wrong", {}).items():
        answer = trial.answer(change)
        verdicts = {task: trial.verdict(task, answer) for task in tasks}
        print(f"  {reason}: {[verdict for verdict in verdicts.values() if verdict]}")
        assert any(verdicts.values()), reason
        for task, verdict in verdicts.items():
            rejected[task] += verdict is not None
    assert all(count >= 2 for count in rejected.values())

    # The instructor's sheet: the whole solution, with its self-checks, records and other checks.
    assert [trial.verdict(task, trial.answer()) for task in tasks] == [None] * len(tasks)
    whole = dict(trial.given)
    for cell in filter(is_chapter_code, trial.exercise.solution):
        run(cell.source, whole)


def test_the_plans_set_homework():
    assert {"bellman-rule", "virtual-price-third"} < homework()
    assert homework() <= {exercise.id for exercise in EXERCISES}


@pytest.mark.slow
@pytest.mark.parametrize(("chapter", "label"), [e for e in EXERCISES if e.id in homework()])
def test_homework_that_is_copied_from_another_student_fails(chapter, label):
    students = int(os.environ.get("VRDP_STUDENTS", "3"))
    trials = [Trial(chapter, label, values) for values in assigned_parameters(chapter, students, 0)]
    answers = [trial.answer() for trial in trials]
    tasks = trials[0].exercise.tasks
    for trial, answer in zip(trials, answers, strict=True):
        assert [trial.verdict(task, answer) for task in tasks] == [None] * len(tasks)

    for one, other in itertools.permutations(range(students), 2):
        # The right code is the same for all, so only numbers and arrays count as copied.
        copied = {name: value for name, value in answers[other].items() if not callable(value)}
        verdicts = (trials[one].verdict(task, answers[one] | copied) for task in tasks)
        assert any(verdicts), f"student {one + 1} passes with the answer of student {other + 1}"
