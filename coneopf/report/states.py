"""A result by scenario and period, with the weights that turn its powers into energies."""

from collections.abc import Callable

import numpy as np

from coneopf.api.rolling import RollingSolution
from coneopf.api.solution import Solution
from coneopf.network.schema import Array
from coneopf.output.axes import weights
from coneopf.results.runs import Runs
from coneopf.results.states import shaped


class States:
    """Gives every kind of result one shape, (scenarios, periods, rows).

    A missing axis has one entry of weight 1, so without periods a total is in MW and not MWh.
    Scenarios that cannot happen and periods that a rolling horizon never reached are left out.
    """

    def __init__(self, result: Solution | Runs) -> None:
        self.result, self.network, found = result, result.network, weights(result)
        probability, hours = (found.get(axis, np.ones(1)) for axis in ("scenario", "period"))
        self._whole, self._possible = (len(probability), len(hours)), probability > 0
        finished = result.finished if isinstance(result, RollingSolution) else len(hours)
        self.probability, self.hours = probability[self._possible], hours[:finished]
        self.has_periods = "period" in found
        self.is_uncertain = "scenario" in found or isinstance(result, Runs)
        security = result.security if isinstance(result, Solution) else None
        self.has_outages = bool(security and security.outages)
        self.energy_unit = "MWh" if self.has_periods else "MW"

    def __contains__(self, name: str) -> bool:
        return name in self.result

    def __getitem__(self, name: str) -> Array:
        """A result, with 0 where it has no value. For `Runs` it is the optimal samples' mean."""
        return self.mean_of(lambda values: np.where(np.isnan(values), 0.0, values), name)

    def mean_of(self, formula: Callable[..., Array], *names: str) -> Array:
        """Apply a formula to results; for `Runs`, to each optimal sample before the mean."""
        result = self.result
        if isinstance(result, Solution):
            return formula(*(self._cropped(result[name]) for name in names))
        parts = zip(*map(result._optimal_parts, names), strict=True)
        total = sum(
            formula(*(self._cropped(values, len(values)) for values in part)).sum(axis=0)
            for part in parts
        )
        return np.asarray(total / result.optimal.sum())

    def given(self, name: str) -> Array:
        """An input column as it was compiled, which is before any sample replaces it."""
        return self._input(self.result._problem.intact.block.inputs.column(name))

    def in_service(self, table: str) -> Array:
        return self._input(self.result._problem.intact.block.inputs[table].in_service())

    def expected(self, values: Array) -> Array:
        """The mean over scenarios, which leaves the period as the first axis."""
        return np.tensordot(self.probability, values, axes=1)

    def total(self, values: Array) -> Array:
        """The expected sum over time: MWh of MW, and hours of a mask."""
        return np.tensordot(self.hours, self.expected(values), axes=1)

    def _input(self, values: Array) -> Array:
        return self._cropped(shaped(self.result._problem, values))

    def _cropped(self, values: Array, *samples: int) -> Array:
        shape = (*samples, *self._whole, values.shape[-1])
        values = np.broadcast_to(values, shape) if values.ndim == 1 else values.reshape(shape)
        values = values[..., : len(self.hours), :]
        return values if self._possible.all() else values.compress(self._possible, -3)
