"""This module opens, checks, tunes, calibrates and aligns an echo of a recording, for ranging and sensing alike."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal, get_args

from ...channels.impairing.impairments import IMPAIRED, MAX_DELAY
from ...iq.channels import Channels, open_channels
from ...iq.reading import ARRAY_NAME, Source, open_recording
from ...iq.recording import Recording, waveform_for
from ...iq.sound import speed_of
from ...support import checks
from ...support.notices import Refusal, notify
from ...support.units import engineering
from ...waveform.parameters import Waveform
from ..alignment.alignment import Alignment, align
from .calibration import Calibration, calibrate
from .preparation import prepared, report_clipping
from .tuning import centred

Zero = Literal["start", "direct"]
ZEROS = get_args(Zero)
# Sound is slower than this many m/s in any solid.
_FASTEST_SOUND = 2e4


def _named(recording: Recording, role: str) -> Recording:
    """Messages call a recording by its role if it has no name of its own."""
    return dataclasses.replace(recording, name=role) if recording.name == ARRAY_NAME else recording


@dataclass(frozen=True)
class Aligned:
    """This is an echo at the waveform's rate, lined up with what was sent.

    Attributes:
        alignment: Of the first antenna. The others share its clock.
        radios: Each antenna's calibration, or none.
        expected: The delay in samples of zero range, if the recordings began together.
        retuned: How much further than asked the signal was found from the echo's centre, in Hz.
    """

    alignment: Alignment
    antennas: list[Recording]
    radios: list[Calibration]
    expected: float
    retuned: float


class RecordedEcho:
    """This opens and checks what was sent and what came back. The arguments are those of ``range_recordings``.

    Attributes:
        from_direct: Whether ranges are to count from the direct path, as they do by default for sound.
    """

    def __init__(
        self,
        sent: Source,
        echo: Channels,
        wf: Waveform | None = None,
        *,
        calibration: Channels | None = None,
        calibration_range: float = 0.0,
        delay: float = 0.0,
        zero: Zero | None = None,
        wave_speed: float | None = None,
        tune: float = 0.0,
    ) -> None:
        self.sent = _named(open_recording(sent), "the sent signal")
        self.antennas = [_named(each, "the echo") for each in open_channels(echo)]
        self.wf = wf = waveform_for(self.sent if self.sent.sample_rate else self.antennas[0], wf)
        self.speed, self.tune = speed_of(wf, wave_speed), tune
        self.from_direct = (
            self.speed < _FASTEST_SOUND if zero is None else checks.choice("zero", zero, ZEROS) == 1
        )
        longest = MAX_DELAY / wf.sample_rate
        self.delay = checks.number("delay", delay, -longest, longest)
        metres = checks.number("calibration_range", calibration_range, 0, longest * self.speed / 2)
        self.reflector_delay = 2 * metres / self.speed
        if metres and calibration is None:
            raise Refusal("`calibration_range` is the range of the reflector in a calibration; give that too")
        self.loopbacks = calibration_channels(calibration, len(self.antennas))
        self.seconds = len(self.antennas[0]) / (self.antennas[0].sample_rate or wf.sample_rate)

    def aligned(self, most: float = math.inf) -> Aligned:
        """Tune, calibrate and align the echo, following it for up to ``most`` symbols."""
        wf = self.wf
        self._tell_of_oddities()
        sent = prepared(self.sent, wf)
        first, tuned = centred(wf, sent, self.antennas[0], self.tune)
        antennas = [first, *(prepared(each, wf, tuned) for each in self.antennas[1:])]
        radios = [
            calibrate(wf, sent, prepared(each, wf, tuned), self.reflector_delay) for each in self.loopbacks
        ]
        expected = self.delay * wf.sample_rate + (radios[0].zero if radios else 0.0)
        alignment = align(wf, sent, first, expected=expected, most=most)
        return Aligned(alignment, antennas, radios, expected, tuned - self.tune)

    @property
    def simulated(self) -> str | None:
        """This is the echo's name if ``impair`` made it, and otherwise None."""
        recording = self.antennas[0]
        return (
            recording.name if recording._sigmf.get("global", {}).get("core:description") == IMPAIRED else None
        )

    def _tell_of_oddities(self) -> None:
        sent, echo = self.sent.carrier, self.antennas[0].carrier
        if sent and echo and not math.isclose(sent, echo + self.tune):
            carriers = (engineering(each, "Hz", 9) for each in (sent, echo + self.tune))
            notify("carriers", f"The recordings have different carriers, {' and '.join(carriers)}.")
        placing = {"`delay`": self.delay, "`calibration_range`": self.reflector_delay}
        if self.from_direct and (given := [name for name, value in placing.items() if value]):
            notify(
                "unused",
                f"Ranges count from the direct path, so they do not depend on {' or '.join(given)}. "
                "If the recordings started alike, `zero=start` takes that into account.",
            )
        for recording in (*self.antennas, *self.loopbacks):
            report_clipping(recording)


def calibration_channels(calibration: Channels | None, antennas: int) -> list[Recording]:
    if calibration is None:
        return []
    channels = open_channels(calibration)
    if len(channels) != antennas:
        raise ValueError(
            f"the echo has {antennas} channels and the calibration {len(channels)}; record both with the same antennas"
        )
    return [_named(each, "the calibration") for each in channels]


def tell_of_uncalibrated_array(antennas: int) -> None:
    if antennas > 1:
        notify(
            "array", "Angles take the channels to be in phase at broadside; `calibration` would see to that."
        )
