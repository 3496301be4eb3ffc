"""What a power flow holds of a solution, and the columns in which samples may differ from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coneopf.compiler.layout import Kind
from coneopf.compiler.options import Options
from coneopf.compiler.point import Point
from coneopf.compose.outages import in_state
from coneopf.compose.problem import Problem
from coneopf.devices.bus import P_BALANCE, Q_BALANCE
from coneopf.devices.commitment import is_decided, schedule
from coneopf.devices.dc_bus import DC_BALANCE
from coneopf.errors import InputError
from coneopf.network.inputs import Inputs
from coneopf.network.network import Network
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


@dataclass(frozen=True, eq=False)
class SetPoints:
    """The base case of one scenario and period, in engineering units."""

    point: Point
    copy: int
    # With this state's inputs in place of the case's own.
    network: Network
    injections: list[HeldInjection]
    # By device and row, for the devices that hold their injections.
    costs: list[tuple[str, Array]]

    @property
    def options(self) -> Options:
        return self.point.block.options

    def __getitem__(self, name: str) -> Array:
        return in_state(self.point[name], self.copy)

    def sampled(self, inputs: Inputs, name: str) -> Array:
        """A column that is also a result: the samples' values, or else the solution's."""
        return inputs.column(name) if name in inputs.varying else self[name]


class HeldStates:
    """The set-points of each scenario and period, counted as `Problem.weights` are."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self._point, self._varying = point, problem.intact.block.inputs.varying
        if is_decided(point.block):
            by_state = np.atleast_2d(schedule(point))[:: point.block.options.copies.per_state]
            self._varying = {**self._varying, "gen.commitment": by_state}
        self._injections = list(_held_injections(point))
        self._costs = [
            (device, values)
            for device in point.block.parts
            if device not in SOLVED
            for values in point.costs_by_row(device, Kind.COST, Kind.SQUARE, Kind.PENALTY)
        ]

    def __getitem__(self, state: int) -> SetPoints:
        block = self._point.block
        copy = state * block.options.copies.per_state
        own = {name: in_state(values, state) for name, values in self._varying.items()}
        return SetPoints(
            self._point,
            copy,
            block.network.set(own) if own else block.network,
            [held._replace(power=in_state(held.power, copy)) for held in self._injections],
            [(device, in_state(values, copy)) for device, values in self._costs],
        )

    def column(self, name: str) -> Column:
        """The column of this name, if samples of it change a power flow."""
        table, column = split_name(name)
        known = schema_of(table).column(column)
        if known.structural:
            changeable(name)
        prices = _PRICES.get(table, "") if self._point.block.options.objective == "cost" else ""
        read = ["status"] * ("status" in SCHEMAS[table].by_name)
        read += f"{_READ.get(table, '')} {prices}".split()
        if column not in read:
            raise InputError(
                f"{name} has no effect on a power flow, which holds the solution's set-points and "
                f"enforces no limit; of {table}, samples may give {', '.join(read) or 'nothing'}"
            )
        return known


def _held_injections(point: Point) -> Iterator[HeldInjection]:
    for device, part in point.block.parts.items():
        for balance, rows, expression in () if device in SOLVED else part.injections:
            if balance in (P_BALANCE, Q_BALANCE, DC_BALANCE):
                power = np.broadcast_to(point.evaluate(expression), (*point.leading, len(rows)))
                yield HeldInjection(device, balance, rows, power * point.base_mva)
