"""Draws by period have the stated statistics, and the others are those of the library."""

import numpy as np
import pytest

import coneopf as co
from coneopf.study_file.definition import Study
from coneopf.study_file.kinds import prepare
from coneopf.study_file.tables import Tables

NET = co.read("demo")
CITY = 2
HEAD = 'version = 1\nkind = "monte-carlo"\ncase = "demo"\nseed = 5\n'
FARM = """
[[wind.farm]]
at = "bus 7"
turbines = 20
weibull = { shape = 2, scale = 8 }
power_curve = { file = "curve.csv" }
"""
MARKOV = '[wind.markov]\nfile = "record.csv"\n'
FILES = {
    "curve": "speed,power (MW)\n0,0\n40,3\n",
    "day": "hours,load factor,wind.available:bus 8\n1,0.5,10\n1,1,20\n5,0.8,30\n",
    "profiled": "wind.available:bus 7\n10\n20\n",
    # After the forecast of 30 MW come 40, 0, 10, 20 and 30 again.
    "record": "time,wind.available:bus 7\n"
    + "".join(f"{k},{'' if k == 12 else k % 5 * 10}\n" for k in range(30)),
    "coded": "wind.available:bus 7\n10\n-999\n",
    "loads": "bus.pd:3\n10\n20\n",
}


@pytest.fixture
def written(tmp_path):
    def write(text):
        for name, content in FILES.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "s.toml").write_text(HEAD + text)
        return Study(tmp_path / "s.toml")

    return write


@pytest.fixture
def drawn(written):
    return lambda text: Tables(written(text)).samples(streamed=False)


@pytest.mark.parametrize("periods", ["", "[periods]\ncount = 3\n"])
def test_a_draw_that_holds_all_day_is_the_librarys_bit_for_bit(drawn, periods):
    found = drawn(
        f"[samples]\ncount = 5000\nload_sigma = 0.4\nload_correlation = 0.3\n{periods}{FARM}"
    )
    for name, values in co.sample_loads(NET, 5000, sigma=0.4, correlation=0.3, seed=5).items():
        assert np.array_equal(found[name], values)
    farm = co.wind.Farm({co.wind.PowerCurve([0, 40], [0, 3]): 20}, co.wind.Weibull(2, 8))
    mw = co.wind.sample([farm], 5000, seed=6)["wind.available"]
    assert np.array_equal(found["wind.available"], np.column_stack([mw, np.full(5000, 40)]))


@pytest.mark.parametrize("hourly", [0, 0.8, 1])
def test_loads_vary_around_their_profile_with_the_stated_correlations(drawn, hourly):
    keys = f"load_sigma = 0.1\nload_correlation = 0.5\nload_autocorrelation = {hourly}"
    found = drawn(f'[periods]\nfile = "day.csv"\n[samples]\ncount = 20000\n{keys}')
    city = found["bus.pd"][:, :, CITY] / NET.bus.pd[CITY]
    assert city.mean(axis=0) == pytest.approx([0.5, 1, 0.8], rel=0.005)
    assert city.std(axis=0) == pytest.approx([0.05, 0.1, 0.08], rel=0.02)
    assert np.corrcoef(city.T)[0] == pytest.approx([1, hourly, hourly**4], abs=0.02)
    assert np.corrcoef(city[:, 2], found["bus.pd"][:, 2, 4])[0, 1] == pytest.approx(0.5, abs=0.02)
    np.testing.assert_allclose(found["bus.qd"][:, :, CITY], city * NET.bus.qd[CITY])


def test_wind_keeps_its_distribution_in_each_period_and_other_farms_their_profile(drawn):
    text = '[periods]\nfile = "day.csv"\n[samples]\ncount = 20000\n[wind]\nautocorrelation = 0.8'
    mw = drawn(text + FARM)["wind.available"]
    assert (mw[:, :, 1] == [10, 20, 30]).all()
    speed, median = mw[:, :, 0] / 1.5, 8 * np.log(2) ** 0.5
    assert speed.mean(axis=0) == pytest.approx([8 * np.pi**0.5 / 2] * 3, rel=0.01)
    # Sheppard's formula for two normal variables that are both above their medians.
    both = ((speed[:, :1] > median) & (speed > median)).mean(axis=0)
    assert both == pytest.approx(0.25 + np.arcsin([1, 0.8, 0.8**4]) / (2 * np.pi), abs=0.01)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", 40),
        ("lead = 3", 10),
        ("[periods]\ncount = 3", [40, 0, 10]),
        ("lead = 2\nstep_hours = 0.5\n[periods]\nhours = [1, 1.5]", [5, 30]),
    ],
)
def test_a_markov_chain_follows_a_record_that_repeats(drawn, keys, expected):
    mw = drawn(f"[samples]\ncount = 4\n{MARKOV}{keys}")["wind.available"]
    assert mw[..., 0].tolist() == [expected] * 4
    assert (mw[..., 1] == 40).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load_sigma = 0.1\nload_autocorrelation = 0", r"load_autocorrelation needs \[periods\]"),
        (f"load_autocorrelation = 0{FARM}", "load_autocorrelation needs load_sigma"),
        (f"[wind]\nautocorrelation = 0{FARM}", r"wind.autocorrelation needs \[periods\]"),
        (f"[wind]\nautocorrelation = 2{FARM}", "from 0 to 1"),
        (f'[periods]\nfile = "profiled.csv"{FARM}', "its profile would not be used"),
        (f"[periods]{FARM}", "a count, a list of hours or a table by period"),
        (f"[periods]\ncount = 3\nhours = [1, 2]{FARM}", "hours has 2 periods"),
        (MARKOV + FARM, "either"),
        (f"[wind]\ncorrelation = 0.5\n{MARKOV}", "wind.correlation would not be used"),
        (f"{MARKOV}[periods]\nhours = [1, 0.4]", "period 2 lasts 0.4 hours"),
        (f"{MARKOV}step_hours = 1e-9\n[periods]\ncount = 1", "more than 1,000,000 steps"),
        (MARKOV.replace("record", "coded"), r"coded.csv, row 3, .*'-999' is not from 0"),
        (MARKOV.replace("record", "loads"), "holds only wind.available"),
        ('load_sigma = 0.1\n[scenarios]\nfile = "loads.csv"\nfirst_stage = []', "varies in both"),
        ('[scenarios]\nfirst_stage = []\nmethod = "benders"', "scenarios.method is not used"),
    ],
)
def test_draws_that_have_no_meaning(written, text, message):
    with pytest.raises(co.InputError, match=message):
        prepare(written(f"[samples]\ncount = 4\n{text}"))
