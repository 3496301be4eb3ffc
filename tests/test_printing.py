"""Networks, results and their tables in a terminal."""

import re

import coneopf as co
from tests.networks import one_bus, ring


def cells(text, line):
    return re.split(r"\s{2,}", text.splitlines()[line].strip())


def test_a_network_gives_its_totals_in_service():
    net = one_bus(100, pmax=60).add("gen", bus=1, pmax=500, status=0)
    _, totals, note = str(net).splitlines()
    assert totals == "In service: load 100 MW, generating capacity 60 MW"
    assert note.startswith("Note: Out of service: gen row 2")


def test_a_table_shows_only_what_is_not_a_default():
    net = co.Network.from_tables({"bus": {"id": [4, 9], "pd": [0, 2.5], "name": ["a\x1b", "b"]}})
    assert cells(str(net.bus), 0) == ["row", "id", "pd", "name"]
    assert cells(str(net.bus), -2) == ["1", "4", "0.00", "a\\x1b"]


def test_results_print_by_scenario_and_long_ones_are_cut():
    loads = co.Scenarios({"bus.pd": [[10.0 + k] for k in range(40)]})
    text = str(co.compile(one_bus(), "dc", scenarios=loads).solve().gen)
    assert cells(text, 0) == ["scenario", "row", "bus", "pg"]
    assert cells(text, -2) == ["30", "1", "1", "39.00"]
    assert text.endswith("The first 30 of 40 rows.")


def test_runs_print_their_means():
    runs = co.compile(one_bus(), "dc").solve_many({"bus.pd": [10, 30, 1e4]})
    assert cells(str(runs.gen), -2) == ["1", "1", "20.00"]
    assert str(runs.gen).endswith("Means over 2 optimal samples.")


def test_without_a_point_a_table_only_names_its_results():
    failed = co.compile(ring().set({"bus.pd": 1e4}), "dc").solve()
    assert str(failed.gen).startswith("<gen results: pg")
