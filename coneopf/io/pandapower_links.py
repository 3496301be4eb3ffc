"""pandapower's `dcline` as rows of `hvdc`. Its own conversion leaves the lines out.

A line carries power one way, as in `runopp`, and its ends are swapped if p_mw is 0 or negative.
What arrives is (sent - loss_mw) / (1 + loss_percent / 100), whereas `runpp` takes the percentage of
what is sent. With swapped ends `runopp` gains that share, and `hvdc` loses it. The cost is that of
the power at the net's from_bus. Voltage set-points are not used.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coneopf.io.pypower_case import listed
from coneopf.network.schema import Array

_TERMS = ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]


def link_faults(net: Any) -> list[str]:
    """What `hvdc` has no place for."""
    lines = net.dcline[net.dcline.in_service.astype(bool)]
    poly, pwl = _costs_of(net.poly_cost, lines), _costs_of(net.pwl_cost, lines)
    reactive = poly.filter(regex="^cq").to_numpy().any(axis=1)
    bent = np.array([len({slope for *_, slope in points}) > 1 for points in pwl.points], dtype=bool)
    losses = lines[["loss_mw", "loss_percent"]].to_numpy(dtype=float)
    faults = {
        "the reactive cost": [*poly.element[reactive], *pwl.element[pwl.power_type == "q"]],
        "the piecewise-linear cost": list(pwl.element[bent]),
        "the concave cost": list(poly.element[poly.cp2_eur_per_mw2 < 0]),
        "the negative or missing loss": list(lines.index[~(losses >= 0).all(axis=1)]),
        "a loss_mw above max_p_mw": list(lines.index[lines.loss_mw > lines.max_p_mw]),
    }
    return [f"{fault} of dcline {listed(rows)}" for fault, rows in faults.items() if rows]


def link_columns(net: Any, bus_id: Mapping[int, int], notes: list[str]) -> dict[str, Array]:
    """`bus_id` has the id in the network of each bus of the net that was kept."""
    lines = net.dcline[net.dcline.in_service.astype(bool)]
    connected = lines.from_bus.isin(list(bus_id)) & lines.to_bus.isin(list(bus_id))
    if not connected.all():
        notes.append(f"Left out with a bus at its end: dcline {listed(lines.index[~connected])}.")
    if not len(lines := lines[connected]):
        return {}

    forward = lines.p_mw.to_numpy() > 0
    # runopp charges loss_percent on the power that arrives; hvdc.loss1 is on the power sent.
    arriving = 1 / (1 + lines.loss_percent.to_numpy() / 100)
    loss0 = lines.loss_mw.to_numpy() * arriving
    ends = {
        end: {
            "{}_bus": np.array([bus_id[bus] for bus in lines[f"{end}_bus"]]),
            "qmin_{}": lines[f"min_q_{end}_mvar"].fillna(-np.inf).to_numpy(),
            "qmax_{}": lines[f"max_q_{end}_mvar"].fillna(np.inf).to_numpy(),
        }
        for end in ("from", "to")
    }
    # The cost is on the power at the net's from_bus, which is slope * hvdc.p + offset.
    slope, offset = np.where(forward, 1.0, -arriving), np.where(forward, 0.0, loss0)
    c2, c1, c0 = _coefficients(net, lines)
    notes += _notes(lines.index, forward, (c2 != 0) | (c0 != 0))
    return {
        **{
            name.format(end): np.where(forward, ends[end][name], ends[other][name])
            for end, other in (("from", "to"), ("to", "from"))
            for name in ends[end]
        },
        "pmin": lines.loss_mw.to_numpy(),  # at which nothing arrives
        "pmax": lines.max_p_mw.fillna(np.inf).to_numpy(),
        "loss0": loss0,
        "loss1": 1 - arriving,
        "c2": c2 * slope**2,
        "c1": (c1 + 2 * c2 * offset) * slope,
        "c0": c0 + c1 * offset + c2 * offset**2,
    }


def _costs_of(costs: Any, lines: Any) -> Any:
    return costs[(costs.et == "dcline") & costs.element.isin(lines.index)]


def _coefficients(net: Any, lines: Any) -> Array:
    terms = np.zeros((len(lines), len(_TERMS)))
    poly, pwl = _costs_of(net.poly_cost, lines), _costs_of(net.pwl_cost, lines)
    terms[lines.index.get_indexer(poly.element)] = poly[_TERMS].to_numpy()
    terms[lines.index.get_indexer(pwl.element), 1] = [points[0][2] for points in pwl.points]
    return terms.T


def _notes(index: Any, forward: Array, curved_or_constant: Array) -> list[str]:
    notes = [
        f"dcline {listed(index)} is now hvdc. As in runopp, p_mw gives only the direction, "
        "the voltage set-points are not used, and loss_percent is of the power that arrives."
    ]
    if not forward.all():
        notes.append(
            f"The ends of dcline {listed(index[~forward])} are swapped, because p_mw is not "
            "positive. In that direction runopp gains loss_percent; here it is lost."
        )
    if curved_or_constant.any():
        notes.append(
            f"The quadratic and constant costs of dcline {listed(index[curved_or_constant])} "
            "are as written; runopp negates them."
        )
    return notes
