"""Each random number is a pure function of a key, a frame, a stream and a position, through the ``threefry`` cipher.

So a frame gets the same numbers whichever thread, process or batch draws it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from .jit import cached, inline, step
from .lanes import (
    LANES,
    Vector,
    convert,
    fma,
    imag,
    join,
    lane_numbers,
    load,
    real,
    reinterpret,
    repeat,
    sqrt,
    store,
    where,
)
from .memory import aligned
from .parts import PARTS
from .rows import SEGMENT, entry, padded
from .threefry import threefry

# A frame has four streams of numbers. Its symbol number n uses stream + STREAMS · n.
BITS, NOISE, CHANNEL, CHOICES, STREAMS = range(5)
# So many counters go through the generator at once. AVX-512's registers hold four, and AVX2's only one.
_CHAINS = 4 if PARTS == 1 else 1
_ONE, _ROOT_HALF = 0x3F800000, 0x3F3504F3  # These are the bits of 1 and 1/√2 in single precision.
Key = tuple[Any, Any, Any, Any]
Words = tuple[Vector, Vector, Vector, Vector]


@inline
def read_key(key: np.ndarray) -> Key:
    """Return a key's four words as a tuple, which a loop can keep in registers."""
    return np.int64(key[0]), np.int64(key[1]), np.int64(key[2]), np.int64(key[3])


def _even_polynomial(
    function: Callable[[np.ndarray], np.ndarray], top: float, degree: int
) -> tuple[float, ...]:
    """Return the coefficients of the polynomial in x² that matches an even function for |x| up to ``top``.

    It interpolates at Chebyshev's nodes, and so reaches single precision with fewer terms than Taylor's series.
    """
    squares = top**2 * np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (2 * degree + 2)) ** 2
    return tuple(np.linalg.solve(np.vander(squares, increasing=True), function(np.sqrt(squares))).tolist())


# These degrees are the lowest whose relative error is near single precision's rounding, 1e-7.
_ARTANH = _even_polynomial(lambda s: np.arctanh(s) / s, 3 - math.sqrt(8), 2)
_SINE = _even_polynomial(lambda x: np.sin(x) / x, math.pi / 4, 3)
_COSINE = _even_polynomial(np.cos, math.pi / 4, 3)


@inline
def _radius_squared(a: Vector, b: Vector) -> Vector:
    """Return -ln(u) / 2 for a uniform u of 40 bits, with which a variate reaches 7.5 standard deviations.

    With u = 2^e · m and m between 1/√2 and √2, ln m = 2 artanh((m - 1) / (m + 1)).
    """
    u = fma(convert(a, np.float32), 2.0**-32, fma(convert(b & 0xFF, np.float32), 2.0**-40, 2.0**-41))
    bits = reinterpret(u, np.uint32) + (_ONE - _ROOT_HALF)  # This carries into e where m would pass √2.
    m = reinterpret((bits & 0x7FFFFF) + _ROOT_HALF, np.float32)
    s = (1.0 - m) / (1.0 + m)
    s2, c = s * s, _ARTANH
    # The mask changes nothing, but tells LLVM that AVX2's quick signed conversion will do.
    minus_e = convert((127 - (bits >> 23)) & 0xFF, np.float32)
    return fma(fma(fma(s2, c[2], c[1]), s2, c[0]), s, minus_e * (math.log(2) / 2))


@inline
def _on_circle(radius: Vector, b: Vector) -> Vector:
    """Return √2 · radius at an angle that 24 bits of a word choose.

    Of these, 22 give an offset x within 45° of the diagonal, and two give the signs of the parts.
    """
    x = fma(convert(b >> 10, np.float32), math.pi / 2**23, -(2.0**21 - 0.5) * math.pi / 2**23)
    x2, s, c = x * x, _SINE, _COSINE
    sin_over_x = fma(fma(fma(x2, s[3], s[2]), x2, s[1]), x2, s[0])
    cos = fma(fma(fma(x2, c[3], c[2]), x2, c[1]), x2, c[0])
    re = reinterpret(radius * fma(sin_over_x, x * -1.0, cos), np.uint32) ^ ((b >> 8) << 31)
    im = reinterpret(radius * fma(sin_over_x, x, cos), np.uint32) ^ ((b >> 9) << 31)
    return join(reinterpret(re, np.float32), reinterpret(im, np.float32))


@inline
def _along_frame(frame: int, stream: int, position: int) -> Words:
    """Return the counters of 16 successive positions of one frame."""
    low, high = repeat(np.uint32(frame)), repeat(np.uint32(frame >> 32))
    return lane_numbers(np.uint32) + position, repeat(np.uint32(stream)), low, high


@inline
def _park(words: Words, rows: np.ndarray, at: int, other: int) -> None:
    """Store four random words, bit for bit, in the places of the two complex variates that they will make."""
    a, b, c, d = words
    store(rows, at, join(reinterpret(a, np.float32), reinterpret(b, np.float32)))
    store(rows, other, join(reinterpret(c, np.float32), reinterpret(d, np.float32)))


