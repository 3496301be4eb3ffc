"""Tables as people save them."""

import numpy as np
import pytest

from coneopf import InputError
from coneopf.io.tables import name_key, read_table


@pytest.fixture
def load(tmp_path):
    def read_load(text, encoding="utf-8", gaps=False, decimal=None):
        def is_load(name):
            return name_key(name).startswith("load")

        path = tmp_path / "loads.csv"
        path.write_bytes(text.encode(encoding))
        table = read_table(path, is_load, "the load", decimal)
        return table.numbers(table.column(is_load, "the load"), gaps=gaps).tolist()

    return read_load


@pytest.mark.parametrize(
    "text",
    [
        "hour,load\n1,1.5\n2,1200\n",
        "hour;load\r\n1;1,5\r\n2;1.200\r\n",
        "hour\t LOAD \r1\t1,5\r2\t1 200",
        'hour,load\n1,"1,5"\n2,1200\n',
        'hour,load\n1,1.5\n2,"1,200"\n',
        "sep=;\nLoad;2024\n;\nhour;load;\n\n1;1.5;\n;;\n2;1.2e3;\n",
        "Load, by hour\nload\n1,5\n1200\n",
        "Load, MW\n1,5\n1200\n",
        "# hour  load\n 1   1.5\n# checked\n 2  1200\n",
        "hour,load\nh,MW\n,Avg\n1,1.5\nhour,load\n2,1200\n",
        "```\nhour,load\n-,-\n1,\uff11.5\n2,1200\n```\n",
        "hour,load (MW)\n-,\n1,1.5\n2,1200\n",
        'note,load\n"two\nlines",1.5\n,1200\n',
    ],
)
def test_every_form_gives_the_same_values(load, text):
    assert load(text) == [1.5, 1200]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(load, encoding):
    assert load("load;Näsudden\n1,5;2\n", encoding) == [1.5]


def test_gaps_are_nan_on_request(load):
    values = load("load,hour\n,1\n#N/A,2\n4,3\n", gaps=True)
    np.testing.assert_array_equal(values, [np.nan, np.nan, 4])


def test_another_column_or_the_caller_settles_the_decimal_mark(load):
    assert load("price;load\n0,5;1.200\n") == [1200]
    assert load("hour;load\n1;1.200\n", decimal=".") == [1.2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\nhour,load\n1,2\n2,\n", "row 5, column 'load': '' is a gap"),
        ("hour,load\n1,high\n", "row 2, column 'load': 'high' is not a number"),
        ("load,hour\n#DIV/0!,1\n", "row 2.*not a number"),
        ("hour,load\n1,1e999\n", "row 2.*not a number"),
        ("hour;load\n1;1.200\n", "row 2.*decimals or thousands"),
        ("hour;load\n1;1,5\n2;2,5\n3;3.5\n", "row 4.*another decimal mark"),
        ("hour,load\n1,1,5\n", "row 2: 3 cells under 2 names"),
        ("hour load price\n1 5\n", "row 2: 2 cells under 3 names"),
        ("hour,load\n1,2\nTotal,2\n", "row 3: 'Total' is a summary"),
        ('load,note\n1,"open\n2,b', "row 2: a quotation mark is not closed"),
        ("load,Load\n1,2\n", "row 1: several columns"),
        ("hour,mean load\n1,2\n", "no header row names the load.*'hour', 'mean load'"),
        ("hour,load\n", "row 1: there are no data"),
        ("", "no header row"),
    ],
)
def test_errors_name_the_file_the_row_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=rf"loads\.csv.*{message}"):
        load(text)
