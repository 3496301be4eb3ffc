"""The quadratic cost that several devices put on their power."""

from coneopf.compiler.affine import Affine
from coneopf.compiler.block import Block
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column


def cost_columns(prefix: str = "", unit: str = "MW") -> tuple[Column, ...]:
    return (
        Column(f"{prefix}c2", f"$/{unit}2h", 0.0),
        Column(f"{prefix}c1", f"$/{unit}h", 0.0),
        Column(f"{prefix}c0", "$/h", 0.0),
    )


def convexity(view: TableView, table: str, prefix: str = "") -> tuple[Array, str]:
    """The rule that goes with the columns."""
    column = f"{prefix}c2"
    return view[column] < 0, f"the cost is not convex: {table}.{column} is {{{column}:g}}"


def polynomial_cost(
    block: Block, table: str, power: Affine, on: Array | Affine, prefix: str = ""
) -> None:
    if block.options.objective == "cost":
        c2, c1, c0 = (block.table(table)[f"{prefix}c{degree}"] for degree in (2, 1, 0))
        block.cost(power * (c1 * block.base_mva) + on * c0)
        block.square_cost(power, c2 * block.base_mva**2, f"{table}.{prefix}c2")
