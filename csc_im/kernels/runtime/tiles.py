"""Between rows and lanes, by transposing tiles of 16 × 16 numbers in registers."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lane_type import LANES, Lanes, shuffle


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    """The address of 16 real numbers of a contiguous array of any shape, real or complex."""
    part = getattr(kind.dtype, "underlying_float", kind.dtype)
    data = context.make_array(kind)(context, builder, array).data
    numbers = builder.bitcast(data, context.get_value_type(part).as_pointer())
    return builder.bitcast(builder.gep(numbers, [at]), context.get_value_type(Lanes(part)).as_pointer())


@intrinsic
def load_tile(typing: Any, array: Any, table: Any, at: Any, offset: Any) -> Any:
    """Sixteen lanes whose lane i holds the 16 real numbers from position ``offset + table[at + i]`` on."""
    lanes = Lanes(getattr(array.dtype, "underlying_float", array.dtype))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, starts, first, shift = values
        starts = builder.gep(context.make_array(table)(context, builder, starts).data, [first])
        places = [builder.add(shift, builder.load(cgutils.gep(builder, starts, i))) for i in range(LANES)]
        tile = [builder.load(_vector_at(context, builder, array, source, place), align=4) for place in places]
        half = LANES // 2
        zips = [[start + i // 2 + LANES * (i % 2) for i in range(LANES)] for start in (0, half)]
        for _ in range(4):  # four perfect shuffles transpose 16 × 16
            tile = [shuffle(builder, tile[i], tile[i + half], picks) for i in range(half) for picks in zips]
        return cgutils.pack_array(builder, tile)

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
