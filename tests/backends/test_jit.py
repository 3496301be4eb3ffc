"""Kernel caching, in fresh processes. A file in a folder's place blocks even root's writes."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numba
from coneopf_backends.jit import kernel

@kernel
def divide(a, b):
    return a / b

@kernel(fastmath=True)
def double(a):
    return 2 * a

assert divide(1.0, 0.0) == float("inf") and double(2) == 4
assert double.targetoptions["fastmath"] and double.targetoptions["nogil"]
assert numba.njit(lambda: 1)() == 1 and not numba.config.CACHE_DIR
print(divide.stats.cache_path)
"""
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's cache folders")


@pytest.fixture
def temporary_cache(tmp_path):
    (tmp_path / "tmp").mkdir()
    return tmp_path / f"tmp/coneopf-kernels-{os.getuid()}"


def run(folder, blocked):
    if not (folder / "script.py").exists():
        (folder / "script.py").write_text(SCRIPT)
    for name in blocked:
        (folder / name).touch()
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env |= {"XDG_CACHE_HOME": str(folder / "user"), "TMPDIR": str(folder / "tmp")}
    command = [sys.executable, str(folder / "script.py")]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr.splitlines()


@pytest.mark.parametrize(
    ("blocked", "used"),
    [([], "__pycache__"), (["__pycache__"], "user"), (["__pycache__", "user"], "tmp")],
)
@pytest.mark.usefixtures("temporary_cache")
def test_compiles_once_and_says_so_once(tmp_path, blocked, used):
    cache, warnings = run(tmp_path, blocked)
    assert cache.startswith(str(tmp_path / used))
    assert len(warnings) == 1
    assert "compiling" in warnings[0]
    assert run(tmp_path, blocked) == (cache, [])


@pytest.mark.parametrize("obstacle", ["file", "shared folder"])
def test_runs_without_a_cache(tmp_path, temporary_cache, obstacle):
    if obstacle == "file":
        temporary_cache.touch()
    else:
        temporary_cache.mkdir()
        temporary_cache.chmod(0o777)
    cache, warnings = run(tmp_path, ["__pycache__", "user"])
    assert cache == "None"
    assert len(warnings) == 1
    assert "NUMBA_CACHE_DIR" in warnings[0]
