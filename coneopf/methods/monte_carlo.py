"""Solves one block for many samples of its inputs."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from coneopf.analysis.cuts import for_cuts, sample_cuts, sample_gradients
from coneopf.analysis.dependence import moved_rows
from coneopf.arguments import require_count
from coneopf.compiler.assembly import Assembly
from coneopf.compiler.layout import Kind
from coneopf.compiler.overflow import overflow_cause
from coneopf.compiler.point import Point, result_units
from coneopf.compose.problem import Problem
from coneopf.errors import InputError, unknown
from coneopf.network.samples import changeable, sample_count, sample_faults
from coneopf.network.schema import Array
from coneopf.progress import progress_bar
from coneopf.results.access import is_diagnostic
from coneopf.results.runs import CUT, FIELDS, GRADIENT, INTERCEPT, ChunkResults, Runs
from coneopf.solve.chunks import Chunk, Samples, chunked
from coneopf.solve.pool import Pool
from coneopf.solve.remote import worker_count
from coneopf.solve.solver import Solver
from coneopf_backends import Settings, Status
from coneopf_backends.arrays import Bools
from coneopf_backends.batch import repeated

# With fewer samples, setting lanes up costs more than it saves.
FEWEST_FOR_LANES = 4
# Primal and dual values that one chunk may hold: 16 MB.
CHUNK_VALUES = 2_000_000


def chunk_size_for(assembly: Assembly, solver: str) -> int:
    fitting = CHUNK_VALUES // sum(assembly.program.A.shape)
    # The other back ends are slow enough that progress needs smaller chunks.
    return max(128, fitting) if solver in ("lanes", "auto") else max(8, fitting // 8)


def solve_many(
    assembly: Assembly,
    samples: Samples,
    solver: str,
    settings: Settings,
    *,
    workers: int,
    keep: Iterable[str] | None,
    executor: Any,
    chunk_size: int | None = None,
    progress: bool | None = False,
) -> Runs:
    size = chunk_size_for(assembly, solver) if chunk_size is None else chunk_size
    require_count("chunk_size", size)
    units = kept_units(assembly, keep)
    require_count("workers", workers)
    workers = workers if executor is None else max(workers, worker_count(executor))
    chunks, count = chunked(assembly.block.network, samples, size, workers)
    if solver == "auto":
        solver = "clarabel" if count is not None and count < FEWEST_FOR_LANES else "lanes"

    pool = Pool(partial(_Job, assembly, solver, settings, units), workers, executor)
    with progress_bar(progress, total=count, unit="sample") as bar:
        parts = pool.map(chunks, lambda part: bar.update(len(part)))
    if pool.interrupted:
        left = count - sum(map(len, parts)) if count else 0
        parts.append(ChunkResults.unsolved(left, units, assembly.block.network))
    if not parts:
        raise InputError("there are no samples to solve")
    runs = Runs(assembly.block, units, parts, pool.interrupted)
    if runs.interrupted or runs.errors:
        logging.getLogger("coneopf").warning(str(runs))
    return runs


def kept_units(assembly: Assembly, keep: Iterable[str] | None) -> dict[str, str]:
    units = result_units(assembly.block)
    if keep is None:
        return {name: unit for name, unit in units.items() if not is_diagnostic(name)}
    names = [name for name in ([keep] if isinstance(keep, str) else keep) if name not in FIELDS]
    objective = assembly.block.options.objective_unit
    if columns := _cut_columns(names):
        # This refuses before anything is solved.
        moved_rows(for_cuts(Problem(assembly, None, {}), columns).assembly.block, columns)
        units[INTERCEPT] = objective
        names.append(INTERCEPT)
    for name in names:
        if isinstance(name, str) and name.startswith((GRADIENT, CUT)):
            units[name] = f"{objective} per {changeable(name.partition(':')[2]).unit or 'unit'}"
        if name not in units:
            raise unknown("result", name, units)
    return {name: units[name] for name in names}


def _cut_columns(names: Iterable[str]) -> list[str]:
    cuts = (name for name in names if isinstance(name, str) and name.startswith(CUT))
    return [name.removeprefix(CUT) for name in dict.fromkeys(cuts)]


class _Job:
    """Solves chunk after chunk with one solver. Its layout keeps whatever it has grown to."""

    def __init__(
        self, assembly: Assembly, solver: str, settings: Settings, units: dict[str, str]
    ) -> None:
        self._assembly, self._solver, self._units = assembly, Solver(solver, settings), units

    def __call__(self, chunk: Chunk, stop: Bools) -> ChunkResults:
        count = sample_count(chunk)
        answers = ChunkResults.unsolved(count, self._units, self._assembly.block.network)
        if stop[0]:
            return answers
        good = self._stamp(chunk, answers.errors)
        answers.status[list(answers.errors)] = repeated(Status.FAILED, 1)
        if not len(good):
            return answers
        batch = self._assembly.batch
        result = self._solver.solve_batch(batch, stop)
        for name in ("status", "solver", "objective", "iterations"):
            getattr(answers, name)[good] = getattr(result, name)
        point = Point(self._assembly.block, result.x, result.z, batch.program.scale)
        answers.tie_break[good] = np.where(
            np.isnan(result.objective), np.nan, point.cost(Kind.TIE_BREAK)
        )
        answers.objective[good] -= answers.tie_break[good]
        found = {}
        if columns := _cut_columns(self._units):
            problem = Problem(self._assembly, None, {})
            intercept, slope = sample_cuts(problem, point, columns, replace(self._solver))
            found = {CUT + name: values for name, values in slope.items()}
            found[INTERCEPT] = np.column_stack([intercept, result.objective])
        for name in self._units:
            if name.startswith(GRADIENT):
                found[name] = sample_gradients(point, name.removeprefix(GRADIENT))
            answers.results[name][good] = found[name] if name in found else point[name]
            answers.results[name][np.isnan(answers.objective)] = np.nan
        return answers

    def _stamp(self, chunk: Chunk, errors: dict[int, str]) -> Array:
        """Stamp the samples that are valid and return their positions; explain the others."""
        network, count = self._assembly.block.network, sample_count(chunk)
        for fault in sample_faults(network, chunk):
            at_fault = np.broadcast_to(np.atleast_2d(fault.where).any(axis=1), count)
            for sample in np.flatnonzero(at_fault).tolist():
                errors.setdefault(sample, fault.describe(network.inputs(chunk), sample=sample))
        while len(good := np.delete(np.arange(count), list(errors))):
            columns = {name: values[good] for name, values in chunk.items()}
            self._assembly = self._assembly.changed(network, columns, ())
            overflowing = ~self._assembly.batch.finite()
            if not overflowing.any():
                break
            for sample in good[overflowing].tolist():
                own = {name: values[[sample]] for name, values in chunk.items()}
                errors[sample] = overflow_cause(self._assembly, own)
        return good
