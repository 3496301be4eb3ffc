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


@pytest.mark.parametrize("where", ["settings", "options"])
def test_clarabel_gives_each_solve_its_own_time_limit(where):
    program, limit = planted(0).program, {"time_limit": 0.002}
    settings = Settings(**limit) if where == "settings" else Settings(options=limit)
    backend = backend_class("clarabel")(program, settings)
    statuses = [backend.solve().status for _ in range(6000)]
    # Not all of them, because a busy machine does make some solves late.
    assert statuses[-500:].count(Status.OPTIMAL) > 250


@pytest.mark.parametrize("time_limit", [None, 3600])
def test_clarabel_is_kept_under_a_distant_time_limit(time_limit):
    backend = backend_class("clarabel")(LP.program, Settings(time_limit=time_limit))
    native = backend._solver
    assert backend.solve().status is backend.solve().status is Status.OPTIMAL
    assert backend._solver is native
