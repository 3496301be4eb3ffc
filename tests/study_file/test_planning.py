"""Commitment, a rolling horizon and adequacy from study files, against cases worked by hand."""

import csv
import json

import numpy as np
import pytest

from coneopf.cli import main

pytestmark = pytest.mark.usefixtures("_no_plots")

# A cheap unit that costs 500 $/h to keep on and 100 $ to start, and a dear one that costs nothing.
CASE = """function mpc = two
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 80 10 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 100 0; 2 0 0 99 -99 1 100 1 100 0];
mpc.branch = [1 2 0.001 0.01 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 100 0 2 10 500; 2 0 0 2 30 0];
mpc.gen_name = {'base'; 'peak'};
"""
LOAD = "Period,1\n1,10\n2,80\n3,10\n4,80"
PERIODS = 'periods = { file = "load.csv", column = "area.load" }\n'
COMMITTED = "[set]\ngen.committable = { base = true }\ngen.initial_hours = { base = -5 }\n"
# The base unit runs in the two high periods: 2 x (100 + 500 + 800) + 2 x 300.
BEST = 3400


@pytest.fixture
def plan(study, tmp_path):
    (tmp_path / "two.m").write_text(CASE)

    def run(kind, text, **tables):
        return study(f'version = 1\nkind = "{kind}"\ncase = "two.m"\n{text}', load=LOAD, **tables)

    return run


