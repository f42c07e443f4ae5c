"""Measure what needs no receiver: a waveform's spectral regrowth against back-off, and its range sidelobes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...channels.hardware.amplifiers import Amplifier
from ...channels.hardware.backoff import try_back_off
from ...modem.spectrum import Spectrum, random_stream, summarise
from ...radar.profiles import correlate
from ...waveform.example_bits import example_bits
from ...waveform.parameters import Waveform
from ...waveform.symbols import bits_to_spectra
from .conditions import Conditions

# The adjacent-channel power is measured at these back-offs, and is interpolated between them.
BACKOFFS_DB = (0.5, 1, 2, 3, 4.5, 6, 8, 10, 13, 16, 20, 25, 30, 40)
# The margins are drawn against these limits on the adjacent-channel power, in dBc.
LIMITS_DB = np.arange(-45.0, -19.0)
# A back-off is rounded up to a tenth of a decibel, which adds a uniform error of this standard deviation.
_ROUNDING_DB = 0.1 / math.sqrt(12)
# A sidelobe counts as far if it lies at least this many resolution cells from the target.
FAR_CELLS = 10
# The reciprocal filter divides by no less than this fraction of the mean power, which limits its noise gain.
_DEEPEST_FADE = 0.01
# The reciprocal filter is chosen only if it lowers the far sidelobes by more than this.
_LEAST_IMPROVEMENT_DB = 0.5


class Regrowth(NamedTuple):
    """Spectral regrowth is the adjacent-channel power of a waveform against an amplifier's back-off."""

    backoffs_db: np.ndarray  # Only the back-offs that the waveform can reach are listed.
    adjacent_db: np.ndarray
    spectrum: Spectrum | None  # This is taken at the common back-off, if the waveform can reach that.
    error_db: float = 0.0  # This is the standard error of the back-off that meets the limit.

    def backoff_for(self, adjacent_db: float) -> float | None:
        """Return the back-off beyond which the adjacent-channel power stays under a limit, rounded up to 0.1 dB."""
        above = np.flatnonzero(self.adjacent_db > adjacent_db)
        if not len(self.adjacent_db) or self.adjacent_db[-1] > adjacent_db:
            return None
        if not len(above):
            return float(self.backoffs_db[0])
        around = [above[-1] + 1, above[-1]]
        return math.ceil(10 * np.interp(adjacent_db, self.adjacent_db[around], self.backoffs_db[around])) / 10


def _scatter_db(wf: Waveform, spectrum: np.ndarray, rate: float, conditions: Conditions) -> float:
    """Return the standard error of a stream's adjacent-channel power, from its variation between symbols."""
    offsets = np.abs(np.abs(fft.fftfreq(len(spectrum), 1 / rate)) - conditions.spacing)
    leaked = np.abs(fft.ifft(spectrum * (offsets < wf.shifts / wf.duration / 2))) ** 2
    symbols, length = conditions.depth.symbols, round(wf.samples_per_symbol * rate / wf.sample_rate)
    each = leaked[: symbols * length].reshape(symbols, length).sum(1)
    return 10 / math.log(10) * float(each.std(ddof=1) / each.mean()) / math.sqrt(symbols)


def regrowth(wf: Waveform, conditions: Conditions, amplifiers: Iterable[Amplifier]) -> list[Regrowth]:
    """Measure the regrowth on each amplifier. All but the user's are backed off only until every limit is met."""
    band = wf.shifts / wf.duration
    reach = conditions.spacing + band / 2
    stream, rate = random_stream(wf, conditions.depth.symbols, conditions.window, conditions.seed, reach)
    stream = stream.astype(np.complex64)

    def measure(amplifier: Amplifier) -> Regrowth:
        is_main, spectra, last_above = amplifier is conditions.amplifier, {}, None
        for backoff in sorted({*BACKOFFS_DB, *[conditions.backoff_db] * is_main}):
            if not (driven := try_back_off(amplifier, backoff, stream, rate, band)):
                continue
            if is_main and backoff == conditions.backoff_db:
                amplifier.check_use(driven.drive * np.abs(stream), band)
            output = driven.spectra(stream, rate)
            spectra[backoff] = summarise(wf, np.abs(output) ** 2, rate, conditions.spacing)
            level = spectra[backoff].adjacent_db or 0.0
            if level > conditions.adjacent_db:
                last_above = len(spectra) - 1, output
            if not is_main and level < min(conditions.adjacent_db, LIMITS_DB[0]):
                break
        backoffs = np.array(list(spectra))
        adjacent, error = np.array([each.adjacent_db for each in spectra.values()], float), 0.0
        if last_above and last_above[0] + 1 < len(backoffs):
            at, output = last_above
            slope = (adjacent[at] - adjacent[at + 1]) / (backoffs[at + 1] - backoffs[at])
            error = math.hypot(_scatter_db(wf, output, rate, conditions) / slope, _ROUNDING_DB)
        return Regrowth(backoffs, adjacent, spectra.get(conditions.backoff_db), error)

    return [measure(amplifier) for amplifier in amplifiers]


class Sidelobes(NamedTuple):
    cells: np.ndarray  # These are the lags within the prefix, in resolution cells.
    envelope_db: np.ndarray  # This is the filter's highest output at each lag, over some random symbols.
    loss_db: float = 0.0  # A mismatched filter loses this much SNR.

    @property
    def peak_db(self) -> float | None:
        """Return the highest sidelobe. The main lobe ends where the envelope first rises."""
        rising = np.flatnonzero(np.diff(self.envelope_db) > 0)
        return float(self.envelope_db[rising[0] + 1 :].max()) if len(rising) else None

    @property
    def far_db(self) -> float | None:
        far = self.envelope_db[self.cells >= FAR_CELLS]
        return float(far.max()) if len(far) else None


def _filtered(wf: Waveform, outputs: np.ndarray, loss_db: float = 0.0) -> Sidelobes:
    """Return the sidelobes of a filter whose output spectra are given, within the range of the cyclic prefix.

    The last cells of that range are left out, because the largest separation puts its spike at their end.
    """
    lags, magnitudes = correlate(wf, outputs.astype(complex), outputs, 0.5)
    inside = lags <= max(wf.max_range - FAR_CELLS * wf.range_resolution, wf.max_range / 2)
    envelope = np.maximum(magnitudes.max(0)[inside], np.finfo(float).eps)
    return Sidelobes(lags[inside] / wf.range_resolution, 20 * np.log10(envelope), loss_db)


def sidelobes(wf: Waveform, conditions: Conditions) -> Sidelobes:
    """Return the sidelobes of the matched filter or, if that clearly lowers a rival's, of the reciprocal filter."""
    powers = np.abs(bits_to_spectra(wf, example_bits(wf, conditions.depth.symbols, conditions.seed))) ** 2
    matched = _filtered(wf, powers)
    if wf.has_chirps:
        return matched
    inverse = 1 / np.maximum(powers, _DEEPEST_FADE * powers.mean())
    loss = np.mean((powers * inverse**2).sum(1) * powers.sum(1) / (powers * inverse).sum(1) ** 2)
    reciprocal = _filtered(wf, powers * inverse, 10 * math.log10(loss))
    return reciprocal if (reciprocal.far_db or 0) < (matched.far_db or 0) - _LEAST_IMPROVEMENT_DB else matched
