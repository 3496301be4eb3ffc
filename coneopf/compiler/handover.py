"""What a device sees of a solved window, when it says what the next one starts from."""

from collections.abc import Callable
from dataclasses import dataclass

from coneopf.network.schema import Array


@dataclass(frozen=True)
class Handover:
    """Results and input columns of one window of a rolling horizon, in engineering units.

    `window[name]` has the shape (periods, scenarios, rows), for the periods that are kept. Without
    scenarios, that axis has length 1. `window.planned(name)` goes on through the look-ahead.

        def carry(window):
            yield "tank.initial", True, window["tank.level"][-1]
    """

    planned: Callable[[str], Array]
    # By table, a mask of the rows that are in service in the kept periods.
    in_service: Callable[[str], Array]
    # The length of each kept period, with the shape (periods, 1, 1).
    hours: Array

    def __getitem__(self, name: str) -> Array:
        return self.planned(name)[: len(self.hours)]
