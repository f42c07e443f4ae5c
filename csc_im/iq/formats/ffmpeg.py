"""Reading the sound of voice memos and videos, which libsndfile cannot decode, with ffmpeg if it is installed."""

import shutil
import subprocess
import tempfile
from io import BufferedReader
from pathlib import Path
from typing import cast

import numpy as np

from ...support.notices import notify
from ..layout import spooled
from ..recording import BLOCK, Recording
from ..sample_types import SampleType
from .wav import SOUND, described, frame, read_header

# Only these containers are allowed. Playlists are not, because they could make ffmpeg open other files.
_CONTAINERS = "mov,mp4,m4a,3gp,matroska,webm,amr,aac"


def needs_ffmpeg(path: Path, start: bytes) -> bool:
    """Return whether a file is MPEG-4, WebM, AMR or bare AAC."""
    return (
        start[4:8] == b"ftyp"
        or start.startswith((b"\x1aE\xdf\xa3", b"#!AMR"))
        or path.suffix.lower() == ".aac"
    )


def open_with_ffmpeg(path: Path, channel: int | None) -> Recording:
    """Decode a file's first sound track, which ffmpeg sends through a pipe as a WAV stream of floats."""
    if (program := shutil.which("ffmpeg")) is None:
        raise ValueError(
            f"{path} is AAC, WebM or a video, which needs ffmpeg; install that, or convert it to WAV"
        )
    reading = ["-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS, "-i", f"file:{path}"]
    writing = ["-map", "0:a:0", "-map_metadata", "-1", "-c:a", "pcm_f32le", "-f", "wav", "pipe:1"]
    command = [program, "-nostdin", "-v", "error", *reading, *writing]
    # Error messages go to a file, because a second pipe could fill up and stall ffmpeg.
    with tempfile.TemporaryFile() as log:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process:
            recording = _from_pipe(path, cast(BufferedReader, process.stdout), channel)
        log.seek(0)
        complaint = log.readline().decode(errors="replace").strip()
    if process.returncode or recording is None:
        raise ValueError(f"{path} is truncated, or holds no sound that ffmpeg can read: {complaint}")
    if complaint:
        notify("truncated", f"{path} is truncated or damaged. Reading what is whole.")
    return recording


def _from_pipe(path: Path, pipe: BufferedReader, channel: int | None) -> Recording | None:
    """Read ffmpeg's WAV stream into a temporary file. Return None if ffmpeg wrote nothing."""
    if not pipe.peek(1):
        return None
    header = read_header(str(path), pipe.read)
    real, channels, channel = frame(str(path), header, channel, SOUND)
    kind = SampleType(real, "f", 32)
    size = kind.size * channels
    chunks = iter(lambda: pipe.read(BLOCK * size), b"")
    whole = (np.frombuffer(chunk, np.uint8, len(chunk) // size * size) for chunk in chunks)
    samples = spooled((kind.decode(each, channels, channel) for each in whole), kind)
    return described(str(path), samples, header, SOUND, path)
