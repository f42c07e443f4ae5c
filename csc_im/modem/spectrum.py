"""Measure a signal's spectrum, its occupied bandwidth, its adjacent-channel power and its margin to a mask."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import scipy  # SciPy loads its slow signal module only when that is first used.
from scipy import fft

from ..channels.formats.offset_tables import read_mask
from ..channels.hardware.backoff import back_off
from ..channels.hardware.setup import AmplifierLike, Hardware
from ..iq.reading import Source, open_recording
from ..iq.recording import Recording, is_real, waveform_for
from ..iq.resampling import at_waveform_rate
from ..support import checks
from ..support.notices import notify
from ..support.writing import FilePath
from ..waveform.example_bits import example_bits
from ..waveform.parameters import MAX_FFT_SIZE, Waveform
from ..waveform.symbols import modulate
from .windowing import checked_window, softened

# By the usual definition, the occupied bandwidth holds this share of the power.
OCCUPIED_SHARE = 0.99
# A simulation samples at no less than this many bandwidths, so that no intermodulation product up to the 7th order
# aliases into an adjacent channel.
_BANDS_SIMULATED = 5
# A simulated stream has at most this many samples, which take 256 MB.
_MOST_SIMULATED = 1 << 24
# Welch's segments last this many symbols, so that their leakage is far below that of the symbols' own edges.
_SEGMENT_SYMBOLS = 32
# The density that is shown, and compared with a mask, has this many points in a channel.
_POINTS_IN_BAND = 128
# Relative powers are floored at -200 dB, which keeps their logarithms finite.
_FLOOR = 1e-20
# The sample rate is this many times the farthest offset of interest: Nyquist's 2, with a tenth to spare.
_RATE_OVER_REACH = 2.2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """This is a measured spectrum, in which a channel is M/T wide.

    Attributes:
        frequencies: The offsets from the carrier in Hz, 1/128 of a channel apart.
        density_db: The power spectral density at each frequency, relative to its peak (dBr).
        occupied_bandwidth: The width in Hz that leaves 0.5% of the power on each side.
        adjacent_db: The power in the worse adjacent channel, relative to the signal's own channel. It is ``None``
            if the sample rate does not reach them.
        mask_db: The mask at each frequency. It and the next two are ``None`` without a mask.
        mask_margin_db: The least by which the density stays under the mask, where that is below 0 dBr.
        mask_frequency: The frequency at which the margin is least.
    """

    frequencies: np.ndarray
    density_db: np.ndarray
    occupied_bandwidth: float
    adjacent_db: float | None
    mask_db: np.ndarray | None = None
    mask_margin_db: float | None = None
    mask_frequency: float | None = None


def checked_spacing(wf: Waveform, spacing: float | None) -> float:
    """Return the channel spacing in Hz. Channels may touch, to within a rounding of 0.1%, but not overlap."""
    band = wf.shifts / wf.duration
    return band if spacing is None else checks.number("spacing, in Hz,", spacing, band * (1 - 1e-3), 1e18)


def random_stream(
    wf: Waveform, symbols: int, window: float, seed: int, reach: float = 0.0
) -> tuple[np.ndarray, float]:
    """Return a stream of random symbols, and its sample rate.

    The rate is high enough to show an amplifier's spectral regrowth, and ``reach`` Hz on each side of the carrier.
    """
    factor = math.ceil(
        max(_BANDS_SIMULATED * wf.shifts / wf.duration, _RATE_OVER_REACH * reach) / wf.sample_rate
    )
    if factor * wf.fft_size > MAX_FFT_SIZE or factor * wf.samples_per_symbol * symbols > _MOST_SIMULATED:
        raise ValueError(
            f"{symbols} symbols at {factor} times the sample rate are too many samples; take fewer symbols, "
            "and check that the mask and the spacing suit this waveform's bandwidth"
        )
    sizes = {"fft_size": factor * wf.fft_size, "cp_size": factor * wf.cp_size}
    fine = dataclasses.replace(wf, sample_rate=factor * wf.sample_rate, **sizes)  # type: ignore[arg-type]
    samples = modulate(fine, example_bits(wf, symbols, seed)).ravel()
    if window:
        samples = np.concatenate(list(softened(fine, [samples], window)))
    return np.pad(samples, (0, fft.next_fast_len(len(samples)) - len(samples))), fine.sample_rate


def _recorded_powers(recording: Recording, wf: Waveform) -> tuple[np.ndarray, float]:
    """Return Welch's estimate of the power in each DFT bin, and the sample rate.

    Sound is first brought to baseband.
    """
    if is_real(recording) or recording._sound:
        recording = at_waveform_rate(recording, wf)
    rate = recording.sample_rate or wf.sample_rate
    if len(recording) < wf.duration * rate:
        raise ValueError(f"{recording.name} is shorter than a symbol; record more, or check the sample rate")
    size = min(len(recording) // 4 + 1, fft.next_fast_len(math.ceil(_SEGMENT_SYMBOLS * wf.duration * rate)))
    taper, powers = scipy.signal.windows.blackmanharris(size, sym=False), np.zeros(size)
    for start in range(0, len(recording) - size + 1, max(1, size // 4)):
        powers += np.abs(fft.fft(recording.read(start, size) * taper)) ** 2
    if not powers.any():
        raise ValueError(f"{recording.name} is silent")
    return powers, rate


def summarise(wf: Waveform, powers: np.ndarray, rate: float, spacing: float | None = None) -> Spectrum:
    """Build a ``Spectrum`` from the power in each bin of a DFT."""
    band, middle = wf.shifts / wf.duration, float(wf.subcarriers.mean()) / wf.duration
    edges = (np.arange(len(powers) + 1) - len(powers) // 2 - 0.5) * rate / len(powers)
    shares = fft.fftshift(powers) / powers.sum(dtype=float)
    below, above = (
        np.r_[0, np.cumsum(shares, dtype=float)],
        np.r_[np.cumsum(shares[::-1], dtype=float)[::-1], 0],
    )

    def power_in(centres: np.ndarray, width: float) -> np.ndarray:
        """Sum each band's power from the nearer end of the spectrum, so that rounding does not bury a weak band."""
        starts, stops = centres - width / 2, centres + width / 2
        from_below = np.interp(stops, edges, below) - np.interp(starts, edges, below)
        return np.where(
            centres < 0, from_below, np.interp(starts, edges, above) - np.interp(stops, edges, above)
        )

    low, high = np.interp([(1 - OCCUPIED_SHARE) / 2, (1 + OCCUPIED_SHARE) / 2], below, edges)
    spacing, step = spacing or band, max(band / _POINTS_IN_BAND, rate / len(powers))
    lower, own, upper = power_in(middle + spacing * np.array([-1, 0, 1]), band)
    adjacent = 10 * math.log10(max(lower, upper, _FLOOR) / max(own, _FLOOR))
    side = int(rate / 2 / step - 0.5)
    frequencies = np.arange(-side, side + 1) * step
    density = power_in(frequencies, step)
    density_db = 10 * np.log10(np.maximum(density / density.max(), _FLOOR))
    return Spectrum(
        frequencies, density_db, float(high - low), adjacent if 2 * spacing + band <= rate else None
    )


