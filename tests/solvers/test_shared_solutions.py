"""A solution answers alike after an interrupt, in two threads, and after it has been pickled."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from every_form import CASES, answer, answers, battery, periods_to_ask, solved

import vrdp_support as vr
from vrdp_support.solvers.linear import result
from vrdp_support.solvers.linear.exact import Exact
from vrdp_support.solvers.linear.pieces import decide
from vrdp_support.solvers.sweep.recursion import Sweep


def test_interrupts_at_random_moments_change_no_answer():
    program = Path(__file__).parents[1] / "interrupting.py"
    count = str(len(CASES))
    run = subprocess.run([sys.executable, program, count], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith(f"{count} interrupts changed no answer")


@pytest.mark.parametrize(("name", "recursion"), [("parabolas", Sweep), ("fine lattice", Exact)])
def test_a_run_of_periods_that_is_interrupted_is_not_used(name, recursion, monkeypatch):
    solution = solved(name)
    right = answers(solution)
    middle = periods_to_ask(solution)[2]

    def interrupted(self, start, values):
        values[:-1] = np.nan
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(recursion, "_fill", interrupted)
        answer(solution, middle)
    np.testing.assert_array_equal(answer(solution, middle), right[2])
    np.testing.assert_array_equal(answers(solution), right)


@pytest.fixture
def frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("name", CASES)
def test_two_threads_get_what_one_gets(name, frequent_switches):
    right, shared = answers(solved(name)), solved(name)
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda t: answer(shared, t), 2 * periods_to_ask(shared)))
    np.testing.assert_array_equal(found, [*right, *right])


@pytest.mark.parametrize("name", CASES)
def test_a_solution_pickles_before_and_after_it_is_asked(name):
    solution = solved(name)
    fresh = pickle.dumps(solution)
    right = answers(solution)
    for saved in (fresh, pickle.dumps(solution)):
        np.testing.assert_allclose(answers(pickle.loads(saved)), right, rtol=1e-9, atol=1e-9)


def test_measuring_the_accuracy_on_a_lattice_takes_one_step_for_value_and_bounds(monkeypatch):
    calls = []
    monkeypatch.setattr(result, "decide", lambda *given: calls.append(1) or decide(*given))
    assert vr.solve(battery(6), tolerance=1e-3).form == "lattice"
    assert len(calls) == 1


def test_editing_an_action_does_not_change_the_solution():
    solution = solved("fixed-point")
    first = solution.policy(0, [5], [1])["delivered"]
    right = first.copy()
    first += 99
    assert solution.policy(0, [5], [1])["delivered"] == right


def test_a_compiled_step_that_is_given_too_little_room_is_repeated(monkeypatch):
    right = answers(solved("lines"))
    monkeypatch.setattr("vrdp_support.solvers.linear.envelope._ROOM", 0)
    np.testing.assert_array_equal(answers(solved("lines")), right)
