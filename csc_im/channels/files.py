"""Channels from tap tables and from NIST's Q-D ray tracer."""

import json
import logging
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..support.text import plain, read_table, read_text, simplify, suggestion
from ..support.writing import FilePath
from .multipath import MAX_PATHS, Channel

TAP_COLUMNS = ("delay_ns", "power_db", "k_factor")
_UNITS = "Delays are in ns, powers in dB, and K factors linear."
log = logging.getLogger("csc_im")


def read_channel(path: FilePath, link: str | None = None) -> Channel:
    """A channel from a CSV tap table, or from Q-D output in JSON Lines.

    Args:
        link: For Q-D output, ``"TX:RX"`` or ``"TX:RX:TX_ARRAY:RX_ARRAY"``. The default is the file's first.
    """
    text = read_text(path)
    if text.lstrip().startswith(("{", "[")) or Path(path).suffix.lower() in (".json", ".jsonl"):
        return _read_rays(path, text, link)
    if link is not None:
        raise ValueError(f"{path} is a tap table and has no links; leave out link")
    return _read_taps(path, text)


def _missing_header(path: FilePath, text: str) -> ValueError:
    for number, line in enumerate(text.split("\n")[:200], 1):
        for cell in re.split(r"[,;\t|]", line):
            advice = suggestion(cell, TAP_COLUMNS)
            if advice.endswith("?") and simplify(cell) not in map(simplify, TAP_COLUMNS):
                return ValueError(
                    f"{path}, line {number}: unknown column {cell.strip()!r}; {advice} {_UNITS}"
                )
    return ValueError(
        f"{path} has no header line with the columns delay_ns and power_db (k_factor is optional)"
    )


def _read_taps(path: FilePath, text: str) -> Channel:
    table = read_table(path, TAP_COLUMNS)
    if table is None:
        raise _missing_header(path, text)
    for heading, key in zip(table.headings, table.keys, strict=True):
        advice = "did you mean k_factor?" if key in ("k", "kdb") else suggestion(heading, TAP_COLUMNS)
        meant = [name for name in TAP_COLUMNS if name in advice and simplify(name) not in table.keys]
        if key and key not in map(simplify, TAP_COLUMNS):
            if meant and "?" in advice:
                raise table.error(table.header_line, f"unknown column {heading!r}; {advice} {_UNITS}")
            log.warning("%s: the column %r is ignored.", path, heading)
    for name in TAP_COLUMNS[:2]:
        if simplify(name) not in table.keys:
            raise table.error(table.header_line, f"the column {name} is missing")
    taps = []
    for line, row in table.rows:
        cells = table.cells(line, row)
        cells["kfactor"] = plain(cells.get("kfactor", "")) or "0"
        delay, power, k = (
            float(table.number_text(line, name, cells[simplify(name)])) for name in TAP_COLUMNS
        )
        if not (abs(delay) < 1e18 and abs(power) < 1e6):
            raise table.error(line, "delay_ns and power_db must be finite")
        if k < 0:
            raise table.error(line, f"k_factor is linear, not in decibels, so it cannot be {k:g}")
        taps.append((delay / 1e9, power, k))
    if not taps:
        raise table.error(table.header_line, "there are no taps under this header")
    delays, powers, factors = zip(*sorted(taps), strict=True)
    return Channel.from_taps(delays, powers, factors, name=Path(path).name)


def _records(path: FilePath, text: str) -> list[tuple[int, dict[str, Any]]]:
    """The JSON objects in a text, each with its line number."""
    records, at, line, decoder = [], 0, 1, json.JSONDecoder()
    while start := re.compile(r"[^\s,\[\]]").search(text, at):
        line += text.count("\n", at, start.start())
        try:
            record, at = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            where = getattr(error, "lineno", line)
            raise ValueError(
                f"{path}, line {where}: this is not valid JSON; the file may be cut short"
            ) from None
        if not isinstance(record, dict) or not {"tx", "rx", "delay", "gain", "phase"} <= set(
            map(simplify, record)
        ):
            raise ValueError(f"{path}, line {line}: a Q-D link needs the keys TX, RX, Delay, Gain and Phase")
        records.append((line, record))
        line += text.count("\n", start.start(), at)
    if not records:
        raise ValueError(f"{path} holds no links")
    return records


def _link_name(record: dict[str, Any]) -> str:
    values = {simplify(key): value for key, value in record.items()}
    return ":".join(str(values.get(key, 0)) for key in ("tx", "rx", "paatx", "paarx"))


def _steps(values: Any) -> list[np.ndarray]:
    """[time step][ray], where the writer may have dropped the brackets around a lone value."""
    nested = isinstance(values, list) and any(isinstance(step, list) for step in values)
    return [np.array(step, float).ravel() for step in (values if nested else [values])]


def _read_rays(path: FilePath, text: str, link: str | None) -> Channel:
    links = {_link_name(record): (line, record) for line, record in reversed(_records(path, text))}
    names = list(reversed(links))
    listed = ", ".join(name.removesuffix(":0:0") for name in names[:20])
    wanted = re.sub(r"\s*(->|[-,:])\s*", ":", str(link).strip())
    name = next((name for name in names if link is None or f"{name}:".startswith(f"{wanted}:")), None)
    if name is None:
        raise ValueError(f"{path} has no link {link}; its links (TX:RX) are {listed}")
    line, record = links[name]
    name = name.removesuffix(":0:0")
    if link is None and len(names) > 1:
        log.warning("%s: using link %s. Its links (TX:RX) are %s.", Path(path).name, name, listed)
    values = {simplify(key): value for key, value in record.items()}
    try:
        steps = [
            np.array(rays)
            for rays in zip(*(_steps(values[key]) for key in ("delay", "gain", "phase")), strict=True)
        ]
    except (ValueError, TypeError, OverflowError):
        raise ValueError(
            f"{path}, line {line}: Delay, Gain and Phase must be arrays of numbers of one shape"
        ) from None
    steps = [rays[:, ~(np.isnan(rays).all(0) | (rays[1] == -math.inf))] for rays in steps]  # padding
    width = max(rays.shape[1] for rays in steps)
    if not 0 < width <= MAX_PATHS or not all(np.isfinite(rays).all() for rays in steps):
        raise ValueError(f"{path}, line {line}: link {name} must have 1 to {MAX_PATHS} rays, all finite")
    # Files with capitalised keys give the reflection's phase alone. The others add +2π f_c τ, for the tracer's
    # own carrier; conjugating gives the sign that a delay has here.
    at_carrier = "phase" not in record
    strongest = max(rays[1].max(initial=-math.inf) for rays in steps)
    delays = np.zeros((len(steps), width))
    steady = np.zeros((len(steps), width), complex)
    for step, (delay, gain, phase) in enumerate(steps):
        delays[step, : len(delay)] = delay - delay.min(initial=math.inf)
        steady[step, : len(delay)] = 10 ** ((gain - strongest) / 20) * np.exp(
            1j * phase * (1 if at_carrier else -1)
        )
    return Channel(f"{Path(path).name} {name}", delays, steady, np.zeros(width), at_carrier)
