"""Runs jobs on somebody else's executor, sending their data to each worker only when it asks."""

import os
import pickle
import socket
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Executor, wait
from typing import Any, NamedTuple

import numpy as np

from coneopf.errors import InputError
from coneopf_backends.arrays import Bools

Job = Callable[[Any, Bools], Any]

# In each worker process, by token: how to make a job, and the jobs that are idle.
_held: OrderedDict[str, tuple[Callable[[], Job], list[Job]]] = OrderedDict()
_lock = threading.Lock()
_MOST_HELD = 4
# A worker that asked for the data and then misses this many turns is taken to have gone.
_TURNS_AWAITED = 4


class _Reply(NamedTuple):
    worker: tuple[str, int]
    has_data: bool
    outcome: Any = None


class Remote:
    """A job that runs on a `concurrent.futures` executor or a Dask client.

    An executor gives a task to whichever worker is free. So once a worker reports that it lacks
    the data, every task carries them until that very worker has replied with an outcome.
    """

    def __init__(self, make_job: Callable[[], Job], executor: Any) -> None:
        self.workers = worker_count(executor)
        is_dask = hasattr(executor, "get_executor")
        self._executor: Executor = executor.get_executor(pure=False) if is_dask else executor
        self._make_job, self._payload = make_job, pickle.dumps(make_job)
        self._token = uuid.uuid4().hex
        # For each worker that lacks the data, how many more replies may come before its own.
        self._lacking: dict[tuple[str, int], int] = {}
        self._lacking_lock = threading.Lock()

    def __call__(self, item: Any, stop: Bools) -> Any:
        payload = self._payload if self._lacking else None
        while True:
            future = self._executor.submit(_work, self._token, payload, item)
            while not wait([future], timeout=0.1).done:
                if stop[0]:
                    future.cancel()
                    return self._make_job()(item, stop)  # a stopped job returns at once
            reply = future.result()
            self._note(reply)
            if reply.has_data:
                return reply.outcome
            payload = self._payload

    def _note(self, reply: _Reply) -> None:
        with self._lacking_lock:
            self._lacking = {
                worker: left - 1
                for worker, left in self._lacking.items()
                if worker != reply.worker and left > 1
            }
            if not reply.has_data:
                self._lacking[reply.worker] = _TURNS_AWAITED * self.workers


def worker_count(executor: Any) -> int:
    if hasattr(executor, "get_executor"):
        return max(1, sum(executor.nthreads().values()))
    if not isinstance(executor, Executor):
        raise InputError("executor must be a concurrent.futures executor or a Dask client")
    return int(getattr(executor, "_max_workers", 1))


def _work(token: str, payload: bytes | None, item: Any) -> _Reply:
    worker = socket.gethostname(), os.getpid()
    with _lock:
        if token not in _held:
            if payload is None:
                return _Reply(worker, has_data=False)
            _held[token] = (pickle.loads(payload), [])
            if len(_held) > _MOST_HELD:
                _held.popitem(last=False)
        _held.move_to_end(token)
        make_job, idle = _held[token]
        job = idle.pop() if idle else make_job()
    outcome = job(item, np.zeros(1, dtype=bool))
    idle.append(job)
    return _Reply(worker, has_data=True, outcome=outcome)
