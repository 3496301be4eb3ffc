"""Plots, the HTML report, and how things show in a notebook."""

import base64
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import coneopf as co
from coneopf import report
from tests.networks import ring

NET = ring().set({"bus.name": ["<script>", "=1+1", "$x^$", "a\x07--"]})


@pytest.fixture(scope="module")
def solution():
    return co.compile(NET).solve()


def page(tmp_path, result, **more):
    report.write_report(result, tmp_path / "r.html", title="<script>", **more)
    return (tmp_path / "r.html").read_text("utf-8")


def plots(text):
    return re.findall(r'<img alt="([^"]*)"', text)


def test_names_stay_text_and_nothing_is_fetched(solution, tmp_path):
    text = page(tmp_path, solution, notes=["<script>"], findings={"mine": "<script>"})
    assert plots(text) == ["Voltage profile"]
    assert not re.search(r'<script|href=|src="(?!data:)', text)
    assert ">&lt;script&gt;</td>" in text
    for data in re.findall(r'base64,([^"]*)', text):
        svg = base64.b64decode(data)
        ElementTree.fromstring(svg)
        assert b"<script" not in svg
        assert b"x^" in svg


def test_notebooks_get_escaped_tables(solution):
    for text in (item._repr_html_() for item in (NET, NET.bus, solution, solution.bus)):
        assert ">&lt;script&gt;</td>" in text
        assert "<script" not in text


def test_without_a_point_there_is_only_the_summary(tmp_path):
    failed = co.compile(NET.set({"bus.pd": 1e4}), "dc").solve()
    text = page(tmp_path, failed)
    assert ("infeasible" in text, plots(text), "<h2>Tables" in text) == (True, [], False)
    assert "must give way" in text
    with pytest.raises(co.InputError, match="no operating point"):
        report.plot_network(failed)


def test_runs_show_what_was_kept(tmp_path):
    runs = co.compile(NET, "dc").solve_many(co.sample_loads(NET, 9), "clarabel", keep=["gen.pg"])
    text = page(tmp_path, runs, figures=[report.plot_wind_fit(co.wind.fit([3, 5, 9]), name="$x^$")])
    assert plots(text) == ["Distribution over 9 optimal samples of 9", "Wind speed: $x^$"]
    axes = report.plot_distribution(runs, "gen.pg", 0).axes[0]
    assert sum(bar.get_height() for bar in axes.patches) == 9


def test_the_dc_grid_is_drawn():
    net = co.read("demo")
    axes = report.plot_network(co.compile(net).solve()).axes[0]
    assert {"DC line", "Converter", "DC bus"} <= set(axes.get_legend_handles_labels()[1])
    assert len(axes.collections[-1].get_offsets()) == len(net.dc_bus)


def test_the_dispatch_stacks_up_to_the_load():
    load = np.outer([1, 0.5], NET.bus.pd)
    sol = co.compile(NET, "dc", periods=co.Periods({"bus.pd": load}, hours=[1, 3])).solve()
    *_, top, line = (patch.get_data() for patch in report.plot_dispatch(sol).axes[0].patches)
    assert line.edges.tolist() == [0, 1, 4]
    np.testing.assert_allclose(line.values, load.sum(axis=1))
    np.testing.assert_allclose(top.values, line.values + NET.bus.gs.sum(), atol=1e-2)


def test_bounds_follow_the_history():
    net, wind = NET.add("wind", bus=2, rating=30), co.Scenarios({"wind.available": [5, 25]})
    model = co.compile(net, "dc", scenarios=wind, first_stage=["gen.pg"], shed_cost=100)
    sol = model.solve("clarabel", method="benders")
    upper, lower = (line.get_ydata()[-1] for line in report.plot_bounds(sol).axes[0].lines)
    assert (lower, upper) == sol.history[-1][:2]


@pytest.mark.parametrize("farms", [1, 2, 3])
def test_the_box_tells_the_samples_apart(farms):
    net = NET.add("wind", bus=[2, 3, 4][:farms], rating=10, available=5, curtailable=False)
    sol = co.compile(net, "dc").solve_robust([4] * farms, [6] * farms)
    axes = report.plot_box(sol, np.outer([4, 5, 7], np.ones(farms))).axes[0]
    assert {"2 inside", "1 outside"} <= set(axes.get_legend_handles_labels()[1])


def test_the_fitted_density_leaves_out_calms_like_the_histogram():
    speeds = np.r_[8 * np.random.default_rng(0).weibull(2, 500), np.zeros(200), np.nan]
    x, y = report.plot_wind_fit(co.wind.fit(speeds), speeds).axes[0].lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.02)


def test_a_missing_extra_gives_the_command(solution, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(co.UnavailableError, match=r'pip install "\.\[plot\]"'):
        report.plot_voltages(solution)
