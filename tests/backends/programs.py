"""Programs whose answers are known without a solver."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coneopf_backends import Cones, ConicProgram, ProgramBatch, Varying
from coneopf_backends.arrays import Floats


class Solved(NamedTuple):
    program: ConicProgram
    x: Floats
    z: Floats
    objective: float


def program(c, A, b, *, P=None, zero=0, nonneg=0, soc=(), **units) -> ConicProgram:
    """A program from dense data, with `P` given in full."""
    n = len(c)
    return ConicProgram(
        sparse.csc_array(np.triu(np.zeros((n, n)) if P is None else np.array(P, float))),
        np.array(c, float),
        sparse.csc_array(np.array(A, float).reshape(len(b), n)),
        np.array(b, float),
        Cones(zero, nonneg, list(soc)),
        **units,
    )


def _solved(problem, x, z, objective) -> Solved:
    return Solved(problem, np.array(x, float), np.array(z, float), objective)


# x0 + x1 = 3 with the cheaper x0 <= 2 and x1 >= 0: x1 sets the price, and the cap is worth 1.
LP = _solved(
    program([1, 2], [[1, 1], [1, 0], [0, -1]], [3, 2, 0], zero=1, nonneg=2, scale=10, offset=5),
    x=[2, 1],
    z=[-2, 1, 0],
    objective=45,
)
# The point of the unit disc that lies furthest against (3, 4).
SOCP = _solved(
    program([3, 4], [[0, 0], [-1, 0], [0, -1]], [1, 0, 0], soc=[3]),
    x=[-0.6, -0.8],
    z=[5, 3, 4],
    objective=-5,
)
# On x0 + x1 = 3, both entries of Px are equal at (2, 1).
QP = _solved(
    program([0, 0], [[1, 1]], [3], P=[[2, 1], [1, 3]], zero=1), x=[2, 1], z=[-5], objective=7.5
)
KNOWN = {
    "lp": LP,
    "qp": QP,
    "socp": SOCP,
    # The projection of (3, 4) on the unit disc.
    "quadratic socp": _solved(
        program([-3, -4], [[0, 0], [-1, 0], [0, -1]], [1, 0, 0], P=np.eye(2), soc=[3]),
        x=[0.6, 0.8],
        z=[4, -2.4, -3.2],
        objective=-4.5,
    ),
    "singular P": _solved(
        program([-2, -1], [[0, -1]], [0], P=[[1, 1], [1, 1]], nonneg=1),
        x=[2, 0],
        z=[1],
        objective=-2,
    ),
    "no rows": _solved(program([-4], [], [], P=[[2]]), x=[2], z=[], objective=-4),
    "cones of one and two rows": _solved(
        program([1, 2], [[-1, 0], [0, -1], [0, 0]], [-1, 0, 3], soc=[1, 2]),
        x=[1, 3],
        z=[1, 2, -2],
        objective=7,
    ),
}
INFEASIBLE = {
    "crossed bounds": program([1], [[1], [-1]], [1, -2], nonneg=2),
    "empty row": program([1], [[-1], [0]], [0, -1], nonneg=2),
    "line misses disc": program(
        [0, 1], [[1, 0], [0, 0], [-1, 0], [0, -1]], [2, 1, 0, 0], P=np.eye(2), zero=1, soc=[3]
    ),
}
UNBOUNDED = {
    "half line": program([1], [[1]], [1], nonneg=1),
    "empty column": program([1, 1], [[-1, 0]], [0], P=[[1, 0], [0, 0]], nonneg=1),
    "along a cone": program([1, -2], -np.eye(2), [0, 0], soc=[2]),
}


def planted(seed, columns=12, zero=3, nonneg=10, soc=(3, 4, 3), quadratic=True) -> Solved:
    """Draw `x` and a complementary `s` and `z`, then choose `b` and `c` to make them optimal."""
    rng = np.random.default_rng(seed)
    active = rng.random(nonneg) < 0.5
    s = [np.zeros(zero), rng.uniform(0.5, 2, nonneg) * ~active]
    z = [rng.normal(size=zero), rng.uniform(0.5, 2, nonneg) * active]
    for size in soc:
        direction = rng.normal(size=size - 1)
        direction /= np.linalg.norm(direction)
        s_head, z_head = rng.uniform(0.5, 2, 2)
        s_tail, z_head, z_tail = [(1, z_head, -1), (0.5, 0, 0)][rng.integers(2)]
        s.append(s_head * np.r_[1, s_tail * direction])
        z.append(z_head * np.r_[1, z_tail * direction])
    s, z = np.concatenate(s), np.concatenate(z)

    x = rng.normal(size=columns)
    A = rng.normal(size=(s.size, columns)) * (rng.random((s.size, columns)) < 0.6)
    root = rng.normal(size=(2, columns)) * (rng.random((2, columns)) < 0.3)
    P = quadratic * (root.T @ root + np.diag(rng.integers(0, 3, columns)))
    c = -P @ x - A.T @ z
    problem = program(c, A, A @ x + s, P=P, zero=zero, nonneg=nonneg, soc=soc)
    return Solved(problem, x, z, x @ P @ x / 2 + c @ x)


def relatives(first, names, count, spread=0.1, seed=0) -> list[ConicProgram]:
    """Programs that differ in the named arrays and their offset, and still have an optimum.

    Each array is scaled as a whole, which keeps both the program and its dual feasible.
    """
    rng = np.random.default_rng(seed)
    programs = []
    for sample in range(count):
        changed = {"offset": float(sample)}
        for name in names:
            changed[name] = getattr(first, name) * np.exp(spread * rng.normal())
        programs.append(replace(first, **changed))
    return programs


def batch_of(programs, lazy=None) -> ProgramBatch:
    """Programs with one pattern and one scale, as a batch."""
    varying = {}
    for name in programs[0].values():
        table = np.array([program.values()[name] for program in programs])
        if len(positions := np.flatnonzero((table != table[0]).any(axis=0))):
            varying[name] = Varying(positions, table[:, positions])
    return ProgramBatch(programs[0], varying, np.array([p.offset for p in programs], float), lazy)
