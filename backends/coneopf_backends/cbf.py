"""The Conic Benchmark Format, for programs with the cones that `Cones` has.

A file that is read keeps the order of its columns, and a matrix variable becomes further columns
after them. Rows are sorted into equalities, inequalities, cones and matrices. The costs are divided
by a power of two, which becomes the program's `scale`.

In a file that is written, the off-diagonal entries of semidefinite cones are divided by sqrt(2),
which rounds.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, NoReturn

import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.epigraph import to_epigraph
from coneopf_backends.errors import ProgramError
from coneopf_backends.matrices import canonical
from coneopf_backends.program import Cones, ConicProgram
from coneopf_backends.triangles import length, triangle

_VERSION = 3
_LONGEST_LINE = 4096
# CBF has no end mark, so a file cut between two sections would read as another program.
_OPENING, _CLOSING = b"# Written by coneopf; complete if it has the line '# end'\n", b"# end\n"
# Entries bear out a declared size; this many rows or columns may go without any.
_SPARE = 100_000
_SMALLEST = {"F": 1, "L=": 1, "L+": 1, "L-": 1, "Q": 1, "QR": 2}
# The sections with entries of matrices: what declares those, where a line names its matrix, and
# what its other index counts. The line ends with a row, a column and a value.
_MATRIX_SECTIONS = {
    "OBJFCOORD": ("PSDVAR", 0, ()),
    "FCOORD": ("PSDVAR", 1, ("CON",)),
    "HCOORD": ("PSDCON", 0, ("VAR",)),
    "DCOORD": ("PSDCON", 0, ()),
}

_Blocks = list[tuple[str, int]]


def write_cbf(file: IO[bytes], program: ConicProgram) -> None:
    """CBF has no scale, so that goes into the costs. `P` becomes epigraph cones."""
    program.validate()
    program.cones.require_convex("a CBF file, unlike an .npz file,")
    program = _without_scalar_matrices(to_epigraph(program))
    cones, columns, A = program.cones, program.c.size, program.A.tocoo()
    blocks = [("L=", cones.zero), ("L+", cones.nonneg), *(("Q", size) for size in cones.soc)]
    # MOSEK has no cone of one row, which is an inequality anyway.
    listed = [f"{'L+' if (k, n) == ('Q', 1) else k} {n}" for k, n in blocks if n]
    sections = [f"VER\n{_VERSION}", "OBJSENSE\nMIN", f"VAR\n{columns} 1\nF {columns}"]
    if program.integer is not None and (whole := np.flatnonzero(program.integer).tolist()):
        sections.append("\n".join(map(str, ["INT", len(whole), *whole])))
    if cones.psd:
        sections.append("\n".join(map(str, ["PSDCON", len(cones.psd), *cones.psd])))
    first = cones.psd_start
    if listed:
        sections.append("\n".join(["CON", f"{first} {len(listed)}", *listed]))
    sections += _entries("OBJACOORD", program.scale * program.c, np.arange(columns))
    sections.append(f"OBJBCOORD\n{float(program.offset)!r}")
    plain = A.row < first
    sections += _entries("ACOORD", -A.data[plain], A.row[plain], A.col[plain])
    sections += _entries("BCOORD", program.b[:first], np.arange(first))
    if cones.psd:
        # CBF lists the lower triangle, so row and column change places.
        column, row, weight = map(np.concatenate, zip(*map(triangle, cones.psd), strict=True))
        matrix, at = np.repeat(np.arange(len(cones.psd)), cones.psd_sizes), A.row[~plain] - first
        values = -A.data[~plain] / weight[at]
        sections += _entries("HCOORD", values, matrix[at], A.col[~plain], row[at], column[at])
        sections += _entries("DCOORD", program.b[first:] / weight, matrix, row, column)
    file.write(_OPENING + "\n\n".join(sections).encode() + b"\n\n" + _CLOSING)


def _without_scalar_matrices(program: ConicProgram) -> ConicProgram:
    """They become cones of one row, since MOSEK misreads what follows a matrix of side 1."""
    cones = program.cones
    if 1 not in cones.psd:
        return program
    stays = np.pad(np.repeat(cones.psd_sizes > 1, cones.psd_sizes), (cones.psd_start, 0))
    order = np.argsort(stays, kind="stable")
    soc, psd = cones.soc + [1] * cones.psd.count(1), [side for side in cones.psd if side > 1]
    A, b = canonical(program.A[order]), program.b[order]
    return replace(program, A=A, b=b, cones=replace(cones, soc=soc, psd=psd))


def _entries(keyword: str, values: Floats, *indices: Ints) -> list[str]:
    kept = values != 0
    fields = [map(repr, column[kept].tolist()) for column in (*indices, values)]
    lines = list(map(" ".join, zip(*fields, strict=True)))
    return ["\n".join([keyword, str(len(lines)), *lines])] if lines else []


def read_cbf(file: IO[bytes]) -> ConicProgram:
    """A `MAX` problem comes back as the minimisation of the negated objective."""
    reader = _Reader(file)
    reader.read()
    scalars, plain = reader.size("VAR"), reader.size("CON")
    in_variables, in_rows = (sum(map(length, reader.sides[key])) for key in ("PSDVAR", "PSDCON"))
    columns, rows = scalars + in_variables, plain + in_rows
    if max(columns, rows) > _SPARE + 2 * reader.count():
        raise ProgramError(f"{columns} variables and {rows} rows are declared, but few are used")
    if not columns:
        raise ProgramError("the program has no variables")
    # A matrix variable becomes columns after the scalar ones, and a matrix constraint rows.
    (j,), costs = _joined(reader.entries("OBJACOORD", 1), reader.packed("OBJFCOORD", scalars))
    (row, column), values = _joined(
        reader.entries("ACOORD", 2),
        reader.packed("FCOORD", scalars),
        reader.packed("HCOORD", plain),
    )
    (i,), constants = _joined(reader.entries("BCOORD", 1), reader.packed("DCOORD", plain))
    F = sparse.coo_array((values, (row, column)), shape=(rows, columns))
    F_and_x = sparse.vstack([F, sparse.eye_array(columns)], format="csr")
    blocks = [*reader.blocks.get("CON", []), ("PSD", in_rows)]
    blocks += [*reader.blocks.get("VAR", []), ("PSD", in_variables)]
    order, cones = _ordering(blocks, reader.sides["PSDCON"] + reader.sides["PSDVAR"])
    A = canonical(-(order @ F_and_x))
    c = reader.sign * np.bincount(j, costs, columns).astype(float)
    # Solvers and the check expect costs near 1. A power of two divides without rounding.
    scale = math.ldexp(1.0, math.frexp(max(1.0, np.abs(c).max()))[1] - 1)
    b = order @ np.bincount(i, constants, rows + columns).astype(float)
    P = sparse.csc_array((columns, columns))
    integer = np.isin(np.arange(columns), reader.integers) if reader.integers else None
    offset = reader.sign * reader.offset
    program = ConicProgram(P, c / scale, A, b, cones, scale, offset, integer=integer)
    program.validate()
    return program


def _joined(*parts: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
    indices, values = zip(*parts, strict=True)
    return np.concatenate(indices, axis=1), np.concatenate(values)


def _ordering(blocks: _Blocks, psd: list[int]) -> tuple[sparse.csr_array[np.float64], Cones]:
    """The map from the file's rows to equalities, inequalities, unrotated cones and matrices."""
    sizes = np.array([size for _, size in blocks])
    kinds = np.array([kind for kind, _ in blocks])
    kind = np.repeat(kinds, sizes)
    sections = (["L="], ["L+", "L-"], ["Q", "QR"], ["PSD"])
    groups = [np.flatnonzero(np.isin(kind, section)) for section in sections]
    u = (np.cumsum(sizes) - sizes)[kinds == "QR"]
    diagonal, root = np.where(kind == "L-", -1.0, 1.0), math.sqrt(0.5)
    diagonal[u], diagonal[u + 1] = root, -root
    every = np.arange(kind.size)
    values = np.r_[diagonal, np.full(2 * u.size, root)]
    turn = sparse.csr_array((values, (np.r_[every, u, u + 1], np.r_[every, u + 1, u])))
    soc = [size for name, size in blocks if name in ("Q", "QR")]
    return turn[np.concatenate(groups)], Cones(groups[0].size, groups[1].size, soc, psd=psd)


