"""States each sample as new bounds on the quantities, and reads its answer back."""

from typing import Any, NamedTuple

from coneopf_backends.arrays import Bools, Floats, Ints
from coneopf_backends.jit import kernel, unsigned
from coneopf_backends.residuals import residual_kernel
from coneopf_backends.simplex.pivots import FEASIBLE, OPTIMAL, Basis, Tableau, follow, optimise
from coneopf_backends.simplex.separable import NONE, Separable

_step = kernel(_nrt=False)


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
    # By quantity: whether its bounds may differ from the anchor's, and the rows that set them.
    changed: Bools
    lower_row: Ints
    upper_row: Ints
    # By quantity: the answer.
    value: Floats
    price: Floats


class Feed(NamedTuple):
    """The samples' values, and where they go in the array of which `Sample.A` and `b` are views."""

    # Those of c, A and b.
    tables: tuple[Floats, Floats, Floats]
    offsets: Floats
    flat: Floats
    in_flat: Ints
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
    anchor: Basis,
    at_anchor: Sample,
    basis: Basis,
    sample: Sample,
    feed: Feed,
    program: Any,
    stop: Bools,
    out: Found,
) -> None:
    """`program` is the check's arguments before x and z and after, as views of `feed.flat`."""
    for k in range(len(feed.offsets)):
        if stop[0]:
            return
        _load(feed, k)
        _restart(anchor, at_anchor, basis, sample)
        _compare(form, whole, sample)
        bound(form, whole, sample, basis)
        _shift(tableau, anchor, basis, sample.changed)
        ending, out.pivots[k] = optimise(tableau, basis, form.curves.slope)
        if ending == OPTIMAL:
            x, z = out.x[k], out.z[k]
            _by_quantity(basis, form.curves.slope, sample)
            _read(form, sample, feed.unit, x, z)
            measures = residual_kernel(*(program[0] + (x, z) + program[1] + (feed.offsets[k],)))
            for i in range(4):
                out.measures[k, i] = measures[i]


@_step
def _load(feed: Feed, sample: int) -> None:
    start = 0
    for table in feed.tables:
        values, places = table[sample], feed.in_flat[start:]
        for k in range(len(values)):
            feed.flat[unsigned(places[k])] = values[k]
        start += len(values)


@_step
def _restart(anchor: Basis, at_anchor: Sample, basis: Basis, sample: Sample) -> None:
    _copy(anchor.basic, basis.basic)
    _copy(anchor.value, basis.value)
    _copy(anchor.resting, basis.resting)
    _copy(anchor.price, basis.price)
    _copy(anchor.place, basis.place)
    _copy(anchor.fixed, basis.fixed)
    _copy(anchor.point, basis.point)
    _copy(at_anchor.in_row, sample.in_row)
    _copy(at_anchor.in_column, sample.in_column)
    _copy(at_anchor.lower_row, sample.lower_row)
    _copy(at_anchor.upper_row, sample.upper_row)
    sample.changed[:] = False


@kernel(inline="always", _nrt=False)
def _copy(source: Any, copy: Any) -> None:
    for k in range(len(source)):
        copy[k] = source[k]


@_step
def _compare(form: Separable, whole: Whole, sample: Sample) -> None:
    """Count the entries that are left, and mark the quantities whose bounds may have changed."""
    for k in range(len(whole.A)):
        if sample.A[k] != whole.A[k] and sample.A[k] == 0:
            row, column = whole.row[k], whole.column[k]
            sample.in_row[row] -= 1
            sample.in_column[column] -= 1
            if not sample.in_row[row] and form.target[row] != NONE:
                sample.changed[form.target[row]] = True
            if not sample.in_column[column] and whole.quantity[column] != NONE:
                sample.changed[whole.quantity[column]] = True
    for row in range(len(whole.b)):
        if sample.b[row] != whole.b[row] and form.target[row] != NONE:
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
def _shift(tableau: Tableau, anchor: Basis, basis: Basis, changed: Bools) -> None:
    """Resting quantities move with their breakpoints."""
    movers = 0
    for column in range(len(tableau.moved)):
        if changed[unsigned(basis.resting[column])]:
            place = basis.place[basis.resting[column]]
            tableau.moved[column] = basis.point[place] - anchor.point[place]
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
    curves = form.curves
    x[:] = 0.0
    z[:] = 0.0
    for quantity in range(len(sample.value)):
        value, price = sample.value[quantity], sample.price[quantity]
        if quantity < len(form.column):
            if not sample.in_column[unsigned(form.column[quantity])]:
                continue
            x[unsigned(form.column[quantity])] = value
            left, height = curves.first[quantity], form.height[quantity]
            if height != NONE:
                while curves.at[left + 1] < value - FEASIBLE:
                    left += 1
                while curves.at[left + 1] <= value + FEASIBLE and curves.slope[left + 1] <= price:
                    left += 1
                x[height], share = curves.rise[left] * value + curves.level[left], 0.0
                if curves.at[left + 1] <= value + FEASIBLE and price > curves.slope[left]:
                    steeper = curves.slope[left + 1] - curves.slope[left]
                    share, price = (price - curves.slope[left]) / steeper, curves.slope[left]
                    z[curves.row[left + 1]] = unit * share * curves.dual[left + 1]
                z[curves.row[left]] = unit * (1 - share) * curves.dual[left]
            price -= curves.slope[unsigned(left)]
        row = sample.upper_row[quantity] if price > 0 else sample.lower_row[quantity]
        if row != NONE:
            z[unsigned(row)] = unit * price / form.factor[unsigned(row)]
