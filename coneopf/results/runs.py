"""The answers to many samples, and summaries of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import positive, share
from coneopf.compose.problem import Problem
from coneopf.display import counted
from coneopf.errors import InputError, UnknownNameError
from coneopf.network.schema import Array
from coneopf.results.access import Results
from coneopf.results.adequacy import Adequacy, adequacy
from coneopf.results.cut import Cut
from coneopf.results.moments import Moments
from coneopf.results.peak_loads import PeakLoads
from coneopf.results.tabular import table_of
from coneopf_backends import Status
from coneopf_backends.batch import repeated

# Prefixes of input columns in `keep`, and the result that holds a cut's intercept and value.
GRADIENT, CUT, INTERCEPT = "gradient:", "cut:", "cut.intercept_and_value"
# The result that "bound" in `keep` stands for.
BOUND = "bound.value"


_Backward = Callable[[Mapping[str, ArrayLike]], dict[str, Array]]

# What every sample has, whichever results are kept.
FIELDS = ("status", "solver", "objective", "tie_break", "iterations")
# Values of a result that a summary works on at a time.
_PART_VALUES = 2**17


@dataclass(frozen=True, eq=False)
class ChunkResults:
    """The answers to one chunk of samples."""

    status: Array
    solver: Array
    objective: Array
    tie_break: Array
    iterations: Array
    results: dict[str, Array]
    errors: dict[int, str]
    # What `Runs.backward` needs of them, if that was asked for.
    tape: Any = None

    @classmethod
    def unsolved(cls, count: int, names: Iterable[str], problem: Problem) -> "ChunkResults":
        def shape(name: str) -> tuple[int, ...]:
            if name in (INTERCEPT, BOUND):
                return count, 2 if name == INTERCEPT else 1
            return count, *problem.shape, len(problem.block.table(table_of(name)))

        return cls(
            status=repeated(Status.LIMIT, count),
            solver=repeated("", count),
            objective=np.full(count, np.nan),
            tie_break=np.full(count, np.nan),
            iterations=np.zeros(count, dtype=np.int64),
            results={name: np.full(shape(name), np.nan) for name in names},
            errors={},
        )

    def __len__(self) -> int:
        return len(self.status)


class Runs(Results):
    """Runs hold the results of many samples, as arrays with a leading sample axis.

    A model's scenario and period axes come next.
    `solver` names the back end that gave each answer. A sample with invalid data is `failed`, and
    `errors` says why. One that Ctrl-C cut off is `limit`, with no solver. Summaries take a
    result's name or "objective", and count the optimal samples only.

    Attributes:
        status: How each sample ended.
        objective: Each sample's cost or loss, without the tie-break.
        objective_unit: Its unit, such as "$/h".
        tie_break: What the tie-break added in each sample.
        iterations: How many iterations each took.
        interrupted: Whether Ctrl-C ended the run.
        network: The network of the model.
        formulation: The name of its formulation.

    Examples:
        >>> runs.objective.shape, runs["bus.lmp"].shape
        ((20,), (20, 8))
    """

    _in_memory = True
    _backward: _Backward | None = None

    def __init__(
        self,
        problem: Problem,
        units: dict[str, str],
        parts: Sequence[ChunkResults],
        interrupted: bool,
        bounds: Callable[[], Array] | None = None,
        backward: _Backward | None = None,
        peaks: PeakLoads | None = None,
    ) -> None:
        """The parts are emptied on the way, so that memory does not double."""
        self._bounds, self._backward = bounds, backward
        self._peaks = peaks or PeakLoads(problem)
        self._problem = problem = replace(problem)  # without the programs that it has joined
        block, self._axes = problem.block, ("sample", *problem.axes)
        self.network, self.formulation = block.network, block.options.formulation
        self.objective_unit, self.interrupted = block.options.total_unit, interrupted
        self.status, self.solver, self.objective, self.tie_break, self.iterations = (
            np.concatenate([getattr(part, name) for part in parts]) for name in FIELDS
        )
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        self.errors: dict[int, str] = {
            start + sample: cause
            for start, part in zip(starts, parts, strict=False)
            for sample, cause in sorted(part.errors.items())
        }
        self._units = units
        self._results = {
            name: _joined([part.results.pop(name) for part in parts])
            for name in list(parts[0].results)
        }

    def __len__(self) -> int:
        return len(self.status)

    @property
    def units(self) -> dict[str, str]:
        """This maps the name of every kept result to its unit."""
        return dict(self._units)

    def __getitem__(self, name: str) -> Array:
        if name == "objective":
            return self.objective
        if name not in self._units:
            kept = ", ".join(self._units) or "only the objective"
            raise UnknownNameError(f"{name!r} was not kept; name it in `keep`. Kept: {kept}")
        return self._kept(name)

    def _kept(self, name: str) -> Array:
        return self._results[name]

    @property
    def _has_point(self) -> bool:
        return bool(self.optimal.any())

    def _glanced(self, name: str) -> Array:
        return self.mean(name)

    @property
    def _caption(self) -> str:
        return f"Means over {counted(int(self.optimal.sum()), 'optimal sample')}."

    def cut(self) -> Cut:
        """Return each sample's `Cut` in all the columns that were kept as "cut:bus.pd".

        Examples:
            >>> model.solve_many(loads, keep=["cut:bus.pd"]).cut().slope["bus.pd"].shape
            (20, 8)
        """
        slope = {name.removeprefix(CUT): self[name] for name in self._units if name.startswith(CUT)}
        if not slope:
            raise InputError('no cut was kept; name its columns in `keep`, as "cut:bus.pd"')
        intercept, value = self[INTERCEPT].T
        return Cut(value, slope, intercept)

    def backward(self, weights: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Return the derivatives of each sample's weighted results by every sampled column.

        The weights have the shape of their result or of "objective", and each answer that of its
        column. A sample that is not optimal gives nan, as does a derivative that does not exist.

        "objective" leaves out the tie-break, unlike `Solution.gradient`. Each point is first taken
        to the exact answer, so the default tolerance is usually enough. Cones with prices near 0
        can stop that step and leave nan; try `tol=1e-10` then. Samples with 8 or more periods,
        scenarios or outages and at least 50,000 nonzeros are factorised one by one, which is
        slower.

        Args:
            weights: Arrays by the name of a result.

        Examples:
            >>> runs = model.solve_many(loads, differentiable=True)
            >>> of_squares = runs.backward({"gen.pg": 2 * runs["gen.pg"]})
            >>> of_squares["bus.pd"].shape
            (20, 8)
        """
        if not self._backward:
            raise InputError("backward needs the runs of solve_many with differentiable=True")
        return self._backward(weights)

    @cached_property
    def bound(self) -> Array:
        """This is each sample's lower bound, as `Solution.bound` gives it.

        With integer variables it is the solver's own, and always kept. Any other is certified.
        Under "ac", `soc` is solved for it when it is first asked for. Other formulations, and
        samples that come as a stream, need "bound" in `keep`:

            model.solve_many(stream, keep=["gen.pg", "bound"]).bound
        """
        if BOUND in self._units:
            return self[BOUND][:, 0]
        if not self._bounds:
            raise InputError('no bound was kept; name "bound" in `keep`')
        return self._bounds()

    @property
    def gap(self) -> Array:
        """This is the share of each objective by which it may exceed the optimum that `bound`
        bounds.
        """
        total = self.objective + (0.0 if self._problem.block.options.held else self.tie_break)
        return np.asarray((total - self.bound) / np.where(total == 0, 1.0, np.abs(total)))

    @property
    def optimal(self) -> Array:
        """This mask marks the samples whose status is `optimal`."""
        return np.asarray(self.status == Status.OPTIMAL)

    def mean(self, name: str = "objective") -> Array:
        """Return the mean of a result over the optimal samples.

        Args:
            name: A result, such as "gen.pg".

        Examples:
            >>> runs.mean("gen.pg").shape
            (3,)
        """
        return np.asarray(self._counted(name).mean(axis=0))

    def quantile(self, name: str, q: ArrayLike) -> Array:
        """Return quantiles of a result over the optimal samples.

        Args:
            name: A result, such as "gen.pg".
            q: One level from 0 to 1, or several.

        Examples:
            >>> runs.quantile("bus.lmp", [0.05, 0.95]).shape
            (2, 8)
        """
        levels = np.asarray(q, dtype=np.float64)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"quantiles lie between 0 and 1, unlike {q!r}")
        return np.asarray(np.quantile(self._counted(name), levels, axis=0))

    def standard_error(self, name: str = "objective") -> Array:
        """Return the standard error of a result's mean, for independent samples.

        Args:
            name: A result, such as "gen.pg".

        Examples:
            >>> print(runs.standard_error() < 0.05 * runs.mean())
            True
        """
        self._require_optimal(2)
        return self._moments(name).standard_error

    def probability(
        self,
        name: str,
        *,
        above: ArrayLike | None = None,
        below: ArrayLike | None = None,
        tol: float = 1e-4,
        strict: bool = False,
    ) -> Array:
        """Return the share of samples that reach a limit, or with `strict` those that pass it.

        A solver ends near a limit, never on it. A value is on the limit if it is within `tol`
        times the limit, or within `tol` of a limit smaller than 1. Such a value reaches the limit
        but does not pass it, so loss of load and violations need `strict`.

        Args:
            name: A result, such as "gen.pg".
            above: An upper limit, for all rows or for each.
            below: A lower limit, likewise.

        Examples:
            >>> runs.probability("branch.loading", above=100).shape  # how often each line is full
            (10,)
            >>> print(runs.probability("branch.loading", above=100, strict=True).max())
            0.0
        """
        if above is None and below is None:
            raise InputError("give the limit as `above`, `below` or both")
        values = self._counted(name)
        counts = np.zeros(values.shape, dtype=bool)
        for limit, sign in ((above, 1.0), (below, -1.0)):
            if limit is not None:
                bound = np.asarray(limit, dtype=np.float64)
                if bound.shape not in ((), values.shape[1:], values.shape[1:][-1:]):
                    raise InputError(f"the limit must be one value, or one for each row of {name}")
                near = np.where(np.isfinite(bound), tol * np.maximum(np.abs(bound), 1.0), 0.0)
                beyond = sign * (values - bound)
                counts |= beyond > near if strict else beyond >= -near
        return np.asarray(counts.mean(axis=0))

    def adequacy(self, confidence: float = 0.95, *, threshold: float | None = None) -> Adequacy:
        """Estimate how often and how much load is shed, with confidence intervals.

        Every sample counts, also one that was not solved. A shed of up to `threshold` MW counts as
        none; the default is 1e-5 of the MVA base or 1e-6 of the peak load, whichever is more.
        Spilled surplus is not lost load. To save memory, `keep` only "bus.shed" and, if there are
        DC buses, "dc_bus.shed".

        Args:
            confidence: The level of the confidence interval.

        Examples:
            >>> outages = co.sample_outages(net.set({"gen.outage_rate": 0.2}), 20)
            >>> report = co.compile(net, "dc", shed_cost=1e4).solve_many(outages).adequacy()
            >>> report.lolp.low < report.lolp < report.lolp.high
            True
        """
        confidence = share("confidence", confidence)
        threshold = None if threshold is None else positive("threshold", threshold)
        if not (tables := self._peaks.tables):
            raise InputError(
                "adequacy needs a model that may shed load; compile it with a finite shed_cost "
                "far above every generator's cost, such as shed_cost=1e4"
            )
        for name in (f"{table}.shed" for table in tables):
            if name not in self._units:
                raise UnknownNameError(f"adequacy needs {name!r}; name it in `keep`")
        each = zip(*(self._optimal_parts(f"{table}.shed") for table in tables), strict=True)
        parts = (dict(zip(tables, part, strict=True)) for part in each)
        return adequacy(self._problem, self.status, parts, self._peaks, confidence, threshold)

    def _optimal_parts(self, name: str) -> Iterator[Array]:
        """A result of the optimal samples, in parts that are alike for every result."""
        values, optimal = self[name], self.optimal
        most = max(1, _PART_VALUES // (len(self._problem.weights) * len(self.network.bus)))
        for start in range(0, len(self), most):
            yield values[start : start + most][optimal[start : start + most]]

    def _moments(self, name: str) -> Moments:
        return Moments.of(self._counted(name))

    def _counted(self, name: str) -> Array:
        values = self[name]
        self._require_optimal(1)
        return values[self.optimal]

    def _require_optimal(self, fewest: int) -> None:
        if self.optimal.sum() < fewest:
            raise InputError(f"too few optimal samples for a summary. {self}")

    def __repr__(self) -> str:
        statuses = ", ".join(f"{n} {status}" for status, n in Counter(self.status).most_common())
        return f"<Runs of {len(self)} samples: {statuses}>"

    def __str__(self) -> str:
        lines = [repr(self)[1:-1]]
        if solvers := Counter(self.solver[self.solver != ""]).most_common():
            lines.append("Answered by " + ", ".join(f"{name} ({n})" for name, n in solvers))
        if self.optimal.sum() > 1:
            error = float(f"{self.standard_error():.2g}")
            lines.append(f"Mean objective {self.mean():.8g} +- {error:g} {self.objective_unit}")
        if self._problem.block.options.relax:
            lines.append("Integer variables were relaxed.")
        if self.interrupted:
            lines.append("Interrupted before every sample was solved.")
        for sample, cause in list(self.errors.items())[:3]:
            lines.append(f"Invalid data in sample {sample + 1} (index {sample}): {cause}")
        if 1 < self.optimal.sum() < len(self):
            lines.append("Means and other summaries count the optimal samples only.")
        return "\n".join(lines)


def _joined(arrays: list[Array]) -> Array:
    """A lone array is not copied."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
