"""The dual simplex method with long steps, on a dense tableau that is never overwritten.

The basic quantities are `T` times the others, and the others' prices are `-T'` times theirs. A
basic quantity has the slope of one segment as its price, and should lie on that segment. Any other
rests on a breakpoint, with a price between the slopes on either side. After k pivots the tableau
is `T - U[:k]' V[:k]`, so the next sample starts afresh at no cost.
"""

import math
from typing import NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import kernel, unsigned

FEASIBLE, SMALLEST_PIVOT = 1e-10, 1e-8
# Added to each price's room, so that a tie goes to the largest pivot.
LEEWAY = 1e-12
OPTIMAL, STUCK, UNFINISHED = 0, 1, 2

# These kernels allocate nothing, and counting references would take longer than their work.
_step = kernel(_nrt=False, fastmath={"reassoc", "contract"})


class Basis(NamedTuple):
    # The quantity in each row of the tableau, and its value.
    basic: Ints
    value: Floats
    # The quantity in each column, and its price. One more place is for the one that is leaving.
    resting: Ints
    price: Floats
    # By quantity: its segment or breakpoint, and whether its bounds meet.
    place: Ints
    fixed: Bools
    # The breakpoints, moved to within their quantity's bounds.
    point: Floats


class Tableau(NamedTuple):
    T: Floats
    transposed: Floats
    U: Floats
    V: Floats
    # Room for a step, by column: how fast its price rises, and how far it has moved.
    rate: Floats
    moved: Floats
    movers: Ints
    # A heap of the columns, by the step at which their prices reach the next slope.
    heap: Ints
    ratio: Floats


@_step
def optimise(tableau: Tableau, basis: Basis, slope: Floats) -> tuple[int, int]:
    """Return how it ended, and the number of pivots."""
    pivots, own = 0, len(basis.resting) - 1
    for _ in range(2 * len(tableau.U)):
        row, excess = _furthest_outside(basis)
        if abs(excess) <= FEASIBLE:
            return OPTIMAL, pivots
        if pivots == len(tableau.U):
            break
        leaving = basis.resting[own] = basis.basic[row]
        basis.price[own] = slope[basis.place[leaving]]
        basis.place[leaving] += excess > 0
        _set_rates(tableau, pivots, row, np.sign(excess))
        column, movers = _long_step(tableau, basis, slope, abs(excess))
        follow(tableau, basis, pivots, movers)
        if column < 0:
            basis.place[leaving] -= excess > 0
            return STUCK, pivots
        entering, rate = basis.resting[column], tableau.rate[column]
        segment = basis.place[entering] - (rate < 0)
        _add(basis.price, max((slope[segment] - basis.price[column]) / rate, 0.0), tableau.rate)
        if column != own:  # or else it has only moved on to another of its segments
            _exchange(tableau, basis, pivots, row, column)
            pivots += 1
        basis.place[entering] = segment
    return UNFINISHED, pivots


@_step
def _furthest_outside(basis: Basis) -> tuple[int, float]:
    """A row, and how far above its segment it is; negative if it is below."""
    worst, most, excess = 0, 0.0, 0.0
    for row in range(len(basis.basic)):
        segment = basis.place[unsigned(basis.basic[row])]
        above = basis.value[row] - basis.point[unsigned(segment + 1)]
        below = basis.point[unsigned(segment)] - basis.value[row]
        if above > most or below > most:
            worst, most, excess = row, max(above, below), above if above > below else -below
    return worst, excess


@_step
def _set_rates(tableau: Tableau, pivots: int, row: int, sign: float) -> None:
    """How all prices change as that of this row rises by `sign`."""
    rate, first = tableau.rate, tableau.T[row]
    for column in range(len(first)):
        rate[column] = -sign * first[column]
    for k in range(pivots):
        _add(rate, sign * tableau.U[k, row], tableau.V[k])
    rate[len(first)] = sign


