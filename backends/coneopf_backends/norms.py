"""How a smooth solver states each norm relation, from one solve to the next.

A norm starts as its cone, and becomes an equation if that ends slack. At the kink `f = 0` the
equation has no gradient, so its multipliers are arbitrary. It matters where several norms share one
f: some hold it at 0, and the others only follow. Those are *pinned*: their size is fixed at 0, and
f is let go. If f then moves, the norm becomes an equation for good.
"""

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.program import ConicProgram

# The barrier keeps an idle f some tolerances from 0. Within this many, it counts as at the kink.
_NEAR_KINK = 100.0


class Norms:
    """Masks over the cones with these `heads`, of which `norms` marks the relations."""

    def __init__(self, program: ConicProgram, heads: Ints, norms: Bools, movable: Bools) -> None:
        """Only a `movable` head, one that holds a variable, can be pinned."""
        self._program, self._heads, self._norms = program, heads, norms
        self.held, self.pinned = np.zeros((2, len(heads)), dtype=bool)
        self._untried = norms & movable

    def revise(self, x: Floats, z: Floats, tol: float) -> bool:
        """Restate the norms that this optimum does not settle, and say whether there were any."""
        program, heads = self._program, self._heads
        sides = program.b - program.A @ x
        margin = program.cones.margins(sides)[np.searchsorted(program.cones.heads, heads)]
        near_kink = sides[heads] - margin <= _NEAR_KINK * tol
        at_kink = near_kink & self._untried
        slack = self._norms & ~self.held & ~self.pinned & (margin > tol)
        moved, stuck = self.pinned & ~near_kink, self.held & at_kink
        # One whose size has a price helps to hold f, and does so as a cone.
        pin = (slack & at_kink) | (stuck & (z[heads] <= tol))
        self.held = (self.held | slack | moved) & ~pin & ~stuck
        self.pinned = (self.pinned & ~moved) | pin
        self._untried &= ~(pin | stuck)
        return bool((slack | moved | stuck).any())

    def unpin(self) -> bool:
        """After a search that failed: make equations of the pinned, and say if there were any."""
        pinned, self.pinned = self.pinned, np.zeros_like(self.pinned)
        self.held = self.held | pinned
        return bool(pinned.any())
