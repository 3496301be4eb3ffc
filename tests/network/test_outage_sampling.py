import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coneopf as co
from coneopf.extend import STATUS, Device, Schema, reference, register_device
from coneopf.network.schema import SCHEMAS
from tests.networks import hybrid, ring

NET = ring().set({"gen.outage_rate": [0.1, 0.4], "branch.outage_rate": [0, 0.2, 1, 0.5]})


def whole(tables):
    tables = list(tables)
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def test_rows_fail_independently_at_their_rates_and_stay_out():
    drawn = co.sample_outages(NET.set({"branch.status": [1, 1, 1, 0]}), 40_000)
    out = 1 - np.hstack([drawn["gen.status"], drawn["branch.status"]])
    assert out.mean(axis=0) == pytest.approx([0.1, 0.4, 0, 0.2, 1, 1], abs=0.008)
    assert np.corrcoef(out[:, [0, 1, 3]].T) == pytest.approx(np.eye(3), abs=0.02)


def test_outages_are_independent_of_loads_and_of_other_tables_with_the_same_seed():
    net = NET.add("gen", bus=[1, 1, 1], pmax=1, outage_rate=0.5)  # as many as loads draw
    drawn = co.sample_outages(net, 20_000, seed=4)
    loads = co.sample_loads(net, 20_000, seed=4)["bus.pd"][:, 1:]
    crossed = np.corrcoef(drawn["gen.status"].T, np.abs(loads - loads.mean(axis=0)).T)[:5, 5:]
    assert np.abs(crossed).max() < 0.03
    alone = co.sample_outages(net.set({"branch.outage_rate": 0}), 20_000, seed=4)
    assert list(alone) == ["gen.status"]
    assert np.array_equal(alone["gen.status"], drawn["gen.status"])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 40), st.integers(1, 50), st.integers(1, 50), st.booleans())
def test_streams_merge_to_the_same_samples_however_they_are_cut(count, one, other, by_period):
    day = co.Periods({}, hours=[1, 2, 3]) if by_period else None
    prices = co.Scenarios({"gen.c1": np.arange(2.0 * count).reshape(count, 2)})
    outages, loads = co.sample_outages(NET, count, periods=day), co.sample_loads(NET, count)
    streams = (
        co.sample_outages(NET, count, periods=day, chunk_size=one),
        co.sample_loads(NET, count, chunk_size=other),
    )
    expected = outages | loads | prices.columns
    np.testing.assert_equal(whole(co.merge_samples(*streams, prices)), expected)
    np.testing.assert_equal(co.merge_samples(outages, loads, prices), expected)


def test_each_period_is_drawn_anew_within_planned_outages():
    day = co.Periods({"gen.status": [[1, 1], [0, 1], [1, 1]]})
    status = co.sample_outages(NET, 20_000, periods=day)["gen.status"]
    assert status.mean(axis=0) == pytest.approx(np.array([[0.9, 0.6], [0, 0.6], [0.9, 0.6]]), 0.02)
    assert np.corrcoef(status[:, :, 1].T) == pytest.approx(np.eye(3), abs=0.03)


@pytest.mark.usefixtures("_own_registries")
def test_every_table_with_a_status_has_a_rate():
    schema = Schema("heater", (reference("bus", "bus"), STATUS))
    register_device(Device("heater", lambda block: None, schema))
    assert all(("status" in s.by_name) == ("outage_rate" in s.by_name) for s in SCHEMAS.values())
    drawn = co.sample_outages(ring().add("heater", bus=[1, 2], outage_rate=[0, 1]), 2)
    np.testing.assert_equal(drawn, {"heater.status": [[1, 0], [1, 0]]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ring().set({"gen.outage_rate": [0, 5]}), "gen row 2.*at most 1"),
        (lambda: hybrid().set({"dc_bus.outage_rate": 0.1}), "dc_bus 12.*would not count"),
        (lambda: co.sample_outages(ring(), 5), "nothing in .* has an outage rate"),
        (lambda: co.sample_outages(NET, 0), "count"),
        (lambda: co.sample_outages(NET, 5, seed=-1), "seed"),
        (lambda: co.sample_outages(NET, 5, periods=24), "the model's Periods"),
        (lambda: co.merge_samples(*(co.sample_loads(NET, 3),) * 2), "bus.pd is in more than one"),
        (
            lambda: co.merge_samples(co.sample_loads(NET, 3), co.sample_outages(NET, 4)),
            "source 1 ends after 3",
        ),
        (lambda: co.merge_samples(co.Scenarios({"gen.c1": [1, 2]}, [0.1, 0.9])), "equally likely"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(co.InputError, match=message):
        call()
