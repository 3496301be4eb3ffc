"""Streaming to Parquet, and resuming."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

import coneopf as co
from coneopf.output import solve_to_parquet, write_results
from tests.networks import ring

NET = ring()
CHUNKS = list(co.sample_loads(NET, 11, seed=1, chunk_size=3))
OPTIONS = {"solver": "clarabel", "keep": ["gen.pg"]}

# Stops with the third part written but not yet in place, and waits to be killed.
VICTIM = """
import os, pickle, sys
from pathlib import Path
from coneopf.output import solve_to_parquet

model, chunks, options = pickle.loads(Path(sys.argv[1]).read_bytes())
folder, sync = Path(sys.argv[2]), os.fsync

def stall(descriptor):
    if len(list(folder.glob("part-*"))) == 2:
        print("stalled", flush=True)
        sys.stdin.read()
    sync(descriptor)

os.fsync = stall
solve_to_parquet(model, chunks, folder, provenance={"seed": 1}, **options)
"""


def run(folder, chunks=CHUNKS, net=NET, seed=1, **options):
    model = co.compile(net, "dc")
    return solve_to_parquet(model, chunks, folder, provenance={"seed": seed}, **OPTIONS | options)


def manifest_of(folder):
    return json.loads((folder / "_manifest.json").read_text())


def test_a_killed_run_resumes_with_no_sample_lost_or_repeated(tmp_path):
    model, job, folder = co.compile(NET, "dc"), tmp_path / "job", tmp_path / "out"
    job.write_bytes(pickle.dumps((model, CHUNKS, OPTIONS)))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", VICTIM, job, folder], **pipes) as victim:
        try:
            assert victim.stdout.readline() == "stalled\n"
        finally:
            victim.kill()
    before = {path: path.stat().st_mtime_ns for path in folder.glob("part-*")}
    assert (len(before), len(list(folder.glob(".*.tmp")))) == (2, 1)

    runs, whole = run(folder), model.solve_many(CHUNKS, **OPTIONS)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert not list(folder.glob(".*.tmp"))
    table = pq.read_table(folder).to_pydict()
    assert table["sample"] == list(range(1, 12))
    np.testing.assert_allclose(table["gen.pg"], whole.gen.pg, atol=1e-4)
    np.testing.assert_allclose(runs.objective, whole.objective, rtol=1e-6)
    assert runs.gen.pg.tolist() == table["gen.pg"]
    manifest = manifest_of(folder)
    assert [manifest[key] for key in ("format_version", "complete", "samples")] == [1, True, 11]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"net": NET.set({"gen.c1": 99})}, "differs in model"),
        ({"keep": ["bus.lmp"]}, "differs in keep"),
        ({"chunks": CHUNKS[1:3]}, "for other samples"),
        ({"chunks": CHUNKS[:1]}, "more than these 3"),
        ({"chunks": CHUNKS}, "ended after fewer"),
    ],
)
def test_another_run_is_replaced_only_when_asked(tmp_path, tmp_path_factory, change, cause):
    run(tmp_path, CHUNKS[:2])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(co.InputError, match=cause):
        run(tmp_path, **{"chunks": CHUNKS[:2], **change})
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}

    run(tmp_path, **{"chunks": CHUNKS[:2], **change}, overwrite=True)
    run(fresh := tmp_path_factory.mktemp("fresh"), **{"chunks": CHUNKS[:2], **change})
    assert pq.read_table(tmp_path) == pq.read_table(fresh)
    assert manifest_of(tmp_path) == manifest_of(fresh)


def test_ctrl_c_returns_the_finished_chunks(tmp_path):
    def stopped():
        yield CHUNKS[0]
        raise KeyboardInterrupt

    runs = run(tmp_path, stopped())
    assert (len(runs), runs.interrupted) == (3, True)
    assert json.loads(write_results(runs, tmp_path / "out")[-1].read_text())["status"] == "limit"
    assert len(run(tmp_path)) == 11


def test_a_damaged_part_is_named_and_errors_keep_their_sample(tmp_path):
    chunks = [CHUNKS[0], {"bus.pd": np.outer([1, np.nan], NET.bus.pd)}]
    run(tmp_path, chunks)
    (part := tmp_path / "part-00000000.parquet").write_bytes(b"cut")
    assert len(run(tmp_path, chunks, overwrite=True)) == 5
    part.write_bytes(b"cut")
    with pytest.raises(co.InputError, match=r"00\.parquet is damaged"):
        run(tmp_path, chunks)
    part.unlink()
    assert list(run(tmp_path, chunks).errors) == [4]


def test_a_run_goes_on_under_other_versions_and_records_both(tmp_path):
    run(tmp_path, seed="before")
    (tmp_path / "part-00000002.parquet").unlink()
    assert len(run(tmp_path, seed="after")) == 11
    manifest = manifest_of(tmp_path)
    records = [manifest["provenance"], *manifest["resumed_with"]]
    assert [record["seed"] for record in records] == ["before", "after"]


def test_summaries_over_parts_equal_those_over_all_samples(tmp_path):
    chunks = [CHUNKS[0], {"bus.pd": np.outer([np.nan], NET.bus.pd)}, *CHUNKS[1:]]
    runs = run(tmp_path, chunks)
    outputs = runs.gen.pg[runs.optimal]
    assert len(outputs) == len(runs) - 1 == 11
    np.testing.assert_allclose(runs.mean("gen.pg"), outputs.mean(axis=0))
    np.testing.assert_allclose(runs.standard_error("gen.pg"), outputs.std(axis=0, ddof=1) / 11**0.5)
    names = [path.name for path in write_results(runs, tmp_path / "out")]
    assert names == ["samples.csv", "gen_summary.csv", "results.json"]


def test_runs_never_read_the_parts_that_replaced_theirs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = run("parts")
    monkeypatch.chdir(tmp_path.parent)
    assert runs.gen.pg.shape == (11, len(NET.gen))
    run(tmp_path / "parts", net=NET.set({"gen.c1": 99}), overwrite=True)
    with pytest.raises(co.InputError, match="now holds another run"):
        runs["gen.pg"]


def test_a_missing_part_is_not_filled_with_other_samples(tmp_path):
    run(tmp_path)
    (part := tmp_path / "part-00000000.parquet").unlink()
    with pytest.raises(co.InputError, match="for other samples"):
        run(tmp_path, [CHUNKS[1], *CHUNKS[1:]])
    assert not part.exists()


def test_a_secure_model_is_not_given_the_plain_ones_results(tmp_path):
    solve_to_parquet(co.compile(NET, "dc"), CHUNKS[0], tmp_path, options={})
    assert len(solve_to_parquet(co.compile(NET, "dc"), CHUNKS[0], tmp_path, solver="auto")) == 3
    with pytest.raises(co.InputError, match="differs in model"):
        solve_to_parquet(co.compile(NET, "dc", contingencies="n-1"), CHUNKS[0], tmp_path)
