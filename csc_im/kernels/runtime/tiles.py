"""A *tile* is 16 × 16 real numbers. Transposing it in registers moves numbers between rows and lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lane_type import LANES, Lanes, complex_of, pack, shuffle

_QUAD = 4  # So many single-precision numbers fill the 128 bits within which a shuffle is cheap.


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, at: Any, length: int) -> Any:
    """Return the address of ``length`` real numbers of a contiguous array of any shape, real or complex."""
    part = context.get_value_type(getattr(kind.dtype, "underlying_float", kind.dtype))
    numbers = builder.bitcast(context.make_array(kind)(context, builder, array).data, part.as_pointer())
    return builder.bitcast(builder.gep(numbers, [at]), ir.VectorType(part, length).as_pointer())


def _columns(builder: Any, quads: list[Any]) -> list[Any]:
    """Transpose 16 rows of four numbers into four vectors of 16.

    Rows that are four apart are joined as they are loaded, which costs no shuffle. Two rounds of interleaving then
    transpose each 4 × 4 block, and move no number out of its group of four.
    """

    def joined(vectors: list[Any]) -> Any:
        if len(vectors) == 1:
            return vectors[0]
        low, high = joined(vectors[: len(vectors) // 2]), joined(vectors[len(vectors) // 2 :])
        return shuffle(builder, low, high, range(2 * low.type.count))

    vectors = [joined(quads[first::_QUAD]) for first in range(_QUAD)]
    zips = [[i - i % 4 + first + i % 4 // 2 + LANES * (i % 2) for i in range(LANES)] for first in (0, 2)]
    for _ in range(2):
        vectors = [shuffle(builder, vectors[i], vectors[i + 2], picks) for i in (0, 1) for picks in zips]
    return vectors


@intrinsic
def load_tile(typing: Any, array: Any, table: Any, at: Any, offset: Any) -> Any:
    """Return 16 vectors whose lane i holds the 16 real numbers from position ``offset + table[at + i]`` on."""
    lanes = Lanes(getattr(array.dtype, "underlying_float", array.dtype))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, starts, first, shift = values
        starts = builder.gep(context.make_array(table)(context, builder, starts).data, [first])
        places = [builder.add(shift, builder.load(cgutils.gep(builder, starts, i))) for i in range(LANES)]
        rows = [_vector_at(context, builder, array, source, place, _QUAD) for place in places]
        tile = []
        for quad in range(LANES // _QUAD):
            tile += _columns(
                builder, [builder.load(cgutils.gep(builder, row, quad), align=4) for row in rows]
            )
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
            builder.store(vector, _vector_at(context, builder, array, target, place, LANES), align=4)
            place = builder.add(place, gap)

    return types.none(array, types.intp, types.intp, tile), lower


@intrinsic
def load_neighbours(typing: Any, table: Any, places: Any, at: Any) -> Any:
    """Return table[i] and table[i + 1] for i = ``places[at + lane]`` in each lane. The table is ``complex64``.

    Each lane's four real numbers come in one load, which is much faster than the processor's four gathers.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        first = builder.gep(context.make_array(places)(context, builder, values[1]).data, [values[2]])
        quad, quads = ir.VectorType(ir.FloatType(), _QUAD).as_pointer(), []
        for lane in range(LANES):
            place = builder.zext(builder.load(cgutils.gep(builder, first, lane)), cgutils.intp_t)
            quads.append(builder.load(builder.bitcast(builder.gep(data, [place]), quad), align=4))
        parts = _columns(builder, quads)
        return pack(builder, [pack(builder, parts[:2]), pack(builder, parts[2:])])

    if table.dtype == types.complex64 and places.dtype == types.uint32 and table.layout == "C":
        return types.UniTuple(complex_of(types.float32), 2)(table, places, types.intp), lower
    return None
