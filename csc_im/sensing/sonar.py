"""``sonar``: the sound card as a source of the sensing pipeline."""

import contextlib
import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..iq.device import Card
from ..iq.formats import wav_writing
from ..iq.resampling import Converter, to_sound
from ..iq.sample_types import SampleType
from ..iq.sound import SOUND_RATE, band_energies, speed_of
from ..modem.playing import check_playable, sensing_loop
from ..support import checks
from ..support.notices import Notice, Refusal, collecting, muted
from ..support.overwriting import RECORDING
from ..support.writing import FilePath, check_writable
from ..waveform.config import preset
from ..waveform.parameters import Waveform
from .detections import Detection
from .displacement.motion import FEWEST_TIMES, Displacement, measure
from .estimate import MAIN_LOBE_CELLS, ChannelEstimate
from .pipeline import Burst, Options, run
from .sonar_faults import DeviceFaults
from .source import Source
from .sources.direct_path import against_direct_path
from .sources.loop import STRETCH_SYMBOLS, UNHEARD, LoopFollower

# A breathing rate is sought in the latest so many seconds, which hold five of the slowest breaths.
_MEMORY = 30.0
# A burst has so many symbols, which last about a second.
_BURST = 2 * STRETCH_SYMBOLS
# A room has more returns than this, but counting them all would not keep up with the sound.
_MOST_RETURNS = 12
# Returns count down to so many dB below the direct path, where a loudspeaker's distortion begins to show.
_DYNAMIC_RANGE_DB = 45.0
# The sound rises to its level over so many seconds, so that it startles nobody.
_FADE_IN = 0.5
# The microphone is chosen by the first so many seconds of sound, which outlast the latency and the fade.
_CHOOSING_SECONDS = 1.5
# The right microphone is chosen only if it has so many times the left one's power, so that runs agree.
_MUCH_LOUDER = 4.0
_SAVED = SampleType.parse("rf32")


@dataclass(frozen=True, eq=False)
class SonarView:
    """What a sonar knows after one burst.

    Attributes:
        time: The seconds since the device was opened.
        distances, gains_db: The range profile, in metres and against the direct path.
        reflectors: This burst's detections, nearest first, without the direct path.
        motion: The displacement of the reflector that moved most in the last 30 s, or ``None`` if nothing did.
        latency: The seconds from playing a sample to recording it.
        interruptions: How often the echo was lost and found again, as after an underrun.
        notices: The faults of the devices that make this view doubtful: ``missing_band`` and ``clipped``.
    """

    time: float
    distances: np.ndarray = field(repr=False)
    gains_db: np.ndarray = field(repr=False)
    reflectors: list[Detection]
    motion: Displacement | None
    latency: float
    interruptions: int
    notices: tuple[Notice, ...] = ()


class _Viewer:
    """Keeps the latest estimates as they pass to the pipeline, and makes a view of each burst."""

    def __init__(
        self,
        follower: LoopFollower,
        blocks: Iterator[np.ndarray],
        speed: float,
        at: float | None,
        show: Callable[[SonarView], None],
        faults: DeviceFaults | None = None,
    ) -> None:
        self.faults = faults
        self.follower, self.speed, self.at, self.show, self.latency = follower, speed, at, show, 0.0
        self.recent: deque[ChannelEstimate] = deque()
        # For each estimate, it marks the rows of a periodic beacon.
        self.repeats: deque[np.ndarray] = deque()
        interval = follower.wf.samples_per_symbol / follower.wf.sample_rate
        self.source = Source(
            self._remembered(blocks), interval, speed, False, against_direct_path, is_live=True
        )

    def _remembered(self, blocks: Iterator[np.ndarray]) -> Iterator[ChannelEstimate]:
        for estimate in self.follower.estimates(blocks):
            self.recent.append(estimate)
            self.repeats.append(self.follower.repeats(estimate))
            self.latency = self.follower.latency or 0.0
            while self.recent[0].times[0] < estimate.times[-1] - _MEMORY:
                self.recent.popleft()
                self.repeats.popleft()
            yield estimate

    def _measured(self, record: ChannelEstimate, at: float | None) -> Displacement | None:
        if len(record) < FEWEST_TIMES:
            return None
        with muted() as notices:
            found = measure(self.source, record, 0.0, at)
        is_still = any(each.kind == "no_motion" for each in notices)
        return None if is_still else dataclasses.replace(found, notices=tuple(notices))

    def _motion(self, record: ChannelEstimate) -> Displacement | None:
        """Measure what moves. A beacon's rows do not choose it, since their late echoes add up and pass for motion."""
        repeats = np.concatenate(self.repeats)
        found = self._measured(record[~repeats], self.at)
        if found is None or not repeats.any():
            return found
        traced = self._measured(record, found.distance if self.at is None else self.at)
        return traced and dataclasses.replace(traced, others=found.others)

    def __call__(self, burst: Burst) -> None:
        picture, nearest = (
            burst.range_doppler_map(),
            MAIN_LOBE_CELLS * self.speed / 2 / self.follower.wf.bandwidth,
        )
        shown, record = picture.distances >= 0, ChannelEstimate.joined(self.recent)
        self.show(
            SonarView(
                time=float(self.recent[-1].times[-1]),
                distances=picture.distances[shown],
                gains_db=picture.gains_db.max(0)[shown],
                reflectors=[each for each in burst.detections if each.distance > nearest],
                motion=self._motion(record),
                latency=self.latency,
                interruptions=self.follower.losses,
                notices=self.faults.bearing_on(record, self.follower.distortion) if self.faults else (),
            )
        )


