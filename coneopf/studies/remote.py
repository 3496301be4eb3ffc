"""Runs jobs on somebody else's executor, sending their data to each worker only when it asks."""

import pickle
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Executor, wait
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf_backends.arrays import Bools

Job = Callable[[Any, Bools], Any]

# In each worker process, by token: how to make a job, and the jobs that are idle.
_held: OrderedDict[str, tuple[Callable[[], Job], list[Job]]] = OrderedDict()
_lock = threading.Lock()
_MOST_HELD = 4


class Remote:
    """A job that runs on a `concurrent.futures` executor or a Dask client."""

    def __init__(self, make_job: Callable[[], Job], executor: Any) -> None:
        self.workers = worker_count(executor)
        is_dask = hasattr(executor, "get_executor")
        self._executor: Executor = executor.get_executor(pure=False) if is_dask else executor
        self._make_job, self._payload = make_job, pickle.dumps(make_job)
        self._token = uuid.uuid4().hex

    def __call__(self, item: Any, stop: Bools) -> Any:
        for payload in (None, self._payload):
            future = self._executor.submit(_work, self._token, payload, item)
            while not wait([future], timeout=0.1).done:
                if stop[0]:
                    future.cancel()
                    return self._make_job()(item, stop)  # a stopped job returns at once
            if outcome := future.result():
                break
        return outcome[0]


def worker_count(executor: Any) -> int:
    if hasattr(executor, "get_executor"):
        return max(1, sum(executor.nthreads().values()))
    if not isinstance(executor, Executor):
        raise InputError("executor must be a concurrent.futures executor or a Dask client")
    return int(getattr(executor, "_max_workers", 1))


def _work(token: str, payload: bytes | None, item: Any) -> tuple[Any, ...]:
    """The outcome in a tuple, or an empty one if this worker has yet to be sent the data."""
    with _lock:
        if token not in _held:
            if payload is None:
                return ()
            _held[token] = (pickle.loads(payload), [])
            if len(_held) > _MOST_HELD:
                _held.popitem(last=False)
        _held.move_to_end(token)
        make_job, idle = _held[token]
        job = idle.pop() if idle else make_job()
    outcome = job(item, np.zeros(1, dtype=bool))
    idle.append(job)
    return (outcome,)
