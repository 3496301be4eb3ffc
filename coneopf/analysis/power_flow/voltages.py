"""The voltages that each sample of a power flow holds."""

import numpy as np

from coneopf.analysis.power_flow.controls import Controls, any_in, best_in
from coneopf.analysis.power_flow.set_points import SetPoints
from coneopf.devices.islands import pick, totals
from coneopf.network.schema import Array


class Voltages:
    """Which buses hold their magnitude, and who supplies the reactive power for that.

    A node's generators come first, and then its stations that have `vac_set` or form the grid. In
    an island with neither, the bus that regulates most does it.
    """

    def __init__(self, held: SetPoints, controls: Controls, lead: Array, start: Array) -> None:
        inputs, size = controls.inputs, len(lead)
        gen, vsc, self._running = inputs["gen"], inputs["vsc"], controls.on("gen")
        self._gen, self._qg = gen, held["gen.qg"]
        self._node, station = lead[gen.rows_of("bus")], lead[vsc.rows_of("bus")]
        solved = np.where(held["bus.vm"] > 0, held["bus.vm"], 1.0)
        own_vg = "gen.vg" in inputs.varying or not held.options.ac
        holds = totals(self._node, self._running, size) > 0
        self.start = _put(
            start, self._node, self._running, gen.vg if own_vg else solved[self._node]
        )
        if len(vsc):
            wanted = ~np.isnan(vsc.vac_set)
            holding = controls.on("vsc") & (wanted | (controls.forming > 0)) & ~holds[:, station]
            target = np.where(wanted, vsc.vac_set, solved[station])
            self.start = _put(self.start, station, holding, target)
            stations = totals(station, holding, size)
            self.station_share = holding / np.maximum(stations[:, station], 1)
            holds = holds | (stations > 0)
        else:
            self.station_share = np.zeros((1, 0))
        self.by_others = np.zeros((1, size), dtype=bool)
        if controls.other_weight.any():
            loose = controls.live & ~any_in(controls.reference, holds)
            rank = np.where(loose, controls.weight, -np.inf)
            self.by_others = best_in(controls.reference, rank, size)
            holds = holds | (totals(lead, self.by_others, size) > 0)
        self.holds, self.start = holds.take(lead, axis=1), self.start.take(lead, axis=1)

    def generators_part(self, lacking: Array) -> Array:
        """Split by their room, so that none passes a limit needlessly."""
        part = lacking * self._running
        several = np.flatnonzero(np.bincount(self._node, minlength=1)[self._node] > 1)
        if len(several):
            nodes, node = np.unique(self._node[several], return_inverse=True)
            up, down = (self._gen.qmax - self._qg)[several], (self._qg - self._gen.qmin)[several]
            # The floor shares equally where none has room, and the cap where several have no limit.
            room = np.clip(np.where(lacking[:, several] > 0, up, down), 1e-9, 1e9)
            total = pick(totals(node, room * self._running[:, several], len(nodes)), node[None])
            part[:, several] *= room / np.where(total > 0, total, 1.0)
        return np.asarray(part)


def _put(values: Array, rows: Array, where: Array, new: Array) -> Array:
    """A copy with new values in some rows. Of several for one row, the last counts."""
    where, new = np.broadcast_arrays(where, new, np.atleast_2d(values)[:, :1])[:2]
    values = values + np.zeros((len(where), 1))
    sample, k = np.nonzero(where)
    values[sample, rows[k]] = new[sample, k]
    return values
