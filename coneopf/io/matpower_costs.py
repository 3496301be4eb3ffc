"""MATPOWER's cost tables, split into polynomial coefficients and piecewise-linear points."""

from dataclasses import dataclass

import numpy as np

from coneopf.io.case_file import CaseFile, NumericTable
from coneopf.network.schema import Array

_PIECEWISE_LINEAR, _POLYNOMIAL = 1, 2
_MODEL, _COUNT, _FIRST_VALUE = 0, 3, 4


@dataclass(frozen=True)
class Costs:
    """`coefficients` has c2, c1 and c0 for every row; the other arrays have one entry a point."""

    coefficients: dict[str, Array]
    point_row: Array
    point_power: Array
    point_cost: Array
    point_line: Array


def split_costs(case: CaseFile, table: NumericTable, owner: str, buses: Array) -> Costs:
    """Read one cost row for each row of the table `owner`, whose `buses` help to name a row."""

    def refuse(faulty: Array, cause: str) -> None:
        for row in np.flatnonzero(faulty):
            place = f"{owner} row {row + 1} (bus {buses[row]:.15g})"
            raise case.error(table.lines[row], f"the cost of {place} {cause}")

    if table.entries.shape[1] < _FIRST_VALUE:
        raise case.error(table.lines[0], "a cost row begins with model, startup, shutdown, NCOST")
    model, count = table.entries[:, _MODEL], table.entries[:, _COUNT]
    values = table.entries[:, _FIRST_VALUE:]
    piecewise = model == _PIECEWISE_LINEAR
    refuse(
        ~piecewise & (model != _POLYNOMIAL),
        "must have model 1 (piecewise linear) or 2 (polynomial)",
    )
    refuse((count < 0) | (count != np.floor(count)), "must have a whole number as NCOST")
    room = np.where(piecewise, values.shape[1] // 2, values.shape[1])
    refuse(count > room, f"has {values.shape[1]} values, fewer than its NCOST needs")
    refuse(piecewise & (count < 2), "is piecewise linear and needs at least two points")

    position = np.arange(values.shape[1])
    used = position < np.where(piecewise, 2 * count, count)[:, None]
    refuse(np.any(used & ~np.isfinite(values), axis=1), "holds NaN or Inf")
    degree = np.where(piecewise[:, None], -1, count[:, None] - 1 - position)
    refuse(
        ((degree > 2) & (values != 0)).any(axis=1),
        "has a cubic or higher term; only quadratic and piecewise-linear costs are supported",
    )

    rows, x_columns = np.nonzero(piecewise[:, None] & used & (position % 2 == 0))
    return Costs(
        coefficients={f"c{n}": values.sum(axis=1, where=degree == n) for n in (2, 1, 0)},
        point_row=rows,
        point_power=values[rows, x_columns],
        point_cost=values[rows, x_columns + 1],
        point_line=table.lines[rows],
    )
