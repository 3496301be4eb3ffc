"""A chance constraint on wind by the scenario approach: a box around samples, made robust.

The forecast itself is secured too. Its errors are never curtailed, and corrective settings depend
on the outage, not on the wind.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers, share
from coneopf.compiler.block import Block
from coneopf.compiler.copies import Copies
from coneopf.compose.joint import JointProblem
from coneopf.compose.outages import Criteria, Losses
from coneopf.compose.problem import Problem
from coneopf.devices.commitment import is_decided
from coneopf.display import listing
from coneopf.errors import InputError
from coneopf.methods.security.linear import LinearScreening, has_factors
from coneopf.methods.security.rounds import solve_securely
from coneopf.methods.security.screening import VIOLATED
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf.results.problem_result import Method, ProblemResult
from coneopf.results.security import Breach
from coneopf.solve import policy
from coneopf.solve.solver import Solver

# Samples of `wind.available` with shape (samples, farms), or a call that draws so many.
WindSamples = ArrayLike | Callable[[int], ArrayLike]


def wind_samples(network: Network, samples: ArrayLike) -> Array:
    """In MW, with shape (samples, farms)."""
    mw, farms = as_numbers("samples", samples), len(network.wind)
    mw = mw[:, None] if mw.ndim == 1 and farms == 1 else mw
    if mw.ndim != 2 or mw.shape[1] != farms or not mw.size:
        raise InputError(
            f"samples: expected shape (samples, {farms}), one for each farm, got {mw.shape}"
        )
    for sample, farm in np.argwhere(~np.isfinite(mw))[:1]:
        raise InputError(
            f"samples: sample {sample + 1} of {network.label('wind', farm)} is {mw[sample, farm]}"
        )
    return mw


def wind_errors(network: Network, samples: ArrayLike) -> Array:
    """In per unit, from the forecast `wind.available`."""
    return np.asarray((wind_samples(network, samples) - network.wind.available) / network.base_mva)


def box_errors(network: Network, low: ArrayLike, high: ArrayLike) -> Array:
    """The errors at the box's lowest and highest corner, as two rows."""
    ends = []
    for name, given in (("low", low), ("high", high)):
        mw, farms = np.atleast_1d(as_numbers(name, given)), len(network.wind)
        if mw.shape != (farms,) or not np.isfinite(mw).all():
            raise InputError(f"{name}: expected a finite value in MW for each of {farms} farms")
        ends.append(mw)
    if (ends[0] > ends[1]).any():
        raise InputError("low must not be above high")
    return wind_errors(network, ends)


def require_wind_model(block: Block) -> None:
    if block.options.ac or block.options.copies != Copies():
        raise InputError("wind uncertainty needs the formulation dc, without scenarios or periods")
    if is_decided(block):
        raise InputError(
            "wind uncertainty cannot choose what runs (gen.committable); give the schedule in "
            'gen.commitment, or use scenarios with first_stage=["gen.on"]'
        )
    if not len(block.network.wind):
        raise InputError("wind uncertainty needs a network with wind farms")


def wind_study(problem: Problem) -> LinearScreening:
    intact, criteria = problem.intact, problem.criteria or Criteria()
    require_wind_model(intact.block)
    losses = Losses(intact.block, criteria)
    if not has_factors(intact.block, criteria, losses):
        raise InputError(
            "wind uncertainty needs outages that leave DC grids alone, and that only generators "
            "and HVDC links respond to"
        )
    return LinearScreening(intact, losses, wind=True)


def solve_robust(
    study: LinearScreening, solver: Solver, network: Network, errors: Array
) -> ProblemResult:
    """Secure for all wind in the box around these errors."""
    study.box = _box(errors)
    low, high = _in_mw(network, study.box)
    solved = solve_securely(
        JointProblem((study.intact,)), partial(policy.solve, solver=solver), studies=[study]
    )
    return _reporting(replace(solved.members[0], method=Method.ROBUST), box=(low, high))


def _reporting(solved: ProblemResult, **changes: Any) -> ProblemResult:
    assert solved.security
    return replace(solved, security=replace(solved.security, **changes))


