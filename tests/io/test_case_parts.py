"""Cases that come in several parts, and binary ones."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import coneopf as co
from coneopf.cli import main
from coneopf.io.case_parts import case_of_text
from coneopf.network.fingerprint import network_fingerprint
from coneopf.study_file.definition import Study

AC = """\
@baseMVA = 100;
@bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 3 50 5 0 0 1 1 0 220 1 1.1 0.9];
@gen = [1 0 0 50 -50 1 100 1 90 0];
@branch = [1 2 0.01 0.1 0 0 0 0 0 0 0];
@gencost = [2 0 0 2 10 0];
"""
DC = """\
@baseMVAac = 100;
@baseMVAdc = 50;
@pol = 1;
@busdc = [7 1 1 0 1 320 1.1 0.9 0; 8 2 1 0 1 320 1.1 0.9 0];
@convdc = [
7 1 1 0 0 1 0 0.1 0 0 0.1 220 1.1 0.9 1 1 2 0 0 0
8 2 1 0 0 1 0 0.1 0 0 0.1 220 1.1 0.9 1 1 3 0 0 0
];
@branchdc = [7 8 0.01 0 0 80 0 0 1];
"""
OLD = "function [baseMVA, bus, gen, branch, gencost] = ac\n" + AC.replace("@", "")
NEW = "function mpc = ac\n" + AC.replace("@", "mpc.")
DC_OUTPUTS = "baseMVAac, baseMVAdc, pol, busdc, convdc, branchdc"
DC_BODY = DC.replace("@", "")
DC_FILE = f"function [{DC_OUTPUTS}] = dc\n{DC_BODY}"
MERGED = NEW + DC.replace("@", "mpc.")


@pytest.fixture
def save(tmp_path):
    def write(text, name="ac.m"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def assert_whole(net):
    assert (net.vsc.bus.tolist(), net.vsc.loss0.tolist()) == ([1, 2], [2, 3])
    assert (net.dc_branch.r.tolist(), net.dc_branch.poles.tolist()) == ([0.02], [1])
    assert net.gen.c1.tolist() == [10]
    assert not [note for note in net.notes if "Not used" in note]


@pytest.mark.parametrize("ac", [OLD, NEW, AC.replace("@", "mpc.")], ids=["old", "new", "script"])
@pytest.mark.parametrize("joint", ["", "return;\n"])
@pytest.mark.parametrize(
    "dc",
    [DC_BODY, DC_FILE, DC.replace("@", "dc."), DC.replace("@", "mpc.")],
    ids=["loose", "function", "struct", "mpc"],
)
def test_a_pasted_dc_grid_is_read(save, ac, joint, dc):
    assert_whole(co.read(save(ac + joint + dc)))


@pytest.mark.parametrize(
    "text",
    [
        NEW + "end\n" + DC_BODY,
        DC_FILE + "end\n" + OLD + "end\n",
        OLD.replace("gencost]", f"gencost, {DC_OUTPUTS}]") + DC_BODY,
    ],
    ids=["after end", "DC first", "one header"],
)
def test_other_ways_to_join_the_parts(save, text):
    assert_whole(co.read(save(text)))


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        (AC.replace("@", "other.") + DC.replace("@", "other."), "outside the case: other (line 8)"),
        ("dcline = [1 2 1];", "outside the case: dcline (line 7)"),
        ("return\nmpc.bus(2, 3) = 70;", "what follows 'return', from line 8"),
        ("function s = more\ns.reserves = [1 2];", "Not used: reserves (line 8)"),
        ("function more\nshunts = [1 2];", "outside the case: shunts (line 8)"),
    ],
)
def test_nothing_beside_the_case_vanishes(save, extra, note):
    net = co.read(save(NEW + extra))
    assert (net.bus.pd.sum(), len(net.vsc)) == (50, 0)
    assert note in " ".join(net.notes)


def test_a_variable_that_is_used_gets_no_note(save):
    net = co.read(save(NEW + "load = [1; 2];\nmpc.bus(:, 3) = load;"))
    assert net.bus.pd.sum() == 3
    assert "Not used" not in " ".join(net.notes)


def test_two_cases_in_one_file_are_refused(save):
    with pytest.raises(co.InputError, match=r"line 9: this bus differs from .* \(line 3\)"):
        co.read(save(NEW + NEW.replace("2 3 50", "2 3 60")))


def test_the_pair_equals_the_merged_case_everywhere(save, capfd):
    ac, dc = save(OLD), save(DC_FILE, "dc.m")
    merged = network_fingerprint(co.read(save(MERGED, "merged.m")))
    assert network_fingerprint(co.read(ac, dc)) == merged
    study = Study(save('version = 1\nkind = "single"\ncase = "ac"\ndc_file = "dc.m"', "s.toml"))
    assert (network_fingerprint(study.network), study.inputs[1:]) == (merged, [ac, dc])
    assert main(["solve", str(ac), "--dc-file", str(dc), "--formulation", "soc", "--json"]) == 0
    # The load, the stations' 5 MW, and about 0.02 * 0.53^2 / 1.1^2 pu on the line.
    assert json.loads(capfd.readouterr().out)["objective"] == pytest.approx(554.7, abs=0.1)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (DC_FILE, None, "ac.m: the file holds only a DC grid"),
        (DC_FILE, OLD, "ac.m: the file holds only a DC grid"),
        (OLD, NEW, "dc.m: the second file must hold only a DC grid"),
        (MERGED, DC_FILE, "has a DC grid already"),
        (OLD, DC_FILE + "x = ;", "dc.m, line 11"),
    ],
)
def test_a_wrong_pair_is_refused(save, first, second, cause):
    with pytest.raises(co.InputError, match=cause):
        co.read(save(first), second and save(second, "dc.m"))


def test_only_matpower_files_take_a_dc_file(save):
    with pytest.raises(co.InputError, match="unlike 'demo'"):
        co.read("demo", save(DC_FILE))


def arrays(text):
    return {name: f.value.entries for name, f in case_of_text(text, "text").fields.items()}


@pytest.mark.parametrize("struct", ["mpc", "results", None])
def test_a_mat_file_equals_its_text(save, tmp_path, struct):
    fields = arrays(MERGED) | {"version": "2", "A": sparse.csc_array((0, 0))}
    fields |= {"gen_name": np.array(["Süd"], dtype=object), "bus_name": ["A", "Bee"]}
    savemat(tmp_path / "case.MAT", {struct: fields} if struct else fields, appendmat=False)
    net = co.read(tmp_path / "case.MAT")
    assert_whole(net)
    assert (net.gen.name.tolist(), net.bus.name.tolist()) == (["Süd"], ["A", "Bee"])
    text = co.read(save(MERGED + "mpc.bus_name = {'A'; 'Bee'};"))
    assert network_fingerprint(net) == network_fingerprint(text)


def test_what_a_mat_file_holds_beside_the_case(tmp_path):
    path = tmp_path / "case.mat"
    savemat(path, {"mpc": arrays(NEW), "old": arrays(NEW)})
    assert "outside the case: old." in co.read(path).notes[0]
    savemat(path, {"one": arrays(NEW), "two": arrays(NEW)})
    with pytest.raises(co.InputError, match=r"several cases \(one, two\)"):
        co.read(path)
    savemat(path, {"mpc": arrays(NEW) | {"A": sparse.csc_array([[1.0, 0.0]])}})
    with pytest.raises(co.InputError, match="user-defined constraints"):
        co.read(path)


def test_mat_files_that_cannot_be_read(tmp_path):
    path = tmp_path / "case.mat"
    with pytest.raises(co.InputError, match="No such file"):
        co.read(path)
    savemat(path, {"mpc": arrays(NEW)})
    for content, cause in (
        (path.read_bytes()[:300], "damaged"),
        (b"", "damaged"),
        (NEW.encode(), "no MAT-file"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400), "7.3.*-v7"),
    ):
        path.write_bytes(content)
        with pytest.raises(co.InputError, match=cause):
            co.read(path)
