"""Sweep the bit and block error rates against Eb/N0."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..channels.hardware.setup import IDEAL, AmplifierLike, Hardware, PhaseNoiseLike
from ..channels.multipath.channel import Channel, ChannelName, as_channel, warn_of_delays
from ..kernels.link.sweep_frames import FrameOutcomes, simulate_link
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..link import importance_setup, sample_level
from ..link.detection import DETECTORS, DetectorName, despreading_plan, tell_of_alike_chirps
from ..link.error_bounds import has_union_bound, union_bound
from ..link.frames import FrameSource
from ..link.receivers import ArrayReceiver, Detector, EqualiserName, receiver_name
from ..link.simulation import simulated_link
from ..link.spreading import CONSTRAINT_LENGTH
from ..montecarlo import cells, charts, swept_values
from ..montecarlo.cells import Cell
from ..montecarlo.charts import Chart, NamedCurves, Panel
from ..montecarlo.intervals import mean_interval, share_interval
from ..montecarlo.jobs import Columns, Job
from ..montecarlo.kinds import WAVEFORM, Kind, Name, Values
from ..montecarlo.points import Point
from ..montecarlo.runner import MAX_FRAMES, Progress, run_jobs
from ..montecarlo.wording import named_curves
from ..montecarlo.workers import Executor
from ..support import checks
from ..support.notices import Refusal, notify
from ..support.user_code import UserCode
from ..support.writing import FilePath
from ..waveform.mapping import codebook
from ..waveform.parameters import (
    Waveform,
    chirp_title,
    ebn0_over_snr_db,
    modulation_of,
    noise_variance,
    settings_of,
)
from . import hardware_columns

SamplingMethod = Literal["plain", "importance"]
AnyDetector = DetectorName | EqualiserName | Detector
# By default a point ends at this many errors. Its 95% interval, ±1.96/√n, is then ±14% or ±10% of the rate.
DEFAULT_ERRORS: dict[SamplingMethod, int] = {"plain": 200, "importance": 400}
CODE = "tail-biting"
# An importance-sampling estimate gets a warning if one frame's weight makes up this fraction of it or more.
DOMINANT_SHARE = 0.1


@dataclass(frozen=True)
class LinkJob(Job):
    sweep = "ber"
    # Hardware and the code count as part of the receiver, so that they are compared on the same frames.
    receiver = ("detector", "code", *hardware_columns.COLUMNS)

    wf: Waveform
    channel: Channel
    errors: int
    hardware: Hardware
    array_receiver: ArrayReceiver | None = None  # If this is None, a compiled detector runs.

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
        if self.array_receiver:
            if self.settings["spread_to"]:
                variance = variance * self.wf.bits_per_symbol / self.settings["spread_to"]
            source = FrameSource(self.wf, self.channel, self.hardware, variance, self.key)
            errors = source.errors(self.array_receiver, first, count, threads)
        elif sample_level.needs_samples(self.wf, self.channel, self.hardware):
            errors = sample_level.bit_errors(
                self.wf,
                self.channel,
                self.hardware,
                detector=self.settings["detector"],
                variance=variance,
                key=self.key,
                first=first,
                count=count,
                threads=threads,
            )
        else:
            link, tilts = simulated_link(
                self.wf, self.channel, self.key, variance, self.settings["detector"], self.biased
            )
            arguments = (
                codebook(self.wf),
                despreading_plan(self.wf),
                link,
                tilts,
                FrameOutcomes(first, errors, weights),
            )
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

    def warning(self, point: Point) -> str:
        if not point.warning:
            return ""
        return (
            f"At {point.ebn0_db:g} dB {point.warning}, so the interval is not to be trusted. Run more frames."
        )


def _union_bounds(
    wf: Waveform, channel: Channel, hardware: Hardware, ebn0_db: list[float]
) -> list[float | None]:
    """Return the union bound at each level, or None where none applies. In AWGN, OFDM-IM has that of ``flat``."""
    if channel != as_channel("awgn") or hardware != IDEAL or not (wf.has_indices and has_union_bound(wf)):
        return [None] * len(ebn0_db)
    return union_bound(wf if wf.has_chirps else replace(wf, chirp="flat"), ebn0_db).tolist()


def _ebn0_over_snr_db(wf: Waveform, spread_to: int) -> float:
    return ebn0_over_snr_db(wf) + 10 * math.log10(wf.bits_per_symbol / (spread_to or wf.bits_per_symbol))


def link_jobs(
    wf: Waveform,
    channel: Channel,
    detectors: Sequence[str | UserCode],
    method: SamplingMethod,
    ebn0_db: list[float],
    errors: int,
    seed: int,
    hardware: Hardware = IDEAL,
    spread_to: int = 0,
    is_coded: bool = False,
) -> list[Job]:
    """Return a job for each detector and Eb/N0, after checking that the method can simulate the link."""
    receivers: dict[str, ArrayReceiver | None] = {}
    for detector in detectors:
        name = receiver_name(wf, detector, hardware.doppler)
        function = detector if isinstance(detector, UserCode) else None
        receivers[name] = (
            ArrayReceiver(name, function, spread_to, is_coded) if function or not wf.has_indices else None
        )
        if spread_to and (function or not modulation_of(wf).is_soft):
            notify(
                "hard_bits",
                f"{function.title if function else chirp_title(wf)} gives only hard decisions to combine, which "
                "costs about 2 dB. A Modulation can give soft ones, as soft_bits.",
            )
    if method == "importance":
        if any(isinstance(detector, UserCode) for detector in detectors):
            raise ValueError(
                "importance sampling pushes the noise toward the built-in detectors' errors. It would seldom meet "
                "those of another, whose rate would come out too low; use the plain method for your own function"
            )
        if hardware != IDEAL or not wf.has_chirps:
            raise ValueError(
                "importance sampling cannot handle hardware, Doppler or rivals such as ofdm-im; use the plain method"
            )
        importance_setup.check_importance(wf, channel, noise_variance(wf, ebn0_db=max(ebn0_db)))
    warn_of_delays(wf, channel)
    if sample_level.needs_samples(wf, channel, hardware):
        # This call raises any errors and gives any notices before the simulation starts.
        sample_level.link_setup(wf, channel, hardware)
    if "ml" in detectors:
        tell_of_alike_chirps(wf)
    bounds = _union_bounds(wf, channel, hardware, ebn0_db)
    fields = settings_of(wf)
    return [
        LinkJob(
            fields
            | {"channel_id": channel.identity, "detector": detector, "method": method, "ebn0_db": level}
            | hardware.settings
            | {"spread_to": spread_to, "code": CODE if is_coded else "none"}
            | {"snr_db": round(level - _ebn0_over_snr_db(wf, spread_to), 5) + 0.0, "channel": channel.name}
            | {"bits_per_symbol": spread_to or wf.bits_per_symbol, "union_bound": bound},
            seed,
            wf,
            channel,
            errors,
            hardware,
            receiver,
        )
        for detector, receiver in receivers.items()
        for level, bound in zip(ebn0_db, bounds, strict=True)
    ]


def sweep_ber(
    wf: Waveform | Iterable[Waveform],
    *,
    ebn0_db: ArrayLike | None = None,
    snr_db: ArrayLike | None = None,
    channel: ChannelName | Channel = "awgn",
    detector: AnyDetector | Iterable[AnyDetector] = "ml",
    method: SamplingMethod = "plain",
    amplifier: AmplifierLike = None,
    backoff_db: ArrayLike | None = None,
    phase_noise: PhaseNoiseLike = None,
    doppler: ArrayLike = 0.0,
    spread_to: int | None = None,
    code: bool = False,
    errors: int | None = None,
    frames: int = 1_000_000,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Executor | None = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """Simulate bit and block error rates, with a curve for each waveform and detector and a point for each level.

    Args:
        ebn0_db, snr_db: Give the levels as one of these two.
        channel: This is ``"awgn"``, ``"fading"`` or a ``Channel``. It is drawn anew for each frame, and the receiver
            knows it.
        detector: This is ``"greedy"``, ``"correlation"``, ``"ml"``, or your own function from ``Frames`` to bits
            (n, p). All get the same frames. A full-rate rival or a ``Modulation`` uses its own receiver in place of
            the first three. Under Doppler, ``"mmse"`` makes a rival's equaliser ignore the inter-carrier interference.
        method: Choose ``"plain"`` Monte Carlo, or ``"importance"`` sampling for rates that are too low for that.
        amplifier: This is an ``Amplifier``, or anything that ``read_amplifier`` takes. Eb/N0 counts its output power.
        backoff_db: The amplifier's mean output power lies this far below saturation, 6 dB by default. Several values
            give a curve each.
        phase_noise: Each end of the link has this phase noise: ``"60ghz"``, a ``PhaseNoise`` or a table's file.
        doppler: This is the largest Doppler shift in Hz. Several values give a curve each. The receiver knows the
            channel's mean over the symbol, with the oscillators' common phase.
        spread_to: A full-rate rival or a ``Modulation`` then carries only this many bits in a symbol, each of which is
            repeated and scrambled.
        code: Those bits go through LTE's tail-biting convolutional code before they are repeated, and are decoded by
            maximum likelihood. ``spread_to`` then defaults to the bits of the first index-modulated waveform.
        errors: A point ends at this many block errors, 200 by default. Under importance sampling they are
            effective errors, (Σw)²/Σw², 400 by default, which is ±10%. With 0 it runs exactly ``frames``.
        frames: A point ends after this many symbols at the latest.
        seed: With the point's settings it fixes the counts, however the work is shared out.
        label: This text names the curves in files and plots.
        threads: This many threads are used, all by default. With an executor, this many of its workers are kept busy.
        executor: This ``concurrent.futures.Executor`` or ``dask.distributed.Client`` runs the batches.
        out: This CSV file is saved as the run goes, and the same call resumes or extends it.
        progress: This is called after each batch with the point so far, its number, and the fraction that is done.

    >>> (point,) = sweep_ber(Waveform(), ebn0_db=2, errors=1000)
    >>> round(point.bler, 2), point.stop
    (0.02, 'errors')
    """
    if (snr_db is None) == (ebn0_db is None):
        raise Refusal("give either `ebn0_db` or `snr_db`")
    detectors = swept_values.methods("detector", detector, [*DETECTORS, *get_args(EqualiserName)])
    checks.choice("method", method, list(DEFAULT_ERRORS))
    errors = DEFAULT_ERRORS[method] if errors is None else checks.count("errors", errors, 0, MAX_FRAMES)
    frames = checks.count("frames", frames, 1, MAX_FRAMES)
    setups = hardware_columns.each_hardware(amplifier, backoff_db, phase_noise, doppler)
    seed, jobs = checks.seed_value(seed), []
    waveforms = swept_values.waveforms(wf)
    if (code or spread_to is not None) and all(each.has_indices for each in waveforms):
        raise Refusal(
            f"`{'code' if code else 'spread_to'}` applies only to ofdm, dft-s-ofdm, ocdm and a Modulation"
        )
    if code and spread_to is None:
        spread_to = next((each.bits_per_symbol for each in waveforms if each.has_indices), None)
        if spread_to is None:
            raise Refusal("`code` needs the chirps' bits in a symbol, such as the paper's `spread_to=21`")
    fewest = CONSTRAINT_LENGTH if code else 1
    for each in waveforms:
        is_spread = spread_to is not None and not each.has_indices
        if code and is_spread and each.bits_per_symbol < (spread_to or 0):
            raise Refusal(
                f"`code` cannot put {spread_to} bits into {chirp_title(each)}, which holds {each.bits_per_symbol}"
            )
        bits = checks.integer("spread_to", spread_to, fewest, each.bits_per_symbol) if is_spread else 0
        if snr_db is not None:
            ebn0_db = np.add(swept_values.decibel_grid("snr_db", snr_db), _ebn0_over_snr_db(each, bits))
        grid = swept_values.decibel_grid("ebn0_db", np.asarray(ebn0_db))
        for hardware in setups:
            jobs += link_jobs(
                each,
                as_channel(channel),
                detectors,
                method,
                grid,
                errors,
                seed,
                hardware,
                bits,
                code and is_spread,
            )
    return run_jobs(jobs, frames, label=label, threads=threads, executor=executor, out=out, progress=progress)


def _rate(row: Values, name: str, total: float, squares: float) -> Values:
    """Return a rate and its confidence interval, from the sum of the frames' terms and of their squares."""
    frames = row["frames"]
    if row["method"] == "plain":
        low, high = share_interval(frames, total, squares)
    else:
        low, high = mean_interval(frames, total, squares, row["max_weight"]) if total else (0.0, 1.0)
    rate = min(total / frames, 1.0) if row["block_errors"] and total else None
    return {name: rate, f"{name}_low": min(low, rate or 0.0), f"{name}_high": min(high, 1.0)}


