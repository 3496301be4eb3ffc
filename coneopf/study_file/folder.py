"""The folder that a study writes to: what may be replaced there, and what a kill leaves."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from coneopf.errors import ConeOPFError, InputError
from coneopf.io.atomic import remove, remove_drafts, replacing
from coneopf.io.text import read_text
from coneopf.output.files import DOCUMENT
from coneopf.output.sheets import is_sheet
from coneopf.study_file.definition import Study
from coneopf.study_file.job import CHECKPOINT, PARQUET, SOLVED_CASE, WINDOWS

REPORT = "report.html"
# It is there from the start of a run to its end. The results beside it are partial, and may go.
# It names the solved case if the run writes one, since any other such file is the user's.
UNFINISHED = ".unfinished"


@contextmanager
def claimed(folder: Path, study: Study, overwrite: bool) -> Iterator[None]:
    """Refuse results that nobody asked to replace, and mark the folder while the run lasts."""
    marker, taken = folder / UNFINISHED, _taken(folder, study)
    was_cut_short = os.path.lexists(marker)
    for path in study.inputs:
        if path.name in taken and folder.samefile(path.parent):
            raise InputError(f"{path}: results would replace this input; choose another --output")
    if was_cut_short:
        wrote_case = read_text(marker) == SOLVED_CASE
        taken = [name for name in taken if name.casefold() == SOLVED_CASE and not wrote_case]
    if taken and not overwrite:
        raise InputError(
            f"{folder}: already holds {taken[0]}; choose another --output, or pass --force to "
            "replace the results. That keeps any saved progress of this same study"
        )
    remove_drafts(folder)
    with replacing(marker) as file:
        file.write(_case_name(study).encode())
    try:
        yield
    except ConeOPFError:
        remove([] if was_cut_short else [marker])
        raise
    remove([marker])


def left_over(folder: Path, written: list[Path]) -> list[str]:
    """What could pass for part of this run's results, but is not."""
    others = (folder / name for name in (PARQUET, CHECKPOINT, WINDOWS, SOLVED_CASE, REPORT))
    return [path.name for path in others if path.exists() and path not in written]


def _taken(folder: Path, study: Study) -> list[str]:
    """The files there that the study may write."""
    try:
        names = sorted(os.listdir(folder)) if os.path.lexists(folder) else []
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    own = (DOCUMENT, REPORT, _case_name(study))
    return [name for name in names if name.casefold() in own or is_sheet(name)]


def _case_name(study: Study) -> str:
    return SOLVED_CASE if study.document.get("matpower") else ""
