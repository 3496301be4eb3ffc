"""A Markov chain on the joint output of several farms."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers, require_count
from coneopf.errors import InputError
from coneopf.network.samples import generator
from coneopf.network.schema import Array


class MarkovChain:
    """A Markov chain draws wind that moves from step to step as a measured series does.

    Each farm's range is cut into `levels` equal parts, and a state is one level for each farm.
    A step draws one of the rows that followed the state in the series, which keeps the farms'
    correlation within a state too. A row with a nan is a gap, and no transition spans it.

    `states` counts the states that the series leaves, and `transitions` the steps fitted.

    A state that the series never leaves goes on as the nearest one does. Negative values are
    refused, and so is a `present` more than one level from every fitted state.

    Args:
        series: MW with the shape (time, farms), at even time steps.

    Examples:
        >>> series = np.random.default_rng(0).uniform(0, 60, (500, 2))
        >>> co.wind.MarkovChain(series, levels=3).states
        9
    """

    def __init__(self, series: ArrayLike, levels: int = 10) -> None:
        from scipy.spatial import KDTree  # slow to import

        require_count("levels", levels)
        mw = _record(series)
        whole = np.asarray(~np.isnan(mw).any(axis=1))
        starts = np.flatnonzero(whole[:-1] & whole[1:])
        if not len(starts):
            raise InputError("series needs two successive rows without a gap, but has none")
        self._low, span = mw[whole].min(axis=0), np.ptp(mw[whole], axis=0)
        self._levels, self._width = levels, np.where(span > 0, span, 1.0) / levels
        cells, state = np.unique(self._cell(mw[starts]), axis=0, return_inverse=True)
        self.states, self.transitions = len(cells), len(starts)
        self._cells = KDTree(cells)
        # The rows that follow each state lie together, from `_first`.
        self._count = np.bincount(state.ravel())
        self._first = np.cumsum(self._count) - self._count
        self._rows = mw[starts[np.argsort(state.ravel(), kind="stable")] + 1]
        # A state seen only before a gap or at the end goes on as the nearest one does.
        self._next = np.asarray(self._cells.query(self._cell(self._rows))[1])

    def sample(
        self, present: ArrayLike, count: int, steps: int = 1, *, seed: int | None = 0
    ) -> Array:
        """Return `count` independent draws of the MW some `steps` ahead, with the shape (count,
        farms).

        Args:
            present: The MW of each farm now.
            seed: The seed of the draws. None gives new ones at every call.

        Examples:
            >>> series = np.random.default_rng(0).uniform(0, 60, (500, 2))
            >>> chain = co.wind.MarkovChain(series, levels=3)
            >>> chain.sample([30, 40], count=100).shape
            (100, 2)
        """
        require_count("steps", steps)
        return self._rows[next(islice(self._walk(present, count, seed), steps - 1, None))]

    def trajectories(
        self, present: ArrayLike, count: int, steps: int, *, seed: int | None = 0
    ) -> Array:
        """Return `count` paths of the MW over the next `steps`, with the shape (count, steps,
        farms).

        Args:
            present: The MW of each farm now.
            seed: The seed of the draws. None gives new ones at every call.

        Examples:
            >>> series = np.random.default_rng(0).uniform(0, 60, (500, 2))
            >>> chain = co.wind.MarkovChain(series, levels=3)
            >>> chain.trajectories([30, 40], count=100, steps=24).shape
            (100, 24, 2)
        """
        require_count("steps", steps)
        rows = np.column_stack(list(islice(self._walk(present, count, seed), steps)))
        return np.asarray(self._rows[rows])

    def _walk(self, present: ArrayLike, count: int, seed: int | None) -> Iterator[Array]:
        require_count("count", count)
        random, state = generator(seed), np.full(count, self._state(present))
        while True:
            row = self._first[state] + random.integers(self._count[state])
            yield row
            state = self._next[row]

    def _cell(self, mw: Array) -> Array:
        return np.asarray(np.clip(np.floor((mw - self._low) / self._width), 0, self._levels - 1))

    def _state(self, present: ArrayLike) -> int:
        mw, farms = np.atleast_1d(as_numbers("present", present)), len(self._low)
        if mw.shape != (farms,):
            raise InputError(f"present: expected shape ({farms},), MW by farm, got {mw.shape}")
        if not np.isfinite(mw).all():
            raise InputError(f"present must be finite, not {mw.tolist()}")
        cell, level = self._cell(mw), (mw - self._low) / self._width
        near = self._cells.query_ball_point(cell, 1.0, p=np.inf)
        if not near or (level < -1).any() or (level > self._levels + 1).any():
            raise InputError(
                f"the series has no transition from within one level of {mw.tolist()} MW; "
                "check the units, or fit fewer levels or a longer series"
            )
        return int(min(near, key=lambda state: np.abs(self._cells.data[state] - cell).sum()))

    def __repr__(self) -> str:
        size = f"{self.states} states and {self.transitions} transitions"
        return f"<MarkovChain of {len(self._low)} farms: {size}>"


def _record(series: ArrayLike) -> Array:
    mw = as_numbers("series", series)
    mw = mw[:, None] if mw.ndim == 1 else mw
    if mw.ndim != 2 or not mw.size:
        raise InputError(f"series: expected shape (time, farms), got {np.shape(mw)}")
    for row, farm in np.argwhere(np.isinf(mw) | (mw < 0))[:1]:
        raise InputError(
            f"series: row {row + 1} of farm {farm + 1} is {mw[row, farm]:g}, "
            "but must be finite and at least 0, or nan for a gap"
        )
    return mw
