"""Parquet, plots and the report for results with scenarios, periods and outages."""

import json

import numpy as np
import pyarrow.parquet as pq
import pytest

import coneopf as co
from coneopf import report
from coneopf.output import solve_to_parquet
from coneopf.report.names import outage_names

NET = co.read("demo")
DAY = co.Periods({"bus.pd": np.outer([0.7, 1.05, 0.9], NET.bus.pd)}, [4, 8, 12])
WIND = co.Scenarios({"wind.available": [[5, 10], [55, 70]]}, [0.25, 0.75])
SAMPLES = {"bus.pd": np.linspace(0.6, 1.05, 15).reshape(5, 3, 1) * NET.bus.pd}


def compiled(**changes):
    options = {"contingencies": ["branch"], "violation_cost": 300, "shed_cost": 500}
    return co.compile(NET, "dc", periods=DAY, scenarios=WIND, **options | changes)


@pytest.fixture(scope="module")
def runs():
    return compiled().solve_many(SAMPLES, "clarabel")


def test_parquet_holds_every_axis_and_resumes(tmp_path, monkeypatch, runs):
    monkeypatch.setattr("coneopf.output.parquet.PART_SAMPLES", 12)
    solve_to_parquet(compiled(), SAMPLES, tmp_path, solver="clarabel")
    parts = sorted(tmp_path.glob("part-*"))
    assert len(parts) == 3
    parts[1].unlink()
    stored = solve_to_parquet(compiled(), SAMPLES, tmp_path, solver="clarabel")
    assert stored.objective == pytest.approx(runs.objective)
    assert all(stored[name].shape == runs[name].shape for name in runs)
    np.testing.assert_allclose(stored.gen.pg, runs.gen.pg, atol=1e-2)
    np.testing.assert_allclose(stored.mean("gen.pg"), runs.mean("gen.pg"), atol=1e-2)
    assert pq.read_table(tmp_path)["gen.pg"].to_pylist() == stored.gen.pg.tolist()
    manifest = json.loads((tmp_path / "_manifest.json").read_text())
    assert manifest["axes"] == {"scenario": 2, "period": 3}
    for other in ({"violation_cost": 200}, {"contingencies": {"branch": [0]}}):
        with pytest.raises(co.InputError, match="holds another run"):
            solve_to_parquet(compiled(**other), SAMPLES, tmp_path, solver="clarabel")


def test_a_histogram_takes_each_samples_greatest_value(runs):
    expected = np.mean([sample[:, :, 1].max() for sample in runs.gen.pg])
    (axes,) = report.plot_distribution(runs, "gen.pg", 1).axes
    assert axes.lines[0].get_xdata()[0] == pytest.approx(expected)


def test_the_plot_of_outages_gives_the_probability_that_each_binds():
    sol = compiled().solve()
    axes = report.plot_outages(sol).axes[0]
    names = outage_names(sol.network, sol.security.outages)
    shown = [names.index(label.get_text()) for label in axes.get_yticklabels()]
    calm, windy = sol.security.binding
    assert sorted(shown) == np.flatnonzero((calm | windy).any(axis=0)).tolist()
    assert axes.collections[0].get_array().filled(0) == pytest.approx(
        (25 * calm + 75 * windy).T[shown]
    )


def test_reports(tmp_path, runs):
    for result, part in ((runs, "Distribution over"), (compiled().solve(), "outages bind")):
        report.write_report(result, tmp_path / "r", overwrite=True, scenario_names=["lull", "gale"])
        page = (tmp_path / "r").read_text("utf-8")
        assert all(text in page for text in (part, "mean price", "gale"))
