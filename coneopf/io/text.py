"""Read a text file in whichever encoding an editor saved it."""

import codecs
import os
from pathlib import Path

from coneopf.errors import InputError

MAX_BYTES = 500_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path, max_bytes: int | None = None) -> str:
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
        raise InputError(f"{path} is a binary MAT-file; write it as a .m file with savecase")
    text = _decode(content)
    if "\0" in text:
        raise InputError(f"{path} is a binary file, not text")
    # Some DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _decode(content: bytes) -> str:
    try:
        return content.decode(_likely_encoding(content))
    except UnicodeDecodeError:
        pass
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _likely_encoding(content: bytes) -> str:
    for marks, encoding in _MARKS:
        if content.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows as a zero in nearly every second byte.
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8-sig"
