"""The answer to one solve, in engineering units."""

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.analysis import cuts
from coneopf.analysis.bound import certified_bound
from coneopf.analysis.check import PHYSICAL_TOL, Check, check_point, no_point
from coneopf.analysis.power_flow.newton import power_flow
from coneopf.analysis.power_flow.outcome import PowerFlow
from coneopf.analysis.prices import price_components
from coneopf.api import summary
from coneopf.arguments import require_count, share
from coneopf.compiler.point import result_units
from coneopf.compose.problem import ProblemResult
from coneopf.errors import InputError
from coneopf.io.write_case import write_case
from coneopf.methods.benders.risk import RiskAverse
from coneopf.methods.diagnosis import Diagnosis, diagnose
from coneopf.methods.recovery import recover
from coneopf.methods.security.report import Secured
from coneopf.network.samples import Scenarios
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.results.access import Results
from coneopf.results.cut import Cut
from coneopf.solve import policy
from coneopf.solve.solver import Solver
from coneopf_backends import Status

if TYPE_CHECKING:
    from coneopf.methods.security.chance import Validation
    from coneopf.methods.stochastic_value import Evaluation, StochasticValue


def _over_outages(prices: Array) -> Array:
    """The base case's own price leaves out what securing one more MW costs."""
    prices = np.atleast_2d(prices)
    return np.where(np.isnan(prices[0]), np.nan, np.nansum(prices, axis=0) / len(prices))


