import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower.rundcopf import rundcopf
from pypower.runpf import runpf

import coneopf as co
from tests.devices.oracles import QUIET, pypower_case, rows
from tests.networks import ODDITIES, edit, radial, solve

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

RATED = ODDITIES["rated"]
CURVES = RATED.set({"gen.c2": 0, "gen.c1": 0, "gen.c0": 0}).add(
    "cost_point",
    gen=[0, 0, 0, 1, 1, 1],
    power=[0, 50, 200, 0, 40, 150],
    cost=[10, 800, 3800, 0, 900, 4200],
)
# PYPOWER divides by x, and has one reference bus and no infinite limits.
DC_CASES = {k: v for k, v in ODDITIES.items() if k not in ("zero x", "island", "unlimited")}
DC_CASES |= {"curves": CURVES, "angle limit": edit(ODDITIES["plain"], "branch.angmax", 0, 2)}


@pytest.mark.parametrize("name", [*DC_CASES, "case30", "case118", "case300"])
def test_dc_equals_pypowers_dc_opf(name):
    net = DC_CASES[name] if name in DC_CASES else co.read(name)
    # PYPOWER fails on a case without any rating.
    net = net.set({"branch.rate_a": np.where(net.branch.rate_a > 0, net.branch.rate_a, 9900)})
    sol, theirs = solve(net, "dc", tol=1e-10), rundcopf(pypower_case(net), QUIET)
    live = net.bus.type != 4
    assert theirs["success"]
    assert sol.objective == pytest.approx(theirs["f"], rel=1e-7)
    assert_allclose(sol.gen.pg, theirs["gen"][:, 1], atol=1e-3)
    assert_allclose(sol.branch.p_from, theirs["branch"][:, 13], atol=1e-3)
    assert_allclose(sol.bus.va[live], theirs["bus"][live, 8], atol=1e-4)
    assert_allclose(sol.bus.lmp[live], theirs["bus"][live, 13], atol=1e-4)


# Left out: cones that need not be tight, a second reference bus, and too little capacity.
LEFT_OUT = ("zero r", "negative r", "island", "rated", "generator off")
RADIAL = {k: radial(v) for k, v in ODDITIES.items() if k not in LEFT_OUT and "parallel" not in k}


@pytest.mark.parametrize("formulation", ["loop", "soc"])
@pytest.mark.parametrize("name", [*RADIAL, "case33bw"])
def test_radial_points_equal_pypowers_power_flow(name, formulation):
    net = RADIAL[name] if name in RADIAL else co.read(name)
    sol = solve(net, formulation)
    dispatch = {"gen.pg": sol.gen.pg, "gen.vg": sol.bus.vm[rows(net, "gen.bus")]}
    start = {"bus.va": 150 * np.round(sol.bus.va / 150), "gen.qmin": -999}
    theirs, success = runpf(pypower_case(net.set(dispatch | start)), QUIET)
    live = net.bus.type != 4
    assert success
    assert_allclose(sol.bus.vm[live], theirs["bus"][live, 7], atol=1e-6)
    assert_allclose(sol.bus.va[live], theirs["bus"][live, 8], atol=1e-4)
    for column, flow in enumerate(("p_from", "q_from", "p_to", "q_to"), start=13):
        assert_allclose(sol.branch[flow], theirs["branch"][:, column], atol=1e-3)
    assert sol.check().physical
