"""The tables that ``dft`` runs on."""

import functools

import numpy as np

from .butterflies import next_radix
from .dft import Plan
from .rows import first_subcarrier, padded


def rough_part(length: int) -> int:
    """What is left of a length without its factors 2, 3 and 5."""
    for factor in (2, 3, 5):
        while length % factor == 0:
            length //= factor
    return length


def next_smooth(length: int) -> int:
    while rough_part(length) > 1:
        length += 1
    return length


def roots_of_unity(length: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.arange(length) / length)


def output_order(length: int) -> np.ndarray:
    """The row in which ``smooth_idft`` leaves each output."""
    if length == 1:
        return np.zeros(1, np.int64)
    radix, outputs = next_radix(length), np.arange(length)
    return outputs % radix * (length // radix) + output_order(length // radix)[outputs // radix]


def _generator_powers(modulus: int) -> np.ndarray | None:
    """1, g, g², … through all nonzero residues, if the modulus is a prime that follows a smooth number."""
    if rough_part(modulus - 1) > 1:
        return None
    for g in range(2, min(modulus, 200)):
        cofactors = [(modulus - 1) // factor for factor in (2, 3, 5) if (modulus - 1) % factor == 0]
        if pow(g, modulus - 1, modulus) == 1 and all(pow(g, n, modulus) != 1 for n in cofactors):  # Lucas
            return np.array([pow(g, n, modulus) for n in range(modulus - 1)])
    return None


def _convolution(rough: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A rough transform as a convolution: its input order, chirp, kernel, and the lag of each output."""
    positions, nothing = np.arange(rough), np.zeros(0)
    if rough == 1:
        return positions, nothing, np.ones(1), positions
    powers = _generator_powers(rough)
    if powers is not None:  # Rader: n = g^-q and m = g^r, so nm = g^(r - q)
        lags = np.zeros(rough, np.int64)
        lags[powers] = positions[:-1]
        return np.r_[0, powers[-positions[:-1]]], nothing, roots_of_unity(rough)[powers], lags
    chirp = np.exp(1j * np.pi * (positions**2 % (2 * rough)) / rough)  # Bluestein: 2nm = n² + m² - (m - n)²
    kernel = np.zeros(next_smooth(2 * rough - 1), complex)
    kernel[positions] = kernel[-positions] = chirp.conj()
    return positions, chirp, kernel, positions


@functools.lru_cache(maxsize=8)
def dft_plan(shifts: int) -> Plan:
    """The plan of the inverse DFT from M subcarriers to M shifts."""
    rough = rough_part(shifts)
    smooth = shifts // rough
    inputs, chirp, kernel, lags = _convolution(rough)
    subcarriers = rough * np.arange(smooth)[:, None] + smooth * inputs
    outputs, inner_order = np.arange(padded(shifts)), output_order(len(kernel))
    return Plan(
        sources=(subcarriers - first_subcarrier(shifts)) % shifts,
        chirp=chirp.astype(np.complex64),
        inner_roots=roots_of_unity(len(kernel)).astype(np.complex64),
        inner_order=inner_order,
        response=np.fft.ifft(kernel).astype(np.complex64),
        picks=inner_order[-lags],  # two transforms in the same direction reverse the order
        outer_roots=roots_of_unity(smooth).astype(np.complex64),
        order=output_order(smooth)[outputs % smooth] * rough + outputs % rough,
    )
