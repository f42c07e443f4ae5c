"""Opening WAV files, and the other formats that libsndfile reads."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ...support.notices import notify
from ..layout import one_chunk, spooled
from ..recording import BLOCK, Recording
from ..sample_types import SampleType
from .wav import SUBTYPES, WavHeader, described, file_header, frame

# After its last sample, an MP3 file may have this many bytes: three of its longest frames, and an ID3v1 tag.
_MOST_UNREAD = 3 * 1441 + 128


def _decoded(file: Any, real: bool, channel: int) -> Iterator[np.ndarray]:
    import soundfile

    try:
        # The reads are short, because a read that meets damage returns none of its samples.
        while len(block := file.read(BLOCK // 64, "float32", always_2d=True)):
            yield block[:, channel] if real else block.view(np.complex64)[:, channel]
    except soundfile.LibsndfileError:
        notify("truncated", f"{file.name} is truncated or damaged. Reading what is whole.")


def _unread_bytes(path: Path) -> int:
    """Return the number of bytes after the last sample that libsndfile will decode.

    The library stops after the first of several concatenated streams. If an MP3 file states no length, it estimates
    one from the first frame's bit rate.
    """
    import soundfile

    def measure() -> int:
        with path.open("rb") as raw, soundfile.SoundFile(raw) as file:
            file.seek(max(file.frames - 1, 0))
            file.read(1)
            return path.stat().st_size - raw.tell()

    # libsndfile calls back into Python, which would swallow a KeyboardInterrupt. Only the main thread receives those,
    # so the call runs on another.
    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(measure).result()
        except soundfile.LibsndfileError:
            return 0  # Damage is reported while the file is decoded.


def _open_compressed(path: Path, channel: int | None, role: str | None, subtype: str | None) -> Recording:
    """Decode a file with libsndfile. If its header was found to name a ``subtype``, the library must agree."""
    import soundfile

    class InOrder(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Deny seeking. Otherwise each read ends in a seek, which fails at the end of a FLAC of unknown length."""
            return False

    try:
        with InOrder(path) as file:
            if subtype not in (None, file.subtype):
                raise ValueError(
                    f"{path} has {subtype} samples, which libsndfile misreads; convert it to WAV"
                )
            header = WavHeader(file.samplerate, file.channels, file.subtype, file.comment)
            real, _, channel = frame(str(path), header, channel, role)
            samples = spooled(_decoded(file, real, channel), SampleType(real, "f", 32))
            if file.format in ("MP3", "OGG") and (unread := _unread_bytes(path)) > _MOST_UNREAD:
                notify(
                    "truncated",
                    f"libsndfile reads {len(samples) / header.rate:.3g} s of {path} and leaves its last {unread} "
                    "bytes, as it does when files were joined or an MP3 states no length. Convert it to WAV "
                    "with ffmpeg to read it all.",
                )
    except soundfile.LibsndfileError:
        raise ValueError(f"{path} is truncated, or is not a sound file that libsndfile reads") from None
    return described(str(path), samples, header, role, path)


def open_sound_file(path: Path, start: bytes, channel: int | None, role: str | None) -> Recording:
    """Open a sound file. PCM and floats are read in place, and anything else is decoded to a temporary file."""
    header = file_header(path, start)
    if header is None or header.subtype not in SUBTYPES:
        return _open_compressed(path, channel, role, header.subtype if header else None)
    real, channels, channel = frame(str(path), header, channel, role)
    kind = SampleType(real, *SUBTYPES[header.subtype])
    size = header.size - header.size % (kind.size * channels)
    return described(
        str(path), one_chunk(path, kind, header.offset, size, channels, channel), header, role, path
    )
