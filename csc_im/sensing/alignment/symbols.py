"""This module reads the same symbols from what was sent and from its echo, as spectra."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...iq.recording import Recording, stretch, stretches
from ...kernels.radio.symbol_spectra import Windows, window_spectra
from ...kernels.runtime.samples import PAIRS
from ...radar.echoes import power
from ...support.notices import Refusal
from ...waveform.parameters import Waveform
from ...waveform.symbols import symbol_plan
from ..estimate import for_kernels

# Symbol timing is taken from this many prefixes: enough at an SNR of 0 dB, and more than a beacon, which fits anywhere.
_GRID_SYMBOLS = 96
# If a prefix's correlation with its symbol's end is within this of 1, the recording was never on the air.
_CLEAN = 1e-4
# Symbols are present if prefix and end correlate this well, as they do at an SNR of -2 dB.
_LEAST_CORRELATION = 0.4
# A new timing replaces the present one only if it divides the misfit by this.
_BETTER_GRID = 1.25
# A prefix whose misfit passes this many times the lower quartile has been moved by lost samples, and not by noise.
_OFF_GRID = 4.0
# If two windows are more than this many samples apart, a second read costs less than reading on.
_LONGEST_SKIP = 1 << 13
# This many zeros in a row mark lost or damaged samples. Coarse converters give shorter runs.
_GAP = 4


class SymbolGrid(NamedTuple):
    """The grid says where symbols start in a recording, and how noisy their cyclic prefixes show it to be."""

    phase: int  # This is the first sample of a symbol, modulo the symbol's length.
    noise: float  # This is the noise's power in one sample.
    correlation: float  # That of prefix and end is 1 for clean symbols, and 0 for another signal.


def symbol_grid(wf: Waveform, sent: Recording, start: int, usual: int = 0) -> SymbolGrid:
    """Find the grid after ``start`` by correlating prefixes with symbols' ends. The ``usual`` phase wins ties."""
    length = wf.samples_per_symbol
    count = int(np.clip((len(sent) - start) // length, 1, _GRID_SYMBOLS))
    start = max(0, min(start, len(sent) - count * length))
    samples = stretch(sent, start, count * length + wf.fft_size)
    early, late = samples[: count * length], samples[wf.fft_size :]
    levels = (power(early) + power(late)).reshape(count, length).sum(0, dtype=float)
    alike = 2 * (early * late.conj()).reshape(count, length).sum(0, dtype=complex)
    prefixes = (np.arange(length)[:, None] + [0, wf.cp_size]).T
    level, same = (np.diff(np.r_[0, each, each].cumsum()[prefixes], axis=0)[0] for each in (levels, alike))
    if not level.max() > 0:
        return SymbolGrid(usual, 0.0, 0.0)
    misfits = 1 - np.abs(same) / np.maximum(level, 1e-9 * level.max())
    best, present = int(misfits.argmin()), (usual - start) % length
    if misfits[present] < max(_CLEAN, _BETTER_GRID * misfits[best]):
        best = present
    noise = 0.0
    if misfits[best] > _CLEAN:
        middle = (best + np.arange(wf.cp_size // 4, wf.cp_size - wf.cp_size // 4)) % length
        turn = np.exp(1j * np.angle(same[best]))  # A frequency offset turns the end against the prefix.
        noise = _noise((early - late * turn).reshape(count, length)[:, middle])
    return SymbolGrid((start + best) % length, noise, 1 - misfits[best])


def onset(wf: Waveform, sent: Recording) -> int:
    """Return about the sample where the first symbol starts, after any silence or noise."""
    length = wf.samples_per_symbol
    for start in range(0, len(sent), _GRID_SYMBOLS * length):
        if symbol_grid(wf, sent, start).correlation > _LEAST_CORRELATION:
            powers = power(stretch(sent, start, _GRID_SYMBOLS * length)).reshape(-1, length).sum(1)
            return start + length * int(np.argmax(powers > powers.max() / 2))
    raise Refusal(
        f"{sent.name} does not consist of this waveform's symbols, or is too noisy to show them; "
        "give the recording that was sent first, and check `fft_size`, `cp_size` and its sample rate"
    )


def _noise(differences: np.ndarray) -> float:
    """Estimate the noise from prefixes less their symbols' ends (symbols, samples), but for any off the grid."""
    noises = power(differences).mean(1) / 2
    return float(noises[noises <= _OFF_GRID * np.quantile(noises, 0.25)].mean())


@dataclass(frozen=True)
class SymbolPair:
    """This pairs what was sent with its echo, which is off by ``turns`` cycles a sample and may be ``mirrored``."""

    wf: Waveform
    sent: Recording
    echo: Recording
    turns: float = 0.0
    mirrored: bool = False

    def echo_samples(self, start: int, count: int) -> np.ndarray:
        """Return the echo's samples, with any swap of I and Q and the frequency offset undone."""
        samples = stretch(self.echo, start, count)
        turning = np.exp(-2j * np.pi * (self.turns * (start + np.arange(count)) % 1)).astype(np.complex64)
        return (samples.conj() if self.mirrored else samples) * turning

    def spectra(self, starts: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return w_k and b_k (symbols, M) for the symbols at ``starts``, which are ``lags`` samples later in the echo.

        Lags may be fractional. Both are 0 for a symbol that either recording lacks.
        """
        sent, sent_whole = read_spectra(self.wf, self.sent, starts)
        echo, echo_whole = read_spectra(self.wf, self.echo, starts + lags, self.turns, self.mirrored)
        missing = ~(sent_whole & echo_whole)
        sent[missing] = echo[missing] = 0
        return sent, echo


def read_spectra(
    wf: Waveform,
    recording: Recording,
    places: np.ndarray,
    turns: float = 0.0,
    mirrored: bool = False,
    early: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the spectra (symbols, M) of the symbols at these fractional samples, and whether each is free of gaps.

    They are 0 on the subcarrier at DC, where a receiver's own offset lies. The windows may begin some samples
    ``early``, within the prefix, which the spectra do not show.
    """
    nearest = np.rint(places) - early
    firsts = nearest.astype(np.int64) + wf.cp_size
    samples, starts = _gathered(recording, firsts, wf.fft_size + PAIRS)
    windows = Windows(
        samples=samples.view(np.float32),
        starts=starts,
        offset=_dc_offset(samples) if turns else 0j,  # Correcting the frequency would move it off DC.
        mirrored=bool(mirrored),
        turns=float(turns),
        phases=turns * firsts % 1.0,
        delays=(places - nearest) / wf.fft_size,
    )
    spectra, zeros = np.empty((len(places), wf.shifts), np.complex64), np.empty(len(places), np.int64)
    window_spectra(symbol_plan(wf, np.complex64), windows, spectra.view(np.float32), zeros)
    spectra[:, -wf.subcarriers[0]] = 0
    sounding = zeros < wf.fft_size
    whole = sounding & (zeros < _GAP)
    if 2 * whole.sum() < sounding.sum():  # Coarsely quantised pulses have gaps in every symbol.
        return spectra, sounding
    return spectra, whole


def _gathered(recording: Recording, firsts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Read samples that hold ``length`` from each of the ``firsts``. Return them, and where those begin in them."""
    breaks = np.flatnonzero(np.abs(firsts[1:] - firsts[:-1]) > length + _LONGEST_SKIP) + 1
    spans, starts, filled = [], firsts.copy(), 0
    for run in np.split(starts, breaks):
        spans.append(range(run.min(), run.max() + length))
        run += filled - spans[-1].start
        filled += len(spans[-1])
    return for_kernels(stretches(recording, spans)), starts


def _dc_offset(samples: np.ndarray) -> complex:
    """Return the mean of the samples that are not zero, since zeros are gaps."""
    heard = int(np.count_nonzero(samples.view(np.int64)))
    return complex(samples.sum()) / max(1, heard)
