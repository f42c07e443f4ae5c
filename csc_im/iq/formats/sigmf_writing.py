"""Writing a SigMF pair. The ``sigmf`` package builds and validates its core."""

import contextlib
import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...support.writing import replacing
from ...waveform.parameters import Waveform
from ..recording import Recording, captures
from ..sample_types import SampleType
from .extension import EXTENSION, declared_extensions, extension_fields
from .sigmf_metadata import START, Entry
from .sigmf_reading import pair_names

# At most this many blocks wait for the hashing thread, which bounds the memory.
_MOST_UNHASHED = 16
_MOST_HERTZ = 1e12  # SigMF limits sample rates and frequencies to this value.
_COUNT = "core:sample_count"
# These core fields remain true of a processed copy, and so are inherited.
_STILL_TRUE = ("core:author", "core:license", "core:hw", "core:geolocation")


@dataclass(frozen=True)
class Notes:
    """The metadata of a recording, apart from its waveform."""

    description: str
    packet_samples: int | None = None  # The starts of consecutive packets are this many samples apart.
    annotations: list[Entry] = field(default_factory=list)
    captures: list[Entry] = field(default_factory=list)
    inherited: Entry = field(default_factory=dict)  # These global fields come from the original recording.


def notes_of_copy(
    description: str, recording: Recording, wf: Waveform, delay: float, stretch: float
) -> Notes:
    """Return the metadata for a copy that has the recording's sample n at (n + ``delay``) · ``stretch``."""

    def moved(sample: float) -> int:
        return round((sample + delay) * stretch)

    annotations = [entry | {START: moved(entry[START])} for entry in recording._sigmf.get("annotations", [])]
    for entry in annotations:
        if isinstance(entry.get(_COUNT), int | float) and 0 <= entry[_COUNT] < 2**63:
            entry[_COUNT] = round(entry[_COUNT] * stretch)
    entries, lost = [], 0
    parts, originals = captures(recording), recording._sigmf.get("captures", [])
    has_gaps = any(part.lost for part in parts)
    for number, part in enumerate(parts):
        entry = dict(originals[number]) if originals else {}
        entry.pop("core:header_bytes", None)
        entry[START] = moved(part.start) if number else 0
        entry["core:frequency"] = (
            wf.carrier if part.frequency in (None, recording.carrier) else part.frequency
        )
        lost += round(part.lost * stretch)
        if has_gaps or "core:global_index" in entry:
            first = int(originals[0].get("core:global_index", 0)) if originals else 0
            entry["core:global_index"] = first + entry[START] + lost
        entries.append(entry)
    info = recording._sigmf.get("global", {})
    inherited = {
        key: info[key] for key in info if key in _STILL_TRUE or not key.startswith(("core:", "csc_im:"))
    }
    inherited["core:extensions"] = [
        each for each in declared_extensions(info) if each.get("name") != EXTENSION["name"]
    ]
    return Notes(description, None, annotations, entries, inherited)


def _metadata(
    wf: Waveform, kind: SampleType, notes: Notes, channels: int, count: int, checksum: str | None
) -> str:
    import sigmf

    core = sigmf.SigMFFile(
        global_info={
            "core:datatype": kind.name,
            "core:sample_rate": wf.sample_rate,
            "core:description": notes.description,
            "core:recorder": f"csc-im {__version__}",
            "csc_im:sample_count": count,
        }
        | ({"core:num_channels": channels} if channels > 1 else {})
        | ({"core:sha512": checksum} if checksum else {})
        | extension_fields(wf, notes.packet_samples)
    )
    core.add_capture(0, {"core:frequency": wf.carrier})
    core.validate()
    meta: dict[str, Any] = json.loads(core.dumps())
    extensions = [EXTENSION, *notes.inherited.get("core:extensions", [])]
    meta["global"] |= notes.inherited | {"core:extensions": extensions}
    meta["captures"] = notes.captures or meta["captures"]
    meta["annotations"] = [entry for entry in notes.annotations if entry[START] < count]
    for entry in meta["annotations"]:
        if isinstance(entry.get(_COUNT), int):
            entry[_COUNT] = min(entry[_COUNT], count - entry[START])
    return json.dumps(meta, indent=4) + "\n"


@contextlib.contextmanager
def sigmf_pair(
    path: Path, wf: Waveform, kind: SampleType, notes: Notes, channels: int, *, checksummed: bool
) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield a function that appends samples to a SigMF pair. The files get their names if the block succeeds.

    The SHA-512 takes longer to compute than the samples do, so it has a thread of its own.
    """
    if max(wf.sample_rate, wf.carrier) > _MOST_HERTZ:
        raise ValueError("SigMF holds sample rates and carriers up to 1e12 Hz")
    checksum = hashlib.sha512()
    hashing: deque[Future[None]] = deque()

    def append(block: np.ndarray) -> None:
        encoded = kind.encode(block)
        if checksummed:
            hashing.append(hasher.submit(checksum.update, encoded))
            if len(hashing) > _MOST_UNHASHED:
                hashing.popleft().result()
        file.write(encoded)

    meta, data = pair_names(path)
    with replacing(meta) as meta_draft, replacing(data) as data_draft:
        with data_draft.open("wb") as file, ThreadPoolExecutor(1) as hasher:
            yield append
        count = data_draft.stat().st_size // (kind.size * channels)
        text = _metadata(wf, kind, notes, channels, count, checksum.hexdigest() if checksummed else None)
        meta_draft.write_text(text, "utf-8")
