"""A Numba type for sixteen numbers that are worked on at once.

Kernels use the ordinary operators on it, and each becomes one LLVM vector instruction. LLVM splits that
to suit the processor: one register with AVX-512, two with AVX2, four with NEON. Complex lanes keep their
real and imaginary parts in separate vectors. A scalar operand is repeated and takes the lanes' precision.

``load`` and ``store`` do not check bounds. The array's dimensions say what they move:

=================  ========================================================
``(n,)``           16 real numbers from position ``at``
``(2, n)``         16 complex numbers from position ``at`` (a *planar* row)
``(n, 2, 16)``     the 16 complex numbers of row ``at`` (*stacked* rows)
=================  ========================================================
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Vector = Any  # How lanes are annotated: the type exists only in compiled code.
_INT = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.part = getattr(dtype, "underlying_float", dtype)
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.part).get_value_type(), LANES)
        super().__init__(manager, lanes, ir.ArrayType(vector, 2) if _is_complex(lanes) else vector)


def _is_complex(kind: Any) -> bool:
    return isinstance(kind.dtype if isinstance(kind, Lanes) else kind, types.Complex)


def _complex_of(part: Any) -> Lanes:
    return Lanes(types.complex64 if part == types.float32 else types.complex128)


def _common(*kinds: Any) -> Lanes | None:
    """The type of an operation on these operands, or None if they do not mix."""
    parts = {kind.part for kind in kinds if isinstance(kind, Lanes)}
    if len(parts) != 1 or not all(isinstance(kind, Lanes | types.Number) for kind in kinds):
        return None
    return _complex_of(*parts) if any(map(_is_complex, kinds)) else Lanes(*parts)


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), list(picks)))


def _split(context: Any, builder: Any, value: Any, kind: Any, part: Any) -> list[Any]:
    """An operand as vectors of ``part``: one if it is real, two if it is complex."""
    pieces = [builder.extract_value(value, i) for i in (0, 1)] if _is_complex(kind) else [value]
    if isinstance(kind, Lanes):
        return pieces
    blank = ir.Constant(context.get_value_type(Lanes(part)), ir.Undefined)
    scalars = [context.cast(builder, x, getattr(kind, "underlying_float", kind), part) for x in pieces]
    return [shuffle(builder, builder.insert_element(blank, x, _INT(0)), blank, [0] * LANES) for x in scalars]


def _pack(builder: Any, pieces: list[Any]) -> Any:
    return pieces[0] if len(pieces) == 1 else cgutils.pack_array(builder, pieces)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[list[Any]]:
    part = next(kind.part for kind in kinds if isinstance(kind, Lanes))
    return [_split(context, builder, value, kind, part) for value, kind in zip(values, kinds, strict=True)]


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    name = f"llvm.{name}.v{LANES}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


def _product(builder: Any, left: list[Any], right: list[Any], addend: list[Any]) -> list[Any]:
    """left · right + addend, for any mix of real and complex, in fused multiply-adds."""
    sums = dict(enumerate(addend))
    for i, x in enumerate(left):
        for j, y in enumerate(right):
            factor, at = builder.fneg(x) if i + j == 2 else x, (i + j) % 2
            sums[at] = (
                _call(builder, "fmuladd", factor, y, sums[at]) if at in sums else builder.fmul(factor, y)
            )
    return list(sums.values())


def _define(function: Any, on_floats: str | None, on_integers: str | None) -> None:
    """Give lanes a binary operator: an LLVM instruction by name, or a comparison by its sign."""
    compares = on_floats in ("<", ">", ">=")

    @type_callable(function)
    def typing(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            common = _common(left, right)
            return Lanes(types.boolean) if common and compares else common

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = _operands(context, builder, signature.args, values)
        if isinstance(left[0].type.element, ir.IntType):
            if compares:
                return builder.icmp_unsigned(on_integers, left[0], right[0])
            return getattr(builder, str(on_integers))(left[0], right[0])
        if compares:
            return builder.fcmp_ordered(on_floats, left[0], right[0])
        if on_floats == "fmul":
            return _pack(builder, _product(builder, left, right, []))
        if on_floats == "fdiv":  # by real numbers only
            return _pack(builder, [builder.fdiv(x, *right) for x in left])
        zero = [ir.Constant(left[0].type, None)]
        pairs = list(zip(left + zero, right + zero, strict=False))[: max(len(left), len(right))]
        return _pack(builder, [getattr(builder, str(on_floats))(x, y) for x, y in pairs])

    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lower)


for _functions, _on_floats, _on_integers in (
    ((operator.add, operator.iadd), "fadd", "add"),
    ((operator.sub, operator.isub), "fsub", "sub"),
    ((operator.mul, operator.imul), "fmul", "mul"),
    ((operator.truediv,), "fdiv", None),
    ((operator.and_,), None, "and_"),
    ((operator.or_,), None, "or_"),
    ((operator.xor,), None, "xor"),
    ((operator.lshift,), None, "shl"),
    ((operator.rshift,), None, "lshr"),
    ((operator.lt,), "<", "<"),
    ((operator.gt,), ">", ">"),
    ((operator.ge,), ">=", ">="),
):
    for _function in _functions:
        _define(_function, _on_floats, _on_integers)


def _emit(result: Any, kinds: tuple[Any, ...], build: Any) -> Any:
    """The intrinsic whose result is ``build(builder, *operands)``, operands and result as lists of vectors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pack(builder, build(builder, *_operands(context, builder, kinds, values)))

    return result(*kinds), lower


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c."""
    return _emit(_common(a, b, c), (a, b, c), _product)


@intrinsic
def join(typing: Any, re: Any, im: Any) -> Any:
    """Complex lanes from their two parts."""
    common = _common(re, im)
    return common and _emit(_complex_of(common.part), (re, im), lambda builder, x, y: x + y)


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
    """Real lanes in the order 1, 0, 3, 2, …"""
    return _emit(a, (a,), lambda builder, x: [shuffle(builder, x[0], x[0], (i ^ 1 for i in range(LANES)))])


@intrinsic
def power(typing: Any, z: Any) -> Any:
    """|z|² of complex lanes."""
    return _emit(Lanes(z.part), (z,), lambda b, x: _product(b, x[:1], x[:1], [b.fmul(x[1], x[1])]))


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return _emit(a, (a,), lambda builder, x: [_call(builder, "sqrt", *x)])


@intrinsic
def absolute(typing: Any, a: Any) -> Any:
    return _emit(a, (a,), lambda builder, x: [_call(builder, "fabs", *x)])


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    """The larger of a and b, lane by lane."""
    return _emit(_common(a, b), (a, b), lambda builder, x, y: [_larger(builder, *x, *y)])


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes where the mask holds, b in the others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*_operands(context, builder, (a, b), values[1:]), strict=True)
        return _pack(builder, [builder.select(values[0], x, y) for x, y in pairs])

    common = _common(a, b)
    return common and (common(mask, a, b), lower)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return _emit(types.boolean, (mask,), lambda b, x: [b.icmp_unsigned("!=", b.bitcast(*x, bits), bits(0))])


def _fold(builder: Any, vector: Any, combine: Any) -> Any:
    for span in (8, 4, 2, 1):
        vector = combine(vector, shuffle(builder, vector, vector, (i ^ span for i in range(LANES))))
    return builder.extract_element(vector, _INT(0))


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of real lanes, in a fixed order."""
    return _emit(a.dtype, (a,), lambda builder, x: [_fold(builder, x[0], builder.fadd)])


