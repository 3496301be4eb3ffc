"""A Newton AC power flow from the set-points of a solved point."""

from collections.abc import Iterator
from math import inf
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coneopf.compiler.affine import add_at_rows
from coneopf.compiler.block import POWER_UNITS
from coneopf.compiler.copies import when
from coneopf.compiler.point import Point
from coneopf.devices.branch_limits import angle_limits
from coneopf.devices.bus import P_BALANCE, Q_BALANCE, REFERENCE
from coneopf.errors import InputError, require_count, unknown
from coneopf.network.schema import Array, split_name
from coneopf.network.topology import reference_nodes
from coneopf.results.access import Results
from coneopf.results.check import PHYSICAL_TOL

UNITS = {
    "bus.vm": "pu",
    "bus.va": "deg",
    "bus.p_slack": "MW",
    "gen.pg": "MW",
    "gen.qg": "MVAr",
    **{f"branch.p_{part}": "MW" for part in ("from", "to", "loss")},
    **{f"branch.q_{part}": "MVAr" for part in ("from", "to", "loss")},
    "branch.loading": "%",
}
# Devices that take active power from an AC bus but can supply none.
_PASSIVE = ("bus", "branch", "recourse", "statcom")
_SHOWN_VIOLATIONS = 10


class Violation(NamedTuple):
    """A limit that the power flow passes. `row` and `scenario` count from 0."""

    name: str
    element: str
    row: int
    scenario: int | None
    value: float
    limit: float
    unit: str
    period: int | None = None

    def __str__(self) -> str:
        copy = when(self.scenario, self.period)
        return (
            f"{self.element}{f', {copy}' if copy else ''}: {self.value:z.6g} {self.unit} "
            f"against {self.name} = {self.limit:g}"
        )


class PowerFlow(Results):
    """`flow.bus.vm` or `flow["bus.vm"]`; `flow.units` lists every result.

    `bus.p_slack` is what each island's slack bus supplies beyond the solution's dispatch. With
    scenarios, results have a leading scenario axis, `converged` means that all of them did, and
    `iterations` and `mismatch` (in per unit) are the worst. Without convergence values are nan.
    """

    def __init__(self, point: Point, outcomes: list["_Outcome"]) -> None:
        self.network = point.block.network
        self.converged = all(outcome.values for outcome in outcomes)
        self.iterations = max(outcome.iterations for outcome in outcomes)
        self.mismatch = float(np.max([outcome.mismatch for outcome in outcomes]))
        self.violations = [found for outcome in outcomes for found in outcome.violations]
        self._values: dict[str, Array] = {}
        for name in UNITS:
            missing = np.full(len(point.table(split_name(name)[0])), np.nan)
            values = np.array([outcome.values.get(name, missing) for outcome in outcomes])
            values.flags.writeable = False
            self._values[name] = (
                point.block.options.copies.unflatten(values) if point.leading else values[0]
            )

    @property
    def units(self) -> dict[str, str]:
        return dict(UNITS)

    def __getitem__(self, name: str) -> Array:
        if name not in UNITS:
            raise unknown("power flow result", name, UNITS)
        return self._values[name]

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<PowerFlow of {self.network.name}: {state}>"

    def __str__(self) -> str:
        if np.isnan(self.mismatch):
            return "The power flow did not converge: there is no operating point to start from."
        lines = [
            f"The power flow {'converged' if self.converged else 'did not converge'}: "
            f"{self.iterations} iterations, mismatch {self.mismatch:.3g} pu."
        ]
        if self.converged:
            pick_up = np.atleast_2d(self["bus.p_slack"]).sum(axis=1)
            most = "up to " if len(pick_up) > 1 else ""
            lines.append(f"Slack pick-up: {most}{pick_up[np.abs(pick_up).argmax()]:z.3f} MW")
            lines.append(f"Limits violated: {len(self.violations) or 'none'}")
            lines += [f"  {found}" for found in self.violations[:_SHOWN_VIOLATIONS]]
            if (more := len(self.violations) - _SHOWN_VIOLATIONS) > 0:
                lines.append(f"  and {more} more")
        return "\n".join(lines)


class _Outcome(NamedTuple):
    values: dict[str, Array]  # empty without convergence
    violations: list[Violation]
    iterations: int
    mismatch: float


