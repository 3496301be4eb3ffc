"""Says which run a folder of Parquet parts belongs to, so that no other run adds to it."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf.model import Model
from coneopf.network.schema import SCHEMAS, Array
from coneopf.output.formats import as_stored, make_folder, read_json, write_json
from coneopf.results.tabular import labels

FORMAT_VERSION = 1
# Parquet readers skip a name that starts with an underscore.
MANIFEST = "_manifest.json"
PARTS = "part-*.parquet"
# These change how the work is shared out, not what is asked.
_SCHEDULING = ("workers", "executor", "chunk_size")


def digest(columns: Mapping[str, Array]) -> str:
    total = hashlib.sha256()
    for name, values in sorted(columns.items()):
        total.update(f"{name} {values.shape}".encode())
        total.update(np.ascontiguousarray(values).tobytes())
    return total.hexdigest()


def another_run(folder: Path, cause: str) -> InputError:
    return InputError(f"{folder} holds another run: {cause}; choose another folder, or delete it")


def open_manifest(
    folder: Path, model: Model, provenance: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, Any]:
    """The folder's manifest if it is this run's, and a new one if there is none."""
    identity = as_stored(
        {
            "format": "coneopf parquet",
            "format_version": FORMAT_VERSION,
            "provenance": provenance,
            "model": _fingerprint(model),
            "options": {k: v for k, v in options.items() if k not in _SCHEDULING and v is not None},
        }
    )
    if not os.path.lexists(folder / MANIFEST):
        if any(folder.glob(PARTS)):
            raise another_run(folder, f"it has parts but no {MANIFEST}")
        make_folder(folder)
        network = model.network
        names = {f"{t}.{n}": v for t in network.tables for n, v in labels(network, t).items()}
        return {**identity, "complete": False, "labels": names}
    if not (found := read_json(folder / MANIFEST)):
        raise another_run(folder, f"its {MANIFEST} cannot be read")
    if changed := _differences(identity, found):
        raise another_run(folder, f"it differs in {', '.join(changed)}")
    return found


def save_manifest(folder: Path, manifest: Mapping[str, Any]) -> None:
    write_json(folder / MANIFEST, manifest)


def _differences(wanted: Mapping[str, Any], found: Mapping[str, Any]) -> list[str]:
    changed = []
    for key, value in wanted.items():
        old = found.get(key)
        if isinstance(value, dict) and isinstance(old, dict):
            changed += [name for name in {**value, **old} if value.get(name) != old.get(name)]
        elif value != old:
            changed.append(key)
    return changed


def _fingerprint(model: Model) -> str:
    network = model.network
    names = [f"{table}.{column}" for table in network.tables for column in SCHEMAS[table].by_name]
    choices = np.array(f"{network.base_mva} {model._assembly.block.options}")
    return digest({"choices": choices, **{name: network[name] for name in names}})
