"""RTS-GMLC, from a folder with that project's case file and tables.

    net = rts_network(folder)
    day = co.compile(with_commitment(net, folder), "dc", periods=rts_periods(folder, net, [195]))

Solar, hydro and wind follow their day-ahead profiles, and may be curtailed. The concentrating solar
plant has no profile among these tables, and stays out of service.
"""

import csv
from pathlib import Path

import numpy as np

import coneopf as co

HOURS, REAL_TIME_STEPS = 24, 12
_PROFILED = ("pv", "rtpv", "hydro")
_SLOW = ("STEAM", "NUCLEAR")
_THERMAL = (*_SLOW, "CC", "CT")
_HOURS_IN_A_YEAR, _HOURS_IN_A_WEEK = 8760, 168


def _rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _series(path, steps=1):
    """Hourly means with shape (days, hours), by the name of their column."""
    names = path.read_text().partition("\n")[0].split(",")[4:]
    values = np.loadtxt(path, delimiter=",", skiprows=1)[:, 4:]
    hourly = values.reshape(-1, HOURS, steps, len(names)).mean(axis=2)
    return dict(zip(names, np.moveaxis(hourly, 2, 0), strict=True))


def _units(folder):
    return {row["GEN UID"]: row for row in _rows(Path(folder) / "gen.csv")}


def _unit_column(folder, net, heading):
    units = _units(folder)
    return np.array([float(units[name][heading]) for name in net.gen.name])


def _profiles(folder):
    files = (Path(folder) / f"DAY_AHEAD_{kind}.csv" for kind in _PROFILED)
    return {name: values for file in files for name, values in _series(file).items()}


def _wind(folder, kind="DAY_AHEAD", steps=1):
    """MW with shape (days, hours, farms)."""
    return np.stack(list(_series(Path(folder) / f"{kind}_wind.csv", steps).values()), axis=2)


def rts_network(folder, minimums=True):
    """The network with its wind farms, ramps and battery, which ends a horizon as it began.

    Without `minimums`, thermal units may run down to 0, at the slope of their first segment.
    """
    folder = Path(folder)
    net, units = co.read(folder / "RTS_GMLC.m"), _units(folder)
    profiled = np.isin(net.gen.name, list(_profiles(folder)))
    ramp = np.where(profiled, np.inf, 60 * _unit_column(folder, net, "Ramp Rate MW/Min"))
    net = net.set(
        {
            "gen.status": (net.gen.status > 0) | profiled,
            "gen.pmin": net.gen.pmin * minimums,
            "gen.ramp_up": ramp,
            "gen.ramp_down": ramp,
        }
    )
    farms = [units[name] for name in _series(folder / "DAY_AHEAD_wind.csv")]
    rating = [float(farm["PMax MW"]) for farm in farms]
    net = net.add("wind", bus=[int(farm["Bus ID"]) for farm in farms], rating=rating)
    for store in _rows(folder / "storage.csv"):
        unit = units[store["GEN UID"]]
        if unit["Unit Type"] == "STORAGE" and store["position"] == "head":
            power, eta = float(unit["PMax MW"]), float(unit["Storage Roundtrip Efficiency"]) / 100
            limits = {"pmin": -power, "pmax": power, "emax": 1e3 * float(store["Max Volume GWh"])}
            net = net.add("storage", bus=int(unit["Bus ID"]), eta_charge=eta, **limits)
    return net


def rts_profiles(folder, net, days=slice(None)):
    """Loads, `gen.pmax` and `wind.available` by hour, on days that count from 0, or all 366.

    The tables give active load alone. Each bus is assumed to keep the case file's power factor.
    """
    available = _wind(folder)[days].reshape(-1, len(net.wind)).clip(0, net.wind.rating)
    pmax, profiles = np.tile(net.gen.pmax, (len(available), 1)), _profiles(folder)
    for row in np.flatnonzero(np.isin(net.gen.name, list(profiles))):
        pmax[:, row] = profiles[net.gen.name[row]][days].ravel()
    factor = np.zeros((len(available), len(net.bus)))
    for area, total in _series(Path(folder) / "DAY_AHEAD_regional_Load.csv").items():
        inside = net.bus.area == int(area)
        factor += np.outer(total[days], inside / net.bus.pd[inside].sum())
    loads = {"bus.pd": factor * net.bus.pd, "bus.qd": factor * net.bus.qd}
    return {**loads, "gen.pmax": pmax, "wind.available": available}


def rts_periods(folder, net, days=slice(None)):
    return co.Periods(rts_profiles(folder, net, days))


def with_commitment(net, folder):
    """Thermal units become committable, with the case file's cold start-up costs.

    Minimum times are rounded up to whole hours. The tables leave two things open, which are
    assumed: a unit starts and stops at its minimum output, and in the week before, combustion
    turbines were off and all others on.
    """
    thermal = np.isin(net.gen.type, _THERMAL)
    return net.set(
        {
            "gen.committable": thermal,
            "gen.shutdown_cost": _unit_column(folder, net, "Non Fuel Shutdown Cost $"),
            "gen.min_up": np.ceil(_unit_column(folder, net, "Min Up Time Hr")),
            "gen.min_down": np.ceil(_unit_column(folder, net, "Min Down Time Hr")),
            "gen.initial_hours": np.where(net.gen.type == "CT", -1, 1) * _HOURS_IN_A_WEEK,
            "gen.ramp_startup": net.gen.pmin,
            "gen.ramp_shutdown": net.gen.pmin,
        }
    )


def with_outage_rates(net, folder):
    """The share of time that each generator and branch is out, from its permanent outages."""
    branches = _rows(Path(folder) / "branch.csv")
    ends = [(int(row["From Bus"]), int(row["To Bus"])) for row in branches]
    if ends != list(zip(net.branch.from_bus, net.branch.to_bus, strict=True)):
        raise ValueError("branch.csv does not list the case file's branches in its order")
    hours_out = np.array([float(row["Perm OutRate"]) * float(row["Duration"]) for row in branches])
    return net.set(
        {
            "gen.outage_rate": _unit_column(folder, net, "FOR"),
            "branch.outage_rate": hours_out / (_HOURS_IN_A_YEAR + hours_out),
        }
    )


def rts_day(folder, scenarios, day=195):
    """The network and the other arguments of `compile`. Coal, oil and nuclear are first stage.

    There is no commitment and no minimum output. Each scenario is the day's wind forecast plus the
    forecast error of another day.
    """
    net = rts_network(folder, minimums=False)
    profiles = rts_profiles(folder, net, [day])
    del profiles["wind.available"]
    ahead, real = _wind(folder), _wind(folder, "REAL_TIME", REAL_TIME_STEPS)
    others = np.random.default_rng(0).choice(len(ahead), scenarios, replace=scenarios > len(ahead))
    wind = (ahead[day] + (real - ahead)[others]).clip(0, net.wind.rating)
    return net, {
        "periods": co.Periods(profiles),
        "scenarios": co.Scenarios({"wind.available": wind}),
        "first_stage": {"gen.pg": np.flatnonzero(np.isin(net.gen.type, _SLOW)).tolist()},
        "shed_cost": 1000,
    }
