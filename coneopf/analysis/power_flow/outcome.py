"""What a power flow gives."""

from typing import NamedTuple

import numpy as np

from coneopf.analysis.power_flow.limits import Violation
from coneopf.compiler.point import Point
from coneopf.display import listing
from coneopf.errors import unknown
from coneopf.network.schema import Array, split_name
from coneopf.results.access import Results

UNITS = {
    "bus.vm": "pu",
    "bus.va": "deg",
    "bus.p_slack": "MW",
    "gen.pg": "MW",
    "gen.qg": "MVAr",
    **{f"branch.p_{part}": "MW" for part in ("from", "to", "loss")},
    **{f"branch.q_{part}": "MVAr" for part in ("from", "to", "loss")},
    "branch.loading": "%",
}


class PowerFlow(Results):
    """A power flow's results are `flow.bus.vm` or `flow["bus.vm"]`. `units` lists them.

    `violations` has a `Violation` for each limit that is passed. `network` is the solution's, and
    `formulation` names the equations.

    `bus.p_slack` is what each island's slack bus supplies beyond the solution's dispatch. With
    scenarios, periods or outages, results have a leading axis for each. Then `converged` means that
    all of them did, and `iterations` and `mismatch` (in per unit) are the worst. Without
    convergence values are nan.

    Examples:
        >>> sol.power_flow().bus.vm.shape
        (8,)
    """

    def __init__(self, point: Point, outcomes: list["CopyFlow"]) -> None:
        self.network, self.formulation = point.block.network, "exact"
        self._axes = point.block.options.copies.axes
        self.converged = all(outcome.values for outcome in outcomes)
        self.iterations = max(outcome.iterations for outcome in outcomes)
        self.mismatch = float(np.max([outcome.mismatch for outcome in outcomes]))
        self.violations = [found for outcome in outcomes for found in outcome.violations]
        self._values: dict[str, Array] = {}
        for name in UNITS:
            missing = np.full(len(point.table(split_name(name)[0])), np.nan)
            values = np.array([outcome.values.get(name, missing) for outcome in outcomes])
            values.flags.writeable = False
            self._values[name] = (
                point.block.options.copies.unflatten(values) if point.leading else values[0]
            )

    @property
    def units(self) -> dict[str, str]:
        """This maps the name of every result to its unit."""
        return dict(UNITS)

    @property
    def _has_point(self) -> bool:
        return bool(np.isfinite(self["bus.vm"]).any())

    def __getitem__(self, name: str) -> Array:
        if name not in UNITS:
            raise unknown("power flow result", name, UNITS)
        return self._values[name]

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<PowerFlow of {self.network.name}: {state}>"

    def __str__(self) -> str:
        if np.isnan(self.mismatch):
            return "The power flow did not converge: there is no operating point to start from."
        lines = [
            f"The power flow {'converged' if self.converged else 'did not converge'}: "
            f"{self.iterations} iterations, mismatch {self.mismatch:.3g} pu."
        ]
        if self.converged:
            pick_up = np.ravel(self["bus.p_slack"].sum(axis=-1))
            most = "up to " if len(pick_up) > 1 else ""
            lines.append(f"Slack pick-up: {most}{pick_up[np.abs(pick_up).argmax()]:z.3f} MW")
            lines.append(f"Limits violated: {len(self.violations) or 'none'}")
            lines += listing(self.violations)
        return "\n".join(lines)


class CopyFlow(NamedTuple):
    values: dict[str, Array]  # empty without convergence
    violations: list[Violation]
    iterations: int
    mismatch: float
