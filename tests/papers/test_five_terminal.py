"""The assumed five-terminal case, against the cost that an independent model gives."""

import numpy as np
import pytest

from coneopf.papers import five_terminal


@pytest.fixture(scope="module")
def solution():
    return five_terminal.compile(five_terminal.ten_scenarios()).solve()


def test_the_expected_cost_matches(solution):
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(449.33, abs=0.01)


def test_no_surplus_is_burnt(solution):
    assert solution.check().fictitious_mw < 0.001


def test_thermal_output_is_the_same_in_all_ten_scenarios(solution):
    assert solution.gen.pg.shape == (10, 6)
    assert np.ptp(solution.gen.pg, axis=0).max() < 1e-6


def test_options_replace_the_defaults():
    assert five_terminal.compile(tie_break=0.0).solve().tie_break == 0


def test_the_network_says_that_it_is_assumed():
    assert "assumed" in five_terminal.network().notes[0]
