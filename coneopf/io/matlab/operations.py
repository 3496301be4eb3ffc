"""The operators, functions and constants that a case file may use."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from coneopf.io.matlab.values import EvaluationError, check_size, scalar, shape_text
from coneopf.network.schema import Array

_CONSTANTS = {
    "pi": math.pi,
    "eps": math.ulp(1.0),
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "true": True,
    "false": False,
}
_UNARY: dict[str, Callable[[Array], Array]] = {
    "-": np.negative,
    "+": np.positive,
    "~": np.logical_not,
}
_BINARY: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}
_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
}


def operate(symbol: str, operands: Sequence[Array]) -> Array:
    if symbol == ":":
        return _range([scalar(operand) for operand in operands])
    if symbol == "'":
        return operands[0].T
    if len(operands) == 1:
        return _UNARY[symbol](operands[0].astype(float))
    left, right = (operand.astype(float, copy=False) for operand in operands)
    left_is_matrix, right_is_matrix = left.size != 1, right.size != 1
    if symbol == "*" and left_is_matrix and right_is_matrix:
        return _outer_product(left, right)
    if (symbol in ("/", "^") and right_is_matrix) or (symbol == "^" and left_is_matrix):
        raise EvaluationError(f"matrix {symbol!r} is not supported; did you mean '.{symbol}'?")
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise EvaluationError(
            f"sizes {shape_text(left)} and {shape_text(right)} do not match for {symbol!r}"
        ) from None
    check_size(*shape)
    result = _BINARY[symbol](left, right)
    if "^" in symbol:
        _check_real(symbol, result, left, right)
    return result


def call(name: str, arguments: Sequence[Array]) -> Array:
    match arguments:
        case [] if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        case [argument] if name in _ELEMENTWISE:
            result = _ELEMENTWISE[name](argument.astype(float))
            _check_real(name, result, argument)
            return result
        case [argument] if name == "find":
            found = np.flatnonzero(argument.ravel(order="F")) + 1.0
            return found[None, :] if len(argument) == 1 else found[:, None]
        case [argument] if name == "length":
            return np.array([[max(argument.shape) if argument.size else 0]], dtype=float)
        case [argument] if name == "size":
            return np.array([argument.shape], dtype=float)
        case [argument, axis] if name == "size" and scalar(axis) in (1, 2):
            return np.array([[argument.shape[int(scalar(axis)) - 1]]], dtype=float)
        case [_] | [_, _] if name in ("zeros", "ones"):
            return np.full(_shape(arguments), float(name == "ones"))
    kind = "function" if arguments else "name"
    raise EvaluationError(f"unknown or unsupported {kind} {name!r}")


def _shape(arguments: Sequence[Array]) -> tuple[int, int]:
    sizes = np.concatenate([argument.ravel() for argument in arguments]).astype(float)
    if len(sizes) not in (1, 2) or not np.all((sizes >= 0) & (sizes == np.floor(sizes))):
        raise EvaluationError("a size must be one or two whole numbers")
    check_size(sizes[0], sizes[-1])
    return int(sizes[0]), int(sizes[-1])


def _range(bounds: Sequence[float]) -> Array:
    start, stop = bounds[0], bounds[-1]
    step = bounds[1] if len(bounds) == 3 else 1.0
    # The margin keeps the last entry of 0:0.1:0.3, which rounding would lose.
    count = max(np.floor((stop - start) / step + 1e-10) + 1, 0) if step else 0
    check_size(count)
    return (start + step * np.arange(count))[None, :]


def _outer_product(left: Array, right: Array) -> Array:
    """`ones(n, 1) * row` is how case files repeat a row; they need no other matrix product."""
    if left.shape[1] != 1 or len(right) != 1:
        raise EvaluationError("matrix '*' is not supported; did you mean '.*'?")
    check_size(len(left), right.shape[1])
    return np.outer(left, right)


def _check_real(name: str, result: Array, *arguments: Array) -> None:
    """NumPy gives NaN where MATLAB goes on with complex numbers."""
    if np.isnan(result).any() and not any(np.isnan(argument).any() for argument in arguments):
        raise EvaluationError(f"the result of {name!r} is not a real number")
