"""Runs an exercise's sheet in this process, so that many answers can be tried against its check."""

import contextlib
import copy
import io
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import yaml
from nbformat.v4 import new_notebook

from vrdp_support.common.answers import AnswerError
from vrdp_support.publishing.course.exercises import SOLUTION, exercises_of, is_chapter_code
from vrdp_support.publishing.course.sheet import sheet_cells
from vrdp_support.publishing.notebooks.live import has_tag
from vrdp_support.publishing.notebooks.plain import to_plain
from vrdp_support.publishing.parameters import checked, set_parameters

ANSWERS = Path(__file__).parent / "publishing" / "course" / "answers"


def other_answers(chapter):
    """The wrong answers, and other right ones, that are listed for a chapter's exercises."""
    return yaml.safe_load((ANSWERS / f"{chapter.name}.yml").read_text(encoding="utf-8"))


def run(code, namespace):
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(), plt.rc_context():
        warnings.simplefilter("ignore")
        exec(code, namespace)
    plt.close("all")


class Trial:
    """One exercise, after the cells of its sheet that come before the solution have run."""

    def __init__(self, chapter, label, values=None):
        source = chapter.notebook()
        set_parameters(source, checked(chapter, values or {}))
        self.cells = sheet_cells(to_plain(source, chapter.path), [label])
        self.exercise = exercises_of(new_notebook(cells=self.cells))[label]
        self.given = {"__name__": "__main__"}
        plt.switch_backend("agg")
        for cell in self.cells:
            if is_chapter_code(cell) and not has_tag(cell, SOLUTION):
                run(cell.source, self.given)
        self.solved = dict(self.given)
        for task in self.exercise.tasks:
            run(task.solution, self.solved)

    def answer(self, change=""):
        """The model answer, after `change` has been run on a copy of its variables."""
        namespace = {
            name: copy.copy(value) if isinstance(value, np.ndarray | list | dict) else value
            for name, value in self.solved.items()
        }
        run(change, namespace)
        return {name: namespace[name] for task in self.exercise.tasks for name in task.names}

    def verdict(self, task, answer):
        """The check's message, or None if it passes. As in marking, it sees only the answer."""
        namespace = self.given | {name: answer[name] for name in task.names}
        before = dict(namespace)
        try:
            run(task.check, namespace)
        except AnswerError as error:
            return str(error)
        finally:
            left = {name for name, value in namespace.items() if value is not before.get(name)}
            assert not left, f"the check leaves {left} behind"
        return None