def sheet(tmp_path, name):
    with (tmp_path / "s-results" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def test_commitment(plan, tmp_path):
    out = plan("commitment", PERIODS + "solve = { gap = 0, time_limit = 30 }\n" + COMMITTED)
    assert out["objective"] == pytest.approx(BEST)
    on = [float(row["gen.on"]) for row in sheet(tmp_path, "gen") if row["gen.name"] == "base"]
    assert on == [0, 1, 0, 1]
    held_on = plan("commitment", PERIODS + COMMITTED + "gen.min_up = 2")
    assert held_on["objective"] == pytest.approx(300 + 100 + 3 * 500 + 1700)
    # Partly on, the base unit costs 15 $/MWh, and starts by 0.1, 0.7 and 0.7.
    relaxed = plan("commitment", PERIODS + "solve.relax = true\n" + COMMITTED)
    assert relaxed["objective"] == pytest.approx(15 * 180 + 150)


def test_reserve_keeps_a_unit_on(plan):
    reserve = '[[add.reserve]]\narea = 1\ndirection = "up"\nrequirement = 95'
    out = plan("commitment", PERIODS + COMMITTED + reserve)
    assert out["objective"] == pytest.approx(100 + 4 * 500 + 1800)


def test_commitment_before_the_wind_is_known(plan):
    wind = 'add.wind = [{ name = "Hill", bus = 2, rating = 80 }]\n'
    scenarios = (
        'scenarios = { file = "w.csv", column = "wind.available", first_stage = ["gen.on"] }'
    )
    text = f"{PERIODS}{wind}{scenarios}\n{COMMITTED}"
    out = plan("commitment", text, w="scenario,Hill\ncalm,0\nwindy,80")
    # In a high period it costs 600 + 800 / 2 to be on, and 2400 / 2 to be off.
    assert out["objective"] == pytest.approx(2 * 1000 + 2 * 150)
    rolled = plan("rolling", "rolling.window = 2\n" + text)
    assert rolled["objective"] == pytest.approx(out["objective"])
    assert rolled["scenario_names"] == ["calm", "windy"]


def test_a_secure_commitment_is_recovered(plan):
    second = "add.branch = [{ from_bus = 1, to_bus = 2, r = 0.001, x = 0.01, rate_a = 60 }]\n"
    text = f'{PERIODS}{second}security.contingencies = ["branch"]\n{COMMITTED}'
    secure = plan("commitment", text)["objective"]
    assert secure == pytest.approx(BEST + 2 * 20 * (30 - 10))
    exact = plan("commitment", "recover = true\n" + text)
    assert (exact["status"], exact["formulation"]) == ("optimal", "exact")
    assert secure < exact["objective"] < 1.01 * secure


def test_an_infeasible_commitment_is_diagnosed_though_recovery_was_asked_for(plan):
    out = plan("commitment", f"recover = true\n{PERIODS}{COMMITTED}gen.pmax = 30")
    assert out["status"] == "infeasible"
    assert "in periods 2, 4" in out["diagnosis"]["verdict"]


def test_a_rolling_horizon_resumes_and_guards_its_windows(plan, run, tmp_path):
    text = PERIODS + "rolling = { window = 1, lookahead = 1 }\n" + COMMITTED
    assert plan("rolling", text)["objective"] == pytest.approx(BEST)
    folder = tmp_path / "s-results"
    first, *_, last = sorted((folder / "windows").glob("*.npz"))
    written = first.stat().st_mtime_ns
    last.unlink()
    (folder / ".unfinished").touch()  # as a kill leaves it
    code, out = run(tmp_path / "s.toml")
    assert (code, out["objective"]) == (0, pytest.approx(BEST))
    assert last.exists()
    assert first.stat().st_mtime_ns == written

    (folder / ".unfinished").touch()
    (tmp_path / "load.csv").write_text(LOAD.replace("4,80", "4,90"))
    assert "pass --force" in run(tmp_path / "s.toml")[1]["message"]
    assert run(tmp_path / "s.toml", "--force")[1]["objective"] == pytest.approx(BEST + 100)


def test_the_command_line_commits_and_rolls(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.m").write_text(CASE)
    (tmp_path / "load.csv").write_text(LOAD)

    def solve(options):
        common = "solve two.m --formulation dc --json --periods area.load=load.csv"
        main([*common.split(), *options.split()])
        return json.loads(capfd.readouterr().out)

    assert solve("--start 2 --count 2")["objective"] == pytest.approx(1300 + 600)
    assert solve("--commit --solver highs --gap 0")["objective"] == pytest.approx(BEST)
    assert solve("--commit --relax")["objective"] < BEST - 1
    assert solve("--commit --window 2 --checkpoint kept")["objective"] == pytest.approx(BEST)
    assert len(list(tmp_path.glob("kept/*.npz"))) == 2
    assert "need --window" in solve("--lookahead 2")["message"]
    assert "does not take --relax" in solve("--window 2 --relax")["message"]


RATES = "[set]\ngen.outage_rate = { base = 0.5, peak = 0.2 }\n"


@pytest.mark.parametrize("more", ["", "adequacy.redraw = false\n", "samples.parquet = true\n"])
def test_adequacy_over_periods(plan, tmp_path, more):
    out = plan("adequacy", f"{PERIODS}samples.count = 600\n{more}{RATES}")
    report = out["findings"]["adequacy"]
    # All load is lost when both units are out, which is a tenth of the time.
    for name, exact in {"lolp": 0.1, "lole": 0.4, "eens": 18, "shed": 4.5}.items():
        assert report[name]["low"] < exact < report[name]["high"] < 1.7 * exact
    assert (len(set(report["period"]["lolp"]["value"])) == 1) == ("redraw" in more)
    stored = json.loads((tmp_path / "s-results" / "results.json").read_text())
    assert stored["findings"]["adequacy"] == report
    buses = sheet(tmp_path, "bus_adequacy")
    assert [row["bus.id"] for row in buses] == ["1", "2"]
    assert [float(row["eens"]) for row in buses] == pytest.approx([0, report["eens"]["value"]])
    assert float(sheet(tmp_path, "adequacy")[0]["lole high"]) == report["lole"]["high"]
    assert "bus.csv" not in stored["files"]


def test_outages_merge_with_other_samples(plan):
    def shed(samples, **tables):
        out = plan("adequacy", f"samples = {{ {samples} }}\n{RATES}", **tables)
        return out["findings"]["adequacy"]["shed"]

    # Of 150 MW, one unit leaves 50 unserved, and none leaves all.
    listed = shed('file = "d.csv"', d="bus.pd:2\n" + "150\n" * 400)
    assert listed["low"] < 0.5 * 50 + 0.1 * 150 < listed["high"]
    plain, drawn = shed("count = 400"), shed("count = 400, load_sigma = 0.02")
    assert not np.isclose(plain["value"], drawn["value"], rtol=1e-6)
    assert drawn["value"] == pytest.approx(plain["value"], rel=0.02)


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("commitment", PERIODS, "no generator is committable"),
        ("commitment", PERIODS + "validation.count = 2\n" + COMMITTED, "needs [scenarios]"),
        ("rolling", "rolling.window = 2", "needs the section [periods]"),
        ("rolling", PERIODS + "rolling.window = 2\nsolve.relax = true", "not use solve.relax"),
        ("adequacy", "samples.count = 2", "nothing has an outage rate"),
        ("adequacy", "samples.count = 2\nmodel.shed_cost = inf\n" + RATES, "shed_cost"),
        ("adequacy", "samples.count = 2\nadequacy.redraw = true\n" + RATES, "needs [periods]"),
    ],
)
def test_what_has_no_meaning_is_refused(plan, kind, text, cause):
    assert cause in plan(kind, text)["message"]
