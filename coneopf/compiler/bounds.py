"""What a device may draw on to bound its variables.

`Device.bounds` yields (variable, (low, high)) in per unit. In place of the pair it may yield a
function of `KnownBounds`, which is called only if the variable is still unbounded.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from coneopf.compiler.block import Block, Range
from coneopf.network.schema import Array
from coneopf_backends import ProgramBatch
from coneopf_backends.box import Box, value_range
from coneopf_backends.matrices import owners


@dataclass(frozen=True, eq=False)
class KnownBounds:
    """What the rows imply for some samples of a block, in per unit."""

    block: Block
    samples: Array
    batch: ProgramBatch
    box: Box

    def __getitem__(self, variable: str) -> tuple[Array, Array]:
        """The least and greatest value in each row of its table; 0 where it does not exist."""
        at = self.block.layout.positions(variable)
        return np.where(at < 0, 0.0, self.box.low[at]), np.where(at < 0, 0.0, self.box.high[at])

    def by_sample(self, values: Array) -> Array:
        """These samples' rows, or just one row if the values do not vary."""
        return values[self.samples] if values.ndim == 2 else values[None]

    def supply(self, balance: str, but: str, where: Array) -> float:
        """The most that all rows of a balance can take in, but for these rows of one variable."""
        A, layout = self.batch.program.A, self.block.layout
        columns, rows = layout.positions(but)[where], layout.positions(balance)
        low, high = self.box.low.copy(), self.box.high.copy()
        low[columns[columns >= 0]] = high[columns[columns >= 0]] = 0.0
        # A balance row's b - Ax is the power injected there.
        column = owners(A.indptr)
        most = [
            -a * np.where(a > 0, low[column], np.where(a < 0, high[column], 0.0))
            for a in value_range(self.batch, "A")
        ]
        injected = sparse.csc_array((np.maximum(*most), A.indices, A.indptr), shape=A.shape)
        net = injected.sum(axis=1) + value_range(self.batch, "b")[1]
        return float(np.maximum(net, 0.0)[rows[rows >= 0]].sum())


# A variable and (low, high) for each of its rows, or a function that derives them from the others'.
VariableBounds = tuple[str, Range | Callable[[KnownBounds], Range]]


def by_voltage(
    block: Block, buses: str, names: Iterable[str], limits: Callable[[str, Array], Range]
) -> Iterator[VariableBounds]:
    """The bounds that `limits` gives each variable, from the highest voltage of each bus."""

    def derived(name: str, known: KnownBounds) -> Range:
        return limits(name, np.sqrt(known[f"{buses}.w"][1]))

    for name in names:
        if block.options.elastic:  # voltages may pass their limits
            yield name, partial(derived, name)
        else:
            yield name, limits(name, np.abs(block.table(buses).vmax))
