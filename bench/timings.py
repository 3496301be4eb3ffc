"""Every timing of the manual, in parts that `python -m bench` runs one after another.

A part takes the folder of RTS-GMLC and yields rows. It imports its own peers, so that they stay
out of the other parts' memory.
"""

import resource
import tempfile
from argparse import Namespace
from importlib import import_module
from typing import NamedTuple

import numpy as np

import coneopf as co
from bench.common import first, geometric_mean, load_samples, timed

TOL = 1e-7
STUDY_LIMIT = 120.0


class Timing(NamedTuple):
    table: str
    work: str
    seconds: float
    peer: str = ""
    peer_seconds: float | None = None
    note: str = ""
    # The peer ran out of time, so the ratio is a lower bound.
    stopped: bool = False


def _peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2g} GiB"


def commitment(folder):
    from bench import planning
    from bench.rts import rts_network, with_commitment

    net = with_commitment(rts_network(folder), folder)
    run = Namespace(folder=folder, gap=1e-3, time_limit=STUDY_LIMIT)
    for day in (15, 105, 195, 250):
        ours, theirs = (
            planning.apart(planning.commit_day, tool, net, [day], run)
            for tool in ("highs", "pypsa")
        )
        note = f"Gaps {ours.gap:.2%} and {theirs.gap:.2%}; "
        note += f"costs differ by {abs(ours.cost / theirs.cost - 1):.2%}"
        work, late = f"Commitment of day {day}", theirs.status != "optimal"
        if ours.status == "optimal":
            yield Timing("planning", work, ours.seconds, "PyPSA", theirs.seconds, note, late)
        else:
            note = f"Out of time; PyPSA took {theirs.seconds:.0f} s. {note}"
            yield Timing("planning", work, ours.seconds, note=note)


def rolling(folder):
    from bench import planning

    net, run, days = planning.rolling_network(folder), Namespace(folder=folder), 14
    planning.apart(planning.roll, "auto", net, slice(days), run)  # caches the kernels
    theirs, ours, year = (
        planning.apart(planning.roll, tool, net, slice(count), run)
        for tool, count in (("pypsa", days), ("auto", days), ("auto", planning.YEAR))
    )
    assert theirs.status == ours.status == year.status == "optimal"
    note = f"Costs differ by {abs(ours.cost / theirs.cost - 1):.0e}"
    yield Timing("planning", f"Rolling {days} days", ours.seconds, "PyPSA", theirs.seconds, note)
    note = f"{year.gibibytes:.2f} GiB. PyPSA's time is scaled from the {days} days"
    scaled = theirs.seconds * planning.YEAR / days
    yield Timing("planning", "Rolling year", year.seconds, "PyPSA", scaled, note)


def adequacy(folder):
    from bench.adequacy import HighsLoop, rts_with_outage_rates, study

    net, count, few = rts_with_outage_rates(folder), 100_000, 5000
    study(net, 100)
    ours, theirs = [], []
    for _ in range(3):
        seconds, (outages, runs, _) = timed(lambda: study(net, count))
        ours.append(seconds)
        loop, subset = HighsLoop(net), first(outages, few)
        seconds, (cost, _) = timed(lambda loop=loop, subset=subset: loop.solve(subset))
        theirs.append(seconds * count / few)
    differ = np.abs(runs.objective[:few] / cost - 1).max()
    note = f"HiGHS's time is scaled from {few:,}; costs differ by {differ:.0e}"
    yield Timing("planning", f"{count:,} adequacy samples", min(ours), "HiGHS", min(theirs), note)


def monte_carlo(_):
    from bench.monte_carlo import ROWS, against_clarabel

    for case, loads, many, few in ROWS:
        model = co.compile(co.read(case))
        row = against_clarabel(model, load_samples(model.network, many, *loads), few)
        note = f"{many:,} samples"
        note += f", {row['fallbacks %']:.2g}% left to Clarabel" * bool(row["fallbacks %"])
        work = case + f", {row['infeasible %']:.0f}% infeasible" * bool(row["infeasible %"])
        ours, theirs = row["lanes ms"] / 1e3, row["Clarabel ms"] / 1e3
        yield Timing("samples", f"`loop`, {work}", ours, "Clarabel", theirs, note)


