"""What a device sees of a solved window, when it says what the next one starts from."""

from collections.abc import Callable
from dataclasses import dataclass

from coneopf.network.schema import Array


@dataclass(frozen=True)
class Handover:
    """A handover holds the results and inputs of one rolling window, in engineering units.

    `in_service(table)` marks the rows that are in service in the kept periods. `hours` is the
    length of each, with the shape (periods, 1, 1).

    `window[name]` has the shape (periods, scenarios, rows), for the periods that are kept. Without
    scenarios, that axis has length 1. `window.planned(name)` goes on through the look-ahead.

    Examples:
        >>> def carry(window):
        ...     yield "tank.initial", True, window["tank.level"][-1]
        >>> tank = Device("tank", lambda block: None, carry=carry)
    """

    planned: Callable[[str], Array]
    # By table, a mask of the rows that are in service in the kept periods.
    in_service: Callable[[str], Array]
    # The length of each kept period, with the shape (periods, 1, 1).
    hours: Array

    def __getitem__(self, name: str) -> Array:
        return self.planned(name)[: len(self.hours)]
