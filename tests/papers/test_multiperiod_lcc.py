"""Rabiee and Soroudi's link schedules, and a cut-down 118-bus study."""

import numpy as np
import pytest

from coneopf.papers import multiperiod_lcc as paper


def test_link_schedules_match_table_iii():
    rows = paper.link_schedules().rows
    assert len(rows) == 12
    assert [row.label for row in rows if not abs(row.difference) <= 0.01] == []


def test_the_study_recovers_with_one_schedule_for_all_scenarios(monkeypatch):
    monkeypatch.setattr(paper, "LOAD_LEVELS", (0.9,))
    monkeypatch.setattr(paper, "WIND_SCENARIOS", ((100.0, 3), (0.0, 1)))
    exact = paper.study().solve().recover()
    assert exact.status == "optimal"
    assert exact.check(1e-6).physical
    assert 0 < exact.gap < 0.01
    network = exact.network
    generator_vm = exact.bus.vm[..., np.isin(network.bus.id, network.gen.bus)]
    for values in (exact.gen.pg, generator_vm, exact.branch.tap, exact.lcc.tap_r, exact.lcc.tap_i):
        assert values[0] == pytest.approx(values[1], abs=1e-9)
    assert exact.pool.p[1] > exact.pool.p[0] + 1

    table = paper.dispatch_table(exact)
    pg, gen = exact.gen.pg[0, 0], network.gen
    assert table.rows[0].computed == pytest.approx((gen.c2 * pg**2 + gen.c1 * pg + gen.c0).sum())
    assert "all 2 blocks" in table.notes[0]
