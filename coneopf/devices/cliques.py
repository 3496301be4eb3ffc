"""The formulation "sdp": the voltage products within each clique form a semidefinite matrix.

The graph of all branches is extended to a chordal one by minimum degree. Each maximal clique of
three or more buses has the Hermitian matrix W of the products V_i conj(V_j), which the program
holds as [[Re W, -Im W], [Im W, Re W]]. Every scenario, period, outage and sample has the same
cliques.

A branch is tied to its entry of W unless it is out of service, or its tap or shift moves. DC grids,
converters, links and storage keep their own relaxations.
"""

from collections.abc import Iterator

import numpy as np

from coneopf.compiler.affine import Affine, constant
from coneopf.compiler.block import Block, Range
from coneopf.compiler.bounds import VariableBounds, by_voltage
from coneopf.compiler.device import Device
from coneopf.devices.phase_shifter import shifting
from coneopf.devices.tap_changer import adjustable, ratio
from coneopf.network.chordal import Cliques, chordal_cliques
from coneopf.network.schema import Array

# V_i conj(V_j), with a row for each pair of buses i < j that share a clique.
REAL, IMAG = "clique.real", "clique.imag"


def _cliques(block: Block) -> Cliques:
    """Of all branches, whatever their status, so that switching leaves the pattern as it is."""
    branch = block.table("branch")
    ends = branch.rows_of("from_bus"), branch.rows_of("to_bus")
    return chordal_cliques(*ends, len(block.table("bus")), block.options.max_clique)


def stamp(block: Block) -> None:
    if not (block.options.semidefinite and len(block.table("branch"))):
        return
    cliques, on = _cliques(block), block.table("bus").in_service()
    if not cliques.by_size:
        return
    first, second = cliques.pairs
    real, imag = (block.variable(name, on[..., first] & on[..., second]) for name in (REAL, IMAG))
    _tie_to_branches(block, cliques, real, imag)
    # A bus that is out of service gets a 1, which leaves the cone an interior.
    w = block["bus.w"].masked(on, 1.0)
    for size, buses in cliques.by_size.items():
        matrix = _real_form(cliques, buses, w, real, imag)
        block.semidefinite(f"clique.of_{size}", matrix, np.ones(len(buses), dtype=bool))


def _tie_to_branches(block: Block, cliques: Cliques, real: Affine, imag: Affine) -> None:
    """A ratio or shift that moves is not linear in the product, so its branch is not tied."""
    branch = block.table("branch")
    f, t = branch.rows_of("from_bus"), branch.rows_of("to_bus")
    pair = cliques.pair_of(f, t)
    tied = branch.in_service() & (pair >= 0) & ~adjustable(branch) & ~shifting(branch)
    tap, shift = ratio(branch), np.deg2rad(branch.shift)
    cos, sin = tap * np.cos(shift), tap * np.sin(shift)
    along, across = block["branch.real"], block["branch.imag"]
    block.zero("branch.clique_real", along * cos - across * sin - real[pair], tied)
    oriented = imag[pair] * np.where(f < t, 1.0, -1.0)
    block.zero("branch.clique_imag", along * sin + across * cos - oriented, tied)


def _real_form(
    cliques: Cliques, buses: Array, w: Affine, real: Affine, imag: Affine
) -> list[list[Affine]]:
    """[[Re W, -Im W], [Im W, Re W]], which is semidefinite just if the Hermitian W is."""
    size = buses.shape[1]
    matrix = [[constant(None)] * (2 * size) for _ in range(2 * size)]
    for j in range(size):
        matrix[j][j] = matrix[size + j][size + j] = w[buses[:, j]]
        for i in range(j):
            pair = cliques.pair_of(buses[:, i], buses[:, j])
            matrix[i][j] = matrix[size + i][size + j] = real[pair]
            matrix[i][size + j], matrix[j][size + i] = -imag[pair], imag[pair]
    return matrix


def _bounds(block: Block) -> Iterator[VariableBounds]:
    """No product exceeds that of the highest voltages."""
    if REAL not in block.named:
        return
    first, second = _cliques(block).pairs

    def limits(name: str, vmax: Array) -> Range:
        most = np.where(block.named[name].where, vmax[..., first] * vmax[..., second], 0.0)
        return -most, most

    yield from by_voltage(block, "bus", (REAL, IMAG), limits)


DEVICE = Device("cliques", stamp, bounds=_bounds)
