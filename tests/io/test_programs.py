"""Programs in CBF and .npz files."""

import gzip
import io
import zipfile
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coneopf import ConeOPFError, InputError
from coneopf.io.programs import FORMATS, load_program, save_program
from coneopf_backends import solve
from coneopf_backends.epigraph import to_epigraph
from coneopf_backends.relations import PRODUCT
from tests.backends.programs import KNOWN, planted

PROGRAM = replace(planted(0, 4, 1, 2, [3]).program, scale=30.0, offset=-7.0)
# Maximise 3w + 1 - t with 2uv >= w^2, u = 2, v <= 4, t >= |w|: w = t = 4.
EVERY_CONE = """# a comment
VER
2
OBJSENSE
MAX
VAR
4 2
QR 3
L+ 1
CON
5 4
Q 2
L- 1
F 1
L= 1
OBJACOORD
2
2 3
3 -1
OBJBCOORD
1
ACOORD
5
0 3 1
1 2 1
2 1 1
3 2 9
4 0 1
BCOORD
2
2 -4
4 -2
"""


def saved(folder, suffix, program=PROGRAM):
    save_program(path := folder / f"program.{suffix}", program)
    return path


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", KNOWN)
def test_round_trip(tmp_path, suffix, name):
    program = KNOWN[name].program
    program = replace(program, scale=30 * program.scale, offset=30 * program.offset - 7)
    result = solve(load_program(saved(tmp_path, suffix, program)))
    assert result.objective == pytest.approx(30 * KNOWN[name].objective - 7, rel=1e-6)


def test_every_cone_and_maximisation(tmp_path):
    (path := tmp_path / "a.cbf").write_text(EVERY_CONE)
    result = solve(load_program(path))
    assert result.objective == pytest.approx(-9)
    assert result.x == pytest.approx([2, 4, 4, 4], abs=1e-5)


@pytest.mark.parametrize("program", [PROGRAM, KNOWN["cones of one and two rows"].program])
def test_mosek_reads_and_rewrites_it(tmp_path, program):
    mosek = pytest.importorskip("mosek")
    with mosek.Task() as task:
        task.readdata(str(saved(tmp_path, "cbf", program)))
        assert task.getnumvar() == to_epigraph(program).c.size
        task.writedata(str(tmp_path / "back.cbf"))
    result = solve(load_program(tmp_path / "back.cbf"))
    assert result.objective == pytest.approx(solve(program).objective, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("QR 3", "EXP 3", "line 8: the cone 'EXP'"),
        ("OBJBCOORD", "POWCONES", "line 20: the section 'POWCONES'"),
        ("VER\n2", "VER\n9", "version 9"),
        ("4 2\nQR 3", "2000000001 2\nQR 2000000000", "few are used"),
        ("BCOORD\n2", "BCOORD\n2000000000", "ends within"),
        ("4 0 1", "4 4 1", "below 4"),
        ("4 0 1", "4 0 nan", "finite"),
        ("5 4", "6 4", "declares 6"),
        ("a comment", "long" * 2000, "too long"),
    ],
    ids=lambda text: text[:12],
)
def test_refused_cbf(tmp_path, old, new, message):
    (path := tmp_path / "a.cbf").write_text(EVERY_CONE.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_program(path)


@pytest.mark.parametrize("suffix", FORMATS)
def test_truncation_is_noticed(tmp_path, suffix):
    path = saved(tmp_path, suffix)
    whole = path.read_bytes()
    line_ends = [at + 1 for at, byte in enumerate(whole[:-1]) if byte == ord("\n")]
    for size in [*line_ends, *range(0, len(whole), 97)]:
        path.write_bytes(whole[:size])
        with pytest.raises(InputError):
            load_program(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "version 4"),
        ({"format_version": 3, "kinds": [0]}, "'integer' is missing"),
        ({"format_version": 3, "kinds": [0], "integer": [True]}, "integer must hold 4"),
        ({"format_version": 2}, "'kinds' is missing"),
        ({"format_version": 2, "kinds": [9]}, "a tag"),
        ({"format_version": 2, "kinds": [3, 3]}, "a tag"),
        ({"format_version": 2, "kinds": [3], "start": [1.0]}, "start must hold 4"),
        ({"c": np.array([None])}, "wrong type"),
        ({"nonneg": 10**15}, "do not fit"),
        ({"A_indptr": np.array([0, 10**9, 0, 0, 0])}, "indptr"),
        ({"b": np.zeros(3_000_000)}, "implausible"),
    ],
)
def test_refused_npz(tmp_path, change, message):
    with np.load(path := saved(tmp_path, "npz")) as file:
        arrays = dict(file)
    np.savez_compressed(path, **arrays | change)
    with pytest.raises(InputError, match=message):
        load_program(path)


def test_absurd_array_header(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.savez(path := tmp_path / "a.npz", format_version=1)
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("c.npy", member.getvalue())
    with pytest.raises(InputError, match="does not hold"):
        load_program(path)


def test_gzip_bomb(tmp_path):
    (path := tmp_path / "a.cbf.gz").write_bytes(gzip.compress(b"\n" * 2**23))
    with pytest.raises(InputError, match="times its size"):
        load_program(path)


def test_refused_names_keep_the_old_file(tmp_path):
    before = (path := saved(tmp_path, "npz")).read_bytes()
    with pytest.raises(InputError, match="text or numbers"):
        save_program(path, PROGRAM, {"pickled": [None]})
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.parametrize("suffix", FORMATS)
def test_damage_raises_only_our_error(tmp_path, suffix):
    path = saved(tmp_path, suffix)
    whole = path.read_bytes()
    patch = st.binary(min_size=1, max_size=3) | st.sampled_from([b"9", b"-", b"\n", b"e308"])

    @settings(max_examples=100, deadline=None, derandomize=True, database=None)
    @given(st.lists(st.tuples(st.integers(0, len(whole) - 1), patch), min_size=1, max_size=3))
    def load_damaged(patches):
        damaged = bytearray(whole)
        for at, new in patches:
            damaged[at : at + len(new)] = new
        path.write_bytes(damaged)
        with suppress(ConeOPFError):
            load_program(path).validate()

    load_damaged()


@pytest.mark.parametrize("start", [None, np.arange(4.0)])
def test_only_npz_holds_relations_and_only_they_need_version_2(tmp_path, start):
    exact = replace(PROGRAM, cones=replace(PROGRAM.cones, kinds=(PRODUCT.tag,)), start=start)
    for version, program in enumerate((PROGRAM, exact), 1):
        save_program(path := tmp_path / f"{version}.npz", program)
        with np.load(path) as arrays:
            assert (arrays["format_version"], "kinds" in arrays) == (version, version == 2)
        read = load_program(path)
        assert read.changes_since(program) == {}
        assert np.array_equal(read.start, program.start)
    with pytest.raises(InputError, match=r"a\.cbf: a CBF file, unlike an \.npz .*: product"):
        save_program(tmp_path / "a.cbf", exact)
    assert not (tmp_path / "a.cbf").exists()
