"""Draw what ``sense`` found in a recording or a scene."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..sensing.detections import Detection
from ..sensing.pictures import map_of
from ..sensing.pipeline import Sensing
from ..sensing.tracking.tracks import Track
from ..support.units import engineering
from ..support.writing import FilePath
from .style import COLOURS, GREY, add_legend, new_figure, save

# A map's colours reach this far below its peak, to about the taper's sidelobes, unless a detection is weaker.
_DYNAMIC_RANGE_DB = 35.0
# A map shows this many resolution cells of range on each side of the detections.
_MARGIN_CELLS = 6.0
# The velocity axis shows at least this many resolution cells in each direction.
_FEWEST_RATE_CELLS = 12
# The velocity axis reaches to this multiple of the fastest detection's rate.
_RATE_HEADROOM = 1.6
# The stroke that shows a detection's rate lasts this fraction of the time between bursts.
_STROKE = 0.8
_LABELS = {
    False: ("Range (m)", "Velocity (m/s)"),
    True: ("Path beyond the direct one (m)", "Rate of the path (m/s)"),
}
_FOUND: dict[str, Any] = {
    "color": COLOURS[1],
    "markerfacecolor": "none",
    "markersize": 7,
    "label": "detections in that burst",
}
_DOTS: dict[str, Any] = {
    "color": GREY,
    "linestyle": "none",
    "marker": ".",
    "markersize": 3,
    "rasterized": True,
    "label": "all detections",
}


def _column(detections: list[Detection], name: str) -> np.ndarray:
    return np.array([getattr(each, name) for each in detections])


def _draw_map(
    axes: Axes, distances: np.ndarray, others: np.ndarray, levels: np.ndarray, weakest: float
) -> None:
    top = levels.max()
    bottom = min(max(min(top - _DYNAMIC_RANGE_DB, weakest - 10), np.median(levels)), top - 10)
    picture = axes.pcolormesh(
        distances, others, levels, vmin=bottom, vmax=top, cmap="Blues", shading="gouraud", rasterized=True
    )
    axes.figure.colorbar(picture, label="Gain (dB)")
    axes.grid(False)


def _fastest_shown(found: Sensing) -> float:
    if not found.detections:
        return found._shown.fastest
    fastest = max(abs(each.rate) for each in found.detections)
    wanted = max(_RATE_HEADROOM * fastest, _FEWEST_RATE_CELLS * found.rate_resolution)
    return min(wanted, max(found._shown.fastest, fastest))


def _draw_burst(found: Sensing, panels: list[Axes]) -> None:
    maps = map_of(found._shown, _fastest_shown(found))
    shown, (distance, rate) = found._shown.detections, _LABELS[found.bistatic]
    weakest = _column(shown, "gain_db").min(initial=np.inf)
    views = [
        (maps.rates, maps.gains_db, _column(shown, "rate"), rate),
        (np.degrees(maps.angles), maps.by_angle_db, np.degrees(_column(shown, "angle")), "Angle (degrees)"),
    ]
    for axes, (values, levels, marks, label) in zip(panels, views, strict=False):
        _draw_map(axes, maps.distances, values, levels, weakest)
        axes.plot(_column(shown, "distance"), marks, "o", **_FOUND)
        axes.set(xlabel=distance, ylabel=label)
        axes.set_title(
            f"The burst at {engineering(shown[0].time, 's')}" if shown else "The first burst", fontsize=10
        )
        if found.detections:
            distances, around = (
                _column(found.detections, "distance"),
                _MARGIN_CELLS * found.distance_resolution,
            )
            axes.set_xlim(
                max(distances.min() - around, maps.distances[0]),
                min(distances.max() + around, maps.distances[-1]),
            )


def _draw_detections(found: Sensing, of_distance: Axes, of_rate: Axes) -> None:
    """Draw each distance as a stroke whose slope is its rate, so that a target's strokes join up into its track."""
    times, distances, rates = (_column(found.detections, name) for name in ("time", "distance", "rate"))
    distance_label, rate_label = _LABELS[found.bistatic]
    spacing = np.median(np.diff(np.unique(times))) if np.ptp(times) else 0.0
    ends = np.array([-1, 1]) * _STROKE * spacing / 2
    strokes = np.stack([times[:, None] + ends, distances[:, None] + rates[:, None] * ends], axis=-1)
    cell = found.distance_resolution
    # The scale reaches beyond the farthest detection, so that none gets the pale end of the colour map.
    shades = Normalize(distances.min() - cell, distances.max() + _MARGIN_CELLS * cell)
    colours = ScalarMappable(shades, "viridis").to_rgba(distances)
    of_distance.add_collection(LineCollection(list(strokes), colors=colours, linewidths=1.2, rasterized=True))
    panels = (
        (of_distance, distances, distance_label, cell),
        (of_rate, rates, rate_label, found.rate_resolution),
    )
    for axes, values, label, least in panels:
        axes.scatter(times, values, 14, colours, linewidths=0, rasterized=True)
        axes.set(xlabel="Time (s)", ylabel=label)
        if np.ptp(values) < least:  # On a narrower axis, the noise of a steady value would look like motion.
            axes.set_ylim(values.mean() - least, values.mean() + least)
    of_distance.set_title("All bursts; a stroke's slope is the rate measured", fontsize=10)
    of_rate.set_title("The same detections, in the same colours", fontsize=10)


