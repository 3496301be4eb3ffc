"""The options that give a case its periods, scenarios and outages."""

import argparse
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coneopf.compose.outages import RATINGS
from coneopf.errors import InputError
from coneopf.network.network import Network
from coneopf.network.periods import Periods, crossed
from coneopf.network.samples import Scenarios
from coneopf.study_file.document import within
from coneopf.study_file.profiles import Source, assumed_hours, read_profiles
from coneopf.study_file.series import Series, period_count, read_series


class Axes(NamedTuple):
    """The arguments for `compile`, and what else the tables held."""

    options: dict[str, Any]
    notes: list[str]
    scenario_names: list[str] | None


def add_axis_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("periods, scenarios and outages").add_argument
    names: dict[str, Any] = {"type": _names, "action": "extend"}
    add(
        "--periods",
        type=_source,
        action="append",
        metavar="FILE",
        help="a table with a row for each period; may be repeated. With bare names as headings, "
        "say what they give, as in gen.pmax=FILE or area.load=FILE",
    )
    add("--start", metavar="WHEN", help="the first period to take: its number from 1, or a date")
    add("--count", type=int, metavar="N", help="how many periods to take (default: all)")
    add("--hours", type=float, help="the length of each period (default: 1)")
    add("--scenarios", type=Path, metavar="FILE", help="a table with a row for each scenario")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the tables' decimal mark, . or ,")
    add("--first-stage", metavar="NAMES", help="what all scenarios share, as gen.pg", **names)
    add("--contingencies", metavar="KINDS", help="n-1, all, or kinds such as branch,vsc", **names)
    add("--corrective", metavar="NAMES", help="what may move after an outage, as vsc.p", **names)
    add(
        "--emergency-rating",
        choices=RATINGS,
        default="rate_a",
        help="the rating that holds after an outage (default: rate_a)",
    )
    add(
        "--violation-cost",
        type=float,
        metavar="PRICE",
        help="let limits be passed after an outage at this price per MW",
    )


def read_axes(arguments: argparse.Namespace, network: Network) -> Axes:
    decimal, scenarios = arguments.decimal, None
    sources = [source._replace(decimal=decimal) for source in arguments.periods or ()]
    if not sources and (arguments.start, arguments.count) != (None, None):
        raise InputError("--start and --count need --periods")
    profile = read_profiles(sources, network, arguments.start, arguments.count) if sources else None
    table = arguments.scenarios and read_series(
        arguments.scenarios, network, decimal, "probability", "scenario"
    )
    if table:
        with within(arguments.scenarios):
            scenarios = Scenarios(table.columns, table.extra)
    periods = _periods(arguments, network, profile, period_count(table.columns) if table else 0)
    if table:
        with within(arguments.scenarios):
            crossed(network, scenarios, periods)
    notes = list(profile.notes) if profile else []
    notes += table.all_notes(arguments.scenarios.name) if table else []
    if periods and arguments.hours is None and not (profile and profile.extra is not None):
        notes.append(assumed_hours(profile, "--hours")[1])
    kinds = arguments.contingencies
    options = {
        "scenarios": scenarios,
        "periods": periods,
        "first_stage": arguments.first_stage or (),
        "contingencies": kinds[0] if kinds and len(kinds) == 1 else kinds,
        "corrective": arguments.corrective or (),
        "emergency_rating": arguments.emergency_rating,
        "violation_cost": arguments.violation_cost,
    }
    return Axes(options, notes, table.names if table else None)


def _periods(
    arguments: argparse.Namespace, network: Network, profile: Series | None, count: int
) -> Periods | None:
    """`count` is that of the periods in the scenarios' table, which may stand for a profile."""
    hours = assumed_hours(profile, "--hours")[0] if arguments.hours is None else arguments.hours
    if profile is None:
        if not count and arguments.hours is not None:
            raise InputError("--hours needs --periods, or --scenarios with a column 'period'")
        return Periods({}, np.full(count, hours)) if count else None
    with within(", ".join(str(source.path) for source in arguments.periods)):
        if profile.extra is not None and arguments.hours is not None:
            raise InputError("it has a column 'hours', so --hours would not be used")
        periods = Periods(profile.columns, hours if profile.extra is None else profile.extra)
        crossed(network, None, periods)
    return periods


def _source(text: str) -> Source:
    if (match := re.fullmatch(r"([a-z_]+\.\w+)=(.+)", text)) and not os.path.exists(text):
        return Source(Path(match[2]), match[1])
    return Source(Path(text))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]
