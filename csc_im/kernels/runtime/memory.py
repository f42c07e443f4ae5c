"""Compiled code allocates its working arrays with ``aligned``."""

import functools
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# A cache line of an x86 processor has this many bytes, as do 16 lanes in single precision.
CACHE_LINE = 64


@intrinsic
def aligned(typing: Any, shape: Any, dtype: Any) -> Any:
    """Return ``np.zeros(shape, dtype)``, aligned to a cache line so that no vector straddles two lines.

    It also compiles quickly, whereas NumPy's constructors take a tenth of a second for each kind of array.
    """
    axes = len(shape) if isinstance(shape, types.BaseTuple) else 1
    kind = types.Array(dtype.instance_type, axes, "C")
    sizes = types.UniTuple(types.intp, axes) if isinstance(shape, types.BaseTuple) else types.intp

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lengths = [values[0]] if sizes == types.intp else cgutils.unpack_tuple(builder, values[0])
        item = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        # The first span is the array's size in bytes, and the others are its strides.
        spans = [functools.reduce(builder.mul, lengths[axis:], item) for axis in range(axes + 1)]
        owner = context.nrt.meminfo_alloc_aligned(builder, spans[0], CACHE_LINE)
        data = context.nrt.meminfo_data(builder, owner)
        cgutils.memset(builder, data, spans[0], 0)
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(data, array.data.type)
        context.populate_array(
            array, data=data, shape=lengths, strides=spans[1:], itemsize=item, meminfo=owner
        )
        return array._getvalue()

    return kind(sizes, dtype), lower
