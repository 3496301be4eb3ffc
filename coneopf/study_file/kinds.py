"""From a study to its compiled model and the call that solves it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from coneopf.api.compilation import compile
from coneopf.api.model import Model
from coneopf.api.solution import Solution
from coneopf.compiler.point import result_units
from coneopf.compose.memory import require_room_to_solve
from coneopf.compose.outages import outage_table
from coneopf.errors import InputError
from coneopf.io.atomic import remove
from coneopf.io.checkpoints import ForeignCheckpointError
from coneopf.io.write_case import require_writable_case
from coneopf.methods.rolling.checkpoint import PARTS as WINDOW_FILES
from coneopf.methods.security.chance import require_wind_model
from coneopf.methods.security.sample_count import samples_needed
from coneopf.network.outage_sampling import rated_tables
from coneopf.output import solve_to_parquet
from coneopf.results.runs import Runs
from coneopf.solve.chunks import Samples
from coneopf.study_file import tables
from coneopf.study_file.changes import first_stage_rows, selected_rows, wind_box
from coneopf.study_file.definition import Study
from coneopf.study_file.document import within
from coneopf.study_file.job import CHECKPOINT, PARQUET, SOLVED_CASE, WINDOWS, Job, Target
from coneopf.study_file.keys import MAX_COUNT, picked
from coneopf.study_file.series import require_room
from coneopf.study_file.tables import Tables

Findings = dict[str, Callable[[Solution], object]]
# The keys of [scenarios] that say how to solve, not what.
_METHOD = ("method", "gap", "workers", "cvar", "cvar_weight")
# Where [model] does not say otherwise.
_DC: dict[str, Any] = {"formulation": "dc"}
_MODEL = {"commitment": _DC, "rolling": _DC, "adequacy": _DC | {"shed_cost": 10_000}}


def prepare(study: Study) -> Job:
    """Read every table and compile, but solve nothing."""
    with within(study.path):
        if study.document.get("matpower"):
            require_writable_case(Path(SOLVED_CASE), study.network)
        job = _PREPARE[study.kind](study)
        if "wind" in study and not study.drew_wind:
            raise InputError("nothing is drawn from [wind], so it would not be used; remove it")
        if study.kind != "adequacy" and rated_tables(study.network):
            study.notes.append("Not used: outage_rate, which only an adequacy study draws from.")
        return job


def _compile(study: Study, **options: Any) -> Model:
    if study.kind == "n-1" or "security" in study:
        options |= {"contingencies": "n-1"} | study["security"]
        if isinstance(given := options["contingencies"], dict):
            options["contingencies"] = selected_rows(study.network, given, outage_table)
    return compile(study.network, **options | _MODEL.get(study.kind, {}) | study["model"])


def _compile_with(study: Study, given: Tables) -> Model:
    first_stage = first_stage_rows(study.network, study["scenarios"].get("first_stage", ()))
    return _compile(
        study, scenarios=given.scenarios, periods=given.periods, first_stage=first_stage
    )


def _finished(study: Study, solution: Solution) -> Solution:
    return solution.recover() if study.document.get("recover") else solution


def _one_solve(study: Study) -> Job:
    model = _compile_with(study, Tables(study))
    return Job(lambda _: _finished(study, model.solve(**study["solve"])))


def _monte_carlo(study: Study) -> Job:
    given = _sampled_tables(study)
    samples = given.samples(study["samples"].get("parquet", False))
    return _many_solves(study, given, _compile_with(study, given), samples)


def _sampled_tables(study: Study) -> Tables:
    for key in picked(study["scenarios"], (*_METHOD, "checkpoint", "stochastic_value")):
        raise InputError(f"each sample is solved as one program, so scenarios.{key} is not used")
    return Tables(study)


def _many_solves(study: Study, given: Tables, model: Model, samples: Samples, **own: Any) -> Job:
    keys = study["samples"]
    options = study["solve"] | picked(keys, ("keep", "workers")) | own
    if not keys.get("parquet"):
        return Job(lambda _: model.solve_many(samples, **options), scenario_names=given.names)

    def stream(to: Target) -> Runs:
        folder = to.folder / PARQUET
        return solve_to_parquet(
            model, samples, folder, provenance=to.provenance, overwrite=to.overwrite, **options
        )

    return Job(stream, progress=PARQUET, scenario_names=given.names)


def _adequacy(study: Study) -> Job:
    keys, given = study["samples"], _sampled_tables(study)
    model = _compile_with(study, given)
    if not (shed := [n for n in result_units(model._assembly.block) if n.endswith(".shed")]):
        raise InputError("an adequacy study needs load that may be shed; give a finite shed_cost")
    if not keys.get("parquet"):
        width = len(model._problem.weights) * len(study.network.bus)
        require_room(keys.get("count", 0), width, "set parquet = true")
    keep = list(dict.fromkeys([*shed, *keys.get("keep", ())]))
    job = _many_solves(study, given, model, given.samples(streamed=True), keep=keep)
    options = picked(study["adequacy"], ("confidence", "threshold"))
    return replace(job, adequacy=lambda runs: runs.adequacy(**options))


def _commitment(study: Study) -> Job:
    if not study.network.gen.committable.any():
        raise InputError("no generator is committable; choose them with gen.committable in [set]")
    if "scenarios" in study:
        return _two_stage(study)
    if "validation" in study:
        raise InputError("[validation] tests a first stage, so it needs [scenarios]")
    return _one_solve(study)


def _rolling(study: Study) -> Job:
    for key in picked(study["solve"], ("max_iter", "relax")):
        raise InputError(f"a rolling study does not use solve.{key}")
    for key in picked(study["scenarios"], (*_METHOD, "checkpoint", "stochastic_value")):
        raise InputError(f"each window is solved as one program, so scenarios.{key} is not used")
    keys, given = study["rolling"], Tables(study)
    model = _compile_with(study, given)
    options = study["solve"] | picked(keys, ("window", "lookahead", "workers"))
    progress = WINDOWS if keys.get("checkpoint", True) else None

    def solve(to: Target) -> Solution:
        return _resumed(partial(model.solve_rolling, **options), to, progress)

    return Job(solve, progress=progress, scenario_names=given.names)


def _resumed(solve: Callable[..., Solution], to: Target, progress: str | None) -> Solution:
    """Go on from the progress under this name. With --force, that of other inputs gives way."""
    if progress is None:
        return solve()
    path = to.folder / progress
    try:
        return solve(checkpoint=path)
    except ForeignCheckpointError as error:
        if not to.overwrite:
            raise InputError(f"{error}; to replace it, pass --force") from None
    remove(path.glob(WINDOW_FILES) if path.is_dir() else [path])
    return solve(checkpoint=path)


def _two_stage(study: Study) -> Job:
    keys = study["scenarios"]
    if "count" in keys and "reduce" not in keys:  # before the time is spent on drawing them
        require_room_to_solve(_compile(study)._assembly, keys.get("method", "auto"), keys["count"])
    given = Tables(study)
    for key in ("gap", "cvar", "cvar_weight", "checkpoint"):
        if key in keys and keys.get("method") != "benders":
            raise InputError(f'scenarios.{key} needs method = "benders"')
    if "gap" in keys and "gap" in study["solve"]:
        raise InputError("gap is in both [scenarios] and [solve]; remove one")
    model = _compile_with(study, given)
    options = study["solve"] | picked(keys, _METHOD)
    progress = CHECKPOINT if keys.get("checkpoint") else None

    def solve(to: Target) -> Solution:
        return _finished(study, _resumed(partial(model.solve, **options), to, progress))

    return Job(solve, _two_stage_findings(study, given), progress, given.names)


def _two_stage_findings(study: Study, given: Tables) -> Findings:
    keys, findings = study["scenarios"], Findings()
    workers = picked(keys, ["workers"])
    if (others := given.validation) is not None:
        options = workers | picked(study["validation"], ["confidence"])
        findings["validation"] = lambda solution: solution.evaluate(others, **options)
    if keys.get("stochastic_value"):
        findings["stochastic_value"] = lambda solution: solution.stochastic_value(**workers)
    # The library would refuse these only after the solve.
    if "cvar" in keys and (keys.get("stochastic_value") or study.document.get("recover")):
        raise InputError("stochastic_value and recover work with expected costs; remove cvar")
    return findings


def _secure(study: Study) -> Job:
    model = _compile_with(study, Tables(study))
    findings = _wind_validation(study, model)
    if "box" not in study:
        return Job(lambda _: _finished(study, model.solve(**study["solve"])), findings)
    with within("[box]"):
        low, high = wind_box(study.network, study["box"])
    forecast = study.network.wind.available
    for row in np.flatnonzero((forecast < low) | (forecast > high)).tolist():
        farm = study.network.label("wind", row)
        mw = f"{forecast[row]:g} MW"
        study.notes.append(f"{farm}: its forecast of {mw} is outside [box], and is secured too.")
    options = _wind_solver(study)
    return Job(lambda _: model.solve_robust(low, high, **options), findings)


def _chance(study: Study) -> Job:
    model = _compile(study, formulation="dc")
    require_wind_model(model._assembly.block)
    guarantee = picked(study["chance"], ("epsilon", "beta", "discard", "rule"))
    needed = samples_needed(farms=len(study.network.wind), **guarantee)
    if needed > MAX_COUNT:
        raise InputError(f"this guarantee needs {needed:,} samples; the most is {MAX_COUNT:,}")
    samples, options = tables.wind(study, "chance", needed), guarantee | _wind_solver(study)
    study.notes.append(
        f"Asked for: a limit breaks with a probability of at most {guarantee['epsilon']:g}, at a "
        f"confidence of {1 - guarantee['beta']:.12g}. That takes {needed} independent samples."
    )
    return Job(lambda _: model.solve_chance(samples, **options), _wind_validation(study, model))


def _wind_solver(study: Study) -> dict[str, Any]:
    for key in sorted(study["solve"].keys() - {"solver", "tol"}):
        raise InputError(f"a study of uncertain wind does not use solve.{key}")
    return study["solve"]


def _wind_validation(study: Study, model: Model) -> Findings:
    if "validation" not in study:
        return {}
    require_wind_model(model._assembly.block)
    keys = study["validation"]
    samples = tables.wind(study, "validation", keys.get("count"))
    options = picked(keys, ["confidence"])
    return {"validation": lambda solution: solution.validate(samples, **options)}


_PREPARE = {
    "single": _one_solve,
    "monte-carlo": _monte_carlo,
    "two-stage": _two_stage,
    "multi-period": _one_solve,
    "n-1": _secure,
    "chance-constrained": _chance,
    "commitment": _commitment,
    "rolling": _rolling,
    "adequacy": _adequacy,
}
