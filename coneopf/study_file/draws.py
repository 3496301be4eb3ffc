"""Samples of wind and load, drawn from the study's distributions."""

from collections import ChainMap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from coneopf.errors import InputError
from coneopf.network.outage_sampling import rated_tables, sample_outages
from coneopf.network.periods import Periods
from coneopf.network.schema import Array
from coneopf.output.parquet import part_samples
from coneopf.solve.chunks import joined
from coneopf.study_file.definition import Study
from coneopf.study_file.keys import picked
from coneopf.study_file.noise import Noise
from coneopf.study_file.series import LOADS, require_room
from coneopf.study_file.winds import drawn_wind
from coneopf.wind.farm import AVAILABLE

Columns = dict[str, Array]
LOAD_KEYS = ("load_sigma", "load_correlation", "load_autocorrelation")


def from_file(study: Study, section: str) -> bool:
    """Whether the section takes its rows from a table. It may not also draw them."""
    keys = study[section]
    for key in ("count", *LOAD_KEYS) if "file" in keys else ("decimal", "column"):
        if key in keys:
            cause = "has a file" if "file" in keys else "has no file"
            raise InputError(f"[{section}] {cause}, so {key} would not be used; remove one")
    return "file" in keys


def drawn_tables(study: Study, section: str, periods: Periods | None) -> Iterator[Columns]:
    """The same study gives the same samples again, which is what lets a run resume.

    A column has an axis of periods only if it varies by period. It then includes their profile.
    """
    keys = _keys(study, section)
    # Drawn scenarios take the wind, and samples of that whole problem then differ in load alone.
    windy = "wind" in study and not (section == "samples" and "count" in study["scenarios"])
    failing = study.kind == "adequacy" and section == "samples"
    if failing and "count" not in keys:
        raise InputError("[samples] needs a count, or a file")
    if "count" not in keys or not ("load_sigma" in keys or windy or failing):
        raise InputError(f"[{section}] needs a file, or a count with load_sigma or [[wind.farm]]")
    for key in LOAD_KEYS:
        if key in keys and "load_sigma" not in keys:
            raise InputError(f"{section}.{key} needs load_sigma")
    count, size = keys["count"], part_samples(len(periods) if periods else 1)
    parts: list[Iterator[Columns]] = []
    if "load_sigma" in keys:
        noise = Noise(
            len(study.network.bus),
            keys.get("load_correlation", 0.0),
            keys.get("load_autocorrelation"),
            periods,
            _seed(study, section),
            f"{section}.load_autocorrelation",
        )
        sizes = (min(size, count - start) for start in range(0, count, size))
        parts.append(_loads(study, periods, keys["load_sigma"] * noise.draw(n)) for n in sizes)
    if windy:
        mw = draw_wind(study, section, count, periods)
        parts.append({AVAILABLE: mw[start : start + size]} for start in range(0, count, size))
    if failing:
        parts.append(drawn_outages(study, count, periods, size))
    return (dict(ChainMap(*tables)) for tables in zip(*parts, strict=True))


def drawn_outages(
    study: Study, count: int, periods: Periods | None, size: int
) -> Iterator[Columns]:
    """Status columns in tables of this size. Their streams differ from those of load and wind."""
    network, redraw = study.network, study["adequacy"].get("redraw", True)
    if "redraw" in study["adequacy"] and periods is None:
        raise InputError("adequacy.redraw needs [periods]")
    if not (failing := rated_tables(network)):
        raise InputError("nothing has an outage rate; set one, as with gen.outage_rate in [set]")
    for name in () if redraw or periods is None else periods.columns:
        if name.removesuffix(".status") in failing:
            raise InputError(f"{name} has a profile, so adequacy.redraw cannot be false")
    by_period = periods if redraw else None
    return sample_outages(network, count, periods=by_period, seed=study.seed, chunk_size=size)


def drawn_columns(
    study: Study, section: str, periods: Periods | None, advice: str = "use fewer"
) -> Columns:
    keys = _keys(study, section)
    held = _periods_held(periods, LOADS, keys.get("load_autocorrelation", 1) < 1)
    require_room(keys.get("count", 0), 2 * len(study.network.bus) * held, advice)
    return joined(list(drawn_tables(study, section, periods)))


def draw_wind(study: Study, section: str, count: int, periods: Periods | None = None) -> Array:
    """MW for every wind row. Those that [wind] does not describe keep their forecast."""
    network, keys = study.network, study["wind"]
    varies = "markov" in keys or keys.get("autocorrelation", 1) < 1
    require_room(count, len(network.wind) * _periods_held(periods, [AVAILABLE], varies))
    rows, drawn = drawn_wind(study, count, periods, _seed(study, section) + 1)
    forecast = _profile(study, periods, AVAILABLE)
    profiled = np.atleast_2d(forecast != network.wind.available).any(axis=0)
    for row in np.intersect1d(rows, np.flatnonzero(profiled))[:1]:
        farm = network.label("wind", int(row))
        raise InputError(f"{farm} is drawn from [wind], so its profile would not be used")
    drawn = _spread_over(forecast, drawn)
    shape = np.broadcast_shapes(forecast.shape, (*drawn.shape[:-1], 1))
    available = np.broadcast_to(forecast, shape).copy()
    available[..., rows] = drawn
    study.drew_wind = True
    return available


def _keys(study: Study, section: str) -> dict[str, Any]:
    inherited = picked(study["scenarios"], LOAD_KEYS) if section == "validation" else {}
    return inherited | study[section]


def _periods_held(periods: Periods | None, names: Iterable[str], drawn_by_period: bool) -> int:
    """For how many periods these columns take memory."""
    return len(periods) if periods and (drawn_by_period or periods.columns.keys() & names) else 1


def _loads(study: Study, periods: Periods | None, errors: Array) -> Columns:
    """As `sample_loads` scales them, but around the profile."""
    factor = np.maximum(1.0 + errors, 0.0)
    profiles = {name: _profile(study, periods, name) for name in LOADS}
    return {name: values * _spread_over(values, factor) for name, values in profiles.items()}


def _profile(study: Study, periods: Periods | None, name: str) -> Array:
    return periods[name] if periods and name in periods.columns else study.network[name]


def _spread_over(profile: Array, drawn: Array) -> Array:
    """A draw that has no periods holds in each of the profile's."""
    return drawn[:, None] if drawn.ndim == profile.ndim == 2 else drawn


def _seed(study: Study, section: str) -> int:
    """For the loads; the wind takes the next. Validation must share a stream with neither."""
    return study.seed + (2 if section == "validation" else 0)
