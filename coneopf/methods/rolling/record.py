"""Joins the pieces of a rolling horizon into one answer."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from coneopf.analysis.check import Worst
from coneopf.compiler.point import Point, result_units
from coneopf.compose.outages import Outage
from coneopf.compose.problem import Problem
from coneopf.display import counted
from coneopf.methods.diagnosis import Diagnosis, diagnose
from coneopf.methods.rolling.piece import Piece, in_horizon, window_of
from coneopf.methods.rolling.windows import Span
from coneopf.network.schema import Array
from coneopf.results.problem_result import Method, ProblemResult
from coneopf.results.security import Security
from coneopf.results.tabular import table_of
from coneopf.results.window import Window, period_range
from coneopf_backends import ConicResult, Residuals, Status


class RecordedPoint(Point):
    """A point with no duals, whose results are those that the windows gave."""

    def __init__(self, problem: Problem, x: Array, results: Mapping[str, Array]) -> None:
        super().__init__(problem.block, x, np.zeros((len(x), 0)), np.nan)
        self._recorded = dict(results)

    def _compute(self, name: str) -> Array:
        """The point keeps its own copy of what is asked for, with nan where x has it."""
        return self._recorded.pop(name) if name in self._recorded else super()._compute(name)


@dataclass(frozen=True, eq=False)
class Rolled:
    """`solved` spans the horizon, and holds nan from the period `finished` on."""

    solved: ProblemResult
    finished: int
    # The last of them is the one that failed, if any did.
    windows: list[Window]
    worst: Mapping[str, Worst]
    failed: ProblemResult | None

    @property
    def shows_diagnosis(self) -> bool:
        """After a limit it must be asked for, since it solves the window again without one."""
        return self.failed is not None and self.failed.result.status is not Status.LIMIT

    def diagnosis(self) -> Diagnosis:
        if not self.failed:
            return Diagnosis("none", "Nothing has to give way: no window failed.", [])
        window, security = self.windows[-1], self.failed.security
        found = diagnose(self.failed, window.start)
        verdict = found.verdict
        if security and found.cause == "security":
            verdict = str(in_horizon(security, window.start, window.end - window.start))
        lead = f"In {window}"
        if window.start:
            lead += ", given the state that the windows before it left"
        return replace(found, verdict=f"{lead}: {verdict}")


class Record:
    """Arrays for the whole horizon, which are filled in as windows finish."""

    def __init__(self, horizon: Problem) -> None:
        self._horizon, block = horizon, horizon.block
        self._shape = horizon.axes.get("scenario", 1), horizon.axes["period"]
        # Pages of zeros take no memory until they are written, and many results stay 0.
        self._x = np.zeros((*self._shape, block.layout.columns))
        self._results = {
            name: np.zeros((*self._shape, len(block.table(table_of(name)))))
            for name in result_units(block)
        }
        self.pieces: list[Piece] = []

    def add(self, piece: Piece) -> None:
        """It counts only once it is all there, so Ctrl-C may come at any time."""
        periods, layout = slice(piece.window.start, piece.window.stop), self._horizon.block.layout
        for name, values in piece.results.items():
            if name in self._results and values.any():
                self._results[name][:, periods] = values
        for name, values in piece.variables.items():
            if layout.is_variable(name):
                at = layout.positions(name)
                self._x[:, periods, at[at >= 0]] = values[..., at >= 0]
        self.pieces.append(replace(piece, results={}, variables={}))

    def close(self, failure: tuple[Span, ProblemResult] | None) -> Rolled:
        windows = [piece.window for piece in self.pieces]
        finished = windows[-1].stop if windows else 0
        reports = [(p.window.start, p.security) for p in self.pieces if p.security]
        span, failed = failure or (None, None)
        if span and failed:
            windows.append(window_of(failed, span))
            if failed.security:
                whole = in_horizon(failed.security, span.start, span.end - span.start)
                reports.append((span.start, whole))
        result = _as_one(windows, finished, self._shape[1])
        security = _joined_security(self._horizon, reports) if reports else None
        point = self._point(finished)
        solved = ProblemResult(self._horizon, result, point, Method.ROLLING, security=security)
        worst = {
            name: max((piece.worst[name] for piece in self.pieces), key=lambda w: w.size)
            for name in (self.pieces[0].worst if self.pieces else ())
        }
        return Rolled(solved, finished, windows, worst, failed)

    def _point(self, finished: int) -> Point:
        layout, states = self._horizon.block.layout, self._shape[0] * self._shape[1]
        for name, (variable, lag) in layout.stand_ins.items():
            stand_in, own = layout.positions(name), layout.positions(variable)
            earlier = np.roll(self._x[..., own[stand_in >= 0]], lag, axis=1)
            self._x[..., stand_in[stand_in >= 0]] = earlier

        self._x[:, finished:] = np.nan

        def by_state(grid: Array) -> Array:
            return grid.reshape(states, grid.shape[-1])

        results = {name: by_state(grid) for name, grid in self._results.items()}
        return RecordedPoint(self._horizon, by_state(self._x), results)


def _as_one(windows: Sequence[Window], finished: int, periods: int) -> ConicResult:
    status, message = _ending(windows, finished, periods)
    total = sum(w.objective + w.tie_break for w in windows) if finished == periods else np.nan
    seen = [window.residuals for window in windows if window.stop <= finished]
    residuals = Residuals(*(np.max(seen, axis=0).tolist() if seen else [np.nan] * 3))
    solver = ", ".join(dict.fromkeys(window.solver for window in windows)) or "no solver"
    iterations, seconds = sum(w.iterations for w in windows), sum(w.solve_time for w in windows)
    none = np.zeros(0)
    return ConicResult(
        status, none, none, total, residuals, iterations, solver, 0.0, seconds, message
    )


def _ending(windows: Sequence[Window], finished: int, periods: int) -> tuple[Status, str]:
    if finished < periods:
        kept = f"the results hold {period_range(0, finished)} of {periods}"
        kept = kept if finished else "no period was solved"
        if windows and (last := windows[-1]).stop > finished:
            return last.status, f"{last}, ended {last.status} ({last.message}); {kept}"
        return Status.LIMIT, f"interrupted; {kept}"
    short = [window for window in windows if window.status is not Status.OPTIMAL]
    if not short:
        how = f"optimal window by window only ({counted(len(windows), 'window')})"
        return Status.OPTIMAL, f"{how}; one solve of the whole horizon may cost less"
    counts = Counter(window.status for window in short)
    endings = " and ".join(f"{count} ended {status}" for status, count in counts.items())
    message = f"of {counted(len(windows), 'window')}, {endings}; the first is {short[0]}"
    return Status.INACCURATE if Status.INACCURATE in counts else Status.LIMIT, message


def _joined_security(horizon: Problem, reports: Sequence[tuple[int, Security]]) -> Security:
    """Windows differ in their outages if equipment is out of service for all of one."""
    cut_off: dict[Outage, set[int]] = defaultdict(set)
    for _, report in reports:
        for outage in report.outages:
            cut_off[replace(outage, islanded=())].update(outage.islanded)
    outages = [replace(outage, islanded=tuple(sorted(ids))) for outage, ids in cut_off.items()]
    place = {(outage.kind, outage.row): index for index, outage in enumerate(outages)}
    binding = np.zeros((*horizon.shape, len(outages)), dtype=bool)
    settings: dict[str, Array] = {}
    for start, report in reports:
        own = [place[outage.kind, outage.row] for outage in report.outages]
        periods = slice(start, start + report.binding.shape[-2])
        binding[..., periods, own] = report.binding
        for name, mw in report.settings.items():
            if name not in settings:
                settings[name] = np.full((*binding.shape, mw.shape[-1]), np.nan)
            settings[name][..., periods, own, :] = mw
    held = {place[o.kind, o.row] for _, report in reports for o in report.included}
    return Security(
        outages,
        [outages[index] for index in sorted(held)],
        sum(report.rounds for _, report in reports),
        sorted(
            (
                breach._replace(outage=outages[place[breach.outage.kind, breach.outage.row]])
                for _, report in reports
                for breach in report.violations
            ),
            key=lambda breach: -breach.amount,
        ),
        settings,
        binding=binding,
        left_out=horizon.criteria.left_out(horizon.block) if horizon.criteria else {},
        _axes=tuple(horizon.axes),
    )
