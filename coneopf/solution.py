"""The answer to one solve, in engineering units."""

import numpy as np

from coneopf.compiler.layout import Kind
from coneopf.compiler.point import Point, result_units
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.results.access import Results
from coneopf.results.check import PHYSICAL_TOL, Check, check_point, no_point
from coneopf_backends import ConicResult, Status


class Solution(Results):
    """`sol.bus.vm` or `sol["bus.vm"]`; `sol.units` lists every result.

    Rows are in the network's order. With scenarios, results have a leading scenario axis, and
    prices are those of each scenario taken alone. Without a solution the values are nan.
    """

    def __init__(self, point: Point, result: ConicResult, probability: Array | None) -> None:
        self._point = point
        self.network: Network = point.block.network
        self.formulation = point.block.options.formulation
        self.probability = probability
        self.status = result.status
        tie_break = point.cost(Kind.TIE_BREAK)
        self.tie_break = float(tie_break if probability is None else probability @ tie_break)
        self.objective = result.objective - self.tie_break
        self.objective_unit = point.block.options.objective_unit
        self.solver = result.solver
        self.iterations = result.iterations
        self.residuals = result.residuals
        self.solve_time = result.setup_time + result.solve_time
        self.message = result.message
        if self.status is Status.INFEASIBLE and self.formulation == "loop":
            self.message += (
                "; loop is an approximation, so the network itself may be feasible: "
                'try the formulation "soc", which is infeasible only if the network is'
            )

    @property
    def units(self) -> dict[str, str]:
        return result_units(self._point.block)

    def __getitem__(self, name: str) -> Array:
        """A result, or else the input column of that name."""
        table, column = split_name(name)
        if table in SCHEMAS and column in SCHEMAS[table].by_name and name not in self.units:
            return self._point.table(table)[column]
        return self._point[name]

    def expected(self, name: str) -> Array:
        """The probability-weighted mean over scenarios, for each row."""
        values = self[name]
        if self.probability is None or values.ndim == 1:
            return values
        possible = self.probability > 0
        return np.asarray(self.probability[possible] @ values[possible])

    def check(self, tol: float = PHYSICAL_TOL) -> Check:
        """How far the point is from the exact equations. It is physical within `tol` per unit."""
        if self.status not in (Status.OPTIMAL, Status.INACCURATE):
            return no_point(self.status)
        return check_point(self._point, tol, self.probability is None or self.probability > 0)

    def __repr__(self) -> str:
        return f"<Solution of {self.network.name}: {self.status}, {self._objective_text()}>"

    def __str__(self) -> str:
        scenarios = "" if self.probability is None else f", {len(self.probability)} scenarios"
        lines = [
            f"{self.network.name} ({self.formulation}{scenarios}): {self.status}",
            f"{self.solver}: {self.iterations} iterations, {self.solve_time:.3g} s; {self.message}",
        ]
        if np.isfinite(self.objective):
            title = "Objective" if self.probability is None else "Expected objective"
            lines.append(f"{title}: {self._objective_text()}")
            if self.tie_break:
                lines.append(f"Tie-break, not included: {self.tie_break:.3g} {self.objective_unit}")
            for column, title in ((".shed", "Load shed"), (".spill", "Power spilled")):
                if names := [name for name in self.units if name.endswith(column)]:
                    lines.append(f"{title}: {sum(self.expected(n).sum() for n in names):z.3f} MW")
            lines.append(str(self.check()))
        return "\n".join(lines)

    def _objective_text(self) -> str:
        return f"{self.objective:.8g} {self.objective_unit}"
