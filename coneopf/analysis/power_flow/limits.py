"""The limits that a power flow passes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coneopf.analysis.power_flow.grid import Grid
from coneopf.compiler.copies import when
from coneopf.devices.branch_limits import angle_limits
from coneopf.network.schema import Array, split_name
from coneopf.results.physical import PHYSICAL_TOL


class Violation(NamedTuple):
    """A violation is a limit that a power flow passes.

    Attributes:
        name: The name of the limit.
        element: The label of the element.
        row: Its position, from 0.
        value: The value that it reaches.
        limit: The value that it should keep to.
        unit: The unit of both.
        scenario: The scenario from 0, or None.
        period: The period from 0, or None.
        outage: The outage after which it happens, or None.

    Examples:
        >>> passed = [(v.element, v.value - v.limit) for v in sol.power_flow().violations]
    """

    name: str
    element: str
    row: int
    scenario: int | None
    value: float
    limit: float
    unit: str
    period: int | None = None
    outage: str | None = None

    def __str__(self) -> str:
        copy = when(self.scenario, self.period, self.outage)
        return (
            f"{self.element}{f', {copy}' if copy else ''}: {self.value:z.6g} {self.unit} "
            f"against {self.name} = {self.limit:g}"
        )


def violations(grid: Grid, values: dict[str, Array], live: Array) -> Iterator[Violation]:
    point, at = grid.point, grid.at
    copies, copy = point.block.options.copies, sum(grid.scenario)
    scenario, period = copies.locate(copy)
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
        excess = limit - value if name.endswith("min") else value - limit
        for row in np.flatnonzero(
            counted & (excess * point.block.per_unit(unit) > PHYSICAL_TOL)
        ).tolist():
            element = point.block.network.label(split_name(name)[0], row)
            passed = float(value[row]), float(limit[row]), unit
            yield Violation(name, element, row, scenario, *passed, period, copies.variant(copy))
