"""States each sample as new bounds on the quantities, and reads its answer back."""

from typing import Any, NamedTuple

import numpy as np

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.residuals import residual_kernel
from coneopf_backends.simplex.pivots import FEASIBLE, OPTIMAL, Basis, Tableau, follow, optimise
from coneopf_backends.simplex.separable import NONE, Separable

_step = kernel(_nrt=False)
# Checks that follow each other are far quicker, as the processor then foresees their branches.
CHECKED_TOGETHER = 32


class Whole(NamedTuple):
    """The program with everything switched on, of which each sample lacks some rows and columns."""

    A: Floats
    b: Floats
    # By entry of A.
    row: Ints
    column: Ints
    # By column, or `NONE` for a height.
    quantity: Ints
    # Stands in for an infinite bound. An answer that depends on it fails the check.
    far: float


class Sample(NamedTuple):
    A: Floats
    b: Floats
    # The nonzero entries in each row and each column.
    in_row: Ints
    in_column: Ints
    # By quantity: whether its bounds may have changed, and the rows that set them.
    changed: Bools
    lower_row: Ints
    upper_row: Ints
    # By quantity: the answer.
    value: Floats
    price: Floats


class Table(NamedTuple):
    """Sample k has the values from `start[k]` to `start[k + 1]` in their places of an array."""

    start: Ints
    places: Ints
    values: Floats
    # The whole array, as it is between samples.
    usual: Floats


class Feed(NamedTuple):
    c: Table
    A: Table
    b: Table
    # The program's c, as `Sample.A` and `b` are its other arrays.
    prices: Floats
    offsets: Floats
    # The anchor's prices, times this, are in the samples' unit.
    unit: float


class Found(NamedTuple):
    x: Floats
    z: Floats
    # Primal and dual residual, gap and objective; nan for a sample that was not finished.
    measures: Floats
    pivots: Ints


@kernel
def run(
    form: Separable,
    whole: Whole,
    tableau: Tableau,
    start: Basis,
    at_start: Sample,
    basis: Basis,
    sample: Sample,
    feed: Feed,
    program: Any,
    stop: Bools,
    out: Found,
) -> None:
    """`program` is the check's arguments before x and z and after. It sees what is loaded.

    `basis` and `sample` come as copies of `start` and `at_start`, which suit the usual values.
    """
    finished = np.empty(CHECKED_TOGETHER, dtype=np.bool_)
    for first in range(0, len(feed.offsets), CHECKED_TOGETHER):
        group = range(first, min(first + CHECKED_TOGETHER, len(feed.offsets)))
        for k in group:
            finished[k - first] = not stop[0] and _solve(
                form, whole, tableau, start, at_start, basis, sample, feed, k, out
            )
        for k in group:
            if finished[k - first]:
                _load(feed.c, k, feed.prices)
                _load(feed.A, k, sample.A)
                _load(feed.b, k, sample.b)
                answer, offset = (out.x[k], out.z[k]), (feed.offsets[k],)
                measures = residual_kernel(*(program[0] + answer + program[1] + offset))
                for i in range(4):
                    out.measures[k, i] = measures[i]
                _unload(feed.c, k, feed.prices)
                _unload(feed.A, k, sample.A)
                _unload(feed.b, k, sample.b)


@_step
def _solve(
    form: Separable,
    whole: Whole,
    tableau: Tableau,
    start: Basis,
    at_start: Sample,
    basis: Basis,
    sample: Sample,
    feed: Feed,
    k: int,
    out: Found,
) -> bool:
    """Whether sample k has an answer to check."""
    _load(feed.A, k, sample.A)
    _load(feed.b, k, sample.b)
    entries, rows = _places(feed.A, k), _places(feed.b, k)
    _mark(form, whole, sample, feed.A.usual, entries, rows)
    bound(form, whole, sample, basis)
    shift(tableau, start.point, basis, sample.changed)
    ending, out.pivots[k] = optimise(tableau, basis, form.curves.slope)
    if ending == OPTIMAL:
        _by_quantity(basis, form.curves.slope, sample)
        _read(form, sample, feed.unit, out.x[k], out.z[k])
    _restart(form, whole, start, at_start, basis, sample, entries)
    _unload(feed.A, k, sample.A)
    _unload(feed.b, k, sample.b)
    return ending == OPTIMAL


@kernel(inline="always", _nrt=False)
def _places(table: Table, sample: int) -> Ints:
    return table.places[table.start[sample] : table.start[sample + 1]]


@_step
def _load(table: Table, sample: int, array: Floats) -> None:
    for k in range(table.start[sample], table.start[sample + 1]):
        array[unsigned(table.places[unsigned(k)])] = table.values[unsigned(k)]


@_step
def _unload(table: Table, sample: int, array: Floats) -> None:
    for place in _places(table, sample):
        array[unsigned(place)] = table.usual[unsigned(place)]


@_step
def _restart(
    form: Separable,
    whole: Whole,
    start: Basis,
    at_start: Sample,
    basis: Basis,
    sample: Sample,
    entries: Ints,
) -> None:
    _copy(start.basic, basis.basic)
    _copy(start.value, basis.value)
    _copy(start.resting, basis.resting)
    _copy(start.price, basis.price)
    _copy(start.place, basis.place)
    for entry in entries:
        row, column = whole.row[entry], whole.column[entry]
        sample.in_row[row] = at_start.in_row[row]
        sample.in_column[column] = at_start.in_column[column]
    for quantity in range(len(sample.changed)):
        if sample.changed[quantity]:
            sample.changed[quantity], basis.fixed[quantity] = False, start.fixed[quantity]
            sample.lower_row[quantity] = at_start.lower_row[quantity]
            sample.upper_row[quantity] = at_start.upper_row[quantity]
            for k in range(form.curves.first[quantity], form.curves.first[quantity + 1] - 1):
                basis.point[unsigned(k)] = start.point[unsigned(k)]


