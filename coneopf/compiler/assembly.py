"""A stamped block as a conic program, with the map from its terms to the program's values."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from coneopf.compiler.affine import Value
from coneopf.compiler.block import Block
from coneopf.compiler.device import DEVICES
from coneopf.compiler.iterate import ITERATE, Iterate
from coneopf.compiler.layout import ROW_KINDS, Kind, Layout, Outgrown
from coneopf.compiler.options import Options
from coneopf.compiler.stamping import Pattern, add_entries, find_pattern
from coneopf.compiler.switched import Switched
from coneopf.compiler.varying import VaryingEntries
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf_backends import ConicProgram
from coneopf_backends.batch import ProgramBatch, with_values
from coneopf_backends.matrices import csc
from coneopf_backends.tables import Departures, Tables

Stamps = Mapping[str, Callable[[Block], None]]


def stamp(block: Block) -> Block:
    """Let every device that has rows stamp an empty block, and freeze its layout."""
    with np.errstate(all="ignore"):  # rows that are masked out may hold infinite limits
        for device in DEVICES.values():
            if device.schema is None or len(block.table(device.schema.name)):
                block.begin(device.name)
                device.stamp(block)
        _append(block)
    block.end()
    block.layout.frozen = True
    return block


def _append(block: Block) -> None:
    for name, appended in block.appended.items():
        block.begin(name)
        appended(block)


def restamp(
    old: Block,
    network: Network,
    varying: Mapping[str, Any],
    stale: Collection[str],
    iterate: Iterate | None,
    appended: Stamps | None = None,
) -> Block:
    """Stamp again, in the same layout, only the devices that read a stale column."""
    appended = {**old.appended, **(appended or {})}
    block = Block(network, varying, old.options, old.layout, old.first, iterate, appended)
    stale = set(stale)
    # A clock's masks have a row for each sample, whichever columns the device reads.
    retimed = block.samples != old.samples and old.options.copies.has_clock
    with np.errstate(all="ignore"):
        for name, part in old.parts.items():
            if name in appended:
                continue
            if not retimed and stale.isdisjoint(part.reads):
                block.parts[name] = part
                block.named.update(part.named)
                continue
            block.begin(name)
            DEVICES[name].stamp(block)
            for key, named in block.parts[name].named.items():
                if not (key in part.named and named.same_as(part.named[key])):
                    stale.add(key)
        _append(block)
    block.end()
    return block


@dataclass(frozen=True, eq=False)
class Assembly:
    """A block and its programs: one, or one for each sample if columns vary."""

    block: Block
    batch: ProgramBatch
    # By device, and for each of its terms: where the term's entries go among the values.
    slots: Mapping[str, list[Array]]

    @classmethod
    def of(
        cls,
        network: Network,
        options: Options,
        varying: Mapping[str, Array],
        iterate: Iterate | None = None,
        appended: Stamps | None = None,
    ) -> "Assembly":
        block = Block(network, varying, options, Layout(), network, iterate, appended)
        verified = appended or options.copies.window
        for name in () if verified else network.tables:
            if (device := DEVICES[name]).verify:
                device.verify(block)
        return cls._laid_out(stamp(block))

    @property
    def program(self) -> ConicProgram:
        return self.batch.program

    @cached_property
    def prices(self) -> Array:
        """Every price of the objective that is not 0, for a per unit, but for mere penalties."""
        terms = (term for part in self.block.parts.values() for term in part.terms)
        priced = [
            np.ravel(term.value * (term.columns >= 0))
            for term in terms
            if term.kind in _PRICED and term.columns is not None
        ]
        prices = np.abs(np.concatenate([np.zeros(0), *priced]))
        return np.asarray(prices[prices > 0] if prices.any() else [self.program.scale])

    def changed(
        self,
        network: Network,
        varying: Mapping[str, Array],
        stale: Collection[str],
        iterate: Iterate | None = None,
    ) -> "Assembly":
        """Write new data through the map. The layout grows only if the data needs more rows."""
        old = self.block
        try:
            stale = {
                *stale,
                *varying,
                *old.inputs.varying,
                *([ITERATE] if iterate or old.iterate else []),
            }
            block = restamp(old, network, varying, stale, iterate)
        except Outgrown:
            layout = Layout(old.layout)
            block = Block(network, varying, old.options, layout, old.first, iterate, old.appended)
            return self._laid_out(stamp(block))
        return Assembly(block, _fill(block, self.program, self.slots), self.slots)

    @classmethod
    def _laid_out(cls, block: Block) -> "Assembly":
        layout = block.layout
        pattern, slots = _pattern(block)
        m, n = layout.rows, layout.columns
        cones = layout.cones()
        P = csc(np.empty(len(pattern.p_indices)), pattern.p_indices, pattern.p_indptr, n)
        no_values = np.broadcast_to(0.0, len(pattern.indices))  # takes no memory
        A = csc(no_values, pattern.indices, pattern.indptr, m)
        blank = ConicProgram(
            P, np.empty(n), A, np.empty(m), cones, integer=layout.integer_columns()
        )
        return cls(block, _fill(block, blank, slots), slots)


_PRICED = (Kind.COST, Kind.SQUARE)


def _pattern(block: Block) -> tuple[Pattern, dict[str, list[Array]]]:
    layout = block.layout
    m, n = layout.rows, layout.columns
    starts = [layout.start(kind) if kind in ROW_KINDS else m for kind in Kind]
    starts[Kind.SQUARE] = m + 1
    terms = [term for part in block.parts.values() for term in part.terms]
    ends = list(accumulate(term.length for term in terms))
    spans = list(map(slice, [0, *ends], ends))
    rows, columns, work = np.empty((3, ends[-1]), dtype=np.int32)
    for term, span in zip(terms, spans, strict=True):
        rows[span] = 0 if term.rows is None else term.rows
        columns[span] = n if term.columns is None else term.columns
    shifts = np.array([starts[term.kind] + term.shift for term in terms])
    pattern = Pattern(*find_pattern(rows, columns, np.array(ends), shifts, m, n, work))
    slots = (pattern.slots[span] for span in spans)
    return pattern, {name: [next(slots) for _ in part.terms] for name, part in block.parts.items()}


def _largest(prices: list[Value]) -> Array:
    """For each sample, or once for all. Switched rows are written out only if they could count."""
    largest = np.zeros(1)
    for price in sorted(prices, key=lambda price: price.ndim):
        counting = price
        if isinstance(price, Switched):
            counting = price.of_rows(np.flatnonzero(~(np.maximum(*price.sides()) <= largest.min())))
        largest = np.maximum(largest, counting.max(axis=-1, initial=0.0))
    return largest


@np.errstate(all="ignore")  # what overflows is traced to its input afterwards
def _fill(block: Block, like: ConicProgram, slots: Mapping[str, list[Array]]) -> ProgramBatch:
    """Sum the terms into the program's arrays. A row says b - Ax, and the cost is x'Px/2."""
    sizes = {"A": len(like.A.data), "b": len(like.b), "c": len(like.c), "P": len(like.P.data)}
    flat = np.zeros(sum(sizes.values()) + 1)
    sampled, priced = VaryingEntries(block.samples), []
    for name, part in block.parts.items():
        for (kind, _, _, columns, value), places in zip(part.terms, slots[name], strict=True):
            if kind in _PRICED and columns is not None:
                priced.append(np.abs(value) * (columns >= 0))
            ndim = getattr(value, "ndim", 0)
            if ndim == 2:
                value = sampled.take(places, value)
            add_entries(flat, places, value if ndim else np.array([value], dtype=np.float64))

    # The largest price of the median sample: one wild sample must not cost the others accuracy.
    prices = np.sort(_largest(priced)[:: block.options.copies.per_state])
    scale = float(prices[(len(prices) - 1) // 2]) or 1.0
    factors = {"A": -1.0, "b": 1.0, "c": 1.0 / scale, "P": 2.0 / scale}
    ends = list(accumulate(sizes.values()))
    spans = {
        n: (slice(end - sizes[n], end), factors[n]) for n, end in zip(sizes, ends, strict=True)
    }
    for span, factor in spans.values():
        flat[span] *= factor
    varying = sampled.tables(flat, spans | {"offset": (slice(-1, None), 1.0)})
    offset = varying.pop("offset", None)
    offset = offset.in_full() if isinstance(offset, Departures) else offset
    offsets = offset.values[:, 0] if offset else np.full(block.samples, flat[-1])
    values = {name: flat[span] for name, (span, _) in spans.items()}
    program = with_values(like, values, float(flat[-1]), scale)
    lazy = block.layout.lazy_rows if varying else None
    return ProgramBatch(program, Tables(varying), offsets, lazy)
