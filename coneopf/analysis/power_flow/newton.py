"""Set-points, slack buses and Newton's iteration."""

import numpy as np

from coneopf.analysis.power_flow.flows import branch_flows
from coneopf.analysis.power_flow.grid import Grid, solve_sparse
from coneopf.analysis.power_flow.limits import violations
from coneopf.analysis.power_flow.outcome import CopyFlow, PowerFlow
from coneopf.analysis.power_flow.set_points import PASSIVE
from coneopf.arguments import positive, require_count
from coneopf.compiler.affine import add_at_rows
from coneopf.compiler.point import Point
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.commitment import as_scheduled
from coneopf.devices.islands import totals
from coneopf.network.schema import SCHEMAS, Array


def power_flow(point: Point, tol: float, max_iter: int) -> PowerFlow:
    """Solve the exact AC equations to `tol` per unit, or to rounding. No limit is enforced.

    Generators hold their active power and their bus's voltage; `dc` has no voltages, so there they
    hold `gen.vg`. Every other device holds its injection. An island's slack is its reference bus
    if a generator runs there, else the bus of its largest generator, else that of its largest other
    source. An island without a source is dead, at 0 pu.
    """
    positive("tol", tol)
    require_count("max_iter", max_iter)
    point, outcomes = as_scheduled(point), []
    with np.errstate(all="ignore"):
        held, supply = _set_points(point)
        for scenario in np.ndindex(point.leading):
            if np.isfinite(point.x[scenario]).all():
                grid = Grid(point, scenario)
                outcomes.append(_run(grid, held[scenario], supply[scenario], tol, max_iter))
            else:
                outcomes.append(CopyFlow({}, [], 0, np.nan))
    return PowerFlow(point, outcomes)


def _set_points(point: Point) -> tuple[Array, Array]:
    """Each bus's net injection, and its largest source's power, or -inf where it has none."""
    bus = point.table("bus")
    shape = (*point.leading, len(bus))
    held = np.zeros(shape, dtype=complex) - (bus.pd + 1j * bus.qd) / point.base_mva
    supply = np.where(held.real > 0, held.real, -np.inf)
    for device, part in point.block.parts.items():
        if device in ("bus", "branch"):
            continue
        for balance, rows, expression in part.injections:
            if balance not in (P_BALANCE, Q_BALANCE):
                continue
            power = np.broadcast_to(point.evaluate(expression), (*point.leading, len(rows)))
            add_at_rows(held, rows, power if balance == P_BALANCE else 1j * power)
            if balance == P_BALANCE and device not in PASSIVE:
                running = point.table(device).in_service() if device in SCHEMAS else power > 0
                np.maximum.at(supply.T, rows, np.where(running, power, -np.inf).T)
    return held, np.where(bus.in_service(), supply, -np.inf)


def _slack_buses(grid: Grid, supply: Array) -> Array:
    gen = grid.point.table("gen")
    running = grid.at(gen.in_service())
    capacity = np.full(len(supply), -np.inf)
    np.maximum.at(capacity, gen.rows_of("bus")[running], grid.at(gen.pmax)[running])
    usual = (capacity > -np.inf) & (grid.reference == np.arange(len(supply)))
    order = np.lexsort((-supply, -capacity, ~usual))
    best = order[np.unique(grid.reference[order], return_index=True)[1]]
    return np.asarray(best[supply[best] > -np.inf])


def _run(grid: Grid, held: Array, supply: Array, tol: float, max_iter: int) -> CopyFlow:
    gen, node = grid.point.table("gen"), grid.node
    running = grid.at(gen.in_service())
    gen_buses, slack = gen.rows_of("bus")[running], _slack_buses(grid, supply)
    live = np.isin(grid.reference, grid.reference[slack])
    held = np.where(live, held, 0.0)
    vm, va = grid.voltages()
    if not grid.point.block.options.ac:
        vm[node[gen_buses]] = grid.at(gen.vg)[running]
    energised = live[grid.first_bus]
    free = np.r_[energised & ~grid.has(slack), energised & ~grid.has(np.r_[slack, gen_buses])]
    wanted = totals(node, held, grid.size)[0]
    # Next to a tiny impedance, rounding alone leaves more than a tight tolerance allows.
    rounding = 4 * np.finfo(float).eps * (abs(grid.admittance) @ np.ones(grid.size))
    allowed = np.tile(np.maximum(tol, rounding), 2)[free]
    state, iterations, left = _newton(
        grid, np.r_[va, vm * energised], np.flatnonzero(free), wanted, allowed, max_iter
    )
    mismatch = float(left.max(initial=0.0))
    if not (left <= allowed).all():
        return CopyFlow({}, [], iterations, mismatch)

    va, vm = state.reshape(2, -1)
    extra = grid.power(vm, va) - wanted
    values = {"bus.vm": vm[node], "bus.va": np.rad2deg(va[node]) * live}
    picked_up = np.zeros(len(node), dtype=complex)
    for name, change, unit in (("p", extra.real * grid.has(slack), 1), ("q", extra.imag, 1j)):
        moved = _share(grid, name, change)
        values[f"gen.{name}g"] = grid.at(grid.point[f"gen.{name}g"]) + moved * grid.point.base_mva
        picked_up += unit * totals(gen.rows_of("bus"), moved, len(node))[0]
    picked_up[slack] += (extra - totals(node, picked_up, grid.size)[0])[node[slack]]
    values["bus.p_slack"] = picked_up.real * grid.point.base_mva
    values |= branch_flows(grid, (vm * np.exp(1j * va))[node], held + picked_up)
    return CopyFlow(values, list(violations(grid, values, live)), iterations, mismatch)


def _newton(
    grid: Grid, state: Array, free: Array, wanted: Array, allowed: Array, max_iter: int
) -> tuple[Array, int, Array]:
    """`state` is the angles and then the magnitudes; each free one has its row of P or Q."""

    def residual(state: Array) -> Array:
        left = grid.power(state[grid.size :], state[: grid.size]) - wanted
        return np.asarray(np.r_[left.real, left.imag][free])

    left, iterations = residual(state), 0
    while (np.abs(left) > allowed).any() and iterations < max_iter:
        jacobian = grid.jacobian(state[grid.size :], state[: grid.size])
        step = np.zeros(len(state))
        step[free] = solve_sparse(jacobian[free][:, free], -left)
        iterations += 1
        # The angles of a relaxed point can be far out, and a full step from there may diverge.
        for length in 0.5 ** np.arange(12):
            trial = state + length * step
            after = residual(trial)
            if after @ after < left @ left and (trial[grid.size :] >= 0).all():
                state, left = trial, after
                break
        else:
            break
    return state, iterations, np.abs(left)


def _share(grid: Grid, name: str, change: Array) -> Array:
    """Split each node's change by its generators' room, so that none passes a limit needlessly."""
    gen = grid.point.table("gen")
    node, running = grid.node[gen.rows_of("bus")], grid.at(gen.in_service())
    output = grid.at(grid.point[f"gen.{name}g"])
    up, down = grid.at(gen[f"{name}max"]) - output, output - grid.at(gen[f"{name}min"])
    # The floor shares equally where none has room, and the cap where several have no limit.
    room = np.clip(np.where(change[node] > 0, up, down), 1e-9, 1e9) * running
    return np.where(running, change[node] * room / totals(node, room, grid.size)[0, node], 0.0)
