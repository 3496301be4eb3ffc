"""Why a problem is infeasible: the few limits and loads that must give way."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import copysign
from typing import Literal

import numpy as np

from coneopf.compiler.copies import when
from coneopf.compiler.parts import moved_limit
from coneopf.compiler.point import Point, result_units
from coneopf.compose.outages import RATINGS, in_state
from coneopf.compose.problem import Problem
from coneopf.devices.commitment import has_commitment, is_decided
from coneopf.display import listing
from coneopf.methods.recovery import recover
from coneopf.network.schema import SCHEMAS, Array, split_name
from coneopf.results.physical import PHYSICAL_TOL, mismatch_by_copy
from coneopf.results.problem_result import JointResult, ProblemResult, Setting
from coneopf.results.security import Security
from coneopf.results.states import by_state
from coneopf.solve import policy
from coneopf_backends import Status

# Against 1 for a rating or voltage, and 2 to 3 for a generator's limit.
LOAD_WEIGHT, SURPLUS_WEIGHT = 5.0, 10.0
# Per unit. Less than this is the solver's noise.
NOTICED = 1e-5
# Per unit. A limit moved just far enough leaves no interior, and solvers fail on that.
MARGIN = 1e-4

Cause = Literal["none", "network", "approximation", "security", "commitment", "integers", "unknown"]


@dataclass(frozen=True)
class Concession:
    """A concession says that `column` must go from `value` to `needed`, in `unit`.

    `element` is the label of the row. `row`, `scenario` and `period` count from 0, and `outage`
    names the outage if there is one.

    A limit's `needed` includes a margin of 1e-4 per unit, to leave the solver room. Angles are
    estimates, and so is any amount where angle limits bind.

    Examples:
        >>> overloaded = co.compile(net.set({"branch.rate_a": 10}), "dc").solve()
        >>> "branch.rate_a" in {change.column for change in overloaded.diagnose().concessions}
        True
    """

    column: str
    row: int
    element: str
    value: float
    needed: float
    unit: str
    scenario: int | None
    period: int | None
    outage: str | None = None

    @property
    def amount(self) -> float:
        """This is the size of the change."""
        return abs(self.needed - self.value)

    def __str__(self) -> str:
        verb = "rise" if self.needed > self.value else "fall"
        copy = when(self.scenario, self.period, self.outage)
        return (
            f"{self.element}: {self.column} must {verb} by {self.amount:.4g} {self.unit}, "
            f"from {self.value:.6g} to {self.needed:.6g}{f' in {copy}' if copy else ''}"
        )


@dataclass(frozen=True)
class Diagnosis:
    """A diagnosis says why a model has no solution.

    The concessions minimise a weighted sum of changes, in which shedding and spill that the model
    allows do not count. Each scenario and period has its own. Set-points, phase shifts, modulation
    limits, sloped reactive limits, wind farms and SVCs never give way.

    For the cause "network" they are those that `soc` needs, and other formulations may need more.
    An exact solution gets those of `ac` if some are found. For "security" they are the largest
    breaches after an outage, and `Solution.security` lists them all.

    Attributes:
        cause: What is at fault, such as "network". It is "none" if the model is feasible.
        verdict: The finding in words.
        concessions: The changes that would make it feasible, each a `Concession`.

    Examples:
        >>> sol.diagnose().cause
        'none'
    """

    cause: Cause
    verdict: str
    concessions: list[Concession]

    def __str__(self) -> str:
        return "\n".join([self.verdict, *listing(self.concessions)])


def diagnose(solved: ProblemResult, start: int = 0) -> Diagnosis:
    """A window begins at the period `start`, and its periods are counted as the horizon's are."""
    found = _diagnose(solved, start)
    moved = [
        c if c.period is None else replace(c, period=start + c.period) for c in found.concessions
    ]
    return replace(found, concessions=moved)


