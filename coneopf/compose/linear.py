"""Results and injections as sparse maps on a problem's program, in engineering units."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from coneopf.compiler.affine import constant
from coneopf.compiler.block import Block
from coneopf.compose.axis import positions
from coneopf.compose.expression import Matrix
from coneopf.compose.names import names, state_positions
from coneopf.compose.problem import Problem
from coneopf.errors import InputError, unknown
from coneopf.network.schema import Array

FEED = "feed"


def result_shape(problem: Problem, name: str) -> tuple[int, ...]:
    if name not in (named := problem.block.named):
        raise unknown("linear result", name, named)
    return (*problem.shape, named[name].where.shape[-1])


def linear_result(problem: Problem, name: str) -> tuple[Matrix, Array]:
    """The matrix and constant that give a result from x. The constant has the result's shape."""
    block, shape = problem.block, result_shape(problem, name)
    expression, where, unit = block.named[name]

    def in_states(values: Array | float) -> Array:
        by_copy = np.broadcast_to(np.where(where, values, 0.0), (block.samples, shape[-1]))
        return np.ravel(by_copy[:: block.options.copies.per_state] / block.per_unit(unit or "pu"))

    matrix: Matrix = sparse.csr_array((int(np.prod(shape)), len(problem.program.c)))
    for local, value in expression.terms:
        columns = state_positions(problem, "columns", local).ravel()
        rows = np.flatnonzero(columns >= 0)
        entries = in_states(value)[rows], (rows, columns[rows])
        matrix = matrix + sparse.csr_array(entries, shape=matrix.shape)
    return matrix, in_states(0.0 if expression.constant is None else expression.constant).reshape(
        shape
    )


def _balances(problem: Problem) -> list[str]:
    return [name for name in names(problem, "rows") if name.endswith("balance")]


def fed_rows(problem: Problem, bus: ArrayLike, balance: str) -> Array:
    """The rows of their table that these bus ids have, in their shape."""
    if balance not in _balances(problem):
        raise unknown("balance", balance, _balances(problem))
    table, wanted = balance.partition(".")[0], np.asarray(bus)
    row_of = {
        number: row for row, number in enumerate(problem.block.network[f"{table}.id"].tolist())
    }
    if missing := [number for number in wanted.ravel().tolist() if number not in row_of]:
        raise InputError(f"there is no {table} with id {missing[0]!r}")
    rows = np.array([row_of[number] for number in wanted.ravel().tolist()], dtype=np.intp)
    if not problem.block.layout.groups[balance].kept[rows].all():
        raise InputError(f"power cannot be injected at a {table} that is out of service")
    return rows.reshape(wanted.shape)


def injection(problem: Problem, rows: Array, balance: str) -> Matrix:
    """What power in these rows adds to b. It goes on after any outage that leaves the bus."""
    block, rows = problem.block, rows.ravel()
    places = positions(problem.joins, "rows", block.layout.positions(balance)[rows])
    state, variant = np.divmod(np.arange(len(places))[:, None], block.options.copies.per_state)
    fed = (variant == 0) | block.table(balance.partition(".")[0]).in_service()[..., rows]
    entries = np.unique([places[fed], (state * len(rows) + np.arange(len(rows)))[fed]], axis=1)
    values = np.full(entries.shape[1], 1 / block.base_mva)
    shape = len(problem.program.b), len(problem.weights) * len(rows)
    return sparse.csr_array((values, (entries[0], entries[1])), shape=shape)


@dataclass(frozen=True, eq=False)
class Feed:
    """A stamp of the power that a larger problem fed in, by balance, state and row."""

    power: Mapping[str, Array]

    @classmethod
    def of(cls, problem: Problem, added_to_b: Array) -> "Feed":
        padded, layout = np.append(added_to_b, 0.0), problem.block.layout
        power = {
            n: padded[state_positions(problem, "rows", layout.positions(n))]
            for n in _balances(problem)
        }
        return cls({name: values for name, values in power.items() if values.any()})

    def __call__(self, block: Block) -> None:
        for balance, power in self.power.items():
            by_copy = (
                power.repeat(block.options.copies.per_state, 0) if len(power) > 1 else power[0]
            )
            on = block.table(balance.partition(".")[0]).in_service()
            block.inject(balance, np.arange(power.shape[1]), constant(by_copy * on))
