"""Reading samples in order from any input: a file, an array, standard input or a named pipe."""

import contextlib
import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..support import checks
from ..support.notices import notify
from ..waveform.parameters import Waveform
from . import pipes
from .formats import wav
from .formats.guessing import check_type
from .formats.raw import type_of
from .reading import Source, open_recording, refuse_on_a_pipe, with_rate
from .recording import Recording, blocks, captures, continuous
from .sample_types import SampleType

# Gaps that total more than this many times the recording's length are taken for pauses, and get no zeros.
_MOST_FILLED = 10
_GUESSED_FROM = 1 << 15  # A pipe's sample type is guessed from up to this many bytes.


@dataclass(frozen=True, eq=False)
class Stream:
    """Samples that can be read once, with their metadata.

    Attributes:
        recording: The whole of a file or array, or the first samples of a pipe. Either serves ``waveform_for``,
            ``conversion`` and ``looks_like``.
        blocks: The samples, in blocks of any size. They are real for mono sound, and are not checked for NaN. A
            pipe's blocks come as soon as it has them. A file's have zeros for the samples that it declares lost.
        length: The samples in all the blocks, or ``None`` for a pipe.
    """

    recording: Recording
    blocks: Generator[np.ndarray, None, None]
    length: int | None

    @property
    def name(self) -> str:
        return self.recording.name

    @property
    def sample_rate(self) -> float | None:
        return self.recording.sample_rate

    @property
    def carrier(self) -> float | None:
        return self.recording.carrier

    @property
    def waveform(self) -> Waveform | None:
        return self.recording.waveform


class _Pipe:
    """A pipe whose next bytes can be inspected without consuming them."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        self.name, self.file, self.waiting = name, file, b""

    def peek(self, count: int) -> bytes:
        """Return at least ``count`` bytes without consuming them, or fewer if the pipe ends first."""
        while len(self.waiting) < count and (more := pipes.read_some(self.file)):
            self.waiting += more
        return self.waiting

    def take(self, count: int) -> bytes:
        data, self.waiting = self.peek(count)[:count], self.waiting[count:]
        return data

    def samples(self, kind: SampleType, channels: int, channel: int, left: float) -> Iterator[np.ndarray]:
        """Yield the samples in the next ``left`` bytes as they arrive. ``left`` may be infinite."""
        size = kind.size * channels
        while count := int(min(len(self.peek(size)), left)) // size * size:
            left -= count
            yield kind.decode(np.frombuffer(self.take(count), np.uint8), channels, channel)
        if self.waiting and left > 0 and len(self.waiting) < size:
            notify(
                "truncated",
                f"{self.name} ended in the middle of a sample: it was cut, or is not {kind.name}.",
            )


def _from_wav(pipe: _Pipe, channel: int | None, role: str | None) -> tuple[Recording, Iterator[np.ndarray]]:
    header = wav.read_header(pipe.name, pipe.take)
    if header.subtype not in wav.SUBTYPES:
        raise ValueError(f"{pipe.name} has {header.subtype} samples; pipe plain integers or floats")
    real, channels, channel = wav.frame(pipe.name, header, channel, role)
    size = header.size if 0 < header.size < wav.UNKNOWN_SIZE else math.inf
    rest = pipe.samples(SampleType(real, *wav.SUBTYPES[header.subtype]), channels, channel, size)
    return wav.described(pipe.name, next(rest, np.zeros(0)), header, role), rest


def _from_raw(pipe: _Pipe, kind: SampleType) -> tuple[Recording, Iterator[np.ndarray]]:
    advice = check_type(pipe.name, pipe.waiting[:_GUESSED_FROM], kind)
    rest = pipe.samples(kind, 1, 0, math.inf)
    return Recording(pipe.name, next(rest, np.zeros(0)), _advice=advice), rest


def _open_pipe(path: Path, datatype: str | None, channel: int | None, sample_rate: float | None) -> Stream:
    role = datatype if datatype in (wav.PAIRS, wav.SOUND) else None
    kind = type_of(path, None if role else datatype)
    with contextlib.ExitStack() as stack:
        pipe = _Pipe(pipes.pipe_name(path), stack.enter_context(pipes.opened(path)))
        if pipe.file.isatty():
            raise ValueError(f"{pipe.name} is a terminal; pipe samples into it, or name a file")
        if wav.is_wav(start := pipe.peek(12)):
            first, rest = _from_wav(pipe, channel, role)
        else:
            checks.integer("the input channel of raw IQ", channel or 0, 0, 0)
            if not datatype:
                refuse_on_a_pipe(pipe.name, start)
            first, rest = _from_raw(pipe, kind)
        first = with_rate(first, sample_rate)
        closing = stack.pop_all()

    def all_blocks() -> Generator[np.ndarray, None, None]:
        with closing:
            yield from itertools.chain([first._samples[0 : len(first)]], rest)

    return Stream(first, all_blocks(), None)


def open_stream(
    source: Source | Stream,
    *,
    datatype: str | None = None,
    channel: int | None = None,
    name: str | None = None,
    sample_rate: float | None = None,
) -> Stream:
    """Open a source as ``open_recording`` does, or ``"-"`` or a named pipe that carries raw samples or WAV.

    For a pipe, this waits for the first samples.
    """
    if isinstance(source, Stream):
        return source
    if not isinstance(source, Recording | np.ndarray) and pipes.is_pipe(source):
        return _open_pipe(Path(source), datatype, channel, sample_rate)
    recording = open_recording(source, datatype=datatype, channel=channel, name=name, sample_rate=sample_rate)
    lost = sum(part.lost for part in captures(recording))
    filled = continuous(recording) if lost <= _MOST_FILLED * len(recording) else recording
    return Stream(recording, blocks(filled, checked=False), len(filled))
