"""Sweep packet loss and goodput against Eb/N0, with and without the LDPC code."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..channels.multipath.channel import Channel, ChannelName, as_channel, symbols_late, warn_of_delays
from ..kernels.link.sweep_frames import FrameOutcomes, simulate_link
from ..kernels.link.sweep_packets import Packets, simulate_blocks
from ..kernels.runtime import batches
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..link.code import check_codable
from ..link.detection import despreading_plan
from ..link.simulation import simulated_link
from ..modem import packets as frames
from ..montecarlo import cells, charts, swept_values
from ..montecarlo.cells import Cell
from ..montecarlo.charts import Chart, Curve, Panel
from ..montecarlo.intervals import share_interval
from ..montecarlo.jobs import Columns, Job
from ..montecarlo.kinds import WAVEFORM, Kind, Name, Values
from ..montecarlo.points import Point
from ..montecarlo.runner import Progress, run_jobs
from ..montecarlo.wording import named_curves
from ..montecarlo.workers import Executor
from ..support import checks
from ..support.notices import Refusal
from ..support.units import engineering, prefix_for
from ..support.writing import FilePath
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform, settings_of
from .ber import channel_words

# This limit is chosen so that every symbol of every packet has a frame number of its own.
MAX_PACKETS = 10**12
# Uncoded packets are simulated in groups of about this many symbols, which bounds the memory.
_UNCODED_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class PacketJob(Job):
    sweep = "packets"
    max_batch = 1 << 14

    wf: Waveform
    channel: Channel
    errors: int

    def completion(self, running: Columns) -> np.ndarray:
        return running["lost"] / self.errors if self.errors else super().completion(running)

    def simulate(self, first: int, count: int, threads: int | None) -> Columns:
        wf, symbols = self.wf, self.settings["payload_symbols"]
        variance = symbols / (8 * self.settings["packet_bytes"]) * 10 ** (-self.settings["ebn0_db"] / 10)
        link = codebook(wf), despreading_plan(wf), *simulated_link(wf, self.channel, self.key, variance)
        lost, information, squares = np.zeros(count, bool), np.zeros(count), np.zeros(count)
        if self.settings["code"] == "coded":
            shape = frames.payload_shape(wf, self.settings["packet_bytes"])
            for block in shape.blocks:
                packets = Packets(first * symbols + block.start, symbols, lost, information, squares)
                launch(simulate_blocks, count, *link, shape.code(block), packets, threads=threads)
        else:
            for some in batches.slices(count, symbols, _UNCODED_AT_ONCE):
                errors = np.empty((some.stop - some.start, symbols), np.int64)
                outcomes = FrameOutcomes((first + some.start) * symbols, errors.ravel(), np.empty(0))
                launch(simulate_link, errors.size, *link, outcomes, threads=threads, grain=LANES)
                lost[some] = errors.any(1)
        return {
            "packets": np.ones(count, np.int64),
            "lost": lost.astype(np.int64),
            "information_sum": information,
            "information_squares": squares,
        }


def _curve_settings(wf: Waveform, channel: Channel, packet_bytes: int, coded: bool) -> Values:
    if coded:
        check_codable(wf)
    if symbols_late(wf, channel):
        raise Refusal(
            f"{channel.name} has paths beyond the prefix, which the packet sweep does not simulate; "
            "raise `cp_size`, or try tx, channel and rx"
        )
    symbols = frames.payload_symbols(wf, packet_bytes, coded)
    whole = frames.PREAMBLE_SYMBOLS + frames.header_symbols(wf, coded) + symbols
    return settings_of(wf) | {
        "channel_id": channel.identity,
        "packet_bytes": packet_bytes,
        "code": "coded" if coded else "uncoded",
        "channel": channel.name,
        "payload_symbols": symbols,
        "peak_goodput_bit_s": 8 * packet_bytes * wf.sample_rate / (whole * wf.samples_per_symbol),
    }


def sweep_packets(
    wf: Waveform | Iterable[Waveform],
    *,
    ebn0_db: ArrayLike,
    packet_bytes: int | Iterable[int] = 1024,
    code: bool | Iterable[bool] = False,
    channel: ChannelName | Channel = "awgn",
    errors: int = 50,
    packets: int = 1000,
    seed: int = 0,
    label: str = "",
    threads: int | None = None,
    executor: Executor | None = None,
    out: FilePath | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """Simulate packet loss and goodput for a receiver that knows the channel, which is drawn anew for each symbol.

    A coded point's ``limit`` is the least loss of any code of its length on the waveform's words, by the normal
    approximation. Goodput counts the time of the preamble and the header, which are taken to arrive.

    Args:
        ebn0_db: Eb is the energy of the payload's symbols per bit of data, so it includes the CRC and the code.
        code: This turns the code on. ``[False, True]`` gives a curve without it and one with it.
        errors: A point ends at this many lost packets. With 0 it runs exactly ``packets``.

    See ``sweep_ber`` for the other arguments.

    >>> points = sweep_packets(Waveform(), ebn0_db=2.5, packet_bytes=100, code=[False, True], packets=64)
    >>> points[0].lost > 10, points[1].lost
    (True, 0)
    """
    channel, seed = as_channel(channel), checks.seed_value(seed)
    levels = swept_values.decibel_grid("ebn0_db", ebn0_db)
    errors = checks.count("errors", errors, 0, MAX_PACKETS)
    sizes = swept_values.one_or_more("packet_bytes", packet_bytes, object)
    jobs = []
    for each in swept_values.waveforms(wf):
        for size, coded in itertools.product(sizes, swept_values.one_or_more("code", code, bool)):
            size = checks.integer("packet_bytes", size, 1, frames.MAX_PACKET_BYTES)
            settings = _curve_settings(each, channel, size, coded)
            jobs += [
                PacketJob(settings | {"ebn0_db": level}, seed, each, channel, errors) for level in levels
            ]
        warn_of_delays(each, channel)
    packets = checks.count("packets", packets, 1, MAX_PACKETS)
    return run_jobs(
        jobs, packets, label=label, threads=threads, executor=executor, out=out, progress=progress
    )


def _normal_approximation(row: Values) -> Values:
    """Return the least block error rate of a code with k bits in n symbols, by the normal approximation.

    That is Q((nI - k + ½ log2 n) / √(nV)), where I and V are the mean and variance of the information density.
    """
    if row["code"] != "coded":
        return {"information_bits": None, "limit": None}
    length, symbols = row["payload_symbols"], row["packets"] * row["payload_symbols"]
    mean = row["information_sum"] / symbols
    variance = max(row["information_squares"] / symbols - mean**2, 1e-12)
    margin = length * mean - 8 * row["packet_bytes"] + math.log2(length) / 2
    return {"information_bits": mean, "limit": float(special.ndtr(-margin / math.sqrt(length * variance)))}


def _report(row: Values) -> Values:
    share, peak = row["lost"] / row["packets"], row["peak_goodput_bit_s"]
    low, high = share_interval(row["packets"], row["lost"], row["lost"])
    figures = {"loss": share or None, "loss_low": low, "loss_high": high}
    return figures | {"goodput_bit_s": (1 - share) * peak} | _normal_approximation(row)


def _table(point: Point) -> list[Cell]:
    return [
        Cell("Eb/N0", 5, f"{point.ebn0_db:.4g}"),
        Cell("packets", 9, str(point.packets)),
        Cell("lost", 7, str(point.lost)),
        Cell("loss", 9, cells.rate(point.loss, point.loss_high)),
        Cell("loss, 95%", 12, cells.margins(point.loss, point.loss_low, point.loss_high)),
        Cell(
            "limit",
            9,
            "-" if point.limit is None else f"{point.limit:.1e}" if point.limit > 1e-9 else "<1e-09",
        ),
        Cell("goodput", 13, engineering(point.goodput_bit_s, "bit/s")),
        Cell("packets/s", 9, cells.speed(point.packets, point.seconds)),
    ]


def _chart(points: list[Point]) -> Chart:
    curves, title = named_curves(points)
    losses = charts.estimates(curves, "ebn0_db", "loss", "loss_low", "loss_high")
    limits = charts.theory(curves, "ebn0_db", "limit", "limit of any code (normal approximation)")
    scale, prefix = prefix_for(max(point.peak_goodput_bit_s for point in points))
    goodputs = [
        Curve(name, charts.column(curve, "ebn0_db"), charts.column(curve, "goodput_bit_s") / scale)
        for name, curve in curves.items()
    ]
    axis = "$E_b/N_0$ (dB)"
    loss = Panel(axis, "Packet loss", losses, "log", theory=limits, theory_decades=1)
    return Chart([loss, Panel(axis, f"Goodput ({prefix}bit/s)", goodputs)], title)


KIND = Kind(
    settings=WAVEFORM | {"channel_id": str, "packet_bytes": int, "code": str, "ebn0_db": float},
    notes={"channel": Name, "payload_symbols": int, "peak_goodput_bit_s": float},
    sums={"packets": int, "lost": int, "information_sum": float, "information_squares": float},
    report=_report,
    axis="ebn0_db",
    table=_table,
    chart=_chart,
    essentials=("chirp", "active", "separation", "channel_id", "packet_bytes", "code"),
    wording={
        "channel_id": channel_words,
        "packet_bytes": lambda settings: f"{settings['packet_bytes']} bytes",
    },
)
