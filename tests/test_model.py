import numpy as np
import pytest

import coneopf as co
from tests.networks import ring

SCENARIOS = co.Scenarios({"gen.c1": [[20, 22], [25, 22]]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulation": "socp"}, "did you mean 'soc'"),
        ({"objective": "profit"}, "unknown objective"),
        ({"ratings": "amps"}, "mva, current, receiving"),
        ({"formulation": "dc", "objective": "loss"}, "no losses"),
        ({"shed_cost": -1}, "shed_cost"),
        ({"spill_cost": np.nan}, "spill_cost"),
        ({"scenarios": {"bus.pd": [[1] * 4]}}, "Scenarios"),
        ({"scenarios": SCENARIOS, "first_stage": ["gen.p"]}, "did you mean 'gen.pg'"),
        ({"scenarios": SCENARIOS, "first_stage": {"gen.pg": [2]}}, "from 0 to 1"),
        ({"scenarios": SCENARIOS, "first_stage": {"gen.pg": [True]}}, "mask of length 2"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(co.InputError, match=message):
        co.compile(ring(), **options)


def test_bad_solver():
    with pytest.raises(co.InputError, match="clarabel"):
        co.compile(ring()).solve("clarable")


def test_a_case_name_is_not_a_network():
    with pytest.raises(co.InputError, match=r"coneopf\.read"):
        co.compile("case9")


def test_limit_and_unbounded_are_statuses():
    assert co.compile(ring()).solve(max_iter=2).status == "limit"
    net = ring().set({"gen.pmin": -np.inf, "gen.pmax": np.inf, "gen.c2": 0})
    assert co.compile(net, "dc").solve().status == "unbounded"


def test_export_overwrites_only_when_asked(tmp_path):
    model, path = co.compile(co.read("demo")), tmp_path / "demo.cbf"
    path.write_text("mine")
    with pytest.raises(co.InputError, match="overwrite=True"):
        model.export(path)
    assert path.read_text() == "mine"
    model.export(path, overwrite=True)
    assert co.load_program(path).cones.zero == model.program.cones.zero


@pytest.mark.parametrize("formulation", ["loop", "soc", "dc"])
def test_a_network_with_every_bus_isolated_says_so(formulation):
    model = co.compile(co.read("demo").set({"bus.type": 4}), formulation)
    with pytest.raises(co.InputError, match="every bus is isolated"):
        model.solve()
