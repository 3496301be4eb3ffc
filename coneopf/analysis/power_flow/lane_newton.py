"""Newton's method on the AC equations, for a sample in each SIMD lane.

The unknowns of a node are its angle and its magnitude's relative change, and its rows are P and Q.
One that is held gets a huge diagonal entry, so that all samples share a pattern. An island's
regulation would be a dense column. It is a second right-hand side instead, and the step takes as
much of that solution as leaves the reference angle where it is.
"""

from typing import Any, NamedTuple

import numpy as np

from coneopf.network.schema import Array
from coneopf_backends.jit import kernel
from coneopf_backends.lanes import block_lu
from coneopf_backends.lanes.cos_sin import cos_sin
from coneopf_backends.lanes.vector import (
    WIDTH,
    Pointers,
    Vector,
    absolute,
    maximum,
    minimum,
    pointers,
)

_STIFF = 1e30
_SHORTEST_STEP = 2.0**-11


class State(NamedTuple):
    """By sample and bus. Buses of one node have the same values."""

    vm: Array
    va: Array  # radians
    # The bus supplies this times its weight beyond `p`.
    regulation: Array


class Buses(NamedTuple):
    """In MW and MVAr, with a row for each sample or one for all."""

    p: Array
    q: Array
    gs: Array
    bs: Array
    pd_current: Array
    qd_current: Array
    weight: Array
    # Masks. A dead bus holds both its magnitude and its angle.
    dead: Array
    holds_vm: Array
    holds_va: Array


class Branches(NamedTuple):
    """Admittances are in MVA at 1 per unit, and 0 out of service."""

    g: Array
    b: Array
    half_charging: Array
    # One over the complex ratio at the from end.
    turn_real: Array
    turn_imag: Array


class Wiring(NamedTuple):
    buses: int
    branches: int
    blocks: int
    node: Array
    f: Array
    t: Array
    # The blocks of the Jacobian in which each branch couples its ends.
    from_to: Array
    to_from: Array


class Work(NamedTuple):
    jacobian: Array
    # For each node [[P left over, weight], [Q left over, 0]], and then the two solutions.
    sides: Array
    # The complex voltages, by bus.
    real: Array
    imag: Array
    # The step, by bus.
    d_regulation: Array
    d_vm: Array
    d_va: Array
    # The mismatches' sum of squares and largest size, the lowest voltage, and how far to move.
    measures: Array


_SQUARES, _LARGEST, _LOWEST, _MOVE = range(4)


@kernel
def run_newton(
    problem: Any,
    tables: tuple[Array, ...],
    targets: tuple[Array, ...],
    anchor: Array,
    allowed: Array,
    max_iter: int,
    found: Array,
    iterations: Array,
) -> None:
    pattern, wiring, state, buses, branches, work = problem
    p, w, s = pointers(pattern), pointers(wiring), pointers(state)
    bus, branch, k = pointers(buses), pointers(branches), pointers(work)
    measures, count = work.measures, len(allowed)
    best, length = np.empty(WIDTH), np.empty(WIDTH)
    for first in range(0, count, WIDTH):
        used = min(WIDTH, count - first)
        for c in range(len(tables)):
            if first == 0 or c < len(state) or len(tables[c]) > 1:
                _load(tables[c], targets[c], first)
        for lane in range(WIDTH):
            # A lane's step length is 0 once it has ended, so that its neighbours do not move it.
            best[lane], length[lane] = np.inf, lane < used
        while True:
            _evaluate(w, s, bus, branch, k, p.size)
            retreating = going = False
            for lane in range(used):
                measures[_MOVE, lane] = 0.0
                if length[lane] == 0:
                    continue
                better = measures[_SQUARES, lane] < best[lane] and measures[_LOWEST, lane] > 0
                if measures[_LARGEST, lane] <= allowed[first + lane]:
                    length[lane] = 0.0
                elif better:
                    going = True
                elif length[lane] > _SHORTEST_STEP and measures[_SQUARES, lane] < np.inf:
                    length[lane] /= 2
                    measures[_MOVE, lane], retreating = -length[lane], True
                else:
                    length[lane] = 0.0
            if going and not retreating:
                going = False
                for lane in range(used):
                    moves = length[lane] > 0 and iterations[first + lane] < max_iter
                    best[lane], going = measures[_SQUARES, lane], going or moves
                    measures[_MOVE, lane] = length[lane] = moves
                    iterations[first + lane] += moves
                if going:
                    block_lu.solve(p, k.jacobian, k.sides)
                    _regulate(work, buses.dead, anchor, first)
                    _combine(w, s, k)
            if not (going or retreating):
                break
            _move(w, s, k)
        for i in range(w.buses):
            k.d_vm[i] = -k.sides[4 * w.node[i] + 2]
        for c in range(4):
            source = targets[c] if c < 3 else work.d_vm
            for lane in range(used):
                row = found[c, first + lane]
                for i in range(len(row)):
                    row[i] = source[i, lane]


