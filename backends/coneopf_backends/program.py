"""The one form of problem that every back end takes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.errors import ProgramError
from coneopf_backends.matrices import Csc, owners
from coneopf_backends.relations import KINDS, RelationKind
from coneopf_backends.triangles import least_eigenvalues, length, triangle

if TYPE_CHECKING:
    from coneopf_backends.batch import Blocks


@dataclass(frozen=True)
class Cones:
    """Cones divide a program's rows into equalities, inequalities, cones and matrices, in that
    order.

    `kinds` is empty in a convex program. Otherwise it runs parallel to `soc`, with 0 for a cone and
    the tag of a kind of relation for a block whose rows must satisfy that equation instead:

        tag  name       rows             equation
        1    squares    l, w, f...       l = sum(f^2) / w
        2    norm       size, f...       size = norm(f)
        3    product    z, x, y          z = x y
        4    angle      phi, real, imag  phi = atan2(imag, real)
        5    over_root  z, x, w          z = x / sqrt(w)

    Write a relation as its right side minus its first row. Its duals are minus its multiplier times
    the gradient of that, so the first of them is the multiplier.

    `psd` holds the side of each positive semidefinite matrix. Its rows are its upper triangle by
    columns, with the off-diagonal entries times sqrt(2), and its duals have the same form.

    Args:
        zero: The number of equalities.
        nonneg: The number of inequalities.
        soc: The size of each second-order cone `s[0] >= norm(s[1:])`.

    Examples:
        >>> Cones(zero=2, nonneg=1, soc=[3], psd=[2]).rows
        9
    """

    zero: int
    nonneg: int
    soc: list[int]
    _: KW_ONLY
    kinds: tuple[int, ...] = ()
    psd: list[int] = field(default_factory=list)

    def with_blocks(
        self,
        zero: int,
        nonneg: int,
        blocks: Ints,
        repeats: int = 1,
        matrices: Ints | Sequence[int] = (),
    ) -> Cones:
        """These linear rows, then those at these indices of `soc` and `psd`, so many times over."""
        kinds = _listed(self.tags[blocks]) if self.kinds else ()
        soc, psd = self.soc_sizes[blocks].tolist(), [self.psd[index] for index in matrices]
        return Cones(zero, nonneg, soc * repeats, kinds=kinds * repeats, psd=psd * repeats)

    def of_rows(self, rows: Bools) -> Cones:
        """Those in a mask of rows, which holds each cone or matrix whole or not at all."""
        return self.with_blocks(
            int(rows[: self.zero].sum()),
            int(rows[self.zero : self.linear].sum()),
            np.flatnonzero(rows[self.soc_heads]),
            matrices=np.flatnonzero(rows[self.psd_heads]),
        )

    @staticmethod
    def joined(zero: int, nonneg: int, parts: Sequence[Cones]) -> Cones:
        """These linear rows, then the blocks of each part in turn, then the matrices of each."""
        soc = [size for part in parts for size in part.soc]
        psd = [side for part in parts for side in part.psd]
        if not any(part.kinds for part in parts):
            return Cones(zero, nonneg, soc, psd=psd)
        kinds = _listed(np.concatenate([part.tags for part in parts]))
        return Cones(zero, nonneg, soc, kinds=kinds, psd=psd)

    @cached_property
    def tags(self) -> Ints:
        """`kinds` as an int32 array, with an entry for every block."""
        return np.array(self.kinds, np.int32) if self.kinds else np.zeros(len(self.soc), np.int32)

    @cached_property
    def soc_sizes(self) -> Ints:
        """`soc` as an int32 array, for kernels."""
        return np.array(self.soc, dtype=np.int32)

    @property
    def linear(self) -> int:
        """The number of rows before the first cone."""
        return self.zero + self.nonneg

    @cached_property
    def psd_start(self) -> int:
        """The number of rows before the first matrix."""
        return self.linear + sum(self.soc)

    @cached_property
    def psd_sizes(self) -> Ints:
        """The number of rows of each matrix."""
        return np.array([length(side) for side in self.psd], dtype=np.int64)

    @cached_property
    def psd_heads(self) -> Ints:
        """The first row of each matrix."""
        return np.asarray(self.psd_start + np.cumsum(self.psd_sizes) - self.psd_sizes)

    @cached_property
    def rows(self) -> int:
        """This is the number of rows in all."""
        return self.psd_start + sum(map(length, self.psd))

    @property
    def sections(self) -> Ints:
        """For each row: 0 for an equality, 1 for an inequality, 2 in a cone, and 3 in a matrix."""
        ends = [0, self.zero, self.linear, self.psd_start, self.rows]
        return np.repeat(np.arange(4), np.diff(ends))

    def matrices(self) -> Iterator[tuple[int, Ints]]:
        """Each side in `psd`, with the rows of its matrices, shaped (matrices, entries)."""
        for side in sorted(set(self.psd)):
            yield side, self.psd_heads[np.equal(self.psd, side), None] + np.arange(length(side))

    @cached_property
    def lower_order(self) -> Ints:
        """All rows, with each matrix as its lower triangle by columns, as SCS and MOSEK take it."""
        order = np.arange(self.rows)
        for side, rows in self.matrices():
            order[rows] = rows[:, np.argsort(triangle(side).row, kind="stable")]
        return order

    @cached_property
    def heads(self) -> Ints:
        """The row of each inequality, then the first row of each second-order cone."""
        sizes = np.concatenate([np.ones(self.nonneg, dtype=np.int64), self.soc_sizes])
        return np.asarray(self.zero + np.cumsum(sizes) - sizes)

    @property
    def soc_heads(self) -> Ints:
        return self.heads[self.nonneg :]

    def relations(self) -> Iterator[tuple[RelationKind, Ints]]:
        """The held relations by kind and size, each with its rows, shaped (sides, blocks)."""
        for tag in sorted(set(self.kinds) - {0}):
            for size in np.unique(self.soc_sizes[self.tags == tag]):
                heads = self.soc_heads[(self.tags == tag) & (self.soc_sizes == size)]
                yield KINDS[tag], heads + np.arange(size)[:, None]

    def require_convex(self, user: str) -> None:
        """Raise `ProgramError` if any block holds a relation."""
        if any(self.kinds):
            names = ", ".join(KINDS[tag].name for tag in sorted(set(self.kinds) & set(KINDS)))
            raise ProgramError(
                f"{user} needs a convex program, but this one holds nonconvex relations: {names}"
            )

    def whole(self, marked: Bools) -> Bools:
        """A mask of rows, widened to all of each cone or matrix that it touches."""
        touched = np.logical_or.reduceat(marked, np.append(self.soc_heads, self.psd_heads))
        sizes = np.append(self.soc_sizes, self.psd_sizes)
        return np.concatenate([marked[: self.linear], np.repeat(touched, sizes)])

    def violation(self, slack: Floats) -> float:
        """By how much `slack` misses the equalities, inequalities and cones, at worst."""
        return float(np.append(np.abs(slack[: self.zero]), self.outside(slack)).max())

    def outside(self, points: Floats) -> Floats:
        """How far each point is outside the inequalities, cones and matrices, at worst."""
        least = self.margins(points).min(axis=-1, initial=0.0)
        for side, rows in self.matrices():
            least = np.minimum(least, least_eigenvalues(points[..., rows], side).min(axis=-1))
        return np.asarray(0.0 - least)

    def margins(self, points: Floats) -> Floats:
        """How far inside each inequality and second-order cone the points are; negative outside."""
        if not len(self.heads):
            return points[..., :0]
        squares = np.square(points[..., : self.psd_start])
        squares[..., self.heads] = 0.0
        return np.asarray(
            points[..., self.heads] - np.sqrt(np.add.reduceat(squares, self.heads, -1))
        )


def _listed(tags: Ints) -> tuple[int, ...]:
    return tuple(tags.tolist()) if tags.any() else ()


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise `scale * (x'Px/2 + c'x) + offset` subject to `Ax + s = b`, `s` in `cones`.

    `c` and `b` are float64 arrays, and the matrices are in SciPy's CSC format. `integer` is a mask
    of the columns that must be whole numbers. With relations, `start` is where the search begins,
    if not at a flat profile.

    `P` is the upper triangle of a positive semidefinite matrix. `P` and `A` have sorted indices
    and no duplicates; explicit zeros and empty rows and columns are fine. Back ends take an array
    that they have seen before to be unchanged, so new values need new arrays.

    Examples:
        >>> from scipy.sparse import csc_array
        >>> A, b = csc_array([[-1.0]]), np.array([-2.0])  # x >= 2
        >>> program = ConicProgram(csc_array((1, 1)), np.array([3.0]), A, b, Cones(0, 1, []))
        >>> round(solve(program).objective, 4)
        6.0
    """

    P: Csc
    c: Floats
    A: Csc
    b: Floats
    cones: Cones
    scale: float = 1.0
    offset: float = 0.0
    _: KW_ONLY
    # With relations: where to start, if not from a flat profile.
    start: Floats | None = None
    # What it was tiled from, for a back end that can use that.
    blocks: Blocks | None = None
    # Rows that rarely bind. A back end may leave them out, if it checks them afterwards.
    lazy: Bools | None = None
    # A mask of the columns that must be whole numbers.
    integer: Bools | None = None

    @property
    def has_integers(self) -> bool:
        return self.integer is not None and bool(np.any(self.integer))

    def integer_among(self, columns: Bools | Ints) -> Bools | None:
        """`integer` for a program of these columns."""
        if self.integer is None or not self.integer[columns].any():
            return None
        return self.integer[columns]

    def objective(self, x: Floats) -> float:
        """Return the objective at `x`, in the user's units.

        Examples:
            >>> round(model.program.objective(solve(model.program).x) / sol.objective, 4)
            1.0
        """
        quadratic = x @ (self.P @ x) - 0.5 * (self.P.diagonal() * x) @ x
        return float(self.scale * (quadratic + self.c @ x) + self.offset)

    def values(self) -> dict[str, Floats]:
        """Return the arrays that can change while the sparsity pattern stays.

        Examples:
            >>> list(model.program.values())
            ['P', 'c', 'A', 'b']
        """
        return {"P": self.P.data, "c": self.c, "A": self.A.data, "b": self.b}

    def validate(self) -> None:
        """Raise `ProgramError` unless the structure is consistent and every value is finite.

        Examples:
            >>> model.program.validate()
        """
        cones = self.cones
        if cones.zero < 0 or cones.nonneg < 0 or (cones.soc_sizes < 1).any():
            raise ProgramError("row counts cannot be negative, nor second-order cones empty")
        if not all(isinstance(side, int | np.integer) and side > 0 for side in cones.psd):
            raise ProgramError("the side of a semidefinite cone must be a positive integer")
        _require_kinds(cones)
        columns = np.size(self.c)
        if columns == 0:
            raise ProgramError("the program has no variables")
        _require_matrix("P", self.P, (columns, columns))
        _require_matrix("A", self.A, (cones.rows, columns))
        if (self.P.indices > owners(self.P.indptr)).any():
            raise ProgramError("P must be upper triangular")
        sizes = {"P": self.P.nnz, "c": columns, "A": self.A.nnz, "b": cones.rows}
        for name, values in self.values().items():
            _require_values(name, values, sizes[name])
        if self.start is not None:
            _require_values("start", self.start, columns)
        if (mask := self.integer) is not None and not (
            isinstance(mask, np.ndarray) and mask.dtype == bool and mask.shape == (columns,)
        ):
            raise ProgramError(f"integer must hold {columns} booleans in a flat array")
        self._require_units()

    def same_pattern(self, other: ConicProgram) -> bool:
        """Whether a back end that holds one can be updated to the other."""
        same_cones = self.cones is other.cones or self.cones == other.cones
        same_kind = same_cones and self.has_integers == other.has_integers
        return same_kind and _same_pattern(self.P, other.P) and _same_pattern(self.A, other.A)

    def changes_since(self, previous: ConicProgram) -> dict[str, Floats]:
        """The entries of `values()` that differ from those of a valid program, validated."""
        if not self.same_pattern(previous):
            raise ProgramError("an update must keep the cones and the sparsity pattern")
        self._require_units()
        changes = {}
        for (name, new), old in zip(self.values().items(), previous.values().values(), strict=True):
            if new is not old:
                _require_values(name, new, old.size)
                if (new != old).any():
                    changes[name] = new
        return changes

    def _require_units(self) -> None:
        if not (0 < self.scale < np.inf and abs(self.offset) < np.inf):
            raise ProgramError("scale must be positive and finite, and offset finite")


