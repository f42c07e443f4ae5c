"""This source simulates a bistatic link through the time steps of a ray tracer's output, with one symbol a step."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...channels.formats.qd_files import Rays, is_qd_output, read_links
from ...channels.formats.ray_phases import CONVENTIONS, REFLECTION, TOTAL, RayPhase, tell_phases
from ...channels.formats.step_times import read_step_times
from ...channels.formats.traced import choose_link, phase_convention
from ...channels.noise import complex_normal
from ...link.detection import detect_spectra
from ...modem import packets
from ...radar.echoes import power
from ...radar.motion.geometry import checked_times
from ...radar.sums import ramps, ratio
from ...support import checks
from ...support.notices import collecting, notify
from ...support.progress import Progress, watched
from ...support.text import read_text
from ...support.writing import FilePath
from ...waveform.parameters import Waveform, noise_variance
from ...waveform.symbols import bits_to_spectra
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate
from ..pipeline import OnBurst, Options, Sensing, run
from ..source import Source

# The tracer turns its geometry into delays with this speed in m/s.
TRACER_SPEED = 3e8
SCENE_WINDOW = 32
# So many steps are decoded with one estimate of the channel.
_AT_ONCE = 8
# This forgetting factor weights the channel's estimate from one such group of steps to the next.
_FORGETTING = 0.75


def _has_direct_path(wf: Waveform, steps: list[Rays]) -> bool:
    """Say whether the first ray is a direct path: it holds still, or later rays can be resolved from it."""
    firsts = np.array(
        [np.array([rays.delays, rays.phases, rays.gains_db])[:, rays.delays.argmin()] for rays in steps]
    )
    spread = np.median([np.ptp(rays.delays) for rays in steps])
    return not np.ptp(firsts, axis=0).any() or bool(spread > MAIN_LOBE_CELLS / wf.bandwidth)


class _TracedChannel:
    """This gives one link's response at each step and the waveform's carrier, relative to any direct path."""

    def __init__(self, wf: Waveform, path: FilePath, wanted: str | None, ray_phase: RayPhase | None) -> None:
        text = read_text(path)
        if not is_qd_output(path, text):
            raise ValueError(f"{path} is not the output of the Q-D ray tracer; give its qdOutput.json")
        links = read_links(path, text)
        link = choose_link(path, links, wanted)
        if link.targets:
            raise ValueError(
                f"{path} holds only targets' rays, and no direct path; give the tracer's qdOutput.json"
            )
        convention, told = phase_convention(path, links, link, ray_phase, at_carrier=True), tell_phases(links)
        self.wf, self.steps, self.sign = wf, link.steps, -1 if convention == TOTAL else 1
        self.carrier = 0.0  # The file's phases hold the delays at this carrier.
        if convention != REFLECTION:
            self.carrier = (
                told.carrier if told and told.convention == convention and told.carrier else wf.carrier
            )
        heard = [rays for rays in link.steps if len(rays.delays)]
        self.has_direct, self.strongest_db = _has_direct_path(wf, heard), heard[0].gains_db.max()
        self.longest = max(rays.delays.max() - self.has_direct * rays.delays.min() for rays in heard)

    def response(self, rays: Rays) -> np.ndarray:
        if not len(rays.delays):
            return np.zeros(self.wf.shifts, complex)
        delays, phases, gains_db = rays.delays, rays.phases, rays.gains_db - self.strongest_db
        if self.has_direct:
            first = rays.delays.argmin()
            delays, phases, gains_db = (each - each[first] for each in (delays, phases, gains_db))
        turned = self.sign * phases - 2 * np.pi * (self.wf.carrier - self.carrier) * delays
        return (10 ** (gains_db / 20) * np.exp(1j * turned)) @ ramps(self.wf, delays / self.wf.duration)


def _symbols(
    channel: _TracedChannel, times: np.ndarray, snr_db: float, seed: int
) -> Iterator[ChannelEstimate]:
    """Simulate and decode the symbols. A preamble starts the estimate of the channel, and decisions update it.

    Without a direct path nothing lasts from one step to the next, so each step has a preamble of its own.
    """
    wf, rng, wrong = channel.wf, np.random.default_rng(seed), 0
    opening = channel.response(next(rays for rays in channel.steps if len(rays.delays)))
    deviation = np.sqrt(noise_variance(wf, snr_db=snr_db) * power(opening * wf.coefficients).sum())
    weights = in_preamble = power(packets.preamble_spectra(wf)).sum(0)

    def matched_to_preamble(responses: np.ndarray) -> np.ndarray:
        return in_preamble * responses + np.sqrt(in_preamble) * deviation * complex_normal(
            rng, responses.shape
        )

    matched = matched_to_preamble(opening)
    for first in range(0, len(times), _AT_ONCE):
        responses = np.array([channel.response(rays) for rays in channel.steps[first : first + _AT_ONCE]])
        bits = rng.integers(2, size=(len(responses), wf.bits_per_symbol), dtype=np.uint8)
        heard = bits_to_spectra(wf, bits, 1) * responses + deviation * complex_normal(rng, responses.shape)
        known = (
            ratio(matched, weights)[None]
            if channel.has_direct
            else ratio(matched_to_preamble(responses), in_preamble)
        )
        decided = detect_spectra(wf, heard, known, "ml", 1)
        sent, wrong = bits_to_spectra(wf, decided, 1), wrong + int((decided != bits).any(1).sum())
        matched = _FORGETTING * matched + (sent.conj() * heard).sum(0)
        weights = _FORGETTING * weights + power(sent).sum(0)
        yield ChannelEstimate.of_symbols(wf, sent, heard[None], times[first : first + _AT_ONCE])
    if wrong:
        notify(
            "wrong_symbols",
            f"{wrong} of the {len(times)} symbols were decoded wrongly, which can make ghosts; raise `snr_db`.",
        )


def _step_times(
    path: FilePath, steps: int, interval: float | None, times: ArrayLike | FilePath | None
) -> np.ndarray:
    if (interval is None) == (times is None):
        raise ValueError(f"{path} does not say when its steps are; give either an interval or their times")
    if interval is not None:
        return np.arange(steps) * checks.number("interval", interval, 1e-12, 1e6)
    starts = read_step_times(times) if isinstance(times, str | Path) else checked_times(np.asarray(times))
    if starts.shape != (steps,):
        raise ValueError(
            f"{path} has {steps} time steps, but {starts.size} times are given; give one for each"
        )
    return starts


def scene_source(
    path: FilePath,
    wf: Waveform | None = None,
    interval: float | None = None,
    times: ArrayLike | FilePath | None = None,
    snr_db: float = 20.0,
    link: str | None = None,
    ray_phase: RayPhase | None = None,
    seed: int = 0,
) -> tuple[Source, float]:
    """Return the source, and its length in seconds."""
    wf = wf or Waveform()
    if ray_phase is not None:
        checks.choice("ray_phase", ray_phase, CONVENTIONS)
    channel = _TracedChannel(wf, path, link, ray_phase)
    if len(channel.steps) < 3:
        raise ValueError(
            f"{path} has too few time steps to show motion; trace a scene that moves, for many steps"
        )
    starts = _step_times(path, len(channel.steps), interval, times)
    if not channel.has_direct:
        notify(
            "no_direct_path",
            f"{Path(path).name} shows no direct path, so paths are whole lengths, and the ends share a clock.",
        )
    if channel.longest > wf.cp_size / wf.sample_rate:
        notify("long_rays", "Some rays arrive after the prefix, so they are not searched; raise `cp_size`.")
    estimates = _symbols(
        channel, starts - starts[0], checks.decibels("snr_db", snr_db), checks.seed_value(seed)
    )
    usual = float(np.median(np.diff(starts)))
    source = Source(estimates, usual, TRACER_SPEED, bistatic=True, is_flat=True, is_sampled=True)
    return source, float(np.ptp(starts))


def sense_scene(
    path: FilePath,
    wf: Waveform | None = None,
    *,
    interval: float | None = None,
    times: ArrayLike | FilePath | None = None,
    snr_db: float = 20.0,
    link: str | None = None,
    ray_phase: RayPhase | None = None,
    seed: int = 0,
    window: int | Literal["auto"] = SCENE_WINDOW,
    overlap: int = 1,
    max_pause: float | None = None,
    max_velocity: float | None = None,
    clutter: bool | None = None,
    dynamic_range_db: float = 50.0,
    targets: int | None = None,
    false_alarm: float = 0.01,
    max_targets: int = 24,
    threads: int | None = None,
    progress: Progress | None = None,
    on_burst: OnBurst | None = None,
) -> Sensing:
    """Find what ``sense_packets`` would on a link of a Q-D ray tracer's output, with one symbol a time step.

    The bits are decoded, not given. The direct path is the first ray, and cancels the two ends' clocks exactly.
    Paths are in the tracer's own metres, 3e8 times their delays.

    Args:
        interval: The seconds from one step to the next.
        times: In its place, each step's time in seconds, or a table with a column of them.
        snr_db: Of one symbol, by the power of all rays at the first step.
        link, ray_phase: As for ``read_channel``.

    See ``sense_channel`` for ``window`` and the arguments after it.

    >>> import csc_im
    >>> found = csc_im.sense_scene("qdOutput.json", interval=7.8125e-3)  # doctest: +SKIP
    """
    options = Options.among(locals() | {"antenna_spacing": 0.5})
    with collecting() as notices:
        source, seconds = scene_source(path, wf, interval, times, snr_db, link, ray_phase, seed)
        with watched(progress, seconds):
            return run(source, options, notices)
