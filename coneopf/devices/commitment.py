"""Unit commitment: which generators run in each period."""

from collections.abc import Iterator

import numpy as np

from coneopf.network.inputs import TableView
from coneopf.network.schema import Array, Column, set_point

COLUMNS = (
    Column("committable", default=0, kind="integer", minimum=0, maximum=1, fixed=True),
    *(Column(name, "$", 0.0) for name in ("startup_cost", "shutdown_cost")),
    *(Column(name, "h", 0.0, minimum=0.0) for name in ("min_up", "min_down")),
    # How long it has been on before the first period, or off if negative. Otherwise it is free.
    set_point("initial_hours", "h"),
    # The most that it makes in its first period, and in its last.
    *(set_point(name, "MW", minimum=0.0) for name in ("ramp_startup", "ramp_shutdown")),
)


def rules(gen: TableView) -> Iterator[tuple[Array, str]]:
    if not (chosen := gen.committable > 0).any():
        return
    yield (
        chosen & ~np.isfinite(gen.pmax - gen.pmin),
        "a committable generator needs finite pmin and pmax",
    )
    yield (
        chosen & (gen.initial_hours == 0),
        "gen.initial_hours is 0; give the hours it has been on, or minus those it has been off",
    )
    yield (
        chosen & (gen.initial_hours < 0) & (np.abs(gen.p_initial) > 0),
        "gen.p_initial is {p_initial:g} MW, but initial_hours ({initial_hours:g}) says it is off",
    )
