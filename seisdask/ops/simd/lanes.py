"""Numbers for Numba loops that solve 16 small problems side by side, one in each lane of a vector register.

A loop is written as if for one problem, with `+ - * /`, `.real`, `.imag` and the functions here. The compiler's
own vectoriser gives up on such short loops. LLVM splits the vectors on a CPU whose registers are narrower.

`load` and `store` exchange lanes with ordinary float32 and complex64 arrays, whose last axis runs over the problems.
Numba's cache does not see a change to this file: delete the `__pycache__` beside it after one.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_jitable,
    register_model,
    type_callable,
)

WIDTH = 16
inner = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For a function that only compiled code calls, which may therefore take and give lanes."""

_FLOAT, _INT32, _INT64 = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_FLOAT, WIDTH)
_ALIGNMENT = 4 * WIDTH  # Bytes.
_FUSED = ("contract",)  # A product and a sum may become one instruction.

Lanes = Any
"""A real or complex number in each lane, or an array of them. They exist only inside compiled code."""
Parts = list[ir.Value]  # The real vector, then the imaginary one if there is one.


class _RealLanes(types.Type):
    pass


class _ComplexLanes(types.Type):
    pass


_REAL, _COMPLEX = _RealLanes("real_lanes"), _ComplexLanes("complex_lanes")
register_model(_RealLanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_ComplexLanes)(
    lambda manager, kind: models.StructModel(manager, kind, [("real", _REAL), ("imag", _REAL)])
)
make_attribute_wrapper(_ComplexLanes, "real", "real")
make_attribute_wrapper(_ComplexLanes, "imag", "imag")


def _shuffled(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(order)), order))


def _repeated(builder: ir.IRBuilder, scalar: ir.Value, count: int = WIDTH) -> ir.Value:
    one = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, 1), None), scalar, _INT32(0))
    return _shuffled(builder, one, one, [0] * count)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _joined(builder: ir.IRBuilder, parts: Parts) -> ir.Value:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _lowering(build: Callable[..., Parts]) -> Callable[..., ir.Value]:
    """Numba's form of a function from parts to parts. A plain number goes into every lane."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        def parts(value: ir.Value, kind: types.Type) -> Parts:
            if kind == _COMPLEX:
                return cgutils.unpack_tuple(builder, value, 2)
            return [value if kind == _REAL else _repeated(builder, context.cast(builder, value, kind, types.float32))]

        return _joined(builder, build(builder, *map(parts, values, signature.args)))

    return lower


def _sum(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    return [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _negative(builder: ir.IRBuilder, a: Parts) -> Parts:
    return [builder.fneg(x, flags=_FUSED) for x in a]


def _difference(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    return _sum(builder, a, _negative(builder, b))


def _product(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    terms = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    return terms if len(terms) < 4 else _sum(builder, terms[:2], [*_negative(builder, terms[3:]), terms[2]])


def _quotient(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    (real,) = b
    return [builder.fdiv(x, real) for x in a]


def _define(function: Any, build: Callable[..., Parts]) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        return lambda a, b: next((kind for kind in (_COMPLEX, _REAL) if kind in (a, b)), None)

    for kind in (_RealLanes, _ComplexLanes):
        for pair in ((kind, _RealLanes), (kind, _ComplexLanes), (kind, types.Number), (types.Number, kind)):
            lower_builtin(function, *pair)(_lowering(build))


for _name, _build in {"add": _sum, "sub": _difference, "mul": _product, "truediv": _quotient}.items():
    _define(getattr(operator, _name), _build)
    _define(getattr(operator, f"i{_name}"), _build)


@intrinsic
def keep_compact(context: Any) -> Any:
    """Stop LLVM from inlining the calling function and unrolling its loops, which only slows compilation."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optsize")

    return types.void(), lower


@intrinsic
def real(context: Any, number: Any) -> Any:
    """A plain number in every lane."""
    return _REAL(number), _lowering(lambda builder, a: a)


@intrinsic
def pair(context: Any, real: Any, imag: Any) -> Any:
    """Complex lanes from their parts."""
    return _COMPLEX(real, imag), _lowering(lambda builder, a, b: a + b)


@intrinsic
def conj(context: Any, value: Any) -> Any:
    return value(value), _lowering(lambda builder, a: a[:1] + _negative(builder, a[1:]))


@intrinsic
def power(context: Any, value: Any) -> Any:
    """The squared magnitude of complex lanes."""
    return _REAL(value), _lowering(lambda builder, a: _sum(builder, *(_product(builder, [x], [x]) for x in a)))


@intrinsic
def sqrt(context: Any, value: Any) -> Any:
    return _REAL(value), _lowering(lambda builder, a: [_call(builder, f"llvm.sqrt.v{WIDTH}f32", _VECTOR, *a)])


