"""*Lanes* are 16 numbers that the processor works on at once, and this module has the functions on them.

Kernels use the ordinary operators on lanes, and each becomes one LLVM vector instruction. LLVM splits that
to suit the processor: one register with AVX-512, two with AVX2, four with NEON. Complex lanes keep their
real and imaginary parts in separate vectors. A scalar operand is repeated and takes the lanes' precision.

``load`` and ``store`` do not check bounds. The array's dimensions say what they move:

=================  ========================================================
``(n,)``           16 real numbers from position ``at``
``(2, n)``         16 complex numbers from position ``at`` (a *planar* row)
``(n, 2, 16)``     the 16 complex numbers of row ``at`` (*stacked* rows)
=================  ========================================================
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .lane_type import (
    INT,
    LANES as LANES,
    Lanes,
    Vector as Vector,
    call,
    common_type,
    complex_of,
    is_complex,
    operands,
    pack,
    product,
    shuffle,
    split,
)


def _emit(result: Any, kinds: tuple[Any, ...], build: Any) -> Any:
    """Define an intrinsic whose result is ``build(builder, *operands)``. Operands and result are lists of vectors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return pack(builder, build(builder, *operands(context, builder, kinds, values)))

    return result(*kinds), lower


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a · b + c, fused where the processor can."""
    return _emit(common_type(a, b, c), (a, b, c), product)


@intrinsic
def join(typing: Any, re: Any, im: Any) -> Any:
    """Make complex lanes from their real and imaginary parts."""
    common = common_type(re, im)
    return common and _emit(complex_of(common.part), (re, im), lambda builder, x, y: x + y)


@intrinsic
def real(typing: Any, z: Any) -> Any:
    return _emit(Lanes(z.part), (z,), lambda builder, x: x[:1])


@intrinsic
def imag(typing: Any, z: Any) -> Any:
    return _emit(Lanes(z.part), (z,), lambda builder, x: x[1:])


@intrinsic
def conj(typing: Any, z: Any) -> Any:
    return _emit(z, (z,), lambda builder, x: [x[0], builder.fneg(x[1])])


@intrinsic
def times_j(typing: Any, z: Any) -> Any:
    return _emit(z, (z,), lambda builder, x: [builder.fneg(x[1]), x[0]])


@intrinsic
def swap_pairs(typing: Any, a: Any) -> Any:
    """Return real lanes in the order 1, 0, 3, 2, …"""
    return _emit(a, (a,), lambda builder, x: [shuffle(builder, x[0], x[0], (i ^ 1 for i in range(LANES)))])


@intrinsic
def power(typing: Any, z: Any) -> Any:
    """Return |z|² of complex lanes."""
    return _emit(Lanes(z.part), (z,), lambda b, x: product(b, x[:1], x[:1], [b.fmul(x[1], x[1])]))


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return _emit(a, (a,), lambda builder, x: [call(builder, "sqrt", *x)])


@intrinsic
def nearest_whole(typing: Any, a: Any) -> Any:
    return _emit(a, (a,), lambda builder, x: [call(builder, "rint", *x)])


@intrinsic
def absolute(typing: Any, a: Any) -> Any:
    return _emit(a, (a,), lambda builder, x: [call(builder, "fabs", *x)])


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    """Return the larger of a and b, lane by lane."""
    return _emit(common_type(a, b), (a, b), lambda builder, x, y: [_larger(builder, *x, *y)])


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """Return a in the lanes where the mask holds, and b in the others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*operands(context, builder, (a, b), values[1:]), strict=True)
        return pack(builder, [builder.select(values[0], x, y) for x, y in pairs])

    common = common_type(a, b)
    return common and (common(mask, a, b), lower)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return _emit(types.boolean, (mask,), lambda b, x: [b.icmp_unsigned("!=", b.bitcast(*x, bits), bits(0))])


def _fold(builder: Any, vector: Any, combine: Any) -> Any:
    for span in (8, 4, 2, 1):
        vector = combine(vector, shuffle(builder, vector, vector, (i ^ span for i in range(LANES))))
    return builder.extract_element(vector, INT(0))


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """Return the sum of real lanes, added in a fixed order."""
    return _emit(a.dtype, (a,), lambda builder, x: [_fold(builder, x[0], builder.fadd)])


@intrinsic
def largest(typing: Any, a: Any) -> Any:
    """Return the largest of real lanes."""
    return _emit(a.dtype, (a,), lambda b, x: [_fold(b, x[0], lambda p, q: _larger(b, p, q))])


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    """Put a scalar in every lane."""
    lanes = Lanes(types.unliteral(value))
    return lanes(value), lambda c, b, _, values: pack(b, split(c, b, values[0], value, lanes.part))


@intrinsic
def lane_numbers(typing: Any, dtype: Any) -> Any:
    """Return the lanes 0, 1, … 15."""
    lanes = Lanes(dtype.instance_type)
    return lanes(dtype), lambda context, *_: ir.Constant(context.get_value_type(lanes), list(range(LANES)))


@intrinsic
def convert(typing: Any, a: Any, dtype: Any) -> Any:
    """Convert lanes to another precision or type. Real numbers become ``uint32`` only below 2³¹, rounded down."""
    part = dtype.dtype

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if part == a.part:
            return values[0]
        change = {types.uint32: builder.uitofp, types.float32: builder.fpext, types.float64: builder.fptrunc}
        if part == types.uint8:
            change[types.uint32] = builder.trunc
        elif part == types.uint32:
            change[types.float32] = builder.fptosi
        pieces = split(context, builder, values[0], a, a.part)
        return pack(builder, [change[a.part](x, context.get_value_type(Lanes(part))) for x in pieces])

    return (complex_of(part) if is_complex(a) else Lanes(part))(a, dtype), lower


@intrinsic
def reinterpret(typing: Any, a: Any, dtype: Any) -> Any:
    """Return the same bits as another type of equal size."""
    lanes = Lanes(dtype.instance_type)
    return lanes(a, dtype), lambda c, builder, _, values: builder.bitcast(values[0], c.get_value_type(lanes))


def _pointers(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> list[Any]:
    """Emit the addresses of the one or two vectors at position ``at`` of a contiguous array."""
    array = context.make_array(kind)(context, builder, array)
    if kind.ndim == 3:
        at = builder.mul(at, at.type(2 * LANES))
    offsets = [at]
    if kind.ndim > 1:
        offsets.append(builder.add(at, builder.extract_value(array.shape, kind.ndim - 1)))
    pointer = context.get_value_type(Lanes(kind.dtype)).as_pointer()
    return [builder.bitcast(builder.gep(array.data, [offset]), pointer) for offset in offsets]


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return pack(builder, [builder.load(p, align=4) for p in _pointers(context, builder, array, *values)])

    lanes = Lanes(array.dtype) if array.ndim == 1 else complex_of(array.dtype)
    return (lanes(array, types.intp), lower) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pieces = split(context, builder, values[2], value, array.dtype)
        for pointer, piece in zip(_pointers(context, builder, array, *values[:2]), pieces, strict=True):
            builder.store(piece, pointer, align=4)

    return (types.none(array, types.intp, value), lower) if array.layout == "C" else None
