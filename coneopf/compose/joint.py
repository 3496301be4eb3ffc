"""The last link of the chain: several problems side by side, with the user's own rows and costs.

The user's expressions are in symbols, which are their own variables or results by name. So they
still hold once a member has gained outages or another formulation.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf.compose.expression import Constraint, Expression, Matrix
from coneopf.compose.linear import injection, linear_result
from coneopf.compose.problem import Problem
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf_backends import Cones, ConicProgram
from coneopf_backends.matrices import canonical

_SECTIONS = {"zero": 0, "nonneg": 1, "cone": 2}


class Symbols(NamedTuple):
    """A run of the user's own variables, or else a member's result."""

    size: int
    member: int = 0
    name: str = ""
    integer: bool = False


class Fed(NamedTuple):
    """Power into these rows of a member's balance."""

    member: int
    rows: Array
    balance: str
    power: Expression


class Additions(NamedTuple):
    symbols: Sequence[Symbols]
    constraints: Sequence[Constraint]
    injections: Sequence[Fed]
    cost: Expression
    squares: Sequence[Expression]


class Share(NamedTuple):
    """A member's part of a joint answer, and what the injections added to its b."""

    x: Array
    z: Array
    added_to_b: Array


@dataclass(frozen=True, eq=False)
class JointProblem:
    """Without additions there is one member, and this is just that problem."""

    members: tuple[Problem, ...]
    additions: Additions | None = None

    def with_members(self, members: Iterable[Problem]) -> "JointProblem":
        return replace(self, members=tuple(members))

    @property
    def held(self) -> bool:
        """Whether any member holds its relations exactly."""
        return any(problem.block.options.held for problem in self.members)

    @property
    def program(self) -> ConicProgram:
        return self._assembled[0] if self.additions else self.members[0].program

    @property
    def in_blocks(self) -> ConicProgram:
        """`program`, with its blocks unless the user's rows may join them in any way."""
        return self.program if self.additions else self.members[0].in_blocks

    def columns(self, member: int) -> slice:
        start = sum(len(problem.program.c) for problem in self.members[:member])
        return slice(start, start + len(self.members[member].program.c))

    def split(self, x: Array, z: Array) -> Iterator[Share]:
        (matrix, constant), start = self._injected, 0
        duals, added = self._duals(z), matrix @ x + constant
        for member, program in enumerate(problem.program for problem in self.members):
            rows, start = slice(start, start + len(program.b)), start + len(program.b)
            yield Share(x[self.columns(member)], duals[rows] / program.scale, added[rows])

    def dual(self, z: Array, constraint: Constraint) -> Array:
        start = len(self._injected[1])
        for known in self._own.constraints:
            if known is constraint:
                return self._duals(z)[start:][: known.slack.size].reshape(known.slack.shape)
            start += known.slack.size
        raise InputError("this constraint was not part of the solve")

    def value(self, x: Array, expression: Expression, symbols: Sequence[Symbols]) -> Array:
        """`symbols` may have grown since the solve."""
        grown = len(symbols) > len(self._own.symbols)
        matrix, constant = _stated(
            expression, self._meaning_of(symbols) if grown else self._meaning
        )
        if matrix[:, len(x) :].nnz:
            raise InputError("this variable was added after the solve")
        return np.asarray(matrix[:, : len(x)] @ x + constant).reshape(expression.shape)

    def columns_in_use(self) -> Array:
        """A mask of the columns that the user's rows, costs and injections hold."""
        own, used = self._own, np.zeros(len(self.program.c), dtype=bool)
        slacks, fed = (c.slack for c in own.constraints), (fed.power for fed in own.injections)
        for expression in (own.cost, *own.squares, *slacks, *fed):
            used[_stated(expression, self._meaning)[0].indices] = True
        return used

    @property
    def _own(self) -> Additions:
        assert self.additions
        return self.additions

    def _duals(self, z: Array) -> Array:
        """In the objective's units: the members' rows, then the user's."""
        return np.asarray(z[np.argsort(self._assembled[1])] * self.program.scale)

    @cached_property
    def _meaning(self) -> tuple[Matrix, Array]:
        return self._meaning_of(self._own.symbols)

    def _meaning_of(self, symbols: Sequence[Symbols]) -> tuple[Matrix, Array]:
        """The symbols as `matrix @ x + constant`. A result that a formulation lacks is free."""
        free = self.columns(len(self.members) - 1).stop
        known = [run.name in self.members[run.member].block.named for run in symbols]
        width = free + sum(
            run.size for run, is_result in zip(symbols, known, strict=True) if not is_result
        )
        matrices, constants = [sparse.csr_array((0, width))], [np.zeros(0)]
        for (size, member, name, _), is_result in zip(symbols, known, strict=True):
            if is_result:
                matrix, constant = linear_result(self.members[member], name)
                start = self.columns(member).start
            else:
                matrix, constant = sparse.eye_array(size, format="csr"), np.zeros(size)
                start, free = free, free + size
            entries = matrix.data, matrix.indices + start, matrix.indptr
            matrices.append(sparse.csr_array(entries, shape=(size, width)))
            constants.append(constant.ravel())
        return sparse.csr_array(sparse.vstack(matrices)), np.concatenate(constants)

    @cached_property
    def _injected(self) -> tuple[Matrix, Array]:
        """What the injections add to the members' b, as `matrix @ x + constant`."""
        starts = np.cumsum([0, *(len(problem.program.b) for problem in self.members)])
        height = int(starts[-1])
        matrix, constant = sparse.csr_array((height, self._meaning[0].shape[1])), np.zeros(height)
        for member, rows, balance, power in self._own.injections:
            local = injection(self.members[member], rows, balance)
            placed = sparse.eye_array(height, local.shape[0], k=-int(starts[member])) @ local
            varying, fixed = _stated(power, self._meaning)
            matrix, constant = (
                sparse.csr_array(matrix + placed @ varying),
                constant + placed @ fixed,
            )
        return matrix, constant

    @cached_property
    def _assembled(self) -> tuple[ConicProgram, Array]:
        """The program, and the order that sorts the members' rows and then ours into sections."""
        programs, (injected, added) = [problem.program for problem in self.members], self._injected
        own = injected.shape[1] - sum(len(p.c) for p in programs)
        scale = max(p.scale for p in programs)
        networks = sparse.block_diag([*(p.A for p in programs), sparse.csr_array((0, own))])
        rows = [sparse.csr_array(networks) - injected]
        b = [np.concatenate([p.b for p in programs]) + added]
        sections, soc = [p.cones.sections for p in programs], list[int]()
        for constraint in self._own.constraints:
            matrix, constant = _stated(slack := constraint.slack, self._meaning)
            rows.append(-matrix)
            b.append(constant)
            sections.append(np.full(slack.size, _SECTIONS[constraint.kind]))
            if constraint.kind == "cone":
                soc += [slack.shape[-1]] * (slack.size // slack.shape[-1])
        section = np.concatenate(sections)
        order = np.argsort(section, kind="stable")

        P = sparse.block_diag([*(p.P * p.scale for p in programs), sparse.csr_array((own, own))])
        matrix, constant = _stated(self._own.cost, self._meaning)
        c = (
            np.concatenate([*(p.c * p.scale for p in programs), np.zeros(own)])
            + matrix.toarray()[0]
        )
        offset = sum(p.offset for p in programs) + float(constant[0])
        for square in self._own.squares:
            matrix, constant = _stated(square, self._meaning)
            P = P + sparse.triu(matrix.T @ matrix) * 2.0
            c += 2 * (matrix.T @ constant)
            offset += float(constant @ constant)
        A = sparse.csr_array(sparse.vstack(rows))[order]
        blocks = [*(p.cones for p in programs), Cones(0, 0, soc)]
        cones = Cones.joined(int((section == 0).sum()), int((section == 1).sum()), blocks)
        data = canonical(P / scale), c / scale, canonical(A), np.concatenate(b)[order]
        return ConicProgram(*data, cones, scale, offset, integer=self._integer()), order

    def _integer(self) -> Array | None:
        matrix, runs = self._meaning[0], self._own.symbols
        mask = np.zeros(matrix.shape[1], dtype=bool)
        for member, problem in enumerate(self.members):
            if problem.program.integer is not None:
                mask[self.columns(member)] = problem.program.integer
        whole = np.repeat([run.integer for run in runs], [run.size for run in runs])
        mask[matrix[np.flatnonzero(whole)].indices] = True
        return mask if mask.any() else None


def _stated(expression: Expression, meaning: tuple[Matrix, Array]) -> tuple[Matrix, Array]:
    """An expression in symbols as one in the program's columns."""
    in_symbols = expression.over(len(meaning[1]))
    return in_symbols @ meaning[0], in_symbols @ meaning[1] + expression.constant.ravel()
