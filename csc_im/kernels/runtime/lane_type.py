"""This defines the Numba type behind ``lanes``, and gives it operators that are LLVM's vector instructions."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
Vector = Any  # Lanes are annotated so, because their type exists only in compiled code.
INT = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.part = getattr(dtype, "underlying_float", dtype)
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.part).get_value_type(), LANES)
        super().__init__(manager, lanes, ir.ArrayType(vector, 2) if is_complex(lanes) else vector)


def is_complex(kind: Any) -> bool:
    return isinstance(kind.dtype if isinstance(kind, Lanes) else kind, types.Complex)


def complex_of(part: Any) -> Lanes:
    return Lanes(types.complex64 if part == types.float32 else types.complex128)


def common_type(*kinds: Any) -> Lanes | None:
    """Return the type of an operation on these operands, or None if they do not mix."""
    parts = {kind.part for kind in kinds if isinstance(kind, Lanes)}
    if len(parts) != 1 or not all(isinstance(kind, Lanes | types.Number) for kind in kinds):
        return None
    return complex_of(*parts) if any(map(is_complex, kinds)) else Lanes(*parts)


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT, len(picks)), picks))


def split(context: Any, builder: Any, value: Any, kind: Any, part: Any) -> list[Any]:
    """Return an operand as vectors of ``part``: one if it is real, and two if it is complex."""
    pieces = [builder.extract_value(value, i) for i in (0, 1)] if is_complex(kind) else [value]
    if isinstance(kind, Lanes):
        return pieces
    blank = ir.Constant(context.get_value_type(Lanes(part)), ir.Undefined)
    scalars = [context.cast(builder, x, getattr(kind, "underlying_float", kind), part) for x in pieces]
    return [shuffle(builder, builder.insert_element(blank, x, INT(0)), blank, [0] * LANES) for x in scalars]


def pack(builder: Any, pieces: list[Any]) -> Any:
    return pieces[0] if len(pieces) == 1 else cgutils.pack_array(builder, pieces)


def operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[list[Any]]:
    part = next(kind.part for kind in kinds if isinstance(kind, Lanes))
    return [split(context, builder, value, kind, part) for value, kind in zip(values, kinds, strict=True)]


def call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    name = f"llvm.{name}.v{LANES}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


def product(builder: Any, left: list[Any], right: list[Any], addend: list[Any]) -> list[Any]:
    """Emit left · right + addend, for any mix of real and complex, in fused multiply-adds."""
    sums = dict(enumerate(addend))
    for i, x in enumerate(left):
        for j, y in enumerate(right):
            factor, at = builder.fneg(x) if i + j == 2 else x, (i + j) % 2
            sums[at] = (
                call(builder, "fmuladd", factor, y, sums[at]) if at in sums else builder.fmul(factor, y)
            )
    return list(sums.values())


def _define(function: Any, on_floats: str | None, on_integers: str | None) -> None:
    """Give lanes a binary operator: an LLVM instruction by name, or a comparison by its sign."""
    compares = on_floats in ("<", ">", ">=")

    @type_callable(function)
    def typing(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            common = common_type(left, right)
            return Lanes(types.boolean) if common and compares else common

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = operands(context, builder, signature.args, values)
        if isinstance(left[0].type.element, ir.IntType):
            if compares:
                return builder.icmp_unsigned(on_integers, left[0], right[0])
            return getattr(builder, str(on_integers))(left[0], right[0])
        if compares:
            return builder.fcmp_ordered(on_floats, left[0], right[0])
        if on_floats == "fmul":
            return pack(builder, product(builder, left, right, []))
        if on_floats == "fdiv":  # Only a real divisor is supported.
            return pack(builder, [builder.fdiv(x, *right) for x in left])
        zero = [ir.Constant(left[0].type, None)]
        pairs = list(zip(left + zero, right + zero, strict=False))[: max(len(left), len(right))]
        return pack(builder, [getattr(builder, str(on_floats))(x, y) for x, y in pairs])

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
