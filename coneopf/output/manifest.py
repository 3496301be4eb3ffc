"""Says which run a folder of Parquet parts belongs to, so that no other run adds to it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coneopf.errors import InputError
from coneopf.io.atomic import HOW_TO_REPLACE, remove
from coneopf.io.json_text import as_stored, read_json, write_json

FORMAT, FORMAT_VERSION = "coneopf parquet", 1
# Parquet readers skip a name that starts with an underscore.
MANIFEST = "_manifest.json"
PARTS = "part-*.parquet"


class Manifest:
    """`identity` is what must agree for a run to go on. The provenance is only recorded.

    It lists a mark for each part, which it learns before the part is written.
    """

    def __init__(
        self, folder: Path, identity: Mapping[str, Any], origin: Mapping[str, Any], overwrite: bool
    ) -> None:
        self._folder, self._overwrite, self._origin = folder, overwrite, as_stored(origin)
        identity = as_stored({"format": FORMAT, "format_version": FORMAT_VERSION, **identity})
        self._content = identity | {"complete": False, "parts": []}
        if not (found := read_json(folder / MANIFEST)):
            if os.path.lexists(folder / MANIFEST) or any(folder.glob(PARTS)):
                self._disown(0, f"its {MANIFEST} is missing or cannot be read")
        elif changed := _differences(identity, found):
            self._disown(0, f"it differs in {', '.join(changed)}")
        else:
            self._content |= found

    @property
    def units(self) -> dict[str, str]:
        """The results that the folder's parts hold."""
        found = self._content.get("units")
        return found if isinstance(found, dict) else {}

    def knows(self, index: int, mark: str) -> bool:
        """Whether the part of this number, if it exists, holds these samples."""
        marks = self._content["parts"]
        if index < len(marks) and marks[index] != mark:
            self._disown(index, f"{part_path(self._folder, index).name} is for other samples")
        elif index >= len(marks) and self._content["complete"]:
            self._disown(index, "it ended after fewer samples")
        return index < len(self._content["parts"])

    def announce(self, index: int, mark: str, **about: Any) -> None:
        """Only now is the folder changed, so that a run that cannot start leaves it as it was."""
        marks = self._content["parts"]
        self._save(complete=False, parts=[*marks[:index], mark, *marks[index + 1 :]], **about)

    def finish(self, parts: int, samples: int) -> None:
        if len(self._content["parts"]) > parts:
            self._disown(parts, f"it has more than these {samples} samples")
        self._save(complete=True, samples=samples)

    def _disown(self, first: int, cause: str) -> None:
        """Refuse the folder, or else give up its parts from `first` on."""
        if not self._overwrite:
            raise InputError(f"{self._folder} holds another run: {cause}; {HOW_TO_REPLACE}")
        self._content |= {"complete": False, "parts": self._content["parts"][:first]}

    def _save(self, **entries: Any) -> None:
        kept = self._content["parts"]
        first_foreign = part_path(self._folder, len(kept))
        remove(path for path in self._folder.glob(PARTS) if path >= first_foreign)
        content = {name: value for name, value in self._content.items() if name != "samples"}
        if not kept:
            content |= {"provenance": self._origin, "resumed_with": []}
        elif self._origin not in (content["provenance"], *content["resumed_with"]):
            content["resumed_with"] = [*content["resumed_with"], self._origin]
        self._content = content | as_stored(entries)
        write_json(self._folder / MANIFEST, self._content)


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
