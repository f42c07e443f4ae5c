"""Voice memos and videos, whose sound libsndfile does not read. ffmpeg decodes it, where that is installed."""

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

_CONTAINERS = "mov,mp4,m4a,3gp,matroska,webm,amr,aac"  # and no playlist, which could name other files


def needs_ffmpeg(path: Path, start: bytes) -> bool:
    """Whether a file is MPEG-4, WebM, AMR or bare AAC."""
    return (
        start[4:8] == b"ftyp"
        or start.startswith((b"\x1aE\xdf\xa3", b"#!AMR"))
        or path.suffix.lower() == ".aac"
    )


def open_with_ffmpeg(path: Path, channel: int | None) -> Recording:
    """ffmpeg pipes the first sound track here as a WAV of floats."""
    if (program := shutil.which("ffmpeg")) is None:
        raise ValueError(
            f"{path} is AAC, WebM or a video, which needs ffmpeg; install that, or convert it to WAV"
        )
    reading = ["-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS, "-i", f"file:{path}"]
    writing = ["-map", "0:a:0", "-map_metadata", "-1", "-c:a", "pcm_f32le", "-f", "wav", "pipe:1"]
    command = [program, "-nostdin", "-v", "error", *reading, *writing]
    with tempfile.TemporaryFile() as log:  # a second pipe could fill up, and stall ffmpeg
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
    """None if ffmpeg wrote nothing."""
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
