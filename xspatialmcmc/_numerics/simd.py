"""Four doubles at a time, for compiled code.

numba vectorises neither table look-ups nor sums that keep their order, so the hot loops say it outright.
LLVM maps these vectors to whatever the processor has. Offsets count doubles from the start of a
C-contiguous array, and are not checked.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import compiled_inline

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="xspatialmcmc.vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_packed(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _assemble(builder: Any, lanes: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for position, lane in enumerate(lanes):
        vector = builder.insert_element(vector, lane, _INDEX(position))
    return vector


def _broadcast(builder: Any, values: Any) -> list[Any]:
    return [value if value.type == _VECTOR else _assemble(builder, [value] * LANES) for value in values]


@intrinsic
def _load(typing: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_vector(array, types.intp), emit) if _is_packed(array) else None


@intrinsic
def _store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _vector), emit) if _is_packed(array) else None


@intrinsic
def _pack(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _assemble(builder, args)

    return _vector(*[types.float64] * LANES), emit


@intrinsic
def _splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _assemble(builder, [args[0]] * LANES)

    return _vector(types.float64), emit


def _define(function: Any, instruction: str) -> None:
    """Give vectors an arithmetic operator. A scalar on either side acts on every lane."""

    operands = [(_vector, _vector), (_vector, types.float64), (types.float64, _vector)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*_broadcast(builder, args))

    type_callable(function)(lambda context: lambda a, b: _vector if (a, b) in operands else None)
    for pair in operands:
        lower_builtin(function, *pair)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def _entry(typing: Any, array: Any, rows: Any, column: Any) -> Any:
    """array[rows, column]: a scalar for one row, and a vector for a tuple of four."""
    several = isinstance(rows, types.UniTuple)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table = context.make_array(array)(context, builder, args[0])
        width = builder.extract_value(table.shape, 1)
        lanes = [
            builder.load(builder.gep(table.data, [builder.add(builder.mul(row, width), args[2])]))
            for row in (cgutils.unpack_tuple(builder, args[1]) if several else [args[1]])
        ]
        return _assemble(builder, lanes) if several else lanes[0]

    result, index = (_vector, types.UniTuple(types.intp, LANES)) if several else (types.float64, types.intp)
    return (result(array, index, types.intp), emit) if _is_packed(array) else None


@intrinsic
def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, where the processor can. For scalars, vectors or both."""
    wide = _vector in (a, b, c)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        args, name = (_broadcast(builder, args), "llvm.fmuladd.v4f64") if wide else (args, "llvm.fmuladd.f64")
        kind = ir.FunctionType(args[0].type, [args[0].type] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return (_vector if wide else types.float64)(a, b, c), emit


@intrinsic
def _total(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (builder.extract_element(args[0], _INDEX(lane)) for lane in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_vector), emit


@intrinsic
def _transpose(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def mix(first: Any, second: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))

        even = mix(args[0], args[1], [0, 4, 2, 6]), mix(args[2], args[3], [0, 4, 2, 6])
        odd = mix(args[0], args[1], [1, 5, 3, 7]), mix(args[2], args[3], [1, 5, 3, 7])
        rows = [
            mix(half[0], half[1], lanes) for lanes in ([0, 1, 4, 5], [2, 3, 6, 7]) for half in (even, odd)
        ]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_vector, LANES)(*[_vector] * LANES), emit


@intrinsic
def _to_bits(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), emit


@intrinsic
def _from_bits(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.int64), emit


@intrinsic
def _at(typing: Any, index: Any) -> Any:
    """An index known not to be negative, which spares numba's test for counting from the end."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.cast(builder, args[0], index, types.uint64)

    return types.uint64(index), emit


@intrinsic
def _as_matrix(typing: Any, array: Any, rows: Any, columns: Any) -> Any:
    """The start of an array as a C-contiguous matrix. The view does not keep the array alive."""
    matrix = types.Array(types.float64, 2, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        view = context.make_array(matrix)(context, builder)
        strides = [builder.mul(args[2], source.itemsize), source.itemsize]
        context.populate_array(
            view,
            data=source.data,
            shape=list(args[1:]),
            strides=strides,
            itemsize=source.itemsize,
            meminfo=None,
        )
        return view._getvalue()

    return (matrix(array, types.intp, types.intp), emit) if _is_packed(array) else None


# Callers leave out an intrinsic's first argument, which a type checker cannot know.
at: Any = _at
as_matrix: Any = _as_matrix
load: Any = _load
store: Any = _store
pack: Any = _pack
splat: Any = _splat
entry: Any = _entry
multiply_add: Any = _multiply_add
total: Any = _total
transpose: Any = _transpose
to_bits: Any = _to_bits
from_bits: Any = _from_bits


def padded(count: int) -> int:
    """The least multiple of the vector width that holds `count` values."""
    return -(-count // LANES) * LANES


@compiled_inline
def fill(array: np.ndarray, first: int, stop: int, value: float) -> None:
    """Set a range of offsets to one value. Their number is a multiple of the vector width."""
    for offset in range(first, stop, LANES):
        store(array, offset, splat(value))


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_SERIES = 1.0 / np.cumprod(np.r_[1.0, 1:14])


@compiled_inline
def exp_of_negative(x: float) -> float:
    """exp(x) for x <= 0, to 1e-15 absolutely. A loop over it vectorises, as one over math.exp does not."""
    x = x if x > -200.0 else -200.0
    shifted = x * 1.4426950408889634 + _ROUNDER
    rest = x - (shifted - _ROUNDER) * 0.6931471805599453
    series = 0.0
    for k in range(len(_EXP_SERIES) - 1, -1, -1):
        series = multiply_add(series, rest, _EXP_SERIES[k])
    return series * from_bits((to_bits(shifted) + 1023) << 52)


@compiled_inline
def row_dot(a: Any, i: int, b: Any, j: int) -> float:
    """Dot product of a[i] and b[j], whose common length is a multiple of the vector width."""
    width = a.shape[1]
    running = splat(0.0)
    for k in range(0, width, LANES):
        running = multiply_add(load(a, i * width + k), load(b, j * width + k), running)
    return total(running)
