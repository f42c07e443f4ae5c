"""Spreading a few bits over a full-rate rival's symbol, by repetition or by LTE's tail-biting convolutional code.

The code is that of 3GPP TS 36.212, 5.1.3.1, with the rate matching of 5.1.4.2. It has constraint length 7 and rate
1/3, and a circular buffer repeats or punctures its bits to fill the symbol.
"""

import functools

import numpy as np

from ..kernels.link.viterbi import decode_tail_biting

CONSTRAINT_LENGTH = 7
# These are the standard's generator polynomials. The highest bit of each taps the newest input.
GENERATORS = (0o133, 0o171, 0o165)
# The standard's sub-block interleaver has this many columns.
_COLUMNS = 32
# For each value of the shift register, this table holds the three coded bits as one number.
_OUTPUTS = np.array(
    [
        sum((register & taps).bit_count() % 2 << at for at, taps in enumerate(GENERATORS))
        for register in range(2**CONSTRAINT_LENGTH)
    ]
)
# Column v of this table (3, 8) holds the three bits of the number v as ±1.
_SIGNS = 1.0 - 2.0 * (np.arange(2 ** len(GENERATORS)) >> np.arange(len(GENERATORS))[:, None] & 1)


def encode(bits: np.ndarray) -> np.ndarray:
    """Encode bits (n, K) into three streams (n, K, 3). The shift register starts with the last bits: tail biting."""
    delays = range(CONSTRAINT_LENGTH)
    registers = sum(
        np.roll(bits.astype(int), delay, axis=1) << (CONSTRAINT_LENGTH - 1 - delay) for delay in delays
    )
    return _OUTPUTS[registers][..., None] >> np.arange(len(GENERATORS)) & 1


def decode(soft: np.ndarray) -> np.ndarray:
    """Return the likeliest bits (n, K), from values (n, K, 3) in proportion to each coded bit's ln P(0)/P(1)."""
    bits = np.zeros(soft.shape[:2], np.uint8)
    decode_tail_biting(_OUTPUTS, np.ascontiguousarray(soft @ _SIGNS), bits)
    return bits


@functools.lru_cache(maxsize=8)
def buffer_order(count: int) -> np.ndarray:
    """Return, for each place in the circular buffer, which of the flattened (K, 3) coded bits it holds.

    Each stream is written by rows, after any padding, and read by columns. The columns go in bit-reversed order,
    with the odd ones first.
    """
    columns = np.roll([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)], _COLUMNS // 2)
    read = np.arange(-(-count % _COLUMNS), count).reshape(-1, _COLUMNS)[:, columns].T.ravel()
    return (len(GENERATORS) * read[read >= 0] + np.arange(len(GENERATORS))[:, None]).ravel()


def _combined(values: np.ndarray, period: int) -> np.ndarray:
    """Sum the repeats of values that recur with some period, to (n, period). A value that was never sent gets zero."""
    return np.pad(values, ((0, 0), (0, -values.shape[1] % period))).reshape(len(values), -1, period).sum(1)


def spread_errors(soft: np.ndarray, sent: np.ndarray, count: int, is_coded: bool) -> np.ndarray:
    """Count each frame's errors among ``count`` data bits, from the soft values of the bits (n, p) that were ``sent``.

    The sent bits are random, just as scrambled bits would be, so the transmitter need not really encode. The first
    ``count`` of them serve as the data. The scrambling sequence is then whatever turns the data's repeats, or its
    codeword, into the bits that were sent.
    """
    data, agreement = sent[:, :count], soft * (1 - 2 * sent.view(np.int8))
    if not is_coded:
        return np.count_nonzero((_combined(agreement, count) * (1.0 - 2.0 * data) < 0) != data, axis=1)
    signs, order = 1.0 - 2.0 * encode(data), buffer_order(count)
    descrambled = np.empty((len(sent), len(order)))
    descrambled[:, order] = _combined(agreement, len(order))
    return np.count_nonzero(decode(descrambled.reshape(signs.shape) * signs) != data, axis=1)
