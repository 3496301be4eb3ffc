"""The kinds of nonconvex equation that a block of rows can hold.

Each is `r(s) = f(s[1:]) - s[0] = 0` on a short tuple of sides. A side is a number or an array, and
all sides broadcast together, so one call covers every block of a kind and size.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

Side = Any
# Second derivatives by pairs of sides (i, j) with i <= j. Pairs that are left out have 0.
Curvature = dict[tuple[int, int], Side]


class RelationKind(ABC):
    """A function that the first side must equal, with its derivatives."""

    name: ClassVar[str]
    tag: ClassVar[int]
    # The fewest and the most sides.
    sizes: ClassVar[tuple[int, float]]
    # The first sides of a point that satisfies it and has derivatives. Any further ones are 0.
    _neutral: ClassVar[tuple[float, ...]]

    @abstractmethod
    def value(self, s: Sequence[Side]) -> Side:
        """What `s[0]` must be."""

    @abstractmethod
    def gradient(self, s: Sequence[Side]) -> list[Side]:
        """The residual's derivative by each side."""

    @abstractmethod
    def curvature(self, s: Sequence[Side]) -> Curvature:
        """The residual's second derivatives."""

    def residual(self, s: Sequence[Side]) -> Side:
        return self.value(s) - s[0]

    def defined(self, s: Sequence[Side]) -> Side:
        """Where the value and derivatives can be used."""
        return True

    def neutral(self, size: int) -> tuple[float, ...]:
        """Constant sides for a block that is switched off."""
        return self._neutral + (0.0,) * (size - len(self._neutral))


class Squares(RelationKind):
    """`l = sum(f^2) / w` on the sides `(l, w, *f)`. Written so, it is convex for w > 0."""

    name, tag, sizes, _neutral = "squares", 1, (2, np.inf), (0.0, 1.0)

    def value(self, s: Sequence[Side]) -> Side:
        return sum(f * f for f in s[2:]) / s[1]

    def gradient(self, s: Sequence[Side]) -> list[Side]:
        ratios = [f / s[1] for f in s[2:]]
        return [-1.0, -sum(ratio * ratio for ratio in ratios), *(2 * ratio for ratio in ratios)]

    def curvature(self, s: Sequence[Side]) -> Curvature:
        w, found = s[1], {(1, 1): 2 * self.value(s) / s[1] ** 2}
        for k in range(2, len(s)):
            found |= {(1, k): -2 * s[k] / w**2, (k, k): 2 / w}
        return found

    def defined(self, s: Sequence[Side]) -> Side:
        return s[1] > 0


class Norm(RelationKind):
    """`size = norm(f)` on the sides `(size, *f)`. At the kink, f's derivatives are taken as 0."""

    name, tag, sizes, _neutral = "norm", 2, (2, np.inf), (1.0, 1.0)

    def value(self, s: Sequence[Side]) -> Side:
        return np.sqrt(sum(f * f for f in s[1:]))

    def gradient(self, s: Sequence[Side]) -> list[Side]:
        size = self._divisor(s)
        return [-1.0, *(f / size for f in s[1:])]

    def curvature(self, s: Sequence[Side]) -> Curvature:
        size, unit, count = self._divisor(s), self.gradient(s), len(s)
        pairs = ((i, j) for i in range(1, count) for j in range(i, count))
        return {(i, j): (float(i == j) - unit[i] * unit[j]) / size for i, j in pairs}

    def _divisor(self, s: Sequence[Side]) -> Side:
        size = self.value(s)
        return np.where(size > 0, size, np.inf)


class Product(RelationKind):
    """`z = x y` on the sides `(z, x, y)`."""

    name, tag, sizes, _neutral = "product", 3, (3, 3), (0.0, 0.0, 0.0)

    def value(self, s: Sequence[Side]) -> Side:
        return s[1] * s[2]

    def gradient(self, s: Sequence[Side]) -> list[Side]:
        return [-1.0, s[2], s[1]]

    def curvature(self, s: Sequence[Side]) -> Curvature:
        return {(1, 2): 1.0}


class Angle(RelationKind):
    """`phi = atan2(imag, real)` on the sides `(phi, real, imag)`."""

    name, tag, sizes, _neutral = "angle", 4, (3, 3), (0.0, 1.0, 0.0)

    def value(self, s: Sequence[Side]) -> Side:
        return np.arctan2(s[2], s[1])

    def gradient(self, s: Sequence[Side]) -> list[Side]:
        squared = s[1] ** 2 + s[2] ** 2
        return [-1.0, -s[2] / squared, s[1] / squared]

    def curvature(self, s: Sequence[Side]) -> Curvature:
        _, by_real, by_imag = self.gradient(s)
        twist = 2 * by_real * by_imag
        return {(1, 1): -twist, (1, 2): by_real**2 - by_imag**2, (2, 2): twist}

    def defined(self, s: Sequence[Side]) -> Side:
        return s[1] ** 2 + s[2] ** 2 > 1e-6  # nearer to 0, the slopes exceed 1,000


class OverRoot(RelationKind):
    """`z = x / sqrt(w)` on the sides `(z, x, w)`."""

    name, tag, sizes, _neutral = "over_root", 5, (3, 3), (0.0, 0.0, 1.0)

    def value(self, s: Sequence[Side]) -> Side:
        return s[1] / np.sqrt(s[2])

    def gradient(self, s: Sequence[Side]) -> list[Side]:
        return [-1.0, 1 / np.sqrt(s[2]), -0.5 * self.value(s) / s[2]]

    def curvature(self, s: Sequence[Side]) -> Curvature:
        return {(1, 2): -0.5 / s[2] ** 1.5, (2, 2): 0.75 * self.value(s) / s[2] ** 2}

    def defined(self, s: Sequence[Side]) -> Side:
        return s[2] > 0


SQUARES, NORM, PRODUCT, ANGLE, OVER_ROOT = Squares(), Norm(), Product(), Angle(), OverRoot()
# By tag. The tag 0 is a true cone.
KINDS = {kind.tag: kind for kind in (SQUARES, NORM, PRODUCT, ANGLE, OVER_ROOT)}
