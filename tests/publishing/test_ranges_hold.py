"""Chapters pass their own checks at seeded draws from the ranges that they state.

By default three quick chapters get one draw each. `VRDP_DRAWS="5 hydro mining"` asks for five
draws of each chapter named, and `VRDP_DRAWS=5` for five of every chapter.
"""

import ast
import os
import zlib

import numpy as np
import pytest

from vrdp_support.publishing.chapters import chapters, find_chapter
from vrdp_support.publishing.notebooks.run import run_chapter
from vrdp_support.publishing.parameters import checked, parameters, ranges

#: A range is often open, so a number is drawn within this factor of its default, or from its ends.
FACTOR = 5
QUICK = "1 hydro pension emissions"


def wanted():
    count, *names = (os.environ.get("VRDP_DRAWS", "").strip() or QUICK).split()
    if not count.isdigit():
        raise ValueError(f"VRDP_DRAWS begins with {count!r}; write it like '5 hydro mining'.")
    names = names or [chapter.name for chapter in chapters()]
    return [(name, number) for name in names for number in range(int(count))]


def ends(stated, name):
    """The plain numbers with which a parameter's own ranges compare it."""
    found = set()
    for each in stated:
        test = ast.parse(each.condition, mode="eval").body
        if each.names == (name,) and isinstance(test, ast.Compare):
            sides = [test.left, *test.comparators]
            plain = [s for s in sides if isinstance(s, ast.Constant | ast.UnaryOp)]
            found |= set(map(ast.literal_eval, plain))
    return sorted(found)


def draw_one(name, default, limits, random):
    if name == "seed":
        return int(random.integers(1000))
    if isinstance(default, int):  # a count sets the size of the work, so it stays small
        lowest = min(default, limits[0] if limits else 1)
        return int(random.integers(lowest, default + 1))
    if limits and random.random() < 0.15:
        return float(random.choice(limits))
    if len(limits) > 1 and random.random() < 0.5:
        value = random.uniform(limits[0], limits[-1])
    elif default:
        value = default * FACTOR ** random.uniform(-1, 1)
    else:
        value = random.normal(0, FACTOR)
    return float(f"{value:.3g}")


def draw(chapter, number):
    """Values for all the numbers among a chapter's parameters, which its ranges allow."""
    random = np.random.default_rng([zlib.crc32(chapter.name.encode()), number])
    stated, known = ranges(chapter), parameters(chapter)
    values = {name: parameter.default for name, parameter in known.items()}
    numbers = [name for name, value in values.items() if type(value) in (int, float)]
    # One at a time, so that a narrow joint range is met; twice, so that none is held back by
    # another's default.
    for name in 2 * numbers:
        for _ in range(100):
            value = draw_one(name, known[name].default, ends(stated, name), random)
            try:
                for each in stated:
                    each.require(values | {name: value})
            except ValueError:
                continue
            values[name] = value
            break
    return {name: values[name] for name in numbers}


def test_draws_are_seeded_lie_in_the_ranges_and_move_every_number():
    chapter = find_chapter("emissions")
    drawn = [draw(chapter, number) for number in range(5)]
    assert drawn[0] == draw(chapter, 0)
    assert all(checked(chapter, values) == values for values in drawn)
    assert all(len({values[name] for values in drawn}) > 2 for name in parameters(chapter))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "number"), wanted())
def test_a_chapter_passes_its_checks_at_a_draw(name, number):
    chapter = find_chapter(name)
    values = draw(chapter, number)
    run = run_chapter(chapter, values)
    flags = " ".join(f"-p {key} {value}" for key, value in values.items())
    assert run.error is None, f"vrdp run {name} {flags}"
    assert run.results["checks"]
