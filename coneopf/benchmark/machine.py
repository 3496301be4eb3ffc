"""Versions, hardware and memory use."""

import os
import platform
import re
import subprocess
from contextlib import suppress
from pathlib import Path

from coneopf.io.provenance import package_version

# Where a solver comes in a package of another name.
_PACKAGES = {"lanes": "coneopf", "ipopt": "casadi", "highs": "highspy", "scip": "pyscipopt"}


def environment(solver: str) -> dict[str, str]:
    memory = _proc("meminfo", "MemTotal").removesuffix("kB")
    return {
        "solver_version": package_version(_PACKAGES.get(solver, solver)),
        **{name: package_version(name) for name in ("coneopf", "numpy", "scipy", "numba")},
        "python": platform.python_version(),
        "system": platform.platform(),
        "cpu": _proc("cpuinfo", "model name") or platform.machine(),
        "cores": str(os.cpu_count()),
        "memory_gb": memory and f"{int(memory) / 2**20:.1f}",
    }


def memory_mb(pid: int) -> float:
    """Resident memory: the peak so far on Linux, the present size by `ps`, or else 0."""
    if platform.system() == "Linux":
        return int(_proc(f"{pid}/status", "VmHWM").removesuffix("kB") or 0) / 1024
    with suppress(OSError, ValueError, subprocess.CalledProcessError):
        return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024
    return 0.0


def _proc(file: str, key: str) -> str:
    with suppress(OSError):
        if found := re.search(rf"^{key}\s*:\s*(.*)", Path("/proc", file).read_text(), re.M):
            return found[1]
    return ""
