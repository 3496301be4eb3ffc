"""`coneopf reproduce`."""

import re
from dataclasses import replace

import pytest

from coneopf.papers import (
    PAPERS,
    NotSolvedError,
    mtdc_benders,
    mtdc_stochastic,
    multiperiod_lcc,
    probabilistic_scopf,
)


@pytest.fixture(autouse=True)
def small_studies(monkeypatch):
    monkeypatch.setattr(mtdc_benders, "CASES", ("case14",))
    monkeypatch.setattr(mtdc_stochastic, "SIZES", (10,))
    monkeypatch.setattr(mtdc_stochastic, "LARGE_SIZES", (50,))
    monkeypatch.setattr(mtdc_stochastic, "LARGEST_EXTENSIVE", 10)
    monkeypatch.setattr(multiperiod_lcc, "LOAD_LEVELS", (0.9,))
    monkeypatch.setattr(multiperiod_lcc, "WIND_SCENARIOS", ((100.0, 3), (0.0, 1)))
    monkeypatch.setattr(probabilistic_scopf, "DISCARDS", (1,))
    monkeypatch.setattr(probabilistic_scopf, "WIND_GRID", ((20,), (40,)))
    monkeypatch.setattr(probabilistic_scopf, "BEYOND_MW", ())
    monkeypatch.setattr(probabilistic_scopf, "RECORD_STEPS", 20_000)


def test_computed_values_stand_beside_published_ones(run):
    code, out, _ = run("reproduce", "wind-loss")
    assert code == 0
    assert re.findall(r"^Table (\w+)\.", out, re.MULTILINE) == ["I", "III", "IV", "V", "V"]
    assert re.search(r"active loss +MW +17\.55\d\d +17\.553 +0\.00", out)
    assert "Assumed: every tap is 1" in out
    assert re.search(r"\nloop +optimal +15\.\d+ .*\nexact +optimal +15\.", out, re.S)


def test_fitted_data_and_the_value_that_does_not_reproduce_are_marked(run):
    code, out, _ = run("reproduce", "vsc-acdc")
    assert code == 0
    fitted = re.findall(r"^Table (\w+)\..*fitted data", out, re.MULTILINE)
    assert fitted == ["IV", "V", "VI", "VII"]
    assert "case57 cost (not reproduced)" in out
    assert "epsilon = 0.01" in out


def test_json_covers_every_paper_by_default(run):
    papers = run("reproduce", "--json").json["papers"]
    assert [paper["name"] for paper in papers] == list(PAPERS)
    for conic, exact in (paper["main_study"]["models"] for paper in papers):
        assert exact["mismatch"] < 1e-4
        assert conic["error"] == pytest.approx(100 * (conic["objective"] / exact["objective"] - 1))
    row = papers[0]["tables"][0]["rows"][0]
    assert (row["computed"], row["published"]) == (pytest.approx(11 / 12), 0.9167)
    assert papers[2]["tables"][-1]["rows"][-1]["label"].startswith("10 scenarios")


def test_large_adds_rows_without_the_extensive_form(run):
    code, out, _ = run("reproduce", "mtdc-benders", "--large")
    assert code == 0
    assumed = re.findall(r"^Table (\w+)\..*assumed data", out, re.MULTILINE)
    assert assumed == ["III", "IV", "V", "VI"]
    assert out.count("cannot match") == 4
    assert re.search(r"50 scenarios, extensive +\$/h +- +354\.91 +-", out)


def test_figures_are_headed_as_figures_on_assumed_data(run):
    code, out, _ = run("reproduce", "probabilistic-scopf")
    assert code == 0
    assert re.findall(r"^Figure (\d)\..*assumed data", out, re.MULTILINE) == list("12345")


def test_an_unsolved_study_exits_with_1(run, monkeypatch):
    def fail():
        raise NotSolvedError("case: infeasible")

    monkeypatch.setitem(PAPERS, "wind-loss", replace(PAPERS["wind-loss"], reproduce=fail))
    assert run("reproduce", "wind-loss") == (1, "", "coneopf: error: case: infeasible\n")
