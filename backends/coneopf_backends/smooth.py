"""A program as smooth CasADi functions, with its data as parameters.

Each row of the result is a function of the sides `[b - Ax; t]`, where `t` copies the heads of the
cones. A cone is `sum(f^2) / t - t <= 0`: convex, and smooth as long as a bound keeps `t` positive.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from coneopf_backends.arrays import Floats, Ints
from coneopf_backends.program import ConicProgram
from coneopf_backends.relations import ANGLE, NORM, OVER_ROOT, RelationKind

# The kinds whose own `value` calls NumPy, which CasADi's symbols do not support.
_VALUES: dict[RelationKind, Callable[[Sequence[Any]], Any]] = {
    ANGLE: lambda s: ca.atan2(s[2], s[1]),
    OVER_ROOT: lambda s: s[1] / ca.sqrt(s[2]),
}


class SmoothForm:
    """The variables are `[x; t]`, and the rows: `linear`, relations, copies, then cones.

    A norm relation counts as a cone. A row with one entry is left out, since it is a bound.
    """

    def __init__(self, program: ConicProgram) -> None:
        cones, A = program.cones, program.A
        entries = np.bincount(A.indices, minlength=cones.rows)
        self.linear = np.flatnonzero(entries[: cones.linear] > 1)
        blocks = np.flatnonzero(np.isin(cones.tags, (0, NORM.tag)))
        blocks = blocks[np.argsort(cones.soc_sizes[blocks], kind="stable")]
        self.heads, self._sizes = cones.soc_heads[blocks], cones.soc_sizes[blocks]
        self.norms = cones.tags[blocks] == NORM.tag
        self.copied = self.heads[entries[self.heads] > 0]

        copies = cones.rows + np.arange(len(self.copied))
        sides = ca.MX.sym("sides", cones.rows + len(copies))
        floor = ca.MX.sym("floor", len(self.heads))
        rows, leaders = [_pick(sides, self.linear)], [self.linear]
        for kind, at in cones.relations():
            if kind is not NORM:
                s = [_pick(sides, side) for side in at]
                rows.append(_VALUES.get(kind, kind.value)(s) - s[0])
                leaders.append(at[0])
        rows.append(_pick(sides, self.copied) - _pick(sides, copies))
        side_of = np.arange(cones.rows)
        side_of[self.copied] = copies
        for size in np.unique(self._sizes).tolist():
            own = np.flatnonzero(self._sizes == size)
            heads = self.heads[own]
            t = _pick(sides, side_of[heads])
            squares = sum(_pick(sides, heads + k) ** 2 for k in range(1, size))
            rows.append(squares / (t + _pick(floor, own)) - t)
        g = ca.vertcat(*rows)
        # For each row, the first of the program's rows that it stands for.
        self.leaders = np.concatenate([*leaders, self.copied, self.heads])
        self.rows = len(self.leaders)
        self._compose(program, g, sides, floor)

    def _compose(self, program: ConicProgram, g: Any, sides: Any, floor: Any) -> None:
        """Apply the chain rule by hand: CasADi would sweep the graph once for each colour of A."""
        y, weight = ca.MX.sym("y", self.rows), ca.MX.sym("weight")
        curvature, pull = ca.hessian(ca.dot(y, g), sides)
        slopes = ca.jacobian(g, sides)
        columns, extra = program.c.size, len(self.copied)
        data = [ca.MX.sym(name, values.size) for name, values in program.values().items()]
        upper, A = ca.MX(_pattern(program.P), data[0]), ca.MX(_pattern(program.A), data[2])
        P = ca.diagcat(upper + ca.triu(upper, False).T, ca.MX(extra, extra))
        c, b = (ca.vertcat(data[k], ca.DM.zeros(extra)) for k in (1, 3))
        M = ca.diagcat(-A, ca.DM.eye(extra))
        v, p = ca.MX.sym("v", columns + extra), ca.vertcat(*data, floor)

        def at_v(expression: Any, *more: Any) -> Any:
            function = ca.Function("of_sides", [sides, floor, *more], [expression])
            return function(b + M @ v, floor, *more)

        cost, rows = ca.dot(v, 0.5 * (P @ v) + c), ca.densify(at_v(g))
        hessian = ca.triu(weight * P + M.T @ (at_v(curvature, y) @ M))
        self.problem = {"x": v, "p": p, "f": cost, "g": rows}
        self.derivatives = {
            "grad_f": ca.Function("grad_f", [v, p], [cost, ca.densify(P @ v + c)]),
            "jac_g": ca.Function("jac_g", [v, p], [rows, at_v(slopes) @ M]),
            "hess_lag": ca.Function("hess_lag", [v, p, weight, y], [hessian]),
        }
        self._pull = ca.Function("pull", [v, p, y], [ca.densify(at_v(pull, y))])
        self._program_rows = program.b.size

    def duals(self, v: Floats, parameters: Any, y: Floats) -> Floats:
        """`z` from the rows' multipliers, with 0 for the rows that are bounds."""
        return -flat(self._pull(v, parameters, y))[: self._program_rows]


def parameters_of(program: ConicProgram, floor: Floats) -> Any:
    """A cone's `floor` is added to its divisor, and widens the cone by half as much."""
    return ca.DM(np.concatenate([*program.values().values(), floor]))


def flat(matrix: Any) -> Floats:
    return np.asarray(matrix.full()).ravel()


def _pick(sides: Any, at: Ints) -> Any:
    return sides[at.tolist(), 0]


def _pattern(matrix: "sparse.csc_array[np.float64]") -> Any:
    return ca.Sparsity(*map(int, matrix.shape), matrix.indptr.tolist(), matrix.indices.tolist())