def _diagnose(solved: ProblemResult, start: int) -> Diagnosis:
    if solved.security and solved.security.violations:
        return Diagnosis(
            "security", str(solved.security), list(_after_outages(solved, solved.security))
        )
    if solved.result.status is Status.LIMIT and solved.has_point and not solved.security:
        return Diagnosis("none", "Nothing has to give way: the best point found is feasible.", [])
    problem, status = replace(solved.problem.intact, criteria=None), solved.result.status
    outages = solved.security is not None and bool(solved.security.outages or solved.security.box)
    in_part = outages or solved.setting is not Setting.ALONE
    # A limit or a failure proves nothing, and neither does infeasibility about just a part.
    if status in (Status.LIMIT, Status.FAILED) or (in_part and status is Status.INFEASIBLE):
        solved = _solve(problem)
        if in_part and solved.has_point:
            rest = "its outages" if outages else "the rest of the larger problem"
            verdict = f"The model is feasible without {rest}; with that the solve ended {status}."
            return Diagnosis("unknown", verdict, [])
    solved, status = replace(solved, problem=problem), solved.result.status
    if status in (Status.OPTIMAL, Status.UNBOUNDED):
        return Diagnosis("none", f"Nothing has to give way: a full solve ends {status}.", [])
    if has_commitment(problem.block) and (found_now := _of_commitment(solved, start)):
        return found_now
    if status is Status.INACCURATE:
        return Diagnosis("unknown", "The point is inaccurate, so feasibility is not settled.", [])
    cause, verdict = _judge_integers(solved) if problem.has_integers else _judge(solved)
    own, found = solved.point.block.options, list[Concession]()
    tried = [own.formulation] if own.held or own.semidefinite or cause != "network" else []
    tried += ["soc"] * (cause == "network")
    for formulation in [own.formulation] if problem.has_integers else tried:
        if found := _least_concessions(solved.problem, formulation):
            break
    advice = f"Under {formulation}, these must give way:"
    if not found:
        advice = "No limit or load was found that would mend it; see set-points and phase shifts."
    return Diagnosis(cause, f"{verdict} {advice}", found)


def _of_commitment(solved: ProblemResult, start: int) -> Diagnosis | None:
    """A relaxation with integers is slow to solve, so this stays within the formulation."""
    block, proven = solved.problem.block, solved.result.status is Status.INFEASIBLE
    formulation = "ac" if solved.is_exact and not proven else block.options.formulation
    if not (proven or formulation == "ac"):
        return None
    found = _least_concessions(solved.problem, formulation)
    if is_decided(block):
        verdict = "No commitment is feasible"
    else:
        verdict = f"With the commitment held, {'there is no' if proven else 'no exact'} point"
        verdict += "" if proven else " was found"
    if not found:
        advice = "see gen.commitment, the initial state, minimum times and ramps"
        return Diagnosis("commitment", f"{verdict}, and no limit would mend it; {advice}.", [])
    place = _in_periods((concession.period for concession in found), start)
    return Diagnosis(
        "commitment", f"{verdict}{place}. Under {formulation}, these must give way:", found
    )


def with_failing_periods(recovered: JointResult) -> JointResult:
    """A recovery, whose message says in which periods a held commitment fails or sheds load."""
    optimal = recovered.result.status is Status.OPTIMAL
    periods: list[int | None] = []
    for member in recovered.members:
        block = member.point.block
        copies = block.options.copies
        if not (has_commitment(block) and copies.hours) or is_decided(block):
            continue
        if optimal:
            periods += _shedding_periods(member)
        else:
            periods += [concession.period for concession in diagnose(member).concessions]
            if member.has_point and not periods:
                missed = np.flatnonzero(mismatch_by_copy(member.point) > PHYSICAL_TOL)
                periods += [copies.locate(copy)[1] for copy in missed.tolist()]
    if not periods:
        return recovered
    ending = "sheds load" if optimal else "fails"
    notes = recovered.result.message, f"the commitment {ending}{_in_periods(periods)}"
    return recovered.noting("; ".join(filter(None, notes)))


def _shedding_periods(solved: ProblemResult) -> Iterator[int]:
    block = solved.point.block
    for name in result_units(block):
        if name.endswith(".shed"):
            shed = np.atleast_2d(by_state(solved.problem, solved.point, name))
            states = np.flatnonzero((shed > NOTICED * block.base_mva).any(axis=1))
            yield from (states % block.options.copies.periods).tolist()


def _in_periods(periods: Iterable[int | None], start: int = 0) -> str:
    """Such as " in periods 2, 5 to 9", counting from 1."""
    numbers = sorted({start + period + 1 for period in periods if period is not None})
    if not numbers:
        return ""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    listed = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f" in period{'s' * (len(numbers) > 1)} {listed}"


def _after_outages(solved: ProblemResult, security: Security) -> Iterator[Concession]:
    """The largest breach of each limit in each scenario and period."""
    block, seen = solved.problem.intact.block, set()
    for breach in security.violations:
        table, field = split_name(breach.limit)
        declared = SCHEMAS[table].by_name.get(field)
        side = "upper" if field in RATINGS else declared and declared.limit
        if side and (key := (breach.limit, breach.row, breach.scenario, breach.period)) not in seen:
            seen.add(key)
            state = (breach.scenario or 0) * block.options.copies.periods + (breach.period or 0)
            value = float(in_state(block.inputs.column(breach.limit), state)[breach.row])
            needed = value + (breach.amount if side == "upper" else -breach.amount)
            where = breach.scenario, breach.period, str(breach.outage)
            yield Concession(
                breach.limit, breach.row, breach.element, value, needed, breach.unit, *where
            )


def _solve(problem: Problem, **options: object) -> ProblemResult:
    changed = problem.with_options(None, **options)
    return policy.solve_alone(changed, policy.for_problem(changed))


