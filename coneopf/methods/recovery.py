"""From the answer to a conic model to a local optimum of the exact equations."""

from dataclasses import replace
from functools import partial

import numpy as np

from coneopf.compose.joint import JointProblem
from coneopf.compose.problem import Problem
from coneopf.devices.commitment import COMMITTED, is_decided, schedule, switched
from coneopf.errors import InputError
from coneopf.methods.conic_sequence import conic_sequence
from coneopf.methods.security.rounds import solve_securely
from coneopf.results.problem_result import JointResult, Method, ProblemResult
from coneopf.solve import policy
from coneopf.solve.solver import Solver
from coneopf_backends import Settings, SolverUnavailableError, Status, backend_class

# How far from 0 or 1 a solver may leave an integer.
_WHOLE = 1e-4


def is_relaxation(solved: JointResult) -> bool:
    """Whether its own bound holds for the exact optimum."""
    options = [member.point.block.options for member in solved.members]
    return solved.has_point and all(o.relaxes and not o.tie_break for o in options)


def relaxation(exact: JointResult) -> JointResult:
    """The answer under `soc`, or `sdp` if it came from that, with an exact answer's outages."""
    # A sequence of conic solves ends in a linearised problem, which `relaxed` would keep.
    names = ("sdp" if member.recovered_from == "sdp" else "soc" for member in exact.members)
    problems = (
        problem.with_options(formulation=name, tie_break=0.0)
        for problem, name in zip(exact.joint.members, names, strict=True)
    )
    return policy.solve(exact.joint.with_members(problems), policy.for_joint("auto", Settings()))


def recover(solved: JointResult, solver: str, tol: float, max_solves: int) -> JointResult:
    """The answer is `optimal` only if it is physical within `tol`, also after every outage."""
    start = solved
    semidefinite = all(member.point.block.options.semidefinite for member in solved.members)
    if semidefinite and solved.result.status is Status.INFEASIBLE:
        return solved  # soc may not be able to prove it
    blocks = [member.point.block for member in solved.members]
    if not solved.has_point and any(map(is_decided, blocks)):
        notes = solved.result.message, "recover has no commitment to hold"
        return solved.noting("; ".join(filter(None, notes)))
    if not (solved.has_point and all(b.options.ac and not is_decided(b) for b in blocks)):
        intact = (_with_schedule(m).with_options(formulation="soc") for m in solved.members)
        convex = policy.for_joint(
            "auto" if policy.solves_exactly(solver) else "clarabel", Settings()
        )
        start = solve_securely(solved.joint.with_members(intact), policy.Rounds(convex))
        if not start.has_point:
            return start
    if solver == "auto":
        found = _by_any_means(start, tol, max_solves)
    elif policy.solves_exactly(solver):
        found = _by_exact_method(start, Solver(solver), tol)
    else:
        found = _by_conic_solves(start, solver, tol, max_solves)
    origins = (old.recovered_from or old.formulation for old in solved.members)
    return found.with_members(
        replace(member, method=Method.RECOVERY, recovered_from=origin)
        for member, origin in zip(found.members, origins, strict=True)
    )


def _with_schedule(solved: ProblemResult) -> Problem:
    """The intact problem, with the commitment held where this answer chose it."""
    problem, point = solved.problem.intact, solved.point
    if not is_decided(point.block):
        return problem
    held = schedule(point)
    if np.abs(point.pu(COMMITTED) - held)[..., switched(point.block)].max() > _WHOLE:
        raise InputError("recover needs each unit on or off; solve without relax")
    held = held[:: point.block.options.copies.per_state] if held.ndim == 2 else held
    block = problem.block
    held = held[0] if held.ndim == 2 and not block.options.copies.axes else held
    return problem.changed(block.network, {**block.inputs.varying, "gen.commitment": held}, ())


def _by_any_means(start: JointResult, tol: float, max_solves: int) -> JointResult:
    """Conic solves cope with a converter that must stay idle, where multipliers have no limit."""
    lanes = policy.without_fallback(policy.for_program("auto", Settings(), exact=True))
    found = _by_exact_method(start, lanes, tol)
    insecure = any(member.security and member.security.violations for member in found.members)
    if found.result.status in (Status.OPTIMAL, Status.INFEASIBLE) or insecure:
        return found
    rescued = _by_conic_solves(start, "auto", tol, max_solves)
    if rescued.result.status is Status.OPTIMAL:
        message = f"{rescued.result.message} of conic programs, as lanes found none"
        return policy.counting(rescued.noting(message), found.result, rescued.result)
    try:
        backend_class("ipopt")
    except SolverUnavailableError as error:
        message = f"{found.result.message}; conic solves found none, and {error}"
        return policy.counting(found.noting(message), found.result, rescued.result)
    last = _by_exact_method(start, Solver("ipopt"), tol)
    last = last.noting(f"{last.result.message}; by ipopt, as lanes and conic solves found none")
    return policy.counting(last, found.result, rescued.result, last.result)


def _by_exact_method(start: JointResult, solver: Solver, tol: float) -> JointResult:
    exact = (problem.intact.with_options(formulation="ac") for problem in start.joint.members)
    rounds = policy.Rounds(solver, start, tol)
    found = solve_securely(start.joint.with_members(exact), rounds)
    if found.result.status is Status.OPTIMAL:
        return found.noting(f"recovered an exact point: {found.result.message}")
    if found.result.status is Status.INFEASIBLE or found.has_point:
        return found
    message = f"{found.result.message}; the results are those that it set out from"
    return policy.counting(start.noting(message, status=Status.INACCURATE), found.result)


def _by_conic_solves(start: JointResult, solver: str, tol: float, max_solves: int) -> JointResult:
    sequence = partial(conic_sequence, solver=solver, tol=tol, max_solves=max_solves)
    intact = (problem.intact.relaxed() for problem in start.joint.members)

    def exactly(joint: JointProblem) -> JointResult:
        afresh = start.joint.held or any(problem.criteria for problem in joint.members)
        first = policy.solve(joint, Solver()) if afresh else start
        return sequence(first) if first.has_point else first

    # Screening by the conic model would pass outages that the exact equations fail.
    return solve_securely(start.joint.with_members(intact), exactly, listed=True)
