"""`sol.diagnose()` names the cause that was planted."""

import numpy as np
import pytest

import coneopf as co
from tests.networks import FORMULATIONS, edit, hybrid, one_bus, radial, ring, solve

CHAIN = radial(ring())  # branch row 3 alone feeds the 70 MW and 25 MVAr of bus 4
# The network, the columns and rows that may be blamed, and the range of the largest change.
PLANTED = {
    "too little generation": (
        ring().set({"gen.pmax": [80, 40]}),
        {("gen.pmax", 0), ("gen.pmax", 1)},
        (29, 32),
    ),
    "weak line": (edit(CHAIN, "branch.rate_a", 2, 50), {("branch.rate_a", 2)}, (24.3, 27)),
    "voltage band": (
        edit(edit(CHAIN, "bus.vmin", 3, 1.09), "bus.vmax", 2, 1.0),
        {("bus.vmax", 2), ("bus.vmin", 3)},
        (0.11, 0.125),
    ),
    "stranded load": (
        ring().add("bus", id=9, pd=12, qd=4),
        {("bus.pd", 4), ("bus.qd", 4)},
        (11.999, 12.001),
    ),
    "surplus": (
        ring().set({"gen.pmin": [190, 140], "branch.r": 0}),
        {("gen.pmin", 0), ("gen.pmin", 1)},
        (179.9, 180.1),
    ),
}


def diagnosed(net, formulation="loop", **options):
    sol = co.compile(net, formulation, **options).solve()
    assert sol.status == "infeasible"
    return sol.diagnose()


def blamed(diagnosis):
    return {(concession.column, concession.row) for concession in diagnosis.concessions}


def mended(net, diagnosis):
    for concession in diagnosis.concessions:
        assert net[concession.column][concession.row] == concession.value
        net = edit(net, concession.column, concession.row, concession.needed)
    return net


@pytest.mark.parametrize(
    ("fault", "formulation"),
    [(fault, f) for fault in PLANTED for f in FORMULATIONS if (fault, f) != ("voltage band", "dc")],
)
def test_the_planted_cause_is_named_and_mended(fault, formulation):
    net, culprits, (least, most) = PLANTED[fault]
    diagnosis = diagnosed(net, formulation)
    assert diagnosis.cause == "network"
    assert blamed(diagnosis) <= culprits
    assert least < diagnosis.concessions[0].amount < most
    solve(mended(net, diagnosis), "soc")


@pytest.mark.parametrize("fault", PLANTED)
def test_a_fault_of_every_scenario(fault):
    net, culprits, _ = PLANTED[fault]
    scenarios = co.Scenarios({"bus.pd": np.outer([1, 1.02], net.bus.pd)})
    diagnosis = diagnosed(net, scenarios=scenarios)
    assert blamed(diagnosis) <= culprits
    assert {concession.scenario for concession in diagnosis.concessions} == {0, 1}


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("probability", [[0.5, 0.5], [1, 0]])
def test_only_the_scenario_at_fault_is_named(probability, formulation):
    net = PLANTED["weak line"][0]
    scenarios = co.Scenarios({"bus.pd": np.outer([0.5, 1], net.bus.pd)}, probability)
    (concession,) = diagnosed(net, formulation, scenarios=scenarios).concessions
    assert (concession.column, concession.row, concession.scenario) == ("branch.rate_a", 2, 1)
    assert str(concession).startswith("branch row 3 (from_bus 3, to_bus 4): branch.rate_a must")
    assert str(concession).endswith("in scenario 2")


def test_a_first_stage_that_cannot_follow_the_load():
    scenarios = co.Scenarios({"bus.pd": [[50], [60]]})
    (concession,) = diagnosed(one_bus(), scenarios=scenarios, first_stage=["gen.pg"]).concessions
    assert (concession.column, concession.scenario) == ("bus.pd", 1)
    assert concession.needed == pytest.approx(50)


def test_shedding_that_the_model_allows_is_no_concession():
    net = PLANTED["too little generation"][0].add("bus", id=9, pd=-5)
    diagnosis = diagnosed(net, shed_cost=100, spill_cost=np.inf)
    assert blamed(diagnosis) == {("bus.pd", 4)}
    solve(mended(net, diagnosis), shed_cost=100, spill_cost=np.inf)


@pytest.mark.parametrize("ratings", ["mva", "current", "receiving"])
def test_each_kind_of_rating(ratings):
    net = PLANTED["weak line"][0]
    diagnosis = diagnosed(net, ratings=ratings)
    (concession,) = diagnosis.concessions
    solve(mended(net, diagnosis), "soc", ratings=ratings)
    short = edit(net, "branch.rate_a", 2, concession.needed - 2)
    assert co.compile(short, "soc", ratings=ratings).solve().status == "infeasible"


def test_converters_too_small_for_a_dc_load():
    net = hybrid().set({"dc_bus.pd": [0, 200, 0], "gen.pmax": 500})
    diagnosis = diagnosed(net)
    assert ("vsc.rating", 1) in blamed(diagnosis)
    solve(mended(net, diagnosis), "soc")


def test_an_infeasible_approximation_of_a_feasible_network():
    net = co.read("pglib_opf_case30_ieee__api")
    diagnosis = diagnosed(net)
    assert diagnosis.cause == "approximation"
    assert "the network is feasible" in diagnosis.verdict
    solve(mended(net, diagnosis))


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("max_iter", [None, 1])
def test_a_feasible_problem_has_no_cause_even_if_cut_short(formulation, max_iter):
    diagnosis = co.compile(ring(), formulation).solve(max_iter=max_iter).diagnose()
    assert (diagnosis.cause, diagnosis.concessions) == ("none", [])


def test_a_failed_recovery_settles_nothing():
    stopped = solve(ring(), "soc").recover(solver="clarabel", max_solves=1)
    assert stopped.diagnose().cause == "unknown"


def test_a_long_list_is_cut():
    diagnosis = diagnosed(ring().add("bus", id=range(10, 22), pd=np.arange(1, 13)))
    lines = str(diagnosis).splitlines()
    assert lines[1] == "  bus 21: bus.pd must fall by 12 MW, from 12 to 0"
    assert lines[11:] == ["  and 2 more"]
