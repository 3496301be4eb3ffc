"""Estimates the memory that copies of a block need, and refuses what cannot fit.

A solver that runs out of memory aborts the process, so this has to be known beforehand.

The estimates leave out the fill that a large first stage causes.
"""

import math
import os

from coneopf.compiler.assembly import Assembly
from coneopf.errors import InputError
from coneopf.network.periods import Periods
from coneopf.network.samples import Scenarios
from coneopf_backends import ConicProgram

LIMIT_VARIABLE = "CONEOPF_MEMORY_GB"

# Measured peaks in bytes: to stamp one input value that varies; to build one row, column or
# nonzero; and for Benders to return one primal or dual value.
_STAMPING, _BUILDING, _RETURNING = 160, 16, 26
# To solve one row, column or nonzero: with Clarabel, which stands for all but lanes; with lanes
# as one matrix; and with lanes as linked blocks.
_GENERAL, _ONE_WIDE, _LINKED = 280, 200, 110
# Anything smaller is not worth a question to the system.
_NEGLIGIBLE = 50e6


def require_room_to_compile(scenarios: Scenarios | None, periods: Periods | None) -> None:
    tables = [table for table in (scenarios, periods) if table]
    width = sum(values.shape[-1] for table in tables for values in table.columns.values())
    counts = len(scenarios) if scenarios else 1, len(periods) if periods else 1
    _require("compiling", *counts, _STAMPING * width)


def require_room_to_build(assembly: Assembly, scenarios: int) -> None:
    copies = assembly.block.options.copies
    state = _BUILDING * _size(assembly.program) * copies.per_state
    task = (
        f"one program with {copies.per_state - 1:,} outages in"
        if copies.variants
        else "one program of"
    )
    _require(task, scenarios, copies.periods, state)


def require_room_to_solve(
    assembly: Assembly, method: str, scenarios: int | None = None, linked: bool = True
) -> None:
    """The number of scenarios is by default the assembly's own. `linked` is for lanes."""
    periods = assembly.block.options.copies.periods
    scenarios = scenarios or assembly.block.samples // periods
    solving = (_LINKED if linked else _GENERAL) * _size(assembly.program)
    returning = _RETURNING * sum(assembly.program.A.shape)
    horizon = periods * solving  # Benders solves each scenario's periods as one program
    if method == "benders":
        _require("Benders on", scenarios, periods, returning, horizon)
    elif scenarios * horizon > _NEGLIGIBLE:
        most = _fitting(periods * returning, horizon)
        advice = f'; method="benders" holds about {most:,}' if scenarios > 1 and most > 1 else ""
        _require("solving one program of", scenarios, periods, solving, advice=advice)


def require_room_for_solver(program: ConicProgram, solver: str) -> None:
    """For a program of any origin, such as a recovery or a list of outages."""
    if lack := lack_of_room(program, solver):
        rows, columns = program.A.shape
        raise InputError(
            f"solving a program of {columns:,} columns and {rows:,} rows {lack}; "
            "use fewer scenarios, periods or outages"
        )


def lack_of_room(program: ConicProgram, solver: str) -> str:
    """What the solver needs and what there is, or nothing if it fits."""
    each = _GENERAL if solver != "lanes" else _LINKED if program.blocks else _ONE_WIDE
    need = each * _size(program)
    return _shortfall(need) if need > _NEGLIGIBLE and need > _usable() else ""


def _require(
    task: str, scenarios: int, periods: int, each: int, fixed: int = 0, advice: str = ""
) -> None:
    need = scenarios * periods * each + fixed
    if need <= _NEGLIGIBLE or need <= _usable():
        return
    counts = {"scenarios": scenarios, "periods": periods}
    what = " of ".join(f"{count:,} {noun}" for noun, count in counts.items() if count > 1)
    if scenarios > 1 and (most := _fitting(periods * each, fixed)):
        fits = f"about {most:,} scenarios would fit"
    else:
        fits = f"about {_fitting(scenarios * each + fixed // periods):,} periods would fit"
    if not what:
        raise InputError(f"this network {_shortfall(need)}")
    raise InputError(f"{task} {what} {_shortfall(need)}: {fits}{advice}")


def _size(program: ConicProgram) -> int:
    return int(sum(program.A.shape) + program.A.nnz)


def _shortfall(need: int) -> str:
    return f"needs about {need / 1e9:,.2f} GB of memory, but {_usable() / 1e9:,.2f} GB can be used"


def _fitting(each: int, fixed: int = 0) -> int:
    """Rounded down to two digits."""
    count = max(int((_usable() - fixed) // each), 0)
    return count - count % int(10 ** max(len(str(count)) - 2, 0))


def _usable() -> float:
    """What the process already holds counts, as it may be the last solve of the same model."""
    if given := os.environ.get(LIMIT_VARIABLE):
        try:
            gigabytes = float(given)
        except ValueError:
            gigabytes = math.nan
        if not 0 < gigabytes < math.inf:
            raise InputError(f"{LIMIT_VARIABLE} must be a positive number, not {given!r}")
        return gigabytes * 1e9
    import psutil  # keeps start-up short

    process = psutil.Process()
    held = process.memory_info()
    free = psutil.virtual_memory().available
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, limit - held.vms)  # under `ulimit -v`
    return float(free + held.rss)