def _require_kinds(cones: Cones) -> None:
    if len(cones.kinds) not in (0, len(cones.soc)) or not set(cones.kinds) <= {0, *KINDS}:
        raise ProgramError(f"kinds must be empty, or give each block a tag from 0 to {max(KINDS)}")
    for kind, rows in cones.relations():
        if not kind.sizes[0] <= len(rows) <= kind.sizes[1]:
            raise ProgramError(f"a relation of the kind {kind.name} cannot have {len(rows)} rows")


def _require_matrix(name: str, matrix: Csc, shape: tuple[int, int]) -> None:
    if getattr(matrix, "format", None) != "csc":
        raise ProgramError(f"{name} must be a SciPy CSC matrix")
    if matrix.shape != shape:
        raise ProgramError(f"{name} has shape {matrix.shape}; c and the cones ask for {shape}")
    if matrix.nnz and not 0 <= matrix.indices.min() <= matrix.indices.max() < shape[0]:
        raise ProgramError(f"{name} has a row index out of range")
    # Solvers reorder anything else on the way in, and updates would then land in the wrong place.
    if not matrix.has_canonical_format:
        raise ProgramError(f"{name} must have sorted indices and no duplicate entries")


def _require_values(name: str, values: Floats, size: int) -> None:
    if not isinstance(values, np.ndarray) or values.dtype != np.float64 or values.shape != (size,):
        raise ProgramError(f"{name} must hold {size} float64 values in a flat array")
    if not np.isfinite(values).all():
        raise ProgramError(f"{name} holds a value that is not finite")


def _same_pattern(new: Csc, old: Csc) -> bool:
    return new is old or (
        getattr(new, "format", None) == "csc"
        and new.shape == old.shape
        and (new.indptr is old.indptr or np.array_equal(new.indptr, old.indptr))
        and (new.indices is old.indices or np.array_equal(new.indices, old.indices))
    )
