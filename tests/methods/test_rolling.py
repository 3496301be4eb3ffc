"""A rolling horizon, against a loop of fresh compiles and against one solve of the whole."""

import json
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coneopf as co
from coneopf import extend
from coneopf.io.locks import locked_folder
from coneopf.methods.rolling import loop
from coneopf.output import write_results
from coneopf.output.documents import document
from coneopf.report import write_report
from tests.devices.commitment_cases import day, system
from tests.networks import everything


def triangle(initial=10.0):
    """Quadratic costs and a lossy store make the dispatch unique."""
    gen = {"bus": [1, 2], "pmax": 200, "qmin": -90, "qmax": 90, "c2": [0.1, 0.2], "c1": [10, 30]}
    line = {"from_bus": [1, 1, 2], "to_bus": [2, 3, 3], "r": 0.01, "x": 0.1, "rate_a": 160}
    store = {"bus": 3, "pmin": -20, "pmax": 20, "emax": 50, "eta_charge": 0.95, "initial": initial}
    return co.Network.from_tables(
        {
            "bus": {"id": [1, 2, 3], "type": [3, 2, 1]},
            "gen": {**gen, "c0": 5, "ramp_up": [12, 90], "ramp_down": [25, 90]},
            "branch": line,
            "storage": store,
        }
    )


def loads(count, seed=0):
    wave = 100 + 40 * np.sin(np.arange(count)) + np.random.default_rng(seed).uniform(-9, 9, count)
    return np.outer(wave, [0, 0, 1])


def by_hand(net, pd, hours, window, lookahead, *args, **options):
    """Each window's solution with the number of periods to keep, from a fresh compile."""
    for start in range(0, len(pd), window):
        seen, kept = slice(start, start + window + lookahead), min(window, len(pd) - start)
        periods = co.Periods({"bus.pd": pd[seen]}, hours[seen])
        sol = co.compile(net, *args, periods=periods, **options).solve()
        assert sol.status == "optimal"
        yield sol, kept
        energy = sol.storage.energy[kept - 1].clip(0, 50)
        net = net.set({"storage.initial": energy, "gen.p_initial": sol.gen.pg[kept - 1]})


def joined(windows, name):
    return np.concatenate([sol[name][:kept] for sol, kept in windows])


def cost(net, pg, hours):
    return (net.gen.c2 * pg**2 + net.gen.c1 * pg + net.gen.c0).sum(axis=-1) @ hours


@pytest.mark.parametrize("formulation", ["dc", "loop", "soc", "sdp", "ac"])
def test_it_matches_a_loop_of_fresh_compiles(formulation):
    net, pd, hours = triangle(), loads(10), np.array([1, 1, 1, 1, 1, 1, 1, 1, 2, 0.5])
    model = co.compile(net, formulation, periods=co.Periods({"bus.pd": pd}, hours))
    sol, windows = model.solve_rolling(3, 2), list(by_hand(net, pd, hours, 3, 2, formulation))
    assert sol.status == "optimal"
    assert "window by window" in str(sol)
    assert [(w.start, w.stop, w.end) for w in sol.windows] == [
        (0, 3, 5), (3, 6, 8), (6, 9, 10), (9, 10, 10)
    ]  # fmt: skip
    for name in ("gen.pg", "storage.energy", "bus.lmp", "gen.mu_ramp_up"):
        assert sol[name] == pytest.approx(joined(windows, name), abs=0.02), name
    assert sol.gen.mu_ramp_up.max() > 1
    assert sol.objective == pytest.approx(cost(net, sol.gen.pg, hours), rel=1e-8)
    assert sol.keys() == windows[0][0].keys()
    assert np.array_equal(sol.bus.pd, pd)
    if formulation == "ac":
        assert sol.check().physical
        assert sol.power_flow().gen.pg == pytest.approx(sol.gen.pg, abs=1e-3)
        loss = np.concatenate([w.price_components()["bus.lmp_loss"][:k] for w, k in windows])
        assert sol.price_components()["bus.lmp_loss"] == pytest.approx(loss, abs=1e-3)


