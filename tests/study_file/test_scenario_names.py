"""Results carry the names in the table of scenarios."""

import json

import pandas as pd
import pytest

import coneopf as co
from coneopf.output import write_results

STUDY = """
version = 1
kind = "two-stage"
case = "demo"
model = { formulation = "dc", shed_cost = 500 }
[scenarios]
first_stage = []
file = "wind.csv"
"""
WIND = "wind.available:bus 7"


@pytest.mark.usefixtures("_no_plots")
@pytest.mark.parametrize(
    ("table", "more", "names"),
    [
        (f"scenario,{WIND}\ncalm,5\nstormy,50", "", ["calm", "stormy"]),
        (f"{WIND};Label\n5;böig, kalt\n50;B", "", ["böig, kalt", "B"]),
        (f"scenario,name,{WIND}\n1,calm,5\n2,stormy,50", "", ["calm", "stormy"]),
        (f"scenario,{WIND}\n2019,5\n2007,50", "", ["2019", "2007"]),
        (f"name,period,{WIND}\nb,1,5\na,1,50\nB,2,5\na,2,50", "[periods]", ["b", "a"]),
        (f"name,period,{WIND}\na b,1,5\na\xa0b,2,5\nc,1,50\nc,2,50", "[periods]", ["a b", "c"]),
        (f"name,{WIND}\na,4\nb,5\nc,6\nd,50", "reduce = 2", ["b", "d"]),
    ],
)
def test_each_name_stands_beside_its_scenario(study, tmp_path, table, more, names):
    assert study(STUDY + more, wind=table)["scenario_names"] == names
    stored = json.loads((tmp_path / "s-results/results.json").read_text("utf-8"))
    assert stored["scenario_names"] == names
    farms = pd.read_csv(tmp_path / "s-results/wind.csv", dtype={"scenario_name": str})
    mw = farms[farms["row"] == 1].groupby("scenario_name")["wind.p"].mean()
    assert mw[names].tolist() == pytest.approx([5, 50], abs=1e-3)


def test_the_report_lists_them(study, tmp_path):
    study(STUDY, wind=f"scenario,{WIND}\n<calm>,5\nstormy,50")
    page = (tmp_path / "s-results/report.html").read_text("utf-8")
    assert "&lt;calm&gt;" in page
    assert "stormy" in page


def test_names_must_fit_the_result(tmp_path):
    net = co.read("demo")
    with pytest.raises(co.InputError, match="needs a result with scenarios"):
        write_results(co.compile(net, "dc").solve(), tmp_path, scenario_names=["a"])
    sol = co.compile(net, "dc", scenarios=co.Scenarios(co.sample_loads(net, 2))).solve()
    for names in (["a"], "ab"):
        with pytest.raises(co.InputError, match="each of 2 scenarios"):
            write_results(sol, tmp_path, scenario_names=names)
