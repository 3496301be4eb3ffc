"""Baradar and Hesamzadeh: A Stochastic SOCP Optimal Power Flow With Wind Power Uncertainty."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import coneopf as co
from coneopf.papers.paper import Paper, Row, Study, Table, optimal

BINS = co.wind.Weibull.rayleigh(scale=8).bins(width=11 / 6, count=14)
FARM = co.wind.PowerCurve.linear(cut_in=4, rated_speed=14, cut_out=20, rating=50 * 2)
WIND_BUS = 15
COMMITTED_MW = 36.98  # generator 2's day-ahead dispatch, as Table III prints it
ASSUMED_RESISTANCE = 0.01  # pu, for the branches that have none


class _Dispatch(NamedTuple):
    pg: Sequence[float]
    qg: Sequence[float]
    p_loss: float
    q_loss: float
    pg_decimals: Sequence[int] = (3,) * 6


# Speed and probability.
PUBLISHED_I = (
    (0.9167, 0.0512),
    (2.7500, 0.1383),
    (4.5833, 0.1872),
    (6.4167, 0.1918),
    (8.2500, 0.1626),
    (10.0833, 0.1181),
    (11.9167, 0.0747),
    (13.7500, 0.0416),
    (15.5833, 0.0205),
    (17.4167, 0.0090),
    (19.2500, 0.0035),
    (21.0833, 0.0012),
    (22.9167, 0.0004),
    (24.7500, 0.0001),
)
PUBLISHED_III = {"pg at bus 1": 240.58, "pg at bus 2": 36.98, "wind": 5.83}
PUBLISHED_IV = _Dispatch(
    pg=(258.140, 36.980, 0, 0, 0, 0),
    qg=(0, 20.470, 34.443, 39.999, 16.161, 23.571),
    p_loss=17.553,
    q_loss=66.293,
)
PUBLISHED_V = _Dispatch(
    pg=(228.57, 36.980, 0, 0, 0, 0),
    qg=(0, 14.300, 33.302, 39.662, 14.117, 21.480),
    p_loss=15.198,
    q_loss=54.961,
    pg_decimals=(2, 3, 3, 3, 3, 3),
)


def reproduce() -> list[Table]:
    network = _network()
    committed = _commit_generators(network)
    return [_wind_bins(), _day_ahead(network), _constant_wind(committed), *_varying_wind()]


def _network() -> co.Network:
    case = co.read("case_ieee30")
    resistance = np.where(case.branch.r == 0, ASSUMED_RESISTANCE, case.branch.r)
    power = FARM(BINS.speed)
    return case.set({"branch.tap": 1.0, "branch.r": resistance}).add(
        "wind", bus=WIND_BUS, rating=FARM.rating, available=power[power > 0][0], curtailable=False
    )


def _commit_generators(network: co.Network) -> co.Network:
    """Generator 1 balances the system; the others keep their day-ahead dispatch."""
    gen = network.gen
    fixed = np.where(gen.bus == 2, COMMITTED_MW, 0.0)
    pmin, pmax = (np.where(gen.bus == 1, limit, fixed) for limit in (gen.pmin, gen.pmax))
    return network.set({"gen.pmin": pmin, "gen.pmax": pmax})


def _wind_bins() -> Table:
    rows = []
    for index, (speed, probability) in enumerate(PUBLISHED_I):
        name = f"s{index + 1}"
        rows.append(Row(f"{name} speed", "m/s", BINS.speed[index], speed, 4))
        rows.append(Row(f"{name} probability", "", BINS.probability[index], probability, 4))
    note = "Assumed: 14 bins of 11/6 m/s from 0, each at its middle speed."
    return Table("I", "Wind speed scenarios", rows, [note])


def _day_ahead(network: co.Network) -> Table:
    solution = optimal(co.compile(network, "dc").solve())
    computed = (*solution.gen.pg[:2], *solution.wind.p)
    rows = [
        Row(label, "MW", value, published, 2)
        for value, (label, published) in zip(computed, PUBLISHED_III.items(), strict=True)
    ]
    notes = [
        "Assumed: MATPOWER's case_ieee30 with its own costs, as a DC optimal power flow.",
        "The constant wind is that of s3, the first scenario with any power.",
    ]
    return Table("III", "Dispatch without losses", rows, notes)


def _constant_wind(network: co.Network) -> Table:
    solution = optimal(co.compile(network, "loop", "loss").solve())
    note = f"Assumed: every tap is 1, and every zero resistance is {ASSUMED_RESISTANCE} pu."
    rows = _dispatch_rows(network, solution.expected, PUBLISHED_IV)
    return Table("IV", "Least loss with constant wind", rows, [note])


def _main_study() -> co.Model:
    wind = co.Scenarios({"wind.available": FARM(BINS.speed)}, BINS.probability)
    return co.compile(_commit_generators(_network()), "loop", "loss", scenarios=wind)


def _varying_wind() -> list[Table]:
    solution = optimal(_main_study().solve())
    network = solution.network
    # The scenarios share no decision, so other weights leave each one's optimum where it is.
    printed = np.array(PUBLISHED_I)[:, 1]
    return [
        Table(
            "V",
            "Least expected loss, with exact probabilities",
            _dispatch_rows(network, solution.expected, PUBLISHED_V),
            ["The network is that of Table IV. The probabilities are scaled to a sum of 1."],
        ),
        Table(
            "V",
            "Least expected loss, with the printed probabilities",
            _dispatch_rows(network, lambda name: printed @ solution[name], PUBLISHED_V),
            [
                f"The probabilities of Table I sum to {printed.sum():.4f} and are used unscaled.",
                "That also inflates the fixed pg at bus 2, where the paper prints the set point.",
            ],
        ),
    ]


def _dispatch_rows(
    network: co.Network, mean: Callable[[str], NDArray[np.float64]], published: _Dispatch
) -> list[Row]:
    buses = network.gen.bus
    active = zip(buses, mean("gen.pg"), published.pg, published.pg_decimals, strict=True)
    reactive = zip(buses, mean("gen.qg"), published.qg, strict=True)
    return [
        *(Row(f"pg at bus {bus}", "MW", pg, theirs, places) for bus, pg, theirs, places in active),
        *(Row(f"qg at bus {bus}", "MVAr", qg, theirs) for bus, qg, theirs in reactive),
        Row("active loss", "MW", mean("branch.p_loss").sum(), published.p_loss),
        Row("reactive loss", "MVAr", mean("branch.q_loss").sum(), published.q_loss),
    ]


PAPER = Paper(
    "wind-loss",
    "Baradar and Hesamzadeh",
    "A Stochastic SOCP Optimal Power Flow With Wind Power Uncertainty",
    reproduce,
    main_study=Study("least expected loss in the 14 wind scenarios", _main_study),
)
