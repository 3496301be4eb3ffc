"""The example studies that come with the package, one of each kind."""

import os
from pathlib import Path

from coneopf.errors import InputError, unknown
from coneopf.io.atomic import replacing
from coneopf.output.formats import make_folder
from coneopf.study.keys import KINDS

EXAMPLES = Path(__file__).parent / "examples"


def copy_example(kind: str, folder: Path, overwrite: bool = False) -> list[Path]:
    if kind not in KINDS:
        raise unknown("example", kind, KINDS)
    copies = {folder / source.name: source for source in sorted((EXAMPLES / kind).iterdir())}
    for path in copies:
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path}: already exists; pass --force to overwrite it")
    make_folder(folder)
    for path, source in copies.items():
        with replacing(path) as file:
            file.write(source.read_bytes())
    return list(copies)
