"""The demo network. All its data are made up."""

from typing import Any

from coneopf.network.network import Network


def demo() -> Network:
    """Eight buses: a 230 kV ring with a cross-tie, and a 138 kV pocket with two wind farms.

    Cheap power in the north is held back by the line from Ridge to City, so prices differ.
    A small DC ring joins North, City and Coast.
    """
    bus: dict[str, Any] = {
        "id": [1, 2, 3, 4, 5, 6, 7, 8],
        "name": ["North", "Ridge", "City", "Harbour", "Works", "Valley", "Moor", "Coast"],
        "type": [3, 1, 2, 2, 1, 1, 1, 1],
        "pd": [0, 40, 170, 30, 90, 35, 15, 25],
        "qd": [0, 12, 50, 10, 30, 10, 5, 8],
        "bs": [0, 0, 20, 0, 10, 0, 0, 0],
        "base_kv": [230] * 5 + [138] * 3,
    }
    branch: dict[str, Any] = {
        "from_bus": [1, 2, 3, 4, 1, 2, 5, 6, 7, 4],
        "to_bus": [2, 3, 4, 5, 5, 5, 6, 7, 8, 8],
        "r": [0.008, 0.010, 0.009, 0.012, 0.014, 0.011, 0.003, 0.030, 0.035, 0.003],
        "x": [0.060, 0.075, 0.065, 0.090, 0.100, 0.085, 0.080, 0.110, 0.120, 0.080],
        "b": [0.06, 0.07, 0.06, 0.08, 0.09, 0.07, 0.0, 0.02, 0.02, 0.0],
        "rate_a": [220, 95, 150, 120, 160, 100, 100, 80, 80, 100],
        "tap": [1, 1, 1, 1, 1, 1, 0.99, 1, 1, 0.99],
    }
    gen: dict[str, Any] = {
        "bus": [1, 3, 4],
        "pmin": [40, 0, 10],
        "pmax": [320, 120, 160],
        "qmin": [-80, -40, -60],
        "qmax": [150, 70, 90],
        "c2": [0.008, 0.040, 0.030],
        "c1": [16, 38, 27],
    }
    wind = {"bus": [7, 8], "rating": [60, 80], "available": [30, 40]}
    cables = {"from_bus": [1, 2, 1], "to_bus": [2, 3, 3], "r": [0.08, 0.06, 0.10]}
    stations = {"bus": [1, 3, 8], "dc_bus": [1, 2, 3]}
    return Network.from_tables(
        {
            "bus": {**bus, "vmin": 0.95, "vmax": 1.06},
            "branch": branch,
            "gen": gen,
            "wind": {**wind, "cost": 1.0, "q_ratio": 0.33},
            "dc_bus": {"id": [1, 2, 3], "vmin": 0.95, "vmax": 1.05, "base_kv": 300},
            "dc_branch": {**cables, "poles": 2, "rate_a": 30},
            "vsc": {**stations, "rating": 25, "r": 0.01, "x": 0.2, "loss0": 0.1, "loss_i2": 0.01},
        },
        name="demo",
    )
