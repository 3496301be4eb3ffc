"""MOSEK's own judgement of the Task, which needs no licence."""

from dataclasses import replace

import numpy as np
import pytest

mosek = pytest.importorskip("mosek")

from coneopf_backends import (  # noqa: E402
    Settings,
    SolverUnavailableError,
    Status,
    backend_class,
    solve,
)
from coneopf_backends.epigraph import to_epigraph  # noqa: E402
from tests.backends.mosek_stand_in import (  # noqa: E402
    INTERIOR,
    StandInTask,
    has_licence,
    put_answer,
    read_back,
)
from tests.backends.programs import KNOWN, LP, planted  # noqa: E402


def violation(task):
    return max(task.getpviolacc(INTERIOR, list(range(task.getnumacc()))))


def test_the_task_reads_back_exactly():
    program = planted(0, quadratic=False).program
    found = read_back(backend_class("mosek")(program).task)
    assert (found.A != program.A).nnz == 0
    assert np.array_equal(found.b, program.b)
    assert np.array_equal(found.c, program.c)
    assert (found.cones.zero, found.cones.soc) == (3, [1] * 10 + [3, 4, 3])


@pytest.mark.parametrize("known", [*KNOWN.values(), planted(0)])
def test_mosek_accepts_clarabels_answer_and_rejects_a_wrong_one(known):
    program = known.program
    task = backend_class("mosek")(program).task
    result = solve(to_epigraph(program))
    expected = pytest.approx((known.objective - program.offset) / program.scale, rel=1e-6)
    put_answer(task, result.x, result.z)
    assert violation(task) < 1e-6
    assert task.getprimalobj(INTERIOR) == expected
    assert task.getdualobj(INTERIOR) == expected
    put_answer(task, result.x - 10, result.z)
    assert violation(task) > 0.1


def test_no_licence():
    if has_licence():
        pytest.skip("a MOSEK licence is installed")
    with pytest.raises(SolverUnavailableError, match="MOSEKLM_LICENSE_FILE"):
        solve(LP.program, "mosek")


def test_enums_are_option_values():
    options = {
        "MSK_IPAR_OPTIMIZER": mosek.optimizertype.conic,
        "MSK_IPAR_PRESOLVE_USE": mosek.presolvemode.off,
    }
    task = backend_class("mosek")(LP.program, Settings(options=options)).task
    assert task.getintparam(mosek.iparam.optimizer) == mosek.optimizertype.conic
    assert task.getintparam(mosek.iparam.presolve_use) == mosek.presolvemode.off


@pytest.mark.parametrize("measure", ["pfeas", "dfeas", "rel_gap", "mu_red"])
def test_tol_sets_every_conic_stopping_tolerance(measure):
    task = backend_class("mosek")(LP.program, Settings(tol=1e-5)).task
    assert task.getdouparam(getattr(mosek.dparam, f"intpnt_co_tol_{measure}")) == 1e-5


def test_a_huge_cost_fails_only_its_own_solve(monkeypatch):
    monkeypatch.setattr(mosek, "Task", StandInTask)
    huge = replace(LP.program, c=1e17 * LP.program.c)
    backend = backend_class("mosek")(huge)
    for _ in ("refused when set up", "refused when updated"):
        refused = backend.solve()
        assert refused.status is Status.FAILED
        assert "large value" in refused.message
        backend.update(LP.program)
        assert backend.solve().objective == pytest.approx(LP.objective)
        backend.update(huge)
