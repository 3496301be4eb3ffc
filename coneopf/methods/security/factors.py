"""Distribution factors: every flow and output after an outage, as a linear function of before."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from coneopf.compiler.block import Block
from coneopf.devices.agc import weights
from coneopf.devices.islands import references
from coneopf.devices.tap_changer import ratio
from coneopf.errors import InputError
from coneopf.methods.security.outages import Outage
from coneopf.network.schema import Array

ONE = -1  # the column that stands for a constant
NEGLIGIBLE = 1e-10


class Response(NamedTuple):
    """For the branches, then generators, then islands' unregulated mismatch, all in per unit:

    after = before + of_state @ x[columns] + of_links @ link changes + of_wind @ wind errors
    """

    columns: Array
    of_state: Array
    of_links: Array
    of_wind: Array
    # Masks of the quantities that still exist, and of the links that do.
    watched: Array
    links: Array


class Factors:
    def __init__(self, block: Block) -> None:
        self._block = block
        self._tables = {
            name: block.table(name) for name in ("bus", "branch", "gen", "wind", "hvdc")
        }
        self._on = {name: table.in_service() for name, table in self._tables.items()}
        branch, on, n = self._tables["branch"], self._on["branch"], len(self._tables["bus"])
        self._ends = np.array([branch.rows_of("from_bus"), branch.rows_of("to_bus")])
        self.roots, self._island = np.unique(references(branch), return_inverse=True)
        gen, link = self._tables["gen"], self._tables["hvdc"]
        self._weights, self._gen_bus = weights(gen), gen.rows_of("bus")
        # A two-way link's loss is not linear in its setting, and stays that of the base case.
        self._delivered = 1 - link.loss1 * (1.0 * (link.pmin >= 0) - (link.pmax <= 0))
        # Flows and angles are solved for together, so that nothing is divided by x.
        lines = np.tile(np.arange(len(on)), 2)
        signs = np.concatenate([on, -1.0 * on])
        incidence = sparse.csr_array((signs, (lines, self._ends.ravel())), shape=(len(on), n))
        slack = np.zeros(n)
        slack[self.roots] = 1.0
        reactance = sparse.diags_array(-np.where(on, branch.x * ratio(branch), 1.0))
        system = sparse.block_array(
            [[reactance, incidence], [incidence.T, sparse.diags_array(slack)]]
        )
        try:
            self._solve = splu(sparse.csc_array(system)).solve
        except RuntimeError:
            raise InputError(
                "a loop has no reactance, so its flows have no distribution factors"
            ) from None

    def response(self, outage: Outage) -> Response:
        tables, n = self._tables, len(self._island)
        alive = self._on["bus"].copy()
        alive[outage._lost] = False
        on = {name: mask.copy() for name, mask in self._on.items()}
        link_ends = [tables["hvdc"].rows_of(end) for end in ("from_bus", "to_bus")]
        on["branch"] &= alive[self._ends].all(axis=0)
        on["hvdc"] &= alive[link_ends[0]] & alive[link_ends[1]]
        for name in ("gen", "wind"):
            on[name] &= alive[tables[name].rows_of("bus")]
        if outage.kind in on:
            on[outage.kind][outage.row] = False

        # Each change of injection: where it acts, and by which multiple of which column.
        changes = list(self._lost_injections(outage, alive, self._on["hvdc"] & ~on["hvdc"]))
        links, farms = len(on["hvdc"]), len(on["wind"])
        patterns = np.zeros((n, len(changes) + links + farms))
        for k, (bus, _, multiple) in enumerate(changes):
            patterns[bus, k] = multiple
        for end, sign in zip(link_ends, (-1.0, self._delivered), strict=True):
            patterns[end, len(changes) + np.arange(links)] += sign * on["hvdc"]
        farm_buses = tables["wind"].rows_of("bus")
        patterns[farm_buses, len(changes) + links + np.arange(farms)] = on["wind"]

        effect = self._spread(patterns, self._weights * on["gen"])
        columns = [column for _, column, _ in changes]
        if outage.kind == "branch" and not len(outage._lost):
            diverted = self._diverted(outage.row, len(effect))
            effect = np.column_stack([diverted, effect + np.outer(diverted, effect[outage.row])])
            columns.insert(0, int(self._block.layout.positions("branch.p")[outage.row]))
        effect[np.abs(effect) < NEGLIGIBLE] = 0.0
        watched = np.concatenate([on["branch"], on["gen"], np.ones(len(self.roots), dtype=bool)])
        parts = np.split(effect, [len(columns), len(columns) + links], axis=1)
        return Response(
            np.array(columns, dtype=np.int64), parts[0], parts[1], parts[2], watched, on["hvdc"]
        )

    def _lost_injections(
        self, outage: Outage, alive: Array, lost_links: Array
    ) -> list[tuple[int, int, float]]:
        tables, row, lost = self._tables, outage.row, []
        if outage.kind in ("gen", "wind"):
            name = "gen.pg" if outage.kind == "gen" else "wind.p"
            lost.append((tables[outage.kind].rows_of("bus")[row], name, row, -1.0))
        elif outage.kind == "load" and "bus.shed" in self._block.named:
            lost.append((row, "bus.shed", row, -1.0))
        elif len(outage._lost):  # all that the bridge carried to or from the side that survives
            side = int(alive[self._ends[1, row]])
            lost.append((self._ends[side, row], "branch.p", row, -1.0 if side else 1.0))
        for link in np.flatnonzero(lost_links).tolist():
            lost.append((tables["hvdc"].rows_of("from_bus")[link], "hvdc.p", link, 1.0))
            lost.append((tables["hvdc"].rows_of("to_bus")[link], "hvdc.p_to", link, -1.0))

        changes = (
            [(row, ONE, tables["bus"].pd[row] / self._block.base_mva)]
            if outage.kind == "load"
            else []
        )
        for bus, name, element, sign in lost:
            power = self._block.named[name].expression[np.array([element])]
            terms = [(int(columns[0]), value) for columns, value in power.terms if columns[0] >= 0]
            terms += [] if power.constant is None else [(ONE, power.constant)]
            changes += [
                (bus, column, sign * np.ravel(value)[0]) for column, value in terms if alive[bus]
            ]
        return changes

    def _spread(self, patterns: Array, weight: Array) -> Array:
        """What injections do to flows and outputs in the intact network, once AGC has acted."""
        mismatch = np.zeros((len(self.roots), patterns.shape[1]))
        for k in range(patterns.shape[1]):
            mismatch[:, k] = np.bincount(self._island, patterns[:, k], len(self.roots))
        home = self._island[self._gen_bus]
        total = np.bincount(home, weight, len(self.roots))
        outputs = -(weight / np.where(weight > 0, total[home], 1.0))[:, None] * mismatch[home]
        np.add.at(patterns, self._gen_bus, outputs)
        return np.vstack([self._flows(patterns), outputs, mismatch * (total == 0)[:, None]])

    def _diverted(self, branch: int, size: int) -> Array:
        """The share of an opened branch's flow that each other branch takes over."""
        transfer = np.zeros((len(self._island), 1))
        transfer[self._ends[:, branch], 0] = 1.0, -1.0
        flows = self._flows(transfer)[:, 0]
        if abs(1 - flows[branch]) < NEGLIGIBLE:
            label = self._block.network.label("branch", branch)
            raise InputError(f"{label} has no reactance, so its outage has no distribution factors")
        return np.pad(flows / (1 - flows[branch]), (0, size - len(flows)))

    def _flows(self, injections: Array) -> Array:
        lines = self._ends.shape[1]
        if not injections.shape[1]:
            return np.zeros((lines, 0))
        return np.asarray(self._solve(np.pad(injections, ((lines, 0), (0, 0))))[:lines])
