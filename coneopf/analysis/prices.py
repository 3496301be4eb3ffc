"""Bus prices split into energy, loss and congestion."""

import numpy as np

from coneopf.analysis.power_flow.grid import Grid, solve_sparse
from coneopf.compiler.point import Point
from coneopf.devices.commitment import as_scheduled
from coneopf.devices.islands import references
from coneopf.network.schema import Array

# Per unit. An interior-point solver stops a little short of the limits that bind.
_ROOM = 1e-4


def price_components(point: Point) -> dict[str, Array]:
    """Three parts that sum to `bus.lmp`, in its unit.

    Energy is the price at the island's reference bus. Loss is energy times the marginal loss
    factor: what the reference supplies for one more MW of load, less that MW, by the power flow
    Jacobian at the point. Congestion is the rest: ratings, voltage and angle limits, and whatever
    separates the point from the exact equations. Under the objective "loss", the loss part also
    holds the marginal loss itself.
    """
    lmp, point = point["bus.lmp"], as_scheduled(point)
    roots = np.broadcast_to(references(point.table("branch")), lmp.shape)
    energy = np.take_along_axis(lmp, roots, axis=-1)
    loss = np.where(np.isnan(lmp), np.nan, 0.0)
    if point.block.options.ac:
        for scenario in np.ndindex(point.leading):
            if np.isfinite(point.x[scenario]).all():
                loss[scenario] += _loss_part(Grid(point, scenario), np.nan_to_num(energy[scenario]))
    return {
        "bus.lmp_energy": energy,
        "bus.lmp_loss": loss,
        "bus.lmp_congestion": lmp - energy - loss,
    }


def _loss_part(grid: Grid, energy: Array) -> Array:
    """One solve with the transposed Jacobian prices the load at every bus."""
    vm, va = grid.voltages()
    jacobian = grid.jacobian(vm, va)
    reference = grid.has(grid.reference)
    weight = energy[grid.first_bus] * reference
    gradient = weight @ jacobian[: grid.size]
    if grid.point.block.options.objective == "loss":
        # Branches lose all that the buses send, but for what the shunts take.
        gradient += np.ones(grid.size) @ jacobian[: grid.size]
        gradient[grid.size :] -= 2 * vm * np.bincount(grid.node, grid.shunt.real)
    free = np.flatnonzero(np.r_[~reference, ~grid.has(_regulated_buses(grid))])
    delivered = np.r_[weight, np.zeros(grid.size)]
    delivered[free] = -solve_sparse(jacobian[free][:, free].T, gradient[free])
    return np.asarray(delivered[grid.node] - energy)


def _regulated_buses(grid: Grid) -> Array:
    """Those whose generators have reactive room, and the reference of an island without any."""
    point, gen = grid.point, grid.point.table("gen")
    pg, qg = grid.at(point["gen.pg"]), grid.at(point["gen.qg"])
    room = np.minimum(gen.qmax - qg, qg - gen.qmin)
    room = np.minimum(room, np.where(gen.smax > 0, gen.smax - np.hypot(pg, qg), np.inf))
    buses = gen.rows_of("bus")[grid.at(gen.in_service() & (room > _ROOM * point.base_mva))]
    return np.concatenate([buses, np.setdiff1d(grid.reference, grid.reference[buses])])
