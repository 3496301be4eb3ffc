import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import coneopf as co
from tests.networks import ODDITIES, edit, everything, ring, solve


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"branch.to_bus": [2, 9, 4, 1]}, r"branch row 2 .*to_bus is 9, but there is no such bus"),
        ({"branch.to_bus": [2, 2, 4, 1]}, r"branch row 2 .*same bus"),
        ({"bus.id": [1, 2, 2, 4]}, r"bus 2: .*same id"),
        ({"bus.id": [1, 2, 5, 4]}, "is 3, but there is no such bus"),
        ({"bus.pd": [0, 0, np.nan, 0]}, r"bus 3: bus\.pd .*NaN"),
        ({"bus.pd": np.ma.masked_equal([0, 1, 0, 0], 1)}, r"bus 2: .*NaN"),
        ({"branch.x": [1, np.inf, 1, 1]}, r"branch row 2 .*finite"),
        ({"gen.pmax": [1, -np.inf]}, r"gen row 2 \(bus 3\).*finite"),
        ({"gen.pmin": [0, 151]}, r"gen row 2 \(bus 3\): gen\.pmin \(151\) is above pmax \(150\)"),
        ({"bus.vmin": 1.2}, r"bus 1: .*3 more rows"),
        ({"gen.c2": [0, -1]}, r"gen row 2 .*not convex"),
        ({"gen.bus": [1, 2.5]}, "whole number"),
        ({"bus.type": 5}, "at most 4"),
        ({"branch.rate_a": -1}, "at least 0"),
        ({"bus.pd": [1, 2]}, r"bus\.pd: .*shape \(4,\), got \(2,\)"),
        ({"bus.pd": "many"}, r"bus\.pd: .*real numbers"),
        ({"bus.pd": 1j}, "complex"),
        ({"bus.pdd": 1}, "did you mean 'bus.pd'"),
        ({"buss.pd": 1}, "did you mean 'bus'"),
        ({"smax": 1}, "gen.smax"),
    ],
)
def test_errors_name_the_place(changes, message):
    with pytest.raises(co.InputError, match=message):
        ring().set(changes)


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        ("wind", {"bus": 9, "rating": 5}, r"wind row 1 \(bus 9\).*no such bus"),
        ("wind", {"bus": 1}, r"wind\.rating is required"),
        ("wind", {"bus": 1, "rating": 5, "available": 6}, "above the rating"),
        ("wind", {"bus": [1, 2], "rating": [1, 2, 3]}, r"wind\.bus: .*shape"),
        ("cost_point", {"gen": 0, "power": 0, "cost": 0}, "at least two points"),
        ("cost_point", {"gen": 0, "power": [5, 5], "cost": [0, 1]}, "must rise"),
        ("cost_point", {"gen": 2, "power": [0, 5], "cost": 0}, "no such gen"),
    ],
)
def test_bad_new_rows(table, columns, message):
    with pytest.raises(co.InputError, match=message):
        ring().add(table, **columns)


def test_crossed_limits_count_only_in_service():
    net = edit(ODDITIES["bus type 4"], "gen.pmin", 2, 500)
    assert any("gen row 3 (bus 5)" in note for note in net.notes)
    with pytest.raises(co.InputError, match="gen row 3"):
        net.set({"bus.type": 1})


def test_a_network_cannot_be_changed():
    load, old = np.ones(4), ring()
    new = old.set({"bus.pd": load}).add("bus", id=5)
    load[:] = 7
    assert_array_equal(new["bus.pd"], [1, 1, 1, 1, 0])
    assert_array_equal(old.bus.pd, [0, 60, 20, 70])
    with pytest.raises(ValueError, match="read-only"):
        new.bus.pd[0] = 2
    with pytest.raises(AttributeError):
        new.bus.pd = load
    with pytest.raises(AttributeError):
        new.base_mva = 10


def test_pickling_keeps_the_data_read_only():
    net = pickle.loads(pickle.dumps(everything()))
    assert solve(net).objective == solve(everything()).objective
    assert not net.bus.pd.flags.writeable
