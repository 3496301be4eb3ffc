"""One use of each dependency. `.ci/run` repeats this on the lowest versions that are allowed."""

import importlib
import pkgutil

import pytest

import coneopf as co
import coneopf_backends
from coneopf.cli import main

NET = co.read("demo")


@pytest.mark.parametrize("package", [co, coneopf_backends])
def test_every_module_imports(package):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)


@pytest.mark.parametrize("name", ["clarabel", "scs", "lanes", "ecos", "qoco"])
def test_solvers_agree(name):
    model, loads = co.compile(NET), co.sample_loads(NET, 4)
    expected = model.solve_many(loads, "clarabel").objective
    assert model.solve_many(loads, name).objective == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("c2", [0.0, 0.02])
def test_highs_agrees(c2):
    model, loads = co.compile(NET.set({"gen.c2": c2}), "dc"), co.sample_loads(NET, 4)
    loads["bus.pd"][2] *= 10
    runs, expected = (model.solve_many(loads, name) for name in ("highs", "clarabel"))
    assert list(runs.status) == ["optimal", "optimal", "infeasible", "optimal"]
    assert runs.objective == pytest.approx(expected.objective, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("kind", ["single", "multi-period", "monte-carlo", "two-stage"])
def test_an_example_study_writes_its_report(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "--example", kind]) == 0
    assert main(["run", f"{kind}/study.toml"]) == 0
    assert list(tmp_path.rglob("*.html"))
