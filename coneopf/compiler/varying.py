"""Adds up the entries that differ between samples, as one table for each of a program's arrays."""

from typing import NamedTuple

import numpy as np

from coneopf.compiler.affine import Value
from coneopf.compiler.stamping import DROPPED, add_samples, switched_samples
from coneopf.compiler.switched import Switched
from coneopf.network.schema import Array
from coneopf_backends.batch import Varying


class _Switches(NamedTuple):
    """Entries that are `yes` where their column of the masks is on, and else `no`."""

    places: Array
    columns: Array
    yes: Array
    no: Array


class VaryingEntries:
    def __init__(self, samples: int) -> None:
        self._samples = samples
        self._whole: list[tuple[Array, Array, Array]] = []
        self._switches: list[_Switches] = []
        # By each mask's id: the mask, its first column among all, and its rows that vary.
        self._masks: dict[int, tuple[Array, int, Array]] = {}

    def take(self, places: Array, value: Value) -> Array:
        """Keep the entries of a term that vary. Returns the others, with 0 in their stead."""
        if isinstance(value, Switched):
            (on, start, varies), (yes, no) = self._mask(value.on), value.sides()
            differs = (places != DROPPED) & varies & (yes != no)
            rows, first = np.flatnonzero(differs), np.where(on[0], yes, no)
            self._switches.append(_Switches(places[rows], start + rows, yes[rows], no[rows]))
        else:
            first = value[0]
            differs = (places != DROPPED) & (value != first).any(axis=0)
            self._whole.append((places[differs], np.flatnonzero(differs), value))
        return np.where(differs, 0.0, first)

    def _mask(self, on: Array) -> tuple[Array, int, Array]:
        if id(on) not in self._masks:
            start = sum(len(varies) for _, _, varies in self._masks.values())
            self._masks[id(on)] = on, start, (on != on[0]).any(axis=0)
        return self._masks[id(on)]

    def tables(self, flat: Array, spans: dict[str, tuple[slice, float]]) -> dict[str, Varying]:
        """For each span of `flat` that varies: its values, with these entries times its factor.

        `flat` then becomes the first sample.
        """
        if not (self._whole or self._switches):
            return {}
        nothing = _Switches(*np.zeros((2, 0), dtype=np.int64), *np.zeros((2, 0)))
        switches = _Switches(*map(np.concatenate, zip(nothing, *self._switches, strict=True)))
        masks = [on for on, _, _ in self._masks.values()]
        on = np.ascontiguousarray(np.hstack([np.zeros((self._samples, 0), dtype=bool), *masks]))
        varies = np.zeros(len(flat), dtype=bool)
        for places, *_ in (switches, *self._whole):
            varies[places] = True
        found = {}
        for name, (span, factor) in spans.items():
            if not len(positions := np.flatnonzero(varies[span])):
                continue
            column = np.full(len(flat), DROPPED, dtype=np.int32)
            column[span][positions] = np.arange(len(positions))
            places, columns, yes, no = (part[column[switches.places] >= 0] for part in switches)
            table, sides = np.empty((self._samples, len(positions))), np.column_stack([no, yes])
            shared = flat[span][positions]
            switched_samples(table, shared, column[places], on, columns, factor * sides)
            for places, rows, values in self._whole:
                if (own := column[places] >= 0).any():
                    entries = np.require(values, np.float64, ["C", "W"])
                    add_samples(table, column[places[own]], entries, rows[own], factor)
            flat[span][positions], found[name] = table[0], Varying(positions, table)
        return found
