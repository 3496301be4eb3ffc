"""Power flows for many samples, at one solution's set-points.

Any `status` may be sampled, and so may these columns:

bus: `type`, `pd`, `qd`, `gs`, `bs`, `pd_current` and `qd_current`.
gen: `pg`, `vg`, `agc`, `pmax` and costs.
branch: `r`, `x`, `b`, `tap`, `shift` and `rate_a`.
wind: `available` and `cost`.
vsc: `p_set`, `q_set`, `vac_set`, `vdc_set`, `droop`, `tap`, impedances and losses.
dc_bus, dc_branch, dc_gen: the bus's `pd`, the line's `r`, `poles` and `rate_a`, and costs.

A sample passes if every bus balances within 10 times `tol` per unit, or within rounding beside a
tiny impedance. Its objective weighs scenarios and periods by probability and hours, and its
`iterations` are those of the slowest.
"""

import logging
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import NoReturn

import numpy as np

from coneopf.analysis.power_flow import outcome
from coneopf.analysis.power_flow.batch import Flows, FlowSolver
from coneopf.analysis.power_flow.grid import turned_tie
from coneopf.analysis.power_flow.set_points import HeldStates, SetPoints
from coneopf.arguments import positive, require_count
from coneopf.compiler.copies import when
from coneopf.compiler.point import Point
from coneopf.compose.outages import distinct_states
from coneopf.compose.problem import Problem
from coneopf.errors import InputError, unknown
from coneopf.network.inputs import Inputs
from coneopf.network.samples import sample_count, sample_faults
from coneopf.network.schema import Array
from coneopf.results.runs import FIELDS, ChunkResults, Runs
from coneopf.results.tabular import table_of
from coneopf.solve.chunks import Chunk, Samples, chunked, over_states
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
# The most scenarios and periods whose solvers a thread keeps from one chunk to the next.
KEPT_STATES = 100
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

    def adequacy(self, confidence: float = 0.95, *, threshold: float | None = None) -> NoReturn:
        raise InputError("a power flow decides no shedding; adequacy needs the runs of solve_many")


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
    held, problem = HeldStates(problem, point), problem.intact
    network = point.block.network
    units = _kept_units(network.tables, keep)
    rows = len(network.bus) + len(network.branch)
    rows += (len(network.dc_bus) + len(network.dc_branch)) ** 2 // 8
    size = 8 * max(4, min(CHUNK_ROWS // rows // 8, 512))
    chunks, count = chunked(network, samples, size, workers, problem.shape, held.column)

    def arrays(count: int) -> dict[str, Array]:
        shape = (count, *problem.shape)
        return {name: np.empty((*shape, len(point.table(table_of(name))))) for name in units}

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
    """Solves chunk after chunk, one scenario and period at a time.

    Samples whose ties differ have different nodes and solvers.
    """

    def __init__(self, problem: Problem, states: HeldStates, tol: float, max_iter: int) -> None:
        self._problem, kept = problem, min(len(problem.weights), KEPT_STATES)
        self._held = lru_cache(kept)(states.__getitem__)
        self._solver = lru_cache(kept + 3)(
            lambda held, ties: FlowSolver(held, np.frombuffer(ties, dtype=bool), tol, max_iter)
        )

    def __call__(self, task: Task, stop: Bools) -> ChunkResults:
        (chunk, out), problem = task, self._problem
        count, chunk = sample_count(chunk), over_states(problem, chunk)
        answers, solved = ChunkResults.unsolved(count, (), problem), np.ones(count, dtype=bool)
        answers.objective[:] = 0.0
        places = zip(np.ndindex(problem.shape), problem.weights, strict=True)
        for state, (place, weight) in enumerate(places):
            if stop[0]:
                answers, solved[:] = ChunkResults.unsolved(count, (), problem), False
                break
            samples, own = ({n: v[:, *place] for n, v in both.items()} for both in (chunk, out))
            with np.errstate(all="ignore"):
                flows = self._solve(state, samples, own, answers.errors)
            if weight > 0:  # a scenario that cannot happen fails no sample
                solved &= flows.solved
                answers.objective[:] += weight * flows.objective
                np.maximum(answers.iterations, flows.iterations, out=answers.iterations)
        else:
            answers.solver[:] = repeated("lanes", 1)
            invalid = list(answers.errors)
            answers.solver[invalid], solved[invalid] = repeated("", 1), False
            answers.status[:] = repeated(Status.FAILED, 1)
            answers.status[solved], answers.tie_break[solved] = repeated(Status.OPTIMAL, 1), 0.0
        for values in (answers.objective, *out.values()):
            values[~solved] = np.nan
        return answers

    def _solve(self, state: int, chunk: Chunk, out: Chunk, errors: dict[int, str]) -> Flows:
        count, held = sample_count(chunk), self._held(state)
        flows = Flows(np.zeros(count, dtype=bool), np.zeros(count), np.zeros(count, dtype=np.int64))
        for ties, rows in self._groups(held, chunk, errors):
            # The kernels take contiguous arrays, which one of several states does not have.
            whole = len(rows) == count and not self._problem.shape
            own = out if whole else {n: np.empty((len(rows), v.shape[1])) for n, v in out.items()}
            samples = chunk if whole else {name: v[rows] for name, v in chunk.items()}
            found = self._solver(held, ties.tobytes()).solve(samples, len(rows), own)
            flows.solved[rows], flows.objective[rows], flows.iterations[rows] = found
            for name in () if whole else out:
                out[name][rows] = own[name]
        for values in out.values():
            values[~flows.solved] = np.nan
        return flows

    def _groups(
        self, held: SetPoints, chunk: Chunk, errors: dict[int, str]
    ) -> Iterator[tuple[Array, Array]]:
        """Each set of ties with its valid samples. The others are explained in `errors`."""
        network, count = held.network, sample_count(chunk)
        state = when(*held.options.copies.locate(held.copy))
        inputs = network.inputs(chunk)
        for fault in sample_faults(network, chunk):
            at_fault = np.broadcast_to(np.atleast_2d(fault.where).any(axis=1), count)
            for sample in np.flatnonzero(at_fault).tolist():
                cause = fault.describe(inputs, sample=sample)
                errors.setdefault(sample, f"{state}: {cause}" if state else cause)
        branch = inputs["branch"]
        ties = np.atleast_2d((branch.r == 0) & (branch.x == 0))
        if ties.any():
            ties = ties & branch.in_service()
            _refuse_turned(held, ties, inputs)
        valid = np.ones(count, dtype=bool)
        valid[list(errors)] = False
        if len(ties) == 1:
            firsts, group = np.zeros((2, 1), dtype=np.intp)
        else:
            firsts, group = distinct_states([ties[:, ties.any(axis=0)]], count)
        for number, first in enumerate(firsts):
            if len(rows := np.flatnonzero(valid & (group == number))):
                yield ties[first], rows


def _refuse_turned(held: SetPoints, ties: Array, inputs: Inputs) -> None:
    tap, shift = (held.sampled(inputs, f"branch.{name}") for name in ("tap", "shift"))
    turned = ties & (((tap > 0) & (tap != 1)) | (np.abs(shift) > 0))
    for row in np.nonzero(turned)[1][:1]:
        raise turned_tie(held.network, int(row))
