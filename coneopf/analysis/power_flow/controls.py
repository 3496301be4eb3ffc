"""What is left in service in each sample, and what takes up its mismatches.

An island without AGC follows its VSC stations, which then hold its voltage, or else its slack bus.
One without a source is dead, at 0 pu, as is whatever loses its path to AGC through converters.

A station holds its power into the AC bus, or that bus's voltage if it has `vac_set` and no
generator holds it. In each DC grid the stations with `vdc_set`, or else one, hold the DC voltage. A
grid with no station beside AGC follows its DC generators.
"""

from collections.abc import Mapping

import numpy as np

from coneopf.analysis.power_flow.set_points import PASSIVE, HeldInjection, SetPoints
from coneopf.compiler.device import DEVICES
from coneopf.devices import droop
from coneopf.devices.bus import ISOLATED, P_BALANCE
from coneopf.devices.gen import agc_weights
from coneopf.devices.islands import attached, dc_references, pick, references, regulating, totals
from coneopf.network.inputs import Inputs
from coneopf.network.schema import SCHEMAS, Array


class Controls:
    """Arrays have a row for each sample, or one for all.

    `inputs` holds the samples with all that their outages cause, and `before` holds them without
    their outages. A `weight` shares an AC island's mismatch, and a `dc_weight` a DC grid's.
    """

    def __init__(self, held: SetPoints, samples: Mapping[str, Array]) -> None:
        self._held = held
        self.before, self.inputs = _with_consequences(held, samples)
        bus, gen, vsc = (self.inputs[name] for name in ("bus", "gen", "vsc"))
        self._on: dict[str, Array] = {}
        self._buses, self.live = len(bus), self.on("bus")
        self.reference = np.atleast_2d(references(self.inputs["branch"]))
        self.gen_weight = np.atleast_2d(agc_weights(gen))
        self.other_weight = self._other_agc()
        self.forming = np.zeros((1, len(vsc)))
        if len(self.inputs["dc_bus"]):
            self._share_dc_grids()
        self.weight = self._weight_by_bus()
        if (adrift := self.live & ~any_in(self.reference, self.weight > 0)).any():
            self._choose_slack_buses(adrift)

    def on(self, table: str) -> Array:
        if table not in self._on:
            self._on[table] = np.atleast_2d(self.inputs[table].in_service())
        return self._on[table]

    def power(self, injection: HeldInjection) -> Array:
        """It is lost with its device."""
        return np.asarray(injection.power * self.held_on(injection.device, len(injection.rows)))

    def held_on(self, device: str, length: int) -> Array:
        by_row = device in SCHEMAS and length == len(self.inputs[device])
        return self.on(device) if by_row else np.ones((1, length), dtype=bool)

    def at_buses(self, table: str, values: Array) -> Array:
        """Add up a table's values by bus."""
        return totals(self.inputs[table].rows_of("bus"), values, self._buses)

    def _weight_by_bus(self) -> Array:
        weight = self.at_buses("gen", self.gen_weight) + self.other_weight
        return weight + self.at_buses("vsc", self.forming) if self.forming.any() else weight

    def _other_agc(self) -> Array:
        weight = np.zeros((1, self._buses))
        for name in self._held.network.tables:
            for role in DEVICES[name].roles.values() if name != "gen" else ():
                if role.kind == "agc" and role.weight:
                    table = self.inputs[name]
                    own = np.where(self.on(name), np.nan_to_num(role.weight(table, table)), 0.0)
                    weight = weight + totals(attached(table, name, "bus"), own, self._buses)
        return weight

    def _share_dc_grids(self) -> None:
        """Stations beside AGC balance a grid; else its generators do, or its largest rectifier."""
        vsc, on, size = self.inputs["vsc"], self.on("vsc"), len(self.inputs["dc_bus"])
        self.dc_grid = grid = np.atleast_2d(dc_references(self.inputs["dc_branch"]))
        own, gens = grid[:, vsc.rows_of("dc_bus")], grid[:, self.inputs["dc_gen"].rows_of("bus")]

        def in_grids(stations: Array, where: Array) -> Array:
            return pick(totals(own, stations, size), where) > 0

        weight, offshore = np.zeros(on.shape), on
        if len(vsc):
            assert droop.ROLE.weight
            shares = droop.ROLE.weight(self.before["vsc"], vsc)
            weight, offshore = np.nan_to_num(shares) * on, on & np.isnan(shares)
        self.holds_vdc = on & ~offshore & ~np.isnan(vsc.vdc_set)
        weight = np.where(in_grids(self.holds_vdc, own), self.holds_vdc, weight)
        self.dc_gen_weight = 1.0 * (self.on("dc_gen") & ~in_grids(weight, gens))
        balanced = in_grids(weight, own) | (pick(totals(gens, self.dc_gen_weight, size), own) > 0)
        if (spare := on & ~balanced).any():
            rank = np.arctan(-self._held["vsc.p"]) + 4 * ~offshore
            weight = weight + best_in(own, np.where(spare, rank, -np.inf), size)
        self.dc_weight, self.forming = weight, 1.0 * (offshore & (weight == 0))

    def _choose_slack_buses(self, adrift: Array) -> None:
        """As in a single power flow: the reference bus, the largest generator, or another source.

        An island without a source is dead.
        """
        gen, held = self.inputs["gen"], self._held
        rank = np.where(self.inputs["bus"].pd < 0, np.arctan(-self.inputs["bus"].pd), -np.inf)
        sources = [i for i in held.injections if i.balance == P_BALANCE and i.device not in PASSIVE]
        wind = self.inputs["wind"].rows_of("bus")
        for source in [*sources, HeldInjection("wind", P_BALANCE, wind, held["wind.p"])]:
            known = source.device in SCHEMAS
            running = self.held_on(source.device, len(source.rows)) & (known | (source.power > 0))
            own = np.where(running, np.arctan(source.power), -np.inf)
            rank = np.maximum(rank, largest(source.rows, own, self._buses))
        at = gen.rows_of("bus")
        own = 4 + 4 * (self.reference[:, at] == at) + np.arctan(gen.pmax)
        rank = np.maximum(rank, largest(at, np.where(self.on("gen"), own, -np.inf), self._buses))
        slack = best_in(self.reference, np.where(adrift, rank, -np.inf), self._buses)
        chosen = slack[:, at] & self.on("gen")
        self.gen_weight = self.gen_weight + chosen
        self.other_weight = self.other_weight + (slack & (self.at_buses("gen", chosen) == 0))
        self.weight = self._weight_by_bus()
        self.live = self.live & any_in(self.reference, self.weight > 0)
        for name, ends in (("branch", "from_bus"), ("vsc", "bus")):
            self._on[name] = self.on(name) & self.live[:, self.inputs[name].rows_of(ends)]


