"""A link sweep's frames, simulated sample by sample in ``channels.chain``.

That is needed where equation (5) does not hold, as with hardware, motion or paths beyond the prefix. The rivals
always take this way.
"""

import functools
import math

import numpy as np
from scipy import fft

from ..channels.chain import ChainSetup, as_responses, chain_setup
from ..channels.hardware.setup import IDEAL, Hardware
from ..channels.multipath.channel import Channel, modes_at, subcarrier_modes, symbols_late
from ..kernels.link.chain import Responses
from ..kernels.link.chain_frames import ChainFrames, simulate_chain
from ..kernels.link.chain_spectra import ChainSymbols, pass_spectra
from ..kernels.runtime import batches, random
from ..kernels.runtime.dft_plans import roots_of_unity
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..waveform.mapping import codebook
from ..waveform.modulation import Frames
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra
from .detection import DETECTORS, despreading_plan


def needs_samples(wf: Waveform, channel: Channel, hardware: Hardware) -> bool:
    return hardware != IDEAL or not wf.has_chirps or symbols_late(wf, channel) > 0


def link_setup(wf: Waveform, channel: Channel, hardware: Hardware) -> ChainSetup:
    return chain_setup(wf, hardware, symbols_late(wf, channel), bool(channel.scatter.any()))


@functools.lru_cache(maxsize=2)
def _tables(wf: Waveform, channel: Channel, hardware: Hardware) -> tuple[ChainSetup, Responses, Responses]:
    """Return the chain's setup, the channel as the chain applies it, and the channel as the receiver knows it."""
    setup = link_setup(wf, channel, hardware)
    known = as_responses(*subcarrier_modes(wf, channel))
    if not setup.stream_length:
        return setup, known, known
    bins = fft.fftfreq(setup.stream_length, 1 / wf.sample_rate)
    return setup, as_responses(*modes_at(wf, channel, bins)), known


def _weights(setup: ChainSetup, modes: int, key: np.ndarray, first: int, count: int) -> np.ndarray:
    """Draw the weights (frames, terms + 1, 1 + modes) of the channel's mean response and of its fading modes.

    A channel that varies within a symbol is a sum of terms, each with a fixed shape in time. The last row holds the
    weights' average over the symbol, which is what the receiver knows.
    """
    shapes, spreads, shift = setup.variation
    variates = random.frame_normals(key, first, count, random.CHANNEL, len(shapes) * modes)
    weights = np.empty((count, len(shapes) + 1, 1 + modes), np.complex64)
    weights[:, :-1, 0] = shift
    weights[:, :-1, 1:] = variates.reshape(count, len(shapes), modes) * spreads[:, None]
    weights[:, -1] = np.einsum("q,fqm->fm", shapes.mean(1), weights[:, :-1])
    return weights


def _draws(
    wf: Waveform, channel: Channel, hardware: Hardware, key: np.ndarray, first: int, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw each frame's bits (frames, symbols, p), its choice among the channel's mean responses, and its weights."""
    (setup, _, known), late = _tables(wf, channel, hardware), symbols_late(wf, channel)
    # These number the symbols' random streams, in order of time. The frame's own symbol is always number 0.
    numbers = [*range(2, late + 2), 0, 1] if late else [0]
    return (
        np.stack([random.frame_bits(key, first, count, each, wf.bits_per_symbol) for each in numbers], 1),
        (random.frame_uniforms(key, first, count, 1)[:, 0] * len(known.means)).astype(np.int64),
        _weights(setup, known.modes.shape[1], key, first, count),
    )


def _interference(wf: Waveform, setup: ChainSetup, known: Responses) -> float:
    """Return the mean inter-carrier interference on a subcarrier: the power of the channel's variation in a symbol."""
    shapes, spreads, shift = setup.variation
    if np.all(shapes == 1):
        return 0.0
    means = shapes.mean(1)
    fixed = np.mean(np.abs(known.means[:, : wf.shifts]) ** 2, axis=0) * (1 - abs(shift @ means) ** 2)
    fading = np.sum(np.abs(known.modes) ** 2, axis=1) * (1 - np.sum(np.abs(spreads * means) ** 2))
    return max(0.0, float(np.mean((fixed + fading) * np.abs(setup.linear) ** 2)) / wf.shifts)


def draw(
    wf: Waveform,
    channel: Channel,
    hardware: Hardware,
    variance: float,
    key: np.ndarray,
    first: int,
    count: int,
) -> tuple[Frames, np.ndarray]:
    """Draw some frames as arrays, and return them with the bits (frames, p) that they carry."""
    setup, responses, known = _tables(wf, channel, hardware)
    sent, choices, weights = _draws(wf, channel, hardware, key, first, count)
    received, response = np.empty((2, count, wf.shifts), np.complex64)
    symbols = ChainSymbols(
        first_frame=first,
        spectra=bits_to_spectra(wf, sent, 1, np.complex64).ravel(),
        choices=choices,
        weights=weights,
        key=key,
        deviation=math.sqrt(variance),
        linear=setup.linear.astype(np.complex64),
        received=received,
        responses=response,
    )
    pass_spectra(setup.keyed(key), *setup.plans, responses, known, symbols)
    frames = Frames(wf, received, response, variance, _interference(wf, setup, known))
    return frames, sent[:, symbols_late(wf, channel)]


def bit_errors(
    wf: Waveform,
    channel: Channel,
    hardware: Hardware,
    *,
    detector: str,
    variance: float,
    key: np.ndarray,
    first: int,
    count: int,
    threads: int | None,
) -> np.ndarray:
    """Count each frame's bit errors. Each frame gets neighbouring symbols of its own, so frames stay independent."""
    setup, responses, known = _tables(wf, channel, hardware)
    late, modes = symbols_late(wf, channel), known.modes.shape[1]
    shaping = wf.coefficients if wf.has_chirps else np.ones(wf.shifts)
    errors = np.empty(count, np.int64)
    for some in batches.slices(count, (len(setup.chain.shapes) + 1) * (modes + 1) + wf.bits_per_symbol):
        start, size = first + some.start, some.stop - some.start
        bits, choices, weights = _draws(wf, channel, hardware, key, start, size)
        frames = ChainFrames(
            key=key,
            first_frame=start,
            variance=variance,
            detector=DETECTORS.index(detector),
            chirps=wf.has_chirps,
            shaping=shaping.astype(np.complex64),
            roots=roots_of_unity(wf.shifts).conj(),
            expected=(shaping * setup.linear).astype(np.complex64),
            bits=bits,
            own=late,
            choices=choices,
            weights=weights,
            errors=errors[some],
        )
        tables = codebook(wf), despreading_plan(wf), setup.keyed(key), *setup.plans, responses, known
        launch(simulate_chain, size, *tables, frames, threads=threads, grain=LANES)
    return errors
