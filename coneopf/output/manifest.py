"""Says which run a folder of Parquet parts belongs to, so that no other run adds to it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coneopf.errors import InputError
from coneopf.io.atomic import HOW_TO_REPLACE, make_folder, remove
from coneopf.io.json_text import as_stored, read_json, write_json

FORMAT, FORMAT_VERSION = "coneopf parquet", 1
# Parquet readers skip a name that starts with an underscore.
MANIFEST = "_manifest.json"
PARTS = "part-*.parquet"


class Manifest:
    """`identity` is what must agree for a run to go on. The provenance is only recorded."""

    def __init__(
        self, folder: Path, identity: Mapping[str, Any], origin: Mapping[str, Any], overwrite: bool
    ) -> None:
        self._folder, self._overwrite = folder, overwrite
        identity = as_stored({"format": FORMAT, "format_version": FORMAT_VERSION, **identity})
        found, self._origin = read_json(folder / MANIFEST), as_stored(origin)
        self._content = {**identity, **self._fresh, "complete": False}
        # Parts from this number on are another run's.
        self.foreign_from: int | None = None
        if not found:
            if os.path.lexists(folder / MANIFEST) or any(folder.glob(PARTS)):
                self.disown(0, f"its {MANIFEST} is missing or cannot be read")
        elif changed := _differences(identity, found):
            self.disown(0, f"it differs in {', '.join(changed)}")
        else:
            self._content |= found

    @property
    def _fresh(self) -> dict[str, Any]:
        return {"provenance": self._origin, "resumed_with": []}

    @property
    def parts(self) -> int | None:
        """How many a complete run has."""
        return self._content.get("parts") if self._content["complete"] else None

    def disown(self, first: int, cause: str) -> None:
        """Refuse the folder, or else mark its parts from `first` on for replacement."""
        if not self._overwrite:
            raise InputError(f"{self._folder} holds another run: {cause}; {HOW_TO_REPLACE}")
        if self.foreign_from is None:
            self.foreign_from = first
            self._content |= {} if first else self._fresh

    def claim(self, **entries: Any) -> None:
        """Call it before a part is written, so that a run that cannot start changes nothing."""
        make_folder(self._folder)
        if self.foreign_from is not None:
            first = part_path(self._folder, self.foreign_from)
            remove(path for path in sorted(self._folder.glob(PARTS), reverse=True) if path >= first)
            self.foreign_from = None
        content = {k: v for k, v in self._content.items() if k not in ("parts", "samples")}
        if self._origin not in (content["provenance"], *content["resumed_with"]):
            content["resumed_with"] = [*content["resumed_with"], self._origin]
        content |= as_stored({"complete": False, **entries})
        if content != read_json(self._folder / MANIFEST):
            write_json(self._folder / MANIFEST, content)
        self._content = content


def part_path(folder: Path, index: int) -> Path:
    return folder / PARTS.replace("*", f"{index:08d}")


def _differences(wanted: Mapping[str, Any], found: Mapping[str, Any]) -> list[str]:
    changed = []
    for key, value in wanted.items():
        old = found.get(key)
        if isinstance(value, dict) and isinstance(old, dict):
            changed += [name for name in {**value, **old} if value.get(name) != old.get(name)]
        elif value != old:
            changed.append(key)
    return changed
