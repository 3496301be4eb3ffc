"""The time axis of a chart. A long horizon is shown in steps of several periods."""

from typing import Any

import numpy as np

from coneopf.network.schema import Array
from coneopf.report import canvas

# More steps than this could not be told apart, and would only make the file larger.
_MOST_STEPS = 400
_STEP_HOURS = (1, 2, 3, 6, 12, 24)
_MOST_HOURS_SHOWN = 96


class Timeline:
    """`edges` are the ends of the steps, in hours or days. Series have the period first."""

    def __init__(self, hours: Array) -> None:
        ends = np.cumsum([0.0, *hours])
        self._hours, self._firsts, self._caption = hours, np.arange(len(hours)), ""
        if len(hours) > _MOST_STEPS:
            least = ends[-1] / _MOST_STEPS
            step = next((h for h in _STEP_HOURS if h >= least), 24 * np.ceil(least / 24))
            # The margin keeps rounding from moving a period that starts on a step's edge.
            self._firsts = np.unique((ends[:-1] + 1e-6) // step, return_index=True)[1]
            self._caption = ", daily means" if step == 24 else f", means over {step:g} h"
        self._in_days = ends[-1] > _MOST_HOURS_SHOWN
        self.edges = np.append(ends[self._firsts], ends[-1]) / (24 if self._in_days else 1)
        self.is_coarse = len(self._firsts) < len(hours)

    def mean(self, series: Array) -> Array:
        hours = self._hours.reshape(-1, *[1] * (series.ndim - 1))
        energy, length = (np.add.reduceat(v, self._firsts) for v in (series * hours, hours))
        return np.asarray(energy / length)

    def band(self, axes: Any, low: Array, high: Array, **look: Any) -> None:
        """Shade from each step's least to its greatest."""
        low, high = np.fmin.reduceat(low, self._firsts), np.fmax.reduceat(high, self._firsts)
        axes.stairs(high, self.edges, baseline=low, fill=True, linewidth=0, **look)

    def line(self, axes: Any, series: Array, **look: Any) -> None:
        axes.stairs(self.mean(series), self.edges, baseline=None, **({"linewidth": 1.6} | look))

    def new_axes(self, figure: Any, title: str, y: str) -> Any:
        x = "Time (days)" if self._in_days else "Time (h)"
        axes = canvas.new_axes(figure, title + self._caption, x, y)
        axes.use_sticky_edges = False
        axes.set_xlim(0, self.edges[-1])
        axes.locator_params("x", steps=[1, 2, 3, 6, 10], integer=True)
        return axes
