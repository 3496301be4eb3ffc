"""Which workers are sent a job's data, on an executor whose choice of worker is scripted."""

import multiprocessing
import operator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import chain, cycle

import numpy as np
import pytest

from coneopf.solve.remote import Remote

TASKS = 40


@pytest.fixture(scope="module")
def processes():
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        yield {name: stack.enter_context(ProcessPoolExecutor(1, spawn)) for name in "abc"}


class Scripted(Executor):
    """Gives each task to the next process in `turns`, and notes who was sent the data."""

    def __init__(self, processes, turns):
        self._processes, self._turns, self._max_workers = processes, turns, len(processes)
        self.submitted, self.recipients = 0, ""

    def submit(self, work, token, payload, item):
        name = next(self._turns)
        self.submitted += 1
        self.recipients += name if payload else ""
        return self._processes[name].submit(work, token, payload, item)


def run_tasks(executor):
    remote = Remote(partial(partial, operator.add), executor)
    outcomes = [remote(item, np.zeros(1, dtype=bool)).item() for item in range(TASKS)]
    assert outcomes == list(range(TASKS))


@pytest.mark.parametrize(
    ("turns", "recipients", "repeats"),
    [("a", "a", 1), ("ab", "ba", 1), ("abc", "bca", 1), ("abb", "bba", 1), ("aabb", "ab", 2)],
)
def test_the_data_reach_the_worker_that_lacked_them(processes, turns, recipients, repeats):
    executor = Scripted(processes, cycle(turns))
    run_tasks(executor)
    assert (executor.recipients, executor.submitted) == (recipients, TASKS + repeats)


def test_a_worker_that_joins_late_gets_the_data(processes):
    executor = Scripted(processes, chain("a" * 10, cycle("ba")))
    run_tasks(executor)
    assert executor.recipients == "aab"


def test_a_worker_that_asks_and_leaves_is_not_awaited_for_ever(processes):
    executor = Scripted(processes, chain("a", cycle("b")))
    run_tasks(executor)
    assert len(executor.recipients) < TASKS / 2
