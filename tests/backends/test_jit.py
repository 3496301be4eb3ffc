"""Kernel caching, in fresh processes. A file in a folder's place blocks even root's writes."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys
import numba
exec(sys.argv[1])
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


def run(folder, blocked=(), first=""):
    if not (folder / "script.py").exists():
        (folder / "script.py").write_text(SCRIPT)
    for name in blocked:
        (folder / name).touch()
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env |= {"XDG_CACHE_HOME": str(folder / "user"), "TMPDIR": str(folder / "tmp")}
    command = [sys.executable, str(folder / "script.py"), first]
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


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(tmp_path, suffix, kept):
    cache, _ = run(tmp_path)
    for file in tmp_path.glob(f"__pycache__/*.{suffix}"):
        os.truncate(file, int(kept * file.stat().st_size))
    assert "could not read" in run(tmp_path)[1][0]
    assert run(tmp_path) == (cache, [])


def limit_files_to(size):
    return f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"


def test_runs_on_a_full_disk(tmp_path):
    _, warnings = run(tmp_path, first=limit_files_to(0))
    assert len(warnings) == 2
    assert "could not cache" in warnings[1]


def test_a_disk_that_fills_after_the_index_does_not_revive_an_old_kernel(tmp_path):
    run(tmp_path)
    (tmp_path / "script.py").write_text(SCRIPT.replace("2 * a", "30 * a").replace("== 4", "== 60"))
    index, code = (
        [file.stat().st_size for file in tmp_path.glob(f"__pycache__/*.{suffix}")]
        for suffix in ("nbi", "nbc")
    )
    _, warnings = run(tmp_path, first=limit_files_to((max(index) + min(code)) // 2))
    assert "could not cache" in warnings[1]
    run(tmp_path)


@pytest.mark.parametrize("name", ["Cache._load_overload", "Cache._index_key", "FunctionCache"])
def test_runs_uncached_on_a_numba_with_other_internals(tmp_path, name):
    # The first compilation makes numba import the name wherever it needs it itself.
    first = f"numba.njit(lambda: 1)(); del numba.core.caching.{name}"
    cache, warnings = run(tmp_path, first=first)
    assert cache == "None"
    assert len(warnings) == 1
    assert "with numba" in warnings[0]
