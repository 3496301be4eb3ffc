"""The admittances and Jacobian of one copy of the network."""

from typing import Any

import numpy as np
from scipy import sparse

from coneopf.compiler.point import Point
from coneopf.devices.bus import REFERENCE
from coneopf.devices.islands import totals
from coneopf.devices.pi_section import turns
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf.network.topology import reference_nodes


class Grid:
    """The AC network in one scenario, period and outage, in per unit.

    Buses that branches without impedance join are one node. Admittances, voltages and the
    Jacobian are by node.
    """

    def __init__(self, point: Point, scenario: tuple[int, ...]) -> None:
        self.point, self.scenario = point, scenario
        bus, branch, at = point.table("bus"), point.table("branch"), self.at
        self.f, self.t = f, t = branch.rows_of("from_bus"), branch.rows_of("to_bus")
        self.closed = at(branch.in_service())
        self.z = at(branch.r + 1j * branch.x)
        self.turns = at(turns(point))
        self.b = at(branch.b) * self.closed
        self.shunt = at(bus.gs + 1j * bus.bs) / point.base_mva
        self.current_load = at(bus.pd_current + 1j * bus.qd_current) / point.base_mva
        self.ties = self.closed & (self.z == 0)
        for row in np.flatnonzero(self.ties & (self.turns != 1))[:1]:
            raise turned_tie(point.block.network, int(row))
        preferred = at(bus.type == REFERENCE)
        self.reference = reference_nodes(f, t, self.closed, preferred)
        self.first_bus, self.node = np.unique(
            reference_nodes(f, t, self.ties, preferred), return_inverse=True
        )
        self.size = len(self.first_bus)
        self._node_current_load = totals(self.node, self.current_load, self.size)[0]
        self.y = y = (self.closed & ~self.ties) / np.where(self.z == 0, 1, self.z)
        a, b, own = self.node[f], self.node[t], y + 0.5j * self.b
        entries = (own / abs(self.turns) ** 2, -y / self.turns.conj(), -y / self.turns, own)
        self.admittance = sparse.csr_array(
            (
                np.concatenate([*entries, self.shunt]),
                (np.r_[a, a, b, b, self.node], np.r_[a, b, a, b, self.node]),
            ),
            shape=(self.size, self.size),
        )

    def at(self, values: Array) -> Array:
        """This copy's row of values that may have a row for each."""
        return np.asarray(values[self.scenario] if values.ndim == 2 else values)

    def has(self, buses: Array) -> Array:
        """The mask of the nodes that these bus rows belong to."""
        return np.bincount(self.node[buses], minlength=self.size) > 0

    def voltages(self) -> tuple[Array, Array]:
        """The point's magnitudes and angles."""
        vm, va = (self.at(self.point[name])[self.first_bus] for name in ("bus.vm", "bus.va"))
        return vm, np.deg2rad(va)

    def power(self, vm: Array, va: Array) -> Array:
        """What each node sends into its branches, shunts and constant-current loads."""
        v = vm * np.exp(1j * va)
        return np.asarray(v * np.conj(self.admittance @ v) + self._node_current_load * vm)

    def jacobian(self, vm: Array, va: Array) -> Any:
        """The derivatives of `power`: rows of P and then Q, by angles and then magnitudes."""
        unit = np.exp(1j * va)
        current = self.admittance @ (vm * unit)
        v, direction, i = (sparse.diags_array(d) for d in (vm * unit, unit, current))
        by_angle = 1j * (v @ (i - self.admittance @ v).conj())
        by_magnitude = v @ (self.admittance @ direction).conj() + i.conj() @ direction
        by_magnitude += sparse.diags_array(self._node_current_load)
        both: Any = sparse.hstack([by_angle, by_magnitude], format="csr")
        return sparse.vstack([both.real, both.imag], format="csr")


def turned_tie(network: Network, row: int) -> InputError:
    return InputError(
        f"{network.label('branch', row)} has a tap or a shift but no impedance, which a power "
        "flow cannot hold; give it a small x"
    )


def solve_sparse(matrix: Any, right: Array) -> Array:
    """A sparse linear solve that gives nan if the matrix is singular."""
    from scipy.sparse.linalg import splu  # slow to import

    try:
        return np.asarray(splu(matrix.tocsc()).solve(right)) if len(right) else right
    except RuntimeError:
        return np.full_like(right, np.nan)
