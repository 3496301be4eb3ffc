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


@pytest.mark.parametrize("kind", ["single", "multi-period", "monte-carlo", "two-stage"])
def test_an_example_study_writes_its_report(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "--example", kind]) == 0
    assert main(["run", f"{kind}/study.toml"]) == 0
    assert list(tmp_path.rglob("*.html"))
