"""Runs a job on a stream of chunks in threads, in order and with bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numpy as np

from coneopf.arguments import require_count
from coneopf.solve.remote import Remote
from coneopf_backends.arrays import Bools

Item = TypeVar("Item")
Returned = TypeVar("Returned")
# On Windows, Ctrl-C is seen only once a wait has ended.
_LONGEST_WAIT_SECONDS = 0.1


class Pool(Generic[Item, Returned]):
    """Each thread has a job of its own, which may keep state such as a solver.

    The work is never in the calling thread, which therefore sees Ctrl-C at once. It then raises
    the flag that jobs are given, and still hands over what they had finished.
    """

    def __init__(
        self, make_job: Callable[[], Callable[[Item, Bools], Returned]], workers: int, executor: Any
    ) -> None:
        """With an executor, the threads only wait for its workers, and `make_job` must pickle."""
        require_count("workers", workers)
        remote = None if executor is None else Remote(make_job, executor)
        self.workers = max(workers, remote.workers) if remote else workers
        self._idle: SimpleQueue[Callable[[Item, Bools], Returned]] = SimpleQueue()
        for _ in range(self.workers):
            self._idle.put(remote or make_job())
        self._stop = np.zeros(1, dtype=bool)

    @property
    def interrupted(self) -> bool:
        return bool(self._stop[0])

    def map(
        self, items: Iterable[Item], report: Callable[[Returned], object] = id
    ) -> list[Returned]:
        """The outcomes in order. `report` sees each as it comes in, unless interrupted."""
        futures: list[Future[Returned]] = []
        reported, self._stop[0] = 0, False

        def wait_for(count: int) -> None:
            nonlocal reported
            while reported < count:
                if wait([futures[reported]], _LONGEST_WAIT_SECONDS).done:
                    report(futures[reported].result())
                    reported += 1

        with ThreadPoolExecutor(self.workers, "coneopf") as threads:
            try:
                for item in self._until_stopped(items):
                    futures.append(threads.submit(self._run, item))
                    wait_for(len(futures) - 2 * self.workers)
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

    def _run(self, item: Item) -> Returned:
        job = self._idle.get()
        try:
            return job(item, self._stop)
        finally:
            self._idle.put(job)
