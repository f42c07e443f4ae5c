"""In-place inverse FFTs of smooth length on stacked rows, by decimation in frequency.

A pass costs about as much as storing its rows, whatever its radix, so large radices are what makes it fast.
"""

import math

import numpy as np

from .jit import inline, step
from .lanes import Vector, fma, load, store, times_j

_SIN_3, _SIN_8 = math.sin(2 * math.pi / 3), math.sqrt(0.5)
_COS_5, _SIN_5 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_25, _SIN_25 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


@inline
def _three(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector, Vector]:
    even, odd = fma(b + c, -0.5, a), times_j(b - c)
    return a + (b + c), fma(odd, _SIN_3, even), fma(odd, -_SIN_3, even)


@inline
def _four(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    a, b, c, d = a + c, b + d, a - c, times_j(b - d)
    return a + b, c + d, a - b, c - d


@inline
def _five(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector) -> tuple[Vector, ...]:
    b, c, d, e = b + e, c + d, times_j(c - d), times_j(b - e)
    even_1, odd_1 = fma(c, _COS_25, fma(b, _COS_5, a)), fma(d, _SIN_25, e * _SIN_5)
    even_2, odd_2 = fma(c, _COS_5, fma(b, _COS_25, a)), fma(d, -_SIN_5, e * _SIN_25)
    return a + (b + c), even_1 + odd_1, even_2 + odd_2, even_2 - odd_2, even_1 - odd_1


@inline
def _six(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, f: Vector) -> tuple[Vector, ...]:
    even, odd = _three(a + d, b + e, c + f), _three(a - d, e - b, c - f)
    return even[0], odd[2], even[1], odd[0], even[2], odd[1]


@inline
def _eight(
    a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, f: Vector, g: Vector, h: Vector
) -> tuple[Vector, ...]:
    even = _four(a + e, b + f, c + g, d + h)
    early = (b - f) * _SIN_8
    late = (d - h) * _SIN_8
    odd = _four(a - e, early + times_j(early), times_j(c - g), times_j(late) - late)
    return even[0], odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3]


@inline
def _put(
    rows: np.ndarray, at: int, gap: int, roots: np.ndarray, root: int, outputs: tuple[Vector, ...]
) -> None:
    store(rows, at, outputs[0])
    for n in range(1, len(outputs)):
        store(rows, at + n * gap, outputs[n] * roots[np.uint64(n * root)])


@inline
def next_radix(length: int) -> int:
    if length % 8 == 0:
        return 8
    return 6 if length % 6 == 0 else 4 if length % 4 == 0 else 5 if length % 5 == 0 else 3 - (length % 3 > 0)


@step
def smooth_idft(rows: np.ndarray, roots: np.ndarray, batch: int) -> None:
    """Transform ``batch`` interleaved sequences of length ``len(roots)``, into digit-reversed order."""
    length, groups = len(roots), 1
    while length > 1:
        radix = next_radix(length)
        length //= radix
        gap = length * batch
        for group in range(groups):
            root, left = 0, batch
            for at in range(group * radix * gap, (group * radix + 1) * gap):
                a, b = load(rows, at), load(rows, at + gap)
                if radix == 2:
                    _put(rows, at, gap, roots, root, (a + b, a - b))
                elif radix == 3:
                    _put(rows, at, gap, roots, root, _three(a, b, load(rows, at + 2 * gap)))
                else:
                    c, d = load(rows, at + 2 * gap), load(rows, at + 3 * gap)
                    if radix == 4:
                        _put(rows, at, gap, roots, root, _four(a, b, c, d))
                    elif radix == 5:
                        _put(rows, at, gap, roots, root, _five(a, b, c, d, load(rows, at + 4 * gap)))
                    else:
                        e, f = load(rows, at + 4 * gap), load(rows, at + 5 * gap)
                        if radix == 6:
                            _put(rows, at, gap, roots, root, _six(a, b, c, d, e, f))
                        else:
                            g = load(rows, at + 6 * gap)
                            h = load(rows, at + 7 * gap)
                            _put(rows, at, gap, roots, root, _eight(a, b, c, d, e, f, g, h))
                left -= 1
                if left == 0:
                    root, left = root + groups, batch
        groups *= radix
