"""Results and injections as sparse maps on a problem's program, in engineering units."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from coneopf.compose.expression import Matrix
from coneopf.compose.names import locate, names
from coneopf.compose.positions import column_map, leading
from coneopf.compose.problem import Problem
from coneopf.errors import InputError, unknown
from coneopf.network.schema import Array


class Compiled(Protocol):
    """A `Model`."""

    def _embedded(self) -> Problem: ...


def linear_result(problem: Problem, name: str) -> tuple[Matrix, Array]:
    """The matrix and constant that give a result from x. The constant has the result's shape."""
    block, axes = problem.assembly.block, leading(problem)
    if name not in block.named:
        raise unknown("linear result", name, block.named)
    expression, where, unit = block.named[name]
    shape, factor = (int(np.prod(axes)), where.shape[-1]), 1 / block.per_unit(unit or "pu")
    matrix: Matrix = sparse.csr_array((shape[0] * shape[1], len(problem.program.c)))
    for local, value in expression.terms:
        columns = np.broadcast_to(column_map(problem, local), shape).ravel()
        values = np.broadcast_to(np.where(where, value, 0.0), shape).ravel() * factor
        rows = np.flatnonzero(columns >= 0)
        matrix = matrix + sparse.csr_array(
            (values[rows], (rows, columns[rows])), shape=matrix.shape
        )
    constant = np.where(where, 0.0 if expression.constant is None else expression.constant, 0.0)
    return matrix, np.broadcast_to(constant * factor, shape).reshape(*axes, -1)


def injection(problem: Problem, bus: ArrayLike, balance: str) -> tuple[Matrix, tuple[int, ...]]:
    """What power at these bus ids adds to b, and the shape of that power."""
    balances = [name for name in names(problem, "row") if name.endswith("balance")]
    if balance not in balances:
        raise unknown("balance", balance, balances)
    table, found = balance.partition(".")[0], locate(problem, "row", balance)
    ids, wanted = problem.assembly.block.network[f"{table}.id"], np.asarray(bus)
    row_of = {number: row for row, number in enumerate(ids.tolist())}
    if missing := [number for number in wanted.ravel().tolist() if number not in row_of]:
        raise InputError(f"there is no {table} with id {missing[0]!r}")
    rows = found.index[..., [row_of[number] for number in wanted.ravel().tolist()]].ravel()
    if (rows < 0).any():
        raise InputError(f"power cannot be injected at a {table} that is out of service")
    entries = np.full(len(rows), 1 / found.factor), (rows, np.arange(len(rows)))
    matrix = sparse.csr_array(entries, shape=(len(problem.program.b), len(rows)))
    return matrix, (*leading(problem), *wanted.shape)
