"""Runs a job on a stream of chunks in threads, in order and with bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Generic, TypeVar

import numpy as np

from coneopf_backends import Bools

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Pool(Generic[Item, Outcome]):
    """Each thread has a job of its own, which may keep state such as a solver.

    The work is never in the calling thread, which therefore sees Ctrl-C at once. It then raises
    the flag that jobs are given, and still hands over what they had finished.
    """

    def __init__(self, make_job: Callable[[], Callable[[Item, Bools], Outcome]], workers: int):
        self._workers = workers
        self._idle: SimpleQueue[Callable[[Item, Bools], Outcome]] = SimpleQueue()
        for _ in range(workers):
            self._idle.put(make_job())
        self._stop = np.zeros(1, dtype=bool)

    @property
    def interrupted(self) -> bool:
        return bool(self._stop[0])

    def map(self, items: Iterable[Item], report: Callable[[Outcome], object]) -> list[Outcome]:
        """The outcomes in order. `report` sees each as it comes in, unless interrupted."""
        futures: list[Future[Outcome]] = []
        reported = 0

        def wait_for(count: int) -> None:
            nonlocal reported
            while reported < count:
                report(futures[reported].result())
                reported += 1

        with ThreadPoolExecutor(self._workers, "coneopf") as threads:
            try:
                for item in self._until_stopped(items):
                    futures.append(threads.submit(self._run, item))
                    wait_for(len(futures) - 2 * self._workers)
                wait_for(len(futures))
            except BaseException as error:
                self._stop[0] = True
                if not isinstance(error, KeyboardInterrupt):
                    raise
        return [future.result() for future in futures]

    def _until_stopped(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            yield item
            if self.interrupted:
                return

    def _run(self, item: Item) -> Outcome:
        job = self._idle.get()
        try:
            return job(item, self._stop)
        finally:
            self._idle.put(job)