def _with_consequences(held: SetPoints, samples: Mapping[str, Array]) -> tuple[Inputs, Inputs]:
    steady = {n: v for n, v in samples.items() if not n.endswith((".status", "bus.type"))}
    columns = dict(samples)
    before, after = held.network.inputs(steady), held.network.inputs(columns)

    def change(name: str, where: Array, value: Array | float) -> None:
        if where.any():
            columns[name] = np.where(where, value, after.column(name))

    if "branch.status" in samples or "bus.type" in samples:
        change("bus.type", _cut_off(before, after), ISOLATED)
    if len(steady) < len(samples) and len(after["vsc"]):
        for consequence in droop.consequences(before["vsc"], after["vsc"]):
            change(*consequence)
    return before, after


def _cut_off(before: Inputs, after: Inputs) -> Array:
    """`islands.beyond_bridge` for any number of outages: an island keeps only its best part."""
    was, now = references(before["branch"]), references(after["branch"])
    lost, size = np.zeros(now.shape, dtype=bool), len(was)
    if (split := (now != was).any(axis=1)).any():

        def some(values: Array) -> Array:
            return np.asarray(np.broadcast_to(values, (len(split), values.shape[-1]))[split])

        part, on, branch = now[split], some(after["bus"].in_service()), before["branch"]
        opened = some(branch.in_service() & ~after["branch"].in_service())
        sending = totals(part[:, branch.rows_of("from_bus")], opened, size) > 0
        able = totals(part, some(regulating(after["bus"])), size) > 0
        worth = pick(able * size + totals(part, on, size) + sending / 2, part)
        lost[split] = on & ~any_in(part, best_in(was, np.where(on, worth, -np.inf), size))
    return lost


def any_in(group: Array, mask: Array) -> Array:
    """For each node, whether the mask holds for some node of its group."""
    return pick(totals(group, mask, group.shape[-1]) > 0, group)


def largest(group: Array, score: Array, size: int) -> Array:
    """The highest score in each group, or -inf."""
    group, score = np.broadcast_arrays(np.atleast_2d(group), score)
    top = np.full(len(group) * size, -np.inf)
    np.maximum.at(top, (group + size * np.arange(len(group))[:, None]).ravel(), score.ravel())
    return top.reshape(len(group), size)


def best_in(group: Array, score: Array, size: int) -> Array:
    """A mask of the first member of each group that has its highest score, unless that is -inf."""
    group = np.atleast_2d(group)
    tops = (score == pick(largest(group, score, size), group)) & (score > -np.inf)
    early = np.where(tops, -np.arange(score.shape[-1]), -np.inf)
    return np.asarray(tops & (early == pick(largest(group, early, size), group)))
