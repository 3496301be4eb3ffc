"""What all plots share. matplotlib is imported late, and pyplot's global state is left alone."""

from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.errors import InputError
from coneopf.extras import import_extra
from coneopf.network.schema import Array
from coneopf.output.files import require_result
from coneopf.report.states import States
from coneopf.results.runs import Runs

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREY, PALE_BLUE = "#999999", "#9ecae1"
# The percent from which a line counts as full, as in `Runs.probability`.
FULL_LOADING = 99.99


def new_figure(height: float = 4.0) -> Any:
    figure = import_extra("matplotlib.figure", "plot").Figure
    return figure(figsize=(8.0, height), layout="constrained")


def new_axes(figure: Any, title: str, x: str, y: str, place: tuple[int, ...] = (1, 1, 1)) -> Any:
    axes = figure.add_subplot(*place)
    axes.set_title(literal(title), loc="left")
    axes.set(xlabel=literal(x), ylabel=literal(y), axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8")
    axes.ticklabel_format(useOffset=False)
    return axes


def legend_below(figure: Any, columns: int = 4) -> None:
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def literal(text: str) -> str:
    """matplotlib reads $...$ as a formula, and SVG cannot hold control characters."""
    return "".join(char if char.isprintable() else " " for char in text).replace("$", r"\$")


def short(name: str, longest: int = 28) -> str:
    """A user's name for a tick or a legend, which would skip one that starts with "_"."""
    name = name if len(name) <= longest else name[: longest - 1] + "…"
    return literal(" " * name.startswith("_") + name)


def require_point(result: Solution | Runs) -> None:
    require_result(result)
    if not result._has_point:
        raise InputError(f"there is no operating point to plot in {result!r}")


def extremes(result: Solution | Runs, name: str) -> tuple[Array, Array]:
    """Each row's least and greatest over the optimal samples, the scenarios and solved periods."""
    if isinstance(result, Runs):
        moments = result._moments(name)
        low, high = moments.low, moments.high
    else:
        low = high = States(result).mean_of(np.asarray, name)
    leading = tuple(range(low.ndim - 1))
    return low.min(axis=leading), high.max(axis=leading)