@settings(max_examples=8)
@given(st.integers(1, 8), st.integers(1, 9), st.sampled_from([np.nan, 0, 30]), st.integers(0, 99))
def test_seeing_everything_it_matches_one_solve(count, window, initial, seed):
    hours = np.random.default_rng(seed).choice([0.5, 1, 2], count)
    periods = co.Periods({"bus.pd": loads(count, seed)}, hours)
    model = co.compile(triangle(initial), "dc", periods=periods)
    whole, sol = model.solve(), model.solve_rolling(window, count)
    assert sol.status == "optimal"
    assert sol.objective == pytest.approx(whole.objective, rel=1e-6)
    assert sol.gen.pg == pytest.approx(whole.gen.pg, abs=0.05)


@settings(max_examples=8)
@given(st.integers(1, 5), st.integers(0, 3), st.integers(0, 99))
def test_ramps_and_cyclic_storage_hold_across_windows(window, lookahead, seed):
    net = triangle(np.nan)
    model = co.compile(net, "dc", periods=co.Periods({"bus.pd": loads(11, seed)}), shed_cost=500)
    sol = model.solve_rolling(window, lookahead)
    store, step = sol.storage, np.diff(sol.gen.pg, axis=0)
    gained = store.energy - np.roll(store.energy, 1, axis=0)
    assert gained == pytest.approx(0.95 * store.charge - store.discharge, abs=1e-5)
    assert (step <= net.gen.ramp_up + 1e-5).all()
    assert (-step <= net.gen.ramp_down + 1e-5).all()
    assert sol.objective >= model.solve().objective * (1 - 1e-7)


def test_a_profile_of_final_energy_guides_each_window():
    final = np.arange(8.0)[:, None] * 5
    model = co.compile(
        triangle(), "dc", periods=co.Periods({"bus.pd": loads(8), "storage.final": final})
    )
    assert model.solve().storage.energy[-1, 0] == pytest.approx(35, abs=1e-5)
    assert model.solve_rolling(4).storage.energy[3::4, 0] == pytest.approx([15, 35], abs=1e-5)


def test_a_generator_that_returns_between_windows_is_not_ramp_limited():
    status = np.array([[1, 1], [0, 1], [1, 1], [1, 1]])
    model = co.compile(
        triangle(), "dc", periods=co.Periods({"bus.pd": loads(4), "gen.status": status})
    )
    assert model.solve_rolling(2).gen.pg[2, 0] > 50


def test_each_scenario_carries_its_own_state():
    net, pd = triangle(), np.stack([loads(7), 0.8 * loads(7)[::-1]])
    axes = {
        "periods": co.Periods({}, np.ones(7)),
        "scenarios": co.Scenarios({"bus.pd": pd}, [0.3, 0.7]),
    }
    sol = co.compile(net, "dc", **axes).solve_rolling(2, 1)
    alone = [joined(list(by_hand(net, own, np.ones(7), 2, 1, "dc")), "gen.pg") for own in pd]
    assert sol.gen.pg == pytest.approx(np.stack(alone), abs=0.02)
    assert sol.objective == pytest.approx(cost(net, sol.gen.pg, np.ones(7)) @ [0.3, 0.7])
    shared = co.compile(net, "dc", first_stage={"gen.pg": [0]}, **axes)
    assert shared.solve_rolling(2, 7).objective == pytest.approx(shared.solve().objective, rel=1e-6)


