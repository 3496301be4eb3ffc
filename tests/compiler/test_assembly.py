import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coneopf as co
from coneopf.compiler.assembly import Assembly
from coneopf.compiler.options import Options
from coneopf_backends import Settings, backend_class
from tests.compiler.variations import VARIATIONS, samples
from tests.networks import FORMULATIONS, everything

NET = everything()
changes = st.dictionaries(
    st.sampled_from(list(VARIATIONS)), st.integers(0, 3), min_size=1, max_size=4
)


def assert_same_optimum(program, expected):
    ours, theirs = (backend_class("clarabel")(p, Settings()).solve() for p in (program, expected))
    assert ours.status == theirs.status
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, nan_ok=True)


@settings(max_examples=100)
@given(st.sampled_from(FORMULATIONS), st.lists(changes, min_size=1, max_size=4))
def test_changed_equals_a_fresh_compile(formulation, steps):
    net, options = NET, Options(formulation, shed_cost=200)
    assembly = Assembly.of(net, options, {})
    for step in steps:
        try:
            net = net.set({k: samples(NET, k).take(n, 0, mode="wrap") for k, n in step.items()})
        except co.InputError:
            reject()
        assembly = assembly.changed(net, {}, step)
        assert_same_optimum(assembly.program, Assembly.of(net, options, {}).program)


@pytest.mark.parametrize("name", VARIATIONS)
def test_a_column_can_start_and_stop_varying(name):
    options, values = Options("soc", shed_cost=200), samples(NET, name)
    first = Assembly.of(NET, options, {})
    varied = first.changed(NET, {name: values}, [])
    fresh = Assembly.of(NET.set({name: values[0]}), options, {})
    assert_same_optimum(varied.batch[0], fresh.program)
    assert_same_optimum(varied.changed(NET, {}, []).program, first.program)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_new_values_keep_the_pattern_and_leave_the_old_program_alone(formulation):
    first = Assembly.of(NET, Options(formulation), {})
    before = {name: values.copy() for name, values in first.program.values().items()}
    step = {name: NET[name] * 1.5 for name in ("bus.pd", "branch.x", "gen.c1", "gen.c2")}
    changed = first.changed(NET.set(step), {}, step).program
    fresh = Assembly.of(NET.set(step), Options(formulation), {}).program
    assert np.shares_memory(changed.A.indices, first.program.A.indices)
    assert_allclose(changed.A.toarray(), fresh.A.toarray(), rtol=1e-13)
    assert_allclose(changed.b, fresh.b, rtol=1e-13)
    assert_allclose(changed.c * changed.scale, fresh.c * fresh.scale, rtol=1e-13)
    for name, values in first.program.values().items():
        assert_array_equal(values, before[name])
