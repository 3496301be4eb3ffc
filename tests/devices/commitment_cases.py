"""A small system to commit, and its optimum by trying every schedule."""

from itertools import groupby, product

import numpy as np
from scipy.optimize import linprog

import coneopf as co


def system(load=0.0, rate=0.0, **gen):
    """All generators at bus 1, and the load at bus 2."""
    count = len(gen["pmax"])
    tables = {
        "bus": {"id": [1, 2], "type": [3, 1], "pd": [0.0, load]},
        "branch": {"from_bus": [1, 1], "to_bus": [2, 2], "r": 0.002, "x": 0.02, "rate_a": rate},
        "gen": {"bus": [1] * count, "committable": 1, **gen},
    }
    return co.Network.from_tables(tables)


def day(load, hours=1.0, **columns):
    return co.Periods({"bus.pd": np.outer(load, [0, 1]), **columns}, hours=hours)


def keeps_minimum_times(gen, row, on, hours, able):
    """Every run that ends inside the horizon, other than by an outage, is long enough."""
    states, lengths, able = list(on), list(hours), list(able)
    known = not np.isnan(initial := gen.initial_hours[row])
    states.insert(0, int(initial > 0) if known else on[0])
    lengths.insert(0, abs(initial) if known else np.inf)
    end = 0
    for state, run in groupby(states):
        start, end = end, end + len(list(run))
        least = (gen.min_up if state else gen.min_down)[row]
        if end < len(states) and sum(lengths[start:end]) < least and (able[end - 1] or not state):
            return False
    return True


def schedule_cost(gen, on, load, hours, status, shed_cost):
    """By a linear program in the outputs, then shed and spilled power. `on` is (periods, units)."""
    periods, units = on.shape
    low, high = gen.pmin * on, gen.pmax * on
    index = np.arange(periods * (units + 2)).reshape(periods, units + 2)
    rows, limits, fixed = [], [], hours @ on @ gen.c0
    for t, g in product(range(periods), range(units)):
        initial = gen.initial_hours[g]
        before = on[t - 1, g] if t else on[0, g] if np.isnan(initial) else int(initial > 0)
        up, down = gen.ramp_up[g] * hours[t], gen.ramp_down[g] * hours[t]
        if on[t, g] and not before:
            fixed += gen.startup_cost[g]
            high[t, g] = min(high[t, g], _or(gen.ramp_startup[g], max(gen.pmin[g], up)))
        elif before and not on[t, g]:
            fixed += gen.shutdown_cost[g]
            usual = max(gen.pmin[g], gen.ramp_down[g] * hours[max(t - 1, 0)])
            last = _or(gen.ramp_shutdown[g], usual) if status[t, g] else np.inf
            if t:
                high[t - 1, g] = min(high[t - 1, g], last)
            elif gen.p_initial[g] > last:
                return np.inf
        elif before and (t or not np.isnan(gen.p_initial[g])):
            change = np.zeros(index.size)
            change[index[t, g]] = 1
            change[index[t - 1, g]] -= bool(t)
            start = 0 if t else gen.p_initial[g]
            rows += [change, -change]
            limits += [min(up + start, 1e6), min(down - start, 1e6)]
    free = np.ones((periods, 2))
    result = linprog(
        np.outer(hours, [*gen.c1, shed_cost, shed_cost]).ravel(),
        rows or None,
        limits or None,
        np.kron(np.eye(periods), [1] * (units + 1) + [-1]),
        load,
        np.c_[np.c_[low, 0 * free].ravel(), np.c_[high, np.inf * free].ravel()],
    )
    return result.fun + fixed if result.status == 0 else np.inf


def by_enumeration(gen, load, hours, status, shed_cost):
    patterns = list(product((0, 1), repeat=len(load)))
    choices = [
        [p for p in patterns if (p <= able).all() and keeps_minimum_times(gen, g, p, hours, able)]
        for g, able in enumerate(status.T)
    ]
    schedules = (np.array(choice).T for choice in product(*choices))
    return min(schedule_cost(gen, on, load, hours, status, shed_cost) for on in schedules)


def _or(value, default):
    return default if np.isnan(value) else value