@pytest.mark.parametrize("formulation", ["dc", "soc", "ac"])
def test_with_contingencies(formulation, tmp_path):
    net, pd = triangle().set({"branch.rate_a": [60, 160, 160]}), loads(5)
    secure = {"contingencies": ["branch"], "violation_cost": 3}
    model = co.compile(net, formulation, periods=co.Periods({"bus.pd": pd}), **secure)
    sol = model.solve_rolling(2, 1, checkpoint=tmp_path)
    windows = list(by_hand(net, pd, np.ones(5), 2, 1, formulation, **secure))
    for name in ("gen.pg", "bus.lmp"):
        assert sol[name] == pytest.approx(joined(windows, name), abs=0.02)
    binding = np.concatenate([own.security.binding[:kept] for own, kept in windows])
    assert binding.any()
    assert np.array_equal(sol.security.binding, binding)
    broken = {
        2 * k + b.period
        for k, (w, n) in enumerate(windows)
        for b in w.security.violations
        if b.period < n
    }
    assert max(broken) > 1
    assert {b.period for b in sol.security.violations} == broken
    assert model.solve_rolling(2, 5).objective == pytest.approx(model.solve().objective, rel=1e-5)
    assert str(model.solve_rolling(2, 1, checkpoint=tmp_path)) == str(sol)


def test_a_window_that_fails_is_named_and_the_rest_is_kept(tmp_path):
    pd = loads(12)
    pd[8, 2] = 330
    net = triangle().set({"branch.rate_a": 0})
    sol = co.compile(net, "dc", periods=co.Periods({"bus.pd": pd})).solve_rolling(3, 1)
    assert sol.status == "infeasible"
    assert sol.finished == 6
    assert np.isnan(sol.objective)
    assert "periods 7 to 9" in sol.message
    assert "in period 9" in str(sol)
    assert {c.period for c in sol.diagnose().concessions} <= {6, 7, 8, 9}
    before = co.compile(net, "dc", periods=co.Periods({"bus.pd": pd[:7]})).solve_rolling(3, 1)
    assert sol.gen.pg[:6] == pytest.approx(before.gen.pg[:6])
    assert np.isnan(sol.gen.pg[6:]).all()
    write_results(sol, tmp_path)
    write_report(sol, tmp_path / "report.html")
    stored = json.loads((tmp_path / "results.json").read_text())
    assert stored["finished"] == 6
    assert stored["windows"][-1]["status"] == "infeasible"
    assert "periods 7 to 9" in stored["diagnosis"]["verdict"]
    assert (tmp_path / "gen.csv").exists()


@pytest.mark.parametrize("formulation", ["dc", "ac"])
def test_a_ramp_that_a_short_sighted_window_leaves_too_steep_is_diagnosed(formulation):
    pmax = np.array([[200, 200], [200, 200], [10, 200]])
    periods = co.Periods({"bus.pd": loads(3), "gen.pmax": pmax})
    model = co.compile(triangle(), formulation, periods=periods)
    sol = model.solve_rolling(2)
    assert sol.status == "infeasible"
    assert model.solve_rolling(2, 1).status == "optimal"
    assert (sol.diagnose().concessions[0].period, sol.finished) == (2, 2)


def test_it_shows_and_writes_like_any_solution(tmp_path, capsys):
    model = co.compile(triangle(), periods=co.Periods({"bus.pd": loads(5)}), shed_cost=1e3)
    sol = model.solve_rolling(2, 1, progress=True)
    assert "3/3" in capsys.readouterr().err
    assert isinstance(sol, co.Solution)
    assert sol.frame("gen").pg.tolist() == sol.gen.pg.ravel().tolist()
    assert "Load shed: 0.000 MWh" in str(sol)
    assert "pg" in str(sol.gen)
    worst = np.abs(sol.bus.p_mismatch).max(axis=1)
    assert sol.check().mismatch_mw == worst.max()
    assert sol.check().where["mismatch_mw"].endswith(f"period {worst.argmax() + 1}")
    write_results(sol, tmp_path)
    write_report(sol, tmp_path / "report.html")
    assert json.loads((tmp_path / "results.json").read_text())["objective"] == sol.objective
    assert "window by window" in (tmp_path / "report.html").read_text()


