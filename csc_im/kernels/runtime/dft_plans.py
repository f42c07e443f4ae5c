"""This draws up the tables that ``dft`` runs on.

A length is split into a smooth part A, with no factor above 5, and a rough part P. The two are coprime, so
they need no twiddles between them (Good and Thomas). The P-point transforms become convolutions of a smooth
length: P - 1 where Rader's method allows it, as for 1448 = 8 · 181, or about 2P by Bluestein's. A convolution
decimates in frequency and then in time, so that nothing is reordered in between.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .dft import CLEAR, RADER, ROW, Plan
from .lanes import LANES
from .parts import PARTS
from .rows import first_subcarrier, padded

RADICES = (8, 6, 4, 5, 3, 2)  # The first that divides a length is used, since larger ones need fewer passes.
CACHED_ROWS = 200  # So many single-precision rows fit, with their tables, a first-level cache of 32 kB.
_PAGE_ROWS = 32  # So many single-precision rows fill a page of 4 kB.


def rough_part(length: int) -> int:
    """Return what is left of a length without its factors 2, 3 and 5."""
    for factor in (2, 3, 5):
        while length % factor == 0:
            length //= factor
    return length


def next_smooth(length: int) -> int:
    """Return the least length, from this one on, that has no prime factor above 5."""
    while rough_part(length) > 1:
        length += 1
    return length


def roots_of_unity(length: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.arange(length) / length)


class _Pass(NamedTuple):
    radix: int
    rows: np.ndarray  # Its shape is (blocks, butterflies, radix), and a block needs no row of another.
    factors: np.ndarray  # Each row has a factor.


def _in_frequency(rows: np.ndarray) -> tuple[list[_Pass], np.ndarray]:
    """Return the passes that transform rows along their middle axis, and the rows in which the outputs end.

    The rows' shape is (blocks, length, width), and the passes decimate in frequency.
    """
    blocks, length, width = rows.shape
    if length == 1:
        return [], rows
    # Without AVX-512 a butterfly of radix 8 overflows the registers, so it is used only where it saves one of radix 2.
    radix = next(each for each in RADICES[PARTS > 1 and length % 16 == 0 :] if length % each == 0)
    rest = length // radix
    bins, exponents = np.arange(length), np.outer(np.arange(rest).repeat(width), np.arange(radix))
    later_bins = bins // radix
    if math.gcd(radix, rest) == 1:  # Good and Thomas's order of inputs and outputs needs no twiddle factors.
        rows = rows[:, (rest * (bins // rest) + radix * (bins % rest)) % length]
        later_bins, exponents = bins % rest, 0 * exponents
    butterflies = rows.reshape(blocks, radix, rest * width).transpose(0, 2, 1)
    twiddles = roots_of_unity(length)[exponents]
    later, outputs = _in_frequency(rows.reshape(blocks * radix, rest, width))
    outputs = outputs.reshape(blocks, radix, rest, width)[:, bins % radix, later_bins]
    return [_Pass(radix, butterflies, np.broadcast_to(twiddles, butterflies.shape)), *later], outputs


def _multiply(passes: list[_Pass], rows: np.ndarray, values: Any) -> None:
    """Have the last of the passes multiply these rows, which are among its own, by the values."""
    last = passes[-1]
    by_row = np.ones(last.rows.max() + 1, complex)
    by_row[rows] = values
    passes[-1] = last._replace(factors=last.factors * by_row[last.rows])


def _plain_pass(kind: int, rows: np.ndarray, factors: Any = 1.0) -> _Pass:
    return _Pass(kind, rows, np.broadcast_to(factors, rows.shape))


def _convolve(passes: list[_Pass], rows: np.ndarray, kernel: np.ndarray, extra: np.ndarray | None) -> None:
    """Add passes that leave lag -n of each block's circular convolution in its row n, of (blocks, length).

    Rader's method has one ``extra`` row in each block, which adds to every output and receives the inputs' sum.
    """
    forward, bins = _in_frequency(rows[..., None])
    bins, response = bins[..., 0], np.fft.ifft(kernel)
    passes += forward
    if extra is None:
        _multiply(passes, bins, response)
    else:
        _multiply(passes, bins[:, 1:], response[1:])
        passes.append(_plain_pass(RADER, np.c_[extra, bins[:, 0]][:, None], response[0]))
    # Decimation in time runs the same butterflies backwards.
    for number, mirrored in enumerate(reversed(forward)):
        if number:
            _multiply(passes, mirrored.rows, mirrored.factors)
        passes.append(_plain_pass(mirrored.radix, mirrored.rows))


def _generator_powers(modulus: int) -> np.ndarray | None:
    """Return 1, g, g², … through all nonzero residues, if the modulus is a prime that follows a smooth number."""
    if modulus == 1 or rough_part(modulus - 1) > 1:
        return None
    for g in range(2, min(modulus, 200)):
        cofactors = [(modulus - 1) // factor for factor in (2, 3, 5) if (modulus - 1) % factor == 0]
        # Lucas's test shows at once that the modulus is prime and that g generates its residues.
        if pow(g, modulus - 1, modulus) == 1 and all(pow(g, n, modulus) != 1 for n in cofactors):
            return np.array([pow(g, n, modulus) for n in range(modulus - 1)])
    return None


def _draw_up(length: int) -> tuple[list[_Pass], np.ndarray, np.ndarray]:
    """Return a transform's passes, the row in which each input starts, and the row in which each output ends."""
    rough = rough_part(length)
    smooth, positions, powers = length // rough, np.arange(rough), _generator_powers(rough)
    bluestein = rough > 1 and powers is None
    width = next_smooth(2 * rough - 1) if bluestein else rough
    grid = np.arange(smooth * width).reshape(smooth, width)
    passes, after_smooth = _in_frequency(grid[None, :, :rough])
    passes = passes or [_plain_pass(1, grid[:, :rough, None])]
    inputs = columns = positions  # These are each column's input, and each output's column.
    if bluestein:  # Bluestein's method uses 2nm = n² + m² - (m - n)².
        chirp = np.exp(1j * np.pi * (positions**2 % (2 * rough)) / rough)
        kernel = np.zeros(width, complex)
        kernel[positions] = kernel[-positions] = chirp.conj()
        columns = -positions % width
        _multiply(passes, grid[:, :rough], chirp)
        passes.append(_plain_pass(CLEAR, grid[:, rough:, None]))
        _convolve(passes, grid, kernel, None)
        _multiply(passes, grid[:, columns], chirp)
    elif powers is not None:  # Rader's method writes n = g^-q and m = g^r, so that nm = g^(r - q).
        inputs = np.r_[0, powers[-positions[:-1]]]
        columns = np.argsort(inputs)
        _convolve(passes, grid[:, 1:], roots_of_unity(rough)[powers], grid[:, 0])
    starts, outputs = np.empty(length, np.int64), np.arange(length)
    starts[(rough * np.arange(smooth)[:, None] + smooth * inputs) % length] = grid[:, :rough]
    return passes, starts, after_smooth[0, outputs % smooth, 0] + columns[outputs % rough]


