"""Plots of studies under uncertainty."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.api.solution import Solution
from coneopf.arguments import as_numbers
from coneopf.errors import InputError
from coneopf.methods.security.chance import wind_samples
from coneopf.network.schema import Array
from coneopf.report import canvas
from coneopf.report.markup import amount
from coneopf.report.names import element_names
from coneopf.results.runs import Runs
from coneopf.results.tabular import table_of
from coneopf.wind.fitting import Fit


def plot_distribution(runs: Runs, name: str = "objective", row: int | None = None) -> Any:
    """Draw a histogram of a result over the optimal samples.

    With scenarios or periods, each sample counts with its greatest value in them.

    Args:
        runs: The `Runs` to show.
        name: A result, or "objective".
        row: For a table's result, the row to show, from 0.

    Examples:
        >>> plot_distribution(runs, "bus.lmp", row=2).savefig("price.png")
    """
    if not isinstance(runs, Runs):
        raise InputError("a plot of a distribution needs the Runs of solve_many")
    canvas.require_point(runs)
    values, label = runs[name][runs.optimal], f"Objective ({runs.objective_unit})"
    if values.ndim > 1:
        if row is None or not 0 <= row < values.shape[-1]:
            raise InputError(f"{name} needs a row from 0 to {values.shape[-1] - 1}, not {row!r}")
        table = table_of(name)
        known = table in runs.network.tables
        element = element_names(runs.network, table)[row] if known else f"row {row + 1}"
        label = f"{'Greatest ' * (values.ndim > 2)}{name}, {element} ({runs.units[name]})"
        values = values[..., row].reshape(len(values), -1).max(axis=1)
    if not np.isfinite(values).all():
        raise InputError(f"{label} has no value: the element is out of service")
    figure = canvas.new_figure()
    title = f"Distribution over {len(values)} optimal samples of {len(runs)}"
    axes = canvas.new_axes(figure, title, label, "Samples")
    axes.ticklabel_format(scilimits=(-4, 9))
    axes.locator_params("x", nbins=6)
    # Equal values must not be binned by the solver's noise.
    margin = max(0.0, 1e-4 * max(np.abs(values).max(), 1.0) - np.ptp(values)) / 2
    span, bins = (values.min() - margin, values.max() + margin), int(np.sqrt(len(values)))
    axes.hist(values, np.clip(bins, 5, 60), range=span, color=canvas.PALE_BLUE, edgecolor="white")
    axes.axvline(values.mean(), color="black", label=f"Mean {amount(values.mean())}")
    for level, style in ((0.05, ":"), (0.95, "--")):
        at = np.quantile(values, level)
        axes.axvline(
            at, color=canvas.RED, linestyle=style, label=f"{level:.0%} quantile {amount(at)}"
        )
    canvas.legend_below(figure)
    return figure


def plot_bounds(solution: Solution) -> Any:
    """Draw Benders' bounds by iteration, and the gap between them.

    Args:
        solution: The `Solution` to show.

    Examples:
        >>> wind = co.Scenarios({"wind.available": [[0, 0], [60, 80]]})
        >>> two = co.compile(net, "dc", scenarios=wind, first_stage={"gen.pg": [0]}, shed_cost=1000)
        >>> plot_bounds(two.solve("clarabel", method="benders")).savefig("bounds.png")
    """
    if not (isinstance(solution, Solution) and solution.history):
        raise InputError('a plot of bounds needs a solution from the method "benders"')
    history = np.array(solution.history)
    lower, upper, _ = np.where(np.isfinite(history), history, np.nan).T
    steps, figure = np.arange(1, len(lower) + 1), canvas.new_figure()
    unit = f"Objective ({solution.objective_unit})"
    bounds = canvas.new_axes(figure, "Benders bounds", "Iteration", unit, (1, 2, 1))
    bounds.plot(steps, upper, "o-", color=canvas.RED, markersize=4, label="Upper bound")
    bounds.plot(steps, lower, "s-", color=canvas.BLUE, markersize=4, label="Lower bound")
    gaps = canvas.new_axes(figure, "Gap", "Iteration", "Share of the upper bound", (1, 2, 2))
    gap = (upper - lower) / np.where(upper == 0, 1.0, np.abs(upper))
    gaps.plot(steps[gap > 0], gap[gap > 0], "o-", color="black", markersize=4)
    if (gap > 0).any():
        gaps.set_yscale("log")
    for axes in (bounds, gaps):
        axes.set_xlim(0.5, len(steps) + 0.5)
        axes.locator_params("x", integer=True, min_n_ticks=1)
    canvas.legend_below(figure)
    return figure


def plot_wind_fit(fit: Fit, speeds: ArrayLike | None = None, name: str = "") -> Any:
    """Draw the fitted density over the measured speeds. Calms are left out of both.

    Args:
        fit: What `coneopf.wind.fit` returned.
        speeds: The measured speeds, in m/s.
        name: A name for the site.

    Examples:
        >>> speeds = 8 * np.random.default_rng(0).weibull(2, 500)
        >>> plot_wind_fit(co.wind.fit(speeds), speeds).savefig("wind.png")
    """
    weibull, figure = fit.distribution, canvas.new_figure()
    title = f"Wind speed: {name}" if name else "Wind speed"
    axes = canvas.new_axes(figure, title, "Speed (m/s)", "Probability per m/s")
    top = float(weibull.speed_exceeded(1e-3 * (1 - weibull.calm)))
    if speeds is not None:
        record = as_numbers("speeds", speeds).ravel()
        record = np.sort(record[np.isfinite(record)])
        if len(record) != fit.count + fit.calms:
            raise InputError(f"this fit is of {fit.count + fit.calms} speeds, not {len(record)}")
        top = np.ceil(record[-1])
        edges = np.linspace(0, top, min(int(top), 60) + 1)
        label = f"{fit.count} speeds" + (f", without {fit.calms} calms" if fit.calms else "")
        look = {"color": canvas.PALE_BLUE, "edgecolor": "white", "label": label}
        axes.hist(record[fit.calms :], edges, density=True, **look)
    at = np.linspace(0, top, 201)[1:]
    label = f"Weibull: shape {weibull.shape:.2f}, scale {weibull.scale:.2f} m/s, KS {fit.ks:.3f}"
    axes.plot(at, weibull.density(at) / (1 - weibull.calm), color=canvas.RED, lw=2, label=label)
    canvas.legend_below(figure)
    return figure


def plot_box(solution: Solution, samples: ArrayLike | None = None) -> Any:
    """Draw the wind that the dispatch is secure for.

    The samples are by default those of `solve_chance`. Two farms are drawn against each other,
    and any other number side by side.

    Args:
        solution: The `Solution` to show.
        samples: Wind in MW to draw with it, with the shape (samples, farms).

    Examples:
        >>> plot_box(model.solve_robust([20, 30], [40, 50])).savefig("box.png")
    """
    if not (isinstance(solution, Solution) and solution.security and solution.security.box):
        raise InputError("a plot of the box needs a solution from solve_chance or solve_robust")
    network, (low, high) = solution.network, solution.security.box
    forecast, farms = network.wind.available, len(low)
    names = element_names(network, "wind")
    samples = solution.security.samples if samples is None else samples
    mw = np.zeros((0, farms)) if samples is None else wind_samples(network, samples)
    inside = ((mw >= low - 1e-6) & (mw <= high + 1e-6)).all(axis=1)
    figure, title = canvas.new_figure(5.0), "Wind that the dispatch is secure for"
    box = {"facecolor": f"{canvas.GREEN}22", "edgecolor": canvas.GREEN, "label": "Secure box"}
    if farms == 2:
        axes = canvas.new_axes(figure, title, f"{names[0]}, MW", f"{names[1]}, MW")
        axes.fill_between([low[0], high[0]], low[1], high[1], **box)
    else:
        axes = canvas.new_axes(figure, title, "", "Wind (MW)")
        axes.bar(np.arange(farms), high - low, 0.6, low, **box)
        axes.set_xticks(np.arange(farms), list(map(canvas.short, names)), rotation=30, ha="right")
        axes.use_sticky_edges = False

    def scatter(points: Array, spread: float, **style: Any) -> None:
        beside = np.arange(farms) + spread * np.linspace(-1, 1, len(points))[:, None]
        x, y = points.T if farms == 2 else (beside, points)
        if len(points):
            axes.scatter(x, y, rasterized=points.size > 2000, **style)

    scatter(mw[inside], 0.25, s=8, color=canvas.BLUE, alpha=0.5, label=f"{inside.sum()} inside")
    scatter(mw[~inside], 0.25, marker="x", color=canvas.RED, label=f"{(~inside).sum()} outside")
    scatter(forecast[None], 0.0, s=90, marker="P", color="black", label="Forecast")
    canvas.legend_below(figure)
    return figure
