"""``radar``: a full-duplex radio as a source of the sensing pipeline."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from ..iq.formats.sigmf_reading import DATA, META, pair_names
from ..iq.formats.sigmf_writing import Notes, sigmf_pair
from ..iq.radio import Radio
from ..iq.radio_tuning import RadioSettings
from ..iq.resampling import same_rate
from ..iq.sample_types import SampleType
from ..iq.soapy import RX, TX
from ..modem.playing import ROBUST, check_for_radio, sensing_loop
from ..support import checks
from ..support.notices import collecting, log, muted, notify
from ..support.overwriting import RECORDING
from ..support.units import engineering
from ..support.writing import check_writable
from ..waveform.parameters import SPEED_OF_LIGHT, Waveform
from .pipeline import Burst, Options, Sensing, run
from .self_calibration import phase_locked
from .sonar import sent_name
from .source import Source
from .sources.direct_path import against_direct_path
from .sources.echo import ZEROS
from .sources.leakage import LeakageFollower
from .tracking.tracker import Tracker

# The loop has about so many samples, which is a usual burst at 20 MS/s. A longer one takes longer to search.
_LOOP_SAMPLES = 1_200_000
# It is written to the radio in blocks of so many samples.
_SENT_BLOCK = 1 << 17
# A message of so many bytes about fills the loop.
_LONGEST_MESSAGE = 4096
# A rehearsal has bursts of so many symbols, which gives the tracker several of them.
_REHEARSED_SYMBOLS = 64
# Carriers that differ by more than so many Hz make the leakage seem to move at over 1 cm/s, at 2.45 GHz.
_SAME_CARRIER = 0.2
# A fractional delay is a Hann-windowed sinc that reaches so many samples each way.
_SINC_REACH = 24
# No radio has more than 16 bits, and floats would double what the disk must take.
_HEARD_TYPE, _SENT_TYPE = SampleType.parse("ci16"), SampleType.parse("cf32")


def _source(
    follower: LeakageFollower,
    blocks: Iterable[tuple[int, np.ndarray]],
    zero: str | None,
    files: "_RadarFiles | None" = None,
) -> Source:
    """Return the pipeline's source, in which the leakage is a phase reference only if ``zero`` is ``direct``.

    The two ends share their oscillators, and need none. One would hide a mover in the leakage's own range cell,
    which at 2 MS/s is 120 m long.
    """
    wf, estimates = follower.wf, follower.estimates(blocks, files.keep if files else None)
    source = Source(estimates, wf.samples_per_symbol / wf.sample_rate, SPEED_OF_LIGHT, False, is_live=True)
    if zero == "direct":
        return dataclasses.replace(source, estimates=phase_locked(estimates), reference=against_direct_path)
    return source


def _rehearse(wf: Waveform, loop: np.ndarray, zero: str | None, options: Options) -> None:
    """Compile or load every kernel on an echo with a mover, so that the radio need not wait for that."""
    follower, tracker = LeakageFollower(wf, loop), Tracker()
    echo = np.resize(loop, (2 * follower.symbols + 3) * wf.samples_per_symbol)
    echo = echo * (1 + 0.1 * np.exp(100j * np.linspace(0, 1, len(echo), dtype=np.float32)))
    source = dataclasses.replace(_source(follower, [(0, echo)], zero), is_live=False)

    def on_burst(burst: Burst) -> None:
        burst.range_doppler_map()
        tracker.update(burst.time, burst.detections)

    options = options.suited_to(source, wf.carrier)
    with muted() as notices:
        run(
            source,
            dataclasses.replace(options, window=_REHEARSED_SYMBOLS, overlap=1, threads=1, on_burst=on_burst),
            notices,
        )


class _RadarFiles(contextlib.ExitStack):
    """Saves what is heard as SigMF, with its gaps declared, and on closing saves one round of what was sent.

    That round is delayed as much as the leakage is. So the two files begin together, and ``sense`` counts from it too.
    """

    def __init__(self, path: Path, follower: LeakageFollower) -> None:
        super().__init__()
        self.path, self.follower, self.notes = path, follower, Notes("What csc-im radar heard")
        # These are the radio's numbers of the first sample and of the next one, and the count of those that are saved.
        self.first = self.following = self.saved = -1

    def keep(self, position: int, block: np.ndarray) -> None:
        wf = self.follower.wf
        if self.first < 0:
            self.first, self.saved = position, 0
            self.callback(self._save_sent)
            self.append = self.enter_context(
                sigmf_pair(self.path, wf, _HEARD_TYPE, self.notes, 1, checksummed=False)
            )
        if position != self.following:
            capture = {"core:sample_start": self.saved, "core:global_index": position - self.first}
            self.notes.captures.append(capture | {"core:frequency": wf.carrier})
        try:
            self.append(block)
        except OSError as error:
            error.filename = str(self.path)
            raise
        self.saved, self.following = self.saved + len(block), position + len(block)

    def _save_sent(self) -> None:
        loop, delay = self.follower.loop.samples, self.follower.first_lag - self.first
        offsets = np.arange(-_SINC_REACH, _SINC_REACH + 1) - delay % 1
        taps = np.sinc(offsets) * np.cos(np.pi / 2 * offsets / (_SINC_REACH + 1)) ** 2
        notes, path = (
            Notes("One round of what csc-im radar sent, as late as its leakage"),
            sent_name(self.path),
        )
        with sigmf_pair(path, self.follower.wf, _SENT_TYPE, notes, 1, checksummed=True) as append:
            append(np.roll(ndimage.convolve1d(loop, taps, mode="wrap"), math.floor(delay)))
        log.info("Wrote %s and %s.", self.path, path)


def _tell_of_delay(radio: Radio, follower: LeakageFollower) -> None:
    """Say how late the leakage is: after the time of sending if there are timestamps, or else after the first read."""
    origins, length = radio.origins.copy(), len(follower.loop.samples)
    sent_at = (origins[TX] - origins[RX]) * radio.rate / 1e9 if len(origins) == 2 else 0.0
    delay = (follower.first_lag - sent_at + length / 2) % length - length / 2
    log.info(
        "The leakage has an SNR of %.0f dB, and a delay of %.2f samples (%s)%s. Ranges count from it.",
        follower.snr_db,
        delay,
        engineering(delay / radio.rate, "s", 4),
        "" if len(origins) == 2 else " between the untimed streams, which differs from run to run",
    )


def _as_tuned(wf: Waveform, radio: Radio, zero: str | None) -> Waveform:
    """Return the waveform at the rate and the carrier that the radio took."""
    sending, listening = radio.tuned[TX], radio.tuned[RX]
    if not same_rate(sending.rate, listening.rate):
        raise ValueError(f"{radio.name} sends and receives at different rates; choose one that suits both")
    if abs(sending.carrier - listening.carrier) > _SAME_CARRIER and zero != "direct":
        notify("oscillators", "The two carriers differ, which looks like motion; give `zero=direct`.")
    return dataclasses.replace(wf, sample_rate=radio.rate, carrier=sending.carrier)


def radar(
    show: Callable[[Burst, Radio, LeakageFollower], None],
    settings: RadioSettings,
    wf: Waveform,
    *,
    message: bytes | None = None,
    seconds: float | None = None,
    save: Path | None = None,
    zero: str | None = None,
    response: str | None = None,
    **search: Any,
) -> Sensing:
    """Send and listen at once, and call ``show`` with each burst, for so many ``seconds`` or until Ctrl-C.

    ``save`` names a SigMF recording for what is heard. The arguments after it are those of ``sense_recordings``.
    """
    check_for_radio(wf)
    seconds = math.inf if seconds is None else checks.number("seconds", seconds, 0.5, 1e9)
    if len(message or b"") > _LONGEST_MESSAGE:
        raise ValueError(f"a radar's message may have {_LONGEST_MESSAGE} bytes; send a longer one with tx")
    checks.choice("zero", zero or ZEROS[0], ZEROS)
    if save and save.suffix not in ("", META, DATA):
        raise ValueError(f"what is heard is saved as SigMF, so its name must end in {META}, unlike {save}")
    save = save and pair_names(save)[0]
    for path in (*pair_names(save), *pair_names(sent_name(save))) if save else ():
        check_writable(path, RECORDING)
    unset = dict.fromkeys(("max_pause", "max_velocity", "clutter", "targets", "threads", "on_burst"))
    options = Options.among(unset | search | {"antenna_spacing": 0.5})
    with collecting() as notices, Radio(settings, wf, (TX, RX)) as radio:
        wf = _as_tuned(wf, radio, zero)
        reach = (engineering(each, "m") for each in (wf.range_resolution, wf.max_range))
        fastest = f" The search reaches ±{options.max_velocity:g} m/s." if options.max_velocity else ""
        log.info("That rate resolves %s, out to %s.%s", *reach, fastest)
        loop = ROBUST["level"] * sensing_loop(wf, message, _LOOP_SAMPLES)
        _rehearse(wf, loop, zero, options)
        follower = LeakageFollower(wf, loop, lambda: RX in radio.origins)
        files, has_begun = _RadarFiles(save, follower) if save else None, False

        def on_burst(burst: Burst) -> None:
            nonlocal has_begun
            if not has_begun:
                has_begun = True
                _tell_of_delay(radio, follower)
            show(burst, radio, follower)

        source = _source(follower, radio.blocks(), zero, files).with_response(response)
        options = dataclasses.replace(options, max_pause=follower.longest_pause, on_burst=on_burst)
        try:
            radio.start(itertools.cycle(np.array_split(loop, len(loop) // _SENT_BLOCK)), seconds)
            return run(dataclasses.replace(source, stop=radio.stop), options, notices)
        finally:
            radio.stop.set()
            if files:
                files.close()
            if follower.interruptions:
                log.info(
                    "Interruptions of the leakage, at each of which a burst ended: %d.",
                    follower.interruptions,
                )
