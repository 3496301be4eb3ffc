"""LDL' of a quasi-definite matrix in every lane, without pivoting, on one shared pattern.

The factor overwrites the matrix: LD below the diagonal, and 1/D on it. The border's columns are
left with their Schur complement.

Every order of a quasi-definite matrix has such a factor, with pivots of known sign, so no lane
needs to pivot. With relations the matrix need not be quasi-definite. Pivots then keep the signs
that they come with, and more negative ones than equalities mean that the step needs damping.
"""

from coneopf_backends.jit import kernel
from coneopf_backends.lanes.pattern import DENSE
from coneopf_backends.lanes.vector import Pointers, Vector, absolute, copysign, lane_kernel, maximum


@lane_kernel
def clear(f: Pointers, K: Pointers) -> None:
    """Leave only the regularisation in the matrix."""
    for k in range(f.column[f.size]):
        K[k] = 0.0
    for j in range(f.size):
        K[f.column[j]] = f.shift[j]


@lane_kernel
def factorise(f: Pointers, K: Pointers, work: Pointers, signs_known: bool) -> None:
    j = product = 0
    while j < f.interior:
        stop = f.run_end[j]
        first, end = f.column[stop - 1] + 1, f.column[stop]
        if f.column[j + 1] - f.column[j] >= DENSE:
            product = _eliminate_dense(f, K, work, j, product, signs_known)
        elif stop == j + 1:
            inverse = _invert_pivot(f, K, j, signs_known)
            for a in range(first, end):
                multiplier = K[a] * inverse
                for b in range(a, end):
                    K[f.target[product]] -= multiplier * K[b]
                    product += 1
        else:  # two columns with the same rows: one pass over the targets serves both
            inverse, beside = _invert_pivot(f, K, j, signs_known), end - first + 1
            multiplier = K[first - 1 - beside] * inverse
            for b in range(first - 1, end):
                K[b] -= multiplier * K[b - beside]
            next_inverse = _invert_pivot(f, K, j + 1, signs_known)
            for a in range(first, end):
                multiplier, next_multiplier = K[a - beside] * inverse, K[a] * next_inverse
                for b in range(a, end):
                    K[f.target[product]] -= multiplier * K[b - beside] + next_multiplier * K[b]
                    product += 1
        j = stop


@lane_kernel
def _eliminate_dense(
    f: Pointers, K: Pointers, work: Pointers, first: int, product: int, signs_known: bool
) -> int:
    """Eliminate the supernode that starts at this column. Returns the next place in `target`."""
    stop, reached = f.run_end[first], -1
    for a in range(f.column[first], f.column[first + 1]):
        j, length = f.row[a], f.column[first + 1] - a
        _sum_products(f, K, work, first, min(j, stop), length)
        end = f.column[j + 1]
        if j < stop:
            for b in range(length):
                K[end - length + b] -= work[b]
            _invert_pivot(f, K, j, signs_known)
            continue
        if f.run_end[j] != reached:
            reached, product = f.run_end[j], product + length
        for b in range(length):
            K[end - f.target[product - length + b]] -= work[b]
    return product


@kernel(inline="always")
def _sum_products(f: Pointers, K: Pointers, work: Pointers, k: int, stop: int, length: int) -> None:
    """The first column of L D L', for the last so many rows of columns k to stop."""
    for b in range(length):
        work[b] = 0.0
    while k + 4 <= stop:  # four at a time, which saves loads and stores
        p, q = f.column[k + 1] - length, f.column[k + 2] - length
        r, s = f.column[k + 3] - length, f.column[k + 4] - length
        of_p, of_q = K[p] * K[f.column[k]], K[q] * K[f.column[k + 1]]
        of_r, of_s = K[r] * K[f.column[k + 2]], K[s] * K[f.column[k + 3]]
        for b in range(length):
            work[b] = (
                work[b] + of_p * K[p + b] + of_q * K[q + b] + of_r * K[r + b] + of_s * K[s + b]
            )
        k += 4
    for left in range(k, stop):
        p = f.column[left + 1] - length
        of_p = K[p] * K[f.column[left]]
        for b in range(length):
            work[b] += of_p * K[p + b]


@kernel(inline="always")
def _invert_pivot(f: Pointers, K: Pointers, j: int, sign_known: bool) -> Vector:
    """A pivot that rounding has erased is put right, and so is its sign if that is known."""
    pivot = K[f.column[j]]
    size = maximum(absolute(pivot), abs(f.shift[j]))
    K[f.column[j]] = inverse = 1.0 / copysign(size, f.shift[j] if sign_known else pivot)
    return inverse


@lane_kernel
def surplus_negatives(f: Pointers, K: Pointers) -> Vector:
    """How many more pivots are negative than a convex program's would be, once factorised."""
    surplus = 0.0
    for j in range(f.interior):
        surplus += copysign(0.5, f.shift[j]) - copysign(0.5, K[f.column[j]])
    return surplus


@lane_kernel
def add_to_primal_pivots(f: Pointers, K: Pointers, amount: Vector) -> None:
    for j in range(f.size):
        if f.shift[j] > 0:
            K[f.column[j]] += amount


@lane_kernel
def forward(f: Pointers, K: Pointers, x: Pointers) -> None:
    """The first half of a solve. It leaves the Schur system's right-hand side in the border."""
    for j in range(f.interior):
        value = x[j] * K[f.column[j]]
        for a in range(f.column[j] + 1, f.column[j + 1]):
            x[f.row[a]] -= K[a] * value


@lane_kernel
def backward(f: Pointers, K: Pointers, x: Pointers) -> None:
    """The second half, given the solution in the border."""
    for j in range(f.interior - 1, -1, -1):
        value = x[j]
        for a in range(f.column[j + 1] - 1, f.column[j], -1):
            value -= K[a] * x[f.row[a]]
        x[j] = value * K[f.column[j]]
