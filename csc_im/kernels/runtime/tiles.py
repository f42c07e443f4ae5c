"""Between rows and lanes, by transposing tiles of 16 × 16 numbers in registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lane_type import LANES, Lanes, complex_of, pack, shuffle


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    """The address of 16 real numbers of a contiguous array of any shape, real or complex."""
    part = getattr(kind.dtype, "underlying_float", kind.dtype)
    data = context.make_array(kind)(context, builder, array).data
    numbers = builder.bitcast(data, context.get_value_type(part).as_pointer())
    return builder.bitcast(builder.gep(numbers, [at]), context.get_value_type(Lanes(part)).as_pointer())


def _transposed(builder: Any, tile: list[Any]) -> list[Any]:
    """First each 4 × 4 block, and then the blocks' places.

    Numbers cross between groups of four only as whole groups, so each shuffle is at most one instruction to a register.
    """
    lanes = range(LANES)
    zips = [[i - i % 4 + first + i % 4 // 2 + LANES * (i % 2) for i in lanes] for first in (0, 2)]
    for _ in range(2):  # two perfect shuffles transpose 4 × 4
        tile = [shuffle(builder, tile[i], tile[i + 2], picks) for i in lanes if i % 4 < 2 for picks in zips]
    for span in (4, 8):
        lower = [LANES + i - span if i & span else i for i in lanes]
        upper = [pick + span for pick in lower]
        tile = [
            shuffle(builder, tile[i & ~span], tile[i | span], upper if i & span else lower) for i in lanes
        ]
    return tile


@intrinsic
def load_tile(typing: Any, array: Any, table: Any, at: Any, offset: Any) -> Any:
    """Sixteen lanes whose lane i holds the 16 real numbers from position ``offset + table[at + i]`` on."""
    lanes = Lanes(getattr(array.dtype, "underlying_float", array.dtype))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, starts, first, shift = values
        starts = builder.gep(context.make_array(table)(context, builder, starts).data, [first])
        places = [builder.add(shift, builder.load(cgutils.gep(builder, starts, i))) for i in range(LANES)]
        tile = [builder.load(_vector_at(context, builder, array, source, place), align=4) for place in places]
        return cgutils.pack_array(builder, _transposed(builder, tile))

    if array.layout == "C" and table.dtype == types.int64:
        return types.UniTuple(lanes, LANES)(array, table, types.intp, types.intp), lower
    return None


@intrinsic
def store_tile(typing: Any, array: Any, at: Any, stride: Any, tile: Any) -> Any:
    """Store the lanes of a tile from position ``at`` on, ``stride`` real numbers apart."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, place, gap, vectors = values
        for vector in cgutils.unpack_tuple(builder, vectors):
            builder.store(vector, _vector_at(context, builder, array, target, place), align=4)
            place = builder.add(place, gap)

    return types.none(array, types.intp, types.intp, tile), lower


@intrinsic
def load_neighbours(typing: Any, table: Any, places: Any, at: Any) -> Any:
    """table[i] and table[i + 1] of single-precision complex numbers, for i = ``places[at + lane]`` in each lane.

    Each lane's four real numbers come in one load, which is much faster than the processor's four gathers.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        first = builder.gep(context.make_array(places)(context, builder, values[1]).data, [values[2]])
        quad, runs = ir.VectorType(ir.FloatType(), 4).as_pointer(), []
        for lane in range(LANES):
            place = builder.load(cgutils.gep(builder, first, lane))
            runs.append(
                builder.load(
                    builder.bitcast(builder.gep(data, [builder.zext(place, ir.IntType(64))]), quad), align=4
                )
            )
        while len(runs) > 1:
            runs = [
                shuffle(builder, a, b, range(2 * a.type.count))
                for a, b in zip(runs[::2], runs[1::2], strict=True)
            ]
        parts = [shuffle(builder, runs[0], runs[0], range(part, 4 * LANES, 4)) for part in range(4)]
        return pack(builder, [pack(builder, parts[:2]), pack(builder, parts[2:])])

    if table.dtype == types.complex64 and places.dtype == types.uint32 and table.layout == "C":
        return types.UniTuple(complex_of(types.float32), 2)(table, places, types.intp), lower
    return None