@intrinsic
def if_above(context: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `value > limit`, and `otherwise` in the rest. All are real."""

    def build(builder: ir.IRBuilder, *parts: Parts) -> Parts:
        (a,), (b,), (x,), (y,) = parts
        return [builder.select(builder.fcmp_ordered(">", a, b), x, y)]

    return _REAL(value, limit, then, otherwise), _lowering(build)


@intrinsic
def largest(context: Any, value: Any) -> Any:
    """The largest of the real lanes, as a plain number."""
    name = f"llvm.vector.reduce.fmax.v{WIDTH}f32"
    return types.float32(value), _lowering(lambda builder, a: [_call(builder, name, _FLOAT, *a)])


@intrinsic
def lane(context: Any, value: Any, index: Any) -> Any:
    """One of the real lanes, as a plain number."""
    return types.float32(value, index), lambda context, builder, signature, values: builder.extract_element(*values)


@inner
def complex_lane(value: Lanes, index: int) -> complex:
    return complex(lane(value.real, index), lane(value.imag, index))


@inner
def lane_sum(value: Lanes) -> np.float32:
    total = np.float32(0)
    for k in range(WIDTH):
        total += lane(value, k)
    return total


@inner
def at_least(value: Lanes, least: Lanes | float) -> Lanes:
    return if_above(value, least, value, least)


@inner
def plus(total: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """`total + a b`, in four fused operations."""
    return pair(total.real + a.real * b.real - a.imag * b.imag, total.imag + a.real * b.imag + a.imag * b.real)


def _place(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> tuple[ir.Value, ir.Value]:
    """The address of `array[index]`, and which of the floats from there on lie before the end of its row."""
    kind = signature.args[0]
    array, index = context.make_array(kind)(context, builder, values[0]), values[1]
    indices = [
        context.cast(builder, value, each, types.intp)
        for value, each in zip(cgutils.unpack_tuple(builder, index), signature.args[1], strict=True)
    ]
    left = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], indices[-1])
    order = [k // 2 for k in range(2 * WIDTH)] if kind.dtype == types.complex64 else list(range(WIDTH))
    lanes = ir.Constant(ir.VectorType(_INT32, len(order)), order)
    mask = builder.icmp_signed("<", lanes, _repeated(builder, builder.trunc(left, _INT32), len(order)))
    address = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(address, ir.VectorType(_FLOAT, len(order)).as_pointer()), mask


def _lanes_of(array: Any) -> types.Type:
    if array.layout != "C" or array.dtype not in (types.float32, types.complex64):
        raise TypeError(f"Lanes need a contiguous array of float32 or complex64, not {array}.")
    return _COMPLEX if array.dtype == types.complex64 else _REAL


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """`array[index]` and the entries after it along the last axis. Lanes past its end are zero."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        address, mask = _place(context, builder, signature, values)
        kind = ir.VectorType(_FLOAT, mask.type.count)
        floats = _call(builder, f"llvm.masked.load.v{kind.count}f32.p0", kind, address, _INT32(4), mask, kind(None))
        step = kind.count // WIDTH
        return _joined(
            builder, [_shuffled(builder, floats, floats, [*range(k, kind.count, step)]) for k in range(step)]
        )

    return _lanes_of(array)(array, index), lower


@intrinsic
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`. Lanes past the end of the last axis are left out."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        (address, mask), floats = _place(context, builder, signature, values), values[2]
        if value == _COMPLEX:
            order = [k // 2 + k % 2 * WIDTH for k in range(2 * WIDTH)]
            real, imag = cgutils.unpack_tuple(builder, floats, 2)
            floats = _shuffled(builder, real, imag, order)
        _call(builder, f"llvm.masked.store.v{mask.type.count}f32.p0", ir.VoidType(), floats, address, _INT32(4), mask)

    return (types.void(array, index, value), lower) if value == _lanes_of(array) else None


@intrinsic
def _view(context: Any, floats: Any, shape: Any, like: Any) -> Any:
    kind = types.Array(like, len(shape), "C")

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        source, view = (
            context.make_array(floats)(context, builder, values[0]),
            context.make_array(kind)(context, builder),
        )
        start = builder.and_(builder.neg(builder.ptrtoint(source.data, _INT64)), _INT64(_ALIGNMENT - 1))
        data = builder.gep(builder.bitcast(source.data, cgutils.voidptr_t), [start])
        extents = cgutils.unpack_tuple(builder, values[1])
        strides = [_INT64(context.get_abi_sizeof(context.get_data_type(like)))]
        for extent in extents[:0:-1]:
            strides.insert(0, builder.mul(strides[0], extent))
        context.populate_array(
            view,
            data=builder.bitcast(data, view.data.type),
            shape=extents,
            strides=strides,
            itemsize=strides[-1],
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, floats, values[0])
        return view._getvalue()

    return kind(floats, types.UniTuple(types.intp, len(shape)), like), lower


@inner
def _floats(vectors: int) -> np.ndarray:
    return np.empty((vectors + 1) * WIDTH, np.float32)  # One more, as room to align them.


@intrinsic
def _count(context: Any, shape: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return reduce(builder.mul, cgutils.unpack_tuple(builder, values[0]))

    return types.intp(types.UniTuple(types.intp, len(shape))), lower


@register_jitable
def reals(shape: tuple[int, ...]) -> Lanes:
    """An array of real lanes, with no values yet."""
    return _view(_floats(_count(shape)), shape, real(0))


@register_jitable
def complexes(shape: tuple[int, ...]) -> Lanes:
    """An array of complex lanes, with no values yet."""
    return _view(_floats(2 * _count(shape)), shape, pair(0, 0))