@inline
def to_normals(rows: np.ndarray, stop: int, stride: int) -> None:
    """Turn each two parked words into a complex normal variate of unit variance, by Box and Muller's method.

    The radius and the angle have a loop each, since the processor overlaps the iterations of a short loop.
    """
    for at in range(0, stop, stride):
        parked = load(rows, at)
        a, b = reinterpret(real(parked), np.uint32), reinterpret(imag(parked), np.uint32)
        store(rows, at, join(_radius_squared(a, b), imag(parked)))
    for at in range(0, stop, stride):
        parked = load(rows, at)
        store(rows, at, _on_circle(sqrt(real(parked)), reinterpret(imag(parked), np.uint32)))


@step
def noise_across_frames(key: np.ndarray, first_frame: int, start: int, stacked: np.ndarray) -> None:
    """Draw one segment of noise for 16 successive frames, one in each lane.

    Each frame gets what ``draw_normals`` gives it, from entry ``start`` on.
    """
    low = lane_numbers(np.uint32) + first_frame
    high = repeat(np.uint32(first_frame >> 32))
    high = where(low < first_frame, high + 1, high)
    words_of_key = read_key(key)
    stream = repeat(np.uint32(NOISE))
    for at in range(0, LANES, _CHAINS):
        blocks = threefry(words_of_key, (repeat(np.uint32(start // 2 + at)), stream, low, high), 1, _CHAINS)
        for chain in range(_CHAINS):
            _park(blocks[chain], stacked, at + chain, at + chain + LANES)
    to_normals(stacked, SEGMENT, 1)


@step
def draw_normals(key: np.ndarray, frame: int, stream: int, row: np.ndarray) -> None:
    """Fill a padded planar row with complex normal variates of unit variance."""
    words_of_key, run = read_key(key), _CHAINS * SEGMENT
    whole = row.shape[1] // run * run
    for at in range(0, whole, run):
        blocks = threefry(words_of_key, _along_frame(frame, stream, at // 2), LANES, _CHAINS)
        for chain in range(_CHAINS):
            _park(blocks[chain], row, at + chain * SEGMENT, at + chain * SEGMENT + LANES)
    for at in range(whole, row.shape[1], SEGMENT):
        _park(threefry(words_of_key, _along_frame(frame, stream, at // 2), 0, 1)[0], row, at, at + LANES)
    to_normals(row, row.shape[1], LANES)


@step
def draw_words(key: np.ndarray, frame: int, stream: int, words: np.ndarray) -> None:
    """Fill a padded row with random 32-bit words."""
    words_of_key = read_key(key)
    for at in range(0, len(words), SEGMENT):
        a, b, _, _ = threefry(words_of_key, _along_frame(frame, stream, at // 2), 0, 1)[0]
        store(words, at, a)
        store(words, at + LANES, b)


@step
def draw_bits(key: np.ndarray, frame: int, symbol: int, words: np.ndarray, bits: np.ndarray) -> None:
    """Fill ``bits`` with those of one symbol of a frame. ``words`` is scratch."""
    draw_words(key, frame, BITS + STREAMS * symbol, words)
    whole, shifts = len(bits) // LANES * LANES, lane_numbers(np.uint32)
    for at in range(0, whole, LANES):
        store(bits, at, convert((repeat(words[at >> 5]) >> (shifts + (at & 31))) & 1, np.uint8))
    for at in range(whole, len(bits)):
        bits[at] = (words[at >> 5] >> (at & 31)) & 1


@inline
def uniform(words: np.ndarray, number: int) -> float:
    """Return the ``number``-th value in [0, 1) that a row of random words holds, with 53 bits."""
    return (np.int64(words[2 * number]) * 2**21 + (np.int64(words[2 * number + 1]) >> 11)) * 2.0**-53


@cached
@njit(nogil=True)
def frame_bits(key: np.ndarray, first_frame: int, frames: int, symbol: int, count: int) -> np.ndarray:
    """Return the bits that the sweeps draw, with the shape (frames, count)."""
    bits = aligned((frames, count), np.uint8)
    words = aligned(padded(count // 32 + 1), np.uint32)
    for i in range(frames):
        draw_bits(key, first_frame + i, symbol, words, bits[i])
    return bits


@cached
@njit(nogil=True)
def frame_normals(key: np.ndarray, first_frame: int, frames: int, stream: int, count: int) -> np.ndarray:
    """Return the complex normal variates that the sweeps draw, with the shape (frames, count)."""
    normals = aligned((frames, count), np.complex64)
    row = aligned((2, padded(count)), np.float32)
    for i in range(frames):
        draw_normals(key, first_frame + i, stream, row)
        for at in range(count):
            normals[i, at] = entry(row, at)
    return normals


@cached
@njit(nogil=True)
def frame_uniforms(key: np.ndarray, first_frame: int, frames: int, count: int) -> np.ndarray:
    """Return the values in [0, 1) behind the sweeps' choices, with the shape (frames, count)."""
    values = aligned((frames, count), np.float64)
    words = aligned(padded(2 * count), np.uint32)
    for i in range(frames):
        draw_words(key, first_frame + i, CHOICES, words)
        for at in range(count):
            values[i, at] = uniform(words, at)
    return values
