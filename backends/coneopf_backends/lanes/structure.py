"""The part of the work that all samples share: which rows take part, and where products go.

The unknowns are x and the equalities' duals, in elimination order. Rows are the kept ones, in the
program's order: equalities, inequalities, then cones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Ints
from coneopf_backends.lanes.factor import MOST_PRODUCTS, Factor, TooDenseError, analyse
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram

# Each step is a proximal one, so these slow it a little but do not move the answer.
PRIMAL_REGULARISATION, DUAL_REGULARISATION = 1e-7, 1e-9


class Rows(NamedTuple):
    equalities: int
    linear: int  # equalities and inequalities
    total: int
    cones: int
    # The rows in compressed form. Their values come first among a sample's matrix values.
    start: Ints
    unknown: Ints
    # For each equality: its dual among the unknowns, and its entries' places in the matrix.
    dual: Ints
    place: Ints
    # For each other row, the place of the product of every two of its entries.
    pair_start: Ints
    pair_place: Ints
    # For each cone: its rows, and likewise the place of every two of the unknowns that it holds.
    cone_start: Ints
    member_start: Ints
    member: Ints
    outer_place: Ints
    # The entries of P, whose values come after the rows'.
    squares: int
    square_row: Ints
    square_column: Ints
    square_place: Ints


@dataclass(frozen=True, eq=False)
class Structure:
    rows: Rows
    factor: Factor
    # Masks over the program's rows, and over the entries of A.
    kept: Bools
    nonzero: Bools
    # The position of each x among the unknowns, and the entry of A behind each row value.
    position: Ints
    source: Ints

    @classmethod
    def of(cls, program: ConicProgram, kept: Bools, nonzero: Bools) -> "Structure":
        A, P, cones = program.A, program.P, program.cones
        n, count, equalities = A.shape[1], int(kept.sum()), cones.zero
        linear = int(kept[: cones.linear].sum())
        sizes = cones.soc_sizes[kept[cones.soc_heads]]

        source = np.flatnonzero(nonzero & kept[A.indices])
        source = source[np.argsort(A.indices[source], kind="stable")]
        row, column = (np.cumsum(kept) - 1)[A.indices[source]], owners(A.indptr)[source]
        start = _starts(np.bincount(row, minlength=count))
        in_equality, in_cone = slice(start[equalities]), slice(start[linear], None)

        first, second, pairs = _pairs(start[equalities:])
        cone_of = np.repeat(np.arange(len(sizes)), sizes)[row[in_cone] - linear]
        cone_of, member = np.divmod(np.unique(cone_of * n + column[in_cone]), n)
        member_start = _starts(np.bincount(cone_of, minlength=len(sizes)))
        one, other, _ = _pairs(member_start)
        entries = [
            (n + row[in_equality], column[in_equality]),
            (column[first], column[second]),
            (member[one], member[other]),
            (P.indices, owners(P.indptr)),
        ]
        # A column of small entries belongs to a large variable, which must be free to move far.
        largest = np.full(n, 1e-3)
        np.maximum.at(largest, column, np.abs(A.data[source]))
        primal = PRIMAL_REGULARISATION * np.minimum(largest, 1.0) ** 4
        shift = np.pad(primal, (0, equalities), constant_values=-DUAL_REGULARISATION)
        all_rows, all_columns = (np.concatenate(side) for side in zip(*entries, strict=True))
        factor, at = analyse(all_rows, all_columns, shift)
        place, pair_place, outer_place, square_place = (
            factor.places(at[i], at[j]) for i, j in entries
        )

        def narrow(indices: Ints) -> Ints:
            return indices.astype(np.int32)

        rows = Rows(
            equalities=int(equalities),
            linear=linear,
            total=count,
            cones=len(sizes),
            start=narrow(start),
            unknown=narrow(at[column]),
            dual=narrow(at[n:]),
            place=place,
            pair_start=narrow(_starts(np.pad(pairs, (equalities, 0)))),
            pair_place=pair_place,
            cone_start=narrow(linear + _starts(sizes)),
            member_start=narrow(member_start),
            member=narrow(at[member]),
            outer_place=outer_place,
            squares=len(P.indices),
            square_row=narrow(at[entries[3][0]]),
            square_column=narrow(at[entries[3][1]]),
            square_place=square_place,
        )
        return cls(rows, factor, kept, nonzero, at[:n], source)


def _starts(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _pairs(start: Ints) -> tuple[Ints, Ints, Ints]:
    """Every a <= b within each stretch, a first, and how many pairs each stretch has."""
    length = np.diff(start)
    if (length * length).sum() > MOST_PRODUCTS // 4:
        raise TooDenseError
    item = np.arange(start[0], start[-1])
    partners = np.repeat(start[1:], length) - item
    first = np.repeat(item, partners)
    second = first + np.arange(len(first)) - np.repeat(_starts(partners)[:-1], partners)
    return first, second, length * (length + 1) // 2
