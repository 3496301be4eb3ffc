"""The three-winding transformers of a RAW file, each as a star bus and three branches.

RAW does not limit the voltage of a star point, so its limits are half the lowest and twice the
highest voltage that the windings' buses allow.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coneopf.devices.bus import ISOLATED
from coneopf.io.raw.correction import Corrections
from coneopf.io.raw.ledger import Ledger
from coneopf.io.raw.records import Record
from coneopf.network.schema import Array

_ID, _TYPE, _AREA, _BASE_KV, _ZONE, _VMAX, _VMIN = 0, 1, 6, 9, 10, 11, 12
_ZCOD = 21
# This much room keeps a star point's bounds finite but idle.
_VOLTAGE_ROOM = 2.0
_ROUNDING = 1e-12


def add_stars(
    ppc: dict[str, Any],
    transformers: Sequence[tuple[Any, Record]],
    corrections: Corrections,
    ledger: Ledger,
) -> Array:
    """Append to `ppc`, and return the admittance inside the tap of each new branch."""
    if not transformers:
        return np.zeros(0, dtype=np.complex128)
    bus_of = {bus[_ID]: bus for bus in ppc["bus"]}
    stars, legs, admittances = [], [], []
    for star, (transformer, record) in enumerate(transformers, start=int(max(bus_of)) + 1):
        windings = transformer["windings"]
        ends = "-".join(str(winding["bus"]) for winding in windings)
        buses = np.array([bus_of[winding["bus"]] for winding in windings])
        on = transformer["in_service"] & np.array(
            transformer["extras"].get("winding_in_service", [True] * 3)
        )
        factors = np.array([corrections.factor(record, winding) for winding in range(3)])
        pairs = np.array([complex(z["r"], z["x"]) for z in transformer["z"]])
        on_pairs = ledger.raw.version >= 34 and record[0].integer(_ZCOD, 0)
        impedances = _legs(pairs * factors) if on_pairs else _legs(pairs) * factors
        stars.append(_star_bus(star, transformer, buses, on))
        for winding, z, status in zip(windings, impedances, on, strict=True):
            setting = [winding[key] for key in ("rate_a", "rate_b", "rate_c", "tap", "shift")]
            legs.append([winding["bus"], star, z.real, z.imag, 0, *setting, status, -360, 360])
        # RAW has the magnetising admittance at the first winding's bus, outside its tap.
        magnetising = complex(transformer["mag_g"], transformer["mag_b"])
        admittances += [magnetising * windings[0]["tap"] ** 2, 0, 0]
        ppc["bus_name"].append(f"{record[0].text(10) or ends} star")
        note = "Added as star points of three-winding transformers: bus {}."
        ledger.remark(note, f"{star} for {ends}")
        if (impedances.real[on] < 0).any():
            ledger.remark(
                "A winding at star bus {} has a negative resistance, "
                "in which a relaxation can make power; see sol.check().",
                star,
            )
    ppc["bus"], ppc["branch"] = np.vstack([ppc["bus"], stars]), np.vstack([ppc["branch"], legs])
    return np.array(admittances)


def _legs(pairs: Array) -> Array:
    """The file has the impedance between each pair of windings, which is the sum of two legs."""
    z12, z23, z31 = pairs
    legs = np.array([(z12 + z23 + z31) / 2 - opposite for opposite in (z23, z31, z12)])
    r, x = (np.where(np.abs(part) < _ROUNDING, 0.0, part) for part in (legs.real, legs.imag))
    return np.asarray(r + 1j * x)


def _star_bus(star: int, transformer: Any, buses: Array, on: Array) -> list[float]:
    taps = np.array([winding["tap"] for winding in transformer["windings"]])
    kind = 1 if (on & (buses[:, _TYPE] != ISOLATED)).any() else ISOLATED
    return [
        *(star, kind, 0, 0, 0, 0, buses[0, _AREA], transformer["star_vm"], transformer["star_va"]),
        *buses[0, [_BASE_KV, _ZONE]],
        max(buses[:, _VMAX] / taps) * _VOLTAGE_ROOM,
        min(buses[:, _VMIN] / taps) / _VOLTAGE_ROOM,
    ]
