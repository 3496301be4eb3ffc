"""Each combination of periods, scenarios, outages and samples gives what the library call gives."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

import coneopf as co
from coneopf.cli import main

pytestmark = pytest.mark.usefixtures("_no_plots")

NET = co.read("demo")
FACTOR, HOURS = np.array([0.7, 1.05]), [8, 16]
DAY = co.Periods({name: np.outer(FACTOR, NET[name]) for name in ("bus.pd", "bus.qd")}, HOURS)
WIND = co.Scenarios({"wind.available": [[5, 40], [55, 40]]}, [0.25, 0.75])
FILES = {
    "day": "hours,load factor\n8,0.7\n16,1.05\n",
    "wind": "scenario,probability,wind.available:bus 7\ncalm,0.25,5\nwindy,0.75,55\n",
    "limits": "gen.pmax:row 1\n250\n120\n",
}
SECTIONS = {
    "periods": 'periods = { file = "day.csv" }',
    "scenarios": 'scenarios = { file = "wind.csv", first_stage = ["gen.pg"] }',
    "security": 'security = { contingencies = ["branch"], violation_cost = 300 }',
}
OPTIONS = {
    "periods": {"periods": DAY},
    "scenarios": {"scenarios": WIND, "first_stage": ["gen.pg"]},
    "security": {"contingencies": ["branch"], "violation_cost": 300},
}
FLAGS = {
    "periods": "--periods day.csv",
    "scenarios": "--scenarios wind.csv --first-stage gen.pg",
    "security": "--contingencies branch --violation-cost 300",
}
EVERY = [tuple(filter(None, chosen)) for chosen in product(*(("", name) for name in SECTIONS))]
KINDS = {"scenarios": "two-stage", "periods": "multi-period", "security": "n-1"}


def text(kind, axes, *more, formulation="dc"):
    model = f'model = {{ formulation = "{formulation}", shed_cost = 500 }}'
    head = ["version = 1", f'kind = "{kind}"', 'case = "demo"', model]
    return "\n".join([*head, *(SECTIONS[axis] for axis in axes), *more])


def model(axes, formulation="dc", **changes):
    options = {key: value for axis in axes for key, value in OPTIONS[axis].items()}
    return co.compile(NET, formulation, shed_cost=500, **options | changes)


def stored(folder):
    return json.loads((folder / "s-results/results.json").read_text("utf-8"))


@pytest.mark.parametrize("axes", EVERY[1:], ids="+".join)
def test_one_solve(study, tmp_path, axes):
    expected = model(axes).solve()
    kinds = ["two-stage"] if "scenarios" in axes else [KINDS[axis] for axis in axes]
    for kind in kinds:
        assert study(text(kind, axes), **FILES)["objective"] == pytest.approx(expected.objective)
        np.testing.assert_allclose(stored(tmp_path)["results"]["gen.pg"], expected.gen.pg)


@pytest.mark.parametrize("axes", EVERY[1:], ids="+".join)
def test_the_command_line(tmp_path, monkeypatch, capsys, axes):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        (tmp_path / f"{name}.csv").write_text(content)
    flags = f"demo --formulation dc --shed-cost 500 {' '.join(map(FLAGS.get, axes))}".split()
    expected = model(axes).solve()
    assert main(["solve", *flags, "--json"]) == 0
    out = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(out["results"]["gen.pg"], expected.gen.pg, atol=1e-4)
    assert out["scenario_names"] == (["calm", "windy"] if "scenarios" in axes else None)
    if "security" in axes:
        assert out["security"]["binding"] == expected.security.binding.tolist()
    assert main(["solve", *flags]) == 0
    weight = np.outer(out["probability"] or 1, out["hours"] or 1).ravel()
    mean = np.average(expected.gen.pg[..., 0].ravel(), weights=weight)
    row = capsys.readouterr().out.partition("Generators")[2].split("\n\n")[0].splitlines()[-3]
    assert float(row.split()[-1]) == pytest.approx(mean, abs=0.01)
    assert main(["export", *flags, "program.npz"]) == 0
    assert co.load_program("program.npz").A.shape == model(axes).program.A.shape


@pytest.mark.parametrize("parquet", ["false", "true"])
@pytest.mark.parametrize("axes", EVERY[1:], ids="+".join)
def test_monte_carlo(study, tmp_path, axes, parquet):
    samples = f'samples = {{ file = "limits.csv", parquet = {parquet} }}'
    out = study(text("monte-carlo", axes, samples), **FILES)
    pmax = np.tile(NET.gen.pmax, (2, 1))
    pmax[:, 0] = 250, 120
    expected = model(axes).solve_many({"gen.pmax": pmax})
    assert out["objective"] == pytest.approx(expected.mean())
    mean = expected.mean("gen.pg")
    np.testing.assert_allclose(stored(tmp_path)["mean"]["gen.pg"], mean, atol=1e-6)
    summary = pd.read_csv(tmp_path / "s-results/gen_summary.csv")
    np.testing.assert_allclose(summary["gen.pg mean"], mean.ravel(), atol=1e-6)
    if "scenarios" in axes:
        assert summary[["scenario", "scenario_name"]].iloc[-1].tolist() == [2, "windy"]


@pytest.mark.parametrize("axes", [(), *zip(SECTIONS), ("periods", "scenarios")], ids="+".join)
def test_the_exact_formulation(study, tmp_path, axes):
    exact, kind = model(axes, "ac"), KINDS[axes[-1]] if axes else "single"
    out = study(text(kind, axes, formulation="ac"), **FILES)
    assert (out["status"], out["formulation"]) == ("optimal", "ac")
    assert out["objective"] == pytest.approx(exact.solve().objective)
    pmax = np.tile(NET.gen.pmax, (2, 1))
    pmax[:, 0] = 250, 120
    expected = exact.solve_many({"gen.pmax": pmax})
    assert expected.optimal.all()
    for parquet in ("false", "true"):
        samples = f'samples = {{ file = "limits.csv", parquet = {parquet} }}'
        out = study(text("monte-carlo", axes, samples, formulation="ac"), **FILES)
        assert out["objective"] == pytest.approx(expected.mean())
        mean = stored(tmp_path)["mean"]["gen.pg"]
        np.testing.assert_allclose(mean, expected.mean("gen.pg"), atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("two-stage", '"benders" needs a convex formulation'),
        ("monte-carlo", "clarabel needs a convex formulation"),
        ("chance-constrained", "needs the formulation dc"),
    ],
)
def test_what_the_exact_formulation_cannot_do_is_named(example, run, kind, message):
    path = example(kind)
    plain = path.read_text("utf-8").replace('formulation = "dc"\n', "")
    plain += "" if "[model]" in plain else "[model]\n"
    path.write_text(plain.replace("[model]\n", '[model]\nformulation = "ac"\n'), "utf-8")
    code, out = run(path)
    assert code == 2
    assert message in out["message"]


def test_a_table_of_samples_by_period(study):
    days = "sample,period,wind.available:bus 7\nmon,1,5\nmon,2,10\ntue,1,50\ntue,2,20\n"
    more = 'samples = { file = "days.csv" }', "periods = { hours = [8, 16] }"
    out = study(text("monte-carlo", [], *more), days=days)
    plain = model([]).solve_many({"wind.available": [[mw, 40] for mw in (5, 10, 50, 20)]})
    assert out["objective"] == pytest.approx(plain.objective @ [8, 16, 8, 16] / 2)


def test_outages_are_written_by_scenario_and_period(study, tmp_path):
    study(text("two-stage", SECTIONS).replace("cost = 300", "cost = 5"), **FILES)
    security = model(SECTIONS, violation_cost=5).solve().security
    outages = pd.read_csv(tmp_path / "s-results/outages.csv")
    assert security.binding.any()
    assert outages["binding"].tolist() == security.binding.ravel().tolist()
    places = ["scenario_name", "period", "outage"]
    expected = {
        (["calm", "windy"][b.scenario], b.period + 1, b.outage.name) for b in security.violations
    }
    assert expected
    assert set(map(tuple, outages[outages["violated"]][places].to_numpy())) == expected
    violations = pd.read_csv(tmp_path / "s-results/violations.csv")
    assert set(map(tuple, violations[places].to_numpy())) == expected


def test_validation_and_stochastic_value_around_a_profile(study):
    draws = 'count = 3, load_sigma = 0.05, first_stage = ["gen.pg"], stochastic_value = true'
    more = f"scenarios = {{ {draws} }}", "validation = { count = 5 }"
    found = study(text("two-stage", ["periods", "security"], *more), **FILES)["findings"]

    def drawn(count, seed):
        loads = co.sample_loads(NET, count, sigma=0.05, seed=seed)
        return co.Scenarios({name: v[:, None] * FACTOR[:, None] for name, v in loads.items()})

    sol = model(SECTIONS, scenarios=drawn(3, 0), periods=co.Periods({}, HOURS)).solve()
    assert found["validation"]["interval"] == pytest.approx(sol.evaluate(drawn(5, 2)).interval)
    assert found["stochastic_value"]["evpi"] == pytest.approx(sol.stochastic_value().evpi)


@pytest.mark.parametrize(
    ("scenarios", "validation"),
    [
        ('file = "wind.csv"', "count = 2, load_sigma = 0"),
        ("count = 2, load_sigma = 0", 'file = "same.csv"'),
    ],
)
def test_validation_keeps_the_profile_whichever_side_draws_loads(study, scenarios, validation):
    more = f"scenarios = {{ {scenarios}, first_stage = [] }}", f"validation = {{ {validation} }}"
    same = "wind.available:bus 7\n30\n30\n"
    files = FILES | {"same": same, "wind": same}
    found = study(text("two-stage", ["periods"], *more), **files)["findings"]["validation"]
    assert found["interval"] == pytest.approx([model(["periods"]).solve().objective] * 2)


def test_recovery_with_periods_and_outages(study):
    more = "recover = true", 'security = { contingencies = { branch = ["3-4"] } }'
    out = study(text("n-1", ["periods"], *more, formulation="loop"), **FILES)
    expected = model(["periods"], "loop", contingencies={"branch": [2]}).solve().recover()
    assert (out["formulation"], out["status"]) == ("exact", "optimal")
    assert out["objective"] == pytest.approx(expected.objective)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("matpower = true", "both matpower and periods"),
        ('box = { "bus 7" = [20, 40] }', "both box and periods"),
        ("validation = { count = 5 }", "both validation and periods"),
    ],
)
def test_what_takes_no_periods(study, more, message):
    assert message in study(text("n-1", ["periods"], more), **FILES)["message"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--hours 2", "--hours needs --periods"),
        ("--periods day.csv --hours 2", "day.csv: it has a column 'hours'"),
        ("--periods day.csv --write out.m", "--write takes one operating point"),
        ("--contingencies branch,brnch", "brnch"),
    ],
)
def test_flags_that_do_not_fit(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text(FILES["day"])
    assert main(["solve", "demo", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_day_ahead_example(example, run):
    path = example("day-ahead")
    code, out = run(path)
    assert (code, out["scenario_names"]) == (0, ["calm", "front", "stormy"])
    outages = pd.read_csv(path.with_name("study-results") / "outages.csv")
    assert outages["binding"].any()
    assert not outages["violated"].any()
    insecure = path.with_name("insecure.toml")
    insecure.write_text(path.read_text().partition("[security]")[0])
    assert out["objective"] > run(insecure)[1]["objective"] + 1
