"""The picture of what ``sense`` found in a recording or a scene."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..sensing.detections import Detection
from ..sensing.pictures import maps_of
from ..sensing.pipeline import Sensing
from ..support.units import engineering
from ..support.writing import FilePath
from .style import COLOURS, add_legend, new_figure, save

_DEPTH_DB = (
    35.0  # of a map below its peak, unless a detection is weaker: about where the taper's sidelobes lie
)
_AROUND = 6.0  # resolution cells that are shown around the detections
_STROKE = 0.8  # of the time between bursts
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


def _column(detections: list[Detection], name: str) -> np.ndarray:
    return np.array([getattr(each, name) for each in detections])


def _draw_map(
    axes: Axes, distances: np.ndarray, others: np.ndarray, levels: np.ndarray, weakest: float
) -> None:
    top = levels.max()
    bottom = min(max(min(top - _DEPTH_DB, weakest - 10), np.median(levels)), top - 10)
    picture = axes.pcolormesh(
        distances, others, levels, vmin=bottom, vmax=top, cmap="Blues", shading="gouraud", rasterized=True
    )
    axes.figure.colorbar(picture, label="Gain (dB)")
    axes.grid(False)


def _draw_burst(found: Sensing, panels: list[Axes]) -> None:
    maps, shown, (distance, rate) = maps_of(found), found._shown.detections, _LABELS[found.bistatic]
    weakest = _column(shown, "gain_db").min(initial=np.inf)
    views = [
        (maps.rates, maps.by_rate, _column(shown, "rate"), rate),
        (np.degrees(maps.angles), maps.by_angle, np.degrees(_column(shown, "angle")), "Angle (degrees)"),
    ]
    for axes, (values, levels, marks, label) in zip(panels, views, strict=False):
        _draw_map(axes, maps.distances, values, levels, weakest)
        axes.plot(_column(shown, "distance"), marks, "o", **_FOUND)
        axes.set(xlabel=distance, ylabel=label)
        axes.set_title(
            f"The burst at {engineering(shown[0].time, 's')}" if shown else "The first burst", fontsize=10
        )
        if found.detections:
            distances, around = _column(found.detections, "distance"), _AROUND * found.distance_resolution
            axes.set_xlim(
                max(distances.min() - around, maps.distances[0]),
                min(distances.max() + around, maps.distances[-1]),
            )


def _draw_tracks(found: Sensing, of_distance: Axes, of_rate: Axes) -> None:
    """Each distance is a stroke whose slope is its rate, so that a target's strokes join up into its track."""
    times, distances, rates = (_column(found.detections, name) for name in ("time", "distance", "rate"))
    distance_label, rate_label = _LABELS[found.bistatic]
    spacing = np.median(np.diff(np.unique(times))) if np.ptp(times) else 0.0
    ends = np.array([-1, 1]) * _STROKE * spacing / 2
    strokes = np.stack([times[:, None] + ends, distances[:, None] + rates[:, None] * ends], axis=-1)
    cell = found.distance_resolution
    shades = Normalize(
        distances.min() - cell, distances.max() + _AROUND * cell
    )  # short of viridis's pale end
    colours = ScalarMappable(shades, "viridis").to_rgba(distances)
    of_distance.add_collection(LineCollection(list(strokes), colors=colours, linewidths=1.2, rasterized=True))
    panels = (
        (of_distance, distances, distance_label, cell),
        (of_rate, rates, rate_label, found.rate_resolution),
    )
    for axes, values, label, least in panels:
        axes.scatter(times, values, 14, colours, linewidths=0, rasterized=True)
        axes.set(xlabel="Time (s)", ylabel=label)
        if np.ptp(values) < least:  # or the noise of a steady value would look like motion
            axes.set_ylim(values.mean() - least, values.mean() + least)
    of_distance.set_title("All bursts; a stroke's slope is the rate measured", fontsize=10)
    of_rate.set_title("The same detections, in the same colours", fontsize=10)


def plot_sensing(found: Sensing, path: FilePath | None = None) -> Figure:
    """One burst's range–Doppler map with its detections, its range–angle map, and all detections over time.

    The burst is the one with most movers. Angles need an array, and the panels over time need several bursts.
    """
    maps = 2 if found._shown.geometry.antennas > 1 else 1
    tracks = 2 if found.bursts > 1 and found.detections else 0
    figure, panels = new_figure(2, 2) if maps + tracks == 4 else new_figure(1, maps + tracks)
    _draw_burst(found, panels[:maps])
    if tracks:
        _draw_tracks(found, *panels[maps:])
    add_legend(figure)
    return save(figure, path)
