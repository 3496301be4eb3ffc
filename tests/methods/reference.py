"""What updates and batches must equal: a fresh compile, solved by Clarabel."""

import pytest

import coneopf as co

# The same for every back end, so that SCS is held to the others' accuracy.
TOL = 1e-8
CLOSE = {"rel": 1e-6, "nan_ok": True}


def assert_fresh(sol, net, formulation="loop", **options):
    fresh = co.compile(net, formulation, **options).solve()
    if sol.solver == "qoco" and fresh.status == "infeasible":  # QOCO cannot certify that
        assert sol.status in ("failed", "limit")
        return fresh
    assert sol.status == fresh.status, sol.message
    assert sol.objective == pytest.approx(fresh.objective, **CLOSE)
    return fresh


def one_by_one(net, samples, formulation="loop", **options):
    rows = (dict(zip(samples, row, strict=True)) for row in zip(*samples.values(), strict=True))
    return [co.compile(net.set(row), formulation, **options).solve() for row in rows]


def assert_same_runs(runs, solutions):
    assert list(runs.status) == [sol.status for sol in solutions]
    assert runs.objective == pytest.approx([sol.objective for sol in solutions], **CLOSE)
