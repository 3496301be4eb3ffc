"""Keeps Ctrl-C alive around solvers that install a SIGINT handler of their own."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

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
