"""The AC optimal power flow in polar voltages, for IPOPT. It shares no modelling with coneopf.

It knows what PGLib's cases hold: buses, generators with quadratic costs, and branches.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-5,
    "warm_start_slack_bound_push": 1e-5,
    "warm_start_mult_bound_push": 1e-5,
}
_TABLES = ("bus", "gen", "branch")
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


class PolarAnswer(NamedTuple):
    """In the units of a `Solution`. An island without generators has nan for prices."""

    solved: bool
    iterations: int
    cost: float
    vm: np.ndarray
    va: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    lmp: np.ndarray
    lmp_q: np.ndarray
    island: np.ndarray
    iterate: dict


class PolarModel:
    """Built once, with loads and branch statuses as parameters.

    base = (polar := PolarModel(net)).solve()
    polar.solve(pd=0.9 * net.bus.pd, start=base).lmp
    """

    def __init__(self, net, max_iter=300):
        if unknown := [name for name in net.tables if name not in _TABLES]:
            raise ValueError(f"the polar model has no {', '.join(unknown)}")
        self.net, self._max_iter, self._solvers = net, max_iter, {}
        bus, gen, branch, base = net.bus, net.gen, net.branch, net.base_mva
        order = np.argsort(bus.id)
        self._from, self._to, self._at = (
            order[np.searchsorted(bus.id, ids, sorter=order)]
            for ids in (branch.from_bus, branch.to_bus, gen.bus)
        )
        self._live = bus.type != 4
        self._running = (gen.status > 0) & self._live[self._at]
        self._rated = np.flatnonzero(branch.rate_a > 0)
        self._bent = np.flatnonzero((branch.angmin > -360) | (branch.angmax < 360))

        va, vm, pd, qd = (ca.SX.sym(name, len(bus)) for name in ("va", "vm", "pd", "qd"))
        pg, qg = (ca.SX.sym(name, len(gen)) for name in ("pg", "qg"))
        closed = ca.SX.sym("closed", len(branch))
        across = va[self._from.tolist(), 0] - va[self._to.tolist(), 0]
        p = pd + _column(bus.gs / base) * vm**2 - self._gather(self._at, pg)
        q = qd - _column(bus.bs / base) * vm**2 - self._gather(self._at, qg)
        squares = []
        for end, (p_end, q_end) in zip(
            (self._from, self._to), self._flows(vm, across, closed), strict=True
        ):
            p, q = p + self._gather(end, p_end), q + self._gather(end, q_end)
            squares.append((p_end**2 + q_end**2)[self._rated.tolist(), 0])
        mw = base * pg
        costs = _column(gen.c2) * mw**2 + _column(gen.c1) * mw + _column(gen.c0)
        self._problem = {
            "x": ca.vertcat(va, vm, pg, qg),
            "p": ca.vertcat(pd, qd, closed),
            "f": ca.dot(_column(self._running), costs),
            "g": ca.densify(ca.vertcat(p, q, *squares, across[self._bent.tolist(), 0])),
        }

    def _flows(self, vm, across, closed):
        """P and Q into each end: S = V conj(I), with the currents of the pi model."""
        branch = self.net.branch
        series = 1 / (branch.r + 1j * branch.x)
        ratio = np.where(branch.tap == 0, 1.0, branch.tap) * np.exp(1j * np.radians(branch.shift))
        own = series + 0.5j * branch.b
        v_from, v_to = vm[self._from.tolist(), 0], vm[self._to.tolist(), 0]
        real, imag = v_from * v_to * ca.cos(across), v_from * v_to * ca.sin(across)
        for v, y_own, y_other, sine in (
            (v_from, own / np.abs(ratio) ** 2, -series / ratio.conj(), imag),
            (v_to, own, -series / ratio, -imag),
        ):
            g, b = _column(y_other.real), _column(y_other.imag)
            yield (
                closed * (_column(y_own.real) * v**2 + g * real + b * sine),
                closed * (-_column(y_own.imag) * v**2 + g * sine - b * real),
            )

    def _gather(self, buses, values):
        count = len(buses)
        ones = ca.Sparsity(len(self.net.bus), count, list(range(count + 1)), buses.tolist())
        return ca.DM(ones, 1.0) @ values

    def solver(self, tol=1e-7, warm=False):
        """IPOPT with these settings. Ask for it beforehand to keep its set-up out of a timing."""
        if (tol, warm) not in self._solvers:
            options = _options(tol, self._max_iter, warm)
            if built := next(iter(self._solvers.values()), None):
                options |= {name: built.get_function(own) for name, own in _DERIVATIVES.items()}
            self._solvers[tol, warm] = ca.nlpsol("polar", "ipopt", self._problem, options)
        return self._solvers[tol, warm]

    def solve(self, pd=None, qd=None, status=None, start=None, tol=1e-7):
        """From a flat profile, or from the point and multipliers of the answer `start`."""
        bus, base = self.net.bus, self.net.base_mva
        pd, qd = bus.pd if pd is None else pd, bus.qd if qd is None else qd
        status = self.net.branch.status if status is None else status
        closed, island, dark = self._topology(status)
        low, high = self._variable_ranges(island, dark)
        below, above = self._row_ranges(closed, dark)

        solver = self.solver(tol, warm=start is not None)
        first = {"x0": self._flat(low, high)} if start is None else start.iterate
        data = np.concatenate([pd / base, qd / base, closed])
        found = solver(p=data, lbx=low, ubx=high, lbg=below, ubg=above, **first)
        stats, n = solver.stats(), len(bus)
        va, vm, pg, qg = np.split(found["x"].full().ravel(), [n, 2 * n, 2 * n + len(self._at)])
        prices = np.where(dark, np.nan, found["lam_g"].full()[: 2 * n].reshape(2, n) / base)
        stranded = (dark & self._live & ((pd != 0) | (qd != 0))).any()
        return PolarAnswer(
            stats["success"] and not stranded,
            stats["iter_count"],
            float(found["f"]),
            vm,
            np.degrees(va),
            base * pg,
            base * qg,
            *prices,
            island,
            {f"{name}0": found[name] for name in ("x", "lam_x", "lam_g")},
        )

    def _topology(self, status):
        """The closed branches, each bus's island, and the buses that no generator reaches."""
        closed, count = (
            (status > 0) & self._live[self._from] & self._live[self._to],
            len(self._live),
        )
        ends = (self._from[closed], self._to[closed])
        graph = sparse.coo_array((np.ones(closed.sum()), ends), shape=(count, count))
        island = connected_components(graph, directed=False)[1]
        return closed, island, ~np.isin(island, island[self._at[self._running]])

    def _flat(self, low, high):
        count = len(self._live)
        flat = np.concatenate([np.zeros(count), np.ones(count), np.zeros(2 * len(self._at))])
        bounded = np.isfinite(low) & np.isfinite(high) & (np.arange(len(low)) >= 2 * count)
        flat[bounded] = (low[bounded] + high[bounded]) / 2
        return flat.clip(low, high)

    def _variable_ranges(self, island, dark):
        """Each island has one fixed angle. One without generators is taken out of the problem."""
        bus, gen = self.net.bus, self.net.gen
        slack_first = np.argsort(bus.type != 3, kind="stable")
        fixed = dark.copy()
        fixed[slack_first[np.unique(island[slack_first], return_index=True)[1]]] = True
        return (
            np.concatenate(
                [
                    np.where(fixed, np.radians(bus.va), sign * np.inf),
                    np.where(dark, 1.0, v),
                    *(np.where(self._running, power / self.net.base_mva, 0.0) for power in (p, q)),
                ]
            )
            for sign, v, p, q in (
                (-1, bus.vmin, gen.pmin, gen.qmin),
                (1, bus.vmax, gen.pmax, gen.qmax),
            )
        )

    def _row_ranges(self, closed, dark):
        branch, used = self.net.branch, closed & ~dark[self._from]
        balance = np.where(dark, np.inf, 0.0)
        rating = np.where(used, (branch.rate_a / self.net.base_mva) ** 2, np.inf)[self._rated]
        free = np.full(2 * len(rating), -np.inf)
        angmin = np.where(used, np.radians(branch.angmin), -np.inf)[self._bent]
        angmax = np.where(used, np.radians(branch.angmax), np.inf)[self._bent]
        return (
            np.concatenate([-balance, -balance, free, angmin]),
            np.concatenate([balance, balance, rating, rating, angmax]),
        )


