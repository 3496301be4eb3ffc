"""Tables as planners keep them: bare names, load by area, a calendar, and a row for each unit."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coneopf as co
from coneopf.io.tables import TextTable
from coneopf.network.fingerprint import network_fingerprint
from coneopf.study_file.changes import selected_rows
from coneopf.study_file.definition import Study
from coneopf.study_file.tables import Tables

HEAD = """version = 1
kind = "multi-period"
case = "demo"
"""
LABELS = """
[set]
bus.area = { Valley = 2, Moor = 2, Coast = 2 }
gen.name = { "bus 1" = "1_ST_1", "bus 3" = "3_CT_1", "bus 4" = "4_CC (new)" }
gen.fuel = { "bus 1" = "Coal", "bus 3" = "Gas", "bus 4" = "Gas" }
"""


def calendar(names, days=4, per_day=3, first=date(2020, 2, 27), skip=()):
    """Each value is 100 + the row's number, so that a value shows where it came from."""
    dates = (first + timedelta(day) for day in range(days))
    stamps = [f"{d.year},{d.month},{d.day},{p + 1}" for d in dates for p in range(per_day)]
    rows = [s + f",{101 + k}" * len(names) for k, s in enumerate(stamps) if k not in skip]
    return "\n".join([",".join(["Year,Month,Day,Period", *names]), *rows])


@pytest.fixture
def load(tmp_path):
    def written(text, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "s.toml").write_text(HEAD + text)
        return Study(tmp_path / "s.toml")

    return written


@pytest.fixture
def periods(load):
    def read(keys="", **tables):
        """Each table is (column, text)."""
        listed = (f'{{ file = "{n}.csv", column = "{c}" }}' for n, (c, _) in tables.items())
        text = f"{LABELS}[periods]\n{keys}\ntable = [{', '.join(listed)}]"
        return Tables(load(text, **{name: t for name, (_, t) in tables.items()})).periods

    return read


@pytest.mark.parametrize("area", ["2", "2.0", "Area 2 (MW)"])
def test_an_areas_load_is_spread_as_in_the_case(periods, area):
    found, bus = periods(a=("area.load", f"Period,{area}\n1,150\n2,37.5")), co.read("demo").bus
    factor = np.where(bus.id >= 6, [[2.0], [0.5]], 1.0)  # area 2 has 35 + 15 + 25 MW
    assert found["bus.pd"] == pytest.approx(factor * bus.pd)
    assert found["bus.qd"] == pytest.approx(factor * bus.qd)


@pytest.mark.parametrize("start", ["2020-02-28", '"2020-02-28"', "4"])
def test_a_part_of_several_files(periods, start):
    a, b = calendar(["3_ct_1"]), calendar(["4_CC (new)"], days=6)
    found = periods(f"start = {start}\ncount = 4", a=("gen.pmax", a), b=("gen.pmax", b))
    assert found["gen.pmax"].tolist() == [[320, mw, mw] for mw in (104, 105, 106, 107)]
    assert found.hours.tolist() == [8] * 4


def test_a_year_may_leave_out_the_leap_day(periods):
    assert len(periods(a=("gen.pmax", calendar(["1_ST_1"], 5, skip=(6, 7, 8))))) == 12


@pytest.mark.parametrize(
    ("keys", "other", "cause"),
    [
        ("", calendar(["3_CT_1"], skip=[4]), "row 6, column 'Period': '3' does not follow"),
        ("", calendar(["3_CT_1"], skip=[5]), "row 5, column 'Day': '28' begins a day of 2"),
        ("", calendar(["3_CT_1"], skip=[3, 4, 5]), "2020-02-29, which does not follow 2020-02-27"),
        ("", calendar(["3_CT_1"]).replace("2,29,", "2,30,"), "is not a day of month 2"),
        ("", calendar(["3_CT_1"], days=5), "it has 15 periods, but the tables before it have 12"),
        ("", calendar(["3_CT_1"], first=date(2020, 3, 1)), "period 1 is on 2020-03-01"),
        ("count = 2", calendar(["3_CT_1"], per_day=6), "its days have 6 periods"),
        ("", calendar(["bus 1"]), "gen.pmax of gen row 1 .* is already given"),
        ("", calendar(["3_CT_9"]), "column '3_CT_9': no gen is called '3_CT_9'; .* '1_ST_1'"),
        ("", calendar(["fuel Gas"]), "is a group"),
        ("", calendar([]), "no column gives gen.pmax"),
        ("start = 2021-01-01", "", "no period on 2021-01-01; it runs from 2020-02-27"),
        ('start = "1/2/2020"', "", "a date such as 2020-07-14"),
        ("start = 10\ncount = 4", "", "12 periods, too few for 4 periods from period 10"),
        ("start = 2020-02-27", "3_CT_1\n5\n6", "needs the columns year, month and day"),
    ],
)
def test_profiles_that_do_not_fit_are_refused(periods, keys, other, cause):
    with pytest.raises(co.ConeOPFError, match=cause):
        periods(keys, a=("gen.pmax", calendar(["1_ST_1"])), b=("gen.pmax", other))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("Period,3\n1,5", "no area is called '3'; the case has 1, 2"),
        ("Period,2,bus.pd:Moor\n1,5,1", "a bus of this area has its own column"),
        ("Period,2 (GW)\n1,5", "must be in MW"),
        ("1,2\n300,70", "no header row"),
    ],
)
def test_load_by_area_is_checked(periods, table, cause):
    with pytest.raises(co.ConeOPFError, match=cause):
        periods(a=("area.load", table))


