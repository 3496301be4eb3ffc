"""A planner's studies of RTS-GMLC under dc, beside PyPSA with the same HiGHS and one thread.

    python -m bench.planning commitment FOLDER [--on 15 195] [--gap 1e-3]
    python -m bench.planning rolling FOLDER [--days 14]

Each run has a process of its own, and solves two hours first to load its code. Times run from the
tables in memory to the answer. Memory is the whole process's peak, imports and input included.
The exit status is 1 if a run is not solved or the costs disagree.
"""

import argparse
import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

import coneopf as co
from bench.common import show, timed
from bench.rts import HOURS, rts_network, rts_profiles, with_commitment

SHED_COST, WINDOW, LOOKAHEAD, YEAR = 1000, 24, 12, 366
# Windows have ties, so two optimal runs may carry different states on.
ROLLING_AGREEMENT = 1e-4


class Run(NamedTuple):
    seconds: float
    gibibytes: float
    status: str
    cost: float
    gap: float = np.nan


def _model(net, profiles):
    periods = co.Periods(profiles)
    return co.compile(net, "dc", periods=periods, shed_cost=SHED_COST, spill_cost=np.inf)


def _pypsa_model(net, profiles):
    from bench.pypsa_model import PypsaModel  # stays out of our own runs' memory

    return PypsaModel(net, profiles, SHED_COST)


def commit_day(tool, net, profiles, run):
    if tool == "pypsa":
        return _pypsa_model(net, profiles).commit(run.gap, run.time_limit)
    sol = _model(net, profiles).solve(tool, gap=run.gap, time_limit=run.time_limit)
    return sol.status, sol.objective, sol.gap


def roll(tool, net, profiles, run):
    if tool == "pypsa":
        return _pypsa_model(net, profiles).roll(WINDOW, LOOKAHEAD)
    sol = _model(net, profiles).solve_rolling(WINDOW, LOOKAHEAD, solver=tool, progress=False)
    return sol.status, sol.objective


def _measure(study, tool, net, days, run):
    profiles = rts_profiles(run.folder, net, days)
    study(tool, net, {name: values[:2] for name, values in profiles.items()}, run)
    seconds, (status, *figures) = timed(lambda: study(tool, net, profiles, run))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return Run(seconds, peak, str(status), *map(float, figures))


def apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, *arguments).result()


def _compared(ours, theirs, tolerance):
    difference = abs(ours.cost - theirs.cost) / max(ours.cost, theirs.cost)
    solved = ours.status == theirs.status == "optimal"
    return {
        "coneopf $": f"{ours.cost:,.0f}",
        "PyPSA $": f"{theirs.cost:,.0f}",
        "difference": difference,
        "status": f"{ours.status}, {theirs.status}",
        "agree": solved and difference <= tolerance,
        "coneopf s": ours.seconds,
        "PyPSA s": theirs.seconds,
        "times faster": theirs.seconds / ours.seconds if solved else np.nan,
    }


def commitment(run):
    net, rows = with_commitment(rts_network(run.folder), run.folder), []
    for day in run.on:
        ours, theirs = (apart(commit_day, tool, net, [day], run) for tool in ("highs", "pypsa"))
        gaps = {"coneopf gap": ours.gap, "PyPSA gap": theirs.gap}
        rows.append({"day": day, **_compared(ours, theirs, run.gap), **gaps})
    show(f"A day's commitment, to a gap of {run.gap:g}", rows)
    return all(row["agree"] for row in rows)


def rolling_network(folder):
    """There are no minimum outputs, and the battery starts half full."""
    net = rts_network(folder, minimums=False)
    return net.set({"storage.initial": net.storage.emax / 2})


def rolling(run):
    net = rolling_network(run.folder)
    theirs, compared, years = apart(roll, "pypsa", net, slice(run.days), run), [], []
    for solver in run.solvers:
        ours = apart(roll, solver, net, slice(run.days), run)
        memory = {"coneopf GiB": ours.gibibytes, "PyPSA GiB": theirs.gibibytes}
        compared.append({"solver": solver, **_compared(ours, theirs, ROLLING_AGREEMENT), **memory})
        if run.days < run.year:
            year = apart(roll, solver, net, slice(run.year), run)
            scaled = theirs.seconds * run.year / run.days
            years.append(
                {
                    "solver": solver,
                    "status": year.status,
                    "$": f"{year.cost:,.0f}",
                    "s": year.seconds,
                    "GiB": year.gibibytes,
                    f"PyPSA s, scaled from {run.days} days": scaled,
                    "times faster": scaled / year.seconds,
                }
            )
    show(f"The first {run.days} days, in windows of {WINDOW} + {LOOKAHEAD} hours", compared)
    if years:
        show(f"All {run.year * HOURS} hours; PyPSA's time is scaled, not measured", years)
    return all(row["agree"] for row in compared) and all(y["status"] == "optimal" for y in years)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    day, year = (parts.add_parser(part.__name__) for part in (commitment, rolling))
    day.set_defaults(part=commitment)
    day.add_argument("--on", type=int, nargs="+", default=[15, 195, 250], help="days, from 0")
    day.add_argument("--gap", type=float, default=1e-3)
    day.add_argument("--time-limit", type=float, default=120.0, help="seconds for each solve")
    year.set_defaults(part=rolling)
    year.add_argument("--days", type=int, default=14, help=f"PyPSA's share; {YEAR} is all")
    year.add_argument("--year", type=int, default=YEAR, help="the days that coneopf solves")
    year.add_argument("--solvers", nargs="+", default=["highs", "auto"])
    for part in (day, year):
        part.add_argument("folder", help="RTS-GMLC's case file and tables")
    run = parser.parse_args()
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS")})
    os.environ["POLARS_MAX_THREADS"] = "1"
    print(", ".join(f"{name} {version(name)}" for name in ("pypsa", "linopy", "highspy")))
    return 0 if run.part(run) else 1


if __name__ == "__main__":
    sys.exit(main())
