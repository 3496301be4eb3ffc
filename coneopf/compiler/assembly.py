"""A stamped block as a conic program, with the map from its terms to the program's values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from coneopf.compiler.block import Block
from coneopf.compiler.device import DEVICES
from coneopf.compiler.layout import Kind, Layout, Outgrown
from coneopf.compiler.options import Options
from coneopf.compiler.stamping import DROPPED, Pattern, add_entries, find_pattern
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf_backends import Cones, ConicProgram
from coneopf_backends.batch import ProgramBatch, Varying, with_values


def stamp(block: Block) -> Block:
    """Let every device that has rows stamp an empty block, and freeze its layout."""
    with np.errstate(all="ignore"):  # rows that are masked out may hold infinite limits
        for device in DEVICES.values():
            if device.schema is None or len(block.table(device.schema.name)):
                block.begin(device.name)
                device.stamp(block)
    block.end()
    block.layout.frozen = True
    return block


def restamp(
    old: Block, network: Network, varying: Mapping[str, Any], stale: Collection[str]
) -> Block:
    """Stamp again, in the same layout, only the devices that read a stale column."""
    block = Block(network, varying, old.options, old.layout, old.first)
    stale = set(stale)
    with np.errstate(all="ignore"):
        for name, part in old.parts.items():
            if stale.isdisjoint(part.reads):
                block.parts[name] = part
                block.named.update(part.named)
                continue
            block.begin(name)
            DEVICES[name].stamp(block)
            for key, named in block.parts[name].named.items():
                if not (key in part.named and named.same_as(part.named[key])):
                    stale.add(key)
    block.end()
    return block


@dataclass(frozen=True, eq=False)
class Assembly:
    """A block and its programs: one, or one for each sample if columns vary."""

    block: Block
    batch: ProgramBatch
    _slots: Array
    # Each term's stretch of the entries, by device.
    _spans: Mapping[str, list[slice]]
    # The values of the entries; 0 for those that have a sample axis.
    _entries: Array

    @classmethod
    def of(cls, network: Network, options: Options, varying: Mapping[str, Array]) -> "Assembly":
        return cls._laid_out(stamp(Block(network, varying, options, Layout(), network)))

    @property
    def program(self) -> ConicProgram:
        return self.batch.program

    def changed(
        self, network: Network, varying: Mapping[str, Array], stale: Collection[str]
    ) -> "Assembly":
        """Write new data through the map. The layout grows only if the data needs more rows."""
        old = self.block
        try:
            block = restamp(old, network, varying, {*stale, *varying, *old.inputs.varying})
        except Outgrown:
            block = Block(network, varying, old.options, Layout(old.layout), old.first)
            return self._laid_out(stamp(block))
        stale_parts = [name for name, part in block.parts.items() if part is not old.parts[name]]
        entries = self._entries.copy()
        return self._filled(block, self.program, self._slots, self._spans, entries, stale_parts)

    @classmethod
    def _laid_out(cls, block: Block) -> "Assembly":
        layout = block.layout
        pattern, spans = _pattern(block)
        m, n = layout.rows, layout.columns
        cones = Cones(layout.sizes[Kind.ZERO], layout.sizes[Kind.NONNEG], layout.cone_sizes())
        P = csc(np.empty(len(pattern.p_indices)), pattern.p_indices, pattern.p_indptr, n)
        A = csc(np.empty(len(pattern.indices)), pattern.indices, pattern.indptr, m)
        blank = ConicProgram(P, np.empty(n), A, np.empty(m), cones)
        entries = np.empty(len(pattern.slots))
        return cls._filled(block, blank, pattern.slots, spans, entries, block.parts)

    @classmethod
    def _filled(
        cls,
        block: Block,
        like: ConicProgram,
        slots: Array,
        spans: Mapping[str, list[slice]],
        entries: Array,
        stale_parts: Collection[str],
    ) -> "Assembly":
        sampled, price = [], 0.0
        for name, part in block.parts.items():
            stale = name in stale_parts
            for term, span in zip(part.terms, spans[name], strict=True):
                if stale:
                    if getattr(term.value, "ndim", 0) == 2:
                        sampled.append((slots[span], term.value))
                        entries[span] = 0.0
                    else:
                        entries[span] = term.value
                if term.kind in _PRICED and term.columns is not None:
                    prices = np.abs(term.value) * (term.columns >= 0)
                    price = max(price, float(prices.max(initial=0.0)))
        batch = _batch(like, slots, entries, sampled, block.samples, price or 1.0)
        return cls(block, batch, slots, spans, entries)


_PRICED = (Kind.COST, Kind.SQUARE)


def csc(data: Array, indices: Array, indptr: Array, rows: int) -> "sparse.csc_array[np.float64]":
    matrix = sparse.csc_array((data, indices, indptr), shape=(rows, len(indptr) - 1))
    matrix.has_canonical_format = True
    return matrix


def _pattern(block: Block) -> tuple[Pattern, dict[str, list[slice]]]:
    layout = block.layout
    m, n = layout.rows, layout.columns
    starts = {kind: layout.start(kind) if kind <= Kind.SOC else m for kind in Kind}
    starts[Kind.SQUARE] = m + 1
    spans: dict[str, list[slice]] = {name: [] for name in block.parts}
    ends, shifts, end = [], [], 0
    for name, part in block.parts.items():
        for term in part.terms:
            start, end = end, end + term.length
            spans[name].append(slice(start, end))
            ends.append(end)
            shifts.append(starts[term.kind] + term.shift)
    rows, columns = np.empty((2, end), dtype=np.int32)
    for name, part in block.parts.items():
        for term, span in zip(part.terms, spans[name], strict=True):
            rows[span] = 0 if term.rows is None else term.rows
            columns[span] = n if term.columns is None else term.columns
    return Pattern(*find_pattern(rows, columns, np.array(ends), np.array(shifts), m, n)), spans


def _batch(
    like: ConicProgram,
    slots: Array,
    entries: Array,
    sampled: list[tuple[Array, Array]],
    samples: int,
    scale: float,
) -> ProgramBatch:
    """Sum the entries into the program's arrays. A row says b - Ax, and the cost is x'Px/2."""
    sizes = {"A": len(like.A.data), "b": len(like.b), "c": len(like.c), "P": len(like.P.data)}
    factors = {"A": -1.0, "b": 1.0, "c": 1.0 / scale, "P": 2.0 / scale}
    flat = np.zeros(sum(sizes.values()) + 1)
    add_entries(flat[None], slots, entries[None])
    positions, table = _varying_values(flat, sampled, samples) if sampled else (None, None)

    values, varying, start = {}, {}, 0
    offsets = np.full(samples, flat[-1])
    for name, size in sizes.items():
        values[name] = flat[start : start + size]
        values[name] *= factors[name]
        if positions is not None and table is not None:
            first, last = np.searchsorted(positions, [start, start + size])
            if first < last:
                part = np.multiply(table[:, first:last], factors[name], order="C")
                varying[name] = Varying(positions[first:last] - start, part)
        start += size
    if positions is not None and table is not None and start in positions[-1:]:
        offsets = table[:, -1].copy()
    return ProgramBatch(with_values(like, values, float(flat[-1]), scale), varying, offsets)


def _varying_values(
    flat: Array, sampled: list[tuple[Array, Array]], samples: int
) -> tuple[Array, Array]:
    """The positions that differ between samples and their values; `flat` becomes sample 0."""
    differing = []
    for slots, values in sampled:
        add_entries(flat[None], slots, np.array(values[:1], order="C"))
        differs = (slots != DROPPED) & (values != values[0]).any(axis=0)
        if differs.any():
            differing.append((slots[differs], values, differs))
    positions = np.unique(np.concatenate([[-1], *(slots for slots, _, _ in differing)]))[1:]
    table = np.tile(flat[positions], (samples, 1))
    for slots, values, differs in differing:
        change = np.subtract(values[:, differs], values[0, differs], order="C")
        add_entries(table, np.searchsorted(positions, slots).astype(np.int32), change)
    return positions, table
