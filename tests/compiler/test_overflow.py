"""A value that overflows the program is named with its row."""

import re

import numpy as np
import pytest

import coneopf as co
from coneopf.network.schema import SCHEMAS

NET = co.read("demo")
COLUMNS = [
    f"{table}.{column.name}"
    for table in NET.tables
    for column in SCHEMAS[table].columns
    if column.kind == "number" and column.modelled
]


def with_last(name, value):
    return np.append(NET[name][:-1], value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formulation", ["loop", "dc"])
@pytest.mark.parametrize("value", [1e200, 1.7e308, -1.7e308, 1e-320])
def test_any_column_gives_a_finite_program_or_is_named(formulation, value):
    refusals = {}
    for name in COLUMNS:
        try:
            network = NET.set({name: with_last(name, value)})
        except co.InputError:
            continue
        try:
            co.compile(network, formulation).program.validate()
        except co.InputError as error:
            refusals[name] = str(error)
    for name, message in refusals.items():
        assert NET.label(name.partition(".")[0], len(NET[name]) - 1) in message, name
        assert "to compute with" not in message or f"{name} is" in message


def test_a_harmless_extreme_is_not_blamed():
    network = NET.set({"gen.pmax": 1e300, "branch.b": 1e-300})
    with pytest.raises(co.InputError, match=r"^branch row 10 .*branch\.x is 1e\+200, too large"):
        co.compile(network.set({"branch.x": with_last("branch.x", 1e200)}))


def test_updates_scenarios_and_samples_name_the_place():
    model, x = co.compile(NET), np.array([NET.branch.x, with_last("branch.x", 1e200)])
    row = re.escape(f"{NET.label('branch', 9)}: branch.x is 1e+200")
    with pytest.raises(co.InputError, match=f"^{row}"):
        model.update({"branch.x": x[1]})
    assert model.solve().status == "optimal"
    with pytest.raises(co.InputError, match=f"^scenario 2: {row}"):
        co.compile(NET, scenarios=co.Scenarios({"branch.x": x}))
    assert re.match(row, model.solve_many({"branch.x": x}).errors[1])


def test_a_price_that_is_no_column_is_named():
    with pytest.raises(co.InputError, match=r"^shed_cost \(1e\+308\) is too large"):
        co.compile(NET.set({"gen.pmax": 1e300}), shed_cost=1e308)