class PolarHorizon:
    """Hours of the polar model, linked by ramps and by storage that ends as it began.

    `storage` has the columns bus, pmin, pmax, emax, eta_charge and eta_discharge.

    solved, cost = PolarHorizon(net, storage, pd, qd).solve()
    """

    def __init__(self, net, storage, pd, qd, tol=1e-7, max_iter=500):
        hour, base, hours = PolarModel(net), net.base_mva, len(pd)
        closed, island, dark = hour._topology(net.branch.status)
        low, high = hour._variable_ranges(island, dark)
        own = hour._problem
        state = ca.Function("hour", [own["x"], own["p"]], [own["f"], own["g"]])
        at = np.array([np.flatnonzero(net.bus.id == bus)[0] for bus in storage["bus"]])
        store = {name: np.broadcast_to(values, at.shape) for name, values in storage.items()}
        x = ca.SX.sym("x", len(low), hours)
        charge, discharge, energy = (ca.SX.sym(name, len(at), hours) for name in "cde")

        drawn = ca.DM(pd.T / base) + hour._gather(at, charge - discharge)
        data = ca.vertcat(drawn, ca.DM(qd.T / base), ca.repmat(_column(closed), 1, hours))
        costs, rows = state.map(hours)(x, data)
        gained = ca.diag(_column(store["eta_charge"])) @ charge
        gained -= ca.diag(_column(1 / store["eta_discharge"])) @ discharge
        carried = energy - energy[:, np.roll(np.arange(hours), 1).tolist()] - gained
        gen = net.gen
        slow = np.flatnonzero(hour._running & np.isfinite(np.minimum(gen.ramp_up, gen.ramp_down)))
        pg = x[(2 * len(net.bus) + slow).tolist(), :]

        below, above = hour._row_ranges(closed, dark)
        most = [np.tile(v / base, hours) for v in (-store["pmin"], store["pmax"], store["emax"])]
        most, level = np.concatenate(most), np.zeros(carried.numel())
        down, up = (np.tile(v[slow] / base, hours - 1) for v in (gen.ramp_down, gen.ramp_up))
        self._ranges = {
            "x0": np.append(np.tile(hour._flat(low, high), hours), most / 2),
            "lbx": np.append(np.tile(low, hours), 0 * most),
            "ubx": np.append(np.tile(high, hours), most),
            "lbg": np.concatenate([np.tile(below, hours), level, -down]),
            "ubg": np.concatenate([np.tile(above, hours), level, up]),
        }
        problem = {
            "x": ca.veccat(x, charge, discharge, energy),
            "f": ca.sum2(costs),
            "g": ca.veccat(rows, carried, pg[:, 1:] - pg[:, :-1]),
        }
        self._solver = ca.nlpsol("horizon", "ipopt", problem, _options(tol, max_iter))

    def solve(self):
        """Whether it found an optimum, and the total cost."""
        found = self._solver(**self._ranges)
        return self._solver.stats()["success"], float(found["f"])


def _options(tol, max_iter, warm=False):
    native = {"tol": tol, "max_iter": max_iter, "print_level": 0, "sb": "yes"}
    native |= {"bound_relax_factor": min(1e-8, tol / 10), **(_WARM if warm else {})}
    return {"print_time": False, "no_nlp_grad": True, "calc_lam_p": False, "ipopt": native}


def _column(values):
    return ca.DM(np.asarray(values, dtype=float))
