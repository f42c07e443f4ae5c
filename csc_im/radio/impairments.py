"""What the air and a receiver do to a recording, so that the modem and the radar can be tried without either."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from ..channels.multipath import Channel, as_channel, power_scale, warn_of_delays
from ..channels.noise import complex_normal
from ..iq.reading import Source
from ..iq.recording import Recording, waveform_for
from ..iq.resampling import at_waveform_rate
from ..iq.sigmf_writing import notes_of_copy
from ..iq.sound import speed_of
from ..iq.streams import Stream, open_stream
from ..iq.writing import Output, Progress
from ..radar.scenes import Target, as_scene
from ..support import checks
from ..support.writing import FilePath
from ..waveform.parameters import SPEED_OF_LIGHT, Waveform, noise_variance
from .air import FADES, Air, Strength, from_file, from_pipe
from .propagation import Paths

IMPAIRED = "Impaired by csc-im channel"  # the description by which ranging knows that there was no radio
MAX_DELAY = 1 << 32  # samples


def _echoes(wf: Waveform, targets: tuple[Target, ...], speed: float) -> tuple[Paths, float]:
    ranges, farthest = np.array([target.range for target in targets]), wf.max_range * speed / SPEED_OF_LIGHT
    for outside in ranges[(ranges < 0) | (ranges > farthest * (1 + 1e-12))]:
        raise ValueError(
            f"a target at {outside:g} m is outside the prefix's window, 0 to {farthest:.6g} m; "
            "move it, or raise cp_size"
        )
    delays = 2 * ranges / speed
    echoes = np.array([target.gain for target in targets]) * np.exp(-2j * np.pi * wf.carrier * delays)
    return (lambda packet: (delays, echoes)), delays.max()


def _paths(
    wf: Waveform, channel: Channel, targets: tuple[Target, ...], speed: float, seed: int
) -> tuple[Paths | None, float]:
    """The paths of each packet, unless there is just the direct one, and the longest delay."""
    is_plain = channel == as_channel("awgn")
    if targets:
        if not is_plain or not all(isinstance(target.range, float) for target in targets):
            raise ValueError("a recording takes either a channel or targets, and each target needs one range")
        return _echoes(wf, targets, speed)
    if is_plain:
        return None, 0.0
    warn_of_delays(wf, channel)
    scale = power_scale(wf, channel)

    def draw(packet: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([seed, FADES, packet])
        step = rng.integers(len(channel.delays))
        amplitudes = channel.steady[step] + channel.scatter * complex_normal(rng, channel.scatter.shape)
        return channel.delays[step], scale * amplitudes * np.exp(
            -2j * np.pi * wf.carrier * channel.at_carrier * channel.delays[step]
        )

    return draw, channel.delays.max()


def impair(
    recording: Source | Stream,
    out: FilePath,
    wf: Waveform | None = None,
    *,
    snr_db: float | None = None,
    ebn0_db: float | None = None,
    channel: str | Channel = "awgn",
    targets: Iterable[Target] = (),
    delay: float = 0.0,
    frequency_offset: float = 0.0,
    clock_offset_ppm: float = 0.0,
    gain_db: float = 0.0,
    phase: float = 0.0,
    seed: int = 0,
    datatype: str = "cf32",
    level: float | None = None,
    wave_speed: float | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Write a copy of a recording or a pipe with multipath or radar targets, offsets and noise.

    Args:
        out, progress: As for ``transmit``. The copy is at the waveform's rate, or is sound.
        snr_db, ebn0_db: The noise, against the input's own power, or that of a pipe's first symbols. None by default.
        channel: Multipath, at sample level. It is drawn anew for each packet of a recording from ``transmit``,
            and once for any other.
        targets: Radar targets, in place of a channel.
        delay: In seconds. Like a cable's, it also turns the carrier's phase.
        frequency_offset: In Hz.
        clock_offset_ppm: Positive for a receiver whose sample clock is fast. In sound it moves the carrier too.
        gain_db, phase: The receiver's, which noise shares. The phase is in radians.
        datatype, level: Integer samples, and any that are given a level, are scaled to fill 95% of it. A file's
            never clip. A pipe's are scaled by its first symbols, with 6 dB to spare.
        wave_speed: For targets, in m/s. That of sound in air for the audio preset's band, and else that of light.
    """
    seed, stream = checks.seed_value(seed), open_stream(recording)
    source = stream.recording
    wf = waveform_for(source, wf)
    output, rate = Output.checked(out, wf, datatype, level, source._files), wf.sample_rate
    delay = checks.number("delay", delay, 0, MAX_DELAY / rate)
    shift = checks.number("frequency_offset", frequency_offset, -rate / 2, rate / 2)
    ratio = 1 + 1e-6 * checks.number("clock_offset_ppm", clock_offset_ppm, -1e4, 1e4)
    if output.is_sound:
        shift += wf.carrier * (1 / ratio - 1)
    angle = checks.number("phase", phase) - 2 * math.pi * (wf.carrier * delay % 1)
    gain = cmath.rect(10 ** (checks.decibels("gain_db", gain_db) / 20), angle)
    noise = 0.0
    if snr_db is not None or ebn0_db is not None:
        noise = noise_variance(wf, snr_db=snr_db, ebn0_db=ebn0_db) * wf.fft_size
    paths, longest = _paths(wf, as_channel(channel), as_scene(targets), speed_of(wf, wave_speed), seed)
    air = Air(
        wf,
        paths,
        tail=math.ceil(longest * rate),
        period=source._packet_samples,
        delay=delay * rate,
        ratio=ratio,
        spin=shift / rate,
        seed=seed,
        dtype=np.complex128 if output.kind.bits == 64 else np.complex64,
    )
    fills_range = output.kind.number != "f" or level is not None
    strength = Strength(noise, gain, output.peak if fills_range else None, output.is_sound)
    if stream.length is None:
        samples, length = from_pipe(stream, air, strength), None
    else:
        whole = at_waveform_rate(source, wf)
        samples, length = from_file(whole, air, strength), air.length(len(whole))
    own_rate = source.sample_rate or rate
    notes = notes_of_copy(IMPAIRED, source, wf, delay * own_rate, ratio * rate / own_rate)
    return output.write(samples, length, notes, progress)