def _compared_with_mask(spectrum: Spectrum, offsets: np.ndarray, levels: np.ndarray) -> Spectrum:
    frequencies = spectrum.frequencies
    mask = np.interp(frequencies, offsets, levels)
    if mask.min() >= 0:
        raise ValueError("the mask limits nothing within the sample rate; check the unit of its offsets")
    if np.abs(offsets).max() > frequencies[-1]:
        notify(
            "mask_reach",
            f"The sample rate reaches {frequencies[-1] / 1e6:.4g} MHz; the mask is not checked beyond.",
        )
    margins = np.where(mask < 0, mask - spectrum.density_db, np.inf)
    worst = int(margins.argmin())
    return dataclasses.replace(
        spectrum, mask_db=mask, mask_margin_db=float(margins[worst]), mask_frequency=float(frequencies[worst])
    )


def measure_spectrum(
    wf: Waveform | None = None,
    recording: Source | None = None,
    *,
    amplifier: AmplifierLike = None,
    backoff_db: float | None = None,
    window: float = 0.0,
    spacing: float | None = None,
    mask: FilePath | None = None,
    symbols: int = 200,
    seed: int = 0,
) -> Spectrum:
    """Measure the spectrum of a recording, or else of a stream of random symbols with their prefixes and edges.

    Args:
        amplifier, backoff_db: As for ``sweep_ber``, and ``window`` as for ``transmit``. They shape the random stream.
        spacing: The channel spacing in Hz. By default, the channels touch.
        mask: A table of offsets and levels in dBr.

    >>> print(f"{measure_spectrum(Waveform('ofdm'), symbols=20).occupied_bandwidth:.1e}")
    7.4e+09
    """
    hardware, limits = Hardware.checked(amplifier, backoff_db), None if mask is None else read_mask(mask)
    if recording is not None:
        if hardware.amplifier or window:
            raise ValueError("a recording is measured as it is; leave out the amplifier and the window")
        recording = open_recording(recording)
        wf = waveform_for(recording, wf)
    wf = wf or Waveform()
    band = wf.shifts / wf.duration
    spacing = checked_spacing(wf, spacing)
    if recording is not None:
        powers, rate = _recorded_powers(recording, wf)
    else:
        reach = max(spacing + band / 2, np.abs(limits[0]).max() if limits else 0)
        symbols = checks.count("symbols", symbols, 1, _MOST_SIMULATED)
        stream, rate = random_stream(wf, symbols, checked_window(window), seed, reach)
        if hardware.amplifier:
            bins = back_off(hardware.amplifier, hardware.backoff_db, stream, rate, band).spectra(stream, rate)
        else:
            bins = fft.fft(stream)
        powers = np.abs(bins) ** 2
    spectrum = summarise(wf, powers, rate, spacing)
    return _compared_with_mask(spectrum, *limits) if limits else spectrum
