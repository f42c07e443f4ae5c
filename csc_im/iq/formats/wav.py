"""Reading the headers of WAV files and pipes.

libsndfile interprets the header, but this module also parses the chunks, for three reasons. The library does not
return a radio's ``auxi`` chunk. It takes a length that was never filled in to mean no samples. And it cannot return
what a pipe has delivered so far.

It also takes the samples of any Wave64 file with an extensible header for integers, so such a header is rewritten as
a WAV header before the library sees it.
"""

import io
import json
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.notices import notify
from ..layout import chosen_channel
from ..recording import Recording, Samples
from .extension import packet_samples_in, waveform_in

# With these input types, the user says whether two channels or a real vector hold IQ or sound.
PAIRS, SOUND = "iq", "sound"
FASTEST_SOUND = 768e3  # Sound cards reach this sample rate, so a faster recording is not sound.
# SoX writes this size when the length is unknown. Other programs write a larger one, or 0.
UNKNOWN_SIZE = 0x7FFFF000
SUBTYPES = {
    "PCM_U8": ("u", 8), "PCM_16": ("i", 16), "PCM_24": ("i", 24), "PCM_32": ("i", 32),
    "FLOAT": ("f", 32), "DOUBLE": ("f", 64),
}  # fmt: skip
SOUND_ENDINGS = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".caf", ".au", ".w64")
_MOST_HEADER = 1 << 24  # The samples must start within this many bytes.
_WAVE64 = b"riff.\x91\xcf\x11"  # A Wave64 file starts with these bytes of a GUID.
# A Wave64 chunk starts with a GUID, whose first four bytes are the WAV chunk's ID, and a size that includes these 24
# bytes.
_WAVE64_CHUNK = struct.Struct("<4s12xQ")
_AUXI_CARRIER = 32  # The carrier is at this byte of the auxi chunk, after two timestamps.
# A lower frequency in a file's name may be a tone or a sample rate, and counts only in a name that says it is IQ.
_LEAST_NAMED_CARRIER = 500e3


class WavHeader(NamedTuple):
    """The facts in a WAV header."""

    rate: int
    channels: int
    subtype: str
    comment: str
    auxi: bytes = b""
    offset: int = 0  # The samples start at this byte of the file.
    size: int = 0  # The header declares this many bytes of samples.


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE"


def read_header(name: str, read: Callable[[int], bytes]) -> WavHeader:
    """Read a WAV file or pipe up to its first sample."""
    import soundfile

    seen, chunks = bytearray(read(12)), {}
    try:
        while len(seen) < _MOST_HEADER:
            seen += (start := read(8))
            mark, size = struct.unpack("<4sI", start)
            if mark == b"data":
                break
            chunks[mark] = read(min(size + size % 2, _MOST_HEADER))
            seen += chunks[mark]
        if b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        with soundfile.SoundFile(io.BytesIO(seen + bytes(1024))) as file:
            described = WavHeader(file.samplerate, file.channels, file.subtype, file.comment)
    except (struct.error, soundfile.LibsndfileError):
        raise ValueError(
            f"{name} is truncated before its first sample, or its WAV header is damaged"
        ) from None
    return described._replace(auxi=chunks.get(b"auxi", b""), offset=len(seen), size=size)


def _wave64_header(path: Path) -> WavHeader:
    """Read a Wave64 header. Its chunks are those of WAV, with longer IDs and sizes, aligned to 8 bytes."""
    as_wav, size = bytearray(b"RIFF\xff\xff\xff\x7fWAVE"), 0
    with path.open("rb") as file:
        file.seek(_WAVE64_CHUNK.size + 16)  # This also skips the GUID of the file's type.
        while len(start := file.read(_WAVE64_CHUNK.size)) == _WAVE64_CHUNK.size:
            mark, size = _WAVE64_CHUNK.unpack(start)
            size = max(size - _WAVE64_CHUNK.size, 0)
            if mark == b"data":
                as_wav += struct.pack("<4sI", mark, UNKNOWN_SIZE)
                break
            chunk = file.read(min(size + -size % 8, _MOST_HEADER))
            if mark == b"fmt ":
                as_wav += struct.pack("<4sI", mark, len(chunk)) + chunk
        return read_header(str(path), io.BytesIO(as_wav).read)._replace(offset=file.tell(), size=size)


