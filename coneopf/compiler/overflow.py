"""Finds the input whose size makes a program's values overflow."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.copies import when
from coneopf.errors import InputError
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.network.validation import Fault

# No coefficient multiplies enough inputs to overflow while all are within this many decades of 1.
_HARMLESS_DECADES = 20


class _Suspect(NamedTuple):
    decades: float
    name: str
    place: tuple[int, ...]


def require_finite(assembly: Assembly) -> None:
    batch = assembly.batch
    arrays = [*batch.program.values().values(), *(v.values for v in batch.varying.values())]
    if not all(np.isfinite(values).all() for values in [*arrays, batch.offsets]):
        raise InputError(overflow_cause(assembly, assembly.block.inputs.varying, in_copies=True))


def overflow_cause(
    assembly: Assembly, varying: Mapping[str, Array], in_copies: bool = False
) -> str:
    """Devices mix columns freely, so extreme values are set to 1 until nothing overflows."""
    block = assembly.block
    inputs = block.network.inputs(varying)
    read = {name for part in block.parts.values() for name in part.reads}
    columns = {
        name: inputs.column(name)
        for table in block.network.tables
        for column in SCHEMAS[table].columns
        if column.kind == "number" and (name := f"{table}.{column.name}") in read
    }
    suspects = sorted(found for item in columns.items() for found in _suspects(*item))

    def overflows_with(count: int) -> bool:
        tamed = {name: columns[name].copy() for name in {s.name for s in suspects[count:]}}
        for _, name, index in suspects[count:]:
            tamed[name][index] = np.sign(tamed[name][index])
        return not assembly.changed(block.network, {**varying, **tamed}, ()).batch.finite().all()

    settings = _extreme_settings(assembly)
    if not suspects or (settings and overflows_with(0)):
        return f"{settings or 'a value'} is too large or too small to compute with"
    _, name, index = suspects[bisect_left(range(1, len(suspects)), True, key=overflows_with)]
    where, value = np.zeros(columns[name].shape, dtype=bool), columns[name][index]
    where[index] = True
    size = "large" if abs(value) > 1 else "small"
    fault = Fault(split_name(name)[0], where, f"{name} is {value:g}, too {size} to compute with")
    if len(index) == 1:
        from_file = name not in varying and inputs.tables[fault.table]._lines[index]
        return fault.describe(inputs, block.network.source if from_file else "")
    copy = when(*block.options.copies.locate(index[0])) if in_copies else ""
    return f"{copy}: " * bool(copy) + fault.describe(inputs, sample=index[0])


def _decades(values: Array) -> Array:
    """Zero and infinity have a meaning of their own, and count as ordinary."""
    ordinary = (values == 0) | ~np.isfinite(values)
    return np.asarray(np.abs(np.log10(np.abs(np.where(ordinary, 1.0, values)))))


def _suspects(name: str, values: Array) -> list[_Suspect]:
    decades = _decades(values)
    found = map(tuple, np.argwhere(decades > _HARMLESS_DECADES).tolist())
    return [_Suspect(decades[index], name, index) for index in found]


def _extreme_settings(assembly: Assembly) -> str:
    block = assembly.block
    prices = ("shed_cost", "spill_cost", "tie_break", "violation_cost")
    settings = {
        "the MVA base": block.base_mva,
        "a period's length in hours": max(block.options.copies.hours or (1.0,)),
        **{name: getattr(block.options, name) or 0.0 for name in prices},
    }
    return " or ".join(
        f"{name} ({value:g})"
        for name, value in settings.items()
        if _decades(np.array(value, dtype=np.float64)) > _HARMLESS_DECADES
    )
