"""Eight complex numbers as one value in a numba kernel, so that its arithmetic runs in the processor's vector unit.

The compiler does not vectorise complex arithmetic over a few nodes by itself. `Lanes` are two of LLVM's vectors, the
real and the imaginary parts, which it splits into whatever registers the processor has. They add, subtract and
multiply with each other and with floats. In an array of floats, `Lanes` take a last axis of 2 x `WIDTH`.

Compile functions that use them with this module's `kernel`, whose disk cache notices a change of this file.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..inputs import Array
from ..kernel_cache import kernel_using

kernel = kernel_using(__file__)
WIDTH = 8
_CACHE_LINE = 8  # floats
_INDEX = ir.IntType(32)
_PLANE, _PAIRS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.DoubleType(), 2 * WIDTH)
_FUSED = ("contract",)
_intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], intrinsic)


class Lanes(types.Type):
    """The numba type."""

    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = Lanes()


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_PLANE, 2))


def empty(*shape: int) -> Array:
    """An array of `Lanes` that begins on a cache line, as a vector that straddles two takes twice as long to move."""
    size = math.prod(shape) * 2 * WIDTH
    floats = np.empty(size + _CACHE_LINE)
    first = -(ctypes.addressof(ctypes.c_char.from_buffer(floats.data)) // floats.itemsize) % _CACHE_LINE
    return floats[first : first + size].reshape(*shape, 2 * WIDTH)


def sizes(lanes: Array) -> Array:
    """The absolute values of an array of `Lanes`."""
    return np.hypot(lanes[..., :WIDTH], lanes[..., WIDTH:])


def _numbers(values: Any) -> ir.Constant:
    return ir.Constant(ir.VectorType(_INDEX, len(values)), list(values))


def _repeated(builder: Any, scalar: Any, count: int) -> Any:
    vector = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, count), None), scalar, _INDEX(0))
    return builder.shuffle_vector(vector, vector, _numbers([0] * count))


def _packed(builder: Any, real: Any, imaginary: Any) -> Any:
    return cgutils.pack_array(builder, [real, imaginary])


def _planes(builder: Any, value: Any) -> tuple[Any, Any]:
    """The real and imaginary parts of `Lanes` or of a float, which has None for the latter."""
    if isinstance(value.type, ir.DoubleType):
        return _repeated(builder, value, WIDTH), None
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _sum(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
    (a, b), (c, d) = (_planes(builder, each) for each in operands)
    return _packed(builder, builder.fadd(a, c, flags=_FUSED), builder.fadd(b, d, flags=_FUSED) if b and d else b or d)


def _difference(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
    (a, b), (c, d) = (_planes(builder, each) for each in operands)
    imaginary = builder.fsub(b or _PLANE(None), d or _PLANE(None), flags=_FUSED)
    return _packed(builder, builder.fsub(a, c, flags=_FUSED), imaginary)


def _product(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
    (a, b), (c, d) = (_planes(builder, each) for each in operands)
    ac, bd, ad, bc = (p and q and builder.fmul(p, q, flags=_FUSED) for p, q in ((a, c), (b, d), (a, d), (b, c)))
    if not bd:
        return _packed(builder, ac, ad or bc)
    return _packed(builder, builder.fsub(ac, bd, flags=_FUSED), builder.fadd(ad, bc, flags=_FUSED))


_OPERANDS = ((_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES))
for _operator, _lowering in ((operator.add, _sum), (operator.sub, _difference), (operator.mul, _product)):
    type_callable(_operator)(lambda _context: lambda a, b: _LANES if (a, b) in _OPERANDS else None)
    for _kinds in _OPERANDS:
        lower_builtin(_operator, *_kinds)(_lowering)


@_intrinsic
def zero(_typing: Any) -> Any:
    """`Lanes` of 0."""
    return _LANES(), lambda *_: ir.Constant(ir.ArrayType(_PLANE, 2), None)


@_intrinsic
def inverse(_typing: Any, z: Any) -> Any:
    """1 / z."""

    def lowered(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        a, b = _planes(builder, operands[0])
        square = builder.fadd(builder.fmul(a, a, flags=_FUSED), builder.fmul(b, b, flags=_FUSED), flags=_FUSED)
        scale = builder.fdiv(ir.Constant(_PLANE, [1.0] * WIDTH), square)
        return _packed(builder, builder.fmul(a, scale), builder.fneg(builder.fmul(b, scale)))

    return _LANES(z), lowered


@_intrinsic
def squared(_typing: Any, z: Any) -> Any:
    """The sum of |z|² over the lanes."""

    def lowered(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        a, b = _planes(builder, operands[0])
        squares, count = builder.fadd(builder.fmul(a, a), builder.fmul(b, b)), WIDTH
        while count := count // 2:
            halves = (_numbers(range(first, first + count)) for first in (0, count))
            squares = builder.fadd(*(builder.shuffle_vector(squares, squares, half) for half in halves))
        return builder.extract_element(squares, _INDEX(0))

    return types.float64(z), lowered


def _address(context: Any, builder: Any, signature: Any, operands: Any) -> tuple[Any, Any]:
    """Where an array's `Lanes` begin, and for a complex array the mask of the floats that lie within its row."""
    kind, array = signature.args[0], context.make_array(signature.args[0])(context, builder, operands[0])
    numbers = zip(cgutils.unpack_tuple(builder, operands[1]), signature.args[1], strict=True)
    index = [context.cast(builder, number, its_kind, types.intp) for number, its_kind in numbers]
    if kind.dtype == types.float64:
        pointer = cgutils.get_item_pointer(context, builder, kind, array, [*index, cgutils.intp_t(0)])
        return builder.bitcast(pointer, _PLANE.as_pointer()), None
    index[-1] = builder.mul(index[-1], cgutils.intp_t(WIDTH))
    left = builder.trunc(builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1]), _INDEX)
    lanes = _numbers([place // 2 for place in range(2 * WIDTH)])
    pointer = builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), _PAIRS.as_pointer())
    return pointer, builder.icmp_signed("<", lanes, _repeated(builder, left, 2 * WIDTH))


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{2 * WIDTH}f64.p0"), operands)