UNITS = "Site,UID,Kind,Ramp,Rate,Hours\nbus 4,C,CC,2,NA,5\nbus 1,A,ST,1.5,2,10\nbus 3,B,CT,NA,4,20"
READ = '[periods]\n[[read.gen]]\nfile = "u.csv"\n'


def test_columns_from_a_table_of_elements(load):
    study = load(
        f"""{READ}key = "site"
        name = "UID"
        type = "Kind"
        ramp_up = {{ column = "Ramp", factor = 60 }}
        outage_rate = {{ column = ["Rate", "Hours"], factor = 0.001 }}
        [[read.wind]]
        file = "w.csv"
        add = true
        where = {{ Kind = "wind" }}
        bus = "At"
        rating = "MW"
        [set]
        gen.c1 = {{ B = 3, "area 1" = 1, "type CT" = 2, "type CC" = 4 }}""",
        u=UNITS.replace("\n", "\n,,,-,-,h\n", 1),  # a row of units
        w="At,Kind,MW\n2.0,Wind,7\n3,PV,NA\nWorks,WIND,9",
    )
    gen, wind = study.network.gen, study.network.wind
    assert gen.name.tolist() == ["A", "B", "C"]
    assert gen.ramp_up.tolist() == [90, co.read("demo").gen.ramp_up[1], 120]
    assert gen.outage_rate == pytest.approx([0.02, 0.08, 0])
    assert gen.c1.tolist() == [1, 3, 4]
    assert (wind.bus[2:].tolist(), wind.available[2:].tolist()) == ([2, 5], [7, 9])
    assert "u.csv has 1 gap for gen.ramp_up: the value stays." in study.notes


def test_parallel_lines_are_matched_in_order(load):
    text = """[periods]
    [[add.branch]]
    from_bus = 2
    to_bus = 1
    x = 0.1
    [[read.branch]]
    file = "b.csv"
    key = ["From", "To"]
    name = "UID"
    """
    names = load(text, b="UID,From,To\nA1,1,2\nB,3,2\nA2,1,2").network.branch.name
    assert names[[0, 1, 2, 10]].tolist() == ["A1", "B", "", "A2"]
    with pytest.raises(co.ConeOPFError, match=r"row 2.*fits 2 elements, but the file has 1 row"):
        load(text, b="UID,From,To\nA1,1,2")


@pytest.mark.parametrize(
    ("keys", "table", "cause"),
    [
        ('key = "Site"\nc1 = "Rmap"', UNITS, "unknown column 'Rmap'.*Ramp"),
        ('key = "Site"\nc1 = "Kind"', UNITS, "row 2, column 'Kind': 'CC' is not a number"),
        ('key = "UID"\nc1 = "Ramp"', UNITS, "row 2: no gen is called 'C'"),
        ('key = "Site"\nc1 = "Ramp"', UNITS + "\nrow 1,D,CT,1,1,1", "row 5.*has 2 rows"),
        ('key = "Site"\npg = "Ramp"', UNITS, "has no effect"),
        ('key = "Site"\noutage_rate = "Hours"', UNITS, r"u\.csv: gen row 1"),
        ('key = "Site"\nc1 = "Ramp"\nwhere.Kind = "GT"', UNITS, "unknown value 'GT'"),
        ('c1 = "Ramp"', UNITS, "give either key"),
        ('add = true\nbus = "Site"\npmax = "Ramp"', UNITS, "row 4: gen.pmax is a gap"),
    ],
)
def test_a_table_of_elements_is_checked(load, keys, table, cause):
    with pytest.raises(co.ConeOPFError, match=cause):
        load(READ + keys, u=table)


def test_groups_pick_elements(load):
    network = load(LABELS + "[periods]").network
    picked = {"branch": ["area 2", "5-6"], "gen": ["fuel gas"], "wind": ["area 2"]}
    rows = selected_rows(network, picked, str)
    assert rows == {"branch": [6, 7, 8, 9], "gen": [1, 2], "wind": [0, 1]}


def test_names_change_no_fingerprint():
    net = co.read("demo")
    named = net.set({f"{table}.name": "A" for table in ("branch", "wind", "vsc", "dc_branch")})
    assert network_fingerprint(named) == network_fingerprint(net)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.lists(st.text("-+.0123e", max_size=6), min_size=1, max_size=3),
    st.sampled_from(",;"),
    st.sampled_from([None, ".", ","]),
)
def test_the_shortcut_for_plain_numbers_changes_no_reading(texts, delimiter, decimal):
    def read(*more):
        rows = [(line, [text]) for line, text in enumerate([*texts, *more])]
        try:
            values = TextTable("t", 0, ["a"], [""], rows, delimiter, decimal).numbers(0, gaps=True)
        except co.ConeOPFError:
            return None
        return np.nan_to_num(values[: len(texts)], nan=-7.5).tolist()

    assert read() == read("NA")  # a gap rules the shortcut out
