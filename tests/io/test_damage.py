"""Whatever a table or a RAW file holds, reading it raises only coneopf's errors."""

import re
from contextlib import suppress

import powerio
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coneopf as co
from coneopf.io.catalogue import locate
from coneopf.io.text import MAX_BYTES
from coneopf.study_file.series import read_series

DEMO = co.read("demo")
HEADINGS = [
    *("speed", "Power (kW)", "turbine", "# speed", "wind speed [mph]", "load factor", "period"),
    *("scenario", "probability", "bus.pd:3", "bus.pd:City (MW)", "gen.status:row 1", "bus.id:1"),
    *("bus.:", "x.y:1", "branch.x:1-2", "", '"', "#", "m/s"),
]
CELLS = [
    *("0", "1", "2", "-1", "0.5", "0,5", "1,234", "1.234", "1 000", "1e400", "9" * 400, "", "nan"),
    *("#N/A", "#DIV/0!", "total", "V90", '"', '"1,5"', "\u0663", "\u00b2", "\u22121", "\x1f", "\r"),
]


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(HEADINGS), min_size=1, max_size=4))
    row = st.lists(st.sampled_from(CELLS), min_size=len(names) - 1, max_size=len(names))
    delimiter = draw(st.sampled_from(",;\t| "))
    text = "\n".join(map(delimiter.join, [names, *draw(st.lists(row, max_size=4))]))
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])))
    return content + draw(st.just(b"") | st.binary(max_size=3))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@given(tables())
def test_any_table(folder, content):
    (path := folder / "table.csv").write_bytes(content)
    for read in (
        co.wind.read_speeds,
        co.wind.read_power_curve,
        lambda path: co.wind.read_power_curve(path, turbine="V90", unit="kW"),
        lambda path: read_series(path, DEMO, None, "probability", None),
        lambda path: read_series(path, DEMO, ",", "probability", "scenario"),
    ):
        with suppress(co.ConeOPFError):
            read(path)


@pytest.fixture(scope="module")
def raw_tokens():
    text = powerio.emit(powerio.parse(locate("case14")), "psse").text
    return re.findall(r"'[^'\n]*'|[^\s,']+|.", text, re.S)


PIECES = ["", "0", "-1", "2", "4", "99", "1e400", "nan", "9" * 30, "x", "'", "/", ",", "\n", "Q"]


@given(st.lists(st.tuples(st.sampled_from(range(2000)), st.sampled_from(PIECES)), max_size=3))
def test_any_change_to_a_raw_file(folder, raw_tokens, edits):
    tokens = list(raw_tokens)
    places = [index for index, token in enumerate(tokens) if token.strip(" ,")]
    for place, piece in edits:
        tokens[places[place % len(places)]] = piece
    (path := folder / "case.raw").write_text("".join(tokens))
    with suppress(co.ConeOPFError):
        co.read(path)


def test_a_small_file_that_stands_for_a_vast_table_is_refused(tmp_path):
    (path := tmp_path / "vast.csv").write_text("speed" + ",x" * 20_000 + "\n1" * 20_000)
    with pytest.raises(co.InputError, match="20,000 rows of 20,001 columns"):
        co.wind.read_speeds(path)


@pytest.mark.parametrize(
    ("read", "name"), [(co.read, "a.m"), (co.read, "a.raw"), (co.wind.read_speeds, "a.csv")]
)
def test_a_file_past_the_limit_is_refused(tmp_path, read, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(co.InputError, match="larger than 500 MB"):
        read(tmp_path / name)
