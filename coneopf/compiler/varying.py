"""Adds up the entries that differ between samples, as one table for each of a program's arrays."""

from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Value
from coneopf.compiler.stamping import DROPPED, add_samples, off_where_ever_on
from coneopf.compiler.switched import Switched
from coneopf.network.schema import Array
from coneopf_backends.tables import Departures, Varying


class _Offs(NamedTuple):
    """Where a mask is off, in the rows that are on in some sample. For outages that is seldom."""

    on: Array
    samples: Array
    rows: Array
    # By row: whether it is among those.
    varies: Array


class _Switches(NamedTuple):
    """A term's entries, which are `yes` where their mask is on, and else `no`."""

    places: Array
    offs: _Offs
    yes: Array
    no: Array


class VaryingEntries:
    def __init__(self, samples: int) -> None:
        self._samples = samples
        self._whole: list[tuple[Array, Array, Array]] = []
        self._switches: list[_Switches] = []
        # By each mask's id.
        self._offs: dict[int, _Offs] = {}

    def take(self, places: Array, value: Value) -> Array:
        """Keep the entries of a term that vary. Returns the others, with 0 in their stead."""
        if isinstance(value, Switched):
            on, (yes, no) = value.on, value.sides()
            first, differs = np.where(on[0], yes, no), (places != DROPPED) & (yes != no)
            if differs.any() and (differs := differs & self._offs_of(on).varies).any():
                own = np.where(differs, places, DROPPED)
                self._switches.append(_Switches(own, self._offs_of(on), yes, no))
        else:
            first = value[0]
            differs = (places != DROPPED) & (value != first).any(axis=0)
            if differs.any():
                self._whole.append((places[differs], np.flatnonzero(differs), value))
        return np.where(differs, 0.0, first)

    def _offs_of(self, on: Array) -> _Offs:
        if id(on) not in self._offs:
            samples, rows = off_where_ever_on(np.require(on, bool, ["C", "W"]))
            varies = np.bincount(rows, minlength=on.shape[1]) > 0
            self._offs[id(on)] = _Offs(on, samples, rows, varies)
        return self._offs[id(on)]

    def _set_crowded_apart(self, size: int) -> None:
        """Switches that share a place must be added up, so they are written out for all samples."""
        every = np.concatenate([np.zeros(0, dtype=np.int32), *(s.places for s in self._switches)])
        count = np.bincount(every[every != DROPPED], minlength=size)
        for places, offs, yes, no in self._switches:
            if len(rows := np.flatnonzero((places != DROPPED) & (count[places] > 1))):
                values = np.where(offs.on[:, rows], yes[rows], no[rows])
                self._whole.append((places[rows], np.arange(len(rows)), values))
                places[rows] = DROPPED

    def tables(
        self, flat: Array, spans: dict[str, tuple[slice, float]]
    ) -> dict[str, Varying | Departures]:
        """For each span of `flat` that varies: its values, with these entries times its factor.

        `flat` then becomes the first sample.
        """
        if not (self._whole or self._switches):
            return {}
        self._set_crowded_apart(len(flat))
        varies, when_on = np.zeros(len(flat), dtype=bool), np.zeros(len(flat))
        for places, _, yes, _ in self._switches:
            own = places != DROPPED
            varies[places[own]], when_on[places[own]] = True, yes[own]
        for places, _, _ in self._whole:
            varies[places] = True
        found: dict[str, Varying | Departures] = {}
        for name, (span, factor) in spans.items():
            if not len(positions := np.flatnonzero(varies[span])):
                continue
            # One more at the end, so that a dropped place stays dropped.
            column = np.full(len(flat) + 1, DROPPED)
            column[:-1][span][positions] = np.arange(len(positions))
            usual = (flat[span] + factor * when_on[span])[positions]
            few = Departures(
                positions, usual, self._samples, *self._departing(flat, column, factor)
            )
            found[name], first = few, usual.copy()
            first[few.column[few.sample == 0]] = few.value[few.sample == 0]
            if whole := [term for term in self._whole if column[term[0]].max() != DROPPED]:
                found[name] = full = few.in_full()
                for places, rows, values in whole:
                    own = column[places] != DROPPED
                    entries = np.require(values, np.float64, ["C", "W"])
                    add_samples(full.values, column[places[own]], entries, rows[own], factor)
                first = full.values[0]
            flat[span][positions] = first
        return found

    def _departing(self, flat: Array, column: Array, factor: float) -> tuple[Array, Array, Array]:
        """The sample, column and value of each entry that is off, where its place has a column."""
        nothing = np.zeros(0, dtype=np.int64)
        found: list[tuple[Array, Array, Array]] = [(nothing, nothing, np.zeros(0))]
        for places, offs, _, no in self._switches:
            if (columns := column[places]).max() != DROPPED:
                own = (columns != DROPPED)[offs.rows]
                rows = offs.rows[own]
                found.append((offs.samples[own], columns[rows], (flat[places] + factor * no)[rows]))
        samples, columns, values = map(np.concatenate, zip(*found, strict=True))
        return samples, columns, values