def _box(errors: Array) -> Array:
    return np.array([errors.min(axis=0), errors.max(axis=0)])


def _in_mw(network: Network, errors: Array) -> Array:
    return np.asarray(errors * network.base_mva + network.wind.available)


def solve_chance(
    study: LinearScreening,
    solver: Solver,
    network: Network,
    samples: WindSamples,
    needed: int,
    discard: int,
) -> ProblemResult:
    """Each step discards the samples on the one face of the box that lowers the cost most."""
    errors = wind_errors(network, samples(needed) if callable(samples) else samples)
    if len(errors) < needed:
        raise InputError(f"this guarantee needs {needed} samples, but there are only {len(errors)}")
    kept, discarded, costs = np.ones(len(errors), dtype=bool), list[int](), []
    best = solve_robust(study, solver, network, errors)
    while len(discarded) < discard:
        ends = _box(errors[kept])
        faces = [
            kept & (errors[:, farm] == end[farm]) for end in ends for farm in range(errors.shape[1])
        ]
        if not (faces := [face for face in faces if face.sum() <= discard - len(discarded)]):
            break
        trials = [solve_robust(study, solver, network, errors[kept & ~face]) for face in faces]
        choice = min(range(len(faces)), key=lambda k: _badness(trials[k]))
        costs += [best.objective] * int(faces[choice].sum())
        discarded += np.flatnonzero(faces[choice]).tolist()
        best, kept = trials[choice], kept & ~faces[choice]
    return _reporting(best, samples=_in_mw(network, errors), discarded=discarded, costs=costs)


def _badness(solved: ProblemResult) -> tuple[bool, float]:
    """While no box is feasible, the one that comes nearest is the best."""
    if solved.has_point:
        return False, solved.objective
    return True, sum(
        breach.amount for breach in solved.security.violations
    ) if solved.security else np.inf


@dataclass(frozen=True, eq=False)
class Validation:
    """`Solution.validate` returns this count of the samples in which some limit breaks.

    Attributes:
        probability: Their share of all samples.
        interval: Its Clopper-Pearson confidence interval.
        violated: A mask that marks them.
        causes: A `Breach` for each limit that breaks.

    Examples:
        >>> model.solve_robust([20, 30], [40, 50]).validate([[25, 35], [35, 45]]).violated.tolist()
        [False, False]
    """

    probability: float
    interval: tuple[float, float]
    violated: Array = field(repr=False)
    causes: list[Breach]

    def __str__(self) -> str:
        low, high = self.interval
        how_often = f"{self.probability:.2%} of {len(self.violated)} samples"
        head = f"A limit breaks in {how_often} ({low:.2%} to {high:.2%})"
        return "\n".join([head, *listing(self.causes)])


def validate(solved: ProblemResult, samples: ArrayLike, confidence: float) -> Validation:
    from scipy.special import betaincinv

    share("confidence", confidence)
    study, network = wind_study(solved.problem), solved.point.block.network
    errors, links = wind_errors(network, samples), solved.point["hvdc.p"]
    corrections = np.zeros((len(study.cases), len(links)))
    if solved.security:
        corrections[1:] = (solved.security.settings.get("hvdc.p", links) - links) / network.base_mva
    effects, margins = study.wind_effects(), study.margins(_box(errors))
    violated, causes = np.zeros(len(errors), dtype=bool), []
    for _, some, excess in study.excesses(solved.point, corrections.ravel()):
        for k, side, quantity in np.argwhere(excess + margins[some] > VIOLATED).tolist():
            added = (1 - 2 * side) * errors @ effects[some.start + k, :, quantity]
            if (broken := added + excess[k, side, quantity] > VIOLATED).any():
                violated |= broken
                percent = 100 * float(broken.mean())
                causes.append(
                    study.breach(0, some.start + k, side, quantity, percent, "% of samples")
                )
    count, total, tail = int(violated.sum()), len(errors), (1 - confidence) / 2
    low = float(betaincinv(count, total - count + 1, tail)) if count else 0.0
    high = float(betaincinv(count + 1, total - count, 1 - tail)) if count < total else 1.0
    return Validation(
        count / total, (low, high), violated, sorted(causes, key=lambda cause: -cause.amount)
    )
