"""The MTDC paper's feasibility gaps and times, on its small cases."""

import numpy as np
import pytest

from coneopf.papers import PAPERS, mtdc_benders
from coneopf.papers.mtdc_benders import feasibility_gaps
from tests.networks import ODDITIES, radial, ring, solve


@pytest.fixture(scope="module")
def tables():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mtdc_benders, "CASES", ("case14", "case57"))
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