def _draw_track(axes: Axes, track: Track, across: np.ndarray, up: np.ndarray) -> None:
    """Draw one track, with its number at its end."""
    colour = COLOURS[((track.number or 0) - 1) % len(COLOURS)]
    axes.plot(across, up, color=colour, linewidth=1.5, marker="o", markersize=4, markevery=[-1])
    axes.annotate(
        str(track.number),
        (across[-1], up[-1]),
        (4, 4),
        textcoords="offset points",
        color=colour,
        weight="bold",
    )


def _draw_tracks(found: Sensing, tracks: Sequence[Track], of_distance: Axes, of_rate: Axes) -> None:
    times = _column(found.detections, "time")
    panels = zip((of_distance, of_rate), ("distance", "rate"), _LABELS[found.bistatic], strict=True)
    for axis, (axes, name, label) in enumerate(panels):
        axes.plot(times, _column(found.detections, name), **_DOTS)
        for track in tracks:
            values, band = (track.distances, track.rates)[axis], 2 * track.uncertainties[:, axis]
            _draw_track(axes, track, track.times, values)
            axes.fill_between(
                track.times,
                values - band,
                values + band,
                color=axes.lines[-1].get_color(),
                alpha=0.2,
                linewidth=0,
            )
        axes.set(xlabel="Time (s)", ylabel=label)
        axes.set_title("Tracks by number, ± 2σ" if tracks else "No track was confirmed", fontsize=10)
        least, (low, high) = (found.distance_resolution, found.rate_resolution)[axis], axes.get_ylim()
        if high - low < least:
            axes.set_ylim((low + high) / 2 - least, (low + high) / 2 + least)


def _draw_plane(found: Sensing, tracks: Sequence[Track], axes: Axes) -> None:
    distances, angles = (_column(found.detections, name) for name in ("distance", "angle"))
    axes.plot(distances * np.sin(angles), distances * np.cos(angles), **_DOTS)
    axes.plot(0, 0, "^", color="black", label="the antennas")
    for track in tracks:
        assert track.positions is not None
        _draw_track(axes, track, *track.positions.T)
    axes.set(xlabel="Along the array (m)", ylabel="Along broadside (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title("From above; a dot ends each track", fontsize=10)


def plot_sensing(
    found: Sensing, path: FilePath | None = None, *, tracks: Sequence[Track] | None = None
) -> Figure:
    """Draw one burst's range–Doppler and range–angle maps with its detections, and all detections over time.

    The burst shown has the most moving targets. Angles need an array, and the panels over time need several bursts.

    Args:
        path: The figure is saved to this ``.png``, ``.svg``, ``.pdf`` or ``.eps`` file.
        tracks: These results of ``track`` are drawn over the detections. Tracks that have positions in the plane
            take the place of the range–angle map.

    >>> import csc_im
    >>> frequencies, times = 77e9 + 20e6 * np.arange(64), 2e-4 * np.arange(32)
    >>> response = np.exp(-4j * np.pi * np.outer(3 - times, frequencies) / 3e8)
    >>> found = csc_im.sense_channel(response, frequencies, times)
    >>> figure = csc_im.plot_sensing(found, "map.png")
    """
    maps = 2 if found._shown.geometry.antennas > 1 else 1
    over_time = 2 if found.bursts > 1 and found.detections else 0
    figure, panels = new_figure(2, 2) if maps + over_time == 4 else new_figure(1, maps + over_time)
    confirmed = [each for each in tracks or () if each.number]
    in_plane = bool(over_time and confirmed and confirmed[0].positions is not None)
    _draw_burst(found, panels[: maps - in_plane])
    if in_plane:
        _draw_plane(found, confirmed, panels[1])
    if over_time and tracks is None:
        _draw_detections(found, *panels[maps:])
    elif over_time:
        _draw_tracks(found, confirmed, *panels[maps:])
    add_legend(figure)
    return save(figure, path)
