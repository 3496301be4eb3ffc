"""Branch flows from the voltages of a power flow."""

import numpy as np
from scipy import sparse

from coneopf.analysis.power_flow.grid import Grid, solve_sparse
from coneopf.devices.islands import totals
from coneopf.devices.pi_section import end_powers, percent_of, rated_flow
from coneopf.network.schema import Array


def branch_flows(grid: Grid, v: Array, injected: Array) -> dict[str, Array]:
    f, t, base = grid.f, grid.t, grid.point.base_mva
    vs, vt = v[f] / grid.turns, v[t]
    current = grid.y * (vs - vt)
    if (ties := np.flatnonzero(grid.ties & (vt != 0))).size:
        sent = totals(np.r_[f, t], np.concatenate(end_powers(vs, vt, current, grid.b)), len(v))[0]
        left = injected - sent - np.abs(v) ** 2 * grid.shunt.conj() - np.abs(v) * grid.current_load
        current[ties] = np.conj(tie_flows(f[ties], t[ties], grid.first_bus, left) / vt[ties])
    s_from, s_to = end_powers(vs, vt, current, grid.b)
    values = {}
    for part, power in (("from", s_from), ("to", s_to), ("loss", np.abs(current) ** 2 * grid.z)):
        values[f"branch.p_{part}"] = power.real * base
        values[f"branch.q_{part}"] = power.imag * base
    rated = rated_flow(grid.point.block.options.ratings, s_from, s_to, current, current * vt)
    rate = grid.at(grid.point.table("branch").rate_a)
    return values | {"branch.loading": percent_of(rate, rated * base)}


def tie_flows(f: Array, t: Array, first_buses: Array, left: Array) -> Array:
    """Carry what is left at each bus over the ties, as if they had equal, tiny impedances."""
    ends, k = np.r_[f, t], np.arange(len(f))
    incidence = sparse.csr_array(
        (np.repeat([1 + 0j, -1], len(k)), (ends, np.r_[k, k])), shape=(len(left), len(k))
    )
    inner = np.setdiff1d(ends, first_buses)
    incidence = incidence[inner]
    return np.asarray(incidence.T @ solve_sparse(incidence @ incidence.T, left[inner]))