def test_what_has_no_meaning_is_refused_by_name():
    model = co.compile(triangle(), "dc", periods=co.Periods({"bus.pd": loads(4)}))
    sol = model.solve_rolling(2)
    for name, call in {
        "bound": lambda: sol.bound,
        "gap": lambda: sol.gap,
        "cut": lambda: sol.cut("bus.pd"),
        "gradient": lambda: sol.gradient("bus.pd"),
        "jacobian": lambda: sol.jacobian("gen.pg", "bus.pd"),
        "recover": sol.recover,
        "stochastic_value": sol.stochastic_value,
        "after_outages": lambda: sol.after_outages("bus.vm"),
        "window": lambda: model.solve_rolling(0),
        "lookahead": lambda: model.solve_rolling(2, 1.5),
        "periods": lambda: co.compile(triangle()).solve_rolling(2),
    }.items():
        with pytest.raises(co.InputError, match=name):
            call()


def long_model(count=12, seed=0):
    return co.compile(triangle(np.nan), "dc", periods=co.Periods({"bus.pd": loads(count, seed)}))


def test_ctrl_c_returns_what_is_finished_and_the_checkpoint_goes_on(tmp_path, monkeypatch):
    whole, starts, original = long_model().solve_rolling(3, 2), [], loop.piece_of

    def pressing_ctrl_c(horizon, solved, span, state):
        starts.append(span.start)
        if len(starts) == 3:
            signal.raise_signal(signal.SIGINT)
        return original(horizon, solved, span, state)

    monkeypatch.setattr(loop, "piece_of", pressing_ctrl_c)
    part = long_model().solve_rolling(3, 2, checkpoint=tmp_path)
    assert (part.status, part.finished) == ("limit", 6)
    assert "interrupted" in str(part)
    sol = long_model().solve_rolling(3, 2, checkpoint=tmp_path)
    assert starts == [0, 3, 6, 6, 9]
    assert sol.status == "optimal"
    assert sol.objective == pytest.approx(whole.objective, rel=1e-8)
    for name in whole:
        assert np.array_equal(sol[name][:6], part[name][:6], equal_nan=True)
    assert sol.storage.energy == pytest.approx(whole.storage.energy, abs=1e-3)


def test_a_killed_run_goes_on(tmp_path):
    script = (
        "import pickle, sys, coneopf as co; net, pd = pickle.load(sys.stdin.buffer);"
        "model = co.compile(net, 'dc', periods=co.Periods({'bus.pd': pd}));"
        "model.solve_rolling(3, 2, checkpoint=sys.argv[1])"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdin=subprocess.PIPE) as run:
        run.stdin.write(pickle.dumps((triangle(np.nan), loads(60))))
        run.stdin.close()
        while run.poll() is None and len(list(tmp_path.glob("window-*"))) < 3:
            time.sleep(0.005)
        run.kill()
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("window-*")}
    assert 3 <= len(written) < 20
    sol = long_model(60).solve_rolling(3, 2, checkpoint=tmp_path)
    assert sol.gen.pg == pytest.approx(long_model(60).solve_rolling(3, 2).gen.pg, abs=1e-3)
    assert all(path.stat().st_mtime_ns == before for path, before in written.items())
    assert len(list(tmp_path.iterdir())) == 20


def test_a_checkpoint_that_is_foreign_damaged_or_in_use_is_refused(tmp_path):
    long_model().solve_rolling(3, 2, checkpoint=tmp_path)
    for model, lookahead in ((long_model(seed=1), 2), (long_model(), 1)):
        with pytest.raises(co.InputError, match="of another problem"):
            model.solve_rolling(3, lookahead, checkpoint=tmp_path)
    part = tmp_path / "window-00000002.npz"
    with pytest.raises(co.InputError, match="cannot be made a folder"):
        long_model().solve_rolling(3, 2, checkpoint=part)
    np.savez(part, **{**np.load(part), "format_version": 2})
    with pytest.raises(co.InputError, match="newer coneopf"):
        long_model().solve_rolling(3, 2, checkpoint=tmp_path)
    part.write_bytes(part.read_bytes()[:100])
    with pytest.raises(co.InputError, match=r"00002\.npz: not a readable rolling checkpoint"):
        long_model().solve_rolling(3, 2, checkpoint=tmp_path)
    part.unlink()
    assert long_model().solve_rolling(3, 2, checkpoint=tmp_path).status == "optimal"
    with locked_folder(tmp_path), ThreadPoolExecutor(1) as other:
        run = other.submit(long_model().solve_rolling, 3, 2, checkpoint=tmp_path)
        with pytest.raises(co.InputError, match="another run"):
            run.result()


