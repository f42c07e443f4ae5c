"""Writing samples at a chosen level to SigMF, to a sound file or to a pipe."""

import contextlib
import dataclasses
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support import checks
from ..support.interrupts import until_interrupted
from ..support.notices import notify
from ..support.overwriting import RECORDING, same_file
from ..support.writing import FilePath, check_writable
from ..waveform.parameters import Waveform
from . import pipes
from .formats import wav_writing
from .formats.sigmf_reading import DATA, META, pair_names
from .formats.sigmf_writing import Notes, sigmf_pair
from .reading import open_recording
from .recording import Recording
from .resampling import to_sound
from .sample_types import SampleType
from .sound import SOUND_RATE, is_sound, why_not_sound

# A progress callback receives the seconds of signal that are done, and the total if it is known.
Progress = Callable[[float, float | None], None]
Append = Callable[[np.ndarray], None]
# The largest magnitude is this share of full scale, chosen to stay safely below clipping.
_HEADROOM = 0.95


def _share(level: float | None, kind: SampleType) -> float:
    """Convert a level to a share of the type's full scale. For an integer type, a level above 1 is in its counts."""
    if level is None:
        return 1.0
    level = checks.number("level", level, 1e-9, 1e9 if kind.number == "f" else kind.full_scale)
    share = level / kind.full_scale if level > 1 else level
    if kind.number != "f" and share * kind.full_scale < 2:
        raise ValueError(f"level {level:g} leaves {kind.name} samples all but silent; raise it")
    return share


def _files(path: Path, wf: Waveform) -> tuple[Path, ...]:
    """Return the files that make up a recording of this name."""
    ending = path.suffix.lower()
    if ending in wav_writing.COMPRESSED and not is_sound(wf):
        raise ValueError(f"{ending} holds only sound; use the audio preset, or write .wav or {META}")
    if ending in (".wav", *wav_writing.COMPRESSED):
        return (path,)
    if path.suffix not in ("", META, DATA) or path.is_dir():
        raise ValueError(
            f"give a name that ends in {META} or .wav, not {path}; the {DATA} file of a pair is plain raw IQ"
        )
    return pair_names(path)


@dataclass(frozen=True)
class _Piped:
    """A stand-in for samples that were written to a pipe. It knows their number, but cannot read them."""

    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, span: slice) -> np.ndarray:
        raise ValueError("these samples went down a pipe, so they cannot be read back")


@dataclass(frozen=True)
class Output:
    """A destination for a waveform's samples, which is checked before any work is done."""

    path: Path
    wf: Waveform
    kind: SampleType  # The type is real for sound.
    peak: float  # This is the largest magnitude that the samples should have.
    is_pipe: bool
    is_sound_file: bool  # This is true for WAV and compressed sound, and false for SigMF and raw IQ.
    channels: int = 1

    @classmethod
    def checked(
        cls, out: FilePath, wf: Waveform, datatype: str, level: float | None, inputs: Iterable[FilePath]
    ) -> "Output":
        path, kind, is_pipe = Path(out), SampleType.parse(datatype), pipes.is_pipe(out)
        if kind.real:
            raise ValueError(f"{kind.name} samples are real-valued; write cf32, cf64, ci16, ci8 or cu8")
        files = () if is_pipe else _files(path, wf)
        for file in files:
            check_writable(file, RECORDING)
            if any(same_file(file, given) for given in inputs):
                raise ValueError(f"writing {file} would destroy the input; choose another name")
        if (is_pipe or len(files) == 1) and (cause := why_not_sound(wf)):
            notify(
                "not_sound", f"{cause}, so this is written as IQ, not sound. A player would make noise of it."
            )
        is_sound_file = len(files) == 1 or (is_pipe and (is_sound(wf) or path.suffix.lower() == ".wav"))
        if is_sound_file:
            kind = SampleType.parse("ri16") if is_sound(wf) else wav_writing.stored_type(kind, wf.sample_rate)
        return cls(path, wf, kind, _HEADROOM * _share(level, kind), is_pipe, is_sound_file)

    def with_channels(self, channels: int) -> "Output":
        """Return an output for blocks of shape (samples, channels), whose channels are interleaved."""
        if channels > 1 and self.is_sound_file:
            raise ValueError(f"several antennas are written as SigMF; give a name that ends in {META}")
        return dataclasses.replace(self, channels=channels)

    @property
    def is_sound(self) -> bool:
        return self.kind.real

    @property
    def rate(self) -> float:
        return SOUND_RATE if self.is_sound else self.wf.sample_rate

    def _check_room(self, samples: int) -> None:
        needed, free = samples * self.kind.size * self.channels, shutil.disk_usage(self.path.parent).free
        if needed > free:
            raise ValueError(
                f"the recording would take {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free; "
                "send less, or use ci8"
            )

    @contextlib.contextmanager
    def _pipe(self, header: bytes) -> Iterator[Append]:
        with pipes.opened(self.path, writing=True) as pipe:
            pipes.write_all(pipe, header)
            yield lambda block: pipes.write_all(pipe, self.kind.encode(block))

    def _opened(self, notes: Notes, length: int | None) -> contextlib.AbstractContextManager[Append]:
        if not self.is_sound_file:
            if self.is_pipe:
                return self._pipe(b"")
            return sigmf_pair(
                self.path, self.wf, self.kind, notes, self.channels, checksummed=length is not None
            )
        form = wav_writing.form_of(self.kind, self.rate, self.wf, notes.packet_samples)
        if self.is_pipe:
            return self._pipe(wav_writing.pipe_header(form))
        return wav_writing.sound_file(self.path, form, length)

    def write(
        self, samples: Iterable[np.ndarray], length: int | None, notes: Notes, progress: Progress | None
    ) -> Recording:
        """Write baseband samples. A stream, whose ``length`` is not known, is kept if Ctrl-C ends it."""
        if length is not None:
            length = round(length * self.rate / self.wf.sample_rate)
            if not self.is_pipe:
                self._check_room(length)
        count = 0
        with self._opened(notes, length) as append:
            with until_interrupted() as interrupted:
                for block in to_sound(self.wf, samples) if self.is_sound else samples:
                    append(block)
                    count += len(block)
                    if progress:
                        progress(count / self.rate, length and length / self.rate)
            if interrupted.is_set() and (length is not None or not count):
                raise KeyboardInterrupt  # Raised while the file is open, it discards the draft.
        if interrupted.is_set():
            raise KeyboardInterrupt
        if self.is_pipe:
            return Recording(
                pipes.pipe_name(self.path, True), _Piped(count), self.rate, self.wf.carrier, self.wf
            )
        if self.is_sound_file:
            return open_recording(self.path)
        return open_recording(pair_names(self.path)[0], channel=0)
