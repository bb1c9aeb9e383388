"""Interrupt solves and questions at random moments: `python tests/interrupting.py COUNT [SEED]`.

It runs as a program of its own, since the fault that it looks for can kill Python.
"""

import signal
import sys
import threading
import time
from collections import Counter

import numpy as np
from every_form import CASES, answers, solved


def interrupt(work, delay):
    """Repeat `work` until Ctrl-C, which comes after `delay` seconds, stops it."""
    timer = threading.Timer(delay, signal.raise_signal, [signal.SIGINT])
    try:
        timer.start()
        while timer.is_alive():
            work()
        time.sleep(1)  # the signal may have been raised just now
    except KeyboardInterrupt:
        timer.join()
        return
    raise AssertionError("the interrupt was lost")


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def trial(name, during_solve, share):
    """Interrupt a case so far into its work, and compare its answers with undisturbed ones."""
    reference, solving = timed(lambda: solved(name))
    right, asking = timed(lambda: answers(reference))
    problem = CASES[name][0]()
    if during_solve:
        interrupt(lambda: solved(name, problem), share * solving)
        solution = solved(name, problem)
    else:
        solution = solved(name, problem)
        interrupt(lambda: answers(solution), share * asking)
    np.testing.assert_array_equal(answers(solution), right, err_msg=name)
    return f"{solution.method} ({solution.form})"


def main(count, seed=0):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    random = np.random.default_rng(seed)
    names = list(CASES)
    done = Counter()
    for number in range(count):
        turn, case = divmod(number, len(names))
        done[trial(names[case], (turn + case) % 2 == 0, random.random())] += 1
    print(f"{done.total()} interrupts changed no answer:", dict(done))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
