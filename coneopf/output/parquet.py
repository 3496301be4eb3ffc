"""Monte Carlo that streams to Parquet, and resumes where it was stopped."""

import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from coneopf.api.model import Model
from coneopf.errors import InputError
from coneopf.extras import import_extra
from coneopf.io.atomic import remove_drafts
from coneopf.io.locks import locked_folder
from coneopf.methods.monte_carlo import kept_units
from coneopf.network.fingerprint import fingerprint
from coneopf.network.samples import sample_count
from coneopf.output.documents import full_labels, origin
from coneopf.output.manifest import Manifest, part_path
from coneopf.output.parts import PartFile, StoredRuns, read_statuses, write_part
from coneopf.progress import progress_bar
from coneopf.results.peak_loads import PeakLoads
from coneopf.results.runs import ChunkResults, Runs
from coneopf.solve.chunks import Samples, checked_tables

# Parts are recognised by their samples, so a run resumes only while this stays as it is.
PART_SAMPLES = 4096
# These change how the work is shared out, not what is asked.
_SCHEDULING = ("workers", "executor", "chunk_size")


def part_samples(copies: int) -> int:
    """How many samples a part holds, if each has this many scenarios and periods."""
    return max(PART_SAMPLES // copies, 1)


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

    The samples and further arguments are those of `solve_many`. Ctrl-C returns the parts that are
    finished. The results stay on disk. `mean`, `standard_error`, the report and the summary files
    read one part at a time; indexing, `quantile` and `probability` load that one result whole.

    Each table of samples, or each 4,096 samples of a longer one, becomes a part with the columns
    of `samples.csv` and a list column for each result. With scenarios or periods, a result is a
    list by scenario of lists by period of the rows. A part then holds 4,096 samples divided by the
    number of scenarios times periods, and at least one. `_manifest.json` has `format_version` 1,
    the provenance, units and labels, the `axes` with their lengths, a hash for each of the
    `parts`, and whether the run is `complete`.

    To resume, give the same samples in the same tables again. A folder whose samples, model or
    solver options differ is another run's. `overwrite` replaces that, or a damaged part, and keeps
    the parts that match. A folder that another run is writing to is always refused. `workers`,
    `executor`, `chunk_size` and `progress` may change. So may the versions and the rest of the
    provenance, which the manifest then adds to `resumed_with`. A folder keeps the results that it
    began with, even if a later version keeps more by default; `runs.units` lists them.

    Args:
        model: The compiled model.
        samples: The samples, as for `Model.solve_many`.
        folder: Where the parts go.
        provenance: The record to store, from `coneopf.output.provenance`.
        progress: Whether to show a bar; by default only on a terminal.
        solve_many_options: Further arguments of `Model.solve_many`, such as `keep`.

    Examples:
        >>> from coneopf.output import solve_to_parquet
        >>> solve_to_parquet(model, loads, "parts", keep=["gen.pg"]).gen.pg.shape
        (20, 3)
    """
    if solve_many_options.get("differentiable"):
        raise InputError(
            "differentiable=True keeps the answers in memory, so Parquet cannot take it"
        )
    import_extra("pyarrow.parquet", "parquet")
    folder, network, options = Path(folder).absolute(), model.network, solve_many_options
    if (keep := options.get("keep")) is not None:
        options["keep"] = [keep] if isinstance(keep, str) else sorted(keep)
    problem = model._problem
    units = kept_units(problem, options.get("keep"))
    identity = {"model": problem.fingerprint(), "options": _asked(options)}
    run, labels = json.dumps(identity, sort_keys=True), full_labels(network, network.tables)

    size, axes = part_samples(math.prod(problem.shape)), problem.axes
    about: dict[str, Any] = {"labels": labels, "axes": axes} if axes else {"labels": labels}

    done: dict[PartFile, ChunkResults] = {}
    count, interrupted, peaks = 0, False, PeakLoads(problem)
    with locked_folder(folder), progress_bar(progress, unit="sample") as bar:
        manifest = Manifest(folder, identity, origin(network, provenance), overwrite)
        remove_drafts(folder)
        try:
            tables = peaks.watching(checked_tables(network, samples, size, problem.shape))
            for index, table in enumerate(tables):
                mark = fingerprint({"run": run, "start": count, **table})
                part = PartFile(part_path(folder, index), mark)
                known = manifest.knows(index, mark)
                if known and index == 0:
                    # What is kept by default grows between versions, but a folder keeps one set.
                    units = manifest.units or units
                answers = _stored(part, overwrite) if known else None
                if answers is None:
                    options["keep"] = list(units)
                    runs = model.solve_many(table, progress=False, **options)
                    if interrupted := runs.interrupted:
                        break
                    manifest.announce(index, mark, units=units, **about)
                    write_part(part, runs, count)
                    answers = read_statuses(part)
                done[part], count = answers, count + sample_count(table)
                bar.update(sample_count(table))
        except KeyboardInterrupt:
            interrupted = True
        if not interrupted:
            if not done:
                raise InputError("there are no samples to solve")
            manifest.finish(len(done), count)
    return StoredRuns(problem, units, done, interrupted, peaks)


def _asked(options: Mapping[str, Any]) -> dict[str, str]:
    """Leaves out what only spells out a default."""
    given = {**options, "options": sorted((options.get("options") or {}).items()) or None}
    return {
        name: str(value)
        for name, value in given.items()
        if name not in _SCHEDULING and value is not None and (name, value) != ("solver", "auto")
    }


def _stored(part: PartFile, overwrite: bool) -> ChunkResults | None:
    """None if it has to be solved. A damaged part is refused, unless it may be replaced."""
    try:
        return read_statuses(part) if part.path.exists() else None
    except InputError:
        if overwrite:
            return None
        raise
