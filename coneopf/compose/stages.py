"""Which columns are decided before the scenario is known."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from coneopf.compiler.layout import Layout
from coneopf.errors import InputError, unknown
from coneopf.network.schema import Array

# Names, or {name: rows}. Rows are positions from 0, a mask, or None for all.
Selection = Iterable[str] | Mapping[str, ArrayLike | None]


def selected(argument: str, given: Selection) -> dict[str, ArrayLike | None]:
    if isinstance(given, Mapping):
        return dict(given)
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} takes names, or a mapping from names to rows, not {given!r}")
    return dict.fromkeys(names)


def chosen_rows(first_stage: Selection, layout: Layout) -> dict[str, Array]:
    """For each named decision, a mask over its table's rows."""
    chosen = {}
    for name, rows in selected("first_stage", first_stage).items():
        if name not in layout.decisions:
            raise unknown("first-stage decision", name, layout.decisions)
        count = len(layout.groups[layout.decisions[name]].kept)
        chosen[name] = row_mask(f"first_stage: the rows of {name}", rows, count)
    return chosen


def row_mask(subject: str, rows: ArrayLike | None, count: int) -> Array:
    """From positions, a mask, or None for all."""
    mask = np.zeros(count, dtype=bool)
    try:
        mask[slice(None) if rows is None else np.asarray(rows) if np.size(rows) else []] = True
    except (IndexError, ValueError):
        raise InputError(
            f"{subject} must be positions from 0 to {count - 1} "
            f"or a mask of length {count}, not {rows!r}"
        ) from None
    return mask


def shared_columns(chosen: Mapping[str, Array], layout: Layout) -> Array:
    """A mask over the block's columns, from masks over the rows of variables."""
    shared = np.zeros(layout.columns, dtype=bool)
    for name, rows in chosen.items():
        if group := layout.groups.get(name):
            shared[group.index[rows & group.kept]] = True
    return shared
