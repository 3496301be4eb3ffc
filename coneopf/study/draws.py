"""Samples of wind and load, from a table or drawn from the study's distributions."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from coneopf import wind
from coneopf.errors import InputError
from coneopf.network.samples import sample_count
from coneopf.network.schema import Array
from coneopf.studies.sampling import sample_loads
from coneopf.study.definition import Study
from coneopf.study.document import within
from coneopf.study.elements import Elements
from coneopf.study.series import require_room
from coneopf.wind.farm import AVAILABLE

Columns = dict[str, Array]
Chunks = Callable[[], Iterator[Columns]]

CHUNK = 1024
_DRAWN = ("count", "load_sigma", "load_correlation")


def from_file(study: Study, section: str) -> bool:
    """Whether the section takes its rows from a table. It may not also draw them."""
    keys = study[section]
    drawn = [key for key in _DRAWN if key in keys] + ["[wind]"] * bool(study["wind"])
    if "file" in keys and drawn:
        raise InputError(f"[{section}] has a file, so {drawn[0]} would not be used; remove one")
    return "file" in keys


def in_chunks(columns: Columns) -> Chunks:
    return lambda: (
        {name: values[start : start + CHUNK] for name, values in columns.items()}
        for start in range(0, sample_count(columns), CHUNK)
    )


def drawn_chunks(study: Study, section: str) -> Chunks:
    """Each call gives the same samples again, which is what lets a run resume."""
    keys = study[section]
    if "count" not in keys or not ("load_sigma" in keys or study["wind"]):
        raise InputError(f"[{section}] needs a file, or a count with load_sigma or [[wind.farm]]")
    if "load_correlation" in keys and "load_sigma" not in keys:
        raise InputError(f"{section}.load_correlation needs load_sigma")
    count = keys["count"]
    winds = in_chunks({AVAILABLE: draw_wind(study, count)}) if study["wind"] else None
    if winds and "load_sigma" not in keys:
        return winds

    def loads() -> Iterator[Columns]:
        return sample_loads(
            study.network,
            count,
            sigma=keys["load_sigma"],
            correlation=keys.get("load_correlation", 0.0),
            seed=study.seed,
            chunk_size=CHUNK,
        )

    loads()  # checks its arguments before anything is solved
    if winds is None:
        return loads
    return lambda: (load | mw for load, mw in zip(loads(), winds(), strict=True))


def drawn_columns(study: Study, section: str, advice: str = "use fewer") -> Columns:
    require_room(study[section].get("count", 0), 2 * len(study.network.bus), advice)
    chunks = list(drawn_chunks(study, section)())
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def draw_wind(study: Study, count: int) -> Array:
    """MW for every wind row. Those without a [[wind.farm]] keep their forecast."""
    network, section = study.network, study["wind"]
    require_room(count, len(network.wind))
    elements, farms = Elements(network, "wind"), dict[int, wind.Farm]()
    for keys in section["farm"]:
        with within(f"[[wind.farm]] at {keys['at']!r}"):
            if (row := elements.row(keys["at"])) in farms:
                raise InputError("this farm is described twice")
            farm = farms[row] = _farm(study, keys, network.label("wind", row))
            most, rating = farm.rating * (1 - farm.loss), network.wind.rating[row]
            if most > rating * (1 + 1e-9):
                raise InputError(f"its turbines give {most:g} MW, but wind.rating is {rating:g}")
    rows = sorted(farms)
    # The loads take the seed itself, and must not share a stream with the wind.
    drawn = wind.sample(
        [farms[row] for row in rows],
        count,
        correlation=section.get("correlation", 0.0),
        seed=study.seed + 1,
    )
    available = np.tile(network.wind.available, (count, 1))
    available[:, rows] = drawn[AVAILABLE]
    return available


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
