"""A result as one JSON object, for the command line and for `results.json`."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from coneopf.api.rolling import RollingSolution
from coneopf.api.solution import Solution
from coneopf.io.provenance import provenance
from coneopf.methods.diagnosis import Diagnosis
from coneopf.network.fingerprint import network_fingerprint
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf.results.access import shown_tables
from coneopf.results.runs import Runs
from coneopf.results.tabular import labels, table_of
from coneopf_backends import Status

Document = dict[str, Any]
# Raised when a key or column is removed or changes its meaning, not when one is added.
FORMAT_VERSION = 1


def origin(network: Network, given: Mapping[str, Any] | None) -> Document:
    """The provenance, with a hash of the network as it was solved."""
    return {**(given or provenance()), "network_sha256": network_fingerprint(network)}


def headline(result: Solution | Runs) -> Document:
    """Runs count as solved only if every sample is, and their objective is the mean."""
    if isinstance(result, Solution):
        status, objective = result.status, result.objective
        own: Document = {"message": result.message, "diagnosis": _diagnosis(result)}
    else:
        statuses = Counter(result.status)
        status = next((s for s, _ in statuses.most_common() if s != Status.OPTIMAL), Status.OPTIMAL)
        status = Status.LIMIT if result.interrupted else status
        objective = float(result.mean()) if result._has_point else float("nan")
        own = {"samples": len(result), "statuses": statuses, "interrupted": result.interrupted}
    return {
        "status": status,
        "objective": objective,
        "objective_unit": result.objective_unit,
        **own,
        "case": result.network.name,
        "formulation": result.formulation,
        **({"relaxed": True} if result._problem.block.options.relax else {}),
        "notes": result.network.notes,
    }


def explained(result: Solution | Runs) -> list[str]:
    """The summary in words, and why there is no solution if there is none."""
    summary, diagnosis = str(result), str(_diagnosis(result) or "")
    # A security diagnosis repeats what the summary has just said.
    return [summary] if diagnosis in summary else [summary, diagnosis]


def document(result: Solution | Runs, scenario_names: list[str] | None = None) -> Document:
    tables = shown_tables(result)
    units = {name: unit for name, unit in result.units.items() if table_of(name) in tables}
    own = _runs(result, units) if isinstance(result, Runs) else _solution(result, units)
    names = full_labels(result.network, tables)
    axes = {"axes": result._axes, "scenario_names": scenario_names}
    return {**headline(result), "labels": names, "units": units, **axes, **own}


def full_labels(network: Network, tables: list[str]) -> dict[str, Array]:
    return {f"{t}.{name}": values for t in tables for name, values in labels(network, t).items()}


def _diagnosis(result: Solution | Runs) -> Diagnosis | None:
    if isinstance(result, RollingSolution):
        return result.diagnose() if result._rolled.shows_diagnosis else None
    if isinstance(result, Solution) and result.status is Status.INFEASIBLE:
        return result.diagnose()
    return None


def _runs(runs: Runs, units: Mapping[str, str]) -> Document:
    moments = {name: runs._moments(name) for name in ("objective", *units) if runs._has_point}
    return {
        "mean": {name: found.mean for name, found in moments.items()},
        "standard_error": {name: found.standard_error for name, found in moments.items()},
    }


def _solution(solution: Solution, units: Mapping[str, str]) -> Document:
    if isinstance(solution, RollingSolution):
        own: Document = {
            "bound": None,
            "gap": None,
            "finished": solution.finished,
            "windows": solution.windows,
        }
    else:
        own = {"bound": solution.bound, "gap": solution.gap}
    return {
        **own,
        "tie_break": solution.tie_break,
        "solver": solution.solver,
        "iterations": solution.iterations,
        "solve_time": solution.solve_time,
        "residuals": solution.residuals,
        "check": solution.check(),
        "probability": solution.probability,
        "hours": solution._copies.hours,
        "history": solution.history,
        "security": solution.security,
        "results": {name: solution[name] for name in units},
    }