@_step
def _long_step(tableau: Tableau, basis: Basis, slope: Floats, excess: float) -> tuple[int, int]:
    """Move quantities across whole segments, cheapest first, until one takes up the excess.

    Returns its column, or -1 if there is none, and how many columns have moved.
    """
    heap, ratio, size, movers = tableau.heap, tableau.ratio, 0, 0
    for column in range(len(basis.resting)):
        quantity, rate = unsigned(basis.resting[column]), tableau.rate[column]
        if not basis.fixed[quantity] and abs(rate) > SMALLEST_PIVOT:
            room = slope[unsigned(basis.place[quantity] - (rate < 0))] - basis.price[column]
            if abs(room) < np.inf:
                heap[unsigned(size)], ratio[unsigned(size)] = column, _reached(room, rate)
                size += 1
    for top in range(size // 2 - 1, -1, -1):
        _sift(heap, ratio, size, top)
    while size and ratio[0] < np.inf:
        column = heap[0]
        quantity, rate = unsigned(basis.resting[column]), tableau.rate[column]
        segment, way = basis.place[quantity] - (rate < 0), 1 if rate > 0 else -1
        width = basis.point[unsigned(segment + 1)] - basis.point[unsigned(segment)]
        excess -= abs(rate) * width
        if excess <= FEASIBLE:
            return column, movers
        basis.place[quantity] += way
        if width > 0 and column < len(tableau.moved):
            if tableau.moved[column] == 0:
                tableau.movers[movers] = column
                movers += 1
            tableau.moved[column] += way * width
        ratio[0] = _reached(slope[segment + way] - basis.price[column], rate)
        _sift(heap, ratio, size, 0)
    return -1, movers


@kernel(inline="always", _nrt=False)
def _reached(room: float, rate: float) -> float:
    """The step at which a price has used up its room."""
    return (room + math.copysign(LEEWAY, rate)) / rate


@kernel(inline="always", _nrt=False)
def _sift(heap: Ints, ratio: Floats, size: int, at: int) -> None:
    column, own = heap[unsigned(at)], ratio[unsigned(at)]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += (child + 1 < size) & (ratio[unsigned(child + 1)] < ratio[unsigned(child)])
        if ratio[unsigned(child)] >= own:
            break
        heap[unsigned(at)], ratio[unsigned(at)] = heap[unsigned(child)], ratio[unsigned(child)]
        at = child
    heap[unsigned(at)], ratio[unsigned(at)] = column, own


@_step
def follow(tableau: Tableau, basis: Basis, pivots: int, movers: int) -> None:
    """Let the basic quantities follow the columns that have moved."""
    for k in range(pivots):
        total = 0.0
        for column in tableau.movers[:movers]:
            total += tableau.V[k, unsigned(column)] * tableau.moved[unsigned(column)]
        _add(basis.value, -total, tableau.U[k])
    for column in tableau.movers[:movers]:
        _add(basis.value, tableau.moved[column], tableau.transposed[column])
        tableau.moved[column] = 0.0


@_step
def _exchange(tableau: Tableau, basis: Basis, pivots: int, row: int, column: int) -> None:
    """With the pivot a, `u` is its column plus a unit vector, and `v` its row less one, over a."""
    u, v, rate, own = tableau.U[pivots], tableau.V[pivots], tableau.rate, len(tableau.moved)
    for i in range(len(u)):
        u[i] = tableau.transposed[column, i]
    for k in range(pivots):
        _add(u, -tableau.V[k, column], tableau.U[k])
    leaving, entering, pivot = basis.basic[row], basis.resting[column], u[row]
    change = (basis.point[basis.place[leaving]] - basis.value[row]) / pivot
    _add(basis.value, change, u)
    basis.value[row] = basis.point[basis.place[entering]] + change
    basis.basic[row], basis.resting[column] = entering, leaving
    basis.price[column] = basis.price[own]
    inverse = 1 / rate[column]
    for j in range(own):
        v[j] = rate[j] * inverse
    u[row] += 1.0
    v[column] -= 1 / pivot


@_step
def _add(total: Floats, factor: float, values: Floats) -> None:
    if factor != 0:
        for k in range(len(values)):
            total[k] += factor * values[k]
