"""The report's figures, against cases that are worked by hand."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import coneopf as co
from coneopf import report
from coneopf.report.facts import Facts
from coneopf.report.markup import amount
from coneopf.report.names import element_names, with_names
from coneopf.report.outages import worst_outages
from coneopf.report.prices import duration, mean_price
from coneopf.report.timeline import Timeline
from tests.networks import one_bus

# Coal at 10 $/MWh, sun and wind reach the town over 100 MW of line. Gas there costs 50 $/MWh.
NET = co.Network.from_tables(
    {
        "bus": {"id": [1, 2], "type": [3, 1], "name": ["Hill", "Town"]},
        "branch": {"from_bus": 1, "to_bus": 2, "x": 0.1, "rate_a": 100, "name": "Tie"},
        "gen": {
            "bus": [1, 2, 2, 1],
            "pmax": [200, 30, 30, 40],
            "c1": [10, 50, 50, 1],
            "fuel": ["Coal", "Gas", "gas", "Solar"],
            "name": ["Old Smoky", "", "", "Roof"],
        },
        "wind": {"bus": 1, "rating": 200},
    }
)
# Hours  Load  Wind  Sun | Wind  Sun  Coal  Gas  Shed | Price at the hill, in town
#     1    80    90   40 |   80    0     0    0     0 |  0     0
#     2   130    20   10 |   20   10    70   30     0 | 10    50
#     3   180     0    0 |    0    0   100   60    20 | 10  1000
HOURS = [1, 2, 3]
DAY = {
    "bus.pd": np.outer([80, 130, 180], [0, 1]),
    "wind.available": [[90], [20], [0]],
    "gen.pmax": [[200, 30, 30, sun] for sun in (40, 10, 0)],
}


def solved(net=NET, **options):
    return co.compile(net, "dc", **options).solve("clarabel")


@pytest.fixture(scope="module")
def day():
    return solved(periods=co.Periods(DAY, hours=HOURS), shed_cost=1000)


@pytest.fixture
def page(tmp_path):
    def write(result, **more):
        report.write_report(result, tmp_path / "r.html", overwrite=True, **more)
        return (tmp_path / "r.html").read_text("utf-8")

    return write


def cards(text):
    return dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", text))


def headings(text):
    return re.findall(r"<h2>(.*?)</h2>", text)


def totals(facts):
    sources = facts.supply.generation + facts.supply.others
    return {source.name: float(facts.states.total(source.power)) for source in sources}


def test_energy_by_fuel_counts_each_period_by_its_hours(day):
    expected = {"Coal": 440, "Gas": 240, "Solar": 20, "Wind": 120, "Load shed": 60}
    assert totals(Facts.of(day)) == pytest.approx(expected, abs=1e-2)


def test_the_page_leads_with_cost_shed_and_curtailed_energy(day, page):
    text = page(day)
    found = cards(text)
    assert found["Cost"] == f"{4400 + 12000 + 20 + 60000:,} $"
    assert found["Load shed"] == "60 MWh"
    assert found["Wind and solar curtailed"] == "50 MWh"
    assert "wind 10, solar 40" in text
    assert "Load is shed for 3 of 6 h, most of all at Town: 60 MWh." in text
    assert "Tie. It is at its limit for 5 of 6 h, with a rent of 305,000 $." in text
    assert headings(text)[:2] == ["What the study found", "How far it can be trusted"]
    assert not {"Storage", "Commitment", "Worst outages", "Adequacy"} & set(headings(text))


def test_prices_are_weighted_by_load_and_by_hours(day):
    facts = Facts.of(day)
    assert mean_price(facts.states, facts.prices) == pytest.approx(553_000 / 880, rel=1e-5)
    levels, edges = duration(facts.states, facts.prices.mean)
    assert levels == pytest.approx([1000, 50, 0], abs=1e-2)
    assert edges == pytest.approx([0, 50, 250 / 3, 100])


def test_in_a_loop_only_the_full_line_earns_a_rent():
    # Line 1-3 takes 2/3 of bus 1's power and 1/3 of bus 2's, so both make 60 MW. The prices are
    # 10, 30 and 50, and one more MW of rating saves 3 * (30 - 10).
    net = co.Network.from_tables(
        {
            "bus": {"id": [1, 2, 3], "type": [3, 1, 1], "pd": [0, 0, 120]},
            "branch": {"from_bus": [1, 2, 1], "to_bus": [2, 3, 3], "x": 0.1},
            "gen": {"bus": [1, 2], "pmax": 200, "c1": [10, 30]},
        }
    ).set({"branch.rate_a": [100, 100, 60]})
    lines = Facts.of(solved(net)).lines
    assert [line.name for line in lines] == ["Line 1-3", "Line 2-3", "Line 1-2"]
    assert [line.rent for line in lines] == pytest.approx([3600, 0, 0], abs=0.1)
    assert [line.surplus for line in lines] == pytest.approx([2400, 1200, 0], abs=0.1)


def test_scenarios_count_by_probability_and_an_impossible_one_not_at_all(page):
    loads = co.Scenarios({"bus.pd": np.outer([50, 180, 900], [0, 1])}, [0.75, 0.25, 0])
    sol = solved(NET.set({"wind.available": 0}), scenarios=loads, shed_cost=1000)
    (line,) = Facts.of(sol).lines
    assert (line.hours, line.rent) == pytest.approx((0.25, 0.25 * 100 * 990), rel=1e-4)
    assert cards(page(sol))["Load shed, expected"] == "5 MW"


def test_a_unit_that_is_out_of_service_curtails_nothing():
    day = co.Periods(DAY | {"gen.status": [[1, 1, 1, 0], [1] * 4, [1] * 4]}, hours=HOURS)
    assert not Facts.of(solved(periods=day, shed_cost=1000)).curtailed["Solar"].any()


def test_runs_average_each_samples_own_figures_and_give_their_adequacy(page):
    model = co.compile(NET.set({"wind.available": 0}), "dc", shed_cost=1000)
    runs = model.solve_many({"bus.pd": np.outer([50, 50, 130, 180], [0, 1])}, "clarabel")
    (line,) = Facts.of(runs).lines
    assert (line.hours, line.surplus) == pytest.approx((0.5, (4000 + 99000) / 4), rel=1e-4)
    text = page(runs)
    assert cards(text)["Loss-of-load probability"] == "25 %"
    assert cards(text)["Mean load shed"] == "5 MW"
    assert "95% interval: 0.6309 to 80.59" in text  # Clopper and Pearson's, for 1 in 4
    assert "50% interval" in page(runs, findings={"mine": runs.adequacy(0.5)})


def test_runs_do_not_pass_off_what_they_kept_as_the_whole_dispatch(page):
    model, loads = co.compile(NET, "dc", shed_cost=1000), {"bus.pd": [[0, 50], [0, 180]]}
    assert "Dispatch" not in headings(page(model.solve_many(loads, "clarabel", keep=["bus.shed"])))
    assert "are missing: wind.p" in page(model.solve_many(loads, "clarabel", keep=["gen.pg"]))


def test_an_unfinished_horizon_counts_its_finished_periods(page):
    model = co.compile(NET, "dc", periods=co.Periods(DAY, hours=HOURS))
    text = page(model.solve_rolling(1, solver="clarabel", progress=False))
    assert cards(text)["Cost"] == f"{2 * (10 + 700 + 1500):,} $"
    assert "No loading known" not in text
    assert "periods 1 to 2 alone, out of 3" in text
    assert "for 2 of 3 h, with a rent of 8,000 $" in text
    assert not re.search(r"\bnan\b", re.sub(r'base64,[^"]*', "", text))


def test_outages_are_ranked_and_a_line_that_binds_after_one_has_a_rent(page):
    net = NET.add("branch", from_bus=1, to_bus=2, x=0.1, rate_a=200, name="Twin")
    day = co.Periods(
        {"bus.pd": np.outer([80, 130, 180], [0, 1]), "wind.available": [[0]] * 3}, HOURS
    )
    sol = solved(net, periods=day, contingencies=["branch"], violation_cost=500)
    (worst,) = worst_outages(sol)
    assert (worst.outage.row, worst.binds, worst.breaks) == (1, 5, 3)
    assert worst.worst.amount == pytest.approx(20, abs=1e-2)
    line = Facts.of(sol).lines[0]
    assert (line.name, line.hours) == ("Tie", 5)
    assert line.rent == pytest.approx(100 * (2 * 40 + 3 * 500), rel=1e-4)
    text = page(sol)
    assert "The worst outage is Twin" in text
    assert "branch.rate_a of Tie, by 20" in text
    assert "branch row" not in text


def test_a_ramp_that_binds_is_listed():
    net = NET.set(
        {"wind.available": 0, "gen.pmax": [200, 30, 30, 0], "gen.ramp_up": [10] + [99] * 3}
    )
    sol = solved(net, periods=co.Periods({"bus.pd": np.outer([20, 60], [0, 1])}))
    (limit,) = Facts.of(sol).limits
    assert limit[:5] == ("Generator", "ramp up", 1, "Old Smoky", 1)
    assert limit.mean_price == pytest.approx(40, rel=1e-4)


def test_users_names_stay_text_in_every_chart_and_table(page):
    odd = "_<i>$x^$"
    net = NET.add("storage", bus=2, pmin=-5, pmax=5, emax=5, name=odd)
    net = net.add("reserve", direction="up", requirement=1, shortfall_cost=9, name=odd)
    net = net.set({"gen.name": odd, "gen.fuel": odd, "branch.name": odd, "bus.name": odd})
    net = net.set({"gen.committable": [0, 1, 0, 0]})
    day = co.Periods(DAY | {"gen.commitment": [[np.nan, on, np.nan, np.nan] for on in (0, 1, 1)]})
    text = page(solved(net, periods=day, shed_cost=1000))
    assert odd not in text
    assert html.escape(odd) in text
    charts = dict(re.findall(r'<img alt="([^"]*)" src="[^,]*,([^"]*)', text))
    for title in ("Dispatch by fuel", "Units that start or stop", "Stored energy"):
        assert odd in "".join(ElementTree.fromstring(base64.b64decode(charts[title])).itertext())


def test_elements_without_names_get_labels_that_differ():
    names = ["Old Smoky", "Generator at Town #1", "Generator at Town #2", "Roof"]
    assert element_names(NET, "gen") == names
    texts = [f"{NET.label('gen', 0)} and {NET.label('bus', 1)}", "gen row 9 (bus 7)"]
    assert with_names(NET, texts) == ["Old Smoky and Town (bus 2)", texts[1]]


def test_a_year_is_drawn_as_daily_means():
    time = Timeline(np.ones(8784))
    assert time.edges.tolist() == list(range(367))
    assert time.mean(np.arange(8784.0))[:2].tolist() == [11.5, 35.5]


def test_amounts_are_short_but_small_ones_do_not_vanish():
    values = [1234567.8, 999.99, 100, 12.345678, 0.00012, -1e-12, np.nan]
    assert list(map(amount, values)) == ["1,234,568", "1,000", "100", "12.35", "0.00012", "0", "-"]


def test_storage_that_burns_a_surplus_is_pointed_out(page):
    # To absorb 10 MW and end as it began, it takes 20 MW and gives back the 10 that it stored.
    store = {"bus": 1, "pmin": -50, "pmax": 50, "emax": 10, "eta_charge": 0.5}
    net, hours = one_bus(50, pmin=60).add("storage", **store), co.Periods({"bus.pd": [[50], [50]]})
    assert "charges and discharges 20 MWh at once" in page(solved(net, periods=hours))
    assert "a real store" not in page(solved(net.set({"gen.pmin": 0}), periods=hours))
