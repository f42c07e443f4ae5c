"""What the air and a receiver do to a recording, so that the modem and the radar can be tried without either."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import fft, special

from ..channels.multipath import Channel, as_channel, power_scale, warn_of_delays
from ..channels.noise import complex_normal
from ..iq.reading import Source, open_recording
from ..iq.recording import BLOCK, Recording, blocks, stretch, waveform_for
from ..iq.resampling import at_waveform_rate
from ..iq.sigmf_writing import notes_of_copy
from ..iq.writing import Output
from ..kernels.radio.resample import resample
from ..radar.echoes import check_ranges
from ..radar.scenes import Target, as_scene
from ..support import checks
from ..support.writing import FilePath
from ..waveform.parameters import SPEED_OF_LIGHT, Waveform, noise_variance

MAX_DELAY = 1 << 32  # samples
IMPAIRED = "Impaired by csc-im channel"  # the description by which ranging knows that there was no radio
Signal = Callable[[int, int], np.ndarray]  # samples from a start and a count
Paths = Callable[[int], tuple[np.ndarray, np.ndarray]]  # a packet's delays in seconds, and complex amplitudes
_FADES, _NOISE = range(2)


def _reach(wf: Waveform) -> int:
    """Half the length of an interpolating pulse that is flat over the waveform's band."""
    return min(512, max(24, math.ceil(3 / (1 - wf.shifts / wf.fft_size))))


def _pulses(fractions: np.ndarray, reach: int) -> np.ndarray:
    """Kaiser-windowed sincs (fractions, 2 · reach), each centred that far after tap ``reach - 1``."""
    times = np.arange(1 - reach, reach + 1) - fractions[:, None]
    return np.sinc(times) * special.i0(9 * np.sqrt(np.maximum(0, 1 - (times / reach) ** 2))) / special.i0(9)


