"""A reflector's displacement against time, and its spectrogram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from ..sensing.displacement.motion import Displacement
from ..sensing.displacement.reflectors import even_times
from ..support.units import engineering, prefix_for
from ..support.writing import FilePath
from .style import COLOURS, add_legend, new_figure, save

_WINDOW_CYCLES = 4  # in each spectrum, if the motion is periodic
_WINDOWS = 4  # that fit in the record, at the least, unless the above needs longer ones
_SHOWN_HARMONICS = 5
_SHOWN_POWER = 0.99  # of the trace's, if it is not periodic
_DEPTH_DB = 30.0
_COLUMNS = 400  # at most
_WIDTH, _HEIGHT = 8.0, 2.6  # inches, of each panel


def _draw_spectrogram(axes: Axes, found: Displacement, values: np.ndarray, unit: str) -> None:
    grid, rate = even_times(found.times), found.cycles_per_minute
    per_minute, even = 60 / (grid[1] - grid[0]), np.interp(grid, found.times, values)
    length = min(round(_WINDOW_CYCLES * per_minute / rate), len(grid) // 2) if rate else len(grid) // _WINDOWS
    hop = max(1, length // 16, len(grid) // _COLUMNS)
    padded = np.pad(even, length // 2, "edge")  # so that the windows' centres reach both ends
    rates, centres, powers = signal.spectrogram(
        padded,
        per_minute,
        "hann",
        length,
        length - min(hop, length),
        4 * length,
        "linear",
        scaling="spectrum",
    )
    totals = np.cumsum(powers.sum(1))
    fastest = (
        _SHOWN_HARMONICS * rate if rate else 2 * rates[np.searchsorted(totals, _SHOWN_POWER * totals[-1])]
    )
    shown, levels = rates <= max(fastest, rates[8]), 10 * np.log10(np.maximum(2 * powers, 1e-30))
    limits = {"vmin": levels.max() - _DEPTH_DB, "vmax": levels.max()}
    picture = axes.pcolormesh(
        grid[0] + 60 * (centres - centres[0]),
        rates[shown],
        levels[shown],
        **limits,
        cmap="Blues",
        shading="gouraud",
        rasterized=True,
    )
    axes.figure.colorbar(picture, label=f"Amplitude (dB over 1 {unit})")
    if rate and found.periodic_span:
        axes.plot(
            found.periodic_span,
            [rate, rate],
            "--",
            color=COLOURS[1],
            label=f"{rate:.{3 if rate < 1000 else 6}g} cycles a minute",
        )
    axes.set(xlabel="Time (s)", ylabel="Cycles a minute")
    axes.grid(False)


def plot_displacement(found: Displacement, path: FilePath | None = None) -> Figure:
    """The trace over its spectrogram, saved to a ``.png``, ``.svg`` or ``.pdf`` file if one is named.

    >>> import csc_im
    >>> frequencies, times = 60e9 + 20e6 * np.arange(64), 0.05 * np.arange(600)
    >>> response = np.exp(-4j * np.pi * np.outer(2 + 1e-3 * np.sin(times), frequencies) / 3e8)
    >>> figure = csc_im.plot_displacement(csc_im.displacement(response, frequencies, times))
    """
    figure, (of_trace, of_rates) = new_figure(2, 1, _HEIGHT)
    figure.set_figwidth(_WIDTH)
    scale, prefix = prefix_for(float(np.ptp(found.displacements)))
    of_trace.plot(found.times, found.displacements / scale, color=COLOURS[0], linewidth=1)
    of_trace.set(ylabel=f"{'Change of path' if found.bistatic else 'Displacement'} ({prefix}m)")
    of_trace.set_title(f"The reflector at {engineering(found.distance, 'm')}; positive is away", fontsize=10)
    of_rates.sharex(of_trace)
    _draw_spectrogram(of_rates, found, found.displacements / scale, f"{prefix}m")
    of_trace.set_xlim(found.times[0], found.times[-1])
    add_legend(figure)
    return save(figure, path)
