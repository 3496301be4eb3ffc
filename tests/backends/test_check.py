"""The check, against hand-worked residuals and a back end that lies."""

from dataclasses import replace

import numpy as np
import pytest

from coneopf_backends import Answer, Backend, Settings, Status
from coneopf_backends.residuals import measure
from tests.backends.programs import INFEASIBLE, KNOWN, LP, QP, SOCP, planted, program

RIGHT = Answer(Status.OPTIMAL, LP.x, LP.z, 10, "Solved")


def off_by(error, status=Status.OPTIMAL):
    return RIGHT._replace(x=LP.x + error, status=status)


class Scripted(Backend):
    """Gives the answers it is told to, repeating the last."""

    name = "scripted"

    def __init__(self, answers, problem=LP.program, **settings):
        self.answers, self.attempts = answers, []
        super().__init__(problem, Settings(**settings))

    def _set_up(self, attempt):
        self.updates = []

    def _update(self, changes):
        self.updates.append(list(changes))

    def _run(self, attempt):
        self.attempts.append(attempt)
        return self.answers[min(len(self.attempts), len(self.answers)) - 1]


@pytest.mark.parametrize("known", [*KNOWN.values(), planted(0), planted(1)])
def test_an_optimum_has_no_residual(known):
    residuals, objective = measure(known.program, known.x, known.z)
    assert residuals.within(1e-13)
    assert objective == pytest.approx(known.objective)
    assert known.program.objective(known.x) == pytest.approx(known.objective)


@pytest.mark.parametrize(
    ("known", "x", "z", "expected"),
    [
        (LP, [2, 0.7], LP.z, (0.3 / 3, 0, 0.6 / 3.4)),
        (LP, [2.5, 0.5], LP.z, (0.5 / 2.5, 0, 0.5 / 3.5)),
        (LP, [0, 3], LP.z, (0, 0, 2 / 6)),
        (LP, LP.x, [-2, 4, 0], (0, 3 / 4, 6 / 4)),
        (LP, LP.x, [-2.5, 1.5, -0.5], (0, 0.5, 0.5 / 4)),
        (SOCP, [-3, -4], SOCP.z, (4 / 4, 0, 20 / 25)),
        (SOCP, SOCP.x, [4, 3, 4], (0, 1 / 4, 1 / 5)),
        (QP, [0, 3], QP.z, (0, 4 / 9, 12 / 13.5)),
    ],
)
def test_hand_worked_residuals(known, x, z, expected):
    residuals, _ = measure(known.program, np.array(x, float), np.array(z, float))
    assert residuals == pytest.approx(expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("position", range(4))
def test_what_is_not_finite_fails_even_in_an_empty_row_or_column(bad, position):
    point = np.zeros(4)
    point[position] = bad
    problem = program([0, 0], [[1, 0], [0, 0]], [0, 0], nonneg=2)
    assert not measure(problem, point[:2], point[2:])[0].within(np.inf)


def test_an_answer_of_the_wrong_size_is_not_read():
    with pytest.raises(ValueError, match="shape"):
        measure(LP.program, LP.x, LP.x)


def test_a_false_optimum_is_inaccurate_and_the_best_attempt_is_kept():
    result = Scripted([off_by(1e-3), off_by(1e-5), off_by(1e-2)]).solve()
    assert result.status is Status.INACCURATE
    assert result.x == pytest.approx(LP.x + 1e-5)
    assert "exceeds 1.0e-07" in result.message


def test_a_failed_check_tightens_the_tolerance_within_the_limits():
    backend = Scripted([off_by(1e-4), RIGHT], max_iter=25, time_limit=600)
    result = backend.solve()
    assert (result.status, result.iterations) == (Status.OPTIMAL, 20)
    assert "solved again" in result.message
    first, second = backend.attempts
    assert second.tol < first.tol
    assert second.max_iter == 15
    assert second.time_limit < 600


@pytest.mark.parametrize("limit", [{"max_iter": 10}, {"time_limit": 1e-12}])
def test_no_second_attempt_beyond_the_limits(limit):
    assert Scripted([off_by(1e-4), RIGHT], **limit).solve().status is Status.INACCURATE


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (off_by(0, Status.INACCURATE), Status.OPTIMAL),
        (off_by(1e-4, Status.INACCURATE), Status.INACCURATE),
        (off_by(1e-4, Status.LIMIT), Status.LIMIT),
        (off_by(1e-4, Status.FAILED), Status.FAILED),
        (off_by(np.nan), Status.FAILED),
    ],
)
def test_the_check_decides_the_status(answer, expected):
    result = Scripted([answer]).solve()
    assert result.status is expected
    assert np.isnan(result.x).all() == (expected is Status.FAILED)


@pytest.mark.parametrize(
    ("problem", "claim", "ray"),
    [
        (LP.program, Status.INFEASIBLE, [-1, 0, 0]),
        (LP.program, Status.INFEASIBLE, [0, 0, 0]),
        (LP.program, Status.INFEASIBLE, [np.nan, 0, 0]),
        (LP.program, Status.INFEASIBLE, [-1, 1, -1]),
        (SOCP.program, Status.INFEASIBLE, [-1, 0, 0]),
        (program([1], [[-1]], [-1e9], nonneg=1), Status.INFEASIBLE, [1e-9]),
        (LP.program, Status.UNBOUNDED, [1, -1]),
        (LP.program, Status.UNBOUNDED, [-1, 0]),
        (SOCP.program, Status.UNBOUNDED, [-1, 0]),
        (KNOWN["no rows"].program, Status.UNBOUNDED, [1]),
    ],
)
def test_a_false_certificate_fails(problem, claim, ray):
    ray = np.array(ray, float)
    result = Scripted([Answer(claim, ray, ray, 1, "No solution")], problem).solve()
    assert result.status is Status.FAILED
    assert "certificate" in result.message


def test_a_certificate_may_have_any_length():
    answer = Answer(Status.INFEASIBLE, np.zeros(1), np.full(2, 1e-12), 1, "Infeasible")
    assert Scripted([answer], INFEASIBLE["crossed bounds"]).solve().status is Status.INFEASIBLE


def test_only_what_changed_is_passed_on():
    backend = Scripted([RIGHT])
    backend.update(replace(LP.program, A=LP.program.A.copy(), c=LP.program.c.copy()))
    backend.update(replace(LP.program, b=2 * LP.program.b))
    assert backend.updates == [["b"]]


def test_a_worse_retry_after_an_update_keeps_the_first_point():
    backend = Scripted([RIGHT, off_by(1e-3, Status.INACCURATE), off_by(np.nan, Status.FAILED)])
    backend.solve()
    backend.update(replace(LP.program, b=LP.program.b + 1e-9))
    result = backend.solve()
    assert "set up afresh" in result.message
    assert (result.status, result.iterations) == (Status.INACCURATE, 20)
    assert result.x == pytest.approx(LP.x + 1e-3)