def _multipath(
    wf: Waveform, recording: Recording, paths: Paths, period: int, delay: float, longest: int
) -> Signal:
    """Each packet of the recording through its own filter, all ``delay`` seconds late."""
    reach, (whole_delay, fraction) = _reach(wf), divmod(delay * wf.sample_rate, 1)
    length, lead = longest + 2 * reach + 2, reach - 1 - int(whole_delay)

    def signal(start: int, count: int) -> np.ndarray:
        first, stop = start + lead - length + 1, start + lead + count  # the input that reaches these samples
        out, at = np.zeros(count + 2 * length, complex), max(first, 0)
        while at < min(stop, len(recording)):
            piece = stretch(recording, at, min(stop, (at // period + 1) * period) - at, complex)
            delays, amplitudes = paths(at // period)
            wholes, fractions = np.divmod(delays * wf.sample_rate + fraction, 1)
            taps = np.zeros(length, complex)
            np.add.at(
                taps,
                wholes.astype(int)[:, None] + np.arange(2 * reach),
                amplitudes[:, None] * _pulses(fractions, reach),
            )
            size = fft.next_fast_len(len(piece) + length)
            filtered = fft.ifft(fft.fft(piece, size) * fft.fft(taps, size))[: len(piece) + length - 1]
            out[at - first :][: len(filtered)] += filtered
            at += len(piece)
        return out[length - 1 :][:count]

    return signal


def _resampled(wf: Waveform, source: Signal, ratio: float) -> Signal:
    """The signal as a clock ``ratio`` times as fast samples it."""
    reach = _reach(wf)
    pulses = _pulses(np.linspace(0, 1, 257), reach)

    def signal(start: int, count: int) -> np.ndarray:
        (whole, fraction), out = divmod(start / ratio, 1), np.empty(count, complex)
        samples = source(int(whole) - reach + 1, math.ceil(count / ratio) + 2 * reach + 2)
        resample(samples, fraction, 1 / ratio, pulses, out)
        return out

    return source if ratio == 1 else signal


def _paths(wf: Waveform, channel: Channel, targets: tuple[Target, ...], seed: int) -> tuple[Paths, float]:
    """The paths of each packet, and the longest delay."""
    if targets:
        if channel != as_channel("awgn") or not all(isinstance(target.range, float) for target in targets):
            raise ValueError("a recording takes either a channel or targets, and each target needs one range")
        ranges = np.array([target.range for target in targets])
        check_ranges(wf, ranges)
        delays = 2 * ranges / SPEED_OF_LIGHT
        echoes = np.array([target.gain for target in targets]) * np.exp(-2j * np.pi * wf.carrier * delays)
        return (lambda packet: (delays, echoes)), delays.max()
    warn_of_delays(wf, channel)
    scale = power_scale(wf, channel)

    def draw(packet: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([seed, _FADES, packet])
        step = rng.integers(len(channel.delays))
        amplitudes = channel.steady[step] + channel.scatter * complex_normal(rng, channel.scatter.shape)
        return channel.delays[step], scale * amplitudes * np.exp(
            -2j * np.pi * wf.carrier * channel.at_carrier * channel.delays[step]
        )

    return draw, channel.delays.max()


def _signal_power(recording: Recording) -> float:
    """The mean power of the samples, leaving out silent stretches."""
    energy, count = 0.0, 0.0
    for block in blocks(recording):
        pieces = np.add.reduceat(np.abs(block).astype(float) ** 2, np.arange(0, len(block), 32))
        energy = energy + pieces.sum()
        count = count + min(len(block), 32 * int(np.count_nonzero(pieces)))
    if not count:
        raise ValueError(f"{recording.name} is silent, so no SNR can be set against it")
    return energy / count


def impair(
    recording: Source,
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
) -> Recording:
    """Write a copy of a recording with multipath or radar targets, offsets and noise.

    Args:
        snr_db, ebn0_db: The noise, against the input's own power. None by default.
        channel: Multipath, at sample level. It is drawn anew for each packet of a recording from ``transmit``,
            and once for any other.
        targets: Radar targets, in place of a channel.
        delay: In seconds. Like a cable's, it also turns the carrier's phase.
        frequency_offset: In Hz.
        clock_offset_ppm: Positive for a receiver whose sample clock is fast.
        gain_db, phase: The receiver's, which noise shares. The phase is in radians.
        datatype: Integer samples are scaled to fill 95% of their range, so they never clip.
    """
    recording = open_recording(recording)
    seed = checks.seed_value(seed)
    wf = waveform_for(recording, wf)
    output = Output.checked(out, wf, datatype, level, recording._files)
    original, recording = recording, at_waveform_rate(recording, wf)
    delay = checks.number("delay", delay, 0, MAX_DELAY / wf.sample_rate)
    spin = (
        checks.number("frequency_offset", frequency_offset, -wf.sample_rate / 2, wf.sample_rate / 2)
        / wf.sample_rate
    )
    ratio = 1 + 1e-6 * checks.number("clock_offset_ppm", clock_offset_ppm, -1e4, 1e4)
    angle = checks.number("phase", phase) - 2 * np.pi * (wf.carrier * delay % 1)
    gain = 10 ** (checks.decibels("gain_db", gain_db) / 20) * np.exp(1j * angle)
    deviation = 0.0
    if snr_db is not None or ebn0_db is not None:
        deviation = math.sqrt(
            noise_variance(wf, snr_db=snr_db, ebn0_db=ebn0_db) * wf.fft_size * _signal_power(recording)
        )
    paths, longest = _paths(wf, as_channel(channel), as_scene(targets), seed)
    tail = math.ceil(longest * wf.sample_rate)
    signal = _resampled(
        wf, _multipath(wf, recording, paths, recording._packet_samples or len(recording), delay, tail), ratio
    )
    length = math.ceil((len(recording) + delay * wf.sample_rate + tail) * ratio)
    turning = np.exp(2j * np.pi * spin * np.arange(BLOCK))

    def samples(scale: complex) -> Iterator[np.ndarray]:
        for start in range(0, length, BLOCK):
            block = signal(start, min(BLOCK, length - start))
            block *= turning[: len(block)] * np.exp(2j * np.pi * (spin * start % 1))
            if deviation:
                block += deviation * complex_normal(np.random.default_rng([seed, _NOISE, start]), block.shape)
            yield scale * block

    if output.kind.number != "f" or level:
        gain *= output.peak / max(1e-300, *(np.abs(block.view(float)).max() for block in samples(gain)))
    rate = original.sample_rate or wf.sample_rate
    notes = notes_of_copy(IMPAIRED, original, wf, delay * rate, ratio * wf.sample_rate / rate)
    return output.write(samples(gain), notes)
