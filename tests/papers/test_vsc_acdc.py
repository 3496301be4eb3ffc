"""The VSC study, against its published tables and a model of its own equations."""

import cvxpy as cp
import numpy as np
import pytest

import coneopf as co
from coneopf.papers import PAPERS, vsc_acdc


@pytest.fixture(scope="module")
def tables():
    return {
        table.number: {row.label: row for row in table.rows}
        for table in PAPERS["vsc-acdc"].reproduce()
    }


def receiving_end_cost(network, epsilon=0.0):
    """The paper's AC model, with each loss divided by 1 + epsilon as in its eq. 39."""
    bus, gen, branch, base = network.bus, network.gen, network.branch, network.base_mva
    r, x, tap, times = branch.r, branch.x, np.where(branch.tap == 0, 1, branch.tap), cp.multiply
    f, t, g = (np.eye(len(bus))[ids - 1] for ids in (branch.from_bus, branch.to_bus, gen.bus))
    p, q, l = (cp.Variable(len(branch)) for _ in range(3))
    w, theta, pg, qg = (cp.Variable(len(table)) for table in (bus, bus, gen, gen))
    tapped = f / tap[:, None] ** 2
    shunt = bus.bs / base + (tapped + t).T @ branch.b / 2
    constraints = [
        (g.T @ pg - bus.pd) / base == f.T @ (p + times(r, l)) - t.T @ p,
        (g.T @ qg - bus.qd) / base + times(shunt, w) == f.T @ (q + times(x, l)) - t.T @ q,
        (tapped - t) @ w == 2 * (times(r, p) + times(x, q)) + times(r**2 + x**2, l),
        (f - t) @ theta == times(tap, times(x, p) - times(r, q)),
        theta[0] == 0,
        cp.SOC((1 + epsilon) * l + t @ w, cp.vstack([2 * p, 2 * q, (1 + epsilon) * l - t @ w])),
        *(w >= bus.vmin**2, pg >= gen.pmin, qg >= gen.qmin),
        *(w <= bus.vmax**2, pg <= gen.pmax, qg <= gen.qmax),
    ]
    return cp.Problem(cp.Minimize(gen.c1 @ pg), constraints).solve("CLARABEL")


@pytest.mark.parametrize(
    ("table", "label", "expected"),
    [
        ("I", "case14 cost", 5370.30),
        ("I", "case_ieee30 cost", 5927.11),
        ("III", "cost", 5927.11),
    ],
)
def test_costs_match_an_independent_model(tables, table, label, expected):
    assert tables[table][label].computed == pytest.approx(expected, abs=0.01)


def test_the_57_bus_cost_solves_the_equations_but_is_not_the_published_one(tables):
    row = tables["I"]["case57 cost (not reproduced)"]
    expected = receiving_end_cost(vsc_acdc.ac_network("case57"))
    assert row.computed == pytest.approx(expected, abs=0.01)
    assert row.difference > 1


def test_epsilon_explains_the_30_bus_difference(tables):
    network, row = vsc_acdc.ac_network("case_ieee30"), tables["III"]["cost"]
    assert receiving_end_cost(network) == pytest.approx(row.computed, abs=0.01)
    assert receiving_end_cost(network, epsilon=0.01) == pytest.approx(row.published, abs=0.01)


def test_congested_costs_and_losses_match(tables):
    rows = [row for row in tables["II"].values() if "load flow" not in row.label]
    assert len(rows) == 18
    for row in rows:
        assert abs(row.difference) <= 0.01, row


def test_load_flow_losses_are_near_the_published_ones(tables):
    rows = [row for row in tables["II"].values() if "load flow" in row.label]
    assert len(rows) == 6
    for row in rows:
        assert row.computed == pytest.approx(row.published, rel=1e-3), row


def test_the_ac_columns_match(tables):
    rows = [tables["I"][f"{case} AC cost"] for case in ("case14", "case_ieee30")]
    rows += [row for label, row in tables["III"].items() if label.startswith("AC ")]
    assert len(rows) == 20
    for row in rows:
        assert "shunts" in row.label or abs(row.difference) <= 0.01, row


def test_the_ac_shunts_match_what_the_published_balance_needs(tables):
    table, load = tables["III"], co.read("case_ieee30").bus.qd.sum()
    needed = load + table["AC reactive loss"].published - table["AC reactive generation"].published
    assert table["AC shunts and charging"].computed == pytest.approx(needed, abs=0.01)


@pytest.mark.parametrize(("rating", "expected"), [(80, 6064.12), (60, 6691.20), (30, 8692.47)])
def test_rating_both_terminals_costs_more(rating, expected):
    network = vsc_acdc.ac_network("case_ieee30").set({"branch.rate_a": rating})
    assert co.compile(network).solve().objective == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("table", "rows"), [("IV", 20), ("V", 18), ("VI", 16), ("VII", 36)])
def test_what_is_unique_in_the_fitted_tables_matches(tables, table, rows):
    shared = ("D1 q", "D3 q", "D4 q", "qg at bus 1", "qg at bus 2", "qg at bus 5")
    assert len(tables[table]) == rows
    for row in tables[table].values():
        if not row.label.endswith((*shared, "reactive generation", "reactive output")):
            assert abs(row.difference) <= (0.005 if row.unit == "pu" else 0.15), row


def test_shared_reactive_output_matches_in_sum(tables):
    for bus, converter in ((2, "D1"), (5, "D3"), (1, "D4")):
        pair = tables["IV"][f"50 MVA: qg at bus {bus}"], tables["VII"][f"50 MVA: {converter} q"]
        assert abs(sum(row.difference for row in pair)) <= 0.15
    for rating in (50, 100):
        names = ("reactive generation", "converters' reactive output")
        assert abs(sum(tables["VI"][f"{rating} MVA: {name}"].difference for name in names)) <= 0.15
