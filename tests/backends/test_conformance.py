"""What every registered back end must do."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

from coneopf_backends import (
    Cones,
    ConicProgram,
    ProgramError,
    Settings,
    SettingsError,
    Status,
    backend_class,
    solve,
)
from coneopf_backends.residuals import measure
from tests.backends.programs import (
    INFEASIBLE,
    KNOWN,
    LP,
    QP,
    UNBOUNDED,
    batch_of,
    planted,
    relatives,
)

ITERATION_OPTION = {
    "clarabel": "max_iter",
    "lanes": "max_iter",
    "scs": "max_iters",
    "mosek": "MSK_IPAR_INTPNT_MAX_ITERATIONS",
    "qoco": "max_iters",
    "ecos": "max_iters",
    "highs": "qp_iteration_limit",
}
WITHOUT_CERTIFICATES = {"qoco"}
WITHOUT_TIME_LIMIT = {"qoco", "ecos"}


@pytest.fixture
def backend(convex_solver):
    return backend_class(convex_solver)


def planted_for(backend, seed, columns=12, zero=3, nonneg=10, soc=(3, 4, 3), quadratic=True):
    """Inequalities stand in for the cones that a back end does not take."""
    if not backend.conic:
        nonneg, soc = nonneg + sum(soc), ()
    return planted(seed, columns, zero, nonneg, soc, quadratic)


def refuses_cones(backend, program):
    if backend.conic or max(program.cones.soc, default=0) < 3:
        return False
    with pytest.raises(ProgramError, match=f"solver {backend.name} .* second-order cones"):
        backend(program)
    return True


def same_objective(backend, expected):
    return pytest.approx(expected, rel=30 * backend.default_tol, abs=30 * backend.default_tol)


@pytest.mark.parametrize("name", KNOWN)
def test_optimum_and_duals(backend, name):
    known = KNOWN[name]
    if refuses_cones(backend, known.program):
        return
    result = backend(known.program).solve()
    assert (result.status, result.solver) == (Status.OPTIMAL, backend.name)
    assert result.objective == same_objective(backend, known.objective)
    assert result.x == pytest.approx(known.x, abs=2e-4)
    assert result.z == pytest.approx(known.z, abs=2e-4)
    assert result.residuals.within(10 * backend.default_tol)


def test_semidefinite_cones(backend):
    # The point nearest to 0 at which [[x0, 0, 2], [0, 1, 0], [2, 0, x1]] is semidefinite.
    A = sparse.csc_array(([-1.0, -1.0], ([0, 5], [0, 1])))
    b, P = np.array([0, 0, 1, 8**0.5, 0, 0]), sparse.csc_array(np.eye(2))
    program = ConicProgram(P, np.zeros(2), A, b, Cones(0, 0, [], psd=[3]))
    if not backend.semidefinite:
        with pytest.raises(ProgramError, match=f"solver {backend.name} takes no semidefinite"):
            backend(program)
        return
    held = backend(program)
    result = held.solve()
    assert result.status is Status.OPTIMAL
    assert result.x == pytest.approx([2, 2], abs=2e-4)
    assert result.z == pytest.approx([2, 0, 0, -(8**0.5), 0, 2], abs=1e-3)
    held.update(replace(program, b=1.5 * b))
    assert held.solve().objective == same_objective(backend, 9)
    held.update(replace(program, A=2 * A))
    assert held.solve().objective == same_objective(backend, 1)
    held.update(replace(program, b=-b))
    assert held.solve().status is Status.INFEASIBLE


@pytest.mark.parametrize("name", INFEASIBLE | UNBOUNDED)
def test_no_solution(backend, name):
    program = (INFEASIBLE | UNBOUNDED)[name]
    if refuses_cones(backend, program):
        return
    result = backend(program).solve()
    if backend.name in WITHOUT_CERTIFICATES:
        assert result.status in (Status.LIMIT, Status.FAILED, Status.INACCURATE)
        return
    assert result.status == ("infeasible" if name in INFEASIBLE else "unbounded")
    assert np.isnan([result.objective, *result.x, *result.z]).all()


def test_iteration_limit_keeps_the_last_iterate(backend):
    # HiGHS does not limit its search for a quadratic program's first feasible point.
    program = planted_for(backend, 0, quadratic=backend.name != "highs").program
    result = backend(program, Settings(max_iter=2)).solve()
    assert result.status is Status.LIMIT
    assert result.iterations <= 2
    assert np.isnan(result.objective)
    assert np.isfinite([*result.x, *result.z, *result.residuals]).all()


def test_time_limit(backend):
    program = planted_for(backend, 0, columns=60, nonneg=80).program
    if backend.name in WITHOUT_TIME_LIMIT:
        with pytest.raises(SettingsError, match="no time limit"):
            backend(program, Settings(time_limit=1e-9))
    else:
        assert backend(program, Settings(time_limit=1e-9)).solve().status is Status.LIMIT
    assert backend(program, Settings(time_limit=np.inf)).solve().status is Status.OPTIMAL


def test_tolerance_reaches_the_solver(backend):
    if backend.name == "highs":
        pytest.skip("it ends at a vertex whatever the tolerance; see test_highs.py")
    program = planted_for(backend, 1).program
    loose, tight = (backend(program, Settings(tol=tol)).solve() for tol in (1e-2, 1e-8))
    assert loose.status is tight.status is Status.OPTIMAL
    assert loose.iterations < tight.iterations


def test_native_options_take_precedence(backend):
    if backend.name not in ITERATION_OPTION:
        pytest.skip("no native iteration option")
    option = ITERATION_OPTION[backend.name]
    result = backend(
        planted_for(backend, 0).program, Settings(max_iter=500, options={option: 2})
    ).solve()
    assert result.status is Status.LIMIT
    with pytest.raises(SettingsError):
        backend(LP.program, Settings(options={option: "many"}))


def test_misspelt_option(backend):
    with pytest.raises(SettingsError, match="max_itr"):
        backend(LP.program, Settings(options={"max_itr": 5}))


def test_silent_by_default(backend, capfd):
    backend(LP.program).solve()
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("names", [["P"], ["c"], ["A"], ["b"], ["scale"], ["P", "c", "A", "b"]])
def test_update_equals_fresh(backend, names):
    first = planted_for(backend, 2).program
    second = replace(first, **{name: getattr(first, name) * 1.1 for name in names})
    held = backend(first)
    before = held.solve()
    held.update(second)
    updated, fresh = held.solve(), backend(second).solve()
    assert updated.status is fresh.status is Status.OPTIMAL
    assert updated.objective == same_objective(backend, fresh.objective)
    assert updated.objective != same_objective(backend, before.objective)


def test_update_to_infeasible_and_back(backend):
    held = backend(LP.program)
    held.update(replace(LP.program, b=np.array([3.0, 2.0, -5.0]), A=abs(LP.program.A)))
    expected = Status.FAILED if backend.name in WITHOUT_CERTIFICATES else Status.INFEASIBLE
    assert held.solve().status is expected
    held.update(LP.program)
    assert held.solve().objective == same_objective(backend, LP.objective)


@pytest.mark.parametrize(("name", "thinned_x"), [("P", [1.8, 1.2]), ("A", [3, -1])])
def test_explicit_zero_comes_and_goes(backend, name, thinned_x):
    matrix = getattr(QP.program, name).copy()
    matrix.data[1] = 0.0
    thinned = replace(QP.program, **{name: matrix})
    held = backend(thinned)
    for program, x in [(thinned, thinned_x), (QP.program, QP.x), (thinned, thinned_x)]:
        held.update(program)
        assert held.solve().x == pytest.approx(x, abs=2e-4)


def test_refused_update_leaves_the_back_end_usable(backend):
    held = backend(LP.program)
    with pytest.raises(ProgramError, match="pattern"):
        held.update(replace(LP.program, A=sparse.csc_array(np.ones((3, 2)))))
    with pytest.raises(ProgramError, match="not finite"):
        held.update(replace(LP.program, b=np.array([3.0, np.inf, 0.0])))
    assert held.solve().objective == same_objective(backend, LP.objective)


def test_empty_rows_and_columns(backend):
    dense = np.zeros((5, 3))
    dense[1:4, :2] = LP.program.A.toarray()
    padded = replace(
        LP.program,
        P=sparse.csc_array((3, 3)),
        c=np.r_[LP.program.c, 0],
        A=sparse.csc_array(dense),
        b=np.r_[0, LP.program.b, 1],
        cones=replace(LP.program.cones, zero=2, nonneg=3),
    )
    result = backend(padded).solve()
    assert result.status is Status.OPTIMAL
    assert result.objective == same_objective(backend, LP.objective)


def test_read_only_data(backend):
    program, _, _, objective = planted_for(backend, 3)
    for matrix in (program.P, program.A):
        matrix.indices.flags.writeable = matrix.indptr.flags.writeable = False
    for values in program.values().values():
        values.flags.writeable = False
    assert backend(program).solve().objective == same_objective(backend, objective)


@settings(
    max_examples=30,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
@given(
    seed=st.integers(0, 2**32),
    columns=st.integers(1, 10),
    zero=st.integers(0, 3),
    nonneg=st.integers(0, 8),
    soc=st.lists(st.integers(2, 5), max_size=4),
    quadratic=st.booleans(),
)
def test_planted_optimum(backend, seed, columns, zero, nonneg, soc, quadratic):
    known = planted_for(backend, seed, columns, zero, nonneg, soc, quadratic)
    result = backend(known.program).solve()
    # A planted program, or its dual, need not have an interior. Two solvers may then fall short.
    if backend.name in ("qoco", "ecos"):
        assume(result.status not in (Status.FAILED, Status.INACCURATE))
    assert result.status is Status.OPTIMAL, result.message
    assert result.objective == same_objective(backend, known.objective)


@pytest.mark.parametrize("names", ["", "b", "c", "A", "P", "PcAb"])
def test_batch_equals_one_by_one(backend, names):
    programs = relatives(planted_for(backend, 2).program, names, 19)
    batch = batch_of(programs)
    result = backend(batch.program).solve_batch(batch)
    assert list(result.status) == [Status.OPTIMAL] * 19
    assert set(result.solver) == {backend.name}
    assert result.iterations[0] > 0
    for sample, program in enumerate(programs):
        assert result.objective[sample] == same_objective(backend, solve(program).objective)
        residuals, objective = measure(program, result.x[sample], result.z[sample])
        assert result.objective[sample] == same_objective(backend, objective)
        assert residuals.primal <= 10 * backend.default_tol
    assert result.residuals.max() <= 10 * backend.default_tol


def test_batch_with_samples_that_have_no_solution(backend):
    if backend.name in WITHOUT_CERTIFICATES:
        pytest.skip("the solver gives no certificates")
    # min c'x with x0 + x1 = 3, x0 <= 2 and a bound on x1 whose side A decides.
    infeasible = replace(LP.program, b=np.array([3.0, 2.0, -5.0]), A=abs(LP.program.A))
    open_below = LP.program.A.copy()
    open_below.data[-1] = 0.0
    unbounded = replace(LP.program, A=open_below, c=np.array([2.0, 1.0]))
    batch = batch_of([infeasible, LP.program, unbounded, LP.program])
    result = backend(batch.program).solve_batch(batch)
    assert list(result.status) == ["infeasible", "optimal", "unbounded", "optimal"]
    assert result.objective[1::2] == same_objective(backend, [LP.objective] * 2)
    assert result.z[1::2] == pytest.approx(np.array([LP.z] * 2), abs=2e-4)
    assert np.isnan(np.c_[result.objective, result.x, result.z][::2]).all()


def test_stopped_batch_is_blank_and_leaves_the_back_end_usable(backend):
    batch = batch_of(relatives(planted_for(backend, 2).program, "b", 20))
    held = backend(batch.program)
    result = held.solve_batch(batch, np.ones(1, dtype=bool))
    assert (set(result.status), set(result.solver)) == ({Status.LIMIT}, {""})
    assert np.isnan(np.c_[result.objective, result.x, result.z]).all()
    assert set(held.solve_batch(batch).status) == {Status.OPTIMAL}
