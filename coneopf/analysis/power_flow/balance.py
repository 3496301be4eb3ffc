"""Each sample's branch flows by Ohm's law, and the power that they leave over at its buses.

This is the check: it starts from the reported voltages, and shares no code with the iteration.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coneopf.analysis.power_flow.flows import tie_flows
from coneopf.compiler.options import RATINGS
from coneopf.network.schema import Array
from coneopf_backends.jit import kernel, unsigned

FLOWS = tuple(
    f"branch.{name}" for name in ("p_from", "q_from", "p_to", "q_to", "p_loss", "q_loss", "loading")
)
_MVA, _CURRENT = RATINGS.index("mva"), RATINGS.index("current")


class Lines(NamedTuple):
    """With a row for each sample, or one for all. Admittances are in MVA, and 0 when open."""

    admittance: Array
    half_charging: Array
    inverse_turns: Array
    percent_per_mva: Array


class Balance:
    """`lead` is the first bus of each bus's node, and `ties` are the rows that join them."""

    def __init__(self, f: Array, t: Array, ties: Array, lead: Array, ratings: str) -> None:
        self._f, self._t, self._ties, self._lead = np.array(f), np.array(t), ties, lead
        self._ratings = RATINGS.index(ratings)

    def settle(
        self, vm: Array, va: Array, lines: Lines, p: Array, q: Array, out: Mapping[str, Array]
    ) -> tuple[Array, Array]:
        """Each sample's largest mismatch and its losses, given what the buses feed to branches.

        Those of `FLOWS` that `out` has are written to it.
        """
        f, t, ties = self._f, self._t, self._ties
        kinds = np.complex128, np.float64, np.complex128, np.float64
        lines = Lines(
            *(
                np.require(np.atleast_2d(v), k, ["C", "W"])
                for v, k in zip(lines, kinds, strict=True)
            )
        )
        # A flow that is not kept goes to one row, again and again.
        flows = tuple(out.get(name, np.empty((1, len(f)))) for name in FLOWS)
        worst, loss = np.empty((2, len(vm)))
        through = np.zeros((len(vm) if len(ties) else 1, len(f)), dtype=complex)
        left = np.empty((len(through), vm.shape[1]), dtype=complex)
        given = f, t, vm, va, p, q, lines, through, self._ratings
        _ohms_law(*given, flows, left, worst, loss)
        if len(ties):
            v = vm[:, t[ties]] * np.exp(1j * np.deg2rad(va[:, t[ties]]))
            carried = tie_flows(f[ties], t[ties], self._lead, left.T).T
            through[:, ties] = np.where(v != 0, np.conj(carried / v), 0.0)
            _ohms_law(*given, flows, left, worst, loss)
        return worst, loss


@kernel(fastmath={"contract"})
def _ohms_law(
    f: Array,
    t: Array,
    vm: Array,
    va: Array,
    p: Array,
    q: Array,
    lines: Lines,
    through: Array,
    ratings: int,
    flows: tuple[Array, ...],
    lefts: Array,
    worst: Array,
    loss: Array,
) -> None:
    """`through` is the current in branches without impedance."""
    v = np.empty(vm.shape[1], dtype=np.complex128)
    for s in range(len(vm)):
        left, tied = _row(lefts, s), _row(through, s)
        y, charging = _row(lines.admittance, s), _row(lines.half_charging, s)
        inverse_turns, percent = _row(lines.inverse_turns, s), _row(lines.percent_per_mva, s)
        p_from, q_from = _row(flows[0], s), _row(flows[1], s)
        p_to, q_to = _row(flows[2], s), _row(flows[3], s)
        p_loss, q_loss, loading = _row(flows[4], s), _row(flows[5], s), _row(flows[6], s)
        for i in range(len(v)):
            angle = va[s, i] * (math.pi / 180)
            v[i] = complex(vm[s, i] * math.cos(angle), vm[s, i] * math.sin(angle))
            left[i] = complex(p[s, i], q[s, i])
        total = 0.0
        for e in range(len(f)):
            a, b = unsigned(f[e]), unsigned(t[e])
            vs, vt = v[a] * inverse_turns[e], v[b]
            current = y[e] * (vs - vt) + tied[e]
            sent, arriving = vs * current.conjugate(), vt * current.conjugate()
            s_from = complex(sent.real, sent.imag - charging[e] * _square(vs))
            s_to = complex(-arriving.real, -arriving.imag - charging[e] * _square(vt))
            left[a] -= s_from
            left[b] -= s_to
            p_from[e], q_from[e], p_to[e], q_to[e] = s_from.real, s_from.imag, s_to.real, s_to.imag
            p_loss[e], q_loss[e] = sent.real - arriving.real, sent.imag - arriving.imag
            total += sent.real - arriving.real
            if ratings == _MVA:
                rated = max(_square(s_from), _square(s_to))
            else:
                rated = _square(current if ratings == _CURRENT else arriving)
            loading[e] = math.sqrt(rated) * percent[e]
        largest = squares = 0.0
        for i in range(len(v)):
            largest = max(largest, abs(left[i].real), abs(left[i].imag))
            squares += _square(left[i])
        worst[s], loss[s] = largest if squares < np.inf else np.inf, total


@kernel
def _row(table: Array, sample: int) -> Array:
    row: Array = table[min(sample, len(table) - 1)]
    return row


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