class _Reader:
    """Keeps only what the file holds, so that a declared count allocates nothing."""

    def __init__(self, file: IO[bytes]) -> None:
        self.blocks: dict[str, _Blocks] = {}
        self.sides: dict[str, list[int]] = {"PSDVAR": [], "PSDCON": []}
        self.sign, self.offset = 1.0, 0.0
        self.integers = array("q")
        self._entries: dict[str, tuple[array[int], array[float]]] = {}
        self._line = 0
        self._lines = self._split(file)

    def read(self) -> None:
        seen: set[str] = set()
        for fields in self._lines:
            keyword = " ".join(fields)
            if not seen and keyword != "VER":
                self._fail(f"a CBF file starts with VER, not {keyword[:40]!r}")
            if keyword in seen:
                self._fail(f"{keyword} appears twice")
            seen.add(keyword)
            self._section(keyword)
        if "PSDVAR" in seen:
            seen.add("VAR")
        if missing := [keyword for keyword in ("VER", "OBJSENSE", "VAR") if keyword not in seen]:
            self._fail(f"the file ends without {missing[0]}")

    def size(self, keyword: str) -> int:
        return sum(size for _, size in self.blocks.get(keyword, []))

    def entries(self, keyword: str, width: int) -> tuple[Ints, Floats]:
        indices, values = self._entries.get(keyword, ((), ()))
        return np.array(indices, dtype=np.int64).reshape(-1, width).T, np.array(values, dtype=float)

    def count(self) -> int:
        return sum(len(values) for _, values in self._entries.values())

    def packed(self, keyword: str, first: int) -> tuple[Ints, Floats]:
        """Entries of matrices, each with its place among packed triangles that begin at `first`."""
        declared, at, others = _MATRIX_SECTIONS[keyword]
        indices, values = self.entries(keyword, 3 + len(others))
        low, high = np.sort(indices[-2:], axis=0)
        starts = np.cumsum([first, *map(length, self.sides[declared])])
        indices[at] = starts[indices[at]] + high * (high + 1) // 2 + low
        return indices[:-2], values * np.where(low == high, 1.0, math.sqrt(2))

    def _section(self, keyword: str) -> None:
        match keyword:
            case "VER":
                if not 1 <= (version := self._whole(self._next(1)[0])) <= 4:
                    self._fail(f"CBF version {version} is not supported")
            case "OBJSENSE":
                if (sense := self._next(1)[0]) not in ("MIN", "MAX"):
                    self._fail(f"expected MIN or MAX, not {sense[:40]!r}")
                self.sign = 1.0 if sense == "MIN" else -1.0
            case "VAR" | "CON":
                self._cones(keyword)
            case "INT":
                columns = self.size("VAR")
                for _ in range(self._whole(self._next(1)[0])):
                    self.integers.append(self._whole(self._next(1)[0], columns))
            case "OBJBCOORD":
                self.offset = self._real(self._next(1)[0])
            case "OBJACOORD":
                self._coordinates(keyword, self.size("VAR"))
            case "ACOORD":
                self._coordinates(keyword, self.size("CON"), self.size("VAR"))
            case "BCOORD":
                self._coordinates(keyword, self.size("CON"))
            case "PSDVAR" | "PSDCON":
                for _ in range(self._whole(self._next(1)[0])):
                    if not (side := self._whole(self._next(1)[0])):
                        self._fail("a matrix cannot have side 0")
                    self.sides[keyword].append(side)
            case _ if keyword in _MATRIX_SECTIONS:
                self._matrix_coordinates(keyword)
            case _:
                self._fail(f"the section {keyword[:40]!r} is not supported")

    def _cones(self, keyword: str) -> None:
        total, count = map(self._whole, self._next(2))
        blocks = self.blocks[keyword] = []
        for _ in range(count):
            kind, text = self._next(2)
            if kind not in _SMALLEST:
                self._fail(f"the cone {kind[:40]!r} is not supported, only {', '.join(_SMALLEST)}")
            if (size := self._whole(text)) < _SMALLEST[kind]:
                self._fail(f"a cone {kind} cannot have size {size}")
            blocks.append((kind, size))
        if self.size(keyword) != total:
            self._fail(f"{keyword} declares {total} entries; its cones hold {self.size(keyword)}")

    def _coordinates(self, keyword: str, *limits: int) -> None:
        indices, values = self._entries[keyword] = array("q"), array("d")
        for _ in range(self._whole(self._next(1)[0])):
            fields = self._next(len(limits) + 1)
            for text, limit in zip(fields, limits, strict=False):
                indices.append(self._whole(text, limit))
            values.append(self._real(fields[-1]))

    def _matrix_coordinates(self, keyword: str) -> None:
        declared, at, others = _MATRIX_SECTIONS[keyword]
        sides, limits = self.sides[declared], [self.size(other) for other in others]
        limits.insert(at, len(sides))
        indices, values = self._entries[keyword] = array("q"), array("d")
        for _ in range(self._whole(self._next(1)[0])):
            fields = self._next(len(limits) + 3)
            named = list(map(self._whole, fields, limits))
            indices.extend(named + [self._whole(text, sides[named[at]]) for text in fields[-3:-1]])
            values.append(self._real(fields[-1]))

    def _split(self, file: IO[bytes]) -> Iterator[list[str]]:
        idle, unclosed = 0, False
        while line := file.readline(_LONGEST_LINE):
            self._line += 1
            if not line.endswith(b"\n"):
                self._fail("too long" if len(line) == _LONGEST_LINE else "cut short: no line end")
            if line.startswith(b"#") and line.rstrip() + b"\n" in (_OPENING, _CLOSING):
                unclosed = line.rstrip() == _OPENING.rstrip()
            if fields := line.decode("latin-1").partition("#")[0].split():
                idle = 0
                yield fields
            elif (idle := idle + 1) > _SPARE:
                self._fail("too many lines without data")
        if unclosed:
            self._fail("cut short: the closing '# end' is missing")

    def _next(self, count: int) -> list[str]:
        fields = next(self._lines, None)
        if fields is None:
            self._fail("the file ends within a section")
        if len(fields) != count:
            self._fail(f"expected {count} fields, not {' '.join(fields)[:40]!r}")
        return fields

    def _whole(self, text: str, limit: int = 2**31) -> int:
        if not (text.isdecimal() and len(text) < 20 and int(text) < limit):
            self._fail(f"expected a whole number below {limit}, not {text[:40]!r}")
        return int(text)

    def _real(self, text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            self._fail(f"expected a finite number, not {text[:40]!r}")
        return value

    def _fail(self, reason: str) -> NoReturn:
        raise ProgramError(f"line {self._line}: {reason}")