def exact_monte_carlo(_):
    from bench import exact

    exact.load_kernels(Namespace(solver="auto", time_limit=None))
    for outages in (False, True):
        for case, count in exact.CASES.items():
            net = co.read(case)
            samples = load_samples(net, count)
            samples = exact.with_outages(net, samples) if outages else samples
            speed, _ = exact.against_ipopt(net, samples, "auto", budget=15.0)
            ours, mixed = speed["ours"] / 1e3, speed["ours, with those without a point"]
            note = f"{speed['samples']:,} samples"
            note += f"; {mixed:.2g} ms counting those with no point" * outages
            work = f"`ac`, {case}" + ", a branch out" * outages
            yield Timing("samples", work, ours, "IPOPT", ours * speed["ratio"], note)


def power_flow(_):
    from bench.power_flow import SAMPLES, measure

    for case, count in SAMPLES.items():
        row = measure(case, count)
        ours, theirs = row["all results, us"] / 1e6, row["lightsim2grid, us"] / 1e6
        work = f"Power flow, {row['case']}"
        yield Timing("samples", work, ours, "lightsim2grid", theirs, f"{count:,} samples")


def layer(_):
    from bench.layer import compare

    (ours, *peers), forward = compare("case118_ieee", 2000, 4)
    best, seconds = min(peers, key=lambda row: row["ms a sample"]), ours["ms a sample"] / 1e3
    note = f"{seconds / forward:.1f} times the forward pass alone"
    work = "`soc` with gradients, case118_ieee"
    yield Timing("samples", work, seconds, best["layer"], best["ms a sample"] / 1e3, note)


def _coupled_rows(part, folder=None, cases=None, limit=60.0):
    from bench import coupled

    coupled.load_kernels()
    run = Namespace(cases=cases, folder=folder, no_peer=False, limit=limit, solver="auto", tol=TOL)
    return getattr(coupled, part)(run)


def coupled(folder):
    for part, work, peer in (
        ("day", "24 periods, {}", "Clarabel"),
        ("day_ac", "24 periods under `ac`, {}", "IPOPT"),
        ("scenarios", "{}, case118_ieee", "Clarabel"),
        ("rts", "24 periods and {} under `dc`, RTS-GMLC", "HiGHS"),
    ):
        for row in _coupled_rows(part, folder):
            assert row["status"].startswith("optimal"), row
            late = row["peer"].startswith("over")
            title = work.format(row["case"])
            yield Timing("coupled", title, row["s"], peer, row["peer's s"], stopped=late)


def security(_):
    from bench.security import study

    study(co.read("demo"), "n-1")
    row = study(co.read("case1354_pegase"), "branch")
    note = f"{row['outages']:,} outages, {row['insecure']} insecure; {_peak()}"
    yield Timing("alone", "N-1 under `dc`, case1354_pegase", row["seconds"], note=note)


def single(_):
    """The cases where the peer ends without an answer are left out of the mean."""
    cases = import_module("bench.coupled").typical_cases()[::3]
    for name, peer in (("soc", "Clarabel"), ("ac", "IPOPT")):
        rows = list(_coupled_rows(name, cases=cases, limit=30.0))
        assert all(row["status"].startswith("optimal") for row in rows), rows
        both = [row for row in rows if row["peer"].lower().endswith("solved")]
        ours, theirs = (geometric_mean([row[side] for row in both]) for side in ("s", "peer's s"))
        note = f"The {len(both)} of {len(rows)} that {peer} solves in 30 s"
        yield Timing("single", f"`{name}`, geometric mean", ours, peer, theirs, note)
        row = min(both, key=lambda row: row["ratio"])
        work = f"`{name}`, the worst: {row['case']}"
        yield Timing("single", work, row["s"], peer, row["peer's s"])


