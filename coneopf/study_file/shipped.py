"""The example studies that come with the package."""

from pathlib import Path

from coneopf.errors import unknown
from coneopf.io.atomic import replacing, require_free
from coneopf.io.locks import locked_folder
from coneopf.study_file.keys import EXAMPLE_NAMES

EXAMPLES = Path(__file__).parent / "examples"


def copy_example(kind: str, folder: Path, overwrite: bool = False) -> list[Path]:
    if kind not in EXAMPLE_NAMES:
        raise unknown("example", kind, EXAMPLE_NAMES)
    copies = {folder / source.name: source for source in sorted((EXAMPLES / kind).iterdir())}
    with locked_folder(folder):
        for path in copies:
            require_free(path, overwrite)
        for path, source in copies.items():
            with replacing(path) as file:
                file.write(source.read_bytes())
    return list(copies)
