"""A vector of eight float64 values, for use inside kernels.

The solvers' loops are too short for the compiler to vectorise well, and it would order a sum
differently for each memory layout. With explicit vectors the order of operations is the one
written. LLVM maps them to whatever registers the processor has.

Vectors support ``+ - * /`` lane by lane. In every argument but an operator's first, a number
stands for eight copies of itself. Arrays are C-ordered, and indices are neither checked nor
counted from the end.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def empty_vectors(*shape: int) -> np.ndarray:
    """Return an uninitialised float64 array whose last axis is padded to whole vectors.

    It is aligned, because a vector that straddles two cache lines loads at half the speed.
    """
    shape = (*shape[:-1], -(-shape[-1] // LANES) * LANES)
    memory = np.empty(math.prod(shape) + LANES)
    start = -(memory.ctypes.data // memory.itemsize) % LANES
    return memory[start : start - LANES].reshape(shape)


def as_vectors(array: np.ndarray) -> np.ndarray:
    """Return an aligned copy of ``array`` whose last axis is padded with zeros to whole vectors."""
    padded = empty_vectors(*array.shape)
    padded[..., : array.shape[-1]] = array
    padded[..., array.shape[-1] :] = 0.0
    return padded


def zeroed_record(layout: np.dtype) -> np.ndarray:
    """Return an aligned array of one record, all zeros."""
    memory = empty_vectors(layout.itemsize // 8)
    memory.fill(0.0)
    return np.frombuffer(memory.data, layout, count=1)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_vector = _VectorType()
# numba supplies each function's first argument, which its own annotations do not say.
intrinsic: Any = extending.intrinsic


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read eight float32 or float64 values, from ``array[index]`` on."""

    def generate(*call: Any) -> Any:
        return _widen(call[1], _read(call, LANES))

    return _vector(array, index), generate


@intrinsic
def gather(_: Any, array: Any, index: Any, step: Any) -> Any:
    """Read eight values that lie ``step`` apart, from ``array[index]`` on."""

    def generate(*call: Any) -> Any:
        return _widen(call[1], _read_apart(call, 1))

    return _vector(array, index, types.intp), generate


@intrinsic
def gather_four(_: Any, array: Any, index: Any, step: Any) -> Any:
    """`gather` from ``array[index]`` and the next three places, in a quarter of the reads."""

    def generate(*call: Any) -> Any:
        context, builder, signature, _ = call
        block = _read_apart(call, 4)
        columns = [_pick(builder, block, block, range(i, 4 * LANES, 4)) for i in range(4)]
        vectors = [_widen(builder, column) for column in columns]
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(_vector, 4)(array, index, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, values: Any) -> Any:
    """Write a vector to a float64 array, from ``array[index]`` on."""

    def generate(*call: Any) -> None:
        context, builder, _, arguments = call
        vector = _as_vector(context, builder, values, arguments[2])
        builder.store(vector, builder.bitcast(_address(call), _VECTOR.as_pointer()), align=1)

    return (types.none(array, index, values), generate) if array.dtype == types.float64 else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring ``array[index]`` into the cache. An index past the end does no harm."""

    def generate(*call: Any) -> None:
        to_read, keep_close, as_data = _INT(0), _INT(3), _INT(1)
        pointer = call[1].bitcast(_address(call), cgutils.voidptr_t)
        _invoke(call[1], "llvm.prefetch.p0", ir.VoidType(), pointer, to_read, keep_close, as_data)

    return types.none(array, index), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Return eight copies of a number."""
    return _vector(number), _on_vectors(lambda _, vector: vector)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c``, in one instruction where the processor has it."""
    return _vector(a, b, c), _on_vectors(
        lambda builder, *vectors: _invoke(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, *vectors)
    )


@intrinsic
def root(_: Any, values: Any) -> Any:
    """Return the square root of each lane."""
    return _vector(values), _on_vectors(
        lambda builder, vector: _invoke(builder, f"llvm.sqrt.v{LANES}f64", _VECTOR, vector)
    )


@intrinsic
def where_above(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Return ``yes`` in the lanes where ``a > b``, and ``no`` in the rest."""
    return _vector(a, b, yes, no), _on_vectors(_where_above)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger value in each lane, or ``b``'s where either is NaN."""
    return _vector(a, b), _on_vectors(_maximum)


