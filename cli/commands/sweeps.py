"""``csc-im sweep``."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import csc_im
from csc_im.support.interrupts import until_interrupted
from csc_im.support.units import quantity

from ..options import parsing
from ..options.common import (
    FalseAlarm,
    Json,
    Plot,
    RunOptions,
    SoughtTargets,
    WaveformOptions,
    check_outputs,
    command,
    option,
)
from ..options.hardware import HardwareOptions
from ..options.multipath import ChannelOptions
from ..output.console import say
from ..output.help import Command, HelpGroup
from ..output.live import LiveTable
from ..output.points import print_rows, show

if TYPE_CHECKING:
    from csc_im import Point

app = typer.Typer(
    cls=HelpGroup,
    help="Measure curves. A grid is start:stop:step or a comma list; a comma list of settings gives a curve each.",
    no_args_is_help=True,
)


def _run(
    sweep: Callable[..., list["Point"]], wave: WaveformOptions, run: RunOptions, **arguments: object
) -> None:
    waveforms = wave.each()
    with run.arguments() as shared, LiveTable(run.json) as table:
        printed_to = sys.stderr if run.json else sys.stdout  # The user's code may print.
        with until_interrupted() as interrupted, contextlib.redirect_stdout(printed_to):
            points = sweep(waveforms, **arguments, **shared, progress=table)
        if interrupted.is_set():
            if run.out and run.out.exists():
                say(f"Progress is saved in {run.out}; the same command goes on from there.")
            raise KeyboardInterrupt
    show(points, run.plot, run.json)


@app.command(cls=Command)
@command
def ber(
    wave: WaveformOptions,
    run: RunOptions,
    multipath: ChannelOptions,
    hardware: HardwareOptions,
    ebn0: Annotated[str | None, option("Eb/N0 in dB (0:4:1 in AWGN, else 0:8:1).", "GRID")] = None,
    snr: Annotated[str | None, option("SNR in dB, in place of --ebn0.", "GRID")] = None,
    detector: Annotated[
        str,
        option(
            "greedy, correlation, ml, or your function as FILE.py:NAME. For ml the full-rate rivals have mmse.",
            "NAME",
        ),
    ] = "ml",
    spread_to: Annotated[
        int | None, option("Spread ofdm, dft-s-ofdm and ocdm to this many bits a symbol.", "N")
    ] = None,
    code: Annotated[
        bool, option("Spread them by LTE's tail-biting code, to the chirps' bits by default.", None, "--code")
    ] = False,
    method: Annotated[str, option("plain, or importance for very low rates.", "NAME")] = "plain",
    errors: Annotated[
        str | None,
        option(
            "Block errors that end a point (200; 400 effective ones with importance). 0 runs all the frames.",
            "N",
        ),
    ] = None,
    frames: Annotated[str, option("The most frames of a point.", "N")] = "1e6",
) -> None:
    """Bit and block error rates against Eb/N0."""
    if ebn0 is not None and snr is not None:
        raise ValueError("give --ebn0 or --snr, not both")
    if ebn0 is None and snr is None:
        ebn0 = "0:4:1" if multipath.channel.lower() == "awgn" else "0:8:1"
    _run(
        csc_im.sweep_ber,
        wave,
        run,
        ebn0_db=None if ebn0 is None else parsing.grid("--ebn0", ebn0, "dB"),
        snr_db=None if snr is None else parsing.grid("--snr", snr, "dB"),
        channel=multipath.read(),
        detector=parsing.words_or_code(detector),
        method=method,
        spread_to=wave.bits_of_chirps() if code and spread_to is None else spread_to,
        code=code,
        **hardware.lists(),
        errors=None if errors is None else parsing.whole("--errors", errors),
        frames=parsing.whole("--frames", frames),
    )


@app.command(cls=Command)
@command
def packets(
    wave: WaveformOptions,
    run: RunOptions,
    multipath: ChannelOptions,
    packet_bytes: Annotated[str, option("Payload of each packet.", "N")] = "1024",
    code: Annotated[bool, option("With the code.", None, "--code")] = False,
    both: Annotated[bool, option("A curve without the code, and one with it.", None, "--both")] = False,
    ebn0: Annotated[
        str | None, option("Eb/N0 in dB for each payload bit (3:6:0.5, or -0.5:1:0.25 with --code).", "GRID")
    ] = None,
    errors: Annotated[str, option("Lost packets that end a point. 0 runs all the packets.", "N")] = "50",
    packets: Annotated[str, option("The most packets of a point.", "N")] = "1000",
) -> None:
    """Packet loss and goodput against Eb/N0, with the limit of any code."""
    if ebn0 is None:
        ebn0 = "-0.5:6:0.5" if both else "-0.5:1:0.25" if code else "3:6:0.5"
    _run(
        csc_im.sweep_packets,
        wave,
        run,
        ebn0_db=parsing.grid("--ebn0", ebn0, "dB"),
        packet_bytes=parsing.whole_grid("--packet-bytes", packet_bytes),
        code=[False, True] if both else code,
        channel=multipath.read(),
        errors=parsing.whole("--errors", errors),
        packets=parsing.whole("--packets", packets),
    )


@app.command("range", cls=Command)
@command
def range_(
    wave: WaveformOptions,
    run: RunOptions,
    hardware: HardwareOptions,
    scenario: Annotated[
        int | None, option("The paper's 1 (default) or 2, or 0 for noise alone.", "N")
    ] = None,
    target: Annotated[
        list[str] | None,
        option("Your own target, repeated: 2.5, 2.5@-0.5 or 1.3:3.3@-0.5 (metres@gain).", "SPEC"),
    ] = None,
    snr: Annotated[str, option("SNR in dB.", "GRID")] = "-20:30:2",
    estimator: Annotated[
        str, option("mf, lmmse, joint, or your function as FILE.py:NAME.", "NAME")
    ] = "joint",
    trials: Annotated[str, option("Trials for each point.", "N")] = "2000",
    noncoherent: Annotated[
        bool, option("Gains of random phase; use the envelope alone.", None, "--noncoherent")
    ] = False,
    targets: SoughtTargets = None,
    false_alarm: FalseAlarm = 0.01,
    noise_known: Annotated[
        bool, option("Tell the estimator the noise level.", None, "--noise-known")
    ] = False,
    symbols: Annotated[int, option("Symbols combined into each estimate.", "N")] = 1,
    coarse_grid: Annotated[
        int | None, option("Search as the paper does, from this many delays a symbol.", "POINTS")
    ] = None,
) -> None:
    """Range RMSE and its Cramér–Rao bound against SNR."""
    if target and scenario is not None:
        raise ValueError("give --scenario or --target, not both")
    if scenario is None:
        scenario = 1
    _run(
        csc_im.sweep_range,
        wave,
        run,
        snr_db=parsing.grid("--snr", snr, "dB"),
        scene=[parsing.target(text) for text in target] if target else scenario,
        estimator=parsing.words_or_code(estimator),
        trials=parsing.whole("--trials", trials),
        coherent=not noncoherent,
        targets="known" if targets is None else parsing.target_count(targets),
        false_alarm=false_alarm,
        noise_known=noise_known,
        symbols=symbols,
        coarse_grid=coarse_grid,
        **hardware.lists(),
    )


@app.command(cls=Command)
@command
def motion(
    wave: WaveformOptions,
    run: RunOptions,
    target: Annotated[
        list[str] | None,
        option(
            "A target, repeated: 2.5@-0.5,v=1.2,angle=20 (m, gain, m/s, degrees), with intervals such as v=-5:5; "
            "or none for noise alone. By default, one anywhere.",
            "SPEC",
        ),
    ] = None,
    snr: Annotated[str, option("SNR of one symbol at one antenna, in dB.", "GRID")] = "-40:10:2.5",
    symbols: Annotated[int, option("Symbols in a burst.", "K")] = 64,
    interval: Annotated[
        str, option("From one symbol's start to the next's: 2e-4 or 0.2ms.", "SECONDS")
    ] = "2e-4",
    antennas: Annotated[int, option("On a line, half a wavelength apart.", "A")] = 1,
    beams: Annotated[int, option("Sweep this many beams in turn, with one receiver.", "N")] = 0,
    clutter: Annotated[bool, option("Remove what stands still.", None, "--clutter")] = False,
    fluctuating: Annotated[bool, option("Give each burst Rayleigh gains.", None, "--fluctuating")] = False,
    targets: SoughtTargets = None,
    false_alarm: FalseAlarm = 0.01,
    max_velocity: Annotated[
        float | None, option("The fastest to look for; the unambiguous velocity by default.", "M/S")
    ] = None,
    trials: Annotated[str, option("Bursts for each point.", "N")] = "1000",
) -> None:
    """Range, velocity and angle RMSE with their bounds, and detection, against SNR."""
    scene = None
    if target:
        scene = [parsing.target(text) for text in target if text.strip().lower() != "none"]
    _run(
        csc_im.sweep_motion,
        wave,
        run,
        snr_db=parsing.grid("--snr", snr, "dB"),
        scene=scene,
        symbols=symbols,
        interval=quantity("--interval", interval, "s"),
        antennas=antennas,
        beams=beams,
        clutter=clutter,
        fluctuating=fluctuating,
        targets="known" if targets is None else parsing.target_count(targets),
        false_alarm=false_alarm,
        max_velocity=max_velocity,
        trials=parsing.whole("--trials", trials),
    )


@app.command(cls=Command)
@command
def pmepr(
    wave: WaveformOptions,
    run: RunOptions,
    frames: Annotated[str, option("Random symbols for each waveform.", "N")] = "5000",
    oversampling: Annotated[int, option("Points searched for the peak, in units of N.", "N")] = 8,
) -> None:
    """Peak-to-mean envelope power: its maximum and distribution."""
    _run(csc_im.sweep_pmepr, wave, run, frames=parsing.whole("--frames", frames), oversampling=oversampling)


@app.command(cls=Command)
@command
def separation(
    wave: WaveformOptions,
    out: Annotated[Path | None, option("Save the rows to this CSV file.", "FILE")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Bits, spectral efficiency and clear range. --shifts, --active and --separation take grids."""
    check_outputs(out, plot)
    usual = csc_im.Waveform()
    lists = {"shifts": [usual.shifts], "active": [usual.active]} | wave.lists()
    shifts = lists["shifts"]
    doubling = [2**power for power in range(shifts[0].bit_length())] if len(shifts) == 1 else []
    # The swept sizes need not suit one chirp or FFT, so the waveform carries only the timing and the PSK size.
    timing = {name: lists[name][0] for name in ("fft_size", "sample_rate", "psk") if name in lists}
    wf = csc_im.Waveform("flat", shifts=2, active=1, cp_size=0, **timing)
    gaps = lists.get("separation", ["max", *doubling])
    points = csc_im.sweep_separation(wf, shifts=shifts, active=lists["active"], separation=gaps, out=out)
    points.sort(key=lambda point: (point.active, point.shifts, point.separation))
    if not json:
        print_rows(points)
    show(points, plot, json)