@pytest.mark.usefixtures("_own_registries")
def test_an_outside_device_carries_its_state():
    def stamp(block):
        tank, clock, on = block.table("tank"), block.clock("tank"), np.ones(1, dtype=bool)
        p, level = block.variable("tank.p", on, "MW"), block.variable("tank.level", on, "MWh")
        before = block.earlier("tank.level", ~clock.is_first)
        before = before + np.where(clock.is_first, tank.initial / block.base_mva, 0.0)
        block.zero("tank.state", before - p * clock.hours - level, on)
        block.between("tank.p", 0.0, p, 10 / block.base_mva, on)
        block.nonneg("tank.empty", level, on)
        block.inject(extend.P_BALANCE, tank.rows_of("bus"), p)

    def carry(window):
        yield "tank.initial", True, window["tank.level"][picked]

    columns = extend.reference("bus", "bus"), extend.Column("initial", "MWh")
    extend.register_device(
        extend.Device("tank", stamp, extend.Schema("tank", columns), carry=carry)
    )
    net, picked = triangle().add("tank", bus=3, initial=25), -1
    model = co.compile(net, "dc", periods=co.Periods({"bus.pd": loads(6)}))
    assert model.solve_rolling(2).tank.level[1::2, 0] == pytest.approx([5, 0, 0], abs=1e-4)
    picked = slice(None)
    with pytest.raises(co.InputError, match=r"tank must carry tank\.initial with shape \(1, 1\)"):
        model.solve_rolling(2)


def test_one_window_gives_every_result_of_a_plain_solve():
    net = everything()
    model = co.compile(net, periods=co.Periods({"bus.pd": np.outer([1, 0.9], net.bus.pd)}))
    whole, sol = model.solve(), model.solve_rolling(2)
    assert sol.keys() == whole.keys()
    for name in whole:
        assert sol[name] == pytest.approx(whole[name], rel=1e-9, abs=1e-9, nan_ok=True), name
    assert sol.objective == pytest.approx(whole.objective, rel=1e-12)
    assert sol.check() == whole.check()


def fleet(initial_hours):
    """The second unit is dear to start, and the third is dear to run."""
    return (
        triangle()
        .add("gen", bus=3, pmax=200, c1=90, qmin=-90, qmax=90)
        .set(
            {
                "gen.c2": 0,
                "gen.c0": [5, 300, 0],
                "gen.pmin": [0, 20, 0],
                "gen.pmax": [90, 80, 200],
                "gen.ramp_down": [90, 90, np.inf],
                "gen.committable": [0, 1, 0],
                "gen.startup_cost": 150,
                "gen.shutdown_cost": 40,
                "gen.min_up": 4,
                "gen.min_down": 3,
                "gen.ramp_startup": 30,
                "gen.ramp_shutdown": 25,
                "gen.initial_hours": initial_hours,
            }
        )
    )


@settings(max_examples=5)
@given(st.integers(1, 4), st.sampled_from([np.nan, -1, 1, 9]), st.integers(0, 99))
def test_commitment_across_windows_is_a_schedule_of_the_whole_horizon(window, before, seed):
    net, pd = fleet(before), loads(10, seed)
    hours = np.random.default_rng(seed).choice([1, 2], 10)
    model = co.compile(net, "dc", periods=co.Periods({"bus.pd": pd}, hours))
    best = model.solve(gap=0).objective
    assert model.solve_rolling(window, 10, gap=0).objective == pytest.approx(best, rel=1e-7)
    sol = model.solve_rolling(window, 1)
    assert sol.status == "optimal"
    pg = sol.gen.pg
    held = {"bus.pd": pd, "gen.commitment": sol.gen.on}
    assert co.compile(net, "dc", periods=co.Periods(held, hours)).solve().status == "optimal"
    on = sol.gen.on[:, 1]
    change = np.diff(on, prepend=on[0] if np.isnan(before) else before > 0)
    running = (net.gen.c1 * pg + net.gen.c0 * sol.gen.on).sum(axis=1) @ hours
    assert sol.objective == pytest.approx(running + 150 * sum(change > 0) + 40 * sum(change < 0))
    assert np.array_equal(sol.gen.startup[:, 1], change > 0)
    assert (pg[change > 0, 1] <= 30 + 1e-6).all()
    assert (pg[:-1][change[1:] < 0, 1] <= 25 + 1e-6).all()


