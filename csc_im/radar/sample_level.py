"""A range sweep's trials through the sample-level chain: for hardware, motion and OFDM.

They draw what ``kernels.radar.sweep_trials`` draws, and end in the same estimator and bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..channels.chain import Setup, as_responses, chain_setup
from ..channels.hardware.setup import Hardware
from ..kernels.link.chain_spectra import ChainSymbols, pass_spectra
from ..kernels.radar.echo_batches import bound_scenes
from ..kernels.radar.estimators import Search
from ..kernels.radar.sweep_trials import DRAWS, PHASE_DRAW, PLACE_DRAW, Outcomes, Scene
from ..kernels.runtime import batches, random
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..waveform.parameters import Waveform
from ..waveform.symbols import bits_to_spectra
from .echoes import delay_window, matched_sums, period_range
from .estimation import estimate_from_sums

_RUN = 64  # of bins. Products of two short ramps make a long one, with few exponentials.


def _responses(wf: Waveform, setup: Setup, delays: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The scenes' responses on the bins that the chain multiplies: the stream's, or else the subcarriers."""
    bins, spacing, first = wf.shifts, 1.0, int(wf.subcarriers[0])
    if length := setup.stream_length:
        bins, spacing, first = length, wf.fft_size / length, -(length // 2)
    starts = wf.carrier * wf.duration + spacing * (first + np.arange(0, bins, _RUN))
    coarse = gains[..., None] * np.exp(-2j * np.pi * (delays[..., None] * starts % 1))
    fine = np.exp(-2j * np.pi * delays[..., None] * spacing * np.arange(_RUN))
    ascending = (coarse.swapaxes(1, 2) @ fine).reshape(len(delays), -1)[:, :bins].astype(np.complex64)
    return np.fft.ifftshift(ascending, axes=1) if length else ascending


@dataclass(frozen=True)
class Radar:
    """A monostatic radar with its hardware, before a scene."""

    wf: Waveform
    hardware: Hardware
    search: Search
    scene: Scene

    @property
    def setup(self) -> Setup:
        return chain_setup(self.wf, self.hardware, monostatic=True)

    def _targets(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Delays in symbols, and gains."""
        scene, present = self.scene, len(self.scene.gains)
        draws = random.frame_uniforms(scene.key, first, count, DRAWS * present).reshape(count, present, DRAWS)
        turns = np.zeros((count, present)) if self.search.coherent else draws[..., PHASE_DRAW]
        delays = scene.nearest + draws[..., PLACE_DRAW] * (scene.farthest - scene.nearest)
        return delays, scene.gains * np.exp(2j * np.pi * turns)

    def _symbol(self, responses: np.ndarray, first: int, count: int, number: int) -> list[np.ndarray]:
        """The ``matched_sums`` of one of each trial's symbols. The radar knows its amplifier's linear part."""
        wf, key, setup = self.wf, self.scene.key, self.setup
        sent = bits_to_spectra(wf, random.frame_bits(key, first, count, number, wf.bits_per_symbol), 1)
        from_middle = number - (self.search.observations // wf.shifts - 1) / 2
        turn = np.exp(
            2j * np.pi * self.hardware.doppler * from_middle * wf.samples_per_symbol / wf.sample_rate
        )
        weights = np.full((count, 1, 1), turn, np.complex64)
        symbols = ChainSymbols(first, sent[:, None].astype(np.complex64), np.arange(count), weights)
        tables = as_responses(responses, np.empty((0, responses.shape[1])))
        launch(
            pass_spectra,
            count,
            setup.keyed(key, number),
            *setup.plans,
            tables,
            symbols,
            threads=1,
            grain=LANES,
        )
        noise = random.frame_normals(key, first, count, random.NOISE + random.STREAMS * number, wf.shifts)
        received = symbols.spectra[:, 0] + math.sqrt(self.scene.variance) * noise.astype(complex)
        return list(matched_sums((sent * setup.linear)[:, None], received[:, None]))

    def _fill(self, outcomes: Outcomes, some: slice) -> None:
        wf, first, count = self.wf, outcomes.first_frame + some.start, some.stop - some.start
        delays, gains = self._targets(first, count)
        responses = _responses(wf, self.setup, delays, gains)
        sums = self._symbol(responses, first, count, 0)
        for number in range(1, self.search.observations // wf.shifts):
            for total, part in zip(sums, self._symbol(responses, first, count, number), strict=True):
                total += part
        matched, weights, energy = sums
        variance = self.scene.variance if self.scene.noise_known else math.nan
        ranges, *_ = estimate_from_sums(wf, self.search, matched, weights, energy, variance, threads=1)
        outcomes.truths[some], outcomes.found[some] = delays, ranges / period_range(wf)
        if delays.size:
            scenes = self.search.coherent, weights, delays, gains, outcomes.bounds[some]
            launch(bound_scenes, count, delay_window(wf), *scenes, threads=1, grain=count)

    def run(self, outcomes: Outcomes, threads: int | None) -> None:
        width = max(self.wf.shifts, self.setup.stream_length // 2)
        batches.on_threads(lambda some: self._fill(outcomes, some), len(outcomes.found), width, threads)
