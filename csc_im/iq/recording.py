"""A recording on disk or in memory, which is read in slices."""

import dataclasses
import itertools
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..support import checks
from ..support.notices import Refusal, notify
from ..waveform.config import preset_arguments
from ..waveform.parameters import Waveform
from .layout import FileLayout

BLOCK = 1 << 18  # Long recordings are processed in blocks of this many samples.
# A sample of this size is taken for damage. No radio's scale reaches it, and sums of its square come close to
# overflow in single precision.
ABSURD = 1e14
# Up to this many lost samples are filled with zeros. That is a few minutes of a fast radio, and more than a buffer
# overflow drops.
_MOST_LOST = 1 << 32


class Samples(Protocol):
    """An array, or an object that reads samples by slices. Every slice has both ends, and lies within the length."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> np.ndarray: ...


class Capture(NamedTuple):
    """A segment that was recorded without a gap or a retuning, as SigMF defines a capture."""

    start: int  # This is the index of its first sample.
    lost: int = 0  # The file declares this many samples missing just before the capture.
    frequency: float | None = None  # This is the centre frequency in Hz, if it is known.


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of IQ samples or of sound, from ``open_recording``. Its ``len`` is the number of samples.

    Attributes:
        name: The name that messages use for it, which is usually its file's.
        sample_rate: The sample rate in Hz, or None if the file does not give it.
        carrier: The carrier frequency in Hz, or None if the file does not give it.
        waveform: The waveform that its ``csc_im`` metadata describes, or None.
    """

    name: str
    _samples: Samples = field(repr=False)
    sample_rate: float | None = None
    carrier: float | None = None
    waveform: Waveform | None = None
    # This is the number of samples from the start of one packet to the start of the next.
    _packet_samples: int | None = field(default=None, repr=False)
    _files: tuple[Path, ...] = field(default=(), repr=False)
    _captures: tuple[Capture, ...] = field(default=(), repr=False)
    # The SigMF metadata is kept so that a processed copy can inherit it.
    _sigmf: dict[str, Any] = field(default_factory=dict, repr=False)
    _advice: str | None = field(default=None, repr=False)
    # This is True for sound, False for IQ, and None for two channels that could be either.
    _sound: bool | None = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if not len(self):
            raise ValueError(f"{self.name} is empty: it holds no whole sample")

    def __len__(self) -> int:
        return len(self._samples)

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """Return up to ``count`` samples from ``start``, or all that remain.

        Integers are scaled to ±1, and cf64 keeps its precision. Mono sound is real, and stereo is left + j·right.
        """
        start = checks.integer("start", start, 0, len(self))
        stop = (
            len(self) if count is None else min(len(self), start + checks.integer("count", count, 0, 2**62))
        )
        return check_values(self.name, np.ascontiguousarray(self._samples[start:stop]), start)


