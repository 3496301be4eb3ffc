"""A study's periods, scenarios and samples, each from its table or else from draws."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import chain

import numpy as np

from coneopf.errors import InputError
from coneopf.network.outage_sampling import rated_tables
from coneopf.network.periods import Periods, crossed, require_periods
from coneopf.network.samples import Scenarios, sample_count
from coneopf.network.schema import Array
from coneopf.study_file import draws
from coneopf.study_file.definition import Study
from coneopf.study_file.document import within
from coneopf.study_file.keys import picked
from coneopf.study_file.profiles import Source, assumed_hours, read_profiles
from coneopf.study_file.series import Series, period_count, require_room
from coneopf.wind import reduce
from coneopf.wind.farm import AVAILABLE


class Tables:
    """`names` are those of the scenarios, and `validation` holds others to evaluate on."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._read = {
            section: self._table(section)
            for section in (
                "scenarios",
                "samples",
                *(["validation"] if "scenarios" in study else []),
            )
            if section in study and draws.from_file(study, section)
        }
        # Draws are made around these periods' profiles.
        self._horizon = self._periods() if "periods" in study else None
        self.names = self._read["scenarios"].names if "scenarios" in self._read else None
        self.scenarios = self.validation = None
        if "scenarios" in study:
            self.scenarios = self._reduced(self._scenarios("scenarios"))
            if "validation" in study:
                others = self._scenarios("validation")
                self.validation = self._with_profiles(others, self.scenarios)
                self.scenarios = self._with_profiles(self.scenarios, others)

    @cached_property
    def periods(self) -> Periods | None:
        """For `compile`, so without the profiles that have become part of the scenarios."""
        if self._horizon is None:
            return None
        taken, hours = self.scenarios.columns if self.scenarios else (), self._horizon.hours
        columns = {name: v for name, v in self._horizon.columns.items() if name not in taken}
        if not (columns or self.scenarios):  # the samples hold all that varies
            columns = {"bus.pd": np.tile(self._study.network.bus.pd, (len(hours), 1))}
        return Periods(columns, hours)

    def _with_profiles(self, own: Scenarios, others: Scenarios) -> Scenarios:
        """A profile that the others are drawn around leaves the periods, so these need it too."""
        profiles = {
            name: np.broadcast_to(values, (len(own), *values.shape))
            for name, values in (self._horizon.columns.items() if self._horizon else ())
            if name in others.columns and name not in own.columns
        }
        return Scenarios(own.columns | profiles, own.probability) if profiles else own

    def samples(self, streamed: bool) -> draws.Columns | Iterator[draws.Columns]:
        study = self._study
        if "samples" in self._read:
            columns = self._read["samples"].columns
            if study.kind == "adequacy":
                columns = self._with_outages(columns)
            return self._apart_from_scenarios(columns)
        if not streamed:
            columns = draws.drawn_columns(study, "samples", self._horizon, "set parquet = true")
            return self._apart_from_scenarios(columns)
        tables = draws.drawn_tables(study, "samples", self._horizon)
        return chain([self._apart_from_scenarios(next(tables))], tables)

    def _with_outages(self, columns: draws.Columns) -> draws.Columns:
        """A table that lists the outages itself needs no rates."""
        study, count = self._study, sample_count(columns)
        if not rated_tables(study.network):
            return columns
        outages = next(draws.drawn_outages(study, count, self._horizon, count))
        for name in _shared(columns, outages):
            raise InputError(f"{name} is in {study['samples']['file']}, but has outage rates too")
        return columns | outages

    def _apart_from_scenarios(self, columns: draws.Columns) -> draws.Columns:
        for name in _shared(columns, self.scenarios.columns if self.scenarios else ()):
            raise InputError(f"{name} varies in both [samples] and [scenarios]; keep it in one")
        return columns

    def _table(self, section: str) -> Series:
        study = self._study
        if section == "samples":
            return study.series(section, by="sample" if "periods" in study else None)
        series = study.series(section, "probability", by="scenario")
        if period_count(series.columns) and "periods" not in study:
            file = study[section]["file"]
            raise InputError(
                f"{file}: it has a row for each period, but the study has no [periods]"
            )
        return series

    def _scenarios(self, section: str) -> Scenarios:
        study = self._study
        if section not in self._read:
            return Scenarios(draws.drawn_columns(study, section, self._horizon))
        series = self._read[section]
        with within(study[section]["file"]):
            found, count = Scenarios(series.columns, series.extra), period_count(series.columns)
            crossed(study.network, found, Periods({}, np.ones(count)) if count else None)
        return found

    def _reduced(self, scenarios: Scenarios) -> Scenarios:
        study = self._study
        if "reduce" not in study["scenarios"]:
            return scenarios
        reduction = reduce(scenarios, study["scenarios"]["reduce"], seed=study.seed)
        moves = (f"{error:.3g} in {name}" for name, error in reduction.mean_error.items())
        study.notes.append(
            f"{len(scenarios)} scenarios were reduced to {len(reduction.scenarios)}, "
            f"which moves a mean by at most {', '.join(moves)}."
        )
        self.names = self.names and [self.names[kept] for kept in reduction.kept]
        return reduction.scenarios

    def _periods(self) -> Periods:
        study, keys = self._study, self._study["periods"]
        hours = keys.get("hours", 1.0)
        series, source = self._profiles(), keys.get("file", "the tables of [periods]")
        if "hours" not in keys and (series is None or series.extra is None):
            hours, note = assumed_hours(series, "hours")
            study.notes.append(note)
        if series is None:
            found = self._without_profiles(hours)
        elif series.extra is not None and "hours" in keys:
            raise InputError(f"hours is both in [periods] and in {source}; remove one")
        else:
            with within(source):
                found = Periods(series.columns, hours if series.extra is None else series.extra)
                crossed(study.network, None, found)
        for section, table in self._read.items():
            self._require_fit(section, table, found)
        return found

    def _profiles(self) -> Series | None:
        study, keys = self._study, self._study["periods"]
        own = [keys] if "file" in keys else []
        for key in () if own else picked(keys, ("decimal", "column")):
            raise InputError(f"[periods] has no file, so {key} would not be used; remove one")
        sources = [
            Source(study.file(table["file"]), table.get("column"), table.get("decimal"))
            for table in (*own, *keys.get("table", ()))
        ]
        if not sources:
            if "start" in keys:
                raise InputError("periods.start needs a file")
            return None
        series = read_profiles(sources, study.network, keys.get("start"), keys.get("count"))
        study.notes += series.notes
        return series

    def _without_profiles(self, hours: float | list[float]) -> Periods:
        study = self._study
        if "scenarios" not in study and "samples" not in study:
            raise InputError("[periods] needs a file")
        counts = [
            study["periods"].get("count", 0),
            len(hours) if isinstance(hours, list) else 0,
            *(period_count(series.columns) for series in self._read.values()),
        ]
        if not (count := next(filter(None, counts), 0)):
            raise InputError(
                "[periods] needs a file, a count, a list of hours or a table by period"
            )
        require_room(count, len(study.network.bus))
        if isinstance(hours, list):
            require_periods("hours", len(hours), count)
        return Periods({}, np.broadcast_to(hours, count))

    def _require_fit(self, section: str, series: Series, periods: Periods) -> None:
        noun = "sample" if section == "samples" else "scenario"
        for name in _shared(series.columns, periods.columns):
            raise InputError(
                f"{name} varies in both [{section}] and [periods]; give it in the {noun}s' table "
                f"alone, with the columns {noun} and period"
            )
        if count := period_count(series.columns):
            require_periods(self._study[section]["file"], count, len(periods))


def wind(study: Study, section: str, count: int | None) -> Array:
    """MW with shape (samples, farms), for a study in which nothing else is uncertain."""
    keys = study[section]
    if draws.from_file(study, section):
        columns = study.series(section).columns
        if list(columns) != [AVAILABLE]:
            raise InputError(f"{keys['file']}: only {AVAILABLE} can be uncertain in this study")
        return columns[AVAILABLE]
    if keys.keys() & draws.LOAD_KEYS:
        raise InputError(f"[{section}]: only {AVAILABLE} can be uncertain in this study")
    if count is None or "wind" not in study:
        what = "[[wind.farm]]" if count else "a count and [[wind.farm]]"
        raise InputError(f"[{section}] needs a file of samples, or {what} to draw them from")
    return draws.draw_wind(study, section, count)


def _shared(columns: Mapping[str, Array], others: Iterable[str]) -> list[str]:
    return sorted(columns.keys() & others)
