"""A study file that has been checked, with its network built."""

import os
from pathlib import Path
from typing import Any

from coneopf.io import read
from coneopf.io.catalogue import locate
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf.study_file.changes import added, changed
from coneopf.study_file.document import read_toml, within
from coneopf.study_file.element_tables import with_tables
from coneopf.study_file.keys import check_study
from coneopf.study_file.series import Series, read_series
from coneopf.wind.farm import Farm
from coneopf.wind.fitting import Fit


class Study:
    """`inputs`, `fits`, `farms` and `notes` grow as the study's files are read."""

    def __init__(self, path: Path) -> None:
        self.path, self.inputs = path, [path]
        self.fits: dict[str, tuple[Fit, Array]] = {}
        self.notes: list[str] = []
        # By wind row, once something has been drawn from them.
        self.farms: dict[int, Farm] = {}
        self.drew_wind = False
        self.document = read_toml(path)
        with within(path):
            check_study(self.document)
            network = added(self._case(self.document["case"]), self["add"])
            network = with_tables(network, self["read"], self.file, self.notes)
            with within("[set]"):
                self.network = changed(network, self["set"])
        self.kind: str = self.document["kind"]
        self.title: str = self.document.get("title", f"{self.kind} study of {network.name}")
        self.seed: int = self.document.get("seed", 0)

    def __contains__(self, section: str) -> bool:
        return section in self.document

    def __getitem__(self, section: str) -> dict[str, Any]:
        """A section's keys; none if it was left out."""
        return dict(self.document.get(section, {}))

    def file(self, name: str) -> Path:
        return self._record(self._beside(name))

    def series(self, section: str, extra: str | None = None, by: str | None = None) -> Series:
        keys = self[section]
        path, decimal, column = self.file(keys["file"]), keys.get("decimal"), keys.get("column")
        series = read_series(path, self.network, decimal, extra, by, column)
        self.notes += series.all_notes(path.name)
        return series

    def _beside(self, name: str) -> Path:
        return self.path.parent / os.path.expanduser(name.replace("\\", "/"))

    def _record(self, path: Path) -> Path:
        if path not in self.inputs:
            self.inputs.append(path)
        return path

    def _case(self, name: str) -> Network:
        dc_file = self.document.get("dc_file")
        case = name if name == "demo" else self._case_file(name)
        return read(case, None if dc_file is None else self._case_file(dc_file))

    def _case_file(self, name: str) -> Path:
        beside = self._beside(name)
        is_file = not name.isidentifier() or os.path.isfile(f"{beside}.m")
        return self._record(locate(beside if is_file else name))
