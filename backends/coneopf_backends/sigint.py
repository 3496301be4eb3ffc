"""Keeps Ctrl-C alive around solvers, which may run long or install a handler of their own."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from coneopf_backends.arrays import Bools

# `signal.signal` works only in the main thread, and `signal.getsignal` does not see C handlers.
_Handler = ctypes.c_void_p
_get_handler = ctypes.PYFUNCTYPE(_Handler, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(_Handler, ctypes.c_int, _Handler)(
    ("PyOS_setsig", ctypes.pythonapi)
)

_lock = threading.Lock()
_threads_in_solvers: set[int] = set()
_original: int | None = None


@contextmanager
def restoring_sigint() -> Iterator[None]:
    """Put back the handler that the process had before any of the calls now under way.

    A solver restores the handler that it found, which is another solve's if the two overlap.
    """
    global _original
    try:
        with _lock:
            if not _threads_in_solvers:
                _original = _get_handler(signal.SIGINT)
            _threads_in_solvers.add(threading.get_ident())
        yield
    finally:
        with _lock:
            if threading.get_ident() in _threads_in_solvers:
                _threads_in_solvers.remove(threading.get_ident())
                _set_handler(signal.SIGINT, _original)


def receives_sigint() -> bool:
    """Whether Ctrl-C raises `KeyboardInterrupt` in this thread."""
    in_main = threading.current_thread() is threading.main_thread()
    return in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler


@contextmanager
def deferring_sigint(stop: Bools | None) -> Iterator[Callable[[], bool]]:
    """Gives a solver's callback a test for Ctrl-C or `stop[0]`, and raises only afterwards.

    Python handles a signal only when called back, and must not raise through the solver.
    """
    signals: list[int] = []

    def interrupted() -> bool:
        return bool(signals or (stop is not None and stop[0]))

    if deferred := receives_sigint():
        signal.signal(signal.SIGINT, lambda number, _: signals.append(number))
    try:
        yield interrupted
    finally:
        if deferred:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted():
        raise KeyboardInterrupt
