"""Where the named columns and rows are in a problem's program."""

from dataclasses import dataclass
from typing import Literal

from coneopf.compiler.layout import ROW_KINDS, Kind
from coneopf.compose.axis import positions
from coneopf.compose.problem import Problem
from coneopf.errors import unknown
from coneopf_backends.arrays import Ints

Side = Literal["columns", "rows"]
SIDES: tuple[Side, Side] = ("columns", "rows")
_BALANCE_UNITS = {"p_balance": "MW", "q_balance": "MVAr", "balance": "MW"}


@dataclass(frozen=True, eq=False)
class Positions:
    """Positions say where a variable or a group of rows is in a model's program.

    `index` is shaped like a result, with -1 where there is nothing.

    A program's value times `factor` is in `unit`. "pu" marks the program's own scaling.

    Examples:
        >>> model.columns("gen.pg").factor
        100.0
    """

    index: Ints
    unit: str
    factor: float


def program_names(problem: Problem) -> dict[str, Ints]:
    """Keys such as "column:gen.pg" and "row:bus.p_balance". A cone is given by its first row."""
    return {
        f"{side[:-1]}:{name}": locate(problem, side, name).index
        for side in SIDES
        for name in names(problem, side)
    }


def names(problem: Problem, side: Side) -> list[str]:
    """Those of the base case, and not of what ties outages to it."""
    layout = problem.intact.block.layout
    kinds = (Kind.VARIABLE,) if side == "columns" else ROW_KINDS
    groups = ((n, g) for n, g in problem.block.layout.groups.items() if n in layout.groups)
    return [n for n, g in groups if g.kind in kinds and g.count and n not in layout.stand_ins]


def state_positions(problem: Problem, side: Side, local: Ints) -> Ints:
    """Where these of the block are in the program, with a row for each scenario and period."""
    return positions(problem.joins, side, local)[:: problem.block.options.copies.per_state]


def locate(problem: Problem, side: Side, name: str) -> Positions:
    block = problem.block
    if name not in (known := names(problem, side)):
        raise unknown(side[:-1], name, known)
    index = state_positions(problem, side, block.layout.positions(name))
    unit = (
        block.named[name].unit if side == "columns" else _BALANCE_UNITS.get(name.partition(".")[2])
    )
    unit = unit or "pu"
    return Positions(index.reshape(*problem.shape, -1), unit, 1 / block.per_unit(unit))