def _report(row: Values) -> Values:
    size, total, squares = row["bits_per_symbol"], row["block_sum"], row["block_squares"]
    dominated = row["method"] != "plain" and row["max_weight"] >= DOMINANT_SHARE * total
    return {
        **_rate(row, "ber", row["bit_sum"] / size, row["bit_squares"] / size**2),
        **_rate(row, "bler", total, squares),
        "effective_errors": total**2 / squares if squares else 0.0,
        "warning": "a few weights dominate" if dominated else "",
    }


def _table(point: Point) -> list[Cell]:
    return [
        Cell("Eb/N0", 5, f"{point.ebn0_db:.4g}"),
        Cell("SNR", 5, f"{point.snr_db:.1f}"),
        Cell("frames", 9, str(point.frames)),
        Cell("bit err", 8, str(point.bit_errors)),
        Cell("blk err", 7, str(point.block_errors)),
        Cell("BER", 9, cells.rate(point.ber, point.ber_high)),
        Cell("BLER", 9, cells.rate(point.bler, point.bler_high)),
        Cell("BLER, 95%", 12, cells.margins(point.bler, point.bler_low, point.bler_high)),
        Cell("frames/s", 8, cells.speed(point.frames, point.seconds)),
    ]


def rate_panel(curves: NamedCurves, rate: Literal["ber", "bler"]) -> Panel:
    lines = charts.estimates(curves, "ebn0_db", rate, f"{rate}_low", f"{rate}_high")
    return Panel("$E_b/N_0$ (dB)", "Bit error rate" if rate == "ber" else "Block error rate", lines, "log")


