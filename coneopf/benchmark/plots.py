"""The performance profile, and time against accuracy."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from coneopf.benchmark.records import Run
from coneopf.benchmark.summary import by_contender, performance_ratios
from coneopf.extras import import_extra
from coneopf.io.atomic import make_folder, replacing, require_output


def prepare(folder: Path, overwrite: bool) -> None:
    """Fail before the runs if the plots could not be drawn after them."""
    _figure()
    make_folder(folder)
    for name in _PLOTS:
        require_output(folder / name, overwrite)


def draw(folder: Path, runs: Sequence[Run]) -> None:
    for name, plot in _PLOTS.items():
        figure = _figure()
        axes = figure.subplots()
        plot(axes, runs)
        axes.grid(alpha=0.3)
        if axes.lines:
            figure.legend(loc="outside right upper")
        with replacing(folder / name) as file:
            figure.savefig(file, format="png", dpi=130)


def _figure() -> Any:
    return import_extra("matplotlib.figure", "plot").Figure((8, 4.5), layout="constrained")


def _profile(axes: Any, runs: Sequence[Run]) -> None:
    ratios = performance_ratios(runs)
    end = 2 * max((r for own in ratios.values() for r in own if r < math.inf), default=1.0)
    for (label, own), style in zip(ratios.items(), cycle(["-", "--", "-.", ":"])):
        steps = [1.0, *filter(math.isfinite, own), end]
        shares = [sum(ratio <= step for ratio in own) / len(own) for step in steps]
        axes.step(steps, shares, where="post", linestyle=style, label=label)
    axes.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02), title="Performance profile")
    axes.set(xlabel="time over the fastest solver's", ylabel="share of programs solved")


def _accuracy(axes: Any, runs: Sequence[Run]) -> None:
    groups = {label: own for label, own in by_contender(runs).items() if own}
    for (label, own), marker in zip(groups.items(), cycle("os^vDPX")):
        errors = [math.nan if run.error is None else max(run.error, 1e-16) for run in own]
        axes.plot([run.seconds for run in own], errors, marker, alpha=0.8, label=label)
    if any(run.error is not None for run in runs):
        axes.set(xscale="log", yscale="log")
    axes.set(title="Time against accuracy", xlabel="set-up and solve, s")
    axes.set(ylabel="worst of the residuals and the gap")


_PLOTS = {"profile.png": _profile, "accuracy.png": _accuracy}
