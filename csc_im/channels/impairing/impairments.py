"""``impair`` simulates a channel and a receiver on a recording, so the modem and the radar need no radio."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from ...iq.formats.sigmf_writing import notes_of_copy
from ...iq.reading import Source
from ...iq.recording import Recording, waveform_for
from ...iq.resampling import at_waveform_rate
from ...iq.sound import speed_of
from ...iq.streams import Stream, open_stream
from ...iq.writing import Output, Progress
from ...support import checks
from ...support.notices import Refusal
from ...support.writing import FilePath
from ...waveform.parameters import SPEED_OF_LIGHT, Waveform, noise_variance
from ..hardware.setup import AmplifierLike, Hardware, PhaseNoiseLike
from ..multipath.channel import Channel, ChannelName, as_channel, power_scale, warn_of_delays
from ..multipath.doppler import check_doppler
from ..noise import complex_normal
from ..targets import Target, as_scene
from .propagation import Mover, Paths
from .signal_path import FADES, OutputLevels, SignalPath, from_file, from_pipe

# Ranging recognises a simulated recording by this description.
IMPAIRED = "Impaired by csc-im channel"
MAX_DELAY = 1 << 32  # The delay may be up to this many samples.
MAX_CHANNELS = 64
# A target may move at this share of the wave's speed. Beyond it, the delay 2 r(t) / c is a poor approximation.
_FASTEST = 0.01


def _checked_targets(
    wf: Waveform, targets: Iterable[Target], channel: Channel, antennas: int, speed: float
) -> tuple[Target, ...]:
    scene, farthest = as_scene(targets, moving=True), wf.max_range * speed / SPEED_OF_LIGHT
    is_plain = channel == as_channel("awgn")
    if (scene and not is_plain) or any(np.ptp(target.ends, axis=0).any() for target in scene):
        raise ValueError(
            "a recording takes either a channel or targets, and each target needs one range, velocity and angle"
        )
    if antennas > 1 and not is_plain:
        raise ValueError("a channel's paths have no angles, so several antennas need targets in its place")
    for place, velocity, angle in (target.ends[0] for target in scene):
        if not 0 <= place <= farthest * (1 + 1e-12):
            raise Refusal(
                f"a target at {place:g} m is outside the prefix's window, 0 to {farthest:.6g} m; "
                "move it, or raise `cp_size`"
            )
        checks.number("a target's velocity", velocity, -_FASTEST * speed, _FASTEST * speed)
        if angle and antennas == 1:
            raise ValueError("a target's angle needs several antennas; give their number, or no angle")
    return scene


def _movers(
    wf: Waveform, targets: tuple[Target, ...], antennas: int, speed: float
) -> tuple[tuple[Mover, ...], ...]:
    """Return the targets' paths for each antenna, or nothing if there is one antenna and no target moves."""
    if antennas == 1 and not any(target.velocity for target in targets):
        return ()
    if antennas > 1 and wf.carrier < wf.bandwidth / 2:
        raise ValueError("antennas are half a wavelength apart, so they need a carrier; give one")

    def path(target: Target, antenna: int) -> Mover:
        place, velocity, angle = target.ends[0].tolist()
        nearer = (antenna - (antennas - 1) / 2) * math.sin(angle) / (2 * wf.carrier) if angle else 0.0
        return Mover((2 * place / speed - nearer) * wf.sample_rate, 2 * velocity / speed, target.gain)

    return tuple(
        tuple(path(each, antenna) for each in targets or [Target(0, 1)]) for antenna in range(antennas)
    )


def _echoes(wf: Waveform, targets: tuple[Target, ...], speed: float) -> tuple[Paths, float]:
    delays = 2 * np.array([target.range for target in targets]) / speed
    echoes = np.array([target.gain for target in targets]) * np.exp(-2j * np.pi * wf.carrier * delays)
    return (lambda packet: (delays, echoes)), delays.max()


def _paths(
    wf: Waveform, channel: Channel, targets: tuple[Target, ...], speed: float, seed: int
) -> tuple[Paths | None, float]:
    """Return the function that gives each packet's paths, or None without multipath, and the longest delay."""
    if targets:
        return _echoes(wf, targets, speed)
    if channel == as_channel("awgn"):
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


def _split_paths(wf: Waveform, channel: Channel) -> tuple[Paths, tuple[Paths, ...]]:
    """Split a channel into its fixed part and its fading paths. Each fading path has its rms gain."""
    delays = channel.delays[0]
    scales = power_scale(wf, channel) * np.exp(-2j * np.pi * wf.carrier * channel.at_carrier * delays)

    def part(amplitudes: np.ndarray, some: slice) -> Paths:
        return lambda packet: (delays[some], (scales * amplitudes)[some])

    fading = tuple(part(channel.scatter, slice(at, at + 1)) for at in np.flatnonzero(channel.scatter))
    return part(channel.steady[0], slice(None)), fading


