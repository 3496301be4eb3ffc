"""Loss of load with its confidence intervals: for the system, over time and by bus."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.network.schema import Array
from coneopf.report import canvas, markup
from coneopf.report.markup import Card, Cell, amount
from coneopf.report.names import element_names
from coneopf.report.timeline import Timeline
from coneopf.results.adequacy import Adequacy
from coneopf.results.estimates import Estimate, Estimates
from coneopf.results.runs import Runs

_MOST_BUSES = 10


def find_adequacy(result: Solution | Runs, findings: Iterable[object]) -> Adequacy | None:
    """The first among the findings, or else that of runs which kept what they shed."""
    given = next((finding for finding in findings if isinstance(finding, Adequacy)), None)
    if given is None and isinstance(result, Runs) and result._has_point:
        tables = result._peaks.tables
        if tables and all(f"{table}.shed" in result for table in tables):
            return result.adequacy()
    return given


def adequacy_cards(found: Adequacy) -> Iterator[Card]:
    for title, figure, scale, unit in _indices(found):
        interval = f"{_interval_title(found)}: {_interval(figure, scale)}"
        yield Card(title, f"{amount(scale * figure)} {unit}", interval, figure > 0)


def adequacy_parts(found: Adequacy, hours: Array | None) -> Iterator[str]:
    text = f"{found.shedding:,} of {found.samples:,} samples shed more than "
    text += f"{found.threshold:.2g} MW. The intervals hold for independent samples."
    yield markup.paragraph(text)
    if found.unsolved:
        text = f"{found.unsolved:,} samples were not solved. They count as losing all their load, "
        yield markup.paragraph(text + "but as losing none at each interval's low end.", "warn")
    if found.period and hours is not None and len(hours) == len(found.period.lolp) > 1:
        yield markup.image(_plot_by_period(found, found.period.lolp, Timeline(hours)))
    if buses := sorted(_buses(found), key=lambda row: -float(row["Mean shed (MW)"])):
        yield markup.table(buses[:_MOST_BUSES], bar="Mean shed (MW)")
        text = f"{len(buses) - _MOST_BUSES} more buses shed less. " * (len(buses) > _MOST_BUSES)
        text += "A shortage that several buses could bear is shared as the solver chose."
        yield markup.paragraph(text, "aside")


def _indices(found: Adequacy) -> Iterator[tuple[str, Estimate, float, str]]:
    yield "Loss-of-load probability", found.lolp, 100, "%"
    if found.lole is None or found.eens is None:
        yield "Mean load shed", found.shed, 1, "MW"
    else:
        yield "Loss-of-load expectation", found.lole, 1, "h"
        yield "Expected energy not served", found.eens, 1, "MWh"


def _buses(found: Adequacy) -> Iterator[dict[str, Cell]]:
    for table, loss in (("bus", found.bus), ("dc_bus", found.dc_bus)):
        names = element_names(found._network, table)
        for name, lolp, shed in zip(names, loss.lolp, loss.shed, strict=True) if loss else ():
            if lolp.low > 0:
                yield {
                    "Bus": name,
                    "Mean shed (MW)": shed.value,
                    f"{_interval_title(found)} (MW)": _interval(shed, 1),
                    "Loss-of-load probability (%)": 100 * lolp.value,
                    f"{_interval_title(found)} (%)": _interval(lolp, 100),
                }


def _interval(figure: Estimate, scale: float) -> str:
    return f"{amount(scale * figure.low)} to {amount(scale * figure.high)}"


def _interval_title(found: Adequacy) -> str:
    return f"{100 * found.confidence:g}% interval"


def _plot_by_period(found: Adequacy, lolp: Estimates, time: Timeline) -> Any:
    figure = canvas.new_figure(3.2)
    axes = time.new_axes(figure, "Loss-of-load probability", "Probability (%)")
    low, value, high = 100 * np.array([lolp.low, lolp.value, lolp.high])
    time.band(axes, low, high, color=canvas.PALE_BLUE, label=_interval_title(found))
    time.line(axes, value, color=canvas.BLUE, label="Estimate")
    canvas.legend_below(figure)
    return figure
