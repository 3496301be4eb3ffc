import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import coneopf as co
from coneopf.output import parquet, solve_to_parquet
from coneopf.output.parts import StoredRuns
from coneopf.results.estimates import BoundedMean
from tests.networks import hybrid, one_bus, ring

SIZES = np.array([12, 12, 20, 20, 50, 76, 76, 100, 155])
RATES = np.array([0.02, 0.02, 0.1, 0.1, 0.01, 0.02, 0.02, 0.04, 0.04])


def fleet(load):
    costs = np.linspace(60, 10, len(SIZES))
    return one_bus(load, bus=[1] * len(SIZES), pmax=SIZES, c1=costs, outage_rate=RATES)


def exact(load):
    """LOLP and mean shed from the capacity-outage table, in steps of 1 MW."""
    table = np.ones(1)
    for size, rate in zip(SIZES, RATES, strict=True):
        table = np.convolve(table, np.r_[rate, np.zeros(size - 1), 1 - rate])
    short = np.maximum(load - np.arange(len(table)), 0)
    return table @ (short > 0), table @ short


def report_of(net, samples, formulation="dc", solver="auto", **options):
    model = co.compile(net, formulation, shed_cost=1e4, **options)
    return model.solve_many(samples, solver).adequacy()


def test_figures_match_the_samples_and_cover_the_capacity_outage_table():
    # 421 MW is just what is left without the 100 MW unit: on the edge, and no loss of load.
    outages = co.sample_outages(fleet(421), 20_000, seed=1)
    report, short = (
        report_of(fleet(421), outages),
        np.maximum(421 - outages["gen.status"] @ SIZES, 0),
    )
    assert (report.lolp, report.shed) == pytest.approx(((short > 0).mean(), short.mean()), 1e-6)
    assert (report.shedding, report.unsolved, report.lole) == ((short > 0).sum(), 0, None)
    for figure, true in zip((report.lolp, report.shed), exact(421), strict=True):
        assert 0.85 * true < figure.low < true < figure.high < 1.15 * true


@pytest.mark.parametrize(("load", "count"), [(200, 300), (300, 300), (421, 30), (421, 3000)])
def test_intervals_cover_the_exact_figures_also_where_most_runs_see_no_loss(load, count):
    runs = 1000
    status = co.sample_outages(fleet(load), runs * count, seed=2)["gen.status"]
    short = np.maximum(load - status @ SIZES, 0).reshape(count, runs)
    for values, most, true in zip((short > 0, short), (1.0, load), exact(load), strict=True):
        mean = BoundedMean(np.full(runs, most))
        mean.add(values)
        found = mean.estimates(count, 0.9)
        # Each end may miss 5% of the time; 0.064 is two standard errors above that.
        assert max((found.low > true).mean(), (found.high < true).mean()) < 0.064


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 50), st.integers(0, 5000), st.floats(0.5, 0.999))
def test_counts_get_the_interval_of_clopper_and_pearson(events, others, confidence):
    count, mean = max(events + others, 1), BoundedMean(np.ones(1))
    mean.add((np.arange(count) < events)[:, None])
    found = mean.estimates(count, confidence)[0]
    expected = stats.binomtest(events, count).proportion_ci(confidence)
    assert (found.low, found.high) == pytest.approx(tuple(expected), rel=1e-6, abs=1e-10)


def test_periods_count_by_hours_and_scenarios_by_probability():
    net = one_bus(pmax=100).add("wind", bus=1, rating=50)
    axes = {
        "periods": co.Periods({"bus.pd": [40.0, 120.0]}, hours=[6, 2]),
        "scenarios": co.Scenarios({"wind.available": [0.0, 50.0]}, [0.25, 0.75]),
    }
    report = report_of(net, {"gen.status": [1, 0]}, **axes)
    lole = (0.25 * 2 + (0.25 * 8 + 0.75 * 2)) / 2
    eens = (0.25 * 2 * 20 + (0.25 * (6 * 40 + 2 * 120) + 0.75 * 2 * 70)) / 2
    assert (report.lole, report.eens, report.hours) == pytest.approx((lole, eens, 8))
    assert (report.lolp, report.shed) == pytest.approx((lole / 8, eens / 8))
    assert report.period.lolp.value == pytest.approx([0.125, 0.625])
    assert (np.sum(report.period.eens), report.bus.eens[0]) == pytest.approx((eens, eens))
    assert "LOLE, h" in str(report)


def test_a_longer_outage_is_no_more_evidence():
    outages = co.sample_outages(fleet(421), 200)
    day = co.Periods({"bus.pd": np.full(6, 421.0)}, hours=4)
    hour, whole = report_of(fleet(421), outages), report_of(fleet(421), outages, periods=day)
    assert (whole.lole.low, whole.lole.high) == pytest.approx(
        (24 * hour.lolp.low, 24 * hour.lolp.high)
    )


