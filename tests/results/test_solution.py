import pickle

import pytest
from numpy.testing import assert_array_equal

import coneopf as co
from tests.networks import FORMULATIONS, everything, hybrid, ring, solve


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("scenarios", [None, co.Scenarios({"wind.available": [5, 10, 15]})])
@pytest.mark.parametrize("dc_grid", [False, True])
def test_every_result_has_its_tables_shape_and_survives_pickling(formulation, scenarios, dc_grid):
    net = hybrid(formulation != "dc").add("wind", bus=4, rating=40) if dc_grid else everything()
    sol = solve(net, formulation, scenarios=scenarios, shed_cost=500)
    copy = pickle.loads(pickle.dumps(sol))
    for name in sol.units:
        table, column = name.split(".")
        assert sol[name].shape == (3,) * bool(scenarios) + (len(getattr(net, table)),), name
        assert not sol[name].flags.writeable
        assert_array_equal(getattr(getattr(copy, table), column), sol[name])
    assert str(copy) == str(sol)


def test_a_result_hides_the_input_of_the_same_name():
    sol = solve(ring())
    assert_array_equal(sol.bus.pd, [0, 60, 20, 70])
    assert sol.gen.pg.sum() > 150


def test_unknown_names_get_a_suggestion():
    sol = solve(ring())
    with pytest.raises(co.InputError, match=r"did you mean 'bus\.lmp'"):
        sol["bus.lmpp"]
    with pytest.raises(co.InputError, match="did you mean 'objective'"):
        _ = sol.objectve
    assert not hasattr(sol.bus, "nothing")


def test_the_summary_has_no_negative_zero():
    assert "-0.000" not in str(solve(co.read("demo"), shed_cost=100))
