"""What one run is asked to do, and what it measured."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

NOT_RUN = "not run"


@dataclass(frozen=True)
class Job:
    case: str
    formulation: str  # empty for a CBF or .npz file
    solver: str
    tol: float
    options: dict[str, Any]
    time_limit: float
    memory_limit_mb: float
    digest: str = ""  # of the input file, so that an edited file is run again

    @property
    def key(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @property
    def contender(self) -> str:
        """The solver with its settings."""
        options = (f"{name}={value}" for name, value in sorted(self.options.items()))
        return " ".join([self.solver, f"tol={self.tol:g}", *options])


@dataclass(frozen=True)
class Run:
    """Times are in seconds. None is what the run did not get far enough to measure."""

    job: Job
    status: str
    success: bool = False
    message: str = ""
    objective: float | None = None
    primal: float | None = None
    dual: float | None = None
    gap: float | None = None
    iterations: int | None = None
    compile_time: float | None = None
    setup_time: float | None = None
    solve_time: float | None = None
    peak_memory_mb: float | None = None
    rows: int | None = None
    columns: int | None = None
    nonzeros: int | None = None
    environment: dict[str, str] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        """Set-up and solve together, since solvers divide their work between them differently."""
        return (self.setup_time or 0.0) + (self.solve_time or 0.0)

    @property
    def error(self) -> float | None:
        """The worst of the residuals and the gap."""
        return max((v for v in (self.primal, self.dual, self.gap) if v is not None), default=None)
