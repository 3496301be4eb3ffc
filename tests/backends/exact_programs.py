"""Programs of one relation, whose optima are known without a solver."""

from dataclasses import replace

import numpy as np

from coneopf_backends.relations import ANGLE, NORM, OVER_ROOT, PRODUCT, SQUARES
from tests.backends.programs import program


def related(kind, c, low, high):
    """The variables are the sides of one relation, each within a range."""
    eye = np.eye(len(c))
    A, b = np.vstack([-eye, eye, -eye]), np.r_[-np.array(low), high, np.zeros(len(c))]
    convex = program(c, A, b, nonneg=2 * len(c), soc=[len(c)])
    return replace(convex, cones=replace(convex.cones, kinds=(kind.tag,)))


# The kind, the prices and ranges of its sides, and the optimum with its multiplier.
RELATIONS = {
    "squares": (SQUARES, [1, 0, -2], [-9, 1, -9], [9, 2, 9], [2, 2, 2], 1),
    "squares, pulled apart": (SQUARES, [-1, 0, 0], [-9, 1, 0.5], [9, 2, 2], [4, 1, 2], -1),
    "norm": (NORM, [1, 0, 0], [-9, 3, 4], [9, 5, 5], [5, 3, 4], 1),
    "norm at its kink": (NORM, [1, 0.3, 0.4], [-9, -1, -1], [9, 2, 2], [0, 0, 0], 1),
    "norm, pulled apart": (NORM, [-1, 0, 0], [-9, 1, 1], [9, 3, 4], [5, 3, 4], -1),
    "product": (PRODUCT, [-1, 0, 0], [-9, 1, 1], [9, 2, 3], [6, 2, 3], -1),
    "angle": (ANGLE, [1, 0, 0], [-2, 0.5, 1], [2, 1, 2], [np.pi / 4, 1, 1], 1),
    "over_root": (OVER_ROOT, [1, 0, 0], [-9, 3, 1], [9, 5, 4], [1.5, 3, 4], 1),
}
