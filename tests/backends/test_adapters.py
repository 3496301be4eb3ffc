"""What is particular to Clarabel and SCS."""

from dataclasses import replace

import numpy as np
import pytest

from coneopf_backends import Settings, Status, backend_class, solve
from tests.backends.programs import LP, planted


def test_clarabel_updates_with_presolve_switched_on():
    uncapped = replace(LP.program, b=np.array([3, 1e21, 0]))
    backend = backend_class("clarabel")(uncapped, Settings(options={"presolve_enable": True}))
    backend.update(LP.program)
    assert backend.solve().objective == pytest.approx(LP.objective)


def test_clarabel_almost_solved_at_its_limit_is_a_limit():
    program = planted(0).program
    result = solve(program, settings=Settings(max_iter=solve(program).iterations - 2))
    assert (result.message, result.status) == ("AlmostSolved", Status.LIMIT)


@pytest.mark.parametrize("name", ["b", "A"])
def test_scs_starts_from_its_last_answer(name):
    program = planted(4).program
    backend = backend_class("scs")(program)
    cold = backend.solve()
    backend.update(replace(program, **{name: getattr(program, name) * (1 + 1e-9)}))
    warm = backend.solve()
    assert warm.status is Status.OPTIMAL
    assert warm.iterations < cold.iterations / 2


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_verbose(solver, capfd):
    solve(LP.program, solver, Settings(verbose=True))
    assert solver in capfd.readouterr().out.lower()
