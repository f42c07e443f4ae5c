"""Reading files of GNU Radio's File Meta Sink, whose headers are between the samples or in a ``.hdr`` file.

A header is two dictionaries in GNU Radio's PMT serialisation. Only GNU Radio itself has a reader for that, and
it cannot be installed with pip.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ...support.notices import Refusal, notify
from ..layout import FileLayout
from ..recording import Capture, Recording
from ..sample_types import SampleType

# These are the type tags of PMT's serialisation.
_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}  # These are the formats of numbers, by tag.
_UNIFORM_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # These are the bytes of each kind of element.
# These are the types of I and Q, by the number under a header's key "type".
_PARTS = {0: "i8", 1: "i16", 2: "i32", 5: "f32", 6: "f64"}


class _Segment(NamedTuple):
    header: dict[str, Any]
    offset: int  # This is the position of the segment's samples in the file, in bytes.
    size: int


def is_header(start: bytes) -> bool:
    """Return whether these bytes begin a header's dictionary. Before GNU Radio 3.9, that was a list of pairs."""
    return (
        start[:4] in (bytes([_DICT, _PAIR, _SYMBOL, 0]), bytes([_PAIR, _PAIR, _SYMBOL, 0]))
        and b"rx_" in start
    )


def _unpack(file: BinaryIO, form: str) -> Any:
    return struct.unpack(form, file.read(struct.calcsize(form)))[0]


def _value(file: BinaryIO) -> Any:
    tag = _unpack(file, "B")
    if tag in _NUMBERS:
        return _unpack(file, _NUMBERS[tag])
    if tag == _SYMBOL:
        return file.read(_unpack(file, ">H")).decode(errors="replace")
    if tag in (_PAIR, _DICT):
        return _value(file), _value(file)
    if tag in (_VECTOR, _TUPLE):
        return [_value(file) for _ in range(_unpack(file, ">I"))]
    if tag == _UNIFORM:
        size = _UNIFORM_SIZES[_unpack(file, "B") & 0x7F] * _unpack(file, ">I")
        file.seek(_unpack(file, "B") + size, 1)
        return None
    return {_TRUE: True, _FALSE: False, _NULL: None}[tag]


def _dictionary(file: BinaryIO) -> dict[str, Any]:
    entries, rest = {}, _value(file)
    while rest:
        (key, value), rest = rest
        entries[key] = value
    return entries


def _headers(file: BinaryIO, inline: bool) -> Iterator[dict[str, Any]]:
    """Yield each header, and stop at the first that is truncated or damaged."""
    at = 0
    while True:
        try:
            file.seek(at)
            header = _dictionary(file)
            extras = _dictionary(file) if file.tell() < at + header["strt"] else {}
            if header["strt"] < file.tell() - at or header["bytes"] < 0 or not header["rx_rate"] > 0:
                return
            at += header["strt"] + (header["bytes"] if inline else 0)
        except (struct.error, LookupError, TypeError, ValueError, OverflowError, OSError, RecursionError):
            return
        yield extras | header


def _segments(path: Path, headers: Path) -> list[_Segment]:
    inline, end, total, segments = headers == path, 0, path.stat().st_size, []
    with headers.open("rb") as file:
        for header in _headers(file, inline):
            offset = end + header["strt"] if inline else end
            segments.append(_Segment(header, offset, max(0, min(header["bytes"], total - offset))))
            end = offset + header["bytes"]
    if not segments:
        raise ValueError(f"{headers} is truncated, or its GNU Radio header is damaged")
    last = segments[-1]
    # A flow graph that is killed never writes the length of its last segment.
    if end < total and not last.size:
        segments[-1] = last._replace(size=total - last.offset)
    elif end != total:
        notify("truncated", f"{path} is truncated, or one of its headers is damaged. Reading what is whole.")
    return [segment for segment in segments if segment.size] or segments[:1]


def _captures(segments: list[_Segment], starts: list[int]) -> tuple[Capture, ...]:
    """Return the captures. A new one begins where the radio was retuned, or where its time jumps after an overflow."""
    found: list[Capture] = []
    for number, (header, _, _) in enumerate(segments):
        frequency = header["rx_freq"] if isinstance(header.get("rx_freq"), int | float) else None
        lost = 0
        if number:
            before = segments[number - 1].header
            seconds = sum(now - then for now, then in zip(header["rx_time"], before["rx_time"], strict=True))
            lost = round(seconds * before["rx_rate"]) - (starts[number] - starts[number - 1])
        if not found or lost or frequency != found[-1].frequency:
            found.append(Capture(starts[number], max(lost, 0), frequency))
    return tuple(found)


def open_gnuradio(path: Path, headers: Path, datatype: str | None) -> Recording:
    """Open the samples in ``path``. ``headers`` is the same file if they are inline. ``datatype`` overrides theirs."""
    segments = _segments(path, headers)
    first = segments[0].header
    if not datatype and first.get("type") not in _PARTS:
        raise Refusal(f"{path} has samples of GNU Radio's type {first.get('type')}; give `the input type`")
    kind = SampleType.parse(datatype or f"{'c' if first.get('cplx') else 'r'}{_PARTS[first['type']]}")
    rates = sorted({segment.header["rx_rate"] for segment in segments})
    if len(rates) > 1:
        notify(
            "rate_changes",
            f"{path} changes its sample rate, from {rates[0]:g} to {rates[-1]:g}. Taking the first.",
        )
    starts = np.cumsum([0, *(segment.size // kind.size for segment in segments)])
    try:
        captures = _captures(segments, starts.tolist())
    except (KeyError, TypeError, ValueError, OverflowError):
        raise ValueError(f"{headers} has a GNU Radio header whose rx_time is damaged") from None
    return Recording(
        str(path),
        FileLayout(path, kind, starts, np.array([segment.offset for segment in segments])),
        float(first["rx_rate"]),
        next((float(capture.frequency) for capture in captures if capture.frequency), None),
        _files=(path, headers),
        _captures=captures,
    )
