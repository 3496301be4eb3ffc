"""A secure day under dc, against the same program written out by hand with angles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.compose.grid import HOURS, PROBABILITY, linked, solved, study, varied

cp = pytest.importorskip("cvxpy")
LINES, UNITS = range(5), range(4)


def at(buses):
    return np.eye(5)[:, buses - 1]


def by_hand(net, loads):
    gen, branch, link = net.gen, net.branch, net.hvdc
    ends, rows, cost = at(branch.from_bus) - at(branch.to_bus), [], 0
    first, outputs, loaded = cp.Variable(len(HOURS)), [], []

    def carry(pg, others, rating, without=None):
        flow = cp.multiply((np.arange(6) != without) / branch.x, ends.T @ cp.Variable(5))
        balance = at(gen.bus) @ pg + others == ends @ flow
        rows.extend([balance, cp.abs(flow) <= rating, pg >= 0, pg <= gen.pmax])

    for scenario, probability in enumerate(PROBABILITY):
        energy, before = 4.0, None
        for period, hours in enumerate(HOURS):
            pg, (wind, store, sent) = cp.Variable(4), (cp.Variable(1) for _ in range(3))
            load, energy = cp.Variable(5), energy - hours * store
            loaded.append(load == loads[scenario, period])
            rows += [wind >= 0, wind <= 15, sent >= 0, sent <= 25, pg[0] == first[period]]
            rows += [cp.abs(store) <= 10, energy >= 0, energy <= 12]
            if before is not None:
                rows += [pg - before <= gen.ramp_up * hours, before - pg <= gen.ramp_down * hours]
            others = at(net.wind.bus) @ wind + at(net.storage.bus) @ store - load
            others += (0.98 * at(link.to_bus) - at(link.from_bus)) @ sent
            carry(pg, others, branch.rate_a)
            for line in LINES:
                carry(pg, others, branch.rate_b, line)
            for unit in UNITS:
                alive = np.arange(4) != unit
                share = gen.pmax * alive / (gen.pmax @ alive)
                carry(cp.multiply(alive, pg) + share * pg[unit], others, branch.rate_b)
            hourly = gen.c2 @ pg**2 + gen.c1 @ pg + gen.c0.sum() + wind[0] + 0.01 * sent[0] ** 2
            cost, before = cost + probability * hours * hourly, pg
            outputs.append(pg)
    total = cp.Problem(cp.Minimize(cost), rows + loaded).solve("CLARABEL")
    prices = -np.reshape([row.dual_value for row in loaded], (2, 2, 5))
    dispatch = np.reshape([pg.value for pg in outputs], (2, 2, 4))
    return total, dispatch, prices / np.outer(PROBABILITY, HOURS)[..., None]


def test_a_day_with_ramps_storage_a_first_stage_and_outages():
    net = linked()
    columns = varied(net)
    total, dispatch, prices = by_hand(net, columns["bus.pd"])
    options = {"contingencies": {"branch": LINES, "gen": UNITS}, "emergency_rating": "rate_b"}
    model = study(net, "dc", columns, first_stage={"gen.pg": [0]}, **options)
    for method in ("auto", "extensive"):
        sol = solved(model, method=method)
        assert sol.security.binding.any()
        assert sol.gen.mu_ramp_up.max() > 0.1
        assert sol.objective == pytest.approx(total, rel=1e-6)
        assert_allclose(sol.gen.pg, dispatch, atol=0.01)
        assert_allclose(sol.bus.lmp, prices, atol=0.01)
