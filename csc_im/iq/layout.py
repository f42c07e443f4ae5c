"""Uncompressed samples in a file, which are read in place, one slice at a time."""

import bisect
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support import checks
from ..support.notices import notify
from ..support.writing import writing_temporary_files
from .sample_types import SampleType


@dataclass(frozen=True)
class FileLayout:
    """The positions of one channel's samples in a file. The samples come in chunks, with headers between them."""

    path: Path
    sample_type: SampleType
    # These are the index of each chunk's first sample, followed by the total number of samples.
    starts: np.ndarray
    offsets: np.ndarray  # These are the chunks' positions in the file, in bytes.
    channels: int = 1
    channel: int = 0
    keep: object = None  # This reference keeps the file's temporary folder from being deleted.

    def __len__(self) -> int:
        return int(self.starts[-1])

    def __getitem__(self, span: slice) -> np.ndarray:
        return self.gathered([range(span.start, span.stop)])

    def gathered(self, spans: Sequence[range]) -> np.ndarray:
        """Read several spans of samples, and return them joined in one array."""
        size = self.sample_type.size * self.channels
        data = np.empty(sum(map(len, spans)) * size, np.uint8)
        unfilled = data.data
        with self.path.open("rb", buffering=0) as file:
            for span in spans:
                at = span.start * size  # This position is in bytes, and does not count the headers.
                while at < span.stop * size:
                    chunk = bisect.bisect(self.starts, at // size) - 1
                    wanted = min(span.stop, int(self.starts[chunk + 1])) * size - at
                    file.seek(int(self.offsets[chunk]) + at - int(self.starts[chunk]) * size)
                    if not (count := file.readinto(unfilled[:wanted])):
                        raise ValueError(f"{self.path} shrank while it was being read")
                    at, unfilled = at + count, unfilled[count:]
        return self.sample_type.decode(data, self.channels, self.channel)


def chosen_channel(name: str, channels: int, channel: int | None) -> int:
    """Check the channel that the user chose. The default is channel 0, with a notice if there are others."""
    if channel is None and channels > 1:
        notify(
            "channels",
            f"{name} has {channels} channels; reading channel 0 unless `an input channel` is chosen.",
        )
    return checks.integer("the input channel", channel or 0, 0, channels - 1)


def whole_samples(name: str, size: int, kind: SampleType, channels: int = 1) -> int:
    """Return the number of whole samples in ``size`` bytes, with a notice if some bytes are left over."""
    count, extra = divmod(max(size, 0), kind.size * channels)
    if extra and count:
        notify(
            "truncated",
            f"{name} ends in the middle of a sample: it is truncated, or not {kind.name}. Reading what is "
            "whole.",
        )
    return count


def one_chunk(
    path: Path, kind: SampleType, offset: int, size: int, channels: int = 1, channel: int = 0
) -> FileLayout:
    """Return the layout of samples that fill ``size`` consecutive bytes from ``offset``."""
    starts = np.array([0, whole_samples(str(path), size, kind, channels)])
    return FileLayout(path, kind, starts, np.array([offset]), channels, channel)


def spooled(blocks: Iterable[np.ndarray], kind: SampleType) -> FileLayout:
    """Write blocks of samples to a temporary file, which allows random access with a constant use of memory."""
    folder = tempfile.TemporaryDirectory(prefix="csc-im-")
    path = Path(folder.name) / "samples"
    with writing_temporary_files(), path.open("wb") as file:
        for block in blocks:
            file.write(kind.encode(block))
    return FileLayout(path, kind, np.array([0, path.stat().st_size // kind.size]), np.array([0]), keep=folder)