def _judge_integers(solved: ProblemResult) -> tuple[Cause, str]:
    relaxed = _solve(solved.problem, relax=True)
    if not relaxed.has_point:
        return _judge(relaxed)
    if (status := solved.result.status) is not Status.INFEASIBLE:
        return "unknown", f"The relaxation is feasible, but the search ended {status}."
    names = ", ".join(solved.problem.integer_names)
    return "integers", f"No whole numbers for {names} are feasible, though fractions would be."


def _judge(solved: ProblemResult) -> tuple[Cause, str]:
    options = solved.point.block.options
    formulation = options.formulation
    proven = options.semidefinite and solved.result.status is Status.INFEASIBLE
    relaxed = (
        solved if proven or formulation == "soc" else _solve(solved.problem, formulation="soc")
    )
    if relaxed.result.status is Status.INFEASIBLE:
        return (
            "network",
            f"The network itself is infeasible: even the {'sdp' if proven else 'soc'} relaxation "
            "has no solution.",
        )
    if not relaxed.has_point:
        status = relaxed.result.status
        return "unknown", f"Whether the network is feasible is unknown: soc ended {status}."
    if solved.point.block.options.held:
        return "unknown", "No exact point was found. The network may be feasible, as soc is."
    outcome = "has no solution" if solved.result.status is Status.INFEASIBLE else "was not solved"
    if options.relax:
        return "unknown", (
            f"The {formulation} approximation {outcome}, even with its integer variables relaxed. "
            "The network may be feasible, as soc then is."
        )
    if recover(JointResult.alone(relaxed), "auto", 1e-6, 50).result.status is Status.OPTIMAL:
        return "approximation", (
            f"The {formulation} approximation {outcome}, but the network is feasible: "
            "recovery from soc reaches an exact AC point."
        )
    return "unknown", (
        f"The {formulation} approximation {outcome}. The network may be feasible: "
        "soc is, though no exact AC point was found."
    )


def _least_concessions(problem: Problem, formulation: str) -> list[Concession]:
    """The largest first. Shedding and spill that the model allows are free, and not listed."""
    block = problem.assembly.block
    allowed = [way for way in ("shed", "spill") if f"bus.{way}" in block.named]
    if problem.probability is not None:  # each scenario must be feasible, however unlikely
        count = len(problem.probability)
        problem = replace(problem, probability=np.full(count, 1 / count))
    elastic = _solve(
        problem,
        formulation=formulation,
        objective="violation",
        shed_cost=0.0 if "shed" in allowed else LOAD_WEIGHT / block.base_mva,
        spill_cost=0.0 if "spill" in allowed else SURPLUS_WEIGHT / block.base_mva,
        tie_break=0.0,
    )
    if not elastic.has_point:
        return []
    found = [
        sized
        for (column, squared), change in _changes(elastic.point, allowed).items()
        for sized in _concessions(elastic.point, column, squared, change)
    ]
    return [concession for _, concession in sorted(found, key=lambda sized: -sized[0])]


def _changes(point: Point, allowed: list[str]) -> dict[tuple[str, bool], Array]:
    """The net change in per unit, by column and by whether it is the change of its square."""
    changes: dict[tuple[str, bool], Array] = defaultdict(lambda: np.zeros(()))

    def add(column: str, change: Array, squared: bool = False) -> None:
        changes[column, squared] = changes[column, squared] + change

    for name, excess in point.excesses.items():
        add(excess.column, excess.sign * point.pu(name), excess.squared)
    for table, (way, sign) in product(("bus", "dc_bus"), (("shed", -1.0), ("spill", 1.0))):
        if way not in allowed and f"{table}.{way}" in point.block.named:
            add(f"{table}.pd", sign * point.pu(f"{table}.{way}"))
    if "shed" not in allowed and point.block.options.ac:  # load goes at its own power factor
        bus = point.table("bus")
        add("bus.qd", -point.pu("bus.shed") * bus.qd / np.where(bus.pd > 0, bus.pd, np.inf))
    return changes


def _concessions(
    point: Point, column: str, squared: bool, change: Array
) -> Iterator[tuple[float, Concession]]:
    """Each with its size in per unit."""
    table, field = split_name(column)
    declared = SCHEMAS[table].column(field)
    per_unit = point.block.per_unit(declared.unit)
    values = np.broadcast_to(point.table(table)[field], change.shape)
    for place in map(tuple, np.argwhere(np.abs(change) > NOTICED).tolist()):
        value, step = float(values[place]), float(change[place])
        needed = moved_limit(value * per_unit, step, squared)
        if abs(needed) < NOTICED:
            needed = 0.0
        elif declared.limit:
            needed += copysign(MARGIN, step)
        element = point.block.network.label(table, place[-1])
        copy = point.block.options.copies.locate(place[0])
        needed = round(needed / per_unit, 6)
        yield (
            abs(step),
            Concession(column, place[-1], element, value, needed, declared.unit, *copy),
        )
