"""Relations under each formulation, and bounds, for built-in devices and an outside one."""

import numpy as np
import pytest
from scipy.optimize import minimize

import coneopf as co
from coneopf.analysis.check import check_point
from coneopf.compiler.layout import Kind
from coneopf.compiler.point import Point
from coneopf.compose.axis import positions
from coneopf.extend import P_BALANCE, STATUS, Column, Device, Schema, reference, register_device
from coneopf_backends.relations import KINDS
from tests.networks import ODDITIES, dispatch, edit, everything, hybrid, one_bus, ring, solve

pytestmark = pytest.mark.usefixtures("_own_registries")
NAN = np.nan


def columns(problem, point):
    """The point's values in the program's columns. Those of what is off may hold anything."""
    block, x = problem.block, np.full(len(problem.program.c), 7.0)
    for name, group in block.layout.groups.items():
        if name.endswith(".over_root") and name in point.relations:  # a variable only if held
            _, size, w = point.relations[name].usable_sides()
            value = size / np.sqrt(w)
        elif group.kind == Kind.VARIABLE and name in point.block.named:
            value = point.pu(name)
        else:
            continue
        at = positions(problem.joins, "columns", group.index)
        on = (at >= 0) & block.named[name].where
        x[at[on]] = np.broadcast_to(value, at.shape)[on]
    return x


def held(sol):
    """The solved problem with its relations held, and the solution's values in its columns."""
    problem = sol._solved.problem.with_options(formulation="ac")
    return problem, columns(problem, sol._solved.point)


def miss(program, x):
    """The worst violation of a linear row, a true cone or a relation."""
    program.validate()
    cones, s = program.cones, program.b - program.A @ x
    convex = np.concatenate([np.ones(cones.nonneg, dtype=bool), cones.tags == 0])
    misses = [np.abs(s[: cones.zero]), -cones.margins(s)[convex]]
    for kind, rows in cones.relations():
        assert all(np.isfinite(d).all() for d in kind.gradient(s[rows]))
        assert all(np.isfinite(d).all() for d in kind.curvature(s[rows]).values())
        misses.append(np.abs(kind.residual(s[rows])))
    return np.concatenate(misses).max()


def recovered(net, formulation="loop", **options):
    sol = solve(net, formulation, **options).recover()
    assert sol.status == "optimal", sol.message
    return sol


def assert_held(sol):
    problem, x = held(sol)
    assert miss(problem.program, x) < 1e-5
    assert problem.program.objective(x) == pytest.approx(sol.objective, rel=1e-9)
    return problem


