"""From a study to its compiled model and the call that solves it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coneopf import wind
from coneopf.compilation import compile
from coneopf.errors import InputError, unknown
from coneopf.model import Model
from coneopf.network.periods import Periods
from coneopf.network.samples import Scenarios
from coneopf.network.schema import Array
from coneopf.output import solve_to_parquet
from coneopf.results.runs import Runs
from coneopf.solution import Solution
from coneopf.studies.security.outages import KINDS as OUTAGE_TABLES
from coneopf.studies.security.sample_count import samples_needed
from coneopf.study import draws
from coneopf.study.changes import first_stage_rows, selected_rows
from coneopf.study.definition import Study
from coneopf.study.document import within
from coneopf.study.keys import MAX_COUNT, picked
from coneopf.wind.farm import AVAILABLE


@dataclass(frozen=True)
class Job:
    """`solve` takes the folder that a streamed run writes to, and the provenance."""

    solve: Callable[[Path, dict[str, Any]], Solution | Runs]
    wind_samples: Array | None = None


def prepare(study: Study) -> Job:
    """Read every table and compile, but solve nothing."""
    special = {"monte-carlo": _monte_carlo, "chance-constrained": _chance}
    with within(study.path):
        return special.get(study.kind, _one_solve)(study)


def _compile(study: Study, **options: Any) -> Model:
    if study["periods"]:
        options["periods"] = _periods(study)
    if study.kind == "n-1" or "security" in study.document:
        options |= {"contingencies": "n-1"} | study["security"]
        if isinstance(given := options["contingencies"], dict):
            options["contingencies"] = selected_rows(study.network, given, _outage_table)
    return compile(study.network, **options | study["model"])


def _outage_table(kind: str) -> str:
    if kind not in OUTAGE_TABLES:
        raise unknown("kind of outage", kind, OUTAGE_TABLES)
    return OUTAGE_TABLES[kind]


def _periods(study: Study) -> Periods:
    series, keys = study.series("periods", "hours"), study["periods"]
    if series.extra is not None and "hours" in keys:
        raise InputError(f"hours is both in [periods] and in {keys['file']}; remove one")
    with within(keys["file"]):
        return Periods(
            series.columns, keys.get("hours", 1.0) if series.extra is None else series.extra
        )


def _scenarios(study: Study) -> Scenarios:
    keys = study["scenarios"]
    if draws.from_file(study, "scenarios"):
        series = study.series("scenarios", "probability")
        with within(keys["file"]):
            scenarios = Scenarios(series.columns, series.extra)
            scenarios.validate(study.network)
    else:
        scenarios = Scenarios(draws.drawn_columns(study, "scenarios"))
    if "reduce" in keys:
        return wind.reduce(scenarios, keys["reduce"], seed=study.seed).scenarios
    return scenarios


def _one_solve(study: Study) -> Job:
    keys, stages = study["scenarios"], dict[str, Any]()
    if keys:
        stages["scenarios"] = _scenarios(study)
        stages["first_stage"] = first_stage_rows(study.network, keys["first_stage"])
    model = _compile(study, **stages)
    options = study["solve"] | picked(keys, ("method", "gap", "workers", "cvar", "cvar_weight"))

    def solve(*_: object) -> Solution:
        solution = model.solve(**options)
        return solution.recover() if study.document.get("recover") else solution

    return Job(solve)


def _monte_carlo(study: Study) -> Job:
    keys, model = study["samples"], _compile(study)
    options = study["solve"] | picked(keys, ("keep", "workers"))
    table = study.series("samples").columns if draws.from_file(study, "samples") else None
    if not keys.get("parquet"):
        columns = table or draws.drawn_columns(study, "samples", "set parquet = true")
        return Job(lambda *_: model.solve_many(columns, **options))
    chunks = draws.in_chunks(table) if table else draws.drawn_chunks(study, "samples")

    def stream(folder: Path, record: dict[str, Any]) -> Runs:
        return solve_to_parquet(model, chunks, folder, record, **options)

    return Job(stream)


def _chance(study: Study) -> Job:
    keys = study["chance"]
    for key in study["solve"].keys() - {"solver"}:
        raise InputError(f"a chance-constrained study does not use solve.{key}")
    options = picked(keys, ("epsilon", "beta", "discard", "rule"))
    if draws.from_file(study, "chance"):
        columns = study.series("chance").columns
        if list(columns) != [AVAILABLE]:
            raise InputError(f"{keys['file']}: only {AVAILABLE} can be uncertain in this study")
        samples = columns[AVAILABLE]
    elif study["wind"]:
        needed = samples_needed(farms=max(len(study.network.wind), 1), **options)
        if needed > MAX_COUNT:
            raise InputError(f"this guarantee needs {needed:,} samples; the most is {MAX_COUNT:,}")
        samples = draws.draw_wind(study, needed)
    else:
        raise InputError("[chance] needs a file of samples, or [[wind.farm]] to draw them from")
    model = _compile(study, formulation="dc")
    return Job(lambda *_: model.solve_chance(samples, **options, **study["solve"]), samples)
