import numpy as np
import pytest

import coneopf as co
from tests.networks import one_bus


def runs_for(loads):
    """One generator of 200 MW at 10 $/MWh."""
    return co.compile(one_bus(), "dc").solve_many({"bus.pd": loads})


@pytest.fixture(scope="module")
def runs():
    return runs_for([10, 300, 20, np.nan, 50, 200])


def test_summaries_count_only_optimal_samples(runs):
    assert runs.optimal.tolist() == [True, False, True, False, True, True]
    assert runs.mean() == pytest.approx(700)
    assert runs.mean("gen.pg") == pytest.approx([70])
    assert runs.quantile("objective", 0.5) == pytest.approx(350)
    assert runs.quantile("gen.pg", [0, 1]) == pytest.approx(np.array([[10], [200]]))
    variance = (60**2 + 50**2 + 20**2 + 130**2) / 3
    assert runs.standard_error("gen.pg") == pytest.approx([(variance / 4) ** 0.5])


@pytest.mark.parametrize(
    ("limits", "share"),
    [
        ({"above": 200}, 0.25),
        ({"above": [200.01]}, 0.25),
        ({"above": 200.01, "tol": 1e-6}, 0),
        ({"below": 20}, 0.5),
        ({"below": 10, "above": 50}, 0.75),
        ({"below": -np.inf, "above": np.inf}, 0),
        ({"above": 200, "strict": True}, 0),
        ({"above": 199.99, "strict": True}, 0),
        ({"above": 199.99, "tol": 1e-6, "strict": True}, 0.25),
        ({"below": 20, "above": 50, "strict": True}, 0.5),
        ({"above": -np.inf, "strict": True}, 1),
    ],
)
def test_probability(runs, limits, share):
    assert runs.probability("gen.pg", **limits).tolist() == [share]


def test_the_solvers_noise_is_no_loss_of_load():
    model = co.compile(one_bus(), "dc", shed_cost=1000)
    runs = model.solve_many({"bus.pd": [10, 50, 200, 201]})
    assert runs.probability("bus.shed", above=0).tolist() == [1]
    assert runs.probability("bus.shed", above=0, strict=True).tolist() == [0.25]


def test_refusals(runs):
    for summary, message in [
        (lambda: runs.probability("gen.pg"), "above"),
        (lambda: runs.probability("gen.pg", above=[1, 2]), "each row"),
        (lambda: runs.quantile("gen.pg", 95), "between 0 and 1"),
        (lambda: runs_for([300]).mean(), "too few"),
        (lambda: runs_for([10, 300]).standard_error(), "too few"),
    ]:
        with pytest.raises(co.InputError, match=message):
            summary()


def test_text(runs):
    assert repr(runs) == "<Runs of 6 samples: 4 optimal, 1 infeasible, 1 failed>"
    assert f"Mean objective {runs.mean():.8g} +- 440 $/h" in str(runs)
    assert "sample 4 (index 3)" in str(runs)
