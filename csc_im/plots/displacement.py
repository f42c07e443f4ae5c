"""Draw a reflector's displacement against time, and its spectrogram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from ..sensing.displacement.motion import Displacement
from ..sensing.displacement.reflectors import even_times
from ..support.units import engineering, prefix_for
from ..support.writing import FilePath
from .style import COLOURS, add_legend, new_figure, save

# If the motion is periodic, each window of the spectrogram spans this many cycles, but at most half the record.
_WINDOW_CYCLES = 4
# If the motion is not periodic, the record is this many windows long.
_WINDOWS_IN_RECORD = 4
# The spectrogram of a periodic motion reaches up to this multiple of its rate.
_SHOWN_HARMONICS = 5
# Otherwise it reaches up to twice the rate below which this fraction of the power lies.
_SHOWN_POWER = 0.99
# The colour scale reaches this far below the spectrogram's peak.
_DYNAMIC_RANGE_DB = 30.0
# The hop between windows is long enough to keep the spectrogram to about this many columns.
_COLUMNS = 400
# Each panel has this width and height, in inches.
_WIDTH, _HEIGHT = 8.0, 2.6


def _draw_spectrogram(axes: Axes, found: Displacement, values: np.ndarray, unit: str) -> None:
    grid, rate = even_times(found.times), found.cycles_per_minute
    per_minute, even = 60 / (grid[1] - grid[0]), np.interp(grid, found.times, values)
    length = (
        min(round(_WINDOW_CYCLES * per_minute / rate), len(grid) // 2)
        if rate
        else len(grid) // _WINDOWS_IN_RECORD
    )
    hop = max(1, length // 16, len(grid) // _COLUMNS)
    # The padding lets the centres of the windows reach both ends of the record.
    padded = np.pad(even, length // 2, "edge")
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
    limits = {"vmin": levels.max() - _DYNAMIC_RANGE_DB, "vmax": levels.max()}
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
    """Draw the displacement above its spectrogram, and save the figure to ``path`` if that is given.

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
