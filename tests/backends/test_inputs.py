"""Bad programs, settings and solver names."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from coneopf_backends import (
    Cones,
    ProgramError,
    Settings,
    SettingsError,
    SolverUnavailableError,
    backend_class,
    register_backend,
    registry,
    solve,
)
from tests.backends.programs import LP


def with_rows(indices):
    return sparse.csc_array((np.ones(2), indices, [0, 2, 2]), shape=(3, 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": np.array([1, np.inf, 0])}, "b holds a value that is not finite"),
        ({"A": LP.program.A * np.nan}, "A holds a value that is not finite"),
        ({"b": np.zeros(2)}, "b must hold 3"),
        ({"c": np.array([1, 2])}, "float64"),
        ({"c": np.zeros(0)}, "no variables"),
        ({"A": LP.program.A.tocsr()}, "CSC"),
        ({"A": with_rows([1, 0])}, "sorted"),
        ({"A": with_rows([1, 1])}, "duplicate"),
        ({"A": with_rows([1, 3])}, "out of range"),
        ({"P": sparse.csc_array(np.ones((2, 2)))}, "upper triangular"),
        ({"cones": Cones(1, 1, [])}, "A has shape"),
        ({"cones": Cones(1, 2, [0])}, "empty"),
        ({"scale": -1.0}, "scale"),
    ],
)
def test_bad_program(change, message):
    with pytest.raises(ProgramError, match=message):
        solve(replace(LP.program, **change))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("tol", value) for value in (0, 1, np.nan, "1e-6")],
        *[("max_iter", value) for value in (0, 2.5, True, 2**40)],
        *[("time_limit", value) for value in (-1, np.nan)],
        ("options", ["verbose"]),
    ],
)
def test_bad_settings(name, value):
    with pytest.raises(SettingsError, match=name):
        Settings(**{name: value})


def test_unknown_solver():
    with pytest.raises(SettingsError, match="Did you mean 'clarabel'"):
        backend_class("Clarable")


def test_missing_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    monkeypatch.delitem(sys.modules, "coneopf_backends.mosek", raising=False)
    with pytest.raises(SolverUnavailableError, match=r'pip install "\.\[mosek\]"'):
        backend_class("mosek")


def test_registered_back_end(monkeypatch):
    class Mine(backend_class("clarabel")):
        name = "mine"

    monkeypatch.setattr(registry, "_backends", {})
    register_backend("mine", Mine)
    assert solve(LP.program, "mine").solver == "mine"
    with pytest.raises(SettingsError, match="subclass of Backend"):
        register_backend("other", dict)


def test_import_loads_no_solver():
    code = "import sys, coneopf_backends; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"clarabel", "scs", "mosek", "coneopf"} & set(loaded)
