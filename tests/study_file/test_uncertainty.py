"""Study files with boxes, validation and scenarios by period give what the Python API gives."""

import numpy as np
import pytest

import coneopf as co

pytestmark = pytest.mark.usefixtures("_no_plots")

NET = co.read("demo")
TWO_STAGE = """
version = 1
kind = "two-stage"
case = "demo"
model = { formulation = "dc", shed_cost = 500 }
[scenarios]
first_stage = ["gen.pg"]
"""
BY_PERIOD = """scenario,period,probability,wind.available:bus 7
Calm,1,0.25,5
windy,1,0.75,40
calm,2,0.25,10
windy,2,0.75,60
"""


def two_stage(wind, periods=None):
    options = {"first_stage": ["gen.pg"], "shed_cost": 500}
    return co.compile(NET, "dc", scenarios=wind, periods=periods, **options).solve()


@pytest.mark.parametrize(
    ("section", "periods"),
    [
        ("hours = [8, 16]", co.Periods({"gen.status": np.ones((2, 3))}, [8, 16])),
        ("hours = 3", co.Periods({}, [3, 3])),
        (
            'file = "day.csv"',
            co.Periods({name: np.outer([0.5, 1], NET[name]) for name in ("bus.pd", "bus.qd")}),
        ),
    ],
)
def test_scenarios_by_period(study, section, periods):
    text = f'{TWO_STAGE}file = "wind.csv"\n[periods]\n{section}'
    out = study(text, wind=BY_PERIOD, day="period,load factor\n1,0.5\n2,1\n")
    mw = [[[5, 40], [10, 40]], [[40, 40], [60, 40]]]
    expected = two_stage(co.Scenarios({"wind.available": mw}, [0.25, 0.75]), periods)
    assert out["objective"] == pytest.approx(expected.objective)


def test_an_accent_is_the_same_in_one_character_and_in_two(study):
    text = f'{TWO_STAGE}file = "wind.csv"\n[periods]\nhours = 3'
    mixed = BY_PERIOD.replace("windy,1", "b\u00f6ig,1").replace("windy,2", "bo\u0308ig,2")
    out = study(text, wind=mixed)
    mw = [[[5, 40], [10, 40]], [[40, 40], [60, 40]]]
    expected = two_stage(co.Scenarios({"wind.available": mw}, [0.25, 0.75]), co.Periods({}, [3, 3]))
    assert out["objective"] == pytest.approx(expected.objective)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "windy,2,0.75,60\n",
            "",
            "row 3, column 'scenario': 'windy' has 1 period, but 'Calm' has 2",
        ),
        ("calm,2", "calm,3", "row 4, column 'period': '3' does not follow"),
        ("windy,2", "windy,3", "row 5, column 'period': '3' is not the period"),
        ("2,0.75", "2,0.7", "row 5, column 'probability': '0.7' differs"),
        ("calm,2", ",2", "row 4, column 'scenario': '' is a gap"),
        ("scenario,", "note,", "needs the column 'scenario'"),
        (",60", ",61", "scenario 2, period 2 (index 1): wind row 1 (bus 7)"),
    ],
)
def test_wrong_scenarios_by_period(study, old, new, message):
    out = study(f'{TWO_STAGE}file = "wind.csv"\n[periods]', wind=BY_PERIOD.replace(old, new))
    assert "wind.csv" in out["message"]
    assert message in out["message"]


def test_a_first_stage_is_evaluated_on_draws_of_its_own(study):
    draws = "count = 6\nload_sigma = 0.03\nload_correlation = 0.0\nstochastic_value = true\n"
    draws += "[validation]\ncount = 30\nload_correlation = 0.9"
    found = study(TWO_STAGE + draws)["findings"]
    sol = two_stage(co.Scenarios(co.sample_loads(NET, 6, sigma=0.03, seed=0)))
    expected = sol.evaluate(
        co.Scenarios(co.sample_loads(NET, 30, sigma=0.03, correlation=0.9, seed=2))
    )
    assert found["validation"]["interval"] == pytest.approx(expected.interval)
    assert found["stochastic_value"]["evpi"] == pytest.approx(sol.stochastic_value().evpi)


def test_a_box_and_its_validation(example, run):
    path = example("n-1", "[security]", "[box]\n'bus 8' = [30, 45]\n[security]")
    path.write_text(path.read_text() + '[validation]\nfile = "fresh.csv"\n')
    path.with_name("fresh.csv").write_text("wind.available:bus 8\n31\n44\n0\n")
    rates = np.zeros(len(NET.branch))
    rates[[0, 1, 4]] = 260, 130, 200
    net = NET.set({"branch.rate_b": rates})
    model = co.compile(net, "dc", contingencies=["branch"], emergency_rating="rate_b")
    out = run(path)[1]
    assert out["objective"] == pytest.approx(model.solve_robust([30, 30], [30, 45]).objective)
    assert out["objective"] > model.solve().objective + 1
    assert out["findings"]["validation"]["violated"] == [False, False, True]


def test_farms_that_nothing_is_drawn_from_are_refused(study):
    farm = "[[wind.farm]]\nat = 'bus 7'\nturbines = 1\npower_curve = { file = 'c.csv' }"
    out = study(f'{TWO_STAGE}file = "wind.csv"\n{farm}', wind="wind.available:bus 7\n5\n")
    assert "nothing is drawn from [wind]" in out["message"]


def test_a_table_by_period_needs_periods(study):
    assert "has no [periods]" in study(f'{TWO_STAGE}file = "wind.csv"', wind=BY_PERIOD)["message"]