def _options(on_burst: Callable[[Burst], None]) -> Options:
    return Options(
        window=_BURST,
        overlap=1,
        max_pause=None,
        max_velocity=None,
        clutter=False,
        dynamic_range_db=_DYNAMIC_RANGE_DB,
        targets=None,
        false_alarm=0.01,
        max_targets=_MOST_RETURNS,
        antenna_spacing=0.5,
        threads=1,
        on_burst=on_burst,
    )


def sent_name(save: FilePath) -> Path:
    """Return the name under which the sent signal is saved, beside what was heard."""
    return Path(save).with_stem(f"{Path(save).stem}-sent")


@contextlib.contextmanager
def _saving(save: FilePath | None, wf: Waveform, sound: np.ndarray) -> Iterator[Callable[[np.ndarray], None]]:
    """Save the sound, and give a function that saves what is heard. That is kept however the context ends."""
    if save is None:
        yield lambda block: None
        return
    form, failure = wav_writing.form_of(_SAVED, SOUND_RATE, wf, None), None
    with wav_writing.sound_file(sent_name(save), form, len(sound)) as append:
        append(sound)
    with wav_writing.sound_file(Path(save), form, None) as append:
        try:
            yield append
        except BaseException as error:
            failure = error
    if failure:
        raise failure


def _one_channel(blocks: Iterator[np.ndarray], wf: Waveform) -> Iterator[np.ndarray]:
    """Yield the samples of one microphone, since a mix of two would show each path twice."""
    first = [next(blocks)]
    while sum(map(len, first)) < _CHOOSING_SECONDS * SOUND_RATE:
        first.append(next(blocks))
    stereo = [np.concatenate(first).T] if first[0].shape[1] == 2 else []
    left, right = band_energies(stereo, SOUND_RATE, wf)
    channel = int(right > _MUCH_LOUDER * left)
    yield from (block[:, channel] for block in itertools.chain(first, blocks))


def _rehearse(wf: Waveform, loop: np.ndarray, speed: float, at: float | None) -> None:
    """Compile or load every kernel on the sound itself, so that the device need not wait for that."""
    blocks = iter([loop[: 2 * FEWEST_TIMES * wf.samples_per_symbol]])
    viewer = _Viewer(LoopFollower(wf, loop), blocks, speed, at, lambda view: None)
    with muted() as notices:
        run(viewer.source, _options(viewer), notices)


def sonar(
    show: Callable[[SonarView], None],
    wf: Waveform | None = None,
    *,
    message: bytes | None = None,
    seconds: float | None = None,
    level: float = 0.1,
    at: float | None = None,
    wave_speed: float | None = None,
    device: str | None = None,
    save: FilePath | None = None,
) -> tuple[Notice, ...]:
    """Play and record at once on the sound card, and call ``show`` about once a second, until Ctrl-C.

    Args:
        show: Takes a view with ``time``, ``distances`` and ``gains_db`` (the range profile), ``reflectors`` (a list
            of ``Detection``), ``motion`` (a ``Displacement`` or ``None``), ``latency``, ``interruptions`` and
            ``notices`` (the faults of the devices that make it doubtful).
        wf: A waveform of sound; the audio preset by default.
        message: Bytes that the same sound carries, for ``rx --listen``.
        seconds: How long to go on.
        level: The peak, as a share of full scale.
        at: The distance in metres of the reflector whose motion is wanted; by default the one that moves most.
        wave_speed: In m/s; 343 by default.
        device: A number or a part of a name; or the microphone's and the loudspeaker's, with a comma.
        save: A ``.wav`` file for what was heard. What was played goes to ``NAME-sent.wav``.

    Returns:
        The notices that were given.

    >>> sonar(lambda view: print(view.reflectors), seconds=10)  # doctest: +SKIP
    """
    check_playable(wf := wf or preset("audio"))
    samples_wanted = math.inf if seconds is None else checks.number("seconds", seconds, 3, 1e9) * SOUND_RATE
    speed, level = speed_of(wf, wave_speed), checks.number("level", level, 1e-4, 1)
    for path in () if save is None else (Path(save), sent_name(save)):
        if path.suffix.lower() != ".wav":
            raise ValueError(f"what is heard is saved as WAV, so its name must end in .wav, unlike {path}")
        check_writable(path, RECORDING)
    loop = sensing_loop(wf, message)
    sound = level * np.concatenate(list(to_sound(wf, [loop]))).astype(np.float32)
    card = Card(device, sound, loop=True, microphones=2, fade_in=_FADE_IN)
    _rehearse(wf, loop, speed, at)
    with collecting() as notices, _saving(save, wf, sound) as keep, card:
        faults = DeviceFaults(card, wf)
        follower = LoopFollower(wf, loop, lambda: faults.band.fault is not None)

        def heard() -> Iterator[np.ndarray]:
            count = 0
            for block in _one_channel(card.blocks(), wf):
                keep(block)
                faults.add(block)
                yield block
                if (count := count + len(block)) >= samples_wanted:
                    return

        blocks = Converter(SOUND_RATE, wf.sample_rate, -wf.carrier).stream(heard())
        viewer = _Viewer(follower, blocks, speed, at, show, faults)
        source = viewer.source
        if (first := next(source.estimates, None)) is None:
            raise Refusal(f"nothing could be measured: {faults.band.fault or UNHEARD}")
        source = dataclasses.replace(source, estimates=itertools.chain([first], source.estimates))
        run(source, _options(viewer), notices, is_quiet=True)
    return tuple(notices)
