"""Draw a symbol's spectrogram, autocorrelation and ambiguity function, and an echo's range profile."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import fft

from ..montecarlo import swept_values
from ..montecarlo.wording import describe
from ..radar.estimation import RangeEstimate
from ..radar.profiles import ambiguity, autocorrelation
from ..sensing.ranging.result import Ranging
from ..support import checks
from ..support.units import prefix_for
from ..support.writing import FilePath
from ..waveform.example_bits import example_bits
from ..waveform.parameters import Waveform, settings_of
from ..waveform.symbols import modulate
from .style import COLOURS, THEORY, add_legend, new_figure, save

# An autocorrelation or a range profile is drawn down to this level below its peak.
_FLOOR_DB = -50
# A spectrogram's window is this many times √N samples long, which blurs a full sweep equally in time and frequency.
_WINDOW_FACTOR = 2.2
_FROM_ZERO = {"direct": "Range beyond the direct path (m)", "unknown": "Range beyond the first return (m)"}


def _decibels(magnitudes: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(magnitudes, 1e-15))


def _name(wf: Waveform) -> str:
    return describe(settings_of(wf), ["chirp", "active", "separation"])


def spectrogram(wf: Waveform, bits: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return times in seconds, frequencies in Hz, and a symbol's power (frequencies, times) in dB below its peak."""
    period = modulate(wf, bits)[..., wf.cp_size :]
    if period.ndim != 1:
        raise ValueError(f"the picture is of one symbol, so bits must have shape ({wf.bits_per_symbol},)")
    width = max(4, round(_WINDOW_FACTOR * wf.fft_size**0.5))
    centres = np.arange(0, wf.fft_size, max(1, wf.fft_size // 256))
    pieces = period[(centres[:, None] + np.arange(width) - width // 2) % wf.fft_size] * np.hanning(width)
    points = max(256, width)
    magnitudes = np.abs(fft.fftshift(fft.fft(pieces, points), 1)).T
    frequencies = fft.fftshift(fft.fftfreq(points, 1 / wf.sample_rate))
    return centres / wf.sample_rate, frequencies, _decibels(magnitudes / magnitudes.max())


def plot_symbol(wf: Waveform, bits: ArrayLike, path: FilePath | None = None) -> Figure:
    """Draw the spectrogram of the symbol that carries ``bits`` (p,), without its prefix.

    >>> import csc_im
    >>> figure = csc_im.plot_symbol(csc_im.Waveform(), [1, 0, 1] * 7, "symbol.png")
    """
    times, frequencies, power_db = spectrogram(wf, bits)
    second, time_unit = prefix_for(wf.duration)
    hertz, frequency_unit = prefix_for(wf.sample_rate / 2)
    figure, (axes,) = new_figure()
    picture = axes.pcolormesh(
        times / second, frequencies / hertz, power_db, vmin=-30, vmax=0, cmap="Blues", rasterized=True
    )
    figure.colorbar(picture, label="Power (dB)")
    axes.set(xlabel=f"Time ({time_unit}s)", ylabel=f"Frequency ({frequency_unit}Hz)")
    axes.set_title(_name(wf), fontsize=10)
    return save(figure, path)


def plot_autocorrelation(
    wf: Waveform | Iterable[Waveform], path: FilePath | None = None, *, symbols: int = 20, seed: int = 0
) -> Figure:
    """Draw the autocorrelations of some random symbols, with the spike-free zone, in one panel for each waveform.

    >>> import csc_im
    >>> figure = csc_im.plot_autocorrelation([csc_im.Waveform(separation=1), csc_im.Waveform()])
    """
    waveforms = swept_values.waveforms(wf)
    symbols = checks.integer("symbols", symbols, 1, 10_000)
    figure, panels = new_figure(len(waveforms), height=2.5)
    for axes, each in zip(panels, waveforms, strict=True):
        ranges, magnitudes = autocorrelation(each, example_bits(each, symbols, seed))
        axes.axvspan(0, min(each.clear_range, ranges[-1]), color=COLOURS[2], alpha=0.15, linewidth=0)
        axes.plot([], [], color=COLOURS[2], alpha=0.3, linewidth=8, label="clear zone")
        axes.plot(
            ranges,
            _decibels(magnitudes.max(0)),
            color="0.65",
            linewidth=0.6,
            label=f"largest of {symbols} symbols",
        )
        axes.plot(ranges, _decibels(magnitudes[0]), color=COLOURS[0], linewidth=0.6, label="one symbol")
        axes.axvline(each.max_range, label="end of the prefix's window", **THEORY)
        axes.set(
            xlabel="Lag as range (m)",
            ylabel="Autocorrelation (dB)",
            ylim=(_FLOOR_DB, 3),
            xlim=(-0.01 * ranges[-1], ranges[-1]),
        )
        axes.set_title(_name(each), fontsize=10)
    add_legend(figure)
    return save(figure, path)


def plot_ambiguity(
    wf: Waveform | Iterable[Waveform],
    path: FilePath | None = None,
    *,
    max_range: float | None = None,
    max_doppler: float | None = None,
    seed: int = 0,
) -> Figure:
    """Draw a random symbol's ``ambiguity`` function, in one panel for each waveform.

    >>> figure = plot_ambiguity([Waveform(), Waveform("ofdm")])
    """
    waveforms = swept_values.waveforms(wf)
    columns = min(len(waveforms), 3)
    figure, panels = new_figure(-(-len(waveforms) // columns), columns, height=3.2)
    for axes in panels[len(waveforms) :]:
        axes.remove()
    for axes, each in zip(panels, waveforms, strict=False):
        bits = example_bits(each, 1, seed)[0]
        ranges, shifts, magnitudes = ambiguity(each, bits, max_range=max_range, max_doppler=max_doppler)
        (metres, in_metres), (hertz, in_hertz) = prefix_for(ranges[-1]), prefix_for(shifts[-1])
        picture = axes.pcolormesh(
            ranges / metres,
            shifts / hertz,
            _decibels(magnitudes),
            vmin=-30,
            vmax=0,
            cmap="Blues",
            rasterized=True,
        )
        axes.set(xlabel=f"Range error ({in_metres}m)", ylabel=f"Doppler shift ({in_hertz}Hz)")
        axes.set_title(_name(each), fontsize=10)
        axes.grid(False)
    figure.colorbar(picture, ax=panels[: len(waveforms)], label="Matched filter's output (dB)")
    return save(figure, path)


def plot_range_profile(
    ranges: ArrayLike, profile: ArrayLike, path: FilePath | None = None, *, found: RangeEstimate | None = None
) -> Figure:
    """Draw one echo's ``range_profile``, with the targets that were ``found`` in it.

    >>> import csc_im
    >>> wf, bits = csc_im.Waveform(), np.zeros(21)
    >>> figure = csc_im.plot_range_profile(*csc_im.range_profile(wf, csc_im.radar_echo(wf, bits, 3.0), bits))
    """
    ranges = checks.numeric("ranges", ranges, real=True)
    profile = checks.numeric("profile", profile, real=True)
    if ranges.ndim != 1 or profile.shape != ranges.shape or not len(ranges):
        raise ValueError("the picture is of one echo, so ranges and profile must both have shape (n,)")
    figure, (axes,) = new_figure(height=3.2)
    levels = _decibels(profile)
    top, bottom = levels.max(), levels.max() + _FLOOR_DB
    axes.plot(ranges, levels, color=COLOURS[0], linewidth=0.7, label="matched filter")
    label = "Range (m)"
    if isinstance(found, Ranging):
        label, found = _FROM_ZERO.get(found.zero, label), found.relative or found
    if found is not None and found.ranges.size:
        gains = _decibels(np.abs(found.gains).ravel())
        axes.plot(
            found.ranges.ravel(), gains, "o", color=COLOURS[1], markerfacecolor="none", label="targets found"
        )
        top = max(top, gains.max())
        bottom = max(bottom - 30, min(bottom, gains.min() - 10))
    axes.set(xlabel=label, ylabel="Gain (dB)", ylim=(bottom, top + 5))
    add_legend(figure)
    return save(figure, path)
