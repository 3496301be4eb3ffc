"""Wrong study files and tables get a message that names the place and the cause."""

import re
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import coneopf as co
from coneopf.study_file.definition import Study
from coneopf.study_file.elements import Elements
from coneopf.study_file.keys import KINDS
from coneopf.study_file.kinds import prepare
from coneopf.study_file.series import read_series
from coneopf.study_file.shipped import EXAMPLES


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("single", "version = 1", "", "version = 1"),
        ("single", "version = 1", "version = 2\nnew = 1", "version is 2"),
        ("single", "formulation", "formulaton", "did you mean 'formulation'"),
        ("single", "pmax", "pmaxx", "did you mean 'pmax'"),
        ("single", '"single"', '"singel"', "did you mean 'single'"),
        ("single", '"loop"', "loop", "not valid TOML.*line 9.*'formulation = loop'; put text in"),
        ("single", '"loop"', "\u201cloop\u201d", "straight quotation marks"),
        ("single", '"demo"', r'"C:\grids\a.m"', "a path with /"),
        ("single", "0.96", "0,96", "decimals with a point"),
        ("single", '"single"', '"SINGLE"', "did you mean 'single'"),
        ("single", '"demo"', '"grid.m"', "grid.m: cannot read"),
        ("single", "City", "Town", "no bus is called 'Town'"),
        ("single", "bus.vmin = 0.96", "gen.pg = 5", "has no effect; to hold an output"),
        ("single", "bus.vmin = 0.96", "svc.bmax = 5", "the network has no svc"),
        ("single", "pmax = 20", "pmax = 20\nseed = 1", "seed belongs at the top"),
        ("single", "to_bus = 4", "to_bus = 40", "no bus is called '40'"),
        ("monte-carlo", "load_sigma = 0.05", "load_sigma = 5", "a share from 0 to 1"),
        ("single", "5 = 95", "3 = 95", "second time"),
        ("single", "0.96", "[0.96]", "by identifier"),
        ("single", "[[add.hvdc]]", "[add.hvdc]", r"\[\[add.hvdc\]\]"),
        ("multi-period", '"multi-period"', '"two-stage"', r"needs the section \[scenarios\]"),
        ("multi-period", 'file = "profile.csv"', "", r"\[periods\] needs a file"),
        ("two-stage", 'method = "benders"', "gap = 0.1", 'gap needs method = "benders"'),
        ("two-stage", "[scenarios]", "[validation]\n[scenarios]", "needs a file, or a count"),
        ("n-1", "[security]", "[box]\n1 = [1, 2]\n[security]", "no wind is called '1'"),
        ("n-1", "[security]", "[box]\n'bus 7' = 5\n[security]", "lowest, highest"),
        ("n-1", '"dc"', '"soc"\n[validation]\ncount = 5', "needs the formulation dc"),
        ("monte-carlo", "count = 20", 'count = 2\ndecimal = ","', "decimal would not be used"),
        ("n-1", '"n-1"', '"single"', "does not use security"),
        ("monte-carlo", "count = 20", "count = 1e3", "samples.count must be a whole number"),
        ("monte-carlo", "count = 20", 'file = "a.csv"', "load_sigma would not be used"),
        ("monte-carlo", "turbines = 20", "turbines = 40", "108 MW, but wind.rating is 60"),
        pytest.param("single", "0.96", "[" * 100_000, "nested more than", id="brackets"),
        pytest.param("single", "bus.vmin", "a." * 100_000 + "a", "nested more than", id="dots"),
        pytest.param("single", "[set]", "#" * 1_000_000, "larger than 1 MB", id="size"),
    ],
)
def test_wrong_study(example, kind, old, new, message):
    with pytest.raises(co.InputError, match=f"study.toml: .*{message}"):
        prepare(Study(example(kind, old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75,40", "0.75,", "row 3, column 'wind.available:bus 7': '' is a gap"),
        ("3,0.95,30,40\n", "", "row 4, .*does not follow"),
        ("bus 7", "1", "row 1, .*no wind is called '1'; write one such as 'bus 7'"),
        ("bus 7", "row 2", "means the same"),
        ("bus 7", "bus 7 (kW)", "must be in MW"),
        ("0.75,40", "75,40", "row 3, column 'load factor': '75' is above 10"),
        ("load factor", "load facter", "did you mean 'load factor'"),
    ],
)
def test_wrong_table(example, old, new, message):
    with pytest.raises(co.InputError, match=f"profile.csv, .*{message}"):
        prepare(Study(example("multi-period", old, new, "profile.csv")))


def test_an_element_is_found_however_its_accent_is_saved():
    net = co.Network.from_tables({"bus": {"id": [1, 2], "name": ["Zurich", "Z\u00fcrich"]}})
    assert Elements(net, "bus").row("zu\u0308rich") == 1


def test_parallel_lines_must_be_told_apart():
    branches = Elements(co.read("demo").add("branch", from_bus=2, to_bus=1, r=0, x=0.1), "branch")
    assert (branches.row("3 - 2"), branches.row("Row 11")) == (1, 10)
    with pytest.raises(co.InputError, match="'row 1' or 'row 11'"):
        branches.row("1-2")
    with pytest.raises(co.InputError, match="such as 'row 1', '2-3'"):
        branches.row("1-9")


FILES = [(kind, path.name) for kind in KINDS for path in sorted((EXAMPLES / kind).iterdir())]
TOKEN = re.compile(r'"[^"\n]*"|[\w.]+|.', re.S)
PIECES = st.sampled_from(
    [
        *"\n\t\0,;:.=[]{}\"'#-",
        *("", "0", "-1", "2", "0.5", "nan", "inf", "9" * 400, "true", "1979-05-27"),
        *("[]", "[[1]]", "{}", "{ a = 1 }", '""', '"x"', '"all"', '"\\u0000"', "bus.id", "name"),
    ]
)


@seed(0)
@settings(max_examples=100, deadline=None, database=None)
@given(
    st.sampled_from(FILES),
    st.lists(st.tuples(st.sampled_from(range(999)), PIECES), min_size=1, max_size=2),
)
def test_mutated_input_raises_only_our_errors(file, edits):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for source in (EXAMPLES / file[0]).iterdir():
            (folder / source.name).write_bytes(source.read_bytes())
        tokens = TOKEN.findall((folder / file[1]).read_text("utf-8"))
        places = [index for index, token in enumerate(tokens) if token.strip()]
        for place, piece in edits:
            tokens[places[place % len(places)]] = piece
        (folder / file[1]).write_text("".join(tokens), "utf-8")
        with suppress(co.ConeOPFError):
            prepare(Study(folder / "study.toml"))


def test_remarks_and_elements_without_a_column_are_noted(example):
    path = example("two-stage")
    path.with_name("scenarios.csv").write_text("wind.available:bus 8,Remarks\n5,calm\n9,\n")
    prepare(study := Study(path))
    assert study.notes == [
        "scenarios.csv: columns of text that are not read: 'Remarks'.",
        "scenarios.csv gives wind.available for 1 of 2 rows; the rest stay put.",
    ]


def test_percentages_truth_values_and_empty_rows(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text)
        return read_series(tmp_path / "t.csv", co.read("demo"), None, "probability", False)

    series = read("probability;load factor;gen.status:bus 3\n12,5 %;50%;TRUE\n0,875;1;false\n")
    assert series.extra.tolist() == [0.125, 0.875]
    assert series.columns["bus.pd"][:, 1].tolist() == [20, 40]
    assert series.columns["gen.status"][:, 1].tolist() == [1, 0]
    assert read("load factor\n1\n\n2\n").notes == ["t.csv: 1 row without a value did not count."]
    with pytest.raises(co.InputError, match="'5%' is not a number"):
        read("bus.pd:3\n5%\n")
    with pytest.raises(co.InputError, match="did you mean 'probability'"):
        read("prob,bus.pd:3\n1,5\n")
