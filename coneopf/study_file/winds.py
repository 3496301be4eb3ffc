"""The wind that [wind] describes: farms with distributions of speed, or a Markov chain."""

from typing import Any

import numpy as np

from coneopf import wind
from coneopf.errors import InputError
from coneopf.network.periods import Periods
from coneopf.network.schema import Array
from coneopf.study_file.definition import Study
from coneopf.study_file.document import within
from coneopf.study_file.elements import Elements
from coneopf.study_file.keys import picked
from coneopf.study_file.noise import Noise
from coneopf.study_file.series import read_record, require_room
from coneopf.wind.scenarios import copula_speeds

# Each step of a chain is a turn of a Python loop.
_MOST_STEPS = 1_000_000


def drawn_wind(
    study: Study, count: int, periods: Periods | None, seed: int
) -> tuple[list[int], Array]:
    """The rows that are drawn, and their MW by sample and, if it varies so, by period."""
    keys = study["wind"]
    if ("farm" in keys) == ("markov" in keys):
        raise InputError("[wind] needs either [[wind.farm]] or [wind.markov]")
    if "markov" in keys:
        for key in picked(keys, ("correlation", "autocorrelation")):
            raise InputError(f"[wind.markov] follows its record, so wind.{key} would not be used")
        with within("[wind.markov]"):
            return _from_chain(study, count, periods, seed)
    study.farms = study.farms or _farms(study)
    rows = sorted(study.farms)
    farms, correlation = [study.farms[row] for row in rows], keys.get("correlation", 0.0)
    over_time = keys.get("autocorrelation")
    noise = Noise(len(rows), correlation, over_time, periods, seed, "wind.autocorrelation")
    speeds = copula_speeds(farms, noise.draw(count))
    return rows, np.stack([farm(v) for farm, v in zip(farms, speeds, strict=True)], axis=-1)


def _from_chain(
    study: Study, count: int, periods: Periods | None, seed: int
) -> tuple[list[int], Array]:
    """It starts from `wind.available`. A period has the mean of the steps that fall in it."""
    keys, network = study["wind"]["markov"], study.network
    rows, record = read_record(
        study.file(keys["file"]), network, keys.get("decimal"), keys.get("column")
    )
    chain = wind.MarkovChain(record, **picked(keys, ["levels"]))
    fitted = f"{chain.states} states and {chain.transitions} transitions"
    if (note := f"{keys['file']}: the Markov chain has {fitted}.") not in study.notes:
        study.notes.append(note)
    present, lead = network.wind.available[rows], keys.get("lead", 1)
    if periods is None:
        if "step_hours" in keys:
            raise InputError("step_hours needs [periods]; lead counts the steps ahead")
        return rows, chain.sample(present, count, lead, seed=seed)
    steps = _steps(periods, keys.get("step_hours", 1.0))
    length = lead - 1 + int(steps.sum())
    require_room(count, length * len(rows))
    path = chain.trajectories(present, count, length, seed=seed)[:, lead - 1 :]
    return rows, np.add.reduceat(path, np.cumsum(steps) - steps, axis=1) / steps[:, None]


def _steps(periods: Periods, step_hours: float) -> Array:
    """How many each period has. Ten minutes may be written as 0.1667 hours."""
    if not periods.hours.sum() <= _MOST_STEPS * step_hours:
        raise InputError(f"the periods last more than {_MOST_STEPS:,} steps of step_hours")
    steps = periods.hours / step_hours
    for period in np.flatnonzero(~np.isclose(steps, steps.round(), rtol=1e-3, atol=0))[:1]:
        raise InputError(
            f"period {period + 1} lasts {periods.hours[period]:g} hours, which is not a whole "
            f"number of the record's steps; step_hours is {step_hours:g}"
        )
    return np.asarray(steps.round(), dtype=np.int64)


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