@kernel
def eliminate(pattern: block_lu.BlockPattern, work: Work) -> None:
    """Solve with the Jacobian that `run_newton` ended on, and leave its factor in `work`."""
    k = pointers(work)
    block_lu.solve(pointers(pattern), k.jacobian, k.sides)


@kernel
def _load(table: Array, target: Array, first: int) -> None:
    for lane in range(WIDTH):
        row = table[min(first + lane, len(table) - 1)]
        for i in range(len(row)):
            target[i, lane] = row[i]


@kernel
def _evaluate(
    w: Pointers, s: Pointers, bus: Pointers, branch: Pointers, k: Pointers, nodes: int
) -> None:
    """The power that is left over at each node, and the Jacobian of what it sends out."""
    J, left = k.jacobian, k.sides
    for e in range(4 * w.blocks):
        J[e] = 0.0
    for e in range(4 * nodes):
        left[e] = 0.0
    for i in range(w.buses):
        cosine, sine = cos_sin(s.va[i])
        k.real[i], k.imag[i] = s.vm[i] * cosine, s.vm[i] * sine
    for i in range(w.buses):
        node, vm = w.node[i], s.vm[i]
        shunt_p, shunt_q = bus.gs[i] * vm * vm, -bus.bs[i] * vm * vm
        p, q = shunt_p + bus.pd_current[i] * vm, shunt_q + bus.qd_current[i] * vm
        left[4 * node] += bus.p[i] + bus.weight[i] * s.regulation[i] - p
        left[4 * node + 1] += bus.weight[i]
        left[4 * node + 2] += bus.q[i] - q
        J[4 * node] += bus.holds_va[i] * _STIFF
        J[4 * node + 1] += p + shunt_p
        J[4 * node + 3] += q + shunt_q + bus.holds_vm[i] * _STIFF
    for e in range(w.branches):
        f, t, g, b = w.f[e], w.t[e], branch.g[e], branch.b[e]
        own_b, vt = b + branch.half_charging[e], s.vm[t]
        # The voltage behind the tap is x + jy.
        x = k.real[f] * branch.turn_real[e] - k.imag[f] * branch.turn_imag[e]
        y = k.real[f] * branch.turn_imag[e] + k.imag[f] * branch.turn_real[e]
        real, imag = x * k.real[t] + y * k.imag[t], y * k.real[t] - x * k.imag[t]
        _add_end(k, w.node[f], w.from_to[e], g, b, own_b, x * x + y * y, real, imag)
        _add_end(k, w.node[t], w.to_from[e], g, b, own_b, vt * vt, real, -imag)
    squares, largest, lowest = 0.0, 0.0, np.inf
    for i in range(w.buses):
        p, q = left[4 * w.node[i]], left[4 * w.node[i] + 2] * (1.0 - bus.holds_vm[i])
        squares += p * p + q * q
        largest = maximum(largest, maximum(absolute(p), absolute(q)))
        lowest = minimum(lowest, s.vm[i] + bus.dead[i])
    k.measures[_SQUARES], k.measures[_LARGEST], k.measures[_LOWEST] = squares, largest, lowest


@kernel(inline="always")
def _add_end(
    k: Pointers,
    node: int,
    coupling: int,
    g: Vector,
    b: Vector,
    own_b: Vector,
    square: Vector,
    real: Vector,
    imag: Vector,
) -> None:
    """`square` is this end's squared voltage, and real + j imag is V_here conj(V_there)."""
    own_p, own_q = g * square, -own_b * square
    p, q = -(g * real + b * imag), b * real - g * imag
    k.sides[4 * node] -= own_p + p
    k.sides[4 * node + 2] -= own_q + q
    block_lu.add(k.jacobian, node, -q, p + 2.0 * own_p, p, q + 2.0 * own_q)
    block_lu.add(k.jacobian, coupling, q, p, -p, q)


@kernel
def _regulate(work: Work, dead: Array, anchor: Array, first: int) -> None:
    """The change of regulation that keeps each reference angle. Every lane has its own islands."""
    for lane in range(WIDTH):
        row, last, change = anchor[min(first + lane, len(anchor) - 1)], -1, 0.0
        for i in range(len(row)):
            if row[i] != last:
                last = row[i]
                change = -work.sides[4 * last, lane] / work.sides[4 * last + 1, lane]
            work.d_regulation[i, lane] = 0.0 if dead[i, lane] else change


@kernel
def _combine(w: Pointers, s: Pointers, k: Pointers) -> None:
    for i in range(w.buses):
        at, more = 4 * w.node[i], k.d_regulation[i]
        k.d_va[i] = k.sides[at] + more * k.sides[at + 1]
        k.d_vm[i] = (k.sides[at + 2] + more * k.sides[at + 3]) * s.vm[i]


@kernel
def _move(w: Pointers, s: Pointers, k: Pointers) -> None:
    length = k.measures[_MOVE]
    for i in range(w.buses):
        s.vm[i] += length * k.d_vm[i]
        s.va[i] += length * k.d_va[i]
        s.regulation[i] += length * k.d_regulation[i]
