"""The MTDC paper's tables, on its small cases."""

import numpy as np
import pytest

from coneopf.papers import PAPERS, five_terminal, mtdc_benders, mtdc_stochastic
from coneopf.papers.mtdc_benders import feasibility_gaps
from tests.networks import ODDITIES, radial, ring, solve


@pytest.fixture(scope="module")
def tables():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mtdc_benders, "CASES", ("case14", "case57"))
        patch.setattr(mtdc_stochastic, "SIZES", (10,))
        return {
            table.number: {row.label: row for row in table.rows}
            for table in PAPERS["mtdc-benders"].reproduce()
        }


@pytest.mark.parametrize("case", ["case14", "case57"])
def test_the_gaps_that_the_paper_defines_match(tables, case):
    for label, within in (("loop 1f", 0.01), ("dc 1c", 0.06), ("dc 1d", 0.06)):
        row = tables["I"][f"{case} {label}"]
        assert row.computed == pytest.approx(row.published, rel=within)


def test_every_case_has_both_models(tables):
    assert len(tables["I"]) == 24
    assert list(tables["II"]) == ["case14 loop", "case14 dc", "case57 loop", "case57 dc"]


def test_benders_brackets_the_extensive_form(tables):
    extensive, upper, lower = (row.computed for row in tables["III"].values())
    assert lower <= extensive * (1 + 1e-7) <= upper * (1 + 2e-7)
    assert upper - lower <= 1e-4 * upper


def test_planning_for_the_mean_wind_costs_more(tables):
    deterministic, stochastic, vss = (row.computed for row in tables["V"].values())
    assert vss == pytest.approx(deterministic - stochastic)
    assert vss > 0
    assert tables["VI"]["10 scenarios, cone gap"].computed < 1e-4


def test_sampled_scenarios_are_seeded_and_within_the_farms_net_ratings():
    draw = five_terminal.sampled_scenarios
    output = draw(500, seed=3)["wind.available"]
    assert output.max(axis=0) == pytest.approx([0.85 * 60, 0.85 * 108])
    assert np.array_equal(output, draw(500, seed=3)["wind.available"])
    assert not np.array_equal(output, draw(500, seed=4)["wind.available"])


@pytest.mark.parametrize("name", ["charging", "shunts", "ids with gaps", "bus type 4"])
def test_an_exact_radial_point_has_only_the_angle_gap(name):
    gaps = feasibility_gaps(solve(radial(ODDITIES[name]), tol=1e-10))
    assert gaps.pop("1f") > 1e-3
    assert max(gaps.values()) < 1e-7


def test_dc_gaps_by_hand():
    net = radial(ring()).set({"gen.status": [1, 0]})
    r, x, p = 0.02, 0.08, 1.5  # the first branch carries all the load
    expected = [0, 0.25, r * p**2, x * p**2, 2 * r * p, x * p - np.sin(x * p)]
    assert list(feasibility_gaps(solve(net, "dc")).values()) == pytest.approx(expected, abs=1e-7)
