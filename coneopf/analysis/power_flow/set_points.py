"""What a power flow holds of a solution, and the columns in which samples may differ from it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coneopf.compiler.point import Point
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.dc_bus import DC_BALANCE
from coneopf.errors import InputError
from coneopf.network.inputs import Inputs
from coneopf.network.samples import changeable
from coneopf.network.schema import SCHEMAS, Array, Column, schema_of, split_name

# Devices whose power is worked out anew in each sample. The others hold their injections.
SOLVED = ("bus", "branch", "gen", "cost_point", "wind", "vsc", "dc_bus", "dc_branch", "dc_gen")
# Devices that take active power from an AC bus but can supply none.
PASSIVE = ("bus", "branch", "recourse", "statcom")
# Besides every status.
_READ = {
    "bus": "type pd qd gs bs pd_current qd_current",
    "branch": "r x b tap shift rate_a",
    "gen": "pg vg agc pmax",
    "wind": "available",
    "vsc": "p_set q_set vac_set vdc_set droop r x b_filter r_transformer x_transformer tap "
    "g_dc loss0 loss_p loss_i loss_i2",
    "dc_bus": "pd",
    "dc_branch": "r poles rate_a",
}
_PRICES = {
    "gen": "c2 c1 c0 qc2 qc1 qc0",
    "cost_point": "power cost",
    "wind": "cost",
    "dc_gen": "c2 c1 c0",
}


class HeldInjection(NamedTuple):
    device: str
    balance: str
    rows: Array
    power: Array  # MW or MVAr


class SetPoints:
    """A solution's base case, in engineering units."""

    def __init__(self, point: Point) -> None:
        self.point, self.network, self.options = point, point.block.network, point.block.options
        self.injections = list(self._injections())

    def __getitem__(self, name: str) -> Array:
        return base_case(self.point[name])

    def column(self, name: str) -> Column:
        """The column of this name, if samples of it change a power flow."""
        table, column = split_name(name)
        known = schema_of(table).column(column)
        if known.structural:
            changeable(name)
        prices = _PRICES.get(table, "") if self.options.objective == "cost" else ""
        read = ["status"] * ("status" in SCHEMAS[table].by_name)
        read += f"{_READ.get(table, '')} {prices}".split()
        if column not in read:
            raise InputError(
                f"{name} has no effect on a power flow, which holds the solution's set-points and "
                f"enforces no limit; of {table}, samples may give {', '.join(read) or 'nothing'}"
            )
        return known

    def sampled(self, inputs: Inputs, name: str) -> Array:
        """A column that is also a result: the samples' values, or else the solution's."""
        return inputs.column(name) if name in inputs.varying else self[name]

    def _injections(self) -> Iterator[HeldInjection]:
        point = self.point
        for device, part in point.block.parts.items():
            for balance, rows, expression in () if device in SOLVED else part.injections:
                if balance in (P_BALANCE, Q_BALANCE, DC_BALANCE):
                    power = np.broadcast_to(point.evaluate(expression), (*point.leading, len(rows)))
                    yield HeldInjection(device, balance, rows, base_case(power) * point.base_mva)


def base_case(values: Array) -> Array:
    """Outages come after it."""
    return np.asarray(values[0] if values.ndim == 2 else values)
