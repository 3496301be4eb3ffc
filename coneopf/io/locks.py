"""Keeps a second run out of a file or folder for as long as one is writing there.

The system drops a lock when its process ends, so a killed run never blocks the next.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

from coneopf.errors import InputError
from coneopf.io.atomic import make_folder, require_writable

_SUFFIX = ".coneopf-lock"


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Make the folder if need be. One that was made for nothing is removed again."""
    is_new = not folder.exists()
    make_folder(folder)
    try:
        with _holding(folder / _SUFFIX, folder):
            yield
    finally:
        if is_new:
            with suppress(OSError):  # it is not empty
                folder.rmdir()


@contextmanager
def locked_file(path: str | PathLike[str] | None) -> Iterator[None]:
    """For a file that is written again and again. None stands for a file nobody asked for."""
    if path is None:
        yield
        return
    file = Path(path)
    require_writable(file)
    with _holding(file.parent / f".{file.name}{_SUFFIX}", file):
        yield


@contextmanager
def _holding(lock_file: Path, guarded: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout  # keeps start-up short

    with ExitStack() as stack:
        try:
            # A singleton lets the thread that holds a folder call other writers of that folder.
            lock = FileLock(lock_file.resolve(), blocking=False, is_singleton=True)
            stack.enter_context(lock)
        except Timeout:
            raise InputError(
                f"{guarded}: another run is still writing here; let it end, or write elsewhere"
            ) from None
        except OSError as error:
            raise InputError(f"{guarded}: cannot be written: {error.strerror or error}") from None
        try:
            yield
        finally:
            if lock.lock_counter == 1:
                # While it is held, so that nobody else can hold the file that goes.
                with suppress(OSError):
                    lock_file.unlink()