class Grid:
    """One scenario's AC network, in per unit.

    Buses that branches without impedance join are one node. Admittances, voltages and the
    Jacobian are by node.
    """

    def __init__(self, point: Point, scenario: tuple[int, ...]) -> None:
        self.point, self.scenario = point, scenario
        bus, branch, at = point.table("bus"), point.table("branch"), self.at
        self.f, self.t = f, t = branch.rows_of("from_bus"), branch.rows_of("to_bus")
        self.closed = at(branch.in_service())
        self.z = at(branch.r + 1j * branch.x)
        self.turns = at(point["branch.tap"] * np.exp(1j * np.deg2rad(branch.shift)))
        self.charging = 0.5j * at(branch.b) * self.closed
        self.shunt = at(bus.gs + 1j * bus.bs) / point.base_mva
        self.ties = self.closed & (self.z == 0)
        for row in np.flatnonzero(self.ties & (self.turns != 1))[:1]:
            raise InputError(
                f"{point.block.network.label('branch', int(row))} has a tap or a shift but no "
                "impedance, which a power flow cannot hold; give it a small x"
            )
        preferred = at(bus.type == REFERENCE)
        self.reference = reference_nodes(f, t, self.closed, preferred)
        self.first_bus, self.node = np.unique(
            reference_nodes(f, t, self.ties, preferred), return_inverse=True
        )
        self.size = len(self.first_bus)
        self.y = y = (self.closed & ~self.ties) / np.where(self.z == 0, 1, self.z)
        a, b, own = self.node[f], self.node[t], y + self.charging
        entries = (own / abs(self.turns) ** 2, -y / self.turns.conj(), -y / self.turns, own)
        self.admittance = sparse.csr_array(
            (
                np.concatenate([*entries, self.shunt]),
                (np.r_[a, a, b, b, self.node], np.r_[a, b, a, b, self.node]),
            ),
            shape=(self.size, self.size),
        )

    def at(self, values: Array) -> Array:
        """This scenario's row of values that may have a scenario axis."""
        return np.asarray(values[self.scenario] if values.ndim == 2 else values)

    def has(self, buses: Array) -> Array:
        """The mask of the nodes that these bus rows belong to."""
        return np.bincount(self.node[buses], minlength=self.size) > 0

    def voltages(self) -> tuple[Array, Array]:
        """The point's magnitudes and angles."""
        vm, va = (self.at(self.point[name])[self.first_bus] for name in ("bus.vm", "bus.va"))
        return vm, np.deg2rad(va)

    def power(self, vm: Array, va: Array) -> Array:
        """What each node sends into its branches and shunts."""
        v = vm * np.exp(1j * va)
        return np.asarray(v * np.conj(self.admittance @ v))

    def jacobian(self, vm: Array, va: Array) -> Any:
        """The derivatives of `power`: rows of P and then Q, by angles and then magnitudes."""
        unit = np.exp(1j * va)
        current = self.admittance @ (vm * unit)
        v, direction, i = (sparse.diags_array(d) for d in (vm * unit, unit, current))
        by_angle = 1j * (v @ (i - self.admittance @ v).conj())
        by_magnitude = v @ (self.admittance @ direction).conj() + i.conj() @ direction
        both: Any = sparse.hstack([by_angle, by_magnitude], format="csr")
        return sparse.vstack([both.real, both.imag], format="csr")


def solve_sparse(matrix: Any, right: Array) -> Array:
    """A sparse linear solve that gives nan if the matrix is singular."""
    from scipy.sparse.linalg import splu  # slow to import

    try:
        return np.asarray(splu(matrix.tocsc()).solve(right)) if len(right) else right
    except RuntimeError:
        return np.full_like(right, np.nan)


def power_flow(point: Point, tol: float = 1e-10, max_iter: int = 30) -> PowerFlow:
    """Solve the exact AC equations to `tol` per unit, or to rounding. No limit is enforced.

    Generators hold their active power and their bus's voltage; `dc` has no voltages, so there they
    hold `gen.vg`. Every other device holds its injection. An island's slack is its reference bus
    if a generator runs there, else the bus of its largest generator, else that of its largest other
    source. An island without a source is dead, at 0 pu.
    """
    if not (isinstance(tol, Real) and 0 < float(tol) < inf):
        raise InputError(f"tol must be a number above 0, not {tol!r}")
    require_count("max_iter", max_iter)
    outcomes = []
    with np.errstate(all="ignore"):
        held, supply = _set_points(point)
        for scenario in np.ndindex(point.leading):
            if np.isfinite(point.x[scenario]).all():
                grid = Grid(point, scenario)
                outcomes.append(_run(grid, held[scenario], supply[scenario], tol, max_iter))
            else:
                outcomes.append(_Outcome({}, [], 0, np.nan))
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
            if balance == P_BALANCE and device not in _PASSIVE:
                running = point.table(device).in_service()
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


def _run(grid: Grid, held: Array, supply: Array, tol: float, max_iter: int) -> _Outcome:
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
    wanted = _totals(node, held, grid.size)
    # Next to a tiny impedance, rounding alone leaves more than a tight tolerance allows.
    rounding = 4 * np.finfo(float).eps * (abs(grid.admittance) @ np.ones(grid.size))
    allowed = np.tile(np.maximum(tol, rounding), 2)[free]
    state, iterations, left = _newton(
        grid, np.r_[va, vm * energised], np.flatnonzero(free), wanted, allowed, max_iter
    )
    mismatch = float(left.max(initial=0.0))
    if not (left <= allowed).all():
        return _Outcome({}, [], iterations, mismatch)

    va, vm = state.reshape(2, -1)
    extra = grid.power(vm, va) - wanted
    values = {"bus.vm": vm[node], "bus.va": np.rad2deg(va[node]) * live}
    picked_up = np.zeros(len(node), dtype=complex)
    for name, change, unit in (("p", extra.real * grid.has(slack), 1), ("q", extra.imag, 1j)):
        moved = _share(grid, name, change)
        values[f"gen.{name}g"] = grid.at(grid.point[f"gen.{name}g"]) + moved * grid.point.base_mva
        picked_up += unit * _totals(gen.rows_of("bus"), moved, len(node))
    picked_up[slack] += (extra - _totals(node, picked_up, grid.size))[node[slack]]
    values["bus.p_slack"] = picked_up.real * grid.point.base_mva
    values |= _flows(grid, (vm * np.exp(1j * va))[node], held + picked_up)
    return _Outcome(values, list(_violations(grid, values, live)), iterations, mismatch)