def test_a_rolled_commitment_resumes_and_goes_on_to_ac(tmp_path):
    net, pd = fleet(-1), loads(12)
    model = co.compile(net, "dc", periods=co.Periods({"bus.pd": pd}))
    sol = model.solve_rolling(2, 2, checkpoint=tmp_path)
    assert sol.gen.startup.sum() > 0
    assert all(window.gap <= 1e-4 for window in sol.windows)
    (tmp_path / "window-00000003.npz").unlink()
    again = model.solve_rolling(2, 2, checkpoint=tmp_path)
    assert np.array_equal(again.gen.on, sol.gen.on)
    assert sum(sol.price_components().values()) == pytest.approx(sol.bus.lmp)
    assert (sol.power_flow().gen.qg[sol.gen.on == 0] == 0).all()
    schedule = co.Periods({"bus.pd": pd, "gen.commitment": sol.gen.on})
    exact = co.compile(net, "ac", periods=schedule).solve_rolling(2, 2)
    assert exact.check().physical
    assert np.array_equal(exact.gen.startup, sol.gen.startup)


def committed_day(load):
    return co.compile(system(pmin=[40], pmax=[100], c1=10), "dc", periods=day(load))


def test_a_commitment_that_fails_names_the_period_of_the_horizon():
    diagnosis = committed_day([50, 80, 60, 170]).solve_rolling(2).diagnose()
    assert "No commitment is feasible in period 4." in diagnosis.verdict
    assert [concession.period for concession in diagnosis.concessions] == [3]


def test_a_window_that_ran_out_of_time_is_solved_again_only_on_request():
    sol = committed_day([50, 80]).solve_rolling(2, time_limit=1e-9)
    assert (sol.status, sol.finished) == ("limit", 0)
    assert "full solve" not in str(sol)
    assert document(sol)["diagnosis"] is None
    assert "a full solve ends optimal" in sol.diagnose().verdict


def test_the_advice_to_relax_leaves_out_rolling_horizons():
    with pytest.raises(co.InputError, match="Except in a rolling horizon, relax=True"):
        committed_day([50, 80]).solve_rolling(1, solver="clarabel")


def test_a_window_that_cannot_be_secured_names_the_period_of_the_horizon(tmp_path):
    pd = loads(6)
    pd[4, 2] = 200
    net = triangle().set({"gen.ramp_up": np.inf, "gen.ramp_down": np.inf})
    periods = co.Periods({"bus.pd": pd})
    sol = co.compile(net, "dc", periods=periods, contingencies=["branch"]).solve_rolling(2)
    assert (sol.status, sol.finished, sol.diagnose().cause) == ("infeasible", 4, "security")
    assert {breach.period for breach in sol.security.violations} == {4}
    assert {concession.period for concession in sol.diagnose().concessions} == {4}
    assert "in period 5" in str(sol)
    assert tmp_path / "violations.csv" in write_results(sol, tmp_path)


def test_a_first_window_that_fails_leaves_nothing(tmp_path):
    model = co.compile(triangle(), "dc", periods=co.Periods({"bus.pd": loads(4)}))
    sol = model.solve_rolling(2, time_limit=1e-9)
    assert (sol.status, sol.finished) == ("limit", 0)
    assert "periods 1 to 2" in sol.message
    assert np.isnan(sol.gen.pg).all()
    assert write_results(sol, tmp_path) == [tmp_path / "results.json"]
