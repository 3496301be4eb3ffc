"""A numba type for one value in every lane, so that kernels read like scalar code.

Lane data is an array of shape (entries, WIDTH). Through `pointers`, indexing it gives a vector.
Indexing a flat array gives a plain number, which arithmetic repeats across the lanes. With only
flat arrays, the same kernels therefore run one wide.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_cast, models, overload, register_model
from numpy.typing import NDArray

from coneopf_backends.arrays import Floats
from coneopf_backends.jit import Function, inner_kernel, kernel

# Eight doubles fill one cache line. Wider vectors push a 100-bus problem out of the cache.
WIDTH = 8
_BYTES = 8 * WIDTH
_IR_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

# For annotations: a vector, and a tuple of arrays after `pointers`.
Vector = Any
Pointers = Any


def lane_kernel(function: Function) -> Function:
    """An inner kernel on `pointers`. It fuses multiplications and additions one wide too."""
    return inner_kernel(function, _nrt=False, fastmath={"contract"})


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")

    def unify(self, context: Any, other: Any) -> Any:
        """Lets a sum start from 0.0."""
        return self if isinstance(other, types.Float) else None


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR_VECTOR)


def lane_array(*shape: int, width: int = WIDTH) -> Floats:
    """Zeros of this shape with a last axis of lanes, aligned as vector loads need."""
    size = math.prod(shape) * width
    buffer = np.zeros(size + WIDTH)
    skip = -buffer.ctypes.data % _BYTES // 8
    return buffer[skip : skip + size].reshape(*shape, width)


def by_lane(rows: NDArray[Any], width: int) -> NDArray[Any]:
    """A row for each copy as (groups, entries, width). The last copy fills the last group."""
    copies = np.minimum(np.arange(-(-len(rows) // width) * width), len(rows) - 1)
    return np.ascontiguousarray(
        rows[copies].reshape(len(copies) // width, width, rows.shape[1]).transpose(0, 2, 1)
    )


def by_copy(lanes: Floats) -> Floats:
    """The reverse, with the copies that only fill the last group."""
    return lanes.transpose(0, 2, 1).reshape(len(lanes) * lanes.shape[2], lanes.shape[1])


@lower_cast(types.Float, _VectorType)  # type: ignore[untyped-decorator]
def _repeat(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    if isinstance(source, _VectorType):
        return value
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_IR_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lanewise(emit: Callable[..., Any], binary: bool = True) -> Any:
    """An intrinsic that hands its arguments to `emit`: as vectors, unless none of them is one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result, pairs = signature.return_type, zip(signature.args, arguments, strict=True)
        cast = partial(_repeat, context) if result == _VECTOR else partial(_number, context)
        return emit(builder, *(cast(builder, source, result, value) for source, value in pairs))

    def of_one(context: Any, a: Any) -> Any:
        return (a if a == _VECTOR else types.float64)(a), generate

    def of_two(context: Any, a: Any, b: Any) -> Any:
        return (_VECTOR if _VECTOR in (a, b) else types.float64)(a, b), generate

    return intrinsic(of_two if binary else of_one)


def _number(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return context.cast(builder, value, source, target)


def _llvm_function(name: str, binary: bool = False) -> Any:
    def emit(builder: Any, *arguments: Any) -> Any:
        result = arguments[0].type
        kind = ir.FunctionType(result, [result] * len(arguments))
        suffix = f"v{WIDTH}f64" if result == _IR_VECTOR else "f64"
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
        return builder.call(function, arguments)

    return _lanewise(emit, binary)


sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
copysign = _llvm_function("copysign", binary=True)
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
# 1 where a < b, and otherwise 0.
less = _lanewise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), a.type))


def _define_operator(instruction: str, *operators: Any) -> None:
    # "contract" lets a multiplication and an addition fuse.
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def implementation(a: Any, b: Any) -> Any:
        if _VECTOR in (a, b) and all(isinstance(t, _VectorType | types.Number) for t in (a, b)):
            return lambda a, b: apply(a, b)
        return None

    for python_operator in operators:
        overload(python_operator, strict=False)(implementation)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


@overload(operator.neg, strict=False)  # type: ignore[untyped-decorator]
def _negative(a: Any) -> Any:
    return (lambda a: -0.0 - a) if a == _VECTOR else None


@kernel(inline="always")
def angle(real: Vector, imag: Vector) -> Vector:
    """atan2, by the series for a quarter of the angle: within 1e-12 up to 90 degrees."""
    size = sqrt(real * real + imag * imag)
    half = size + real
    t = imag / (half + sqrt(2.0 * size * half))
    square, series = t * t, 0.0
    for k in range(27, 0, -2):
        series = 1.0 / k - square * series
    return 4.0 * t * series


def _pointer_type(member: Any) -> Any:
    if not isinstance(member, types.Array):
        return member
    return types.CPointer(_VECTOR if member.ndim > 1 else member.dtype)


def _to_pointers(record: Any) -> tuple[Any, Callable[..., Any]]:
    if record == types.none:
        return record, lambda context, *_: context.get_dummy_value()
    result = types.BaseTuple.from_types([_pointer_type(t) for t in record], record.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[0])
        for k, member in enumerate(record):
            if isinstance(member, types.Array):
                array = context.make_array(member)(context, builder, values[k])
                data = array.data
                if member.ndim == 3:
                    skip = builder.mul(arguments[1], builder.extract_value(array.strides, 0))
                    data = cgutils.pointer_add(builder, data, skip)
                values[k] = builder.bitcast(data, context.get_value_type(result[k]))
        return context.make_tuple(builder, result, values)

    return result, generate


def _pointers(context: Any, record: Any) -> Any:
    """A named tuple with bare pointers for its arrays, which the caller must keep alive.

    They have no reference counts, strides or negative indices to pay for in inner loops.
    """
    result, generate = _to_pointers(record)
    return result(record), generate


def _group_pointers(context: Any, record: Any, group: Any) -> Any:
    """Like `pointers`, to one group of arrays of shape (groups, entries, WIDTH)."""
    result, generate = _to_pointers(record)
    return result(record, types.int64), generate


pointers, group_pointers = intrinsic(_pointers), intrinsic(_group_pointers)
