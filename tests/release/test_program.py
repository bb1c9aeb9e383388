"""Programs written against earlier releases still get the answers that those releases gave."""

import json
from pathlib import Path

import numpy as np
import pytest
from release import program, program_9c6e0ba, program_30ca2b8

from vrdp_support import chapter as chapter_module
from vrdp_support.publishing.chapters import find_chapter
from vrdp_support.publishing.course.variants import student_parameters
from vrdp_support.publishing.parameters import checked, defaults

HERE = Path(__file__).parent
RELEASES = {
    "9f511dd": (program, ""),
    "30ca2b8": (program_30ca2b8, "_30ca2b8"),
    "9c6e0ba": (program_9c6e0ba, "_9c6e0ba"),
}


@pytest.fixture(autouse=True)
def own_notebook_state(monkeypatch):
    """Keep what a program records and shows away from the tests that follow."""
    monkeypatch.setattr(chapter_module, "_live", False)
    monkeypatch.setattr(chapter_module, "_recorded", {})
    monkeypatch.setattr(chapter_module, "_texts", {})


def kept(kind, release):
    return json.loads((HERE / f"{kind}{RELEASES[release][1]}.json").read_text())


@pytest.mark.parametrize(
    ("release", "part"), [(r, part) for r, (module, _) in RELEASES.items() for part in module.PARTS]
)
def test_the_program_gets_the_releases_answers(release, part):
    found, given = part(), kept("answers", release)[part.__name__]
    assert found.keys() == given.keys()
    for name, then in given.items():
        now = program.plain(found[name])
        if isinstance(then, dict):
            lower, upper = np.array(then["lower"]), np.array(then["upper"])
            # The release's own value could lie a little outside its bounds.
            rounding = 1e-7 * np.abs(upper[np.isfinite(upper)]).max()
            assert (now["value"] >= np.minimum(lower, then["value"]) - rounding).all(), name
            assert (now["value"] <= np.maximum(upper, then["value"]) + rounding).all(), name
            assert (now["lower"] <= upper).all() and (now["upper"] >= lower).all(), name
        elif isinstance(then[0], str | bool):
            assert now == then, name
        else:
            assert now == pytest.approx(then, rel=1e-6, abs=1e-5), name


@pytest.mark.parametrize(
    ("release", "name"), [(r, n) for r in RELEASES for n in kept("chapters", r)]
)
def test_a_chapter_keeps_its_name_its_parameters_and_each_students_values(release, name):
    chapter, then = find_chapter(name), kept("chapters", release)[name]
    assert repr(checked(chapter, then["defaults"])) == repr(then["defaults"])
    assert defaults(chapter).items() >= then["defaults"].items()
    assert student_parameters(chapter, 3, seed=0) == then["students"]
