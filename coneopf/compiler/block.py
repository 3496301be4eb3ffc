"""The block that devices stamp: one operating state of the network, in per unit."""

from collections.abc import Sequence

import numpy as np

from coneopf.compiler.affine import Affine, Value, constant
from coneopf.compiler.convex_block import ConvexBlock
from coneopf.compiler.iterate import ITERATE, Iterate
from coneopf.compiler.layout import Kind
from coneopf.compiler.parts import Relaxed
from coneopf.network.schema import Array


class Block(ConvexBlock):
    """The interface through which a device adds variables, rows, relations, injections and costs.

    Every call covers all rows of a table, and `where` says which of them exist.
    """

    def linearised_at(self) -> Iterate | None:
        """The point at which to linearise exact equations, while an exact point is sought."""
        self._part.reads.add(ITERATE)
        return self.iterate if self.iterate and self.iterate.penalties else None

    def loss_cone(
        self, name: str, l: Affine, w: Affine, flow: Sequence[Affine], where: Array, weight: Value
    ) -> None:
        """Relax l * w = sum(flow^2). `weight` is the size of the impedance that l flows through."""
        # Balanced by a guess of the flow, fitted to PGLib: stiffer branches carry more.
        typical = 0.25 / np.sqrt(weight + 1e-5)
        if not self.linearised_at() and self.iterate:
            seen = self.iterate.relaxed[name]
            typical = np.sqrt(
                np.where(seen.where, seen.value / np.maximum(np.asarray(seen.w), 1e-6), 1.0).clip(
                    0.1, 1e6
                )
            )
        self.rotated_cone(f"{name}.cone", l / typical, w * typical, flow, where)
        self._relax(name, Relaxed(l, w, flow, where, weight))

    def norm_cone(self, name: str, flow: Sequence[Affine], where: Array, weight: Value) -> Affine:
        """A variable for norm(flow), relaxed to >=. `weight` is the loss that each unit causes."""
        if not self.needs(name, where):
            return constant(0.0)
        size = self.variable(name, where)
        if len(flow) == 1:
            self.nonneg(f"{name}.forward", size - flow[0], where)
            self.nonneg(f"{name}.backward", size + flow[0], where)
        else:
            self.cone(f"{name}.cone", [size, *flow], where)
        self._relax(name, Relaxed(size, None, flow, where, weight))
        return size

    def _relax(self, name: str, relaxed: Relaxed) -> None:
        self._part.relaxed[name] = relaxed
        if iterate := self.linearised_at():
            slack = relaxed.value - relaxed.tangent(iterate.relaxed[name])
            price = iterate.penalties[name] * relaxed.weight * relaxed.where
            self.cost(slack * price, Kind.TIE_BREAK)
        if price := self.tie_break_price:
            self.cost(relaxed.value * (relaxed.weight * price), Kind.TIE_BREAK)
