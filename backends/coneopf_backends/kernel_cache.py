"""numba's disk cache, adapted through its internals. Without them, importing this fails."""

import functools
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# An override that numba no longer calls would fail unseen, and leave stale kernels in use.
for _method in ("load_overload", "_load_overload", "save_overload", "_index_key", "flush"):
    if not hasattr(FunctionCache, _method):
        raise ImportError(f"numba's cache has no {_method}")


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Quicker to load, aware of kernels in other files, and never the cause of an error."""

    def __init__(self, function: Any, warn: Callable[[str], None]) -> None:
        super().__init__(function)
        self._function, self._warn = function, warn

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first import its whole compiler, a quarter of a short run. Cached code
            # needs only the memory runtime, and a cache miss imports the rest by itself.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            self._warn("coneopf could not read a cached kernel, and compiles it again.")
            self._empty_index()  # saving reads it first
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            reason = getattr(error, "strerror", None) or type(error).__name__
            self._warn(
                f"coneopf could not cache a kernel ({reason}), so the next run compiles it too. "
                "Set NUMBA_CACHE_DIR to a writable folder with free space."
            )
            self._empty_index()  # it is written first, and may now name an older kernel's file

    def _empty_index(self) -> None:
        with suppress(OSError):
            self.flush()

    def _index_key(self, *arguments: Any) -> Any:
        # numba watches only the kernel's own file, but what it calls is compiled into it.
        files = sorted({function.__code__.co_filename for function in _callees(self._function)})
        return super()._index_key(*arguments), *map(_checksum, files)


def _callees(function: Any) -> set[Any]:
    """This function, and the kernels and intrinsics that it reaches through global names."""
    found, pending = {function}, [function]
    while pending:
        caller = pending.pop()
        for value in map(caller.__globals__.get, caller.__code__.co_names):
            if type(value).__module__.startswith("numba."):
                callee = getattr(value, "__wrapped__", None)
                if hasattr(callee, "__code__") and callee not in found:
                    found.add(callee)
                    pending.append(callee)
    return found


@functools.cache
def _checksum(file: str) -> int:
    return zlib.crc32(Path(file).read_bytes())
