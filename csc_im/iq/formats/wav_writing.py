"""Writing WAV files and pipes, and compressed sound, with libsndfile."""

import contextlib
import errno
import io
import json
import struct
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.writing import replacing
from ...waveform.parameters import Waveform
from ..sample_types import SampleType
from .extension import extension_fields
from .wav import SUBTYPES, UNKNOWN_SIZE

COMPRESSED = {
    ".flac": ("FLAC", "PCM_16"),
    ".ogg": ("OGG", "VORBIS"),
    ".opus": ("OGG", "OPUS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}
# A WAV file holds this many bytes of samples, which leaves room for its header. A larger file is written as RF64.
_MOST_RIFF = 2**32 - 2**16
_MOST_COMMENT = 2000  # libsndfile does not read back a comment with many more characters.


class Form(NamedTuple):
    """The sample type, the rate and the comment of a sound file that is to be written."""

    kind: SampleType
    rate: int
    comment: str  # This describes the waveform, in the JSON fields of the SigMF extension.


def stored_type(kind: SampleType, rate: float) -> SampleType:
    """Return the type in which WAV stores IQ samples of this kind. Its 8-bit integers alone are unsigned."""
    if rate != round(rate) or not 1 <= rate < 2**31:
        raise ValueError(
            f"WAV holds whole sample rates below 2.1e9, unlike {rate:g}; write SigMF instead, "
            "or for sound use the audio preset"
        )
    return SampleType(False, "u" if kind.bits == 8 else kind.number.replace("u", "i"), kind.bits)


def form_of(kind: SampleType, rate: float, wf: Waveform, packet_samples: int | None) -> Form:
    comment = json.dumps(extension_fields(wf, packet_samples))
    return Form(kind, round(rate), comment if len(comment) <= _MOST_COMMENT else "")


class _Draft(io.FileIO):
    """A file for libsndfile to write to, which stores the error of a failed write so that ``check`` can raise it.

    The library itself ignores a failure in the last frames of a compressed format.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        done = 0
        try:
            while done < len(data):
                done += super().write(data[done:])
        except OSError as error:
            self.error = error
        return len(data)

    def check(self) -> None:
        if self.error:
            raise self.error


def _create(target: _Draft | io.BytesIO, form: Form, container: str, subtype: str | None = None) -> Any:
    import soundfile

    plain = next(name for name, parts in SUBTYPES.items() if parts == (form.kind.number, form.kind.bits))
    channels = 1 if form.kind.real else 2
    file = soundfile.SoundFile(target, "w", form.rate, channels, subtype or plain, format=container)
    if form.comment:
        file.comment = form.comment
    return file


def pipe_header(form: Form) -> bytes:
    """Return the header of a WAV stream of unknown length, which libsndfile refuses to write to a pipe."""
    memory = io.BytesIO()
    with _create(memory, form, "WAV") as file:
        file.write(np.zeros((2, file.channels)))
    header = memory.getvalue()[: -2 * form.kind.size - 4]
    whole, samples = struct.pack("<I", len(header) - 4 + UNKNOWN_SIZE), struct.pack("<I", UNKNOWN_SIZE)
    return b"RIFF" + whole + header[8:] + samples


@contextlib.contextmanager
def sound_file(path: Path, form: Form, length: int | None) -> Iterator[Callable[[np.ndarray], None]]:
    """Yield a function that appends samples to a sound file. The file gets its name if the block succeeds."""
    import soundfile

    is_large = not form.kind.real if length is None else length * form.kind.size > _MOST_RIFF
    container, subtype = COMPRESSED.get(path.suffix.lower(), ("RF64" if is_large else "WAV", None))

    def append(block: np.ndarray) -> None:
        frames = np.ascontiguousarray(block).view(block.real.dtype).reshape(-1, file.channels)
        encoder.submit(file.write, frames).result()
        draft.check()

    # libsndfile calls back into Python, which would swallow a KeyboardInterrupt. Only the main thread receives those,
    # so the calls run on another.
    with replacing(path) as name, _Draft(name, "w+") as draft, ThreadPoolExecutor(1) as encoder:
        try:
            file = encoder.submit(_create, draft, form, container, subtype).result()
            try:
                yield append
            finally:
                encoder.submit(file.close).result()
            draft.check()
        except soundfile.LibsndfileError as error:
            raise OSError(errno.EIO, f"writing failed ({error.error_string.rstrip('.')})") from None
