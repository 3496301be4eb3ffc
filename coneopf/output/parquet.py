"""Monte Carlo that streams to Parquet, and resumes where it was stopped."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from coneopf.errors import InputError
from coneopf.extras import import_extra
from coneopf.io.atomic import remove
from coneopf.model import Model
from coneopf.network.fingerprint import fingerprint
from coneopf.network.samples import sample_count
from coneopf.output.documents import full_labels, origin
from coneopf.output.manifest import PARTS, Manifest, part_path
from coneopf.output.parts import StoredRuns, read_answers, write_part
from coneopf.progress import progress_bar
from coneopf.results.runs import Answers, Runs
from coneopf.studies.chunks import Samples, checked_tables
from coneopf.studies.monte_carlo import kept_units

# Parts are recognised by their samples, so a run resumes only while this stays as it is.
PART_SAMPLES = 4096
# These change how the work is shared out, not what is asked.
_SCHEDULING = ("workers", "executor", "chunk_size")


def solve_to_parquet(
    model: Model,
    samples: Samples,
    folder: str | PathLike[str],
    *,
    provenance: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **solve_many_options: Any,
) -> Runs:
    """Solve the samples that have no part in the folder yet, and write their parts.

    To resume, give the same samples again; each part holds a hash of its own. `overwrite` replaces
    the parts of another run. The results stay on disk, and are read from there when the `Runs`
    is asked for them. Ctrl-C returns the parts that are finished.
    """
    import_extra("pyarrow.parquet", "parquet")
    folder, network, options = Path(folder), model.network, solve_many_options
    if (keep := options.get("keep")) is not None:
        options["keep"] = [keep] if isinstance(keep, str) else sorted(keep)
    units = kept_units(model._assembly, options.get("keep"))
    asked = {name: v for name, v in options.items() if name not in _SCHEDULING and v is not None}
    identity = {"model": model._problem.fingerprint(), "options": asked}
    manifest = Manifest(folder, identity, origin(network, provenance), overwrite)
    about = {"units": units, "labels": full_labels(network, network.tables)}
    remove(folder.glob(f".{PARTS}.*.tmp"))  # drafts that a kill left behind

    done: dict[Path, Answers] = {}
    count, interrupted = 0, False
    with progress_bar(progress, unit="sample") as bar:
        try:
            for index, table in enumerate(checked_tables(network, samples, PART_SAMPLES)):
                path, mark = part_path(folder, index), f"{count} {fingerprint(table)}"
                if (answers := _stored(manifest, index, path, mark)) is None:
                    runs = model.solve_many(table, progress=False, **options)
                    if interrupted := runs.interrupted:
                        break
                    manifest.claim(**about)
                    write_part(path, runs, count, mark)
                    answers = read_answers(path)[0]
                done[path], count = answers, count + sample_count(table)
                bar.update(len(answers))
        except KeyboardInterrupt:
            interrupted = True
    if not interrupted:
        if not done:
            raise InputError("there are no samples to solve")
        if max(len(list(folder.glob(PARTS))), manifest.parts or 0) > len(done):
            manifest.disown(len(done), f"it has more than these {count} samples")
        manifest.claim(complete=True, parts=len(done), samples=count)
    return StoredRuns(model._assembly.block, units, done, interrupted)


def _stored(manifest: Manifest, index: int, path: Path, mark: str) -> Answers | None:
    """None if the part has yet to be solved."""
    if manifest.parts is not None and index >= manifest.parts:
        manifest.disown(index, "it ended after fewer samples")
    if manifest.foreign_from is not None or not path.exists():
        return None
    answers, found = read_answers(path)
    if found == mark:
        return answers
    manifest.disown(index, f"{path.name} is for other samples")
    return None
