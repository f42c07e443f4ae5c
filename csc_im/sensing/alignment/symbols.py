"""Reading the same symbols from what was sent and from its echo, as spectra."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...iq.recording import Recording, stretch
from ...radar.echoes import power
from ...support.notices import Refusal
from ...waveform.parameters import Waveform
from ...waveform.symbols import samples_to_spectra

_GRID_SYMBOLS = 96  # enough for the prefixes to show at 0 dB, and more than the beacon, which fits any grid
_CLEAN = 1e-4  # a prefix this near its symbol's end was never on the air
_LEAST_LIKENESS = 0.4  # of prefix and end: a reference at an SNR of -2 dB has this much
_BETTER_GRID = 1.25  # a grid must be this much better than the present one to replace it
_OFF_GRID = 4.0  # times the lower quartile of the prefixes' misfits is more than noise gives
_GAP = 4  # zeros in a row that mark lost or damaged samples; coarse converters give shorter runs


class SymbolGrid(NamedTuple):
    """Where symbols start in a recording, and how far its prefixes show it to be noisy."""

    phase: int  # the first sample of a symbol, modulo the symbol's length
    noise: float  # the noise's power in a sample
    likeness: float  # of prefix and end: 1 if clean, 0 for anything but this waveform's symbols


def symbol_grid(wf: Waveform, sent: Recording, start: int, usual: int = 0) -> SymbolGrid:
    """The grid just after sample ``start``, where each prefix repeats its symbol's end. ``usual`` wins ties."""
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
        turn = np.exp(1j * np.angle(same[best]))  # of a reference that is off in frequency
        noise = _noise((early - late * turn).reshape(count, length)[:, middle])
    return SymbolGrid((start + best) % length, noise, 1 - misfits[best])


def onset(wf: Waveform, sent: Recording) -> int:
    """About where the first symbol is, after any silence or noise."""
    length = wf.samples_per_symbol
    for start in range(0, len(sent), _GRID_SYMBOLS * length):
        if symbol_grid(wf, sent, start).likeness > _LEAST_LIKENESS:
            powers = power(stretch(sent, start, _GRID_SYMBOLS * length)).reshape(-1, length).sum(1)
            return start + length * int(np.argmax(powers > powers.max() / 2))
    raise Refusal(
        f"{sent.name} does not consist of this waveform's symbols, or is too noisy to show them; "
        "give the recording that was sent first, and check `fft_size`, `cp_size` and its sample rate"
    )


def _noise(differences: np.ndarray) -> float:
    """From prefixes less their symbols' ends (symbols, samples), but for symbols that a loss moved off the grid."""
    noises = power(differences).mean(1) / 2
    return float(noises[noises <= _OFF_GRID * np.quantile(noises, 0.25)].mean())


@dataclass(frozen=True)
class Pair:
    """What was sent and its echo, which turns by ``turns`` a sample once it is conjugated if ``mirrored``."""

    wf: Waveform
    sent: Recording
    echo: Recording
    turns: float = 0.0
    mirrored: bool = False

    def echo_samples(self, start: int, count: int) -> np.ndarray:
        """The echo's samples, upright and without the frequency offset."""
        return self._steadied(stretch(self.echo, start, count)[None], np.array([start]))[0]

    def spectra(self, starts: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """w_k and b_k (symbols, M) of the symbols at ``starts`` in what was sent, ``lags`` samples later in the echo.

        Lags may be fractional. Both are 0 for a symbol that either recording lacks, and on the subcarrier at
        DC, where a receiver's own offset lies.
        """
        wf, whole = self.wf, np.rint(lags).astype(np.int64)
        sent = self._windows(self.sent, starts + wf.cp_size)
        echo = self._windows(self.echo, starts + whole + wf.cp_size)
        present = _is_whole(sent) & _is_whole(echo)
        if self.turns:
            echo = echo - echo[present].sum() / max(1, echo[present].size)  # or the offset would leave DC
        echo = self._steadied(echo, starts + whole + wf.cp_size)
        kept = present[:, None] & (wf.subcarriers != 0)
        sent, echo = (samples_to_spectra(wf, each) * kept for each in (sent, echo))
        return sent, self._advanced(echo, lags - whole)

    def echo_spectra(self, starts: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """b_k alone, of an echo that was computed, and so has no gaps or offsets."""
        wf, whole = self.wf, np.rint(lags).astype(np.int64)
        echo = samples_to_spectra(wf, self._windows(self.echo, starts + whole + wf.cp_size))
        return self._advanced(echo * (wf.subcarriers != 0), lags - whole)

    def _advanced(self, spectra: np.ndarray, samples: np.ndarray) -> np.ndarray:
        fractions, which = np.unique(samples, return_inverse=True)
        if fractions.any():
            angles = np.outer(fractions, 2 * np.pi * self.wf.subcarriers / self.wf.fft_size).astype(
                np.float32
            )
            spectra *= (np.cos(angles) + 1j * np.sin(angles))[which]
        return spectra

    def _windows(self, recording: Recording, starts: np.ndarray) -> np.ndarray:
        first = int(starts.min())
        samples = stretch(recording, first, int(starts.max()) - first + self.wf.fft_size)
        return sliding_window_view(samples, self.wf.fft_size)[starts - first]

    def _steadied(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        if self.mirrored:
            rows = rows.conj()
        if not self.turns:
            return rows
        along, across = (
            np.exp(-2j * np.pi * (self.turns * times % 1)).astype(np.complex64)
            for times in (np.arange(rows.shape[1]), starts)
        )
        return rows * along * across[:, None]


def _is_whole(rows: np.ndarray) -> np.ndarray:
    """Whether each row is free of gaps. A waveform of plain pulses, coarsely quantised, has them in every row."""
    zeros: np.ndarray = rows == 0
    if not zeros.any() or rows.shape[1] < _GAP:
        return np.logical_not(zeros.all(1))
    whole = ~np.any(sliding_window_view(zeros, _GAP, axis=1).all(2), axis=1)
    sounding = ~zeros.all(1)
    return np.where(2 * whole.sum() >= sounding.sum(), whole, sounding)
