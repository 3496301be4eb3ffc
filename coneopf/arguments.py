"""Checks on the numbers that users pass. Each error names the argument."""

import math
import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coneopf.errors import InputError


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def warn_unused(why: str, **given: bool) -> None:
    """Warn, at the line that made the public call, of arguments that were given in vain."""
    if names := [name for name, unused in given.items() if unused]:
        verb = "has" if len(names) == 1 else "have"
        warnings.warn(f"{' and '.join(names)} {verb} no effect {why}", stacklevel=3)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    number = _number(value)
    if not (0 < number < math.inf or (or_zero and number == 0)):
        bound = "of at least 0" if or_zero else "above 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")
    return number


def share(name: str, value: object, *, or_zero: bool = False, or_one: bool = False) -> float:
    number = _number(value)
    if not (0 < number < 1 or (or_zero and number == 0) or (or_one and number == 1)):
        ends = [end for end, allowed in (("0", or_zero), ("1", or_one)) if allowed]
        also = f", or {' or '.join(ends)} itself" if ends else ""
        raise InputError(f"{name} must be a number between 0 and 1{also}, not {value!r}")
    return number


def as_numbers(name: str, values: ArrayLike, copy: bool = True) -> NDArray[Any]:
    """Floats, with nan for masked entries."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.array(values, dtype=np.float64, copy=copy or None)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: the values are not an array of real numbers: {error}") from None


def nonnegative_array(name: str, values: ArrayLike) -> NDArray[Any]:
    array = as_numbers(name, values)
    for index in np.argwhere(~(np.isfinite(array) & (array >= 0)))[:1].tolist():
        raise InputError(
            f"{name}{index or ''} is {array[tuple(index)]:g}, but must be finite and at least 0"
        )
    return array


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
