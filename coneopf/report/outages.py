"""The worst outages, and a plot of when they bind."""

from typing import Any, NamedTuple

import numpy as np

from coneopf.api.solution import Solution
from coneopf.compose.outages import Outage
from coneopf.errors import InputError
from coneopf.network.schema import Array
from coneopf.output.axes import weights
from coneopf.report import canvas
from coneopf.report.names import outage_names
from coneopf.report.timeline import Timeline
from coneopf.results.security import Breach

_MOST_OUTAGES = 20


class Severity(NamedTuple):
    """The expected hours for which an outage binds and breaks a limit, and its largest breach.

    Without periods the hours are probabilities.
    """

    outage: Outage
    binds: float
    breaks: float
    worst: Breach | None


def worst_outages(solution: Solution) -> list[Severity]:
    """Those that break a limit, then those that raise the cost; each by how long it does so."""
    if not (security := solution.security):
        return []
    weight = np.outer(*_weights(solution))
    binds = dict.fromkeys(security.insecure, 0.0)
    if security.binding.any():
        hours = weight.ravel() @ security.binding.reshape(weight.size, -1)
        binds |= {o: float(h) for o, h in zip(security.outages, hours, strict=True) if h}
    breaches: dict[Outage, list[Breach]] = {outage: [] for outage in binds}
    for breach in security.violations:
        breaches[breach.outage].append(breach)
    found = []
    for outage, own in breaches.items():
        breaks = sum(weight[at] for at in {(b.scenario or 0, b.period or 0) for b in own})
        worst = max(own, key=lambda breach: breach.amount, default=None)
        found.append(Severity(outage, binds[outage], float(breaks), worst))
    return sorted(found, key=lambda s: (-s.breaks, -(s.worst.amount if s.worst else 0), -s.binds))


def _weights(solution: Solution) -> tuple[Array, Array]:
    found = weights(solution)
    return found.get("scenario", np.ones(1)), found.get("period", np.ones(1))


def plot_outages(solution: Solution) -> Any:
    """Show when each outage binds, with the probability of the scenarios in which it does.

    The outages that bind most come first, and only 20 are shown.

    Args:
        solution: The `Solution` to show.

    Examples:
        >>> secure = co.compile(net, "dc", periods=day, contingencies={"branch": [0, 5]}).solve()
        >>> plot_outages(secure).savefig("outages.png")
    """
    if not (isinstance(solution, Solution) and solution.security and solution.security.outages):
        raise InputError("a plot of outages needs a solution with contingencies")
    canvas.require_point(solution)
    security, found = solution.security, weights(solution)
    probability, hours = _weights(solution)
    binding = security.binding.reshape(len(probability), len(hours), -1)
    chance = 100 * np.tensordot(probability, binding, axes=1).T
    binds = np.flatnonzero(binding.any(axis=(0, 1)))
    shown = binds[np.argsort(-chance[binds] @ hours, kind="stable")][:_MOST_OUTAGES]
    title = f"{len(binds)} of {len(security.outages)} outages bind"
    title += f"; the {len(shown)} that do most" * (len(shown) < len(binds))
    time, figure = Timeline(hours), canvas.new_figure(2.0 + 0.22 * len(shown))
    axes, rows = time.new_axes(figure, title, ""), np.arange(len(shown))
    axes.grid(False)
    if len(shown):
        look = {"cmap": "Oranges", "vmin": 0, "vmax": 100, "rasterized": chance[shown].size > 500}
        values = np.ma.masked_equal(time.mean(chance[shown].T).T, 0)
        cells = axes.pcolormesh(time.edges, np.arange(len(shown) + 1) - 0.5, values, **look)
        if "scenario" in found or time.is_coarse:
            label = "Share of the time (%)" if time.is_coarse else "Probability (%)"
            figure.colorbar(cells, ax=axes, label=label)
    names = outage_names(solution.network, (security.outages[k] for k in shown))
    axes.set_yticks(rows, list(map(canvas.short, names)))
    axes.invert_yaxis()
    if "period" not in found:
        axes.set(xticks=[], xlabel="")
    return figure
