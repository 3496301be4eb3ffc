"""Solves one problem for many samples of its inputs.

Answers depend on `workers` and `chunk_size` only within the tolerance, where the optimum is unique.

After Ctrl-C a table of samples keeps its length, and a stream ends with the last chunk that was
handed to a thread. Lanes stops after its current iteration, and other back ends after their current
sample. ECOS and SCS catch the signal themselves, and can miss one as a solve starts or ends.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from coneopf.analysis.cuts import for_cuts, sample_cuts, state_gradients
from coneopf.analysis.dependence import moved_rows
from coneopf.arguments import require_count
from coneopf.compiler.copies import when
from coneopf.compiler.layout import Kind
from coneopf.compiler.overflow import overflow_cause
from coneopf.compiler.point import Point, result_units
from coneopf.compose.problem import Problem
from coneopf.errors import InputError, unknown
from coneopf.methods.sample_bounds import coupled_cuts, is_coupled, sample_bounds
from coneopf.methods.security.rounds import until_secure
from coneopf.network.samples import changeable, sample_count, sample_faults
from coneopf.network.schema import Array
from coneopf.progress import progress_bar
from coneopf.results.access import is_diagnostic
from coneopf.results.peak_loads import PeakLoads
from coneopf.results.runs import BOUND, CUT, FIELDS, GRADIENT, INTERCEPT, ChunkResults, Runs
from coneopf.results.states import by_state
from coneopf.solve import policy
from coneopf.solve.chunks import Chunk, Samples, chunked, over_states
from coneopf.solve.exact_batch import ExactBatches
from coneopf.solve.pool import Pool
from coneopf.solve.rare import sample_point
from coneopf.solve.remote import worker_count
from coneopf.solve.repeats import distinct, is_status, with_repeats
from coneopf.solve.solver import Solver
from coneopf_backends import BatchResult, Settings, Status
from coneopf_backends.arrays import Bools
from coneopf_backends.batch import repeated

# Primal and dual values that one chunk may hold: 16 MB.
CHUNK_VALUES = 2_000_000
# A problem is taken to grow this many times with the outages that matter.
OUTAGE_ROOM = 16


def chunk_size_for(problem: Problem, solver: str) -> int:
    if problem.has_integers:  # each is a search, which may take long
        return 1
    copies = len(problem.weights) * (OUTAGE_ROOM if problem.criteria else 1)
    fitting = CHUNK_VALUES // (sum(problem.assembly.program.A.shape) * copies)
    if policy.links_samples(problem, len(problem.weights)) and not problem.block.options.held:
        return max(1, fitting)  # they are solved one by one
    # The other back ends are slow enough that progress needs smaller chunks.
    return max(8, 128 // copies, fitting) if solver in ("lanes", "auto") else max(8, fitting // 8)


def solve_many(
    problem: Problem,
    samples: Samples,
    solver: str,
    settings: Settings,
    *,
    workers: int,
    keep: Iterable[str] | None,
    executor: Any,
    chunk_size: int | None = None,
    progress: bool | None = False,
    differentiable: bool = False,
) -> Runs:
    if differentiable:
        from coneopf.methods.backward import Backward, require_backward  # has kernels of its own

        problem.require_continuous("differentiable")
        require_backward(problem, samples, executor)
    size = chunk_size_for(problem, solver) if chunk_size is None else chunk_size
    require_count("chunk_size", size)
    units = kept_units(problem, keep)
    require_count("workers", workers)
    workers = workers if executor is None else max(workers, worker_count(executor))
    asked, original = (samples, None) if differentiable else distinct(problem, samples)
    chunks, count = chunked(problem.block.network, asked, size, workers, problem.shape)
    exact, nonzeros = (
        problem.block.options.held,
        len(problem.weights) * problem.assembly.program.A.nnz,
    )
    native = policy.for_batch(solver, settings, count, exact, nonzeros, problem.assembly.program)
    switching = native if differentiable or exact else policy.for_outages(solver, native)
    # Without whatever it has joined so far, which executors would be sent.
    job = partial(_Job, replace(problem), native, switching, units, differentiable)
    pool, peaks = Pool(job, workers, executor), PeakLoads(problem)
    with progress_bar(progress, total=count, unit="sample") as bar:
        parts = pool.map(peaks.watching(chunks), lambda part: bar.update(len(part)))
    if pool.interrupted:
        left = count - sum(map(len, parts)) if count else 0
        parts.append(ChunkResults.unsolved(left, units, problem))
    if not parts:
        raise InputError("there are no samples to solve")
    if original is not None:
        parts = [with_repeats(parts, original)]
    bounds = None
    if exact and BOUND not in units and isinstance(samples, Mapping):
        own = {name: np.array(values) for name, values in samples.items()}
        bounds = partial(_relaxed_bounds, replace(problem), own, 1 if executor else workers)
    backward = None
    if differentiable and isinstance(samples, Mapping):
        shapes = {name: np.shape(values) for name, values in samples.items()}
        backward = Backward(replace(problem), shapes, parts)
    runs = Runs(problem, units, parts, pool.interrupted, bounds, backward, peaks)
    if runs.interrupted or runs.errors:
        logging.getLogger("coneopf").warning(str(runs))
    return runs


def _relaxed_bounds(problem: Problem, samples: Samples, workers: int) -> Array:
    runs = solve_many(
        problem.relaxed(), samples, "auto", Settings(), workers=workers, keep=[BOUND], executor=None
    )
    if runs.interrupted:
        raise KeyboardInterrupt
    return runs.bound


def kept_units(problem: Problem, keep: Iterable[str] | None) -> dict[str, str]:
    units = result_units(problem.block)
    free = {BOUND: problem.block.options.total_unit} if problem.has_integers else {}
    if keep is None:
        return {name: unit for name, unit in units.items() if not is_diagnostic(name)} | free
    names = [name for name in ([keep] if isinstance(keep, str) else keep) if name not in FIELDS]
    objective = problem.block.options.total_unit
    names, units[BOUND] = [BOUND if name == "bound" else name for name in names], objective
    if columns := _cut_columns(names):
        problem.block.options.require_convex("a cut")
        problem.require_continuous("a cut")
        moved_rows(for_cuts(problem, columns).block, columns)  # refuses before anything is solved
        units[INTERCEPT] = objective
        names.append(INTERCEPT)
    for name in names:
        if isinstance(name, str) and name.startswith((GRADIENT, CUT)):
            units[name] = f"{objective} per {changeable(name.partition(':')[2]).unit or 'unit'}"
        if name not in units:
            raise unknown("result", name, units)
    return {name: units[name] for name in names} | free


def _cut_columns(names: Iterable[str]) -> list[str]:
    cuts = (name for name in names if isinstance(name, str) and name.startswith(CUT))
    return [name.removeprefix(CUT) for name in dict.fromkeys(cuts)]


class _Job:
    """Solves chunk after chunk with one solver. Its layout keeps whatever it has grown to."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        switching: Solver,
        units: dict[str, str],
        differentiable: bool,
    ) -> None:
        """`switching` is the solver for samples that have statuses."""
        self._differentiable = differentiable
        self._compiled = self._problem = problem
        self._solver, self._units, self._states = replace(solver), units, len(problem.weights)
        self._switching = replace(switching)
        self._exact = ExactBatches(solver) if problem.block.options.held else None

    def __call__(self, chunk: Chunk, stop: Bools) -> ChunkResults:
        answers = ChunkResults.unsolved(sample_count(chunk), self._units, self._compiled)
        if stop[0]:
            return answers
        if self._differentiable:  # the caller may overwrite its arrays before going backward
            chunk = {name: values.copy() for name, values in chunk.items()}
        good = self._stamp(self._in_every_state(chunk), answers.errors)
        answers.status[list(answers.errors)] = repeated(Status.FAILED, 1)
        if not len(good):
            return answers
        solver = self._switching if any(map(is_status, chunk)) else self._solver
        problem, result, point = until_secure(self._problem, partial(self._solve, solver, stop))
        for name in ("status", "solver", "objective", "iterations"):
            getattr(answers, name)[good] = getattr(result, name)
        tie_break = problem.total(point.cost(Kind.TIE_BREAK))
        answers.tie_break[good] = np.where(np.isnan(result.objective), np.nan, tie_break)
        answers.objective[good] -= answers.tie_break[good]
        found = self._cuts(point, result) if INTERCEPT in self._units else {}
        if BOUND in self._units:  # which also holds for a sample without a point
            answers.results[BOUND][good, 0] = sample_bounds(self._problem, result, stop)
        for name, values in answers.results.items():
            if name == BOUND:
                continue
            if name.startswith(GRADIENT):
                found[name] = state_gradients(problem, point, name.removeprefix(GRADIENT))
            own = found[name] if name in found else by_state(problem, point, name)
            values[good] = own.reshape(len(good), *values.shape[1:])
            values[np.isnan(answers.objective)] = np.nan
        if self._differentiable:
            from coneopf.methods.backward import Tape

            return replace(answers, tape=Tape(problem, result, point, good))
        return answers

    def _solve(
        self, solver: Solver, stop: Bools, problem: Problem
    ) -> tuple[Point, tuple[Problem, BatchResult, Point]]:
        if self._exact:
            result, point = self._exact.solve(problem, stop)
        else:
            result = solver.solve_batch(policy.samples_of(problem, problem.joins), stop)
            point = sample_point(problem, result, self._solver)
        return point, (problem, result, point)

    def _in_every_state(self, chunk: Chunk) -> Chunk:
        """The samples' columns and the model's own, with shape (samples, states, rows)."""
        problem, count = self._compiled, sample_count(chunk)
        own = {
            name: np.broadcast_to(values, (count, self._states, values.shape[-1]))
            for name, values in problem.block.inputs.varying.items()
            if name not in chunk
        }
        return own | {
            name: values.reshape(count, self._states, values.shape[-1])
            for name, values in over_states(problem, chunk).items()
        }

    def _stamp(self, chunk: Chunk, errors: dict[int, str]) -> Array:
        """Stamp the samples that are valid and return their positions; explain the others."""
        block, count, states = self._problem.block, sample_count(chunk), self._states

        def flat(samples: Any) -> Chunk:
            return {
                n: v[samples].reshape(len(v[samples]) * states, v.shape[2])
                for n, v in chunk.items()
            }

        for fault in sample_faults(block.network, every := flat(slice(None))):
            at_fault = np.broadcast_to(np.atleast_2d(fault.where).any(axis=1), count * states)
            for copy in np.flatnonzero(at_fault).tolist():
                state = when(*block.options.copies.locate(copy % states))
                cause = fault.describe(block.network.inputs(every), sample=copy)
                errors.setdefault(copy // states, f"{state}: {cause}" if state else cause)
        while len(good := np.delete(np.arange(count), list(errors))):
            self._problem = self._problem.changed(
                block.network, flat(good) if errors else every, ()
            )
            finite = self._problem.assembly.batch.finite().reshape(-1, states).all(axis=1)
            if finite.all():
                break
            for sample in good[~finite].tolist():
                errors[sample] = overflow_cause(self._problem.assembly, flat([sample]))
        return good

    def _cuts(self, point: Point, result: BatchResult) -> dict[str, Array]:
        problem, columns = self._problem, _cut_columns(self._units)
        if not is_coupled(problem):
            intercept, slope = sample_cuts(problem, point, columns, replace(self._solver))
        else:
            solved, settings = np.isfinite(result.objective), Settings(self._solver.settings.tol)
            intercept, slope = coupled_cuts(problem, columns, solved, settings)
        found = {CUT + name: values for name, values in slope.items()}
        return found | {INTERCEPT: np.column_stack([intercept, result.objective])}
