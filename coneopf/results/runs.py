"""The answers to many samples, and summaries of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from coneopf.compiler.assembly import Assembly
from coneopf.errors import InputError, UnknownNameError
from coneopf.network.schema import Array, split_name
from coneopf.results.access import Results
from coneopf.results.cut import Cut
from coneopf_backends import Status
from coneopf_backends.batch import repeated

# Prefixes of input columns in `keep`, and the result that holds a cut's intercept and value.
GRADIENT, CUT, INTERCEPT = "gradient:", "cut:", "cut.intercept_and_value"


@dataclass(frozen=True, eq=False, repr=False)
class Runs(Results):
    """Arrays with a leading sample axis: `runs.objective`, `runs["bus.lmp"]`.

    `solver` names the back end that gave each answer. A sample with invalid data is `failed`, and
    `errors` says why. One that Ctrl-C cut off is `limit`, with no solver. Summaries take a
    result's name or "objective", and count the optimal samples only.
    """

    status: Array
    solver: Array
    objective: Array
    iterations: Array
    results: dict[str, Array]
    _units: dict[str, str]
    errors: dict[int, str] = field(default_factory=dict)
    interrupted: bool = False

    @classmethod
    def unsolved(cls, count: int, units: dict[str, str], assembly: Assembly) -> "Runs":
        rows = {
            name: 2
            if name == INTERCEPT
            else len(assembly.block.table(split_name(name.rpartition(":")[2])[0]))
            for name in units
        }
        return cls(
            status=repeated(Status.LIMIT, count),
            solver=repeated("", count),
            objective=np.full(count, np.nan),
            iterations=np.zeros(count, dtype=np.int64),
            results={name: np.full((count, rows[name]), np.nan) for name in units},
            _units=units,
        )

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        """The parts are emptied on the way, so that memory does not double."""
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        units = parts[0].units
        return cls(
            status=np.concatenate([part.status for part in parts]),
            solver=np.concatenate([part.solver for part in parts]),
            objective=np.concatenate([part.objective for part in parts]),
            iterations=np.concatenate([part.iterations for part in parts]),
            results={n: np.concatenate([part.results.pop(n) for part in parts]) for n in units},
            _units=units,
            errors={
                start + sample: cause
                for start, part in zip(starts, parts, strict=False)
                for sample, cause in sorted(part.errors.items())
            },
        )

    def __len__(self) -> int:
        return len(self.status)

    @property
    def units(self) -> dict[str, str]:
        return dict(self._units)

    def __getitem__(self, name: str) -> Array:
        if name == "objective":
            return self.objective
        if name not in self.results:
            kept = ", ".join(self.results) or "only the objective"
            raise UnknownNameError(f"{name!r} was not kept; name it in `keep`. Kept: {kept}")
        return self.results[name]

    def gradient(self, column: str) -> Array:
        """Each sample's derivative by an input column, kept as "gradient:bus.pd"."""
        return self[GRADIENT + column]

    def cut(self) -> Cut:
        """Each sample's cut in all the columns that were kept as "cut:bus.pd"."""
        slope = {n.removeprefix(CUT): v for n, v in self.results.items() if n.startswith(CUT)}
        if not slope:
            raise InputError('no cut was kept; name its columns in `keep`, as "cut:bus.pd"')
        intercept, value = self.results[INTERCEPT].T
        return Cut(value, slope, intercept)

    @property
    def optimal(self) -> Array:
        """A mask over the samples."""
        return np.asarray(self.status == Status.OPTIMAL)

    def mean(self, name: str = "objective") -> Array:
        return np.asarray(self._counted(name).mean(axis=0))

    def quantile(self, name: str, q: ArrayLike) -> Array:
        levels = np.asarray(q, dtype=np.float64)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"quantiles lie between 0 and 1, unlike {q!r}")
        return np.asarray(np.quantile(self._counted(name), levels, axis=0))

    def standard_error(self, name: str = "objective") -> Array:
        """Of the mean, for independent samples."""
        values = self._counted(name, fewest=2)
        return np.asarray(values.std(axis=0, ddof=1) / np.sqrt(len(values)))

    def probability(
        self,
        name: str,
        *,
        above: ArrayLike | None = None,
        below: ArrayLike | None = None,
        tol: float = 1e-4,
    ) -> Array:
        """The share of samples that reach a limit: `probability("branch.loading", above=100)`.

        An interior-point answer stops just short of its limits, so a value counts if it is within
        `tol` times the limit, or within `tol` of a limit smaller than 1.
        """
        if above is None and below is None:
            raise InputError("give the limit as `above`, `below` or both")
        values = self._counted(name)
        reached = np.zeros(values.shape, dtype=bool)
        for limit, sign in ((above, 1.0), (below, -1.0)):
            if limit is not None:
                bound = np.asarray(limit, dtype=np.float64)
                if bound.shape not in ((), values.shape[1:]):
                    raise InputError(f"the limit must be one value, or one for each row of {name}")
                near = np.where(np.isfinite(bound), tol * np.maximum(np.abs(bound), 1.0), 0.0)
                reached |= sign * (values - bound) >= -near
        return np.asarray(reached.mean(axis=0))

    def _counted(self, name: str, fewest: int = 1) -> Array:
        values = self[name][self.optimal]
        if len(values) < fewest:
            raise InputError(f"too few optimal samples for a summary. {self}")
        return values

    def __repr__(self) -> str:
        statuses = ", ".join(f"{n} {status}" for status, n in Counter(self.status).most_common())
        return f"<Runs of {len(self)} samples: {statuses}>"

    def __str__(self) -> str:
        lines = [repr(self)[1:-1]]
        if solvers := Counter(self.solver[self.solver != ""]).most_common():
            lines.append("Answered by " + ", ".join(f"{name} ({n})" for name, n in solvers))
        if self.optimal.sum() > 1:
            lines.append(f"Mean objective {self.mean():.8g} +- {self.standard_error():.2g}")
        if self.interrupted:
            lines.append("Interrupted: the samples that were not finished have the status limit.")
        for sample, cause in list(self.errors.items())[:3]:
            lines.append(f"Invalid data in sample {sample + 1} (index {sample}): {cause}")
        return "\n".join(lines)
