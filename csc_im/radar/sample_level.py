"""A range sweep's trials as arrays, for hardware, motion, the rivals, and a user's estimator.

They have the same targets, bits and noise as the compiled trials of ``kernels.radar.sweep_trials``, and the same bound.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..channels.chain import ChainSetup, chain_setup, pass_without_noise
from ..channels.hardware.setup import IDEAL, Hardware
from ..kernels.radar.echo_batches import bound_scenes
from ..kernels.radar.estimators import Search
from ..kernels.radar.sweep_trials import DRAWS, PHASE_DRAW, PLACE_DRAW, TrialOutcomes, TrialScene
from ..kernels.runtime import batches, random
from ..kernels.runtime.launch import launch
from ..support.user_code import UserCode, returned_real
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra
from .echoes import delay_window, matched_sums, period_range
from .estimation import estimate_from_sums

# A delay's phase ramp is built as the product of a fine ramp over this many bins and a coarse ramp in steps of as
# many. That takes far fewer exponentials than one for each bin.
_FINE_BINS = 64


@dataclass(frozen=True)
class Echoes:
    """A batch of n trials of a radar, as an estimator gets them, on ``wf.subcarriers``.

    They follow equations (5) and (7): b_k = w_k Σ α exp(-j2π(f_c + k/T) 2r/c) + η_k, summed over targets with gains α
    and ranges r.

    Attributes:
        received: The received subcarriers b_k have shape (n, symbols, M).
        sent: The sent subcarriers w_k have the same shape, and include the amplifier's linear part.
        variance: The noise η_k has this variance, σ².
        targets: The estimator must return this many ranges. If it is ``None``, it must count the targets, and pad its
            rows with NaN.
        coherent: This is true if the gains are real.
    """

    wf: Waveform
    received: np.ndarray
    sent: np.ndarray
    variance: float
    targets: int | None
    coherent: bool


Estimator = Callable[[Echoes], ArrayLike]


def _responses(wf: Waveform, setup: ChainSetup, delays: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Compute equation (7), each scene's H, on the frequencies at which the chain applies a channel.

    Those are the DFT bins of its stream of samples if it has one, and otherwise the subcarriers.
    """
    bins, spacing, first = wf.shifts, 1.0, int(wf.subcarriers[0])
    if length := setup.stream_length:
        bins, spacing, first = length, wf.fft_size / length, -(length // 2)
    starts = wf.carrier * wf.duration + spacing * (first + np.arange(0, bins, _FINE_BINS))
    coarse = gains[..., None] * np.exp(-2j * np.pi * (delays[..., None] * starts % 1))
    fine = np.exp(-2j * np.pi * delays[..., None] * spacing * np.arange(_FINE_BINS))
    ascending = (coarse.swapaxes(1, 2) @ fine).reshape(len(delays), -1)[:, :bins]
    return np.fft.ifftshift(ascending, axes=1) if length else ascending


@dataclass(frozen=True)
class Radar:
    """A monostatic radar with its hardware and its scene. A user's ``function`` replaces the search's estimator."""

    wf: Waveform
    hardware: Hardware
    search: Search
    scene: TrialScene
    function: UserCode | None = None

    @property
    def setup(self) -> ChainSetup:
        return chain_setup(self.wf, self.hardware, monostatic=True)

    @property
    def symbols(self) -> int:
        return self.search.observations // self.wf.shifts

    def _targets(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw each trial's delays in symbols and its gains, both (trials, targets)."""
        scene, present = self.scene, len(self.scene.gains)
        draws = random.frame_uniforms(scene.key, first, count, DRAWS * present).reshape(count, present, DRAWS)
        turns = np.zeros((count, present)) if self.search.coherent else draws[..., PHASE_DRAW]
        delays = scene.nearest + draws[..., PLACE_DRAW] * (scene.farthest - scene.nearest)
        return delays, scene.gains * np.exp(2j * np.pi * turns)

    def _through_hardware(
        self, sent: np.ndarray, responses: np.ndarray, first: int, number: int
    ) -> np.ndarray:
        wf, setup = self.wf, self.setup
        from_middle = number - (self.symbols - 1) / 2
        turn = np.exp(
            2j * np.pi * self.hardware.doppler * from_middle * wf.samples_per_symbol / wf.sample_rate
        )
        return pass_without_noise(setup, setup.keyed(self.scene.key, number), first, sent, responses, turn)

    def _symbol(self, responses: np.ndarray, first: int, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Simulate symbol ``number`` of each trial, and return its w_k and b_k, both (trials, 1, M).

        The radar knows its amplifier's linear part, so w_k includes it.
        """
        wf, key, count = self.wf, self.scene.key, len(responses)
        sent = bits_to_spectra(wf, random.frame_bits(key, first, count, number, wf.bits_per_symbol), 1)
        if wf.has_chirps and self.hardware == IDEAL:
            # This skips the single-precision chain, so that the echo equals that of the compiled trials.
            echo = sent * responses
        else:
            echo = self._through_hardware(sent, responses, first, number)
        noise = random.frame_normals(key, first, count, random.NOISE + random.STREAMS * number, wf.shifts)
        received = echo + math.sqrt(self.scene.variance) * noise.astype(complex)
        return (sent * self.setup.linear)[:, None], received[:, None]

    def _built_in(self, symbols: Iterator[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        """Return the ranges that the built-in estimator finds, and Σ|w_k|² over the symbols."""
        sums = list(matched_sums(*next(symbols)))
        for symbol in symbols:
            for total, part in zip(sums, matched_sums(*symbol), strict=True):
                total += part
        matched, weights, energy = sums
        variance = self.scene.variance if self.scene.noise_known else math.nan
        ranges, *_ = estimate_from_sums(self.wf, self.search, matched, weights, energy, variance, threads=1)
        return ranges, weights

    def _own(
        self, function: UserCode, symbols: Iterator[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the ranges that the user's function finds, sorted and padded with NaN, and the symbols' Σ|w_k|²."""
        sent, received = (np.concatenate(each, axis=1) for each in zip(*symbols, strict=True))
        weights, most = matched_sums(sent, received)[1], self.search.most
        targets = None if self.search.false_alarm else most
        given = function.call(
            "", Echoes(self.wf, received, sent, self.scene.variance, targets, self.search.coherent)
        )
        ranges = np.sort(
            returned_real(function.title, given, (len(sent), targets), "ranges", gaps=targets is None)
        )
        if np.isfinite(ranges[:, most:]).any():
            raise ValueError(
                f"{function.title} returned more than {most} ranges for one trial; keep the strongest"
            )
        return np.pad(ranges, ((0, 0), (0, most)), constant_values=np.nan)[:, :most], weights

    def _fill(self, outcomes: TrialOutcomes, some: slice) -> None:
        wf, first, count = self.wf, outcomes.first_frame + some.start, some.stop - some.start
        delays, gains = self._targets(first, count)
        responses = _responses(wf, self.setup, delays, gains)
        symbols = (self._symbol(responses, first, number) for number in range(self.symbols))
        ranges, weights = self._own(self.function, symbols) if self.function else self._built_in(symbols)
        outcomes.truths[some], outcomes.found[some] = delays, ranges / period_range(wf)
        if delays.size:
            scenes = self.search.coherent, weights, delays, gains, outcomes.bounds[some]
            launch(bound_scenes, count, delay_window(wf), *scenes, threads=1, grain=count)

    def run(self, outcomes: TrialOutcomes, threads: int | None) -> None:
        width = max(self.wf.shifts, self.setup.stream_length // 2) * (self.symbols if self.function else 1)
        batches.on_threads(lambda some: self._fill(outcomes, some), len(outcomes.found), width, threads)
