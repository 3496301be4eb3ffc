"""The files from which a long run goes on: .npz without pickles, with a format and a version."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.npyio import NpzFile

from coneopf.errors import InputError
from coneopf.io.atomic import replacing


class ForeignCheckpointError(InputError):
    """The file is sound, but of another problem."""


class Format(NamedTuple):
    name: str
    version: int

    def save(self, path: Path, arrays: Mapping[str, Any], compressed: bool = False) -> None:
        write = np.savez_compressed if compressed else np.savez
        with replacing(path) as file:
            write(file, format=f"coneopf {self.name}", format_version=self.version, **arrays)

    @contextmanager
    def reading(self, path: Path) -> Iterator[Any]:
        """Give the arrays by name. Whatever goes wrong with them is an error about this file."""
        try:
            with path.open("rb") as file, NpzFile(file) as stored:
                if str(stored["format"]) != f"coneopf {self.name}":
                    raise ValueError("it has another format")
                if (version := int(stored["format_version"])) > self.version:
                    raise InputError(f"{path}: checkpoint version {version} needs a newer coneopf")
                yield stored
        except InputError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy have many ways to refuse a file
            raise InputError(f"{path}: not a readable {self.name} ({error})") from None
