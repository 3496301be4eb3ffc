"""Monte Carlo that streams to Parquet, and resumes where it was stopped."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.errors import InputError
from coneopf.extras import import_extra
from coneopf.io.atomic import replacing
from coneopf.model import Model
from coneopf.network.samples import sample_columns
from coneopf.output.files import sample_table
from coneopf.output.formats import remove
from coneopf.output.manifest import PARTS, another_run, digest, open_manifest, save_manifest
from coneopf.results.runs import Runs
from coneopf_backends import Status

_SUMMARY = ["status", "solver", "objective", "iterations", "error"]


def solve_to_parquet(
    model: Model,
    chunks: Callable[[], Iterable[Mapping[str, ArrayLike]]],
    folder: Path,
    provenance: Mapping[str, Any],
    **solve_many_options: Any,
) -> Runs:
    """Solve each chunk that has no part in the folder yet, and write its part.

    `chunks()` must yield the same chunks every time; each is checked against its part's hash.
    The results stay on disk, so the `Runs` that is returned keeps none. Ctrl-C returns the
    chunks that are finished.
    """
    from tqdm import tqdm  # slow to import

    import_extra("pyarrow.parquet", "parquet")
    if not callable(chunks):
        raise InputError("chunks must be a function that yields the chunks, so a run can resume")
    folder, options = Path(folder), dict(solve_many_options)
    progress = options.pop("progress", None)
    if (keep := options.get("keep")) is not None:
        options["keep"] = [keep] if isinstance(keep, str) else sorted(keep)
    manifest = open_manifest(folder, model, provenance, options)
    remove(folder.glob(f".{PARTS}.*.tmp"))  # drafts that a kill left behind

    done: list[Runs] = []
    count, interrupted = 0, False
    with tqdm(unit="sample", disable=None if progress is None else not progress) as bar:
        try:
            for index, chunk in enumerate(chunks()):
                columns = sample_columns(chunk, "sample", copy=False)
                path, mark = _part(folder, index), f"{count} {digest(columns)}".encode()
                if manifest.get("complete") and index >= manifest["parts"]:
                    raise another_run(folder, f"it ended after {count} samples")
                if not path.exists():
                    runs = model.solve_many(columns, progress=False, **options)
                    if interrupted := runs.interrupted:
                        break
                    if "units" not in manifest:  # a run that cannot start claims no folder
                        manifest["units"] = runs.units
                        save_manifest(folder, manifest)
                    _write_part(path, runs, count, mark)
                done.append(_read_summary(path, mark))
                count += len(done[-1])
                bar.update(len(done[-1]))
        except KeyboardInterrupt:
            interrupted = True
    if interrupted:
        nothing = Runs.unsolved(0, {}, model._assembly)
        return replace(Runs.joined([nothing, *done]), interrupted=True)
    if not done:
        raise InputError("there are no samples to solve")
    if max(len(list(folder.glob(PARTS))), manifest.get("parts", 0)) > len(done):
        raise another_run(folder, f"it has more than these {count} samples")
    save_manifest(folder, {**manifest, "complete": True, "parts": len(done), "samples": count})
    return Runs.joined(done)


def _part(folder: Path, index: int) -> Path:
    return folder / PARTS.replace("*", f"{index:08d}")


def _write_part(path: Path, runs: Runs, start: int, mark: bytes) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    columns = {name: pa.array(values) for name, values in sample_table(runs, start).items()}
    for name, values in runs.results.items():
        if rows := values.shape[1]:
            columns[name] = pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), rows)
    with replacing(path) as file:
        pq.write_table(pa.table(columns, metadata={b"coneopf.samples": mark}), file)


def _read_summary(path: Path, mark: bytes) -> Runs:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            if (file.schema_arrow.metadata or {}).get(b"coneopf.samples") != mark:
                raise another_run(path.parent, f"{path.name} is for other samples")
            part = file.read(_SUMMARY, use_threads=False).to_pydict()
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged; delete it to solve it again: {error}") from None
    # One object for each distinct name, not one for each sample.
    solvers = {name: name for name in part["solver"]}
    return Runs(
        status=np.array([Status(status) for status in part["status"]], dtype=object),
        solver=np.array([solvers[name] for name in part["solver"]], dtype=object),
        objective=np.array(part["objective"], dtype=np.float64),
        iterations=np.array(part["iterations"], dtype=np.int64),
        results={},
        _units={},
        errors={sample: cause for sample, cause in enumerate(part["error"]) if cause},
    )
