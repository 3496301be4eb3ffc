"""The capability curve of doubly fed induction generators, which is exactly conic.

It follows Rabiee and Soroudi. Their equation 13 prints the stability limit without the square of
the voltage that their equation 5 has, and the square is used here.
"""

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block
from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column, flag

# In per unit of the farm's rating. The defaults are assumed, typical values.
COLUMNS = (
    flag("dfig", False),
    Column("stator_imax", "pu", 0.9, minimum=0.0),
    Column("rotor_imax", "pu", 1.0, minimum=0.0),
    Column("xs", "pu", 3.1, minimum=0.0),
    Column("xm", "pu", 3.0, minimum=0.0),
    Column("slip", "", -0.2, maximum=0.0),
)


def rule(wind: TableView) -> tuple[Array, str]:
    return (wind.dfig > 0) & (wind.xs * wind.rating == 0), "a DFIG farm needs xs and rating above 0"


def capability(block: Block, p: Affine, q: Affine, where: Array) -> None:
    if not block.needs("wind.stator", where):
        return
    wind = block.table("wind")
    w = block["bus.w"][wind.rows_of("bus")]
    per_rating = np.where(where, block.base_mva / wind.rating, 0.0)
    stator_p, q = p * (per_rating / (1 - wind.slip)), q * per_rating
    rotor, rotor_q = wind.xm / wind.xs * wind.rotor_imax, q + w / wind.xs
    block.rotated_cone("wind.stator", constant(wind.stator_imax**2), w, [stator_p, q], where)
    block.rotated_cone("wind.rotor", constant(rotor**2), w, [stator_p, rotor_q], where)
    block.nonneg("wind.stability", rotor_q, where)