def impair(
    recording: Source | Stream,
    out: FilePath,
    wf: Waveform | None = None,
    *,
    snr_db: float | None = None,
    ebn0_db: float | None = None,
    channel: ChannelName | Channel = "awgn",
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
    antennas: int = 1,
    amplifier: AmplifierLike = None,
    backoff_db: float | None = None,
    phase_noise: PhaseNoiseLike = None,
    doppler: float = 0.0,
    progress: Progress | None = None,
) -> Recording:
    """Write a copy of a recording or a pipe with multipath or radar targets, hardware, offsets and noise.

    Args:
        out, progress: As for ``transmit``. The copy is at the waveform's rate, or is sound.
        snr_db, ebn0_db: The noise, against the input's own power, or that of a pipe's first symbols. None by default.
        channel: Multipath, at sample level. It is drawn anew for each packet of a recording from ``transmit``,
            and once for any other.
        targets: Radar targets, in place of a channel. One that moves is at its range when the recording starts.
        delay: A delay in seconds. Like that of a cable, it also turns the carrier's phase.
        frequency_offset: The carrier frequency offset (CFO), in Hz.
        clock_offset_ppm: The sampling frequency offset (SFO), which is positive if the receiver's clock is fast. In
            sound it moves the carrier too.
        gain_db, phase: The receiver's gain, and its phase in radians. They apply to the noise too.
        datatype, level: Integer samples, and any that are given a level, are scaled to fill 95% of it. A file's
            never clip. A pipe's are scaled by its first symbols, with 6 dB to spare.
        wave_speed: The speed of the targets' echoes, in m/s. The default is that of sound in air for a waveform in
            the audio band, and otherwise that of light.
        antennas: The size of a linear array with half-wavelength spacing. Each antenna is a channel of the copy,
            with noise of its own.
        amplifier, backoff_db, phase_noise: As for ``sweep_ber``. The first symbols set the drive, and the signal
            keeps its power. With targets, one oscillator serves both ends.
        doppler: The largest Doppler shift in Hz. It shifts fixed paths, and makes fading ones vary continuously
            instead of being drawn for each packet.

    >>> import csc_im
    >>> sent = csc_im.transmit(csc_im.preset("sdr"), bytes(1500), "sent.sigmf-meta")
    >>> heard = csc_im.impair(sent, "heard.sigmf-meta", ebn0_db=15, frequency_offset=1e4)
    >>> round(csc_im.receive(heard).frequency_offset, -2)
    10000.0
    """
    seed, stream = checks.seed_value(seed), open_stream(recording)
    source = stream.recording
    wf = waveform_for(source, wf)
    output, rate = Output.checked(out, wf, datatype, level, source._files), wf.sample_rate
    output = output.with_channels(checks.integer("antennas", antennas, 1, MAX_CHANNELS))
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
    multipath, speed = as_channel(channel), speed_of(wf, wave_speed)
    scene = _checked_targets(wf, targets, multipath, antennas, speed)
    movers = _movers(wf, scene, antennas, speed)
    paths, longest = (None, wf.cp_size / rate) if movers else _paths(wf, multipath, scene, speed, seed)
    hardware = Hardware.checked(amplifier, backoff_db, phase_noise, doppler)
    check_doppler(wf, hardware.doppler)
    fading: tuple[Paths, ...] = ()
    if hardware.doppler and multipath.scatter.any():
        paths, fading = _split_paths(wf, multipath)
    else:
        shift += hardware.doppler
    chain = SignalPath(
        wf,
        paths,
        tail=math.ceil(longest * rate),
        period=source._packet_samples,
        delay=delay * rate,
        ratio=ratio,
        cycles_per_sample=shift / rate,
        seed=seed,
        dtype=np.complex128 if output.kind.bits == 64 else np.complex64,
        movers=movers,
        hardware=hardware,
        monostatic=bool(scene),
        fading=fading,
    )
    fills_range = output.kind.number != "f" or level is not None
    output_levels = OutputLevels(noise, gain, output.peak if fills_range else None, output.is_sound)
    if stream.length is None:
        samples, length = from_pipe(stream, chain, output_levels), None
    else:
        whole = at_waveform_rate(source, wf)
        samples, length = from_file(whole, chain, output_levels), chain.length(len(whole))
    own_rate = source.sample_rate or rate
    notes = notes_of_copy(IMPAIRED, source, wf, delay * own_rate, ratio * rate / own_rate)
    return output.write(samples, length, notes, progress)
