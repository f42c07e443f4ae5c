"""The model in plain NumPy, which is docs/paper_in_numpy.py, for a ``Waveform``; and what the tests build on it."""

import functools
import itertools
import math

import numpy as np
from hypothesis import strategies as st
from paper_in_numpy import Scheme, binary
from scipy import integrate, special

from csc_im import Modulation, Waveform


def small(shifts=16, **changes):
    size = changes.pop("fft_size", 2 * shifts)
    return Waveform(
        **{"shifts": shifts, "deviation": 0.8 * shifts, "fft_size": size, "cp_size": size // 4} | changes
    )


@st.composite
def small_waveforms(draw, most_active=4, most_shifts=24):
    active = draw(st.integers(1, most_active))
    shifts = draw(st.integers(max(4, active + 1), most_shifts))
    return small(
        shifts,
        chirp=draw(st.sampled_from(["linear", "sinusoidal", "flat"])),
        fft_size=shifts + draw(st.integers(1, 9)),
        active=active,
        psk=draw(st.sampled_from([2, 4, 8] if active < 3 else [2])),
        separation=draw(st.integers(1, shifts // active)),
    )


@functools.lru_cache(maxsize=16)
def scheme(wf):
    sizes = wf.shifts, wf.deviation, wf.fft_size, wf.cp_size, wf.active, wf.psk, wf.separation
    plain = Scheme(*sizes, wf.sample_rate, wf.carrier)
    if wf.has_chirps:
        plain.c = wf.coefficients
    return plain


@functools.cache
def combinations(shifts, active, separation):
    return Scheme(M=shifts, L=active, S=separation).combinations


def all_words(wf):
    """The indices, symbols and bits of every legal word, the sent ones first."""
    indices, symbols, bits = [], [], []
    for rank, chosen in enumerate(combinations(wf.shifts, wf.active, wf.separation)):
        for phases in itertools.product(range(wf.psk), repeat=wf.active):
            indices.append(chosen)
            symbols.append(np.exp(2j * np.pi * np.array(phases) / wf.psk))
            labels = [bit for h in phases for bit in binary(h ^ h >> 1, int(math.log2(wf.psk)))]
            bits.append(binary(rank, wf.index_bits) + labels)
    return np.array(indices), np.array(symbols), np.array(bits)


def spectra(wf, indices, symbols):
    return scheme(wf).spectrum(indices, symbols)


def to_samples(wf, values):
    return scheme(wf).modulate(values)


def to_spectra(wf, samples):
    return scheme(wf).receive(samples)


def despread(wf, received, response):
    return scheme(wf).despread(received, response)


def steering(wf, ranges):
    return scheme(wf).t(ranges)


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)


def random_bits(rng, wf, *shape):
    return rng.integers(2, size=(*shape, wf.bits_per_symbol), dtype=np.uint8)


def biorthogonal_error_rate(dimensions, bits, ebn0_db):
    """The chance that ± one of some orthogonal signals is mistaken, by integrating over its own output."""
    mean = math.sqrt(2 * bits * 10 ** (ebn0_db / 10))

    def wrong(x):
        beaten = -math.expm1((dimensions - 1) * math.log1p(-2 * special.ndtr(-x)))
        return beaten * math.exp(-((x - mean) ** 2) / 2) / math.sqrt(2 * math.pi)

    return special.ndtr(-mean) + integrate.quad(wrong, 1e-9, mean + 10, epsabs=0, points=[mean / 2, mean])[0]


def agree(count, trials, other_count, other_trials):
    """Whether two binomial counts lie within four standard errors of each other."""
    rate = (count + other_count) / (trials + other_trials)
    error = math.sqrt(rate * (1 - rate) * (1 / trials + 1 / other_trials))
    return abs(count / trials - other_count / other_trials) <= 4 * error


class Bpsk(Modulation):
    def __init__(self, size=1.0):
        self.size = size

    def bits_per_symbol(self, wf):
        return wf.shifts

    def spectra(self, wf, bits):
        return self.size * (1 - 2 * bits) / wf.shifts**0.5

    def detect(self, frames):
        return (frames.received * frames.response.conj()).real < 0
