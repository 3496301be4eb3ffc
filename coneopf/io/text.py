"""Read a text file in whichever encoding an editor saved it."""

import math
import os
from pathlib import Path
from typing import Any

from coneopf.errors import InputError

MAX_BYTES = 500_000_000

_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
# Tables of numbers are no prose: do not reject them as noise, nor rank them by language.
_NOT_PROSE: dict[str, Any] = {
    "threshold": math.inf,
    "language_threshold": math.inf,
    "preemptive_behaviour": False,
}


def read_text(path: Path, max_bytes: int | None = None) -> str:
    from charset_normalizer import from_bytes  # slow to import

    limit = max_bytes or MAX_BYTES
    try:
        if path.is_dir():
            raise InputError(f"{path} is a directory, not a file")
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit  # a pipe does not say
            content = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if too_large or len(content) > limit:
        raise InputError(f"{path}: the file is larger than {limit // 1_000_000} MB")
    if content.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        raise InputError(f"{path} is a binary MAT-file; to read it as a case, name it *.mat")
    text = str(from_bytes(content, cp_isolation=_ENCODINGS, **_NOT_PROSE).best())
    if "\0" in text:
        raise InputError(f"{path} is a binary file, not text")
    # Some DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")