@intrinsic
def largest(typing: Any, a: Any) -> Any:
    """The largest of real lanes."""
    return _emit(a.dtype, (a,), lambda b, x: [_fold(b, x[0], lambda p, q: _larger(b, p, q))])


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    """A scalar in every lane."""
    lanes = Lanes(types.unliteral(value))
    return lanes(value), lambda c, b, _, values: _pack(b, _split(c, b, values[0], value, lanes.part))


@intrinsic
def lane_numbers(typing: Any, dtype: Any) -> Any:
    """0, 1, … 15."""
    lanes = Lanes(dtype.instance_type)
    return lanes(dtype), lambda context, *_: ir.Constant(context.get_value_type(lanes), list(range(LANES)))


@intrinsic
def convert(typing: Any, a: Any, dtype: Any) -> Any:
    """The same values as ``float32`` or ``float64`` parts."""
    part = dtype.dtype

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if part == a.part:
            return values[0]
        change = {types.uint32: builder.uitofp, types.float32: builder.fpext, types.float64: builder.fptrunc}
        pieces = _split(context, builder, values[0], a, a.part)
        return _pack(builder, [change[a.part](x, context.get_value_type(Lanes(part))) for x in pieces])

    return (_complex_of(part) if _is_complex(a) else Lanes(part))(a, dtype), lower


@intrinsic
def reinterpret(typing: Any, a: Any, dtype: Any) -> Any:
    """The same bits as another type of equal size."""
    lanes = Lanes(dtype.instance_type)
    return lanes(a, dtype), lambda c, builder, _, values: builder.bitcast(values[0], c.get_value_type(lanes))


def _pointers(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> list[Any]:
    """Where the one or two vectors at position ``at`` of a contiguous array lie."""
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
        return _pack(builder, [builder.load(p, align=4) for p in _pointers(context, builder, array, *values)])

    lanes = Lanes(array.dtype) if array.ndim == 1 else _complex_of(array.dtype)
    return (lanes(array, types.intp), lower) if array.layout == "C" else None


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pieces = _split(context, builder, values[2], value, array.dtype)
        for pointer, piece in zip(_pointers(context, builder, array, *values[:2]), pieces, strict=True):
            builder.store(piece, pointer, align=4)

    return (types.none(array, types.intp, value), lower) if array.layout == "C" else None
