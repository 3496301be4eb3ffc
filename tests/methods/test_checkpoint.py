import numpy as np
import pytest

import coneopf as co
from coneopf.compiler.block import Block
from coneopf.io.atomic import replacing
from coneopf.methods.benders import search
from tests.methods.two_stage import DEMO, assert_closes, benders, demo, optimum, winds


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "run.npz"
    benders(demo(), checkpoint=path, max_iter=2)
    return path.read_bytes()


@pytest.fixture
def path(tmp_path, saved):
    (tmp_path / "run.npz").write_bytes(saved)
    return tmp_path / "run.npz"


@pytest.mark.parametrize(("options", "stop"), [({}, 3), ({"shed_cost": None}, 1)])
def test_resuming_gives_the_same_answer(tmp_path, options, stop):
    path = str(tmp_path / "run")
    first = benders(demo(**options), checkpoint=path, max_iter=stop)
    second = benders(demo(**options), checkpoint=path, workers=2)
    assert first.status == "limit"
    assert second.history[:stop] == first.history
    assert_closes(second, optimum(demo(**options)))
    again = benders(demo(**options), checkpoint=path)
    assert (again.status, again.history) == ("optimal", second.history)
    assert (again.gen.pg == second.gen.pg).all()
    assert [file.name for file in tmp_path.iterdir()] == ["run"]


def assert_refused(path, model, match, **options):
    before = path.read_bytes()
    with pytest.raises(co.InputError, match=match):
        benders(model, checkpoint=path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "other",
    [
        {"columns": winds(seed=1)},
        {"probability": [0.5] + [0.1] * 5},
        {"first_stage": {"gen.pg": [0]}},
        {"shed_cost": 300},
        {"net": DEMO.set({"gen.bus": [1, 3, 5]})},
    ],
    ids=lambda other: next(iter(other)),
)
def test_another_problem_is_refused(path, other):
    assert_refused(path, demo(**other), "another problem")


def test_another_risk_measure_is_refused(path):
    assert_refused(path, demo(), "another problem", cvar=0.9)


@pytest.mark.parametrize(
    ("changes", "match"),
    [
        ({"format_version": 2}, "version 2 needs a newer"),
        ({"format": "other"}, "not a readable"),
        ({"history": np.zeros((0, 3))}, "not a readable"),
        ({"cut_group": np.zeros(1, dtype=int)}, "not a readable"),
    ],
)
def test_other_contents_are_refused(path, changes, match):
    with np.load(path) as stored:
        contents = dict(stored)
    np.savez(path, **contents | changes)
    assert_refused(path, demo(), match)


def test_damaged_files_are_refused(path, saved):
    method = saved.index(b"PK\x01\x02") + 10  # the first member's compression
    damaged = [saved[:method] + bytes([code]) + saved[method + 1 :] for code in (8, 99)]
    for content in (b"", b"notes", saved[:-50], saved.replace(b"<f8", b"<f4"), *damaged):
        path.write_bytes(content)
        assert_refused(path, demo(), "not a readable")


@pytest.mark.parametrize("name", ["missing/run.npz", "."])
def test_an_unwritable_path_fails_before_the_work(tmp_path, monkeypatch, name):
    monkeypatch.setattr(search.Search, "_iterate", lambda *_: pytest.fail("began"))
    with pytest.raises(co.InputError, match=tmp_path.name):
        benders(demo(), checkpoint=tmp_path / name)


def test_an_interrupted_write_leaves_the_old_file(path, saved):
    def write():
        with replacing(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert path.read_bytes() == saved
    assert list(path.parent.iterdir()) == [path]


def test_a_checkpoint_outlasts_changes_to_the_compiler_and_the_grouping(path, monkeypatch):
    cone = Block.rotated_cone

    def rebalanced(block, name, a, b, sides, where):
        cone(block, name, a * 2.0, b / 2.0, sides, where)

    before = demo().program.A.data
    monkeypatch.setattr(Block, "rotated_cone", rebalanced)
    monkeypatch.setattr(search, "GROUPS", 2)
    assert (demo().program.A.data != before).any()
    assert_closes(benders(demo(), checkpoint=path), optimum(demo()))


def test_columns_are_matched_by_name(path):
    with np.load(path) as stored:
        contents = dict(stored)
    turned = {name: contents[name][..., ::-1] for name in ("columns", "cut_slope", "best")}
    np.savez(path, **contents | turned)
    assert_closes(benders(demo(), checkpoint=path), optimum(demo()))


@pytest.mark.parametrize("order", [1, -1])
def test_an_updated_model_and_a_fresh_one_share_a_checkpoint(tmp_path, order):
    change, updated = {"gen.status": [1, 0, 1]}, demo()
    updated.update(change)
    first, second = [updated, demo(net=DEMO.set(change))][::order]
    stopped = benders(first, checkpoint=tmp_path / "run", max_iter=2)
    resumed = benders(second, checkpoint=tmp_path / "run")
    assert resumed.history[:2] == stopped.history
    assert_closes(resumed, optimum(second))
