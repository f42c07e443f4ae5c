"""Detections as rows of named numbers, and as a CSV file."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

from ..support.overwriting import DETECTIONS
from ..support.tables import Table, read_table
from ..support.text import simplify
from ..support.writing import FilePath, append, check_writable, replacing
from .detections import Detection, TrackedObject
from .pipeline import Sensing
from .tracking.tracks import Track

_FIELDS = [each.name for each in dataclasses.fields(TrackedObject)]
_ANGLES = ("angle", "angle_uncertainty")
_VERSION = "detections_version"
# Each version of the file holds one kind of row.
_KINDS = {1: Detection, 2: TrackedObject}


def columns(bistatic: bool, tracked: bool = False) -> list[str]:
    """Return the name of each field of a ``Detection``, or of a ``TrackedObject``, with its unit."""
    distance, rate = ("path", "rate") if bistatic else ("range", "velocity")
    estimates = ["time_s", f"{distance}_m", f"{rate}_m_s", "angle_deg", "gain_db", "snr_db"]
    uncertainties = [f"{distance}_uncertainty_m", f"{rate}_uncertainty_m_s", "angle_uncertainty_deg"]
    return estimates + uncertainties + ["track", "extent_m", "returns"] * tracked


def as_row(detection: Detection, bistatic: bool) -> dict[str, Any]:
    """Return the fields by their columns' names, with angles in degrees. An object with a range also has x and y."""
    names = columns(bistatic, isinstance(detection, TrackedObject))
    row = {
        name: math.degrees(value) if field in _ANGLES else value
        for name, (field, value) in zip(names, vars(detection).items(), strict=True)
    }
    if isinstance(detection, TrackedObject) and not bistatic:
        row["x_m"], row["y_m"] = detection.position
    return row


def _lines(detections: Iterable[Detection], bistatic: bool) -> Iterator[str]:
    for each in detections:
        values = as_row(each, bistatic).values()
        cells = ("" if value is None or math.isnan(value) else f"{value:.12g}" for value in values)
        yield ",".join([*cells, "2" if isinstance(each, TrackedObject) else "1"]) + "\n"


def write_detections(detections: Iterable[Detection], bistatic: bool, tracked: bool, path: FilePath) -> None:
    check_writable(path, DETECTIONS)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        plane = ["x_m", "y_m"] * (tracked and not bistatic)
        print(*columns(bistatic, tracked), *plane, _VERSION, sep=",", file=file)
        file.writelines(_lines(detections, bistatic))


def append_detections(detections: Iterable[Detection], bistatic: bool, path: FilePath) -> None:
    """Add rows to a file that ``write_detections`` began. A full disk leaves it as it was."""
    append(path, "".join(_lines(detections, bistatic)).encode())


def objects_of(tracks: Iterable[Track]) -> list[TrackedObject]:
    """Return the tracks' objects by time, and within a burst nearest first."""
    objects = (each for track in tracks for each in track.objects)
    return sorted(objects, key=lambda each: (each.time, each.distance))


def save_detections(found: Sensing, path: FilePath, *, tracks: Iterable[Track] | None = None) -> None:
    """Write a CSV file with one row for each detection, with angles in degrees. A cell is empty where there is none.

    Args:
        tracks: What ``track`` made of ``found``. The rows are then their objects.

    >>> import csc_im, numpy as np
    >>> frequencies, times = 77e9 + 20e6 * np.arange(64), 2e-4 * np.arange(32)
    >>> response = np.exp(-4j * np.pi * np.outer(3 - times, frequencies) / 3e8)
    >>> found = csc_im.sense_channel(response, frequencies, times)
    >>> csc_im.save_detections(found, "objects.csv", tracks=csc_im.track(found))
    """
    rows = found.detections if tracks is None else objects_of(tracks)
    write_detections(rows, found.bistatic, tracks is not None, path)


def _read_row(table: Table, line: int, row: list[str], bistatic: bool) -> Detection:
    cells = table.cells(line, row)

    def number(name: str, may_be_empty: bool = False) -> float:
        if (cell := cells.get(simplify(name))) is None:
            raise table.error(table.header_line, f"the column {name} is missing")
        return math.nan if may_be_empty and not cell.strip() else float(table.number_text(line, name, cell))

    if (version := number(_VERSION)) not in _KINDS:
        raise table.error(line, f"these detections have version {version:g}, which needs a newer csc-im")
    names = zip(_FIELDS, columns(bistatic, tracked=version == 2), strict=False)
    fields: dict[str, Any] = {field: number(name, field in (*_ANGLES, "track")) for field, name in names}
    fields |= {field: math.radians(fields[field]) for field in _ANGLES}
    for field in {"track", "returns"} & set(fields):
        if not (math.isnan(fields[field]) or fields[field].is_integer()):
            raise table.error(line, f"{field} must be a whole number, not {fields[field]:g}")
        fields[field] = None if math.isnan(fields[field]) else int(fields[field])
    return _KINDS[int(version)](**fields)


def _drop_half_written_row(table: Table) -> None:
    """Drop a last row that has no version. That is written last, so the row was cut short, as by a power cut."""
    if table.rows and table.keys[-1] == simplify(_VERSION):
        line, row = table.rows[-1]
        if not table.cells(line, row)[simplify(_VERSION)].strip():
            table.rows.pop()
            table.tell_of_half_written_row(line)


def load_detections(path: FilePath) -> list[Detection]:
    """Read the rows of a file that ``save_detections`` or ``csc-im sense --out`` wrote, with angles in radians.

    Tracked objects have a ``track``, an ``extent`` and a number of ``returns`` too.

    >>> import csc_im, numpy as np
    >>> frequencies, times = 77e9 + 20e6 * np.arange(64), 2e-4 * np.arange(32)
    >>> response = np.exp(-4j * np.pi * np.outer(3 - times, frequencies) / 3e8)
    >>> found = csc_im.sense_channel(response, frequencies, times)
    >>> csc_im.save_detections(found, "found.csv")
    >>> round(csc_im.load_detections("found.csv")[0].rate, 2)
    -1.0
    """
    table = read_table(path, [*columns(False), *columns(True)])
    if table is None:
        raise ValueError(f"{path} holds no detections; give a file that csc-im sense --out wrote")
    _drop_half_written_row(table)
    return [_read_row(table, line, row, "pathm" in table.keys) for line, row in table.rows]
