"""The faults of a sonar's devices that make its views doubtful: a band that is cut off, and clipping."""

import numpy as np
from scipy import ndimage

from ..iq.device import Card
from ..iq.sound import SOUND_RATE
from ..modem.headsets import MISSING_BAND, BandWatch, advice
from ..modem.receiver.band import band_of
from ..radar.echoes import power
from ..radar.sums import ratio
from ..support.notices import Notice, notify
from ..support.units import engineering
from ..waveform.parameters import Waveform
from .estimate import ChannelEstimate
from .self_calibration import turned_to
from .sources.preparation import clipped_share

# Resampling turns a clipped signal's flat tops into ripples, so values beyond this share of full scale count as equal.
_FULL_SCALE = 0.98
# The frequency response is that of the latest so many symbols, which last about 2 s.
_ROWS = 32
# It is smoothed by a running median over this share of the band, which fills the notches that echoes make.
_SMOOTHING = 1 / 16
# A frequency is missing if its power is below this share of the response's peak.
_CUT = 10 ** (-25 / 10)
# It is also missing if its power is below this share, and lost in the noise.
_FADED = 0.1
# A running median of noise alone stays below so many times its mean.
_OVER_NOISE = 2.0
# With less than this share of the band, the direct path's sidelobes begin to pass for an earlier path.
_LEAST_BAND = 0.9
# More distortion than this counts as clipping. The weakest that was seen to pass for motion lies at -31 dB.
_MOST_DISTORTION = 10 ** (-33 / 10)
_CLIPPED = Notice(
    "clipped",
    "The sound is clipped, which makes ghost reflectors and false motion. Lower the volume, the microphone's gain "
    "or `level`.",
)


def heard_band(estimate: ChannelEstimate) -> tuple[float, float]:
    """Return the lowest and highest frequency, in Hz, that come through the loudspeaker and the microphone."""
    wf = estimate.wf
    estimate = turned_to(estimate, estimate.matched[:, len(estimate) // 2])
    frequencies, (low, high) = wf.carrier + wf.subcarriers / wf.duration, band_of(wf)
    swept = (frequencies >= low) & (frequencies <= high)
    variances = ratio(estimate.misfits().mean(0), estimate.totals[1])
    response, noise = (
        ndimage.median_filter(each[swept], 2 * round(_SMOOTHING * swept.sum() / 2) + 1)
        for each in (power(estimate.still[0]), variances)
    )
    least = np.clip(_OVER_NOISE * noise, _CUT * response.max(), _FADED * response.max())
    heard = frequencies[swept][response >= least]
    return heard[0] - 0.5 / wf.duration, heard[-1] + 0.5 / wf.duration


def _narrow_band(estimate: ChannelEstimate) -> Notice | None:
    wf, heard = estimate.wf, heard_band(estimate)
    if heard[1] - heard[0] >= _LEAST_BAND * wf.bandwidth:
        return None
    first, last, low, high = (engineering(each, "Hz", 3) for each in (*heard, *band_of(wf)))
    return Notice(
        MISSING_BAND,
        f"Only {first} to {last} comes through, and the signal lies from {low} to {high}. A headset or another "
        f"device cuts the band, so ranges and motion may be wrong; {advice(wf)}.",
    )


class DeviceFaults:
    """Watches the microphone's samples and the channel estimates, and tells of each fault as it begins.

    The samples show a microphone's faults even if nothing can be measured. The estimates also show a loudspeaker's.
    """

    def __init__(self, card: Card, wf: Waveform) -> None:
        self.band, self.seconds = BandWatch(card, wf), 0.0
        self.blocks: list[np.ndarray] = []
        self.faults: dict[str, Notice] = {}
        self.last_seen: dict[str, float] = {}  # It holds the time in seconds for each kind of fault.

    def _found(self, fault: Notice) -> None:
        if fault.kind not in self.faults:
            self.faults[fault.kind] = fault
            notify(fault.kind, fault.text)
        self.last_seen[fault.kind] = self.seconds

    def add(self, block: np.ndarray) -> None:
        """Take the microphone's next block. Each second of samples is checked for clipping."""
        self.seconds += len(block) / SOUND_RATE
        if self.band.fault or MISSING_BAND not in self.faults:
            self.band.add(block)
        if self.band.fault:
            self._found(Notice(MISSING_BAND, f"{self.band.fault}."))
        self.blocks.append(block)
        if sum(map(len, self.blocks)) >= SOUND_RATE:
            if clipped_share(np.clip(np.concatenate(self.blocks), -_FULL_SCALE, _FULL_SCALE)):
                self._found(_CLIPPED)
            self.blocks = []

    def bearing_on(self, record: ChannelEstimate, distortion: float) -> tuple[Notice, ...]:
        """Return the faults that were seen since a record began. ``distortion`` is that of its latest symbols."""
        if narrow := _narrow_band(record[-_ROWS:]):
            self._found(narrow)
        if distortion > _MOST_DISTORTION:
            self._found(_CLIPPED)
        self.faults = {
            kind: each for kind, each in self.faults.items() if self.last_seen[kind] > record.times[0]
        }
        return tuple(self.faults.values())