def _addressable(array: Any, index: Any) -> bool:
    return array.layout == "C" and array.ndim == len(index) + {types.float64: 1, types.complex128: 0}[array.dtype]


@_intrinsic
def read(_typing: Any, array: Any, index: Any) -> Any:
    """The `Lanes` at a tuple of indices. A complex array's last index counts in `WIDTH`s; past its end it reads 0."""

    def lowered(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        pointer, mask = _address(context, builder, signature, operands)
        if not mask:
            return _packed(builder, *(builder.load(builder.gep(pointer, [_INDEX(part)]), align=8) for part in (0, 1)))
        pairs = _call(builder, "llvm.masked.load", _PAIRS, pointer, _INDEX(8), mask, _PAIRS(None))
        parts = (_numbers(range(part, 2 * WIDTH, 2)) for part in (0, 1))
        return _packed(builder, *(builder.shuffle_vector(pairs, pairs, part) for part in parts))

    return (_LANES(array, index), lowered) if _addressable(array, index) else None


@_intrinsic
def write(_typing: Any, array: Any, index: Any, z: Any) -> Any:
    """Put `Lanes` where `read` finds them."""

    def lowered(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        (pointer, mask), planes = _address(context, builder, signature, operands), _planes(builder, operands[2])
        if mask:
            order = _numbers([place // 2 + place % 2 * WIDTH for place in range(2 * WIDTH)])
            pairs = builder.shuffle_vector(*planes, order)
            _call(builder, "llvm.masked.store", ir.VoidType(), pairs, pointer, _INDEX(8), mask)
        else:
            for part, plane in enumerate(planes):
                builder.store(plane, builder.gep(pointer, [_INDEX(part)]), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, z), lowered) if _addressable(array, index) else None
