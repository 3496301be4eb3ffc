"""What is kept of a solved window: all by name, so that it depends on no layout."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from coneopf.analysis.check import Worst, worst_figures
from coneopf.compiler.layout import Kind
from coneopf.compiler.point import result_units
from coneopf.compose.problem import Problem
from coneopf.methods.rolling.windows import Span, State, by_period, carried_on
from coneopf.network.schema import Array
from coneopf.results.problem_result import ProblemResult
from coneopf.results.security import Security
from coneopf.results.states import by_state
from coneopf.results.window import Window


@dataclass(frozen=True, eq=False)
class Piece:
    """Arrays have the shape (scenarios, kept periods, rows). Variables are in per unit."""

    window: Window
    results: Mapping[str, Array]
    variables: Mapping[str, Array]
    # The check's figures, which also cover the states after outages.
    worst: Mapping[str, Worst]
    security: Security | None
    # What the next window starts from.
    state: State


def piece_of(horizon: Problem, solved: ProblemResult, span: Span, state: State) -> Piece:
    problem, point, kept = solved.problem, solved.point, span.stop - span.start
    layout, per_state = horizon.block.layout, point.block.options.copies.per_state
    point.price_all_limits()
    results = {
        name: by_period(problem, by_state(problem, point, name))[:, :kept]
        for name in result_units(problem.intact.block)
    }
    variables = {
        name: by_period(problem, point.pu(name)[::per_state])[:, :kept]
        for name in filter(layout.is_variable, point.block.named)
        if name not in layout.stand_ins
    }
    worst = worst_figures(point, np.repeat(_is_kept(solved, span), per_state), span.start)
    security = solved.security and in_horizon(solved.security, span.start, kept)
    after = carried_on(solved, kept, state)
    return Piece(window_of(solved, span), results, variables, worst, security, after)


def window_of(solved: ProblemResult, span: Span) -> Window:
    problem, result = solved.problem, solved.result
    kept = np.repeat(_is_kept(solved, span), problem.block.options.copies.per_state)

    def total(*kinds: Kind) -> float:
        costs = np.where(kept, solved.point.cost(*kinds), 0.0)
        return float(problem.total(costs)[0]) if solved.has_point else np.nan

    left = result.objective - result.bound if solved.is_searched else 0.0
    return Window(
        *span,
        status=result.status,
        objective=total(Kind.COST, Kind.SQUARE, Kind.PENALTY),
        tie_break=total(Kind.TIE_BREAK),
        gap=left / (abs(result.objective) or 1.0),
        solver=result.solver,
        iterations=int(result.iterations),
        solve_time=result.setup_time + result.solve_time,
        residuals=result.residuals,
        message=result.message,
    )


def in_horizon(security: Security, start: int, kept: int) -> Security:
    """The report on a window's first periods. Violations count periods as the horizon does."""
    breaches = ((breach, breach.period or 0) for breach in security.violations)
    return replace(
        security,
        violations=[b._replace(period=start + period) for b, period in breaches if period < kept],
        settings={name: mw[..., :kept, :, :] for name, mw in security.settings.items()},
        binding=security.binding[..., :kept, :],
    )


def _is_kept(solved: ProblemResult, span: Span) -> Array:
    """A mask over the window's states."""
    kept = np.arange(span.start, span.end) < span.stop
    return np.tile(kept, solved.problem.axes.get("scenario", 1))
