"""Making a recording from SigMF metadata.

Samples are read here rather than by the ``sigmf`` package, whose reader narrows cf64, can return header bytes as
samples, and sees only one recording of an archive.
"""

import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support import checks
from ...support.notices import Refusal, notify
from ..layout import FileLayout, chosen_channel, whole_samples
from ..recording import Capture, Recording
from ..sample_types import SampleType
from .extension import EXTENSION, declared_extensions, packet_samples_in, waveform_in

Entry = dict[str, Any]
START = "core:sample_start"


class Dataset(NamedTuple):
    """The file, the offset and the size in bytes of a SigMF dataset."""

    path: Path
    offset: int
    size: int
    keep: object = None  # This reference keeps the file's temporary folder from being deleted.


def _count(entry: Entry, key: str) -> int:
    return checks.count(key, entry.get(key, 0), 0, 2**63 - 1)


def _check_extensions(info: Entry) -> None:
    for each in declared_extensions(info):
        if each.get("optional") is False and each["name"] != EXTENSION["name"]:
            raise Refusal(
                f"it requires the SigMF extension {each['name']!r}, which csc-im does not know; "
                "if its samples are plain IQ, open the data file and give `the input type`"
            )


def _from_the_files_start(meta: Entry) -> Entry:
    """Return the metadata with captures and annotations sorted, and indices counted from the file's first sample."""
    entries: list[Entry] = meta.get("captures") or [{}]
    captures = sorted(entries, key=lambda entry: _count(entry, START))
    offset = _count(meta["global"], "core:offset")
    # Recorders differ on whether their indices include core:offset.
    origin = offset if _count(captures[0], START) >= offset else 0
    annotations = [
        entry | {START: max(0, int(entry[START]) - origin)}
        for entry in meta.get("annotations") or []
        if isinstance(entry, dict) and isinstance(entry.get(START), int | float) and 0 <= entry[START] < 2**63
    ]
    return {
        "global": meta["global"],
        "captures": [entry | {START: _count(entry, START) - origin} for entry in captures],
        "annotations": sorted(annotations, key=lambda entry: entry[START]),
    }


def _layout(name: str, meta: Entry, data: Dataset, channel: int | None) -> FileLayout:
    info = meta["global"]
    kind = SampleType.parse(info["core:datatype"])
    channels = checks.count("core:num_channels", info.get("core:num_channels", 1), 1, 4096)
    channel = chosen_channel(name, channels, channel)
    starts = [0, *(entry[START] for entry in meta["captures"])]
    headers = itertools.accumulate(
        (_count(entry, "core:header_bytes") for entry in meta["captures"]), initial=0
    )
    offsets = [start * kind.size * channels + header for start, header in zip(starts, headers, strict=True)]
    size = data.size - _count(info, "core:trailing_bytes")
    present = max(1, sum(offset <= size for offset in offsets))
    length = starts[present - 1] + whole_samples(name, size - offsets[present - 1], kind, channels)
    if present < len(starts):
        length = min(length, starts[present])
    promised = max(_count(info, "csc_im:sample_count"), starts[-1])
    if 0 < length < promised:
        notify(
            "truncated",
            f"{name} is truncated: it has {length} samples, and its metadata speaks of {promised}.",
        )
    places = data.offset + np.array(offsets[:present])
    return FileLayout(
        data.path, kind, np.array([*starts[:present], length]), places, channels, channel, data.keep
    )


def _captures(entries: list[Entry], length: int) -> tuple[Capture, ...]:
    found: list[Capture] = []
    frequency = None
    lead = 0  # The radio's count of samples is this far ahead of the file's.
    for entry in entries:
        if found and entry[START] >= length:
            break
        ahead = _count(entry, "core:global_index") - entry[START] if "core:global_index" in entry else lead
        if entry.get("core:frequency") is not None:
            frequency = abs(checks.number("core:frequency", entry["core:frequency"]))
        found.append(
            Capture(entry[START], max(ahead - lead, 0), frequency) if found else Capture(0, 0, frequency)
        )
        lead = ahead
    return tuple(found)


def described_by(
    name: str,
    text: str | bytes,
    find_data: Callable[[str | None], Dataset],
    channel: int | None,
    files: tuple[Path, ...],
) -> Recording:
    """Return the recording that the metadata ``text`` describes.

    ``find_data`` locates the samples. It receives the value of ``core:dataset``, or None if there is none.
    """
    try:
        meta = _from_the_files_start(json.loads(text))
        info = meta["global"]
        _check_extensions(info)
        layout = _layout(name, meta, find_data(info.get("core:dataset")), channel)
        captures = _captures(meta["captures"], len(layout))
        rate = info.get("core:sample_rate")
        rate = checks.number("core:sample_rate", rate, 0) if rate else None
        waveform, period = waveform_in(info), packet_samples_in(info)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{name}, line {error.lineno}: the metadata is not valid JSON ({error.msg})"
        ) from None
    except KeyError as error:
        raise ValueError(f"{name}: the metadata lacks {error}") from None
    except (TypeError, AttributeError, RecursionError):
        raise ValueError(f"{name}: the metadata does not have SigMF's structure") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    carrier = next((capture.frequency for capture in captures if capture.frequency is not None), None)
    return Recording(name, layout, rate, carrier, waveform, period, (*files, layout.path), captures, meta)