def _carrier(name: str, header: WavHeader) -> float | None:
    """Return the carrier from the ``auxi`` chunk of SDR#, SDRangel, HDSDR or SDR Console, or from SDR++'s file name."""
    name, named = Path(name).name, 0.0
    # Those programs give such names to demodulated audio, which has no carrier.
    if re.search(r"^audio_|_AF\b", name):
        return None
    if found := re.search(r"(?<![\d.])(\d+(?:\.\d+)?)([kMG]?)Hz", name):
        named = float(found[1]) * 1000 ** ("", "k", "M", "G").index(found[2])
        if named == header.rate or (named < _LEAST_NAMED_CARRIER and not re.search("baseband|IQ|RF", name)):
            named = 0.0
    text = header.auxi.replace(b"\0", b"")
    if text.lstrip(b"\xff\xfe").startswith(b"<?xml"):
        written = re.search(rb'RadioCenterFreq="(\d+)', text)
        return float(written[1]) if written else named or None
    stored = int.from_bytes(header.auxi[_AUXI_CARRIER:][:4], "little")
    # The chunk has only 32 bits for the carrier. If they are the low bits of the name's carrier, the name is right.
    overflowed = named % 2**32 == stored
    return float(stored) if stored and not overflowed else named or None


def frame(name: str, header: WavHeader, channel: int | None, role: str | None) -> tuple[bool, int, int]:
    """Return how to read the channels: whether as real samples and not as pairs, their number, and the chosen one."""
    in_pairs = header.channels % 2 == 0 and (role == PAIRS or (header.channels == 2 and channel is None))
    channels = header.channels // 2 if in_pairs else header.channels
    return not in_pairs, channels, chosen_channel(name, channels, channel)


def described(name: str, samples: Samples, header: WavHeader, role: str | None, *files: Path) -> Recording:
    """Return the recording of these samples, with the rate, carrier and waveform that the header gives.

    ``role`` is ``PAIRS`` or ``SOUND`` if the user said what the channels hold.
    """
    info: dict[str, Any] = {}
    try:
        if "csc_im:waveform" in header.comment:
            info = json.loads(header.comment)
        waveform, period = waveform_in(info), packet_samples_in(info)
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError):
        waveform, period = None, None  # An audio editor has changed the comment.
    except ValueError as error:
        raise ValueError(f"{name}, in its comment: {error}") from None
    carrier = waveform.carrier if waveform else _carrier(name, header)
    sound: bool | None = None
    if role == SOUND or not np.iscomplexobj(samples[0 : min(1, len(samples))]):
        sound, carrier = True, (waveform.carrier if waveform else None)
    elif role == PAIRS or header.rate > FASTEST_SOUND or (carrier and not waveform):
        sound = False
    return Recording(
        name, samples, float(header.rate), carrier or None, waveform, period, files, _sound=sound
    )


def _data_size(path: Path, header: WavHeader, is_wave64: bool) -> int:
    """Return the true size of the samples in bytes, which need not be the declared one.

    A recorder that is killed leaves a size that is too small, and one that passes 4 GB leaves the size modulo 2³². So
    the declared size holds only if the file's end or another chunk follows it.
    """
    present = path.stat().st_size - header.offset
    if header.size > present:
        if header.size < UNKNOWN_SIZE and present:
            notify(
                "truncated",
                f"{path} is truncated: it has {present} of {header.size} bytes. Reading those.",
            )
        return present
    with path.open("rb") as file:
        if is_wave64:
            file.seek(header.offset + header.size + -header.size % 8)
            after = file.read(_WAVE64_CHUNK.size)
            is_last = len(after) < _WAVE64_CHUNK.size
            has_chunk = not is_last and len(after) <= _WAVE64_CHUNK.unpack(after)[1] <= present - header.size
            return header.size if is_last or has_chunk else present
        file.seek(header.offset + header.size + header.size % 2)
        after = file.read(8)
    is_chunk = (
        re.match(rb"[A-Za-z_][\w ]{3}", after) and int.from_bytes(after[4:], "little") < present - header.size
    )
    return header.size if len(after) < 2 or is_chunk or after.startswith((b"ID3", b"TAG")) else present


def file_header(path: Path, start: bytes) -> WavHeader | None:
    """Return a WAV or Wave64 file's header, with the true size of any plain samples, or None for another format."""
    if is_wave64 := start.startswith(_WAVE64):
        header = _wave64_header(path)
    elif is_wav(start):
        with path.open("rb") as file:
            header = read_header(str(path), file.read)
    else:
        return None
    return header._replace(size=_data_size(path, header, is_wave64)) if header.subtype in SUBTYPES else header
