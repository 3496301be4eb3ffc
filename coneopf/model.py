"""A compiled problem, ready to be solved."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.options import OBJECTIVES, Options
from coneopf.compiler.problem import Problem
from coneopf.compiler.stages import FirstStage, chosen_rows
from coneopf.errors import InputError, unknown
from coneopf.network.network import Network
from coneopf.network.samples import Scenarios, changeable
from coneopf.network.table import as_array
from coneopf.results.runs import Runs
from coneopf.solution import Solution
from coneopf.studies import retry
from coneopf.studies.chunks import Samples
from coneopf.studies.solver import Solver, backend_errors
from coneopf_backends import ConicProgram, Settings


def compile(
    network: Network,
    formulation: str = "loop",
    objective: str = "cost",
    *,
    ratings: str = "mva",
    scenarios: Scenarios | None = None,
    first_stage: FirstStage = (),
    shed_cost: float | None = None,
    spill_cost: float | None = None,
    tie_break: float = 0.0,
) -> "Model":
    """Compile a network into a conic program.

    formulation: "loop" approximates AC, "soc" relaxes it, and "dc" is linear.
    objective: "cost" in $/h, or "loss" in MW.
    ratings: `rate_a` limits "mva" at both ends, series "current", or the "receiving" series flow.
    first_stage: decisions that all scenarios share, as ["gen.pg"] or {"gen.pg": rows}.
    shed_cost, spill_cost: prices per MW at which load may be shed and surplus spilled. Spill
        takes the price of shedding unless it has its own; infinity forbids either.
    tie_break: a small price, such as 0.01 $/MWh, on abs(z) times squared current. It closes cones
        that free wind or zero resistance leave slack, and is reported apart from the objective.
    """
    if not isinstance(network, Network):
        raise InputError(f"compile takes a Network from coneopf.read, not {type(network).__name__}")
    if not isinstance(scenarios, Scenarios | None):
        raise InputError("scenarios must be a coneopf.Scenarios")
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    options = Options(formulation, objective, ratings, shed_cost, spill_cost, tie_break)
    if scenarios:
        scenarios.validate(network)
    assembly = Assembly.of(network, options, scenarios.columns if scenarios else {})
    chosen = chosen_rows(first_stage, assembly.block.layout)
    return Model(Problem(assembly, scenarios.probability if scenarios else None, chosen), scenarios)


class Model:
    """What `compile` returns."""

    def __init__(self, problem: Problem, scenarios: Scenarios | None) -> None:
        self.scenarios = scenarios
        self._problem = problem
        self._solver = Solver("clarabel", Settings())

    @property
    def _assembly(self) -> Assembly:
        return self._problem.assembly

    @property
    def network(self) -> Network:
        return self._assembly.block.network

    @property
    def program(self) -> ConicProgram:
        """The program that solvers are given. With scenarios it is tiled on first use."""
        return self._problem.program

    def update(self, changes: Mapping[str, ArrayLike]) -> None:
        """Change input columns in place: `model.update({"bus.pd": pd})`.

        The next solve passes the changes to the solver that the last one used. With scenarios, a
        value of shape (scenarios, rows) varies by scenario. After an error nothing has changed.
        """
        if not isinstance(changes, Mapping):
            raise InputError('changes must be a mapping such as {"bus.pd": values}')
        plain = {name: as_array(name, changeable(name), v) for name, v in changes.items()}
        scenarios = self.scenarios
        if scenarios:
            varying = {name: plain.pop(name) for name in changes if np.ndim(plain[name]) == 2}
            for name in plain.keys() & scenarios.columns.keys():
                raise InputError(f"{name} varies by scenario: give shape {scenarios[name].shape}")
            scenarios = Scenarios({**scenarios.columns, **varying}, scenarios.probability)
        network = self.network.set(plain)
        if scenarios:
            scenarios.validate(network)
        self._problem = self._problem.changed(
            network, scenarios.columns if scenarios else {}, plain
        )
        self.scenarios = scenarios

    def solve(
        self,
        solver: str = "clarabel",
        tol: float | None = None,
        *,
        max_iter: int | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> Solution:
        """Solve, and check the answer against the data. `options` are the solver's own."""
        with backend_errors():
            settings = Settings(tol, max_iter, time_limit, verbose, dict(options or {}))
        wanted = Solver("clarabel" if solver == "auto" else solver, settings)
        if wanted != self._solver:
            self._solver = wanted
        return Solution(retry.solve(self._problem, self._solver))

    def solve_many(
        self,
        samples: Samples,
        solver: str = "auto",
        tol: float | None = None,
        *,
        workers: int = 1,
        keep: Iterable[str] | None = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
        max_iter: int | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Runs:
        """Solve once for each sample, leaving the model as it is.

        samples: columns of shape (samples, rows), or an iterable that yields such mappings.
        solver: "auto" takes "lanes" unless there are only a few samples.
        workers: the number of threads.
        keep: the results to keep; by default all but shadow prices and the check's figures.
        progress: whether to show a bar; by default only on a terminal.

        Limits apply to each sample. Ctrl-C returns what is finished.
        """
        from coneopf.studies.monte_carlo import solve_many  # keeps tqdm out of start-up

        if self.scenarios:
            raise InputError(
                "solve_many takes a model without scenarios; for this one, call update and solve"
            )
        with backend_errors():
            settings = Settings(tol, max_iter, time_limit, options=dict(options or {}))
        return solve_many(
            self._assembly,
            samples,
            solver,
            settings,
            workers=workers,
            keep=keep,
            chunk_size=chunk_size,
            progress=progress,
        )

    def __repr__(self) -> str:
        block = self._assembly.block
        copies = f", for each of {len(self.scenarios)} scenarios" if self.scenarios else ""
        size = f"{block.layout.columns} columns and {block.layout.rows} rows{copies}"
        return f"<Model of {self.network.name} ({block.options.formulation}): {size}>"
