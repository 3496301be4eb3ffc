"""The wind and loss study, against its published tables."""

import pytest

from coneopf.papers import PAPERS


@pytest.fixture(scope="module")
def tables():
    names = ("I", "III", "IV", "V exact", "V printed")
    return {
        name: {row.label: row for row in table.rows}
        for name, table in zip(names, PAPERS["wind-loss"].reproduce(), strict=True)
    }


@pytest.mark.parametrize(("name", "rows", "decimals"), [("I", 28, 4), ("III", 3, 2)])
def test_every_printed_digit_matches(tables, name, rows, decimals):
    assert len(tables[name]) == rows
    for row in tables[name].values():
        assert round(row.computed, decimals) == pytest.approx(row.published, abs=1e-12), row


@pytest.mark.parametrize(
    ("name", "published"), [("IV", 17.553), ("V exact", 15.198), ("V printed", 15.198)]
)
def test_the_least_loss_matches(tables, name, published):
    assert tables[name]["active loss"].computed == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize(("name", "published"), [("IV", 66.293), ("V printed", 54.961)])
def test_the_reactive_loss_matches(tables, name, published):
    assert tables[name]["reactive loss"].computed == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize(
    ("name", "mw", "mvar"),
    [("IV", 0.005, 0.01), ("V printed", 0.01, 0.02), ("V exact", 0.04, 0.02)],
)
def test_the_dispatch_matches(tables, name, mw, mvar):
    assert len(tables[name]) == 14
    for row in tables[name].values():
        assert abs(row.difference) <= (mw if row.unit == "MW" else mvar), row
