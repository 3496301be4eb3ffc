"""Where the map puts things, and what it says of them. test_report_browser.py points at them."""

import re
from html import unescape

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import coneopf as co
from coneopf import report
from coneopf.report import map_html, placement
from coneopf.report.map_content import BANDS, map_content
from coneopf.report.map_html import network_map
from coneopf.report.map_labels import labels
from tests.networks import ring

DEMO = co.read("demo")


def solved(net, **options):
    return co.compile(net, "dc", **options).solve()


def tips(result):
    found = (unescape(tip).split("\n") for tip in re.findall("<p>([^<]*)", network_map(result)))
    return {name: lines for name, *lines in found}


def points(x, y):
    content = map_content(solved(ring().set({"bus.x": x, "bus.y": y})))
    return content.located, content.buses.points


def lattice(side):
    ids = np.arange(side * side).reshape(side, side)
    starts, ends = np.r_[ids[:-1].flat, ids[:, :-1].flat], np.r_[ids[1:].flat, ids[:, 1:].flat]
    return np.column_stack([starts, ends])


@pytest.mark.parametrize(
    ("x", "y"),
    [([10, 12, 12, 10], [59.5, 59.5, 60.5, 60.5]), ([0, 500, 500, 0], [1e3, 1e3, 1500, 1500])],
    ids=["degrees", "metres"],
)
def test_a_square_stays_a_square_with_north_up(x, y):
    located, at = points(x, y)
    side = at[1, 0] - at[0, 0]
    assert located
    assert side > 100
    np.testing.assert_allclose((at - at[0]) / side, [[0, 0], [1, 0], [1, -1], [0, -1]], atol=1e-9)


def test_a_bus_without_coordinates_goes_among_its_neighbours():
    given = np.array([[0, 0], [np.nan, np.nan], [400, 200], [np.nan, np.nan]])
    at = placement.by_coordinates(given, np.array([[0, 1], [1, 2]]))
    np.testing.assert_allclose(at[1], (at[0] + at[2]) / 2, atol=1e-6)
    assert np.isfinite(at).all()


@pytest.mark.parametrize("x", [np.nan, 0, [1, np.nan, np.nan, np.nan]])
def test_useless_coordinates_give_way_to_the_layout(x):
    located, at = points(x, x)
    assert not located
    assert pdist(at).min() > 100


def test_buses_in_one_place_are_moved_apart():
    located, at = points([0, 0, 0, 5], [0, 0, 0, 5])
    assert located
    assert 15 < pdist(at[:3]).min() < pdist(at[:3]).max() < 60


@pytest.mark.parametrize("side", [6, 20])
def test_the_layout_unfolds_a_lattice(side):
    edges = lattice(side)
    at = placement.by_topology(side * side, edges)
    lengths = np.hypot(*(at[edges[:, 0]] - at[edges[:, 1]]).T)
    assert lengths.max() < 2 * pdist(at).min()


def test_one_bus_is_a_map():
    tables = {"bus": {"id": [1], "type": 3, "pd": 5}, "gen": {"bus": [1], "pmax": 9, "c1": 2}}
    assert tips(solved(co.Network.from_tables(tables))) == {"Bus 1": ["Price 2.00 $/MWh"]}


def test_the_figures_are_the_results():
    sol = co.compile(DEMO).solve()
    said = tips(sol)
    assert said["City"] == [f"Price {sol.bus.lmp[2]:.2f} $/MWh", f"Voltage {sol.bus.vm[2]:.3f} pu"]
    assert said["Line Ridge-City"] == ["Loading 100.0%", f"Flow {sol.branch.p_from[1]:.1f} MW"]
    assert said["Converter at City"] == ["DC bus 2 to City", f"Flow {sol.vsc.p[1]:.1f} MW"]
    assert len(said) == 8 + 10 + 3 + 3 + 3
    links = map_content(sol).links
    assert (links.row[-1], BANDS[links.band[-1]].label) == (1, "At or over its limit")
    assert {label.text for label in labels(map_content(sol))} >= set(DEMO.bus.name)


def test_periods_give_a_range_and_a_mean_by_hours():
    sol = solved(
        DEMO, periods=co.Periods({"bus.pd": np.outer([0.5, 1], DEMO.bus.pd)}, hours=[3, 1])
    )
    low, high = sol.bus.lmp[:, 2]
    mean = (3 * low + high) / 4
    assert tips(sol)["City"] == [f"Price {low:.2f} to {high:.2f} $/MWh, mean {mean:.2f}"]


def test_a_scenario_that_cannot_happen_congests_nothing():
    loads = co.Scenarios({"bus.pd": np.outer([0.4, 1], DEMO.bus.pd)}, probability=[1, 0])
    sol = solved(DEMO, scenarios=loads)
    assert tips(sol)["Line Ridge-City"][0] == f"Loading {sol.branch.loading[0, 1]:.1f}%"


def test_unrated_open_and_parallel_lines():
    more = {"name": ["twin", "open"], "status": [1, 0]}
    sol = solved(DEMO.add("branch", from_bus=[2, 2], to_bus=[1, 4], r=0.01, x=0.5, **more))
    said, links = tips(sol), map_content(sol).links
    assert said["twin"] == ["Ridge to North", f"Flow {sol.branch.p_from[10]:.1f} MW"]
    assert "open" not in said
    first, twin = links.segments[(np.sort(links.ends) == (0, 1)).all(axis=1)].mean(axis=1)
    assert 5 < np.hypot(*(first - twin)) < 15


def test_a_huge_map_keeps_the_targets_that_matter(monkeypatch):
    monkeypatch.setattr(map_html, "_MOST_BUSES", 2)
    monkeypatch.setattr(map_html, "_MOST_LINKS", 1)
    sol = co.compile(DEMO).solve()
    assert len(said := tips(sol)) == 3
    assert "Line Ridge-City" in said
    assert "To keep the file small" in network_map(sol)


def test_two_thousand_buses_stay_small_and_apart():
    sol = solved(co.read("pglib_opf_case2000_goc"))
    content = map_content(sol)
    assert len(network_map(sol)) < 800_000
    assert pdist(content.buses.points).min() > content.bus_size / 2
    assert not labels(content)


def test_the_figure_uses_the_same_places():
    sol = solved(ring().set({"bus.x": [0, 3, 3, 0], "bus.y": [0, 0, 1, 1]}))
    drawn = report.plot_network(sol).axes[0].collections[-1].get_offsets()
    np.testing.assert_array_equal(drawn, map_content(sol).buses.points)
