"""The spectrum of a stream of symbols: its occupied bandwidth, its power in the next channel, and a mask's margin."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its slow signal module only at the first use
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

OCCUPIED_SHARE = 0.99
_BANDS_SIMULATED = (
    5  # the least sample rate, in bandwidths: no product up to the 7th order folds into a neighbour
)
_MOST_SIMULATED = 1 << 24  # samples
_SEGMENT_SYMBOLS = 32  # of a recording, so that the estimate leaks far less than a symbol's edges do
_POINTS_IN_BAND = 128  # of the density that is shown and held to a mask
_FLOOR = 1e-20  # of the peak


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A measured spectrum. A channel is M/T wide.

    Attributes:
        frequencies: From the carrier, in Hz, 1/128 of a channel apart.
        density_db: The power spectral density at each, against its peak (dBr).
        occupied_bandwidth: In Hz, with 0.5% of the power on each side of it.
        adjacent_db: The power in the worse of the two next channels, against that in its own. ``None`` if the
            sample rate does not reach them.
        mask_db: The mask at each frequency. It and the next two are ``None`` without a mask.
        mask_margin_db: The least by which the density stays under the mask, where that is below 0 dBr.
        mask_frequency: Where that is.
    """

    frequencies: np.ndarray
    density_db: np.ndarray
    occupied_bandwidth: float
    adjacent_db: float | None
    mask_db: np.ndarray | None = None
    mask_margin_db: float | None = None
    mask_frequency: float | None = None


def checked_spacing(wf: Waveform, spacing: float | None) -> float:
    """Channels may touch, also by a width that was rounded, but not overlap."""
    band = wf.shifts / wf.duration
    return band if spacing is None else checks.number("spacing, in Hz,", spacing, band * (1 - 1e-3), 1e18)


def random_stream(
    wf: Waveform, symbols: int, window: float, seed: int, reach: float = 0.0
) -> tuple[np.ndarray, float]:
    """Random symbols between silence, and their sample rate, which shows regrowth and ``reach`` Hz to each side."""
    factor = math.ceil(max(_BANDS_SIMULATED * wf.shifts / wf.duration, 2.2 * reach) / wf.sample_rate)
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
    """By Welch's method, on the bins of a DFT, and the sample rate. Sound is first brought to baseband."""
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
    """From the powers on the bins of a DFT."""
    band, middle = wf.shifts / wf.duration, float(wf.subcarriers.mean()) / wf.duration
    edges = (np.arange(len(powers) + 1) - len(powers) // 2 - 0.5) * rate / len(powers)
    shares = fft.fftshift(powers) / powers.sum(dtype=float)
    below, above = (
        np.r_[0, np.cumsum(shares, dtype=float)],
        np.r_[np.cumsum(shares[::-1], dtype=float)[::-1], 0],
    )

    def around(centres: np.ndarray, width: float) -> np.ndarray:
        """Summed from the nearer end, so that a faint skirt is not lost in the rounding of the whole."""
        starts, stops = centres - width / 2, centres + width / 2
        from_below = np.interp(stops, edges, below) - np.interp(starts, edges, below)
        return np.where(
            centres < 0, from_below, np.interp(starts, edges, above) - np.interp(stops, edges, above)
        )

    low, high = np.interp([(1 - OCCUPIED_SHARE) / 2, (1 + OCCUPIED_SHARE) / 2], below, edges)
    spacing, step = spacing or band, max(band / _POINTS_IN_BAND, rate / len(powers))
    lower, own, upper = around(middle + spacing * np.array([-1, 0, 1]), band)
    adjacent = 10 * math.log10(max(lower, upper, _FLOOR) / max(own, _FLOOR))
    side = int(rate / 2 / step - 0.5)
    frequencies = np.arange(-side, side + 1) * step
    density = around(frequencies, step)
    density_db = 10 * np.log10(np.maximum(density / density.max(), _FLOOR))
    return Spectrum(
        frequencies, density_db, float(high - low), adjacent if 2 * spacing + band <= rate else None
    )


def _held_to(spectrum: Spectrum, offsets: np.ndarray, levels: np.ndarray) -> Spectrum:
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
    """The spectrum of a recording, or else of a stream of random symbols, with their prefixes and edges.

    Args:
        amplifier, backoff_db: As for ``sweep_ber``, and ``window`` as for ``transmit``. They shape the random stream.
        spacing: From one channel to the next, in Hz. By default they touch.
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
    return _held_to(spectrum, *limits) if limits else spectrum
