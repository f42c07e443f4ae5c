"""Voice memos and videos, whose sound libsndfile does not read. ffmpeg decodes it, where that is installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from ...support.notices import notify
from ..recording import Recording
from .wav import SOUND, open_compressed

_CONTAINERS = "mov,mp4,m4a,3gp,matroska,webm,amr,aac"  # and no playlist, which could name other files


def needs_ffmpeg(path: Path, start: bytes) -> bool:
    """Whether a file is MPEG-4, WebM, AMR or bare AAC."""
    return (
        start[4:8] == b"ftyp"
        or start.startswith((b"\x1aE\xdf\xa3", b"#!AMR"))
        or path.suffix.lower() == ".aac"
    )


def open_with_ffmpeg(path: Path, channel: int | None) -> Recording:
    if (program := shutil.which("ffmpeg")) is None:
        raise ValueError(
            f"{path} is AAC, WebM or a video, which needs ffmpeg; install that, or convert it to WAV"
        )
    with tempfile.TemporaryDirectory(prefix="csc-im-") as folder:
        decoded = Path(folder, "sound.w64")
        reading = ["-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS, "-i", f"file:{path}"]
        writing = ["-map", "0:a:0", "-c:a", "pcm_f32le", f"file:{decoded}"]
        done = subprocess.run(
            [program, "-nostdin", "-v", "error", *reading, *writing], capture_output=True, check=False
        )
        complaint = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        if done.returncode:
            raise ValueError(f"{path} is truncated, or holds no sound that ffmpeg can read: {complaint}")
        if complaint:
            notify("truncated", f"{path} is truncated or damaged. Reading what is whole.")
        return open_compressed(path, channel, SOUND, decoded)
