"""A compiled problem, ready to be solved."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from coneopf.compiler.assembly import Assembly
from coneopf.compiler.options import Options
from coneopf.compiler.point import Point
from coneopf.compiler.stages import FirstStage, chosen_rows, shared_columns
from coneopf.compiler.tiling import Tiling, tile
from coneopf.errors import InputError, UnavailableError
from coneopf.network.network import Network
from coneopf.network.samples import Scenarios
from coneopf.solution import Solution
from coneopf_backends import (
    BackendError,
    ConicProgram,
    Settings,
    SolverUnavailableError,
    backend_class,
)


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
) -> "Model":
    """Compile a network into a conic program.

    formulation: "loop" approximates AC, "soc" relaxes it, and "dc" is linear.
    objective: "cost" in $/h, or "loss" in MW.
    ratings: `rate_a` limits "mva" at both ends, series "current", or the "receiving" series flow.
    first_stage: decisions that all scenarios share, as ["gen.pg"] or {"gen.pg": rows}.
    shed_cost, spill_cost: prices per MW at which load may be shed and surplus spilled. Spill
        takes the price of shedding unless it has its own; infinity forbids either.
    """
    if not isinstance(network, Network):
        raise InputError(f"compile takes a Network from coneopf.read, not {type(network).__name__}")
    if not isinstance(scenarios, Scenarios | None):
        raise InputError("scenarios must be a coneopf.Scenarios")
    options = Options(formulation, objective, ratings, shed_cost, spill_cost)
    return Model(network, options, scenarios, first_stage)


class Model:
    """What `compile` returns."""

    def __init__(
        self,
        network: Network,
        options: Options,
        scenarios: Scenarios | None,
        first_stage: FirstStage,
    ) -> None:
        if scenarios:
            scenarios.validate(network)
        self.scenarios = scenarios
        self._assembly = Assembly.of(network, options, scenarios.columns if scenarios else {})
        self._first_stage = chosen_rows(first_stage, self._assembly.block.layout)

    @property
    def network(self) -> Network:
        return self._assembly.block.network

    @property
    def program(self) -> ConicProgram:
        """The program that solvers are given. With scenarios it is tiled on first use."""
        return self._tiling.program if self._tiling else self._assembly.program

    @cached_property
    def _tiling(self) -> Tiling | None:
        if not self.scenarios:
            return None
        shared = shared_columns(self._first_stage, self._assembly.block.layout)
        return tile(self._assembly.batch, self.scenarios.probability, shared)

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
        with _backend_errors():
            settings = Settings(tol, max_iter, time_limit, verbose, options or {})
            result = backend_class(solver)(self.program, settings).solve()
        x, z = self._tiling.split(result.x, result.z) if self._tiling else (result.x, result.z)
        point = Point(self._assembly.block, x, z * self._assembly.program.scale)
        return Solution(point, result, self.scenarios.probability if self.scenarios else None)

    def __repr__(self) -> str:
        block = self._assembly.block
        copies = f", for each of {len(self.scenarios)} scenarios" if self.scenarios else ""
        size = f"{block.layout.columns} columns and {block.layout.rows} rows{copies}"
        return f"<Model of {self.network.name} ({block.options.formulation}): {size}>"


@contextmanager
def _backend_errors() -> Iterator[None]:
    try:
        yield
    except SolverUnavailableError as error:
        raise UnavailableError(str(error)) from error
    except BackendError as error:
        raise InputError(str(error)) from error
