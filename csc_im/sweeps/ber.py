"""The error-rate sweep."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..channels.multipath import (
    Channel,
    as_channel,
    draw_responses,
    interfere,
    stream_modes,
    subcarrier_modes,
    symbols_late,
    warn_of_delays,
)
from ..kernels.link.sweep_frames import Link, simulate_link
from ..kernels.runtime import batches, random
from ..kernels.runtime.dft_plans import dft_plan, roots_of_unity
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..link import importance_setup
from ..link.detection import DETECTORS, detect_spectra
from ..link.error_bounds import chirp_correlation, has_union_bound, union_bound
from ..montecarlo import swept_values
from ..montecarlo.jobs import Columns, Job
from ..montecarlo.points import Point
from ..montecarlo.runner import MAX_FRAMES, Progress, run_jobs
from ..support import checks
from ..support.writing import FilePath
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform, ebn0_over_snr_db, noise_variance, settings_of
from ..waveform.symbols import bits_to_spectra, samples_to_spectra, spectra_to_samples

METHODS = ("plain", "importance")
log = logging.getLogger("csc_im")


@dataclass(frozen=True)
class LinkJob(Job):
    sweep = "ber"
    receiver = ("detector",)

    channel: Channel
    errors: int

    @property
    def biased(self) -> bool:
        return self.settings["method"] == "importance"

    def completion(self, running: Columns) -> np.ndarray:
        if not self.errors:
            return super().completion(running)
        if not self.biased:
            return running["block_errors"] / self.errors
        effective = running["block_sum"] ** 2 / np.maximum(running["block_squares"], 1e-308)
        return np.minimum(effective / self.errors, running["frames"] / importance_setup.least_frames(self.wf))

    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        variance = noise_variance(self.wf, ebn0_db=self.settings["ebn0_db"])
        errors, weights = np.empty(count, np.int64), np.ones(count)
        if symbols_late(self.wf, self.channel):

            def fill(some: slice) -> None:
                errors[some] = self._with_interference(first + some.start, some.stop - some.start, variance)

            batches.on_threads(fill, count, self.wf.samples_per_symbol, threads)
        else:
            means, modes = (part * self.wf.coefficients for part in subcarrier_modes(self.wf, self.channel))
            modes = importance_setup.orthogonal_modes(modes) if self.biased else modes
            link = Link(
                key=self.key,
                variance=variance,
                detector=DETECTORS.index(self.settings["detector"]),
                biased=self.biased,
                means=means.astype(np.complex64),
                modes=np.array(modes.T, np.complex64, order="C"),
                roots=roots_of_unity(self.wf.shifts).conj(),
            )
            tilts = importance_setup.fade_tilts(means[0], modes, variance if self.biased else None)
            arguments = first, codebook(self.wf), dft_plan(self.wf.shifts), link, tilts, errors, weights
            launch(simulate_link, count, *arguments, threads=threads, grain=LANES)
        weights *= errors > 0
        return {
            "frames": np.ones(count, np.int64),
            "bit_errors": errors,
            "block_errors": np.minimum(errors, 1),
            "bit_sum": weights * errors,
            "bit_squares": (weights * errors) ** 2,
            "block_sum": weights,
            "block_squares": weights**2,
            "max_weight": weights,
        }

    def _with_interference(self, first: int, count: int, variance: float) -> np.ndarray:
        """Bit errors at sample level. Each frame has neighbours of its own, so frames stay independent."""
        wf, key, late = self.wf, self.key, symbols_late(self.wf, self.channel)
        known = subcarrier_modes(wf, self.channel)
        fine = stream_modes(wf, self.channel)
        numbers = [*range(2, late + 2), 0, 1]  # the frame's own symbol is number 0
        bits = np.stack(
            [random.frame_bits(key, first, count, number, wf.bits_per_symbol) for number in numbers], 1
        )
        steps = (random.frame_uniforms(key, first, count, 1)[:, 0] * len(known[0])).astype(int)
        variates = random.frame_normals(key, first, count, random.CHANNEL, len(known[1]))
        sent = spectra_to_samples(wf, bits_to_spectra(wf, bits, 1).astype(np.complex64))
        arrived = interfere(sent, draw_responses(fine, steps, variates).astype(np.complex64))
        noise = math.sqrt(variance) * random.frame_normals(key, first, count, random.NOISE, wf.shifts)
        received = samples_to_spectra(wf, arrived) + noise
        response = draw_responses(known, steps, variates)
        return (detect_spectra(wf, received, response, self.settings["detector"], 1) != bits[:, -2]).sum(1)


def link_jobs(
    wf: Waveform,
    channel: Channel,
    detectors: list[str],
    method: str,
    ebn0_db: list[float],
    errors: int,
    seed: int,
) -> list[Job]:
    if method == "importance":
        importance_setup.check_importance(wf, channel, noise_variance(wf, ebn0_db=max(ebn0_db)))
    warn_of_delays(wf, channel)
    if (
        "ml" in detectors
        and wf.active > 2
        and np.abs(chirp_correlation(wf)[wf.separation : wf.shifts // 2 + 1]).max() > 0.3
    ):
        log.warning(
            "Chirps this alike can defeat ml's list search for L > 2, so its error rates may lie above those of "
            "true ML. More separation or a wider sweep avoids that."
        )
    bounded = channel == as_channel("awgn") and has_union_bound(wf)
    bounds = union_bound(wf, ebn0_db).tolist() if bounded else [None] * len(ebn0_db)
    fields = settings_of(wf)
    return [
        LinkJob(
            wf,
            fields
            | {"channel_id": channel.identity, "detector": detector, "method": method, "ebn0_db": level}
            | {"snr_db": round(level - ebn0_over_snr_db(wf), 5) + 0.0, "channel": channel.name}
            | {"bits_per_symbol": wf.bits_per_symbol, "union_bound": bound},
            seed,
            channel,
            errors,
        )
        for detector in detectors
        for level, bound in zip(ebn0_db, bounds, strict=True)
    ]


def sweep_ber(
    wf: Waveform | Iterable[Waveform],
    *,
    ebn0_db: ArrayLike | None = None,
    snr_db: ArrayLike | None = None,
    channel: str | Channel = "awgn",
    detector: str | Iterable[str] = "ml",
    method: str = "plain",
    errors: int | None = None,
    frames: int = 1_000_000,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Any = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """Bit and block error rates: one curve for each waveform and detector, one point for each level.

    Args:
        ebn0_db, snr_db: The levels. Give one of the two.
        channel: ``"awgn"``, ``"fading"`` or a ``Channel``, drawn anew for each frame and known to the receiver.
        method: ``"plain"`` Monte Carlo, or ``"importance"`` sampling for rates that it cannot reach.
        errors: A point ends at this many block errors, 200 by default. Under importance sampling they are
            effective errors, (Σw)²/Σw², 400 by default, which is ±10%. With 0 it runs exactly ``frames``.
        frames: A point ends after this many symbols at the latest.
        seed: With the point's settings it fixes the counts, however the work is shared out.
        label: Names the curves in files and plots.
        threads: How many to use; all by default. With an executor, how many of its workers to keep busy.
        executor: A ``concurrent.futures.Executor`` or a ``dask.distributed.Client`` to run the batches.
        out: A CSV file that is saved as the run goes, and that the same call resumes or extends.
        progress: Called after each batch with the point so far, its number, and the share of it that is done.

    >>> (point,) = sweep_ber(Waveform(), ebn0_db=2, errors=1000)
    >>> round(point.bler, 2), point.stop
    (0.02, 'errors')
    """
    if (snr_db is None) == (ebn0_db is None):
        raise ValueError("give either ebn0_db or snr_db")
    detectors = swept_values.one_or_more("detector", detector, str)
    for name in detectors:
        checks.choice("detector", name, DETECTORS)
    default_errors = (200, 400)[checks.choice("method", method, METHODS)]
    errors = default_errors if errors is None else checks.count("errors", errors, 0, MAX_FRAMES)
    frames, jobs = checks.count("frames", frames, 1, MAX_FRAMES), []
    for each in swept_values.waveforms(wf):
        levels = (
            ebn0_db
            if snr_db is None
            else np.add(swept_values.decibel_grid("snr_db", snr_db), ebn0_over_snr_db(each))
        )
        grid = swept_values.decibel_grid("ebn0_db", np.asarray(levels))
        jobs += link_jobs(each, as_channel(channel), detectors, method, grid, errors, checks.seed_value(seed))
    return run_jobs(jobs, frames, label=label, threads=threads, executor=executor, out=out, progress=progress)