@pytest.mark.parametrize("formulation", ["dc", "loop", "soc", "sdp", "ac"])
def test_an_island_sheds_its_own_load_and_surplus_is_no_loss(formulation):
    net = co.Network.from_tables(
        {
            "bus": {"id": [1, 2, 3], "type": [3, 1, 1], "pd": [10, 20, 30]},
            "gen": {"bus": 1, "pmin": 40, "pmax": 100, "c1": 10},
            "branch": {"from_bus": [1, 2], "to_bus": [2, 3], "r": 0.01, "x": 0.1},
        }
    )
    report = report_of(net, {"branch.status": [[1, 1], [1, 0], [0, 1], [1, 1]]}, formulation)
    assert report.statuses == {"optimal": 4}
    assert (report.lolp, report.shed) == pytest.approx((0.5, 20), abs=1e-4)
    assert list(report.bus.lolp) == [0, 0.25, 0.5]
    assert report.bus.shed.value == pytest.approx([0, 5, 15], abs=1e-4)


@pytest.mark.parametrize("solver", ["lanes", "clarabel", "highs"])
def test_a_solvers_dust_is_no_loss_and_no_loss_is_no_certainty(solver):
    net = ring().set({"gen.c2": 0})
    report = report_of(net, loads := co.sample_loads(net, 50), solver=solver)
    assert (report.lolp, report.shed, report.lolp.low, report.shed.low) == (0, 0, 0, 0)
    assert report.lolp.high == pytest.approx(1 - 0.025 ** (1 / 50))
    assert report.shed.high == pytest.approx(report.lolp.high * loads["bus.pd"].max(axis=0).sum())
    assert report.bus.lolp[0].high == 0  # it has no load


def test_unsolved_samples_count_as_their_worst_case():
    loads = {"bus.pd": [50, 120, 10, np.nan, 50]}
    report = report_of(one_bus(pmin=20, pmax=100), loads, spill_cost=np.inf)
    assert (report.statuses, report.unsolved) == ({"optimal": 3, "infeasible": 1, "failed": 1}, 2)
    assert (report.lolp, report.shed) == pytest.approx((3 / 5, (20 + 2 * 120) / 5))
    assert report.lolp.low == pytest.approx(stats.binomtest(1, 5).proportion_ci().low)
    assert report.lolp.high == pytest.approx(stats.binomtest(3, 5).proportion_ci().high)
    assert "Not solved: 1 infeasible, 1 failed" in str(report)
    none = report_of(one_bus(pmin=20), {"bus.pd": [10, 5]}, spill_cost=np.inf)
    assert (none.lolp, none.lolp.low, none.lolp.high) == (1, 0, 1)


def test_load_on_a_dc_grid_counts():
    net = hybrid(facts=False).set({"dc_gen.status": 0})
    report = report_of(net, {"vsc.status": [[1, 1, 1], [0, 0, 0]]})
    assert report.dc_bus.shed.value == pytest.approx([0, 5, 0], abs=1e-4)
    assert report.shed == pytest.approx(5 + np.sum(report.bus.shed), abs=1e-4)


def test_parquet_runs_give_the_same_report_part_by_part(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "PART_SAMPLES", 64)
    monkeypatch.delattr(StoredRuns, "_kept")  # which would load a whole result
    model = co.compile(net := fleet(421), "dc", shed_cost=1e4)
    samples = co.sample_outages(net, 300) | co.sample_loads(net, 300)
    samples["bus.pd"][70] = np.nan
    expected = str(model.solve_many(samples).adequacy())
    for _ in ("solved", "resumed"):
        assert str(solve_to_parquet(model, samples, tmp_path).adequacy()) == expected


def test_figures_are_numbers():
    report = pickle.loads(pickle.dumps(report_of(one_bus(), {"gen.status": [1, 1, 1, 0]})))
    assert (8760 * report.lolp, f"{report.lolp:.0%}", str(report.lolp)) == (2190, "25%", "0.25")
    assert repr(report.lolp) == "0.25 (0.006309 to 0.8059)"
    assert (2 * report.bus.lolp > 0.4).all()


def test_what_is_missing_is_named():
    samples = {"gen.status": [1, 0]}
    for shed_cost in (None, np.inf):
        with pytest.raises(co.InputError, match="finite shed_cost"):
            co.compile(one_bus(), "dc", shed_cost=shed_cost).solve_many(samples).adequacy()
    model = co.compile(one_bus(), "dc", shed_cost=1e4)
    with pytest.raises(co.ConeOPFError, match="name it in `keep`"):
        model.solve_many(samples, keep=[]).adequacy()
    with pytest.raises(co.InputError, match="confidence"):
        model.solve_many(samples).adequacy(95)
