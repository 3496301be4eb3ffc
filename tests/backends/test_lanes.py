"""What is particular to lanes: that it answers by itself, and what it does when it cannot."""

from dataclasses import replace

import numpy as np
import pytest

from coneopf_backends import Settings, SettingsError, Status, backend_class, solve
from coneopf_backends.lanes import pattern
from coneopf_backends.residuals import measure
from tests.backends.programs import QP, UNBOUNDED, batch_of, planted, program, relatives

Lanes = backend_class("lanes")


def solve_batch(programs, lazy=None, **options):
    batch = batch_of(programs, lazy)
    return Lanes(batch.program, Settings(options=options)).solve_batch(batch)


def assert_checked(result, programs):
    """Each answer passes the check on its own whole program, with the figures it reports."""
    assert set(result.status) == {Status.OPTIMAL}
    for sample, problem in enumerate(programs):
        residuals, objective = measure(problem, result.x[sample], result.z[sample])
        assert residuals.within(1e-7)
        assert result.residuals[sample] == pytest.approx(residuals, abs=1e-12)
        assert result.objective[sample] == pytest.approx(objective, rel=1e-12)


@pytest.mark.parametrize("quadratic", [False, True])
def test_planted_programs_hardly_ever_fall_back(quadratic):
    solvers = []
    for seed in range(100):
        known = planted(seed, columns=10, nonneg=20, quadratic=quadratic)
        result = solve(known.program, "lanes")
        assert result.objective == pytest.approx(known.objective, rel=3e-7, abs=3e-7)
        solvers.append(result.solver)
    assert solvers.count("lanes") >= 97


@pytest.mark.parametrize("count", [1, 7, 9, 17, 150])
@pytest.mark.parametrize("names", ["bc", "PcAb"])
def test_batches_of_any_length(names, count):
    programs = relatives(planted(count).program, names, count, spread=0.3)
    result = solve_batch(programs)
    assert_checked(result, programs)
    assert (result.solver != "lanes").sum() <= count // 100


def test_one_back_end_takes_batches_that_vary_in_different_places():
    first = planted(5).program
    backend = Lanes(first)
    for seed, names in enumerate(["b", "A", "c", "", "P", "b"]):
        programs = relatives(first, names, 30, seed=seed)
        result = backend.solve_batch(batch_of(programs))
        assert_checked(result, programs)
        assert set(result.solver) == {"lanes"}


def test_an_entry_of_a_that_starts_at_zero():
    thinned = QP.program.A.copy()
    thinned.data[1] = 0.0
    first = replace(QP.program, A=thinned)
    backend = Lanes(first)
    for programs in ([first], [first, QP.program], [QP.program]):
        result = backend.solve_batch(batch_of(programs))
        assert_checked(result, programs)
        assert set(result.solver) == {"lanes"}


def projection(target):
    """The point nearest to `target` with x0 >= -5, x1 <= 3 and norm(x) <= 6."""
    A = [[-1, 0], [0, 1], [0, 0], [-1, 0], [0, -1]]
    return program(-np.array(target), A, [5, 3, 6, 0, 0], P=np.eye(2), nonneg=2, soc=[3])


LAZY = np.array([False, True, True, True, True])
CALM = [projection(t) for t in np.random.default_rng(0).uniform(-1, 1, (300, 2))]


def test_rows_left_out_have_no_dual_unless_screening_is_off():
    screened, whole = (solve_batch(CALM, LAZY, screen=screen) for screen in (True, False))
    for result in (screened, whole):
        assert_checked(result, CALM)
    assert (screened.z[:, 1:] == 0).all()
    assert (whole.z[:, 1:3] > 0).all()


@pytest.mark.parametrize(("target", "x"), [([1, 1], [1, 1]), ([0, 4], [0, 3]), ([7, 0], [6, 0])])
def test_one_program_leaves_lazy_rows_out_unless_it_comes_near(target, x):
    result = solve(replace(projection(target), lazy=LAZY), "lanes")
    assert (result.status, result.solver) == ("optimal", "lanes")
    assert result.x == pytest.approx(x, abs=1e-4)
    assert (result.z[1:] == 0).all() == (target == x)


@pytest.mark.parametrize("warm_start", [True, False])
@pytest.mark.parametrize("same_batch", [True, False])
@pytest.mark.parametrize(("target", "x"), [([0, 3.1], [0, 3]), ([6.1, 0], [6, 0])])
def test_a_row_that_binds_only_in_a_late_sample_comes_back(target, x, same_batch, warm_start):
    backend = Lanes(CALM[0], Settings(options={"warm_start": warm_start}))
    backend.solve_batch(batch_of(CALM, LAZY))
    programs = [*CALM[: 300 if same_batch else 3], projection(target)]
    result = backend.solve_batch(batch_of(programs, LAZY))
    assert_checked(result, programs)
    assert set(result.solver) == {"lanes"}
    assert result.x[-1] == pytest.approx(x, abs=1e-4)


def test_a_row_left_out_may_be_all_that_bounds_a_sample():
    programs = [program([c], [[-1], [1]], [0, 9], nonneg=2) for c in np.linspace(1, 2, 40)]
    backend, lazy = Lanes(programs[0]), np.array([False, True])
    backend.solve_batch(batch_of(programs, lazy))
    programs[-1] = replace(programs[-1], c=np.array([-1.0]))
    result = backend.solve_batch(batch_of(programs, lazy))
    assert (result.solver[-1], result.objective[-1]) == ("lanes", pytest.approx(-9))


def test_warm_starts_save_iterations():
    programs = relatives(planted(2).program, "bc", 100, spread=0.02)
    warm, cold = (solve_batch(programs, warm_start=warm) for warm in (True, False))
    assert_checked(cold, programs)
    assert warm.iterations.mean() < 0.8 * cold.iterations.mean()


@pytest.mark.parametrize(
    "option", [{"screen": 1}, {"warm_start": "no"}, {"max_iter": 0}, {"workers": 0}]
)
def test_bad_options(option):
    with pytest.raises(SettingsError, match=next(iter(option))):
        Lanes(CALM[0], Settings(options=option))


def test_a_program_with_too_much_fill_goes_to_clarabel(monkeypatch):
    monkeypatch.setattr(pattern, "MOST_ENTRIES", 10)
    programs = relatives(planted(2).program, "b", 20)
    result = solve_batch(programs)
    assert_checked(result, programs)
    assert set(result.solver) == {solve(programs[0], "lanes").solver} == {"clarabel"}


def test_without_the_fallback_what_lanes_leaves_has_failed():
    result = Lanes(UNBOUNDED["half line"], Settings(options={"fallback": False})).solve()
    assert (result.status, result.solver) == (Status.FAILED, "lanes")
    assert np.isnan(result.x).all()

    programs = [program([c], [[-1]], [0], nonneg=1) for c in (1, -1, 2)]
    alone, helped = (solve_batch(programs, fallback=fallback) for fallback in (False, True))
    assert alone.status.tolist() == [Status.OPTIMAL, Status.FAILED, Status.OPTIMAL]
    assert set(alone.solver) == {"lanes"}
    assert np.isnan(alone.objective[1])
    assert helped.status[1] is Status.UNBOUNDED


def test_verbose_prints_each_step(capsys):
    result = solve(QP.program, "lanes", Settings(verbose=True))
    assert len(capsys.readouterr().out.splitlines()) == result.iterations
