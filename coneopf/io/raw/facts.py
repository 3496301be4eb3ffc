"""FACTS devices: a shunt converter at bus I, and a series element from there to bus J."""

import cmath
import math

from coneopf.io.raw.link_rows import AcBus, LinkRows, not_negative
from coneopf.io.raw.records import Line, Record

_BYPASSED, _IMPEDANCE = 2, 3
_HOLDS_FLOW = (1, 5, 6)  # alone, or as the master or slave of an interline controller


def add_facts(rows: LinkRows, record: Record) -> bool:
    (line,) = record
    if not (mode := line.code(3, "MODE", 1, range(9))):
        return False
    sending = rows.bus(line, 1)
    terminal = rows.bus(line, 2) if line.integer(2, 0) else None
    if not sending.on or (terminal and not terminal.on):
        return False
    if shunt := not_negative(line, 7, "SHMX", 9999.0):
        rows.add("vsc", bus=sending.id, dc_bus=rows.add_dc_bus(line.text(0)), imax=shunt)
        rows.note(
            line,
            "The shunt converters of FACTS devices {} are lossless vsc stations, each alone on a "
            "dc_bus, with SHMX as imax. VSET is not held.",
        )
    elif terminal is None:
        rows.note(line, "FACTS devices {} are left out: with SHMX = 0 they carry no current.")
    if terminal and mode in _HOLDS_FLOW:
        _hold_flow(rows, line, sending, terminal)
    elif terminal:
        _add_branch(rows, line, mode, sending, terminal)
    return True


def _hold_flow(rows: LinkRows, line: Line, sending: AcBus, terminal: AcBus) -> None:
    """One current flows at both ends, and the converters pass on active power but not reactive."""
    arrives = complex(line.real(4, 0.0), line.real(5, 0.0))
    drawn = (arrives * sending.voltage / terminal.voltage).imag
    rows.add(
        "hvdc",
        from_bus=sending.id,
        to_bus=terminal.id,
        pmin=arrives.real,
        pmax=arrives.real,
        qmin_from=-drawn,
        qmax_from=-drawn,
        qmin_to=arrives.imag,
        qmax_to=arrives.imag,
    )
    rows.note(
        line,
        "The series elements of FACTS devices {} are lossless hvdc rows that deliver PDES and "
        "QDES, and draw the reactive power of the stored voltages. Their limits are not used.",
    )


def _add_branch(rows: LinkRows, line: Line, mode: int, sending: AcBus, terminal: AcBus) -> None:
    if sending.id == terminal.id:
        raise line.error("both ends are on the same bus")
    series = {"r": 0.0, "x": 0.0}
    if mode == _IMPEDANCE:
        series = {"r": line.real(16, 0.0), "x": line.real(17, 0.0)}
        kind = "branches with the impedance SET1 + j SET2"
    elif mode == _BYPASSED:
        kind = "bypassed, by branches without impedance"
    else:
        tap, shift = cmath.polar(sending.voltage / terminal.voltage)
        series |= {"tap": tap, "shift": math.degrees(shift)}
        kind = "ideal transformers with the ratio and shift of the stored voltages"
    rows.add("branch", from_bus=sending.id, to_bus=terminal.id, **series)
    rows.note(line, f"The series elements of FACTS devices {{}} are {kind}.")
