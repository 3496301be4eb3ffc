"""Probabilistic N-1 with corrective HVDC, on assumed data."""

import numpy as np
import pytest

from bench import chance
from coneopf.papers import probabilistic_scopf as paper


@pytest.fixture(scope="module")
def figures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "DISCARDS", (4,))
        patch.setattr(paper, "DISCARD_STEP", 2)
        patch.setattr(paper, "WIND_GRID", ((20, 79), (40,)))
        patch.setattr(paper, "BEYOND_MW", ((200, 40),))
        patch.setattr(paper, "RECORD_STEPS", 100_000)
        return paper.reproduce()


def values(table):
    return {row.label: row.computed for row in table.rows}


def test_costs_and_savings(figures):
    cost, saving = map(values, figures[:2])
    assert cost["OPF"] == pytest.approx(160.1232, abs=1e-3)
    assert cost["SC-OPF, preventive HVDC"] == pytest.approx(166.1866, abs=1e-3)
    assert cost["SC-OPF, corrective HVDC"] == pytest.approx(164.2600, abs=1e-3)
    assert cost["pSC-OPF, saving"] > 2 * cost["SC-OPF, saving"]
    assert saving["79 and 40 MW, saving"] == pytest.approx(100 * (1 - 164.26 / 166.1866), abs=1e-3)
    assert saving["largest saving up to 60 and 40 MW"] == saving["20 and 40 MW, saving"]
    assert figures[1].notes[-1].endswith("infeasible.")


def test_discarding_shrinks_the_box_and_raises_the_rate(figures):
    assert figures[2].rows[0].label.startswith("194 samples")
    _, outer, inner = np.diff(np.reshape([*values(figures[2]).values()], (3, 2, 2)))
    assert (inner <= outer).all()
    assert inner.prod() < outer.prod()
    rates, final = [*values(figures[3]).values()], values(figures[4])
    assert rates[0] < rates[-1] < 100 * paper.EPSILON < final["SC-OPF, violations"]
    assert final["r = 4, added cost"] > final["SC-OPF, added cost"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_rate_stays_under_epsilon_and_rises_as_the_cost_falls(seed):
    model = paper.secured(paper.network(), corrective=False)
    (cost, rate), (lower_cost, higher_rate) = (chance.trial(model, r, seed) for r in (0, 10))
    assert lower_cost < cost
    assert rate < higher_rate < chance.EPSILON
