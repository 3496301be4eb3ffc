"""The optimality conditions, linearised at an answer on the limits that hold it.

They are singular wherever x or z is not unique, and depend on a guess wherever a limit is only
just active. So there are two readings, and a derivative exists where they agree.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.batch import ProgramBatch
from coneopf_backends.program import Cones, ConicProgram
from coneopf_backends.relations import KINDS, NORM, RelationKind

_REGULARISATION = 1e-9
_REFINEMENTS = 4
# How far from its own solution a reading starts again, to land elsewhere if it is not unique.
_SCATTER = 1e3
# A limit is in doubt if its slack and multiplier are within this ratio, or both below NOTHING.
CLEAR_RATIO, NOTHING = 1e3, 1e-7
# The share of a right-hand side that may be left over, if it asks about something unique.
LEFT_OVER = 1e-6


class Steps(NamedTuple):
    """For each right-hand side: the changes of x and z, and whether there are any such."""

    dx: Floats
    dz: Floats
    exist: Bools


class Linearised:
    """The symmetric map from changes `(u, v)` of `(-c, b)` to those of `(x, z)`, factorised.

    `active` runs over the limits as `_limits` lists them. `seed` picks the regularisation.
    """

    def __init__(self, program: ConicProgram, s: Floats, z: Floats, active: Bools, seed: int):
        self._A = A = sparse.csr_array(program.A)
        self.normals, self._bend = _faces(program.cones, s, z, active)
        self.P = program.P + sparse.triu(program.P, 1).T
        held = self.normals @ A
        blocks = [[self.P + A.T @ self._bend @ A, held.T], [held, None]]
        self._matrix = sparse.block_array(blocks, format="csc")
        signs = np.repeat([1.0, -1.0], [A.shape[1], held.shape[0]])
        sizes = _REGULARISATION * 10 ** np.random.default_rng(seed).uniform(-1, 0, len(signs))
        self._factors = splu(sparse.csc_array(self._matrix + sparse.diags_array(signs * sizes)))

    def solve(self, u: Floats, v: Floats, scatter: bool = False) -> Steps:
        """By row of `u` and `v`. Of many solutions, `scatter` picks one far from the usual."""
        A, bent = self._A, self._bend @ v.T
        right = np.vstack([u.T + A.T @ bent, self.normals @ v.T])
        step = self._factors.solve(right)
        if scatter:
            step *= _SCATTER * np.random.default_rng(0).normal(size=(len(step), 1))
        left = right - self._matrix @ step
        for _ in range(_REFINEMENTS):
            step += self._factors.solve(left)
            left = right - self._matrix @ step
        dx, dy = step[: A.shape[1]], step[A.shape[1] :]
        dz = self._bend @ (A @ dx) - bent + self.normals.T @ dy
        return Steps(dx.T, dz.T, np.abs(left).max(axis=0) <= LEFT_OVER * np.abs(right).max(axis=0))


def readings(program: ConicProgram, x: Floats, z: Floats) -> tuple[Linearised, Linearised]:
    """One holds the limits that are in doubt and one frees them, each regularised its own way."""
    cones, s = program.cones, program.b - program.A @ x
    slack, price = _limits(cones, s, z)
    larger, active = np.maximum(slack, price), price > slack
    doubt = (larger < CLEAR_RATIO * np.minimum(slack, price)) | (larger < NOTHING)
    first = Linearised(program, s, z, active, 0)
    if doubt.any():
        # A Newton step to the exact answer takes both to 0 if the limit is only just active.
        kept = _on_faces(first.normals, z)
        residual = first.P @ x + program.c + program.A.T @ kept
        dx, dz, _ = first.solve(-residual[None], _on_faces(first.normals, s)[None])
        new_slack, new_price = _limits(cones, s - program.A @ dx[0], kept + dz[0])
        moved = np.abs(np.where(active, new_price, new_slack) - larger)
        doubt &= (moved > 0.25 * larger) | (larger < NOTHING)
    if (doubt & ~active).any():
        first = Linearised(program, s, z, active | doubt, 0)
    return first, Linearised(program, s, z, active & ~doubt, 1)


def solve_both(pair: tuple[Linearised, Linearised], u: Floats, v: Floats) -> list[Steps]:
    return [pair[0].solve(u, v), pair[1].solve(u, v, scatter=True)]


class OneByOne:
    """For a batch whose samples are too large for the lanes. It keeps no factors."""

    def __init__(self, batch: ProgramBatch, x: Floats, z: Floats, queue: Ints) -> None:
        self._batch, self._x, self._z, self._queue = batch, x, z, queue

    def solve(self, u: Floats, v: Floats) -> list[Steps]:
        """Both readings, for one row of `u` and `v` in each sample."""
        found = [Steps(0 * u, 0 * v, np.zeros(len(u), dtype=bool)) for _ in range(2)]
        for k in self._queue.tolist():
            pair = readings(self._batch[k], self._x[k], self._z[k])
            for steps, own in zip(found, solve_both(pair, u[[k]], v[[k]]), strict=True):
                for whole, part in zip(steps, own, strict=True):
                    whole[k] = part[0]
        return found


def _on_faces(normals: Any, vector: Floats) -> Floats:
    """The part of a vector along the normals, which are orthogonal to each other."""
    return np.asarray(normals.T @ (normals @ vector / normals.multiply(normals).sum(axis=1)))


def _limits(cones: Cones, s: Floats, z: Floats) -> tuple[Floats, Floats]:
    """The slack and multiplier of each inequality, each cone's surface, then each cone's tip."""
    near_s, near_z = cones.margins(s), cones.margins(z)
    far_s, far_z = 2 * s[cones.heads] - near_s, 2 * z[cones.heads] - near_z
    slack = np.concatenate([near_s, far_s[cones.nonneg :]])
    price = np.concatenate([far_z, near_z[cones.nonneg :]])
    # A relation always holds, and only a norm has a tip.
    surface = cones.nonneg + np.flatnonzero(cones.tags)
    tip = len(cones.heads) + np.flatnonzero(~np.isin(cones.tags, (0, NORM.tag)))
    slack[surface], price[surface], slack[tip], price[tip] = 0.0, 1.0, 1.0, 0.0
    return np.maximum(slack, 0.0), np.maximum(price, 0.0)


def _faces(cones: Cones, s: Floats, z: Floats, active: Bools) -> tuple[Any, Any]:
    """The normals of all that holds, as rows, and its curvature times its multiplier."""
    linear, surface, tip = np.split(active, [cones.nonneg, len(cones.heads)])
    flat = np.concatenate([np.ones(cones.zero, bool), linear, np.repeat(tip, cones.soc_sizes)])
    normals = [sparse.eye_array(cones.rows, format="csr")[np.flatnonzero(flat)]]
    bend = sparse.csr_array((cones.rows, cones.rows))
    for kind, rows in _curved(cones, surface & ~tip):
        sides, blocks = list(s[rows]), np.indices(rows.shape)[1]
        slopes = -np.array([np.broadcast_to(g, rows.shape[1]) for g in kind.gradient(sides)])
        entries = slopes.ravel(), (blocks.ravel(), rows.ravel())
        normals.append(sparse.csr_array(entries, shape=(rows.shape[1], cones.rows)))
        for (i, j), value in kind.curvature(sides).items():
            part = sparse.csr_array((z[rows[0]] * value, (rows[i], rows[j])), shape=bend.shape)
            bend = bend + (part if i == j else part + part.T)
    return sparse.vstack(normals, format="csr"), bend


def _curved(cones: Cones, chosen: Bools) -> Iterator[tuple[RelationKind, Ints]]:
    """These blocks by kind and size, with their rows. On its surface, a cone is a norm."""
    tags, sizes = cones.tags, cones.soc_sizes
    for tag, size in np.unique(np.column_stack([tags, sizes])[chosen], axis=0).tolist():
        heads = cones.soc_heads[chosen & (tags == tag) & (sizes == size)]
        yield KINDS.get(tag, NORM), heads + np.arange(size)[:, None]
