"""Which columns are decided before the scenario is known."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from coneopf.compiler.layout import Layout
from coneopf.errors import InputError, unknown
from coneopf.network.schema import Array

# Names, (name, rows) pairs, or {name: rows}. Rows are positions from 0, a mask, or None for all.
FirstStage = Iterable[str | tuple[str, ArrayLike | None]] | Mapping[str, ArrayLike | None]


def chosen_rows(first_stage: FirstStage, layout: Layout) -> dict[str, Array]:
    """For each named decision, a mask over its table's rows."""
    items = first_stage.items() if isinstance(first_stage, Mapping) else first_stage
    chosen: dict[str, Array] = {}
    for item in [items] if isinstance(items, str) else items:
        if not isinstance(item, str) and not (isinstance(item, tuple | list) and len(item) == 2):
            raise InputError(f'first_stage takes names or ("gen.pg", rows) pairs, not {item!r}')
        name, rows = (item, None) if isinstance(item, str) else item
        if name not in layout.decisions:
            raise unknown("first-stage decision", name, layout.decisions)
        count = len(layout.groups[layout.decisions[name]].kept)
        mask = row_mask(f"first_stage: the rows of {name}", rows, count)
        chosen[name] = chosen.get(name, False) | mask
    return chosen


def row_mask(subject: str, rows: ArrayLike | None, count: int) -> Array:
    """From positions, a mask, or None for all."""
    mask = np.zeros(count, dtype=bool)
    try:
        mask[slice(None) if rows is None else np.asarray(rows) if np.size(rows) else []] = True
    except IndexError:
        raise InputError(
            f"{subject} must be positions from 0 to {count - 1} "
            f"or a mask of length {count}, not {rows!r}"
        ) from None
    return mask


def shared_columns(chosen: Mapping[str, Array], layout: Layout) -> Array:
    """A mask over the block's columns."""
    shared = np.zeros(layout.columns, dtype=bool)
    for name, rows in chosen.items():
        group = layout.groups[layout.decisions[name]]
        shared[group.index[rows & group.kept]] = True
    return shared