def compiling(_):
    from bench.compile import against_cvxpy

    for case in ("case118_ieee", "case1354_pegase", "case9241_pegase"):
        row = against_cvxpy(case)
        ours, theirs = row["coneopf ms"] / 1e3, row["CVXPY ms"] / 1e3
        yield Timing("single", f"Compiling {case}", ours, "CVXPY", theirs)


def starting(_):
    from bench import startup

    with tempfile.TemporaryDirectory() as folder:
        for case in ("case30_ieee", "case1354_pegase"):
            row = startup.compare(case, folder)
            work = f"The process `coneopf solve {case}`"
            yield Timing("single", work, row["coneopf s"], "CVXPY", row["CVXPY script s"])
    for name in ("loop", "ac"):
        seconds = startup.first_run("--formulation", name)
        yield Timing("alone", f"The first run under `{name}`", seconds, note="It compiles kernels")


def scaling(_):
    rows = list(_coupled_rows("scaling", cases=["year", "scenarios"]))
    for small, large in zip(rows[::2], rows[1::2], strict=True):
        assert large["status"].startswith("optimal"), large
        work = f"{large['count']:,} {'periods' if large['case'] == 'year' else 'scenarios'}"
        note = f"{large['GB']:.1f} GB; {large['times the time']:.0f} times the time and "
        note += f"{large['times the memory']:.0f} times the memory of {small['count']}"
        yield Timing("alone", f"{work}, case118_ieee", large["s"], note=note)


def benders(_):
    from bench import two_stage

    two_stage.load_kernels()
    for name, build in two_stage.INSTANCES.items():
        seconds, sol = two_stage.solved(build, method="benders", gap=1e-4)
        whole, _ = two_stage.solved(build, "lanes")
        note = f"{sol.iterations} iterations; the lanes solve it whole in {whole:.2g} s"
        yield Timing("alone", f"Benders, {name}", seconds, note=note)


def exact_security(_):
    from bench.exact import secured

    cases = ["case118_ieee", "case300_ieee"]
    for row in secured(Namespace(cases=cases, solver="auto", time_limit=None)):
        note = f"{row['outages']} outages, {row['insecure']} insecure; {_peak()}"
        note += f"; {row['status']}" * (row["status"] != "optimal")
        yield Timing("alone", f"N-1 under `ac`, {row['case']}", row["seconds"], note=note)


def semidefinite(_):
    assert co.compile(co.read("demo"), "sdp").solve().bound > 0
    for case in ("case118_ieee", "case500_goc", "case1354_pegase"):
        net = co.read(case)
        seconds, _ = timed(lambda net=net: co.compile(net, "sdp").solve().bound)
        yield Timing("alone", f"The `sdp` bound of {case}", seconds)


def largest(_):
    import_module("bench.coupled").load_kernels()
    net = co.read("case78484_epigrids")
    for name in ("soc", "ac"):
        seconds, sol = timed(lambda name=name: co.compile(net, name).solve(tol=TOL))
        assert sol.status == "optimal", sol.message
        yield Timing("alone", f"`{name}`, case78484_epigrids", seconds, note=_peak())
        del sol


def million(_):
    model = co.compile(co.read("case30_ieee"))
    model.solve_many(load_samples(model.network, 100), tol=TOL)
    chunks = (load_samples(model.network, 10_000, seed=seed) for seed in range(100))
    seconds, _ = timed(lambda: model.solve_many(chunks, tol=TOL, workers=2, keep=[]))
    note = f"Two workers, keeping only the cost; {_peak()}"
    yield Timing("alone", "A million samples, case30_ieee", seconds, note=note)


PARTS = {
    part.__name__: part
    for part in (
        *(commitment, rolling, adequacy, monte_carlo, exact_monte_carlo, power_flow, layer),
        *(coupled, single, compiling, starting, scaling, benders, security, exact_security),
        *(semidefinite, largest, million),
    )
}


def rows_of(name, folder):
    return list(PARTS[name](folder))
