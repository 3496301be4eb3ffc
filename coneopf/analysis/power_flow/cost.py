"""The objective of a power flow: the model's own, at the dispatch that results."""

from collections.abc import Mapping

import numpy as np

from coneopf.analysis.power_flow.controls import Controls, largest
from coneopf.analysis.power_flow.set_points import SetPoints
from coneopf.devices.cost_curve import segment_costs
from coneopf.network.schema import Array


class Objective:
    def __init__(self, held: SetPoints) -> None:
        self._held, self._options = held.costs, held.options

    def __call__(self, controls: Controls, found: Mapping[str, Array], branch_loss: Array) -> Array:
        parts = [cost * controls.held_on(device, len(cost)) for device, cost in self._held]
        if self._options.objective == "loss":
            parts.append(branch_loss[:, None])
            parts += [found[name] for name in ("vsc.p_loss", "dc_branch.p_loss") if name in found]
        else:
            parts += [found["wind.p"] * controls.inputs["wind"].cost, _curves(controls, found)]
            for name, prefix in (("gen.pg", ""), ("gen.qg", "q"), ("dc_gen.pg", "")):
                table, power = name.partition(".")[0], found.get(name)
                c2, c1, c0 = (controls.inputs[table][f"{prefix}c{k}"] for k in (2, 1, 0))
                if power is not None and (c2.any() or c1.any() or c0.any()):
                    parts.append((c2 * power + c1) * power + c0 * controls.on(table))
        return np.asarray(sum(part.sum(axis=-1) for part in parts))


def _curves(controls: Controls, found: Mapping[str, Array]) -> Array:
    """A convex curve is the highest of its segments, which go on beyond its ends."""
    point = controls.inputs["cost_point"]
    if not len(point):
        return np.zeros(1)
    owner = point.rows_of("gen")
    power = np.where(point.reactive, found["gen.qg"][:, owner], found["gen.pg"][:, owner])
    lines = np.where(controls.on("gen")[:, owner], segment_costs(point, power), -np.inf)
    highest = largest(2 * owner + point.reactive, lines, 2 * len(controls.inputs["gen"]))
    return np.where(highest == -np.inf, 0.0, highest)
