"""Checks on the numbers that distributions and power curves are given."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from coneopf.errors import InputError
from coneopf.network.schema import Array, Column
from coneopf.network.table import as_array


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (or_zero and number == 0)):
        bound = "of at least 0" if or_zero else "above 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")
    return number


def share(name: str, value: object) -> float:
    number = positive(name, value, or_zero=True)
    if number >= 1:
        raise InputError(f"{name} must be a share below 1, such as 0.15, not {value!r}")
    return number


def nonnegative_array(name: str, values: ArrayLike) -> Array:
    array = as_array(name, Column(name), values)
    wrong = np.argwhere(~(np.isfinite(array) & (array >= 0)))
    if len(wrong):
        index = wrong[0].tolist()
        raise InputError(
            f"{name}{index or ''} is {array[tuple(index)]:g}, but must be finite and at least 0"
        )
    return array
