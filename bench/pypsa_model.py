"""The `dc` problem of an RTS-GMLC network, in PyPSA.

Cost curves are added as their segments' lines, which is exact for convex curves and needs no
integers. HiGHS gets the model directly, with no file between, and runs on one thread.
"""

import logging

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

logging.disable(logging.INFO)
pypsa.options.api.legacy_string_dtype = False


class PypsaModel:
    def __init__(self, net, profiles, shed_cost):
        self.network = n = pypsa.Network()
        n.set_snapshots(range(len(profiles["bus.pd"])))
        n.add("Carrier", "AC")
        n.add("Bus", _text(net.bus.id))
        self._add_branches(net)
        self._add_generators(net, profiles["gen.pmax"])
        self._add_storage(net)

        farms = _names("wind", len(net.wind))
        share = self._by_hour(profiles["wind.available"] / net.wind.rating, farms)
        n.add("Generator", farms, bus=_text(net.wind.bus), p_nom=net.wind.rating, p_max_pu=share)
        loaded = net.bus.pd > 0
        load, buses = profiles["bus.pd"][:, loaded], _text(net.bus.id[loaded])
        self._shed, self._shed_cost = _names("shed", len(buses)), shed_cost
        n.add("Load", buses, bus=buses, p_set=self._by_hour(load, buses))
        peak = load.max(axis=0)
        limits = {"p_nom": peak, "p_max_pu": self._by_hour(load / peak, self._shed)}
        n.add("Generator", self._shed, bus=buses, marginal_cost=shed_cost, **limits)

    def _by_hour(self, values, names):
        return pd.DataFrame(values, self.network.snapshots, names)

    def _add_branches(self, net):
        branch, link = net.branch, net.hvdc
        self.network.add(
            "Line",
            _names("line", len(branch)),
            bus0=_text(branch.from_bus),
            bus1=_text(branch.to_bus),
            x=branch.x * np.where(branch.tap == 0, 1, branch.tap) / net.base_mva,
            r=np.maximum(branch.r, 1e-6) / net.base_mva,  # unused, but PyPSA warns of a 0
            s_nom=branch.rate_a,
        )
        self.network.add(
            "Link",
            _names("link", len(link)),
            bus0=_text(link.from_bus),
            bus1=_text(link.to_bus),
            p_nom=link.pmax,
            p_min_pu=link.pmin / link.pmax,
        )

    def _add_generators(self, net, pmax):
        rows = np.flatnonzero((net.gen.status > 0) & (net.gen.pmax > 0))
        gen = {column: net.gen[column][rows] for column in net.gen}
        names, size = gen["name"].tolist(), np.maximum(gen["pmax"], pmax[:, rows].max(axis=0))
        self._committed = gen["committable"].any()
        # A ramp that spans the whole range needs no row.
        ramps = {
            f"ramp_limit_{way}": np.where(rate < size, rate / size, np.nan)
            for way, rate in (("up", gen["ramp_up"]), ("down", gen["ramp_down"]))
        }
        commitment = {}
        if self._committed:
            thermal, hours = gen["committable"] > 0, gen["initial_hours"].astype(int)
            commitment = {
                "committable": thermal,
                "start_up_cost": gen["startup_cost"],
                "shut_down_cost": gen["shutdown_cost"],
                "min_up_time": gen["min_up"].astype(int),
                "min_down_time": gen["min_down"].astype(int),
                "up_time_before": np.maximum(hours, 0),
                "down_time_before": np.maximum(-hours, 0),
                "ramp_limit_start_up": np.where(thermal, gen["ramp_startup"] / size, np.nan),
                "ramp_limit_shut_down": np.where(thermal, gen["ramp_shutdown"] / size, np.nan),
            }
        self.network.add(
            "Generator",
            names,
            bus=_text(gen["bus"]),
            p_nom=size,
            p_min_pu=gen["pmin"] / size,
            p_max_pu=self._by_hour(pmax[:, rows] / size, names),
            **ramps,
            **commitment,
        )

        point = net.cost_point
        power, cost = (
            np.array([v[point.gen == r] for r in rows]) for v in (point.power, point.cost)
        )
        priced, slope = cost.any(axis=1), np.diff(cost) / np.diff(power)
        self._priced = pd.Index(gen["name"][priced].tolist(), name="name")
        axes = [self._priced, pd.RangeIndex(slope.shape[1], name="segment")]
        self._slope = xr.DataArray(slope[priced], axes)
        self._intercept = xr.DataArray((cost[:, 1:] - slope * power[:, 1:])[priced], axes)

    def _add_storage(self, net):
        store = net.storage
        self.network.add(
            "StorageUnit",
            _names("storage", len(store)),
            bus=_text(store.bus),
            p_nom=store.pmax,
            max_hours=store.emax / store.pmax,
            efficiency_store=store.eta_charge,
            efficiency_dispatch=store.eta_discharge,
            cyclic_state_of_charge=np.isnan(store.initial),
            state_of_charge_initial=np.nan_to_num(store.initial),
        )

    def _add_cost_curves(self, network, snapshots):
        model = network.model
        power = model["Generator-p"].sel(name=self._priced)
        cost = model.add_variables(coords=power.coords, name="fuel")
        on = model["Generator-status"].sel(name=self._priced) if self._committed else 1
        model.add_constraints(cost - power * self._slope >= on * self._intercept, name="curves")
        model.add_objective(model.objective.expression + cost.sum(), overwrite=True)

    def _options(self, **highs):
        return {
            "solver_name": "highs",
            "io_api": "direct",
            "log_to_console": False,
            "include_objective_constant": False,
            "extra_functionality": self._add_cost_curves,
            "solver_options": {"threads": 1, "output_flag": False, **highs},
        }

    def commit(self, gap, time_limit):
        """The status, the cost and the gap reached."""
        options = self._options(mip_rel_gap=gap, time_limit=time_limit)
        _, condition = self.network.optimize(**options)
        return condition, self.network.objective, self.network.model.solver_model.getInfo().mip_gap

    def roll(self, window, lookahead):
        """The status and the cost of the hours kept. PyPSA only logs a window that fails."""
        n = self.network
        n.optimize.optimize_with_rolling_horizon(
            horizon=window + lookahead, overlap=lookahead, **self._options()
        )
        power = n.generators_t.p
        lines = power[self._priced].to_numpy()[..., None] * self._slope.data + self._intercept.data
        cost = lines.max(axis=2).sum() + self._shed_cost * power[self._shed].to_numpy().sum()
        return "optimal" if (power.sum(axis=1) > 0).all() else "a window failed", cost


def _text(ids):
    return [str(bus) for bus in ids]


def _names(kind, count):
    return [f"{kind} {row}" for row in range(count)]