class Solution(Results):
    """`sol.bus.vm` or `sol["bus.vm"]`; `sol.units` lists every result.

    Rows are in the network's order. With scenarios, results have a leading scenario axis, and
    prices are those of each scenario taken alone. Periods add an axis after it, and prices are
    hourly. Without a solution the values are nan.
    """

    def __init__(self, solved: ProblemResult, relaxation: "Solution | None" = None) -> None:
        point, result = solved.point, solved.result
        self._solved, self._point, self._relaxation = solved, point, relaxation
        self._copies = point.block.options.copies
        self._axes = () if self._copies.outages else self._copies.axes
        self.network = point.block.network
        self.formulation = "exact" if relaxation else point.block.options.formulation
        self.probability = None if self._copies.outages else solved.problem.probability
        self.security = solved.security if isinstance(solved, Secured) else None
        self.status = result.status
        self.objective, self.tie_break = solved.objective, solved.tie_break
        self.objective_unit = point.block.options.total_unit
        self.solver = result.solver
        self.iterations = result.iterations
        self.residuals = result.residuals
        self.solve_time = result.setup_time + result.solve_time
        self.message = result.message
        self.history = list(solved.history)
        if self.status is Status.INFEASIBLE and self._copies.hours:
            self.message += "; diagnose() names the periods and limits at fault"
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
        values = self._by_sample(name)
        if not self.security:
            return values
        if not split_name(name)[1].startswith(("lmp", "mu_")):
            return np.asarray(np.atleast_2d(values)[0])
        return _over_outages(values) + self.security._price_changes.get(name, 0.0)

    def after_outages(self, name: str) -> Array:
        """Under `loop` or `soc`: a result with a row for each outage in `security.included`."""
        if not self._copies.outages:
            raise InputError("this needs a model with contingencies, under loop or soc")
        values = self._by_sample(name)
        return np.broadcast_to(values, (len(self._copies.outages), values.shape[-1]))[1:]

    def _by_sample(self, name: str) -> Array:
        table, column = split_name(name)
        if table in SCHEMAS and column in SCHEMAS[table].by_name and name not in self.units:
            return self._copies.unflatten(self._point.block.inputs.column(name))
        return self._copies.unflatten(self._point[name])

    def expected(self, name: str) -> Array:
        """The probability-weighted mean over scenarios, for each row."""
        values = self[name]
        by_scenario = values.ndim == 2 + bool(self._copies.hours)
        return self._solved.problem.mean(values) if by_scenario else values

    @cached_property
    def bound(self) -> float:
        """A lower bound on this program's optimum, tie-break included, however the solve ended.

        Only under `soc` is it also a bound on the AC optimum. After `recover` it is that bound.
        """
        if self._relaxation:
            return self._relaxation.bound
        if self._solved.bound is not None:
            return self._solved.bound
        return certified_bound(self._solved.problem, self._solved.result)

    @property
    def gap(self) -> float:
        """The share of the objective by which it may exceed the optimum that `bound` bounds."""
        total = self.objective + (0.0 if self._relaxation else self.tie_break)
        return (total - self.bound) / (abs(total) or 1.0)

    def gradient(self, column: str) -> Array:
        """The derivative of the optimum, tie-break included, by an input column.

        It has an entry for each row, and for each scenario and period if the column varies.
        """
        self._require_one_program("gradient")
        return cuts.gradient(self._solved, column)

    def cut(self, columns: str | Iterable[str]) -> Cut:
        """A plane that lies below the optimum for all values of these input columns."""
        self._require_one_program("cut")
        if self._relaxation or self._solved.bound is not None:
            raise InputError("cut needs a solution of the model alone, before recover")
        names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
        if not names:
            raise InputError("a cut needs at least one column")
        return cuts.cut(self._solved, names)

    def _require_one_program(self, study: str) -> None:
        self._refuse_security(study)
        if self.history:
            raise InputError(f'{study} needs the duals of the method "extensive"')

    def recover(
        self, tol: float = 1e-6, *, solver: str = "auto", max_solves: int = 60
    ) -> "Solution":
        """Search from here for a local optimum of the exact equations, to `tol` per unit.

        The status is `optimal` if it is found, `infeasible` if `soc` proves that there is none,
        and otherwise `inaccurate`, with the last point reached.
        """
        self._require_risk_neutral("recover")
        require_count("max_solves", max_solves)
        share("tol", tol)
        self._refuse_security("recover")
        options, problem = self._point.block.options, self._solved.problem
        relaxation = self._relaxation or self
        if relaxation.formulation != "soc" or options.tie_break or not relaxation._has_point:
            soc = problem.with_options(formulation="soc", tie_break=0.0)
            relaxation = Solution(policy.solve(soc, Solver()))
        start = self if options.ac and self._has_point else relaxation
        if not start._has_point:
            return relaxation
        return Solution(recover(start._solved, solver, tol, max_solves), relaxation)

    def evaluate(
        self,
        scenarios: Scenarios,
        confidence: float = 0.95,
        *,
        workers: int = 1,
        executor: Any = None,
    ) -> "Evaluation":
        """What this first stage costs on other scenarios, with a confidence interval."""
        from coneopf.methods.stochastic_value import evaluate

        self._refuse_security("evaluate")
        return evaluate(self._solved, scenarios, confidence, workers, executor)

    def stochastic_value(self, *, workers: int = 1, executor: Any = None) -> "StochasticValue":
        """The value of the stochastic solution, `vss`, and of perfect information, `evpi`."""
        from coneopf.methods.stochastic_value import stochastic_value

        self._require_risk_neutral("stochastic_value")
        self._refuse_security("stochastic_value")
        return stochastic_value(self._solved, workers, executor)

    def validate(self, samples: ArrayLike, confidence: float = 0.95) -> "Validation":
        """Under `dc`: how often this dispatch breaks a limit on fresh samples of wind, in MW."""
        from coneopf.methods.security.chance import validate

        if not self._has_point:
            raise InputError(f"there is no dispatch to validate: the status is {self.status}")
        return validate(self._solved, samples, confidence)

    def _require_risk_neutral(self, study: str) -> None:
        if isinstance(self._solved, RiskAverse):
            raise InputError(f"{study} works with expected costs; solve without cvar first")

    def _refuse_security(self, study: str) -> None:
        if self.security:
            raise InputError(f"{study} is not available with contingencies or wind uncertainty")

    def diagnose(self) -> Diagnosis:
        """Why there is no solution, and which limits or loads must give way."""
        return self._diagnosis

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        if self.security and self.security.violations:
            return Diagnosis("security", str(self.security), [])
        solved = self._solved
        if solved.problem.extension:  # no outage is at fault, so the base case is what is left
            solved = replace(solved, problem=replace(solved.problem, extension=None))
        return diagnose(solved)

    def power_flow(self, tol: float = 1e-10, max_iter: int = 30) -> PowerFlow:
        """A Newton AC power flow from this solution's set-points."""
        return power_flow(self._point, tol, max_iter)

    def write_matpower(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the network with this solution's set-points, voltages, flows and prices."""
        if not self._has_point:
            raise InputError(f"there is no solution to write: the status is {self.status}")
        if self._copies.scenarios or self._copies.hours:
            raise InputError("a MATPOWER case holds one operating point, not scenarios or periods")
        remarks = summary.case_remarks(self)
        write_case(Path(path), self.network, self.__getitem__, remarks, overwrite)

    def price_components(self) -> dict[str, Array]:
        """`bus.lmp` as the sum of "bus.lmp_energy", "bus.lmp_loss" and "bus.lmp_congestion"."""
        parts = price_components(self._point)
        if not self.security:
            return {name: self._copies.unflatten(v) for name, v in parts.items()}
        parts = {name: _over_outages(values) for name, values in parts.items()}
        parts["bus.lmp_congestion"] += self["bus.lmp"] - sum(parts.values())
        return parts

    @property
    def _has_point(self) -> bool:
        return self._solved.has_point

    def check(self, tol: float = PHYSICAL_TOL) -> Check:
        """How far the point is from the exact equations. It is physical within `tol` per unit."""
        if not self._has_point:
            return no_point(self.status)
        return check_point(self._point, tol)

    def __repr__(self) -> str:
        return f"<Solution of {self.network.name}: {self.status}, {summary.objective_text(self)}>"

    def __str__(self) -> str:
        return summary.describe(self)