NETWORKS = {
    "everything": everything(),
    "hybrid": hybrid(),
    "dispatch": dispatch(),
    "storage converter": dispatch().set({"storage.r": 0.05, "storage.qmax": 3}),
    "held apparent power": hybrid().set({"vsc.s_set": [20, NAN, NAN]}),
    "current loads": ring().set({"bus.pd_current": [0, 8, -2, 0], "bus.qd_current": [0, 0, 3, 2]}),
    "series compensator": ring().set(
        {"branch.shift_min": [0, -5, 0, 0], "branch.shift_max": [0, 5, 0, 0]}
        | {"branch.vq_min": -0.01, "branch.vq_max": 0.01, "branch.angmin": -9, "branch.angmax": 9}
    ),
    **{name: ODDITIES[name] for name in ("taps", "150 degree shifters", "island", "bus type 4")},
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_recovered_point_satisfies_the_held_program(name):
    assert_held(recovered(NETWORKS[name]))


LOAD = np.array([0, 60, 20, 70])
AXES = {
    "scenarios": {
        "scenarios": co.Scenarios({"bus.qd": np.outer([0.2, 0.4], LOAD)}, probability=[0.3, 0.7]),
        "first_stage": {"gen.pg": [1]},
    },
    "periods": {"periods": co.Periods({"bus.pd": np.outer([0.9, 1.0], LOAD)}, hours=[1, 2])},
    "outages": {"contingencies": {"branch": [1]}},
}
AXES["all"] = AXES["scenarios"] | AXES["periods"] | AXES["outages"]


@pytest.mark.parametrize("axes", AXES)
@pytest.mark.parametrize("name", ["everything", "hybrid", "dispatch"])
def test_relations_pass_through_the_axes(name, axes):
    net = NETWORKS[name].set({"branch.rate_a": 0})
    sol = co.compile(net, "ac", **AXES[axes]).solve(method="extensive")
    assert sol.status == "optimal", sol.message
    assert sol.objective == pytest.approx(recovered(net, **AXES[axes]).objective, rel=1e-6)
    problem = assert_held(sol)
    one = co.compile(net)._problem.with_options(formulation="ac").program.cones
    copies = 8 if axes == "all" else 2
    assert np.count_nonzero(problem.program.cones.tags) == copies * np.count_nonzero(one.tags)


def test_relations_pass_through_joint():
    grid, other = co.compile(hybrid()), co.compile(dispatch(), **AXES["periods"])
    joint = co.Joint(grid, other)
    tie = joint.variable((1,))
    joint.cone(5.0, tie)
    joint.inject(grid, [2], -tie)
    joint.inject(other, [2], tie)
    solved = joint.solve().recover()._solved
    assert solved.result.status == "optimal"
    members = [member.problem.with_options(formulation="ac") for member in solved.members]
    program = solved.joint.with_members(members).program
    own = [columns(p, member.point) for p, member in zip(members, solved.members, strict=True)]
    assert miss(program, np.concatenate([*own, solved.result.x[-1:]])) < 1e-5
    assert program.cones.kinds == (
        *members[0].program.cones.kinds,
        *members[1].program.cones.kinds,
        0,
    )


@pytest.mark.parametrize("name", ["everything", "hybrid", "dispatch"])
def test_a_relaxed_point_does_not(name):
    problem, x = held(solve(NETWORKS[name]))
    assert miss(problem.program, x) > 1e-4


def local_optimum(program, start):
    """By SciPy's SLSQP, with the kinds' residuals and derivatives of its own."""
    A, cones = program.A.toarray(), program.cones
    convex = np.concatenate([np.ones(cones.nonneg, dtype=bool), cones.tags == 0])

    def equalities(x):
        s = program.b - A @ x
        return np.concatenate([s[: cones.zero], *(k.residual(s[r]) for k, r in cones.relations())])

    rows = [
        {"type": "eq", "fun": equalities},
        {"type": "ineq", "fun": lambda x: cones.margins(program.b - A @ x)[convex]},
    ]
    cost, options = lambda x: program.objective(x) / program.scale, {"ftol": 1e-11, "maxiter": 200}
    return minimize(cost, start, method="SLSQP", constraints=rows, options=options).x


@pytest.mark.parametrize("name", ["current loads", "hybrid", "dispatch", "series compensator"])
def test_an_optimum_of_the_held_program_is_physical_and_costs_what_recovery_finds(name):
    relaxed = solve(NETWORKS[name])
    problem, start = held(relaxed)
    program = problem.program
    x = local_optimum(program, start)
    point = Point(problem.assembly.block, x, np.zeros(len(program.b)), program.scale)
    assert check_point(point, 1e-6).physical
    assert program.objective(x) == pytest.approx(relaxed.recover().objective, rel=1e-4)


def test_the_held_program_has_no_more_columns_and_none_of_the_tightening_rows():
    loop = co.compile(dispatch())._problem
    exact = loop.with_options(formulation="ac")
    assert len(exact.program.c) == len(loop.program.c)
    before, after = (set(p.assembly.block.layout.groups) for p in (loop, exact))
    cuts = {"lcc.current", "lcc.q_r.tangent3", "lcc.q_i.chord", "lcc.q_r.cone", "storage.chord"}
    assert cuts | {"branch.step.low_low"} <= before - after


@pytest.mark.parametrize(
    ("net", "column", "row"),
    [
        (dispatch(), "branch.status", 1),
        (dispatch(), "lcc.status", 0),
        (dispatch(), "storage.status", 0),
        (hybrid(), "vsc.status", 1),
        (hybrid(), "dc_branch.status", 0),
    ],
)
def test_the_rows_of_an_element_that_is_switched_off_are_neutral(net, column, row):
    first = co.compile(net)._problem.with_options(formulation="ac")
    off = edit(net, column, row, 0)
    changed, point = first.changed(off, {}, [column]), recovered(off)._solved.point
    assert changed.program.same_pattern(first.program)
    assert miss(changed.program, columns(changed, point)) < 1e-5


def stamp_heater(block):
    """A conductance g, paid for by the MW, behind a lossy cable, with every kind of relation."""
    heater = block.table("heater")
    on, bus = heater.in_service(), heater.rows_of("bus")
    w, weight = block["bus.w"][bus], np.full(len(heater), 0.05)
    g, l, phi = (block.variable(f"heater.{name}", on) for name in ("g", "l", "phi"))
    block.between("heater.g", 0.1, g, 0.2, on)
    p = block.product("heater.g", g, w, (0.1, 0.2), (0.81, 1.21), on)
    block.loss_cone("heater.l", l, w, [p], on, weight)
    current = block.norm_over_root("heater.s", [p, p * 0.5], w, 1.1, on, weight)
    block.define("heater.angle", block.angle("heater.lag", phi, w, p, on), on, "rad")
    drawn = block.define("heater.p", p + (l + current) * 0.05, on, "MW")
    block.inject(P_BALANCE, bus, -drawn)
    block.cost(p * (-heater.value * block.base_mva))


def heater_equations(point):
    heater = point.table("heater")
    g, w = point.pu("heater.g"), point.pu("bus.w")[..., heater.rows_of("bus")]
    loss = 0.05 * (g**2 * w + g * np.sqrt(1.25 * w))
    yield P_BALANCE, heater.rows_of("bus"), -(g * w + loss)


@pytest.mark.parametrize("formulation", ["loop", "soc"])
def test_an_outside_device_is_relaxed_recovered_and_held(formulation):
    schema = Schema("heater", (reference("bus", "bus"), Column("value", "$/MWh"), STATUS))
    register_device(Device("heater", stamp_heater, schema, exact=heater_equations))
    net = ring().add("heater", bus=[2, 4], value=[5, 60])
    sol = recovered(net, formulation)
    w, g = sol.bus.vm[[1, 3]] ** 2, np.array([0.1, 0.2])
    loss = 0.05 * (g**2 * w + g * np.sqrt(1.25 * w))
    assert sol.heater.p == pytest.approx(100 * (g * w + loss), abs=1e-3)
    assert sol.heater.angle == pytest.approx(np.arctan(g), abs=1e-6)
    assert solve(net, "soc").objective <= sol.objective
    assert set(assert_held(sol).program.cones.kinds) == set(KINDS)
    assert_held(recovered(net, formulation, **AXES["all"]))


def stamp_swap(block):
    """Four rows enclose a and b, but no single one bounds either."""
    swap = block.table("swap")
    on = swap.in_service()
    a, b = block.variable("swap.a", on, "MW"), block.variable("swap.b", on, "MW")
    for k, side in enumerate((a + b * 0.7, a - b * 0.3, b * 0.9 - a, -a - b * 0.6)):
        block.nonneg(f"swap.side{k}", 0.1 - side, on)
    block.inject(P_BALANCE, swap.rows_of("bus"), a * 0.37 + b * 0.11)


def from_the_generator(known):
    reach = known["gen.pg"][1].sum()
    return -reach, reach


@pytest.mark.parametrize(
    ("bounds", "finite"),
    [
        (None, False),
        (lambda block: [(name, (-1.0, 1.0)) for name in ("swap.a", "swap.b")], True),
        (lambda block: [(name, from_the_generator) for name in ("swap.a", "swap.b")], True),
    ],
)
def test_an_outside_device_bounds_its_variables(bounds, finite):
    schema = Schema("swap", (reference("bus", "bus"), STATUS))
    register_device(Device("swap", stamp_swap, schema, bounds=bounds))
    sol = solve(one_bus().add("swap", bus=1), "soc")
    # The best corner is where the first two rows meet: a = 10 MW and b = 0.
    assert sol.objective == pytest.approx(10 * (50 - 3.7))
    assert sol.bound == (pytest.approx(463, rel=1e-6) if finite else -np.inf)
    assert sol.bound <= 463
