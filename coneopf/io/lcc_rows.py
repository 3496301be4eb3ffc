"""Line-commutated converters in a table of converters, with PowerModelsACDC's meaning."""

import numpy as np

from coneopf.io.case_file import Columns
from coneopf.network.schema import Array

MEANING = (
    "line-commutated, so the converter runs at the apparent power of its largest P limit "
    "and only absorbs reactive power; its Q limits are not used"
)


def line_commutated(stations: Columns, rows: Array) -> Columns:
    """These rows of `vsc` columns, with a firing angle as their only freedom."""
    if not rows.any():
        return stations
    rated = np.maximum(np.abs(stations["pmin"]), np.abs(stations["pmax"]))
    return stations | {
        "s_set": np.where(rows, rated, np.nan),
        "qmin": np.where(rows, -rated, stations["qmin"]),
        "qmax": np.where(rows, 0.0, stations["qmax"]),
    }