def _block_by_block(passes: list[_Pass], height: int) -> list[_Pass]:
    """Reorder the work so that a block that fits the cache has all its passes before the next one starts."""
    groups = min((len(each.rows) for each in passes if height <= CACHED_ROWS * len(each.rows)), default=1)
    ordered = []
    for divisible, run in itertools.groupby(passes, lambda each: len(each.rows) % groups == 0):
        parts = groups if divisible else 1
        flat = [(each.radix, each.rows.reshape(parts, -1), each.factors.reshape(parts, -1)) for each in run]
        for part in range(parts):
            ordered += [_Pass(radix, rows[part], factors[part]) for radix, rows, factors in flat]
    return ordered


def _skewed(rows: Any) -> Any:
    """Leave a gap after each page of rows.

    Rows that are whole pages apart compete for one set of the first-level cache, and a length that is a power of two
    would otherwise use only such rows together.
    """
    return rows + rows // _PAGE_ROWS


def make_plan(length: int, inputs: np.ndarray, outputs: np.ndarray, precision: Any = np.complex64) -> Plan:
    """Plan y[m] = Σ_k x[k] exp(j2πkm/length) for these inputs k and outputs m, each taken modulo the length."""
    passes, starts, ends = _draw_up(length)
    height = 1 + max(int(each.rows.max()) for each in passes)
    passes = _block_by_block(passes, height)
    return Plan(
        sources=_skewed(starts[inputs % length]),
        passes=np.c_[
            [each.radix for each in passes],
            np.cumsum([each.rows.size for each in passes]),
            [np.any(each.factors != 1) for each in passes],
        ],
        rows=_skewed(np.concatenate([each.rows for each in passes], dtype=np.int32)),
        factors=np.concatenate([each.factors for each in passes], dtype=precision),
        order=ROW * _skewed(ends[np.resize(outputs, padded(len(outputs))) % length]),
        folds=np.empty(0, precision),
        height=_skewed(height),
    )


@functools.lru_cache(maxsize=8)
def dft_plan(shifts: int, real: bool = False) -> Plan:
    """Plan the transform from M subcarriers to M shifts. If only ``real`` parts matter, an even M halves it."""
    numbers = np.arange(shifts)
    if not real or shifts % 2:
        return make_plan(shifts, numbers + first_subcarrier(shifts), numbers)
    plan = make_plan(shifts // 2, numbers[: shifts // 2], numbers // 2)
    return plan._replace(
        order=plan.order + LANES * (np.arange(len(plan.order)) % 2),
        folds=(1j * roots_of_unity(shifts)[: shifts // 4 + 1]).astype(np.complex64),
    )


def no_transform(length: int) -> Plan:
    """Return the plan that leaves its inputs as they are."""
    rows = np.arange(length)
    return dft_plan(1)._replace(
        sources=rows, passes=np.empty((0, 3), np.int64), order=ROW * rows, height=length
    )
