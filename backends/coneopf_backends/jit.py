"""The decorator behind every numba kernel: cached on disk wherever a folder can be written."""

import functools
import logging
import os
import stat
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# An index of this type spares numba the test for a negative one.
unsigned: Any = np.uint64

_DEFAULTS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_logger = logging.getLogger("coneopf")
_cached_kernels: weakref.WeakSet[Any] = weakref.WeakSet()


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit` with caching, no GIL and NumPy's error model; bare or with numba's options."""
    if function is None:
        return functools.partial(_jit, options=_DEFAULTS | options)
    return _jit(function, _DEFAULTS)


def inner_kernel(function: Function, /, **options: Any) -> Function:
    """A kernel that only other kernels call, and that is cached as a part of them.

    It has no entry from Python, which can take longer to compile than the function itself.
    """
    return _jit(function, _DEFAULTS | {"cache": False, "no_cpython_wrapper": True} | options)


def _jit(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(**options | {"cache": False})(function)
    if options["cache"] and not numba.config.DISABLE_JIT:
        try:
            _cache_somewhere(dispatcher)
        except (ImportError, AttributeError, TypeError):  # numba's internals have changed
            _warn_once(
                f"coneopf cannot cache its numerical kernels with numba {numba.__version__}, "
                "so every run compiles them."
            )
    return cast(Function, dispatcher)


def _cache_somewhere(dispatcher: Any) -> None:
    if _enable_cache(dispatcher) or _enable_temporary_cache(dispatcher):
        _cached_kernels.add(dispatcher)
    else:
        _warn_once(
            "coneopf cannot cache its numerical kernels, so every run compiles them. "
            "Set NUMBA_CACHE_DIR to a writable folder."
        )


def _enable_cache(dispatcher: Any) -> bool:
    """numba tries NUMBA_CACHE_DIR, then `__pycache__`, then the user's cache folder."""
    from coneopf_backends.kernel_cache import KernelCache

    try:
        dispatcher._cache = KernelCache(dispatcher.py_func, _warn_once)
    except RuntimeError:
        return False
    return True


def _enable_temporary_cache(dispatcher: Any) -> bool:
    folder = _private_temporary_folder()
    if folder is None:
        return False
    # numba reads the setting only here, so other libraries' kernels are unaffected.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return _enable_cache(dispatcher)
    finally:
        numba.config.CACHE_DIR = previous


def _private_temporary_folder() -> Path | None:
    """The cache holds executable code, so a folder that others can write to is refused."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"coneopf-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    owned = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
    return folder if owned and not found.st_mode & 0o077 else None


@functools.cache
def _warn_once(message: str) -> None:
    _logger.warning(message)


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run. numba sends this event on cache misses only."""

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in _cached_kernels:
            _warn_once("coneopf is compiling its numerical kernels once; they are then cached.")

    def on_end(self, compilation: Any) -> None:
        """numba requires both methods."""


event.register("numba:compile", _CompilationNotice())
