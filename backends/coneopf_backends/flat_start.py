"""Where the search for a local optimum starts, if the program does not say."""

import numpy as np

from coneopf_backends.arrays import Floats
from coneopf_backends.matrices import owners
from coneopf_backends.program import ConicProgram
from coneopf_backends.relations import NORM

# The middle of a very wide range says nothing, so a start stays this close to 0 if it can.
_FARTHEST = 10.0


def flat_start(program: ConicProgram) -> Floats:
    """Variables in the middle of their ranges or else near 0, but near 1 where that is neutral."""
    A, b, cones = program.A, program.b, program.cones
    row, column = A.indices, owners(A.indptr)
    count = np.bincount(row, A.data != 0, len(b))
    low, high = np.full(A.shape[1], -np.inf), np.full(A.shape[1], np.inf)
    alone = (count[row] == 1) & (A.data != 0) & (row < cones.linear)
    for side, tighter, sign in ((low, np.maximum, -1.0), (high, np.minimum, 1.0)):
        holds = alone & ((sign * A.data > 0) | (row < cones.zero))
        tighter.at(side, column[holds], b[row[holds]] / A.data[holds])
    nearest, closed = np.minimum(np.maximum(0.0, low), high), np.isfinite(high - low)
    middle = (np.where(closed, low, nearest) + np.where(closed, high, nearest)) / 2
    x = np.clip(middle, nearest - _FARTHEST, nearest + _FARTHEST)

    # Of a side that is divided by, the variables that make up most of it.
    divisor = np.zeros(len(b), dtype=bool)
    for kind, rows in cones.relations():
        if kind is not NORM:
            divisor[rows[np.array(kind.neutral(len(rows))) > 0]] = True
    largest = np.zeros(len(b))
    np.maximum.at(largest, row, np.abs(A.data))
    main = column[divisor[row] & (b[row] == 0) & (A.data < 0) & (-A.data == largest[row])]
    margin = np.where(closed, high - low, 0.0)[main] / 10
    x[main] = np.minimum(np.maximum(1.0, low[main] + margin), high[main] - margin)
    return np.asarray(x)
