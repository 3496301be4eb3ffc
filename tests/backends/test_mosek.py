"""MOSEK's own judgement of the Task, which needs no licence."""

import numpy as np
import pytest

mosek = pytest.importorskip("mosek")

from coneopf_backends import SolverUnavailableError, backend_class, solve  # noqa: E402
from coneopf_backends.epigraph import to_epigraph  # noqa: E402
from tests.backends.mosek_stand_in import INTERIOR, has_licence, put_answer, read_back  # noqa: E402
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
