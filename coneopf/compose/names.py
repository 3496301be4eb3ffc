"""Where the named columns and rows are in a problem's program."""

from dataclasses import dataclass

from coneopf.compiler.layout import Kind
from coneopf.compose.positions import column_map, leading, row_map
from coneopf.compose.problem import Problem
from coneopf.errors import unknown
from coneopf_backends.arrays import Ints

_BALANCE_UNITS = {"p_balance": "MW", "q_balance": "MVAr", "balance": "MW"}


@dataclass(frozen=True, eq=False)
class Positions:
    """`index` is shaped like a result, with -1 where there is nothing.

    A program's value times `factor` is in `unit`. "pu" marks the program's own scaling.
    """

    index: Ints
    unit: str
    factor: float


def program_names(problem: Problem) -> dict[str, Ints]:
    """Keys such as "column:gen.pg" and "row:bus.p_balance". A cone is given by its first row."""
    return {
        f"{axis}:{name}": locate(problem, axis, name).index
        for axis in ("column", "row")
        for name in names(problem, axis)
    }


def names(problem: Problem, axis: str) -> list[str]:
    layout = problem.assembly.block.layout
    kinds = (Kind.VARIABLE,) if axis == "column" else (Kind.ZERO, Kind.NONNEG, Kind.SOC)
    groups = layout.groups.items()
    return [n for n, g in groups if g.kind in kinds and g.count and n not in layout.stand_ins]


def locate(problem: Problem, axis: str, name: str) -> Positions:
    block = problem.assembly.block
    if name not in (known := names(problem, axis)):
        raise unknown(axis, name, known)
    local = block.layout.positions(name)
    if axis == "column":
        index, unit = column_map(problem, local), block.named[name].unit
    else:
        index, unit = row_map(problem, local), _BALANCE_UNITS.get(name.partition(".")[2])
    unit = unit or "pu"
    return Positions(index.reshape(*leading(problem), -1), unit, 1 / block.per_unit(unit))
