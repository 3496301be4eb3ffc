"""Power flows for many samples, at one solution's set-points."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache, partial

import numpy as np

from coneopf.analysis.power_flow import outcome
from coneopf.analysis.power_flow.batch import FlowSolver
from coneopf.analysis.power_flow.grid import turned_tie
from coneopf.analysis.power_flow.set_points import SetPoints
from coneopf.arguments import positive, require_count
from coneopf.compiler.point import Point
from coneopf.compose.outages import distinct_states
from coneopf.compose.problem import Problem
from coneopf.errors import InputError, unknown
from coneopf.network.samples import sample_count, sample_faults
from coneopf.network.schema import Array
from coneopf.results.runs import FIELDS, ChunkResults, Runs
from coneopf.results.tabular import table_of
from coneopf.solve.chunks import Chunk, Samples, chunked
from coneopf.solve.pool import Pool
from coneopf_backends import Status
from coneopf_backends.arrays import Bools
from coneopf_backends.batch import repeated

UNITS = {
    **outcome.UNITS,
    "bus.shed": "MW",
    "wind.p": "MW",
    "dc_bus.vm": "pu",
    "dc_gen.pg": "MW",
    **{f"dc_branch.p_{part}": "MW" for part in ("from", "to", "loss")},
    "dc_branch.loading": "%",
    **{f"vsc.{name}": "MW" for name in ("p", "p_conv", "p_dc", "p_loss")},
    **{f"vsc.{name}": "MVAr" for name in ("q", "q_conv")},
    "vsc.vm": "pu",
}
# Buses and branches in all samples of a chunk: few enough for its arrays to stay in the cache.
CHUNK_ROWS = 300_000
# A chunk, and the arrays for its results.
Task = tuple[Chunk, dict[str, Array]]


class FlowRuns(Runs):
    """Its chunks have written their results straight into `results`."""

    def __init__(
        self,
        problem: Problem,
        units: dict[str, str],
        parts: list[ChunkResults],
        interrupted: bool,
        results: dict[str, Array],
    ) -> None:
        super().__init__(problem, units, parts, interrupted, bounds=_no_bound)
        self.formulation, self._results = "exact", results


def _no_bound() -> Array:
    raise InputError("a power flow optimises nothing, so it has no bound or gap")


def power_flow_many(
    problem: Problem,
    point: Point,
    samples: Samples,
    *,
    keep: Iterable[str] | None,
    workers: int,
    tol: float,
    max_iter: int,
) -> Runs:
    positive("tol", tol)
    require_count("max_iter", max_iter)
    require_count("workers", workers)
    if axes := " and ".join(f"{axis}s" for axis in problem.axes):
        raise InputError(
            f"power_flow_many holds one operating point, and this solution has {axes}; "
            "solve the one that you want alone"
        )
    held, problem = SetPoints(point), problem.intact
    network = held.network
    units = _kept_units(network.tables, keep)
    rows = len(network.bus) + len(network.branch)
    rows += (len(network.dc_bus) + len(network.dc_branch)) ** 2 // 8
    size = 8 * max(4, min(CHUNK_ROWS // rows // 8, 512))
    chunks, count = chunked(network, samples, size, workers, column_of=held.column)

    def arrays(count: int) -> dict[str, Array]:
        return {name: np.empty((count, len(point.table(table_of(name))))) for name in units}

    whole, pieces = arrays(count or 0), []

    def tasks() -> Iterator[Task]:
        start = 0
        for chunk in chunks:
            end = start + sample_count(chunk)
            own = {n: v[start:end] for n, v in whole.items()} if count else arrays(end - start)
            pieces.append(own)
            yield chunk, own
            start = end

    pool = Pool(partial(_Job, problem, held, tol, max_iter), workers, None)
    parts = pool.map(tasks())
    if not (parts or pool.interrupted):
        raise InputError("there are no samples to solve")
    done = sum(map(len, parts))
    parts.append(ChunkResults.unsolved(count - done if count else 0, (), problem))
    for name, values in whole.items():
        if count:
            values[done:] = np.nan
        else:
            whole[name] = np.concatenate([values, *(piece.pop(name) for piece in pieces)])[:done]
    runs = FlowRuns(problem, units, parts, pool.interrupted, whole)
    if runs.interrupted or runs.errors:
        logging.getLogger("coneopf").warning(str(runs))
    return runs


def _kept_units(tables: Iterable[str], keep: Iterable[str] | None) -> dict[str, str]:
    if keep is None:
        present = {"bus", "gen", "branch", *tables}
        return {name: unit for name, unit in UNITS.items() if table_of(name) in present}
    names = [name for name in ([keep] if isinstance(keep, str) else keep) if name not in FIELDS]
    for name in names:
        if name not in UNITS:
            raise unknown("power flow result", name, UNITS)
    return {name: UNITS[name] for name in names}


class _Job:
    """Solves chunk after chunk. Samples whose ties differ have different nodes and solvers."""

    def __init__(self, problem: Problem, held: SetPoints, tol: float, max_iter: int) -> None:
        self._problem, self._held = problem, held
        self._solver = lru_cache(4)(
            lambda ties: FlowSolver(held, np.frombuffer(ties, dtype=bool), tol, max_iter)
        )

    def __call__(self, task: Task, stop: Bools) -> ChunkResults:
        chunk, out = task
        count = sample_count(chunk)
        answers, solved = ChunkResults.unsolved(count, (), self._problem), np.zeros(count, bool)
        if not stop[0]:
            with np.errstate(all="ignore"):
                for ties, rows in self._groups(chunk, answers.errors):
                    whole = len(rows) == count
                    own = out if whole else {name: v[rows] for name, v in out.items()}
                    samples = chunk if whole else {name: v[rows] for name, v in chunk.items()}
                    flows = self._solver(ties.tobytes()).solve(samples, len(rows), own)
                    solved[rows], answers.objective[rows], answers.iterations[rows] = flows
                    answers.solver[rows] = repeated("lanes", 1)
                    for name in () if whole else out:
                        out[name][rows] = own[name]
            answers.status[:] = repeated(Status.FAILED, 1)
            answers.status[solved], answers.tie_break[solved] = repeated(Status.OPTIMAL, 1), 0.0
        for values in (answers.objective, *out.values()):
            values[~solved] = np.nan
        return answers

    def _groups(self, chunk: Chunk, errors: dict[int, str]) -> Iterator[tuple[Array, Array]]:
        """Each set of ties with its valid samples. The others are explained in `errors`."""
        network, count = self._held.network, sample_count(chunk)
        inputs = network.inputs(chunk)
        for fault in sample_faults(network, chunk):
            at_fault = np.broadcast_to(np.atleast_2d(fault.where).any(axis=1), count)
            for sample in np.flatnonzero(at_fault).tolist():
                errors.setdefault(sample, fault.describe(inputs, sample=sample))
        branch = inputs["branch"]
        ties = np.atleast_2d((branch.r == 0) & (branch.x == 0))
        if ties.any():
            ties = ties & branch.in_service()
            self._refuse_turned(ties, chunk)
        valid = np.ones(count, dtype=bool)
        valid[list(errors)] = False
        if len(ties) == 1:
            firsts, group = np.zeros((2, 1), dtype=np.intp)
        else:
            firsts, group = distinct_states([ties[:, ties.any(axis=0)]], count)
        for number, first in enumerate(firsts):
            if len(rows := np.flatnonzero(valid & (group == number))):
                yield ties[first], rows

    def _refuse_turned(self, ties: Array, chunk: Mapping[str, Array]) -> None:
        held, inputs = self._held, self._held.network.inputs(chunk)
        tap, shift = (held.sampled(inputs, f"branch.{name}") for name in ("tap", "shift"))
        turned = ties & (((tap > 0) & (tap != 1)) | (np.abs(shift) > 0))
        for row in np.nonzero(turned)[1][:1]:
            raise turned_tie(held.network, int(row))
