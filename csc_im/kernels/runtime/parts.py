"""A DFT butterfly loads and stores its rows in *parts*: groups of lanes narrow enough to stay in registers.

Eight rows of 16 complex numbers fill half of AVX-512's registers, and twice AVX2's. So without AVX-512 there are
two parts, and each half of the lanes goes through a butterfly in turn. The other lanes are undefined meanwhile, and
LLVM drops their work.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from .lane_type import LANES, complex_of, pack, product, shuffle, split


def _has_avx512() -> bool:
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # On some systems LLVM cannot read the processor's features.
        return False


PARTS = 1 if _has_avx512() else 2
_WIDTH = LANES // PARTS


def _entry(context: Any, builder: Any, kind: Any, array: Any, at: Any, offset: int) -> Any:
    """Emit a load of ``array[at + offset]``."""
    data = context.make_array(kind)(context, builder, array).data
    return context.unpack_value(builder, kind.dtype, builder.gep(data, [builder.add(at, at.type(offset))]))


def _addresses(context: Any, builder: Any, kinds: Any, values: Any, offset: int) -> list[Any]:
    """Emit the addresses of the real and the imaginary lanes of one part of the row ``rows[at + offset]``.

    ``kinds`` and ``values`` start with the types and values of the first four arguments of ``load_parts``.
    """
    stacked, rows, at, part = values[:4]
    row = builder.sext(_entry(context, builder, kinds[1], rows, at, offset), part.type)
    vector = ir.VectorType(context.get_value_type(kinds[0].dtype), _WIDTH)
    data = builder.bitcast(context.make_array(kinds[0])(context, builder, stacked).data, vector.as_pointer())
    first = builder.gep(builder.gep(data, [part]), [builder.mul(row, row.type(2 * PARTS))])
    return [first, builder.gep(first, [row.type(PARTS)])]


@intrinsic(prefer_literal=True)
def load_parts(typing: Any, stacked: Any, rows: Any, at: Any, part: Any, count: Any) -> Any:
    """Return one part of each of the stacked rows ``rows[at : at + count]``. The count must be a constant."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def loaded(offset: int) -> Any:
            pieces = [
                builder.load(p, align=4) for p in _addresses(context, builder, signature.args, values, offset)
            ]
            return pack(builder, [shuffle(builder, x, x.type(ir.Undefined), range(LANES)) for x in pieces])

        return cgutils.pack_array(builder, [loaded(offset) for offset in range(count.literal_value)])

    if isinstance(count, types.IntegerLiteral):
        result = types.UniTuple(complex_of(stacked.dtype), count.literal_value)
        return result(stacked, rows, types.intp, types.intp, count), lower
    return None


@intrinsic
def store_parts(
    typing: Any, stacked: Any, rows: Any, at: Any, part: Any, outputs: Any, factors: Any, scaled: Any
) -> Any:
    """Store a tuple of lanes where ``load_parts`` finds them.

    If they are ``scaled``, each is first multiplied by its own entry of ``factors[at:]``.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def store_all(multiplies: bool) -> None:
            for offset, output in enumerate(cgutils.unpack_tuple(builder, values[4])):
                pieces = split(context, builder, output, outputs.dtype, stacked.dtype)
                if multiplies:
                    factor = _entry(context, builder, factors, values[5], values[2], offset)
                    factor = split(context, builder, factor, factors.dtype, stacked.dtype)
                    pieces = product(builder, pieces, factor, [])
                addresses = _addresses(context, builder, signature.args, values, offset)
                for address, piece in zip(addresses, pieces, strict=True):
                    builder.store(shuffle(builder, piece, piece, range(_WIDTH)), address, align=4)

        with builder.if_else(values[6]) as branches:
            for branch, multiplies in zip(branches, (True, False), strict=True):
                with branch:
                    store_all(multiplies)

    return types.none(stacked, rows, types.intp, types.intp, outputs, factors, types.boolean), lower
