"""Newton steps on the DC grids of many samples, with dense matrices.

A bus's unknown is its voltage or, where that is held, the regulation of the stations that it
leads. Each line's current is an unknown too, since a line may have no resistance.
"""

import numpy as np

from coneopf.analysis.power_flow.controls import Controls, any_in, best_in, largest
from coneopf.analysis.power_flow.set_points import SetPoints
from coneopf.devices.dc_branch import resistance
from coneopf.devices.dc_bus import DC_BALANCE
from coneopf.devices.islands import pick, totals
from coneopf.devices.pi_section import percent_of, rated_flow
from coneopf.devices.vsc import Converter, behind_station
from coneopf.network.schema import Array

# In the matrix only, where it settles how lines without resistance share a current.
_LEAST_RESISTANCE = 1e-10
_NUDGE_MW = 1e-4
_ROUNDING = 8 * np.finfo(float).eps


class DcGrids:
    """Powers are in MW and MVAr, and currents in MW at 1 per unit.

    The stations' `p`, `q` and AC voltage `vm` come from the AC side.
    """

    def __init__(self, held: SetPoints, controls: Controls, count: int) -> None:
        self._held, self._controls, self._base = held, controls, held.point.base_mva
        inputs, grid = controls.inputs, controls.dc_grid
        self._vsc, line, bus = inputs["vsc"], inputs["dc_branch"], inputs["dc_bus"]
        self._size = size = len(bus)
        self._at, self._gen_at = self._vsc.rows_of("dc_bus"), inputs["dc_gen"].rows_of("bus")
        self._f, self._t = line.rows_of("from_bus"), line.rows_of("to_bus")
        self._weight = controls.dc_weight * controls.on("vsc")
        self._gen_weight = totals(self._gen_at, controls.dc_gen_weight, size)
        balancing = totals(self._at, self._weight, size) + self._gen_weight > 0
        self._live = any_in(grid, balancing)
        self._closed = controls.on("dc_branch") & self._live[:, self._f]
        self._r = resistance(line) / self._base

        wanted = controls.before["vsc"].vdc_set
        set_to = largest(self._at, np.where((self._weight > 0) & (wanted > 0), wanted, 0.0), size)
        anchor = best_in(grid, np.where(balancing, set_to > 0, -np.inf), size)
        self._holds = anchor | (totals(self._at, controls.holds_vdc, size) > 0)
        anchors = pick(totals(grid, anchor * np.arange(size), size), grid).astype(np.intp)
        self._leader = np.where(self._holds, np.arange(size), anchors)

        solved = np.where(held["dc_bus.vm"] > 0, held["dc_bus.vm"], 1.0)
        start = np.where(self._holds & (set_to > 0), set_to, solved) * self._live
        self._v, self._regulation = start + np.zeros((count, 1)), np.zeros((count, size))
        self._current = np.zeros((count, len(line)))
        self._pg = held["dc_gen.pg"] * controls.on("dc_gen")
        self._others = np.atleast_2d(-bus.pd)
        for injection in held.injections:
            if injection.balance == DC_BALANCE:
                self._others = self._others + totals(
                    injection.rows, controls.power(injection), size
                )

    @property
    def shares(self) -> Array:
        """What each station feeds into its AC bus to balance its grid."""
        return np.asarray(self._weight * pick(self._regulation, self._leader)[:, self._at])

    def step(self, p: Array, q: Array, vm: Array, allowed: Array) -> bool:
        """Take a step in the samples that are not yet balanced, and say whether there were any."""
        size, f, t, v, r = self._size, self._f, self._t, self._v, self._r
        intake = self._converters(p, q, vm).p_dc * self._base
        left = self._left(intake, self._current)
        drop = np.where(self._closed, v[:, f] - v[:, t] - r * self._current, 0.0)
        moving = (np.abs(left) > allowed[:, None]).any(axis=1)
        moving |= (np.abs(drop) > np.maximum(allowed[:, None] * r, _ROUNDING)).any(axis=1)
        moving &= np.isfinite(left).all(axis=1)
        if not moving.any():
            return False
        buses, lines = np.arange(size), size + np.arange(len(f))
        free, closed = self._live & ~self._holds, self._closed
        matrix = np.zeros((len(v), size + len(f), size + len(f)))
        switching = totals(self._at, 2 * self._vsc.g_dc * self._controls.on("vsc"), size) * v
        matrix[:, buses, buses] = (self._outflow(self._current) + switching) * free + ~self._live
        slope = (self._converters(p + _NUDGE_MW, q, vm).p_dc * self._base - intake) / _NUDGE_MW
        drawn = totals(self._at, self._weight * slope, size) - self._gen_weight
        matrix[np.arange(len(v))[:, None], buses, self._leader] += drawn
        for end, sign in ((f, 1.0), (t, -1.0)):
            matrix[:, end, lines] = sign * v[:, end] * closed
            matrix[:, lines, end] = -sign * (free[:, end] & closed)
        matrix[:, lines, lines] = np.maximum(r, _LEAST_RESISTANCE / self._base)
        stuck = np.array(~moving)
        stuck[moving] = ~np.isfinite(np.linalg.slogdet(matrix[moving])[1])
        step = np.zeros(matrix.shape[:2])
        right = np.hstack([left, drop])[~stuck, :, None]
        step[~stuck] = np.linalg.solve(matrix[~stuck], right)[..., 0]
        self._v = v + step[:, :size] * free
        self._regulation += step[:, :size] * self._holds
        self._current += step[:, size:]
        return not stuck.all()

    def results(
        self, p: Array, q: Array, vm: Array, allowed: Array
    ) -> tuple[dict[str, Array], Array]:
        """The results, and a mask of the samples in which they balance by Ohm's law."""
        v, f, t, r, base = self._v, self._f, self._t, self._r, self._base
        conductance = np.where(self._closed & (r > 0), 1 / r, 0.0)
        current = np.where(r > 0, (v[:, f] - v[:, t]) * conductance, self._current)
        p_from, p_to = v[:, f] * current, -v[:, t] * current
        inner = self._converters(p, q, vm)
        rated = rated_flow(self._held.options.ratings, p_from, p_to, current, p_to)
        allowed = np.maximum(allowed, _ROUNDING * conductance.sum(axis=1))[:, None]
        balanced = (np.abs(self._left(inner.p_dc * base, current)) <= allowed).all(axis=1)
        apart = np.abs(v[:, f] - v[:, t]) * (self._closed & (r == 0)) > allowed / base
        stranded = self._controls.on("vsc") & ~self._live[:, self._at]
        balanced &= ~(apart.any(axis=1) | stranded.any(axis=1) | (v < 0).any(axis=1))
        return {
            "dc_bus.vm": v,
            "dc_gen.pg": self._generation(),
            "dc_branch.p_from": p_from,
            "dc_branch.p_to": p_to,
            "dc_branch.p_loss": p_from + p_to,
            "dc_branch.loading": percent_of(self._controls.inputs["dc_branch"].rate_a, rated),
            "vsc.p": p,
            "vsc.q": q,
            "vsc.vm": inner.vm,
            "vsc.p_conv": inner.p * base,
            "vsc.q_conv": inner.q * base,
            "vsc.p_dc": inner.p_dc * base,
            "vsc.p_loss": inner.p_dc * base - p,
        }, balanced

    def _converters(self, p: Array, q: Array, vm: Array) -> Converter:
        base, w_dc = self._base, self._v[:, self._at] ** 2
        found = behind_station(self._vsc, vm, (p + 1j * q) / base, w_dc, base)
        return Converter(*(np.where(self._controls.on("vsc"), part, 0.0) for part in found))

    def _generation(self) -> Array:
        regulation = pick(self._regulation, self._leader)[:, self._gen_at]
        return np.asarray(self._pg + self._controls.dc_gen_weight * regulation)

    def _outflow(self, current: Array) -> Array:
        return np.asarray(
            totals(self._f, current, self._size) - totals(self._t, current, self._size)
        )

    def _left(self, intake: Array, current: Array) -> Array:
        fed = totals(self._gen_at, self._generation(), self._size) - totals(
            self._at, intake, self._size
        )
        return np.asarray((self._others + fed - self._v * self._outflow(current)) * self._live)
