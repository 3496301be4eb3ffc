"""Prices over time, and for how long each level lasts."""

from typing import Any, NamedTuple

import numpy as np

from coneopf.network.schema import Array
from coneopf.report import canvas
from coneopf.report.states import States
from coneopf.report.timeline import Timeline

_MOST_POINTS = 1000
# Spikes this many times the usual price would flatten the rest of a linear axis.
_SPIKE = 10


class Prices(NamedTuple):
    """Of the AC buses, by scenario and period. `mean` weighs each bus by its `load`."""

    mean: Array
    low: Array
    high: Array
    load: Array
    unit: str


def system_prices(states: States) -> Prices | None:
    """For `Runs` they are those of each bus's mean price. It is None if no bus has a price."""
    if "bus.lmp" not in states:
        return None
    price, known = states["bus.lmp"], states.mean_of(np.isfinite, "bus.lmp") > 0
    if not known.any(axis=-1).all():
        return None
    demand = np.maximum(states.given("bus.pd"), 0.0) * known
    weight = np.where(demand.any(axis=-1, keepdims=True), demand, known)
    return Prices(
        np.average(price, axis=-1, weights=weight),
        price.min(axis=-1, where=known, initial=np.inf),
        price.max(axis=-1, where=known, initial=-np.inf),
        demand.sum(axis=-1),
        states.result.units["bus.lmp"],
    )


def mean_price(states: States, prices: Prices) -> float:
    """What the load pays for each MWh, or without any load the plain mean."""
    weight = prices.load if prices.load.any() else np.ones_like(prices.load)
    return float(states.total(prices.mean * weight) / states.total(weight))


def duration(states: States, price: Array) -> tuple[Array, Array]:
    """The prices from the highest down, and the edges of their shares of the time, in percent."""
    order = np.argsort(-price.ravel(), kind="stable")
    lasts = np.cumsum([0.0, *np.outer(states.probability, states.hours).ravel()[order]])
    # Thinning keeps the first and the last, so that the extremes show.
    kept = np.unique(np.linspace(0, len(order) - 1, _MOST_POINTS).round().astype(int))
    return price.ravel()[order][kept], 100 * np.append(lasts[kept], lasts[-1]) / lasts[-1]


def plot_prices(states: States, prices: Prices) -> Any:
    time, figure = Timeline(states.hours), canvas.new_figure(3.5)
    axes = time.new_axes(figure, "Prices", f"Price ({prices.unit})")
    label = "Range over buses" + " and periods" * time.is_coarse
    label += ", in any scenario" * (len(states.probability) > 1)
    low, high = prices.low.min(axis=0), prices.high.max(axis=0)
    time.band(axes, low, high, color=canvas.PALE_BLUE, label=label)
    time.line(axes, states.expected(prices.mean), color=canvas.BLUE, label="Mean, weighted by load")
    _fit_scale(axes, prices)
    canvas.legend_below(figure)
    return figure


def plot_price_duration(states: States, prices: Prices) -> Any:
    figure = canvas.new_figure(3.5)
    x = "Share of the time at or above the price (%)"
    x = x if states.has_periods else "Probability of this price or more (%)"
    axes = canvas.new_axes(figure, "Price duration", x, f"Price ({prices.unit})")
    for label, price, colour, width in (
        ("Highest bus", prices.high, canvas.RED, 1.0),
        ("Lowest bus", prices.low, canvas.GREEN, 1.0),
        ("Mean, weighted by load", prices.mean, canvas.BLUE, 2.0),
    ):
        axes.stairs(*duration(states, price), baseline=None, color=colour, lw=width, label=label)
    axes.set_xlim(-0.5, 100.5)
    _fit_scale(axes, prices)
    canvas.legend_below(figure)
    return figure


def _fit_scale(axes: Any, prices: Prices) -> None:
    low, high = prices.low.min(), prices.high.max()
    usual = max(float(np.median(np.abs(prices.mean))), 1.0)
    if max(high, -low) > _SPIKE * usual:
        linear = 10 ** np.ceil(np.log10(usual))
        axes.set_yscale("symlog", linthresh=linear)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.set_ylabel(f"{axes.get_ylabel()}, logarithmic above {linear:g}")
        axes.set_ylim(min(1.5 * low, -0.05 * linear), max(1.5 * high, linear))
    elif high - low < 0.01 * usual:  # equal prices must not show the solver's noise
        axes.set_ylim(low - 0.05 * usual, high + 0.05 * usual)
