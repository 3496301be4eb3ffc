"""Samples of wind and load, from a table or drawn from the study's distributions."""

from collections import ChainMap
from collections.abc import Iterator
from typing import Any

import numpy as np

from coneopf import wind
from coneopf.errors import InputError
from coneopf.network.sampling import sample_loads
from coneopf.network.schema import Array
from coneopf.output.parquet import PART_SAMPLES
from coneopf.solve.chunks import checked_tables, joined
from coneopf.study_file.definition import Study
from coneopf.study_file.document import within
from coneopf.study_file.elements import Elements
from coneopf.study_file.keys import picked
from coneopf.study_file.series import require_room
from coneopf.wind.farm import AVAILABLE

Columns = dict[str, Array]
_LOAD_KEYS = ("load_sigma", "load_correlation")


def from_file(study: Study, section: str) -> bool:
    """Whether the section takes its rows from a table. It may not also draw them."""
    keys = study[section]
    for key in ("count", *_LOAD_KEYS) if "file" in keys else ("decimal",):
        if key in keys:
            cause = "has a file" if "file" in keys else "has no file"
            raise InputError(f"[{section}] {cause}, so {key} would not be used; remove one")
    return "file" in keys


def drawn_tables(study: Study, section: str) -> Iterator[Columns]:
    """The same study gives the same samples again, which is what lets a run resume."""
    keys = study[section]
    if section == "validation":
        keys = picked(study["scenarios"], _LOAD_KEYS) | keys
    if "count" not in keys or not ("load_sigma" in keys or "wind" in study):
        raise InputError(f"[{section}] needs a file, or a count with load_sigma or [[wind.farm]]")
    if "load_correlation" in keys and "load_sigma" not in keys:
        raise InputError(f"{section}.load_correlation needs load_sigma")
    count, parts = keys["count"], []
    if "load_sigma" in keys:
        loads = sample_loads(
            study.network,
            count,
            sigma=keys["load_sigma"],
            correlation=keys.get("load_correlation", 0.0),
            seed=_seed(study, section),
            chunk_size=PART_SAMPLES,
        )
        parts.append(loads)
    if "wind" in study:
        mw = draw_wind(study, section, count)
        parts.append(checked_tables(study.network, {AVAILABLE: mw}, PART_SAMPLES))
    return (dict(ChainMap(*tables)) for tables in zip(*parts, strict=True))


def drawn_columns(study: Study, section: str, advice: str = "use fewer") -> Columns:
    require_room(study[section].get("count", 0), 2 * len(study.network.bus), advice)
    return joined(list(drawn_tables(study, section)))


def draw_wind(study: Study, section: str, count: int) -> Array:
    """MW for every wind row. Those without a [[wind.farm]] keep their forecast."""
    require_room(count, len(study.network.wind))
    study.farms = farms = study.farms or _farms(study)
    rows = sorted(farms)
    drawn = wind.sample(
        [farms[row] for row in rows],
        count,
        correlation=study["wind"].get("correlation", 0.0),
        seed=_seed(study, section) + 1,
    )
    available = np.tile(study.network.wind.available, (count, 1))
    available[:, rows] = drawn[AVAILABLE]
    return available


def _seed(study: Study, section: str) -> int:
    """For the loads; the wind takes the next. Validation must share a stream with neither."""
    return study.seed + (2 if section == "validation" else 0)


def _farms(study: Study) -> dict[int, wind.Farm]:
    network, farms = study.network, dict[int, wind.Farm]()
    elements = Elements(network, "wind")
    for keys in study["wind"]["farm"]:
        with within(f"[[wind.farm]] at {keys['at']!r}"):
            if (row := elements.row(keys["at"])) in farms:
                raise InputError("this farm is described twice")
            farm = farms[row] = _farm(study, keys, network.label("wind", row))
            most, rating = farm.rating * (1 - farm.loss), network.wind.rating[row]
            if most > rating * (1 + 1e-9):
                raise InputError(f"its turbines give {most:g} MW, but wind.rating is {rating:g}")
    return farms


def _farm(study: Study, keys: dict[str, Any], label: str) -> wind.Farm:
    if ("speeds" in keys) == ("weibull" in keys):
        raise InputError("give either speeds or weibull")
    if "speeds" in keys:
        options = dict(keys["speeds"])
        speeds = wind.read_speeds(study.file(options.pop("file")), **options)
        fit = wind.fit(speeds)
        study.fits[label], distribution = (fit, speeds), fit.distribution
        study.notes.append(
            f"{label}: Weibull shape {distribution.shape:.3g} and scale {distribution.scale:.3g} "
            f"m/s, from {fit.count} speeds; gaps dropped: {fit.gaps}; calms: {fit.calms}."
        )
    else:
        distribution = wind.Weibull(**keys["weibull"])
    options = dict(keys["power_curve"])
    curve = wind.read_power_curve(study.file(options.pop("file")), **options)
    return wind.Farm({curve: keys["turbines"]}, distribution, keys.get("loss", 0.0))
