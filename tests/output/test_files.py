"""Frames, CSV and JSON."""

import csv
import hashlib
import json
import sys

import numpy as np
import pytest

import coneopf as co
from coneopf.output import provenance, write_results
from tests.methods.two_stage import benders, demo
from tests.networks import ring

NAMES = ["<script>", "=1+1", "$x^$", 'a,"b"\nü']


def lines(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def solution():
    return co.compile(ring(ids=(7, 3, 9, 4)).set({"bus.name": NAMES})).solve()


def test_provenance_hashes_the_inputs(tmp_path):
    (tmp_path / "case.m").write_bytes(b"abc")
    record = provenance([tmp_path / "case.m"], 5)
    assert record["inputs"] == [{"name": "case.m", "sha256": hashlib.sha256(b"abc").hexdigest()}]
    assert (record["seed"], record["versions"]["numpy"]) == (5, np.__version__)
    with pytest.raises(co.InputError, match="cannot be read"):
        provenance([tmp_path / "gone"], None)


def test_numbers_are_exact_and_names_stay_text(solution, tmp_path):
    paths = write_results(solution, tmp_path / "out", provenance={"seed": 1})
    assert sorted(paths) == sorted((tmp_path / "out").iterdir())
    bus = lines(tmp_path / "out/bus.csv")
    assert [line["bus.name"] for line in bus] == ["<script>", "'=1+1", "$x^$", NAMES[3]]
    assert [line["bus.id"] for line in bus] == ["7", "3", "9", "4"]
    assert [float(line["bus.va"]) for line in bus] == solution.bus.va.tolist()
    document = json.loads(paths[-1].read_text(), parse_constant=pytest.fail)
    assert (document["format_version"], document["provenance"]["seed"]) == (1, 1)
    assert document["results"]["gen.pg"] == solution.gen.pg.tolist()


def test_nothing_is_overwritten_unasked(solution, tmp_path):
    (tmp_path / "gen.csv").write_text("mine")
    with pytest.raises(co.InputError, match=r"gen\.csv already exists"):
        write_results(solution, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_overwriting_leaves_no_table_of_the_earlier_result(solution, tmp_path):
    write_results(solution, tmp_path)
    (tmp_path / "wind.csv").write_text("mine")
    write_results(co.compile(ring().set({"bus.pd": 1e4}), "dc").solve(), tmp_path, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["results.json", "wind.csv"]
    document = json.loads((tmp_path / "results.json").read_text())
    assert (document["status"], document["objective"]) == ("infeasible", None)
    assert document["diagnosis"]["cause"] == "network"


def test_runs_have_a_line_for_each_sample_and_element(tmp_path):
    net = ring(ids=(7, 3, 9, 4))
    loads = {"bus.pd": np.outer([1, np.nan, 0.5], net.bus.pd)}
    runs = co.compile(net, "dc").solve_many(loads, "clarabel")
    write_results(runs, tmp_path)
    samples, bus = lines(tmp_path / "samples.csv"), lines(tmp_path / "bus.csv")
    assert [line["status"] for line in samples] == ["optimal", "failed", "optimal"]
    assert "bus.pd" in samples[1]["error"]
    assert (bus[9]["sample"], bus[9]["bus.id"], bus[5]["bus.lmp"]) == ("3", "3", "")
    assert float(bus[9]["bus.lmp"]) == runs.bus.lmp[2, 1]
    summary, outputs = lines(tmp_path / "gen_summary.csv")[0], runs.gen.pg[[0, 2], 0]
    figures = [float(summary[f"gen.pg {n}"]) for n in ("mean", "standard_error", "min", "max")]
    assert figures == pytest.approx([outputs.mean(), np.ptp(outputs) / 2, *sorted(outputs)])


def test_a_frame_counts_scenarios_and_periods():
    net = ring().add("wind", bus=2, rating=30)
    periods = co.Periods({"bus.pd": np.outer([1, 0.8, 0.6], net.bus.pd)})
    wind = co.Scenarios({"wind.available": [5, 25]})
    sol = co.compile(net, "dc", scenarios=wind, periods=periods, first_stage=[]).solve()
    frame = sol.frame("gen").set_index(["scenario", "period", "row"])
    assert frame.pg[2, 3, 1] == sol.gen.pg[1, 2, 0]
    assert (len(frame), frame.attrs["units"]["pg"]) == (12, "MW")
    with pytest.raises(co.InputError, match="did you mean 'gen'"):
        sol.frame("gens")


def test_a_missing_extra_gives_the_command(solution, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(
        co.UnavailableError, match=r'pip install "pandas>=.*pip install "\.\[pandas\]"'
    ):
        solution.frame("bus")


def test_the_record_tells_networks_apart_that_came_from_one_file(solution, tmp_path):
    def recorded(sol):
        return json.loads(write_results(sol, tmp_path, overwrite=True)[-1].read_text())[
            "provenance"
        ]

    same = co.compile(solution.network.set({"gen.status": 1}), "dc").solve()
    other = co.compile(solution.network.set({"gen.c1": 3})).solve()
    assert recorded(solution) == recorded(same) != recorded(other)
    assert recorded(solution)["versions"]["numpy"] == np.__version__


def test_the_best_dispatch_of_a_stopped_decomposition_is_written(tmp_path):
    sol = benders(demo(), max_iter=1)
    write_results(sol, tmp_path)
    assert sol.status == "limit"
    assert float(lines(tmp_path / "gen.csv")[0]["gen.pg"]) == sol.gen.pg[0, 0]


def test_outages_and_their_violations_have_tables(tmp_path):
    sol = co.compile(co.read("case30_ieee"), "dc", contingencies="n-1", violation_cost=100).solve()
    write_results(sol, tmp_path)
    outages, worst = lines(tmp_path / "outages.csv"), lines(tmp_path / "violations.csv")[0]
    violated = {line["outage"] for line in outages if line["violated"] == "True"}
    assert violated == {outage.name for outage in sol.security.insecure}
    assert len(outages) == len(sol.security.outages)
    assert float(worst["amount"]) == sol.security.violations[0].amount


def test_kept_gradients_and_cuts_are_written(tmp_path):
    net, keep = ring(), ["gradient:bus.pd", "cut:bus.pd"]
    runs = co.compile(net, "dc").solve_many(co.sample_loads(net, 2), keep=keep)
    document = json.loads(write_results(runs, tmp_path)[-1].read_text())
    bus, samples = lines(tmp_path / "bus.csv"), lines(tmp_path / "samples.csv")
    for name in keep:
        assert [float(line[name]) for line in bus] == runs[name].ravel().tolist()
        assert document["mean"][name] == runs.mean(name).tolist()
    assert [float(line["cut intercept"]) for line in samples] == runs.cut().intercept.tolist()
    assert list(runs.bus) == list(runs.frame("bus"))[-2:] == ["gradient:pd", "cut:pd"]


def test_lines_carry_their_weights(tmp_path):
    wind, day = co.Scenarios({"wind.available": [5, 25]}, [0.2, 0.8]), co.Periods({}, [1, 3])
    net = ring().add("wind", bus=2, rating=30)
    write_results(co.compile(net, "dc", scenarios=wind, periods=day).solve(), tmp_path)
    farm = lines(tmp_path / "wind.csv")
    energy = sum(float(f["probability"]) * float(f["hours"]) * float(f["wind.p"]) for f in farm)
    assert energy == pytest.approx(4 * (0.2 * 5 + 0.8 * 25))


def test_a_finding_that_json_cannot_hold_is_refused(solution, tmp_path):
    with pytest.raises(co.InputError, match="DataFrame cannot be stored"):
        write_results(solution, tmp_path, findings={"mine": solution.frame("bus")})
    assert not list(tmp_path.iterdir())
