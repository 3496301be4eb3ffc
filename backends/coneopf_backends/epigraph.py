"""A quadratic objective as second-order cones, for solvers and file formats that need it linear.

Each block `R'R` of `P` gets a variable `t >= |Rx|^2 / 2` in the objective, written as the cone
`(t + 1/2, t - 1/2, Rx)`. Many small cones are better conditioned than one large one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.errors import ProgramError
from coneopf_backends.matrices import canonical
from coneopf_backends.program import Cones, ConicProgram

# Eigenvalues within this fraction of a block's largest are rounding error.
_ROUNDING = 1e-13


def to_epigraph(program: ConicProgram) -> ConicProgram:
    """An equivalent program with `P = 0`. New variables and cones follow those of their kind."""
    if not program.P.data.any():
        return program
    factor, ranks = factorise(program.P)
    blocks, sizes = ranks.size, ranks + 2
    rows, columns = int(sizes.sum()), program.c.size + blocks

    heads = np.cumsum(sizes) - sizes
    t_rows = np.concatenate([heads, heads + 1])
    factor_rows = np.delete(np.arange(rows), t_rows)
    on_x = sparse.csc_array(
        (-factor.data, (factor_rows[factor.row], factor.col)), shape=(rows, program.c.size)
    )
    on_t = sparse.csc_array(
        (np.full(2 * blocks, -1.0), (t_rows, np.tile(np.arange(blocks), 2))), shape=(rows, blocks)
    )
    b = np.zeros(rows)
    b[heads], b[heads + 1] = 0.5, -0.5

    cones = program.cones
    at = cones.psd_start
    A = sparse.block_array([[program.A, None], [on_x, on_t]], format="csc")
    if cones.psd:
        A = canonical(A[np.insert(np.arange(cones.rows), at, cones.rows + np.arange(rows))])
    return replace(
        program,
        P=sparse.csc_array((columns, columns)),
        c=np.concatenate([program.c, np.ones(blocks)]),
        A=A,
        integer=None if program.integer is None else np.pad(program.integer, (0, blocks)),
        b=np.insert(program.b, at, b),
        cones=Cones.joined(cones.zero, cones.nonneg, [cones, Cones(0, 0, sizes.tolist())]),
    )


def from_epigraph(program: ConicProgram, x: Floats, z: Floats) -> tuple[Floats, Floats]:
    """The part of an answer to `to_epigraph(program)` that answers `program`."""
    at, added = program.cones.psd_start, z.size - program.b.size
    return x[: program.c.size], np.concatenate([z[:at], z[at + added :]])


def factorise(upper: sparse.csc_array[np.float64]) -> tuple[sparse.coo_array[np.float64], Ints]:
    """`R` with `R'R = P`, and the number of its rows that belong to each block of `P`."""
    links = upper.copy()
    links.eliminate_zeros()
    from scipy.sparse.csgraph import connected_components  # slow to import, and rarely needed

    _, block_of = connected_components(links, directed=False)
    block_sizes = np.bincount(block_of)
    diagonal = upper.diagonal()
    if (diagonal < 0).any():
        raise ProgramError("P is not positive semidefinite")

    alone = np.flatnonzero((block_sizes[block_of] == 1) & (diagonal > 0))
    values, rows, columns = [np.sqrt(diagonal[alone])], [np.arange(alone.size)], [alone]
    ranks, height = [1] * alone.size, alone.size
    for block in np.flatnonzero(block_sizes > 1):
        members = np.flatnonzero(block_of == block)
        factor = _dense_factor(upper[:, members][members, :].toarray())
        row, column = np.nonzero(factor)
        values.append(factor[row, column])
        rows.append(height + row)
        columns.append(members[column])
        ranks.append(len(factor))
        height += len(factor)
    entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
    return sparse.coo_array(entries, shape=(height, diagonal.size)), np.array(ranks)


def _dense_factor(upper: Floats) -> Floats:
    """By eigenvalues, because Cholesky fails on a singular block."""
    eigenvalues, eigenvectors = np.linalg.eigh(upper, UPLO="U")
    noise = _ROUNDING * np.abs(eigenvalues).max()
    if eigenvalues[0] < -noise:
        raise ProgramError("P is not positive semidefinite")
    kept = eigenvalues > noise
    return np.asarray((eigenvectors[:, kept] * np.sqrt(eigenvalues[kept])).T)
