"""Runs a job on a stream of chunks in threads, in order and with bounded memory."""

from collections import deque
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

    def map(self, items: Iterable[Item], collect: Callable[[Outcome], None]) -> None:
        pending: deque[Future[Outcome]] = deque()

        def drain(down_to: int) -> None:
            while len(pending) > down_to:
                outcome = pending[0].result()
                pending.popleft()
                collect(outcome)

        with ThreadPoolExecutor(self._workers, "coneopf") as threads:
            try:
                for item in self._until_stopped(items):
                    pending.append(threads.submit(self._run, item))
                    drain(2 * self._workers)
                drain(0)
            except KeyboardInterrupt:
                self._stop[0] = True
                drain(0)
            except BaseException:
                self._stop[0] = True
                raise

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