def _totals(rows: Array, values: Array, size: int) -> Array:
    total = np.zeros(size, dtype=values.dtype)
    np.add.at(total, rows, values)
    return total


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
    return np.where(running, change[node] * room / _totals(node, room, grid.size)[node], 0.0)


def _flows(grid: Grid, v: Array, injected: Array) -> dict[str, Array]:
    f, t, base = grid.f, grid.t, grid.point.base_mva
    vs, vt = v[f] / grid.turns, v[t]

    def terminals(current: Array) -> tuple[Array, Array]:
        into_from, into_to = grid.charging * vs + current, grid.charging * vt - current
        return vs * into_from.conj(), vt * into_to.conj()

    current = grid.y * (vs - vt)
    if (ties := np.flatnonzero(grid.ties & (vt != 0))).size:
        sent = _totals(np.r_[f, t], np.concatenate(terminals(current)), len(v))
        left = injected - sent - np.abs(v) ** 2 * grid.shunt.conj()
        current[ties] = np.conj(_tie_flows(grid, ties, left) / vt[ties])
    s_from, s_to = terminals(current)
    values = {}
    for part, power in (("from", s_from), ("to", s_to), ("loss", np.abs(current) ** 2 * grid.z)):
        values[f"branch.p_{part}"] = power.real * base
        values[f"branch.q_{part}"] = power.imag * base
    rated = {
        "mva": np.maximum(np.abs(s_from), np.abs(s_to)),
        "current": np.abs(current),
        "receiving": np.abs(current * vt),
    }[grid.point.block.options.ratings]
    rate = grid.at(grid.point.table("branch").rate_a)
    return values | {"branch.loading": np.where(rate > 0, 100 * rated * base / rate, 0.0)}


def _tie_flows(grid: Grid, ties: Array, left: Array) -> Array:
    """Carry what is left at each bus over the ties, as if they had equal, tiny impedances."""
    ends, k = np.r_[grid.f[ties], grid.t[ties]], np.arange(len(ties))
    incidence = sparse.csr_array(
        (np.repeat([1 + 0j, -1], len(k)), (ends, np.r_[k, k])), shape=(len(left), len(k))
    )
    inner = np.setdiff1d(ends, grid.first_bus)
    incidence = incidence[inner]
    return np.asarray(incidence.T @ solve_sparse(incidence @ incidence.T, left[inner]))


def _violations(grid: Grid, values: dict[str, Array], live: Array) -> Iterator[Violation]:
    point, at = grid.point, grid.at
    bus, gen, branch = (point.table(name) for name in ("bus", "gen", "branch"))
    running, closed = at(gen.in_service()), grid.closed & live[grid.f]
    pg, qg, va = values["gen.pg"], values["gen.qg"], values["bus.va"]
    angle = (va[grid.f] - va[grid.t] + 180) % 360 - 180
    low, high = (np.rad2deg(at(limit)) for limit in angle_limits(branch))
    smax, rate = at(gen.smax), at(branch.rate_a)
    flow = values["branch.loading"] * rate / 100
    for name, unit, value, limit, counted in (
        ("bus.vmin", "pu", values["bus.vm"], at(bus.vmin), live),
        ("bus.vmax", "pu", values["bus.vm"], at(bus.vmax), live),
        ("gen.pmin", "MW", pg, at(gen.pmin), running),
        ("gen.pmax", "MW", pg, at(gen.pmax), running),
        ("gen.qmin", "MVAr", qg, at(gen.qmin), running),
        ("gen.qmax", "MVAr", qg, at(gen.qmax), running),
        ("gen.smax", "MVA", np.hypot(pg, qg), smax, running & (smax > 0)),
        ("branch.rate_a", "MVA", flow, rate, closed & (rate > 0)),
        ("branch.angmin", "deg", angle, low, closed),
        ("branch.angmax", "deg", angle, high, closed),
    ):
        per_unit = point.base_mva if unit in POWER_UNITS else 180 / np.pi if unit == "deg" else 1
        excess = limit - value if name.endswith("min") else value - limit
        for row in np.flatnonzero(counted & (excess > PHYSICAL_TOL * per_unit)).tolist():
            element = point.block.network.label(split_name(name)[0], row)
            scenario, period = point.block.options.copies.locate(sum(grid.scenario))
            yield Violation(
                name, element, row, scenario, float(value[row]), float(limit[row]), unit, period
            )