def is_sane(samples: np.ndarray) -> bool:
    """Return whether the samples are free of NaN, infinity and absurd values. Their energy shows that in one pass."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.vdot(samples, samples).real < ABSURD**2)


def check_values(name: str, samples: np.ndarray, start: int) -> np.ndarray:
    """Return contiguous samples, or refuse NaN and absurd values. Messages count the samples from ``start``."""
    if not is_sane(samples):
        parts = samples.view(samples.real.dtype)
        at = int(np.argmax(np.abs(parts)))
        what = f"the absurd value {parts[at]:.3g}" if np.isfinite(parts[at]) else "NaN or infinity"
        raise ValueError(
            f"{name} holds {what} at sample {start + at * len(samples) // len(parts)}; "
            "it is damaged, or its sample type is another"
        )
    return samples


def stretch(
    recording: Recording, start: int, count: int, dtype: Any = np.complex64, *, centred: bool = False
) -> np.ndarray:
    """Return ``count`` samples from ``start``, with zeros outside the recording. ``centred`` removes their mean."""
    low = min(max(start, 0), len(recording))
    high = min(max(start + count, 0), len(recording))
    inside = recording.read(low, high - low).astype(dtype, copy=False)
    if centred and len(inside):
        inside = inside - inside.mean()
    if len(inside) == count:
        return inside
    samples = np.zeros(count, dtype)
    samples[max(low - start, 0) :][: len(inside)] = inside
    return samples


def stretches(recording: Recording, spans: Sequence[range]) -> np.ndarray:
    """Return the ``stretch`` of each span, joined in one array. Spans of a plain file are read together, for speed."""
    samples, length = recording._samples, len(recording)
    stored = samples.samples if isinstance(samples, Mended) else samples
    pieces = []
    for is_inside, run in itertools.groupby(spans, lambda span: span.start >= 0 and span.stop <= length):
        together = list(run)
        if is_inside and isinstance(stored, FileLayout) and is_sane(gathered := stored.gathered(together)):
            pieces.append(gathered.astype(np.complex64, copy=False))
        else:
            pieces += [stretch(recording, span.start, len(span)) for span in together]
    return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]


@dataclass(frozen=True)
class Mended:
    """Samples with zeros in place of NaN and infinity. Later steps leave out the symbols that hold such zeros."""

    samples: Samples
    name: str | None  # A notice names the recording by this. With None, no notice is given.

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, span: slice) -> np.ndarray:
        samples = self.samples[span]
        if is_sane(samples) or (finite := np.isfinite(samples)).all():
            return samples
        if self.name:
            notify("damaged", f"{self.name} holds NaN or infinity; the symbols there are left out.")
        return np.where(finite, samples, 0)


def blocks(recording: Recording, checked: bool = True) -> Generator[np.ndarray, None, None]:
    """Yield all the samples in blocks. NaN, infinity and absurd values are refused only if ``checked``."""
    for start in range(0, len(recording), BLOCK):
        if checked:
            yield recording.read(start, BLOCK)
        else:
            yield np.ascontiguousarray(recording._samples[start : min(start + BLOCK, len(recording))])


def is_real(recording: Recording) -> bool:
    return not np.iscomplexobj(recording._samples[0:1])


def looks_like(recording: Recording) -> str | None:
    """Return advice if raw IQ seems to be of another sample type, to show when nothing is found in it."""
    return recording._advice


def captures(recording: Recording) -> tuple[Capture, ...]:
    """Return the captures in order. There is at least one, and the first starts at sample 0."""
    return recording._captures or (Capture(0, 0, recording.carrier),)


@dataclass(frozen=True)
class _WithGaps:
    """Samples with zeros inserted where the recording declares some lost."""

    samples: Samples
    # These are the index of each capture's first sample in the file, followed by the number of samples.
    starts: np.ndarray
    places: np.ndarray  # These are the same indices after the gaps have been filled.

    def __len__(self) -> int:
        return int(self.places[-1])

    def __getitem__(self, span: slice) -> np.ndarray:
        out = np.zeros(span.stop - span.start, self.samples[0:1].dtype)
        first = int(np.searchsorted(self.places, span.start, "right")) - 1
        for capture in range(first, int(np.searchsorted(self.places, span.stop))):
            shift = int(self.places[capture] - self.starts[capture])
            low = max(span.start - shift, int(self.starts[capture]))
            high = min(span.stop - shift, int(self.starts[capture + 1]))
            if low < high:
                out[low + shift - span.start :][: high - low] = self.samples[low:high]
        return out


def continuous(recording: Recording) -> Recording:
    """Return the recording with zeros for the samples that it declares lost, so that sample n is at time n/rate."""
    parts = captures(recording)
    lost = sum(part.lost for part in parts)
    if not lost:
        return recording
    if lost > _MOST_LOST:
        raise ValueError(
            f"{recording.name} declares {lost} samples lost between its captures, too many to bridge; "
            "save each capture as a recording of its own"
        )
    starts = np.array([*(part.start for part in parts), len(recording)])
    places = starts + np.cumsum([*(part.lost for part in parts), 0])
    return dataclasses.replace(
        recording,
        _samples=_WithGaps(recording._samples, starts, places),
        _captures=tuple(
            Capture(place, 0, part.frequency) for place, part in zip(places[:-1].tolist(), parts, strict=True)
        ),
    )


def waveform_arguments(recording: Recording) -> dict[str, Any]:
    """Return the arguments of ``Waveform`` that a recording's metadata gives."""
    arguments: dict[str, Any] = {}
    if recording.waveform is not None:
        arguments = {
            each.name: getattr(recording.waveform, each.name) for each in dataclasses.fields(Waveform)
        }
    elif recording._sound:
        arguments = preset_arguments("audio")
    elif recording.sample_rate:
        arguments["sample_rate"] = recording.sample_rate
    if recording.carrier:
        arguments["carrier"] = recording.carrier
    return arguments


def check_settled(recording: Recording) -> None:
    """Refuse two channels that could be stereo sound or IQ, unless the recording names its waveform."""
    if recording._sound is None and recording.waveform is None:
        raise Refusal(
            f"{recording.name} may be stereo sound or IQ; name its waveform, "
            "or give `the input type` sound or `the input type` iq"
        )


def waveform_for(recording: Recording, wf: Waveform | None) -> Waveform:
    """Return the given waveform, else the recording's own, else the default at the recording's rate and carrier.

    The waveform's sample rate need not be the recording's.
    """
    if wf is None:
        check_settled(recording)
        return Waveform(**waveform_arguments(recording))
    if recording.carrier and not math.isclose(recording.carrier, wf.carrier, abs_tol=wf.sample_rate):
        notify(
            "carriers",
            f"{recording.name} was recorded at {recording.carrier / 1e6:.9g} MHz, but the carrier that "
            f"was given, {wf.carrier / 1e6:.9g} MHz, is used.",
        )
    return wf
