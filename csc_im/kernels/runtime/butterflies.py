"""A butterfly is an inverse DFT of a few points. These take lanes, and so do 16 of them at once."""

import math

from .jit import inline
from .lanes import Vector, fma, times_j

_SIN_3, _SIN_8 = math.sin(2 * math.pi / 3), math.sqrt(0.5)
_COS_5, _SIN_5 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_25, _SIN_25 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


@inline
def three(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector, Vector]:
    even, odd = fma(b + c, -0.5, a), times_j(b - c)
    return a + (b + c), fma(odd, _SIN_3, even), fma(odd, -_SIN_3, even)


@inline
def four(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    a, b, c, d = a + c, b + d, a - c, times_j(b - d)
    return a + b, c + d, a - b, c - d


@inline
def five(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector) -> tuple[Vector, ...]:
    b, c, d, e = b + e, c + d, times_j(c - d), times_j(b - e)
    even_1, odd_1 = fma(c, _COS_25, fma(b, _COS_5, a)), fma(d, _SIN_25, e * _SIN_5)
    even_2, odd_2 = fma(c, _COS_5, fma(b, _COS_25, a)), fma(d, -_SIN_5, e * _SIN_25)
    return a + (b + c), even_1 + odd_1, even_2 + odd_2, even_2 - odd_2, even_1 - odd_1


@inline
def six(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, f: Vector) -> tuple[Vector, ...]:
    even, odd = three(a + d, b + e, c + f), three(a - d, e - b, c - f)
    return even[0], odd[2], even[1], odd[0], even[2], odd[1]


@inline
def eight(
    a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, f: Vector, g: Vector, h: Vector
) -> tuple[Vector, ...]:
    even = four(a + e, b + f, c + g, d + h)
    early = (b - f) * _SIN_8
    late = (d - h) * _SIN_8
    odd = four(a - e, early + times_j(early), times_j(c - g), times_j(late) - late)
    return even[0], odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3]
