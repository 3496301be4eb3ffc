"""Writes a file so that readers see either the old one or the whole new one."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from coneopf.errors import InputError

HOW_TO_REPLACE = "to replace it, pass --force, or overwrite=True in Python"


def require_writable(path: Path) -> None:
    """Fail now if `replacing` would fail for want of a directory or of permission."""
    with _draft(path) as draft:
        draft.touch(exist_ok=False)


def require_free(path: Path, overwrite: bool) -> None:
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path} already exists; {HOW_TO_REPLACE}")


def require_output(path: Path, overwrite: bool) -> None:
    """Fail before long work if its result could not be written here."""
    require_free(path, overwrite)
    require_writable(path)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror or error}") from None


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be removed: {error.strerror or error}") from None


def remove_drafts(folder: Path) -> None:
    """Those that a kill left behind."""
    remove(folder.glob(f".*.{'[0-9a-f]' * 8}.tmp"))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    with _draft(path) as draft:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    draft = path.parent / f".{path.name}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        yield draft
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
