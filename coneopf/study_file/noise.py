"""Standard normal draws that are correlated between elements and over time."""

import numpy as np

from coneopf.errors import InputError
from coneopf.network.periods import Periods
from coneopf.network.samples import CorrelatedNormal
from coneopf.network.schema import Array


class Noise:
    """Periods whose middles are h hours apart have the correlation `autocorrelation ** h`.

    Without an autocorrelation, or with 1, one draw holds in all periods and has no axis for them.
    """

    def __init__(
        self,
        size: int,
        correlation: float,
        autocorrelation: float | None,
        periods: Periods | None,
        seed: int,
        key: str,
    ) -> None:
        self._normal = CorrelatedNormal(correlation, size, seed)
        self._carried: Array | None = None
        if autocorrelation is not None:
            if periods is None:
                raise InputError(f"{key} needs [periods]")
            if autocorrelation < 1:
                self._carried = autocorrelation ** ((periods.hours[:-1] + periods.hours[1:]) / 2)

    def draw(self, count: int) -> Array:
        """The stream of draws does not depend on how it is cut up."""
        if self._carried is None:
            return self._normal.draw(count)
        periods = len(self._carried) + 1
        noise = self._normal.draw(count * periods).reshape(count, periods, -1)
        for period, carried in enumerate(self._carried, 1):
            fresh = np.sqrt(1 - carried**2)  # keeps the variance at 1
            noise[:, period] = carried * noise[:, period - 1] + fresh * noise[:, period]
        return noise