@intrinsic
def bits_above(_: Any, a: Any, b: Any) -> Any:
    """Return an integer whose bit ``i`` is set where ``a > b`` in lane ``i``."""
    return types.int64(a, b), _on_vectors(partial(_compare, ">"))


@intrinsic
def bits_equal(_: Any, a: Any, b: Any) -> Any:
    """Return an integer whose bit ``i`` is set where ``a == b`` in lane ``i``."""
    return types.int64(a, b), _on_vectors(partial(_compare, "=="))


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the place of an integer's lowest set bit, or 64 if it is zero."""
    return bits(bits), lambda _, builder, __, given: builder.cttz(*given, cgutils.false_bit)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Return how many of an integer's bits are set."""
    return bits(bits), lambda _, builder, __, given: builder.ctpop(*given)


@intrinsic
def total(_: Any, values: Any) -> Any:
    """Return the sum of the lanes."""
    return types.float64(values), _on_vectors(lambda *given: _reduce(ir.IRBuilder.fadd, *given))


@intrinsic
def largest(_: Any, values: Any) -> Any:
    """Return the largest of the lanes."""
    return types.float64(values), _on_vectors(lambda *given: _reduce(_maximum, *given))


def _address(call: Any) -> Any:
    """Point at ``array[index]``, which are the first two arguments of the call."""
    context, builder, signature, arguments = call
    array_type, index_type = signature.args[:2]
    if array_type.layout != "C":
        raise TypeError("Vectors are read and written in C-ordered arrays only.")
    values, kinds = [arguments[1]], [index_type]
    if not isinstance(index_type, types.Integer):
        values, kinds = cgutils.unpack_tuple(builder, arguments[1]), list(index_type)
    index = [context.cast(builder, *each, types.intp) for each in zip(values, kinds, strict=True)]
    array = context.make_array(array_type)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _read(call: Any, count: int, pointer: Any = None) -> Any:
    """Read ``count`` adjacent values in their stored type, by default from ``array[index]``."""
    context, builder, signature, _ = call
    stored = ir.VectorType(context.get_data_type(signature.args[0].dtype), count)
    return builder.load(builder.bitcast(pointer or _address(call), stored.as_pointer()), align=1)


def _read_apart(call: Any, count: int) -> Any:
    """Join eight runs of ``count`` values, which the call's third argument sets apart."""
    _, builder, _, (_, _, step) = call
    start = _address(call)
    starts = [builder.gep(start, [builder.mul(step, step.type(lane))]) for lane in range(LANES)]
    runs = [_read(call, count, pointer) for pointer in starts]
    while len(runs) > 1:
        a, b, *runs = runs
        runs.append(_pick(builder, a, b, range(2 * a.type.count)))
    return runs[0]


def _widen(builder: Any, values: Any) -> Any:
    return values if values.type == _VECTOR else builder.fpext(values, _VECTOR)


def _pick(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    """Make a vector of the given lanes, counting through ``a`` and then ``b``."""
    return builder.shuffle_vector(a, b, ir.VectorType(_INT, len(lanes))(list(lanes)))


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _vector:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, _INT(0))
    return _pick(builder, first, first, [0] * LANES)


def _on_vectors(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Make a code generator from ``operation(builder, *vectors)``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(signature.args, arguments, strict=True)
        return operation(builder, *(_as_vector(context, builder, *each) for each in given))

    return generate


def _invoke(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _compare(relation: str, builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(relation, a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _where_above(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return _where_above(builder, a, b, a, b)


def _reduce(combine: Callable[..., Any], builder: Any, vector: Any) -> Any:
    half = LANES
    while half := half // 2:
        partners = _pick(builder, vector, vector, [lane ^ half for lane in range(LANES)])
        vector = combine(builder, vector, partners)
    return builder.extract_element(vector, _INT(0))


def _define_operator(symbol: Any, instruction: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _vector if a == _vector else None)
    for other in (_VectorType, types.Float):
        lower_builtin(symbol, _VectorType, other)(_on_vectors(instruction))


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)