@kernel(inline="always", _nrt=False)
def _copy(source: Any, copy: Any) -> None:
    for k in range(len(source)):
        copy[k] = source[k]


@_step
def _mark(
    form: Separable, whole: Whole, sample: Sample, usual: Floats, entries: Ints, rows: Ints
) -> None:
    """Count the entries that are left, and mark the quantities whose bounds may have changed."""
    for entry in entries:
        if (sample.A[entry] == 0) != (usual[entry] == 0) and whole.A[entry] != 0:
            row, column, more = whole.row[entry], whole.column[entry], 1 if sample.A[entry] else -1
            sample.in_row[row] += more
            sample.in_column[column] += more
            # The count has reached 0, or left it.
            if sample.in_row[row] == (more > 0) and form.target[row] != NONE:
                sample.changed[form.target[row]] = True
            if sample.in_column[column] == (more > 0) and whole.quantity[column] != NONE:
                sample.changed[whole.quantity[column]] = True
    for row in rows:
        if form.target[row] != NONE:
            sample.changed[form.target[row]] = True


@_step
def bound(form: Separable, whole: Whole, sample: Sample, basis: Basis) -> None:
    """A row without entries bounds nothing, and a column without entries is held at 0."""
    for quantity in range(len(sample.changed)):
        if not sample.changed[quantity]:
            continue
        low, high, lower_row, upper_row = -whole.far, whole.far, NONE, NONE
        for row in form.bounding[form.start[quantity] : form.start[quantity + 1]]:
            if sample.in_row[row]:
                limit, both = sample.b[row] / form.factor[row], row < form.equalities
                if (both or form.factor[row] < 0) and limit > low:
                    low, lower_row = limit, row
                if (both or form.factor[row] > 0) and limit < high:
                    high, upper_row = limit, row
        if quantity < len(form.column) and not sample.in_column[form.column[quantity]]:
            low = high = 0.0
        sample.lower_row[quantity], sample.upper_row[quantity] = lower_row, upper_row
        basis.fixed[quantity] = low >= high
        for k in range(form.curves.first[quantity], form.curves.first[quantity + 1] - 1):
            basis.point[k] = min(max(form.curves.at[k], low), high)


@_step
def shift(tableau: Tableau, before: Floats, basis: Basis, changed: Bools) -> None:
    """Resting quantities move with their breakpoints."""
    movers = 0
    for column in range(len(tableau.moved)):
        if changed[unsigned(basis.resting[column])]:
            place = basis.place[basis.resting[column]]
            tableau.moved[column] = basis.point[place] - before[place]
            tableau.movers[movers] = column
            movers += 1
    follow(tableau, basis, 0, movers)


@_step
def _by_quantity(basis: Basis, slope: Floats, sample: Sample) -> None:
    for row in range(len(basis.basic)):
        quantity = unsigned(basis.basic[row])
        sample.value[quantity] = basis.value[row]
        sample.price[quantity] = slope[unsigned(basis.place[quantity])]
    for column in range(len(basis.resting) - 1):
        quantity = unsigned(basis.resting[column])
        sample.value[quantity] = basis.point[unsigned(basis.place[quantity])]
        sample.price[quantity] = basis.price[column]


@_step
def _read(form: Separable, sample: Sample, unit: float, x: Floats, z: Floats) -> None:
    """A price goes to the segments that meet at the value, and what is left of it to a bound."""
    for column in range(len(x)):
        x[column] = 0.0
    for row in range(len(z)):
        z[row] = 0.0
    for quantity in range(len(form.column)):
        column = unsigned(form.column[quantity])
        x[column] = sample.value[quantity] * (sample.in_column[column] != 0)
    for quantity in form.curved:
        if sample.in_column[unsigned(form.column[unsigned(quantity)])]:
            _read_curve(form, sample, unsigned(quantity), unit, x, z)
    # Which bound holds is hard to foresee, so there is no branch: without one, row 0 gains nothing.
    for quantity in range(len(sample.price)):
        price = sample.price[quantity] - form.straight[quantity]
        lower, upper = sample.lower_row[quantity], sample.upper_row[quantity]
        row = lower + (upper - lower) * (price > 0)
        place = unsigned(max(row, 0))
        z[place] += unit * price * (row != NONE) / form.factor[place]


@kernel(inline="always", _nrt=False)
def _read_curve(
    form: Separable, sample: Sample, quantity: int, unit: float, x: Floats, z: Floats
) -> None:
    """Set its height and the duals of its lines, and leave it the rest of its price."""
    curves, value, price = form.curves, sample.value[quantity], sample.price[quantity]
    left, one = unsigned(curves.first[quantity]), unsigned(1)
    while curves.at[left + one] < value - FEASIBLE:
        left += one
    while curves.at[left + one] <= value + FEASIBLE and curves.slope[left + one] <= price:
        left += one
    right, share = left + one, 0.0
    x[unsigned(form.height[quantity])] = curves.rise[left] * value + curves.level[left]
    if curves.at[right] <= value + FEASIBLE and price > curves.slope[left]:
        steeper = curves.slope[right] - curves.slope[left]
        share, price = (price - curves.slope[left]) / steeper, curves.slope[left]
        z[curves.row[right]] = unit * share * curves.dual[right]
    z[curves.row[left]] = unit * (1 - share) * curves.dual[left]
    sample.price[quantity] = price - curves.slope[left]