def _chart(points: list[Point]) -> Chart:
    curves, title = named_curves(points)
    bounds = charts.theory(curves, "ebn0_db", "union_bound", "union bound (ML)")
    blocks = replace(rate_panel(curves, "bler"), theory=bounds, theory_decades=1)
    return Chart([rate_panel(curves, "ber"), blocks], title)


def channel_words(settings: Values) -> str:
    return "AWGN" if settings["channel"] == "awgn" else settings["channel"]


def _spreading_words(settings: Values) -> str:
    return f"spread to {settings['spread_to']} bits" if settings["spread_to"] else "not spread"


def _code_words(settings: Values) -> str:
    return "no code" if settings["code"] == "none" else f"{settings['code']} code"


KIND = Kind(
    settings=WAVEFORM
    | {"channel_id": str, "detector": str, "method": str, "ebn0_db": float}
    | hardware_columns.COLUMNS
    | {"spread_to": int, "code": str},
    added=hardware_columns.ABSENT | {"spread_to": 0, "code": "none"},
    added_in={"spread_to": 3, "code": 4},
    notes={"snr_db": float, "channel": Name, "bits_per_symbol": int, "union_bound": float | None},
    sums=dict.fromkeys(["frames", "bit_errors", "block_errors"], int)
    | dict.fromkeys(["bit_sum", "bit_squares", "block_sum", "block_squares", "max_weight"], float),
    maxima=["max_weight"],
    counted_by={"block_squares": "block_errors"},
    report=_report,
    axis="ebn0_db",
    table=_table,
    chart=_chart,
    essentials=("chirp", "active", "separation", "channel_id", "detector"),
    usual=lambda settings: {
        "method": "plain",
        "spread_to": 0,
        "code": "none",
        **hardware_columns.usual(settings),
    },
    wording={
        "channel_id": channel_words,
        "spread_to": _spreading_words,
        "code": _code_words,
        **hardware_columns.WORDING,
    },
)
