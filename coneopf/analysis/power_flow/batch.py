"""The AC/DC power flows of a chunk of samples.

The AC islands are solved in the lanes. Where there are DC grids, a step on them and a solve of the
AC side take turns, until both balance.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coneopf.analysis.power_flow.ac_solver import AcSolver
from coneopf.analysis.power_flow.balance import Balance, Lines
from coneopf.analysis.power_flow.controls import Controls
from coneopf.analysis.power_flow.cost import Objective
from coneopf.analysis.power_flow.dc_grids import DcGrids
from coneopf.analysis.power_flow.lane_newton import Branches, Buses, State
from coneopf.analysis.power_flow.set_points import SetPoints
from coneopf.analysis.power_flow.voltages import Voltages
from coneopf.devices.bus import P_BALANCE, Q_BALANCE, REFERENCE
from coneopf.devices.islands import totals
from coneopf.network.schema import Array
from coneopf.network.topology import reference_nodes
from coneopf_backends.residuals import ACCEPTED_TOL_MULTIPLE

# Next to a tiny impedance, rounding alone leaves this share of its admittance.
_ROUNDING = 16 * np.finfo(float).eps


class Flows(NamedTuple):
    """By sample."""

    solved: Array
    objective: Array
    iterations: Array


class FlowSolver:
    """For samples in which the same branches, `ties`, are closed and have no impedance."""

    def __init__(self, held: SetPoints, ties: Array, tol: float, max_iter: int) -> None:
        self._held, self._tol, self._max_iter = held, tol * held.point.base_mva, max_iter
        branch, buses = held.network.inputs()["branch"], len(held.network.bus)
        f, t = branch.rows_of("from_bus"), branch.rows_of("to_bus")
        self._lead = lead = reference_nodes(f, t, ties, held.network.bus.type == REFERENCE)
        self._ac = AcSolver(f, t, lead)
        self._balance = Balance(f, t, np.flatnonzero(ties), lead, held.options.ratings)
        self._objective = Objective(held)
        self._start_at(held["bus.vm"], held["bus.va"])
        own = {name: np.empty((1, buses)) for name in ("bus.vm", "bus.va")}
        if self.solve({}, 1, own).solved[0]:  # closer to the samples than a relaxed point is
            self._start_at(own["bus.vm"][0], own["bus.va"][0])

    def _start_at(self, vm: Array, va: Array) -> None:
        self._vm = np.where(vm > 0, vm, 1.0)[self._lead]
        self._va = np.deg2rad(np.nan_to_num(va))[self._lead]

    def solve(self, samples: Mapping[str, Array], count: int, out: Mapping[str, Array]) -> Flows:
        """Write the results that `out` names into it, whether a sample is solved or not."""
        held, controls = self._held, Controls(self._held, samples)
        bus, vsc, live = controls.inputs["bus"], controls.inputs["vsc"], controls.live
        branches, lines = self._branches(controls)
        stiffest = np.maximum(np.abs(branches.g), np.abs(branches.b)).max(axis=1, initial=0.0)
        allowed = np.maximum(self._tol, _ROUNDING * stiffest) + np.zeros(count)
        voltages = Voltages(held, controls, self._lead, self._vm)
        wind, others_p, others_q = self._held_injections(controls)
        pg = held.sampled(controls.inputs, "gen.pg") * controls.on("gen")
        qg = held["gen.qg"] * controls.on("gen")
        p, q = others_p + controls.at_buses("gen", pg), others_q + controls.at_buses("gen", qg)
        loads = bus.gs, bus.bs, bus.pd_current, bus.qd_current
        holds_va = ~live | (controls.reference == np.arange(len(bus)))
        buses = Buses(p, q, *loads, controls.weight, ~live, voltages.holds | ~live, holds_va)
        state = State(voltages.start * live, self._va * live, np.zeros(len(bus)))
        found, solved = {"wind.p": wind}, np.ones(count, dtype=bool)

        def solve_ac(start: State, buses: Buses) -> tuple[State, Array, Array]:
            reference = controls.reference
            return self._ac.solve(start, buses, branches, reference, allowed, self._max_iter)

        if not len(controls.inputs["dc_bus"]):
            state, lacking, iterations = solve_ac(state, buses)
        else:
            grids, at = DcGrids(held, controls, count), vsc.rows_of("bus")
            p_set, q_set = (self._station_set_point(controls, name) for name in "pq")
            q, iterations = q + controls.at_buses("vsc", q_set), np.zeros(count, dtype=np.int64)
            for turn in range(self._max_iter + 1):
                station_p = p_set + grids.shares
                fed = buses._replace(p=p + controls.at_buses("vsc", station_p), q=q)
                state, lacking, taken = solve_ac(state, fed)
                iterations += taken
                station_p = station_p + controls.forming * state.regulation[:, at]
                station_q = q_set + voltages.station_share * lacking[:, at]
                stations = station_p, station_q, state.vm[:, at]
                if turn == self._max_iter or not grids.step(*stations, allowed):
                    break
            dc_results, solved = grids.results(*stations, ACCEPTED_TOL_MULTIPLE * allowed)
            found |= dc_results
            others_p = others_p + controls.at_buses("vsc", station_p)
            others_q = others_q + controls.at_buses("vsc", station_q)

        at = controls.inputs["gen"].rows_of("bus")
        found["gen.pg"] = pg + controls.gen_weight * state.regulation.take(at, axis=1)
        found["gen.qg"] = qg + voltages.generators_part(lacking.take(at, axis=1))
        found["bus.vm"], found["bus.va"] = vm, va = state.vm, state.va * (180 / np.pi)
        p = controls.at_buses("gen", found["gen.pg"]) + others_p
        q = controls.at_buses("gen", found["gen.qg"]) + others_q
        if controls.other_weight.any() or voltages.by_others.any():
            p += controls.other_weight * state.regulation
            q += voltages.by_others * lacking
        if bus.gs.any() or bus.pd_current.any():
            p -= (bus.gs * vm + bus.pd_current) * vm
        if bus.bs.any() or bus.qd_current.any():
            q += (bus.bs * vm - bus.qd_current) * vm
        mismatch, loss = self._balance.settle(vm, va, lines, p, q, out)
        solved &= (mismatch <= ACCEPTED_TOL_MULTIPLE * allowed) & ((vm > 0) == live).all(axis=1)
        if "bus.p_slack" in out:
            np.multiply(controls.weight, state.regulation, out=out["bus.p_slack"])
        if "bus.shed" in out:
            found["bus.shed"] = self._shed(controls)
        for name in out.keys() & found.keys():
            out[name][:] = found[name]
        objective = self._objective(controls, found, loss) + np.zeros(count)
        return Flows(solved, objective, iterations)

    def _branches(self, controls: Controls) -> tuple[Branches, Lines]:
        held, branch, closed = self._held, controls.inputs["branch"], controls.on("branch")
        base, z = held.point.base_mva, branch.r + 1j * branch.x
        y = np.where(z == 0, 0.0, base / z) * closed
        half_charging = branch.b * (base / 2) * closed
        tap, shift = (held.sampled(controls.inputs, f"branch.{n}") for n in ("tap", "shift"))
        turn = np.exp(-1j * np.deg2rad(shift)) / np.where(tap == 0, 1.0, tap)
        percent = np.where(branch.rate_a > 0, 100 / branch.rate_a, 0.0)
        return (
            Branches(y.real, y.imag, half_charging, turn.real, turn.imag),
            Lines(y, half_charging, turn, percent),
        )

    def _held_injections(self, controls: Controls) -> tuple[Array, Array, Array]:
        """The farms' power, and by bus that of all but generators, stations and shunts."""
        held, bus, on = self._held, controls.inputs["bus"], controls.on("wind")
        error = controls.inputs["wind"].available - held.network.wind.available
        wind = np.maximum(held["wind.p"] + error, 0.0) * on
        fed = {P_BALANCE: wind, Q_BALANCE: held["wind.q"] * on}
        fed = {balance: controls.at_buses("wind", power) for balance, power in fed.items()}
        for injection in held.injections:
            if injection.balance in fed:
                more = totals(injection.rows, controls.power(injection), len(bus))
                fed[injection.balance] = fed[injection.balance] + more
        p, q, live = fed[P_BALANCE] - bus.pd, fed[Q_BALANCE] - bus.qd, controls.live
        return (wind, p, q) if live.all() else (wind, p * live, q * live)

    def _station_set_point(self, controls: Controls, power: str) -> Array:
        given = controls.before["vsc"][f"{power}_set"]
        return np.where(np.isnan(given), self._held[f"vsc.{power}"], given) * controls.on("vsc")

    def _shed(self, controls: Controls) -> Array:
        """The solution's shedding, and the whole load of a bus that a sample loses."""
        held = self._held
        own = held["bus.shed"] if "bus.shed" in held.point.block.named else np.zeros(1)
        lost = controls.before["bus"].in_service() & ~controls.live
        return (
            np.where(lost, np.maximum(controls.inputs["bus"].pd, 0.0), own) if lost.any() else own
        )
