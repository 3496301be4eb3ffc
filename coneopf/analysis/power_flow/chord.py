"""The chord method, for samples that differ only in their injections.

All lanes share the admittances and the factor of the Jacobian at the start, as plain numbers, so a
step costs a small part of Newton's. Everything here is by node, in the order of elimination.
"""

from typing import NamedTuple

import numpy as np

from coneopf.network.schema import Array
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.lanes.cos_sin import cos_sin
from coneopf_backends.lanes.vector import WIDTH, Pointers, Vector, pointers

# A lane is left to Newton's method once a step keeps more than this of its squared mismatch.
_SLOWEST = 0.4


class Shared(NamedTuple):
    size: int
    # The admittance matrix g + jb by rows, with the shunts.
    indptr: Array
    indices: Array
    g: Array
    b: Array
    # What `block_lu.solve` leaves of the Jacobian, with the diagonal blocks inverted.
    column: Array
    row: Array
    factor: Array
    pd_current: Array
    qd_current: Array
    weight: Array
    free_vm: Array
    vm: Array
    va: Array
    # Each node's reference, and the regulation that undoes a unit step of that node's angle.
    anchor: Array
    undoing: Array
    # What a unit of regulation does to the angle and the magnitude.
    va_response: Array
    vm_response: Array


class ChordLanes(NamedTuple):
    vm: Array
    va: Array
    regulation: Array
    lacking: Array
    p: Array
    q: Array
    real: Array
    imag: Array
    # The mismatches in P and Q, and then the steps in angle and magnitude.
    x: Array
    y: Array
    # In their first entry: the mismatches' sum of squares, and 1 in the lanes that still move.
    squares: Array
    moving: Array


@kernel
def run_chord(
    shared: Shared,
    lanes: ChordLanes,
    node: Array,
    p: Array,
    q: Array,
    allowed: Array,
    max_iter: int,
    found: Array,
    iterations: Array,
) -> None:
    """`p`, `q` and `found` are by sample and bus. `iterations` stays -1 where this gives up."""
    c, k, last = pointers(shared), pointers(lanes), np.empty(WIDTH)
    results = lanes.vm, lanes.va, lanes.regulation, lanes.lacking
    for first in range(0, len(allowed), WIDTH):
        used = min(WIDTH, len(allowed) - first)
        for lane in range(WIDTH):
            own_p, own_q = p[min(first + lane, len(p) - 1)], q[min(first + lane, len(q) - 1)]
            for i in range(len(node)):
                at = unsigned(node[i])
                lanes.p[at, lane], lanes.q[at, lane] = own_p[i], own_q[i]
            last[lane], lanes.moving[0, lane] = np.inf, lane < used
        for i in range(c.size):
            k.vm[i], k.va[i], k.regulation[i] = c.vm[i], c.va[i], 0.0
        for step in range(max_iter + 1):
            k.squares[0], going = _mismatch(c, k), False
            for lane in range(used):
                squares = lanes.squares[0, lane]
                if lanes.moving[0, lane] and squares <= allowed[first + lane] ** 2:
                    iterations[first + lane], lanes.moving[0, lane] = step, 0.0
                elif not squares < _SLOWEST * last[lane]:
                    lanes.moving[0, lane] = 0.0
                last[lane], going = squares, going or lanes.moving[0, lane] > 0
            if not going or step == max_iter:
                break
            _step(c, k)
        for j in range(4):
            source = results[j]
            for lane in range(used):
                row = found[j, first + lane]
                for i in range(len(node)):
                    row[i] = source[unsigned(node[i]), lane]


@kernel
def _mismatch(c: Pointers, k: Pointers) -> Vector:
    for i in range(c.size):
        cosine, sine = cos_sin(k.va[i])
        k.real[i], k.imag[i] = k.vm[i] * cosine, k.vm[i] * sine
    squares = 0.0
    for i in range(c.size):
        real = imag = 0.0
        for e in range(c.indptr[i], c.indptr[i + 1]):
            j = c.indices[e]
            real += c.g[e] * k.real[j] - c.b[e] * k.imag[j]
            imag += c.g[e] * k.imag[j] + c.b[e] * k.real[j]
        p = k.p[i] + c.weight[i] * k.regulation[i] - c.pd_current[i] * k.vm[i]
        p = p - k.real[i] * real - k.imag[i] * imag
        q = k.q[i] - c.qd_current[i] * k.vm[i] - k.imag[i] * real + k.real[i] * imag
        k.lacking[i], q = -q, q * c.free_vm[i]
        k.x[i], k.y[i] = p, q
        squares += p * p + q * q
    return squares


@kernel
def _step(c: Pointers, k: Pointers) -> None:
    f = c.factor
    for j in range(c.size):
        x = f[4 * j] * k.x[j] + f[4 * j + 1] * k.y[j]
        y = f[4 * j + 2] * k.x[j] + f[4 * j + 3] * k.y[j]
        k.x[j], k.y[j] = x, y
        for e in range(c.column[j], c.column[j + 1]):
            i, at = c.row[e], 4 * c.size + 8 * e
            k.x[i] = k.x[i] - f[at] * x - f[at + 1] * y
            k.y[i] = k.y[i] - f[at + 2] * x - f[at + 3] * y
    for j in range(c.size - 1, -1, -1):
        x, y = k.x[j], k.y[j]
        for e in range(c.column[j], c.column[j + 1]):
            i, at = c.row[e], 4 * c.size + 8 * e + 4
            x -= f[at] * k.x[i] + f[at + 1] * k.y[i]
            y -= f[at + 2] * k.x[i] + f[at + 3] * k.y[i]
        k.x[j], k.y[j] = x, y
    moving = k.moving[0]
    for i in range(c.size):
        more = k.x[c.anchor[i]] * c.undoing[i]
        k.regulation[i] += moving * more
        k.va[i] += moving * (k.x[i] + more * c.va_response[i])
        k.vm[i] += moving * (k.y[i] + more * c.vm_response[i]) * c.vm[i]
