"""Detections as rows of named numbers, and as a CSV file."""

import dataclasses
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from ..support.overwriting import DETECTIONS
from ..support.tables import read_table
from ..support.writing import FilePath, check_writable, replacing
from .detections import Detection
from .pipeline import Sensing

VERSION = 1
_NAMES = {False: ("range", "velocity"), True: ("path", "rate")}  # by whether the link is bistatic
_ANGLES = ("angle", "angle_uncertainty")


def columns(bistatic: bool) -> list[str]:
    """The name of each field of a ``Detection``, with its unit."""
    distance, rate = _NAMES[bistatic]
    estimates = ["time_s", f"{distance}_m", f"{rate}_m_s", "angle_deg", "gain_db", "snr_db"]
    return [*estimates, f"{distance}_uncertainty_m", f"{rate}_uncertainty_m_s", "angle_uncertainty_deg"]


def as_row(detection: Detection, bistatic: bool) -> dict[str, Any]:
    """By the names of its columns, with angles in degrees."""
    return {
        name: math.degrees(value) if field in _ANGLES else value
        for name, (field, value) in zip(columns(bistatic), vars(detection).items(), strict=True)
    }


def _write_rows(file: TextIO, detections: Iterable[Detection], bistatic: bool) -> None:
    for row in (as_row(each, bistatic) for each in detections):
        cells = ("" if math.isnan(value) else f"{value:.12g}" for value in row.values())
        print(*cells, VERSION, sep=",", file=file)


def write_detections(detections: Iterable[Detection], bistatic: bool, path: FilePath) -> None:
    check_writable(path, DETECTIONS)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        print(*columns(bistatic), "detections_version", sep=",", file=file)
        _write_rows(file, detections, bistatic)


def append_detections(detections: Iterable[Detection], bistatic: bool, path: FilePath) -> None:
    """To a file that ``write_detections`` began."""
    with Path(path).open("a", encoding="utf-8", newline="") as file:
        _write_rows(file, detections, bistatic)


def save_detections(found: Sensing, path: FilePath) -> None:
    """Write one row for each detection, with angles in degrees. A cell is empty where there is no angle."""
    write_detections(found.detections, found.bistatic, path)


def load_detections(path: FilePath) -> list[Detection]:
    """The detections in a file that ``save_detections`` or ``csc-im sense --out`` wrote."""
    table = read_table(path, [*columns(False), *columns(True)])
    if table is None:
        raise ValueError(f"{path} holds no detections; give a file that csc-im sense --out wrote")
    names = [*columns("pathm" in table.keys), "detections_version"]
    keys = [name.replace("_", "") for name in names]
    for missing in (name for name, key in zip(names, keys, strict=True) if key not in table.keys):
        raise table.error(table.header_line, f"the column {missing} is missing")
    detections = []
    for line, row in table.rows:
        cells = table.cells(line, row)
        *values, version = (
            math.nan
            if name.startswith("angle") and not cells[key].strip()
            else float(table.number_text(line, name, cells[key]))
            for name, key in zip(names, keys, strict=True)
        )
        if version != VERSION:
            raise table.error(line, f"these detections have version {version:g}, which needs a newer csc-im")
        fields: dict[str, Any] = dict(
            zip((each.name for each in dataclasses.fields(Detection)), values, strict=True)
        )
        detections.append(Detection(**fields | {name: math.radians(fields[name]) for name in _ANGLES}))
    return detections
