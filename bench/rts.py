"""A day of RTS-GMLC with wind scenarios, from a folder with that project's case file and tables.

There is no unit commitment: thermal units may run down to 0, at the slope of their first segment.
Solar and hydro follow their day-ahead profiles, and may be curtailed.
"""

import csv
from pathlib import Path

import numpy as np

import coneopf as co

HOURS, REAL_TIME_STEPS = 24, 12
_PROFILED = ("pv", "rtpv", "hydro")
_SLOW = ("STEAM", "NUCLEAR")


def _rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _series(path, steps=1):
    """Hourly means with shape (days, hours), by the name of their column."""
    names = path.read_text().partition("\n")[0].split(",")[4:]
    values = np.loadtxt(path, delimiter=",", skiprows=1)[:, 4:]
    hourly = values.reshape(-1, HOURS, steps, len(names)).mean(axis=2)
    return dict(zip(names, np.moveaxis(hourly, 2, 0), strict=True))


def rts_day(folder, scenarios, day=195):
    """The network and the other arguments of `compile`. Coal, oil and nuclear are first stage.

    Each scenario is the day's wind forecast plus the forecast error of another day.
    """
    folder = Path(folder)
    net, units = (
        co.read(folder / "RTS_GMLC.m"),
        {r["GEN UID"]: r for r in _rows(folder / "gen.csv")},
    )
    own = [units[name] for name in net.gen.name]
    ramp = np.array([60 * float(unit["Ramp Rate MW/Min"]) for unit in own])
    profiles = {}
    for kind in _PROFILED:
        profiles |= _series(folder / f"DAY_AHEAD_{kind}.csv")
    profiled = np.isin(net.gen.name, list(profiles))
    pmax = np.tile(net.gen.pmax, (HOURS, 1))
    pmax[:, profiled] = np.transpose([profiles[name][day] for name in net.gen.name[profiled]])
    ramp[profiled] = np.inf
    net = net.set(
        {
            "gen.status": (net.gen.status > 0) | profiled,
            "gen.pmin": 0 * net.gen.pmin,
            "gen.ramp_up": ramp,
            "gen.ramp_down": ramp,
        }
    )

    forecast = _series(folder / "DAY_AHEAD_wind.csv")
    actual = _series(folder / "REAL_TIME_wind.csv", REAL_TIME_STEPS)
    rating = np.array([float(units[name]["PMax MW"]) for name in forecast])
    net = net.add("wind", bus=[int(units[name]["Bus ID"]) for name in forecast], rating=rating)
    ahead, real = (np.stack([table[n] for n in forecast], axis=2) for table in (forecast, actual))
    others = np.random.default_rng(0).choice(len(ahead), scenarios, replace=scenarios > len(ahead))
    wind = (ahead[day] + (real - ahead)[others]).clip(0, rating)

    for store in _rows(folder / "storage.csv"):
        unit = units[store["GEN UID"]]
        if unit["Unit Type"] == "STORAGE" and store["position"] == "head":
            power, eta = float(unit["PMax MW"]), float(unit["Storage Roundtrip Efficiency"]) / 100
            limits = {"pmin": -power, "pmax": power, "emax": 1e3 * float(store["Max Volume GWh"])}
            net = net.add("storage", bus=int(unit["Bus ID"]), eta_charge=eta, **limits)

    area_of = {int(row["Bus ID"]): row["Area"] for row in _rows(folder / "bus.csv")}
    area, load = np.array([area_of[bus] for bus in net.bus.id]), np.zeros((HOURS, len(net.bus)))
    for name, total in _series(folder / "DAY_AHEAD_regional_Load.csv").items():
        share = net.bus.pd * (area == name)
        load += np.outer(total[day], share / share.sum())
    slow = [row for row, unit in enumerate(own) if unit["Unit Type"] in _SLOW]
    return net, {
        "periods": co.Periods({"bus.pd": load, "gen.pmax": pmax}),
        "scenarios": co.Scenarios({"wind.available": wind}),
        "first_stage": {"gen.pg": slow},
        "shed_cost": 1000,
    }
