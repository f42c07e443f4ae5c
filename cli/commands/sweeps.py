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
    help="Measure curves by simulation: error rates, accuracy of ranging, and peak power.",
    no_args_is_help=True,
)


def _run(
    sweep: Callable[..., list["Point"]], wave: WaveformOptions, run: RunOptions, **arguments: object
) -> None:
    waveforms = wave.each()
    with run.arguments() as shared, LiveTable(run.json) as table:
        # Whatever the user's code prints must stay out of the JSON.
        printed_to = sys.stderr if run.json else sys.stdout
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
            "ml finds the nearest symbol. correlation is the paper's ML detector, and greedy its "
            "low-complexity form. FILE.py:NAME is your function. ofdm, dft-s-ofdm and ocdm use an MMSE "
            "equaliser instead.",
            "NAME",
        ),
    ] = "ml",
    spread_to: Annotated[
        int | None,
        option("Let ofdm, dft-s-ofdm and ocdm carry only this many bits a symbol, by repeating them.", "N"),
    ] = None,
    code: Annotated[
        bool,
        option(
            "Use LTE's convolutional code for --spread-to, which then defaults to the bits that chirps carry.",
            None,
            "--code",
        ),
    ] = False,
    method: Annotated[
        str, option("plain Monte Carlo, or importance sampling for very low error rates.", "NAME")
    ] = "plain",
    errors: Annotated[
        str | None,
        option(
            "End a point at this many block errors (200; with importance sampling, the precision of 400). 0 "
            "runs all the frames.",
            "N",
        ),
    ] = None,
    frames: Annotated[str, option("The most symbols to simulate for a point.", "N")] = "1e6",
) -> None:
    """Measure the bit and block error rates against Eb/N0. A block, or frame, is one symbol.

    A GRID is start:stop:step or a comma list, and gives one point for each value.
    A comma list of settings, such as --active 1,2, gives one curve for each.

    Example:
        csc-im sweep ber --channel fading --ebn0 0:6:2 --separation 1,max --plot ber.png
    """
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
    packet_bytes: Annotated[str, option("The bytes of payload in each packet.", "N")] = "1024",
    code: Annotated[
        bool, option("Protect the packets with the error-correcting (LDPC) code.", None, "--code")
    ] = False,
    both: Annotated[bool, option("A curve without the code, and one with it.", None, "--both")] = False,
    ebn0: Annotated[
        str | None, option("Eb/N0 in dB for each payload bit (3:6:0.5, or -0.5:1:0.25 with --code).", "GRID")
    ] = None,
    errors: Annotated[str, option("Lost packets that end a point. 0 runs all the packets.", "N")] = "50",
    packets: Annotated[str, option("The most packets to simulate for a point.", "N")] = "1000",
) -> None:
    """Measure packet loss and delivered bit rate against Eb/N0, beside the least loss that any code could have.

    A GRID is start:stop:step or a comma list, and gives one point for each value.
    A comma list of settings, such as --active 1,2, gives one curve for each.

    Example:
        csc-im sweep packets --preset sdr --packet-bytes 64 --both --ebn0 0:6:2 --packets 100
    """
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
        int | None,
        option("The paper's scenes: 1 (default) has one target and 2 has two. 0 is noise alone.", "N"),
    ] = None,
    target: Annotated[
        list[str] | None,
        option(
            "Your own target: 2.5, 2.5@-0.5 (metres@gain), or 1.3:3.3@-0.5 for a random range. Repeat it for "
            "more.",
            "SPEC",
        ),
    ] = None,
    snr: Annotated[str, option("SNR in dB.", "GRID")] = "-20:30:2",
    estimator: Annotated[
        str,
        option(
            "joint fits all targets together. The paper's mf (matched filter) and lmmse (linear minimum "
            "mean-square error) find them one by one. FILE.py:NAME is your function.",
            "NAME",
        ),
    ] = "joint",
    trials: Annotated[str, option("Trials for each point.", "N")] = "2000",
    noncoherent: Annotated[
        bool,
        option(
            "Give the targets random phases, and range by the envelope alone, not by the carrier's phase.",
            None,
            "--noncoherent",
        ),
    ] = False,
    targets: SoughtTargets = None,
    false_alarm: FalseAlarm = 0.01,
    noise_known: Annotated[
        bool, option("Tell the estimator the noise level.", None, "--noise-known")
    ] = False,
    symbols: Annotated[int, option("Symbols combined into each estimate.", "N")] = 1,
    coarse_grid: Annotated[
        int | None,
        option(
            "Search as the paper does: try this many delays a symbol, and refine only the best.", "POINTS"
        ),
    ] = None,
) -> None:
    """Measure the range's root-mean-square error (RMSE) and its Cramér–Rao bound against SNR.

    A GRID is start:stop:step or a comma list, and gives one point for each value.
    A comma list of settings, such as --active 1,2, gives one curve for each.

    Example:
        csc-im sweep range --scenario 2 --estimator mf,joint --snr 0:40:20 --trials 200
    """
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
            "A target: 2.5@-0.5,v=1.2,angle=20 (m, gain, m/s, degrees), or with intervals such as v=-5:5. "
            "Repeat it for more; none is noise alone. By default there is one, anywhere.",
            "SPEC",
        ),
    ] = None,
    snr: Annotated[str, option("SNR of one symbol at one antenna, in dB.", "GRID")] = "-40:10:2.5",
    symbols: Annotated[int, option("Symbols in a burst.", "K")] = 64,
    interval: Annotated[
        str, option("The time from one symbol's start to the next's: 2e-4 or 0.2ms.", "SECONDS")
    ] = "2e-4",
    antennas: Annotated[int, option("Receiving antennas on a line, half a wavelength apart.", "A")] = 1,
    beams: Annotated[int, option("Sweep this many beams in turn, with one receiver.", "N")] = 0,
    clutter: Annotated[bool, option("Remove what stands still.", None, "--clutter")] = False,
    fluctuating: Annotated[
        bool,
        option("Draw the targets' gains anew for each burst, with Rayleigh fading.", None, "--fluctuating"),
    ] = False,
    targets: SoughtTargets = None,
    false_alarm: FalseAlarm = 0.01,
    max_velocity: Annotated[
        float | None, option("The highest speed to look for; the unambiguous velocity by default.", "M/S")
    ] = None,
    trials: Annotated[str, option("Bursts for each point.", "N")] = "1000",
) -> None:
    """Measure the errors of range, velocity and angle, their bounds, and the detection rate, against SNR.

    A burst is the run of symbols that makes one estimate.
    A GRID is start:stop:step or a comma list, and gives one point for each value.

    Example:
        csc-im sweep motion --target 3,v=-5:5 --snr -30:0:10 --symbols 16 --trials 100
    """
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
    oversampling: Annotated[
        int, option("Search for the peak on a grid this many times finer than the samples.", "N")
    ] = 8,
) -> None:
    """Measure the peak-to-mean envelope power ratio (PMEPR): its maximum and its distribution.

    A comma list of settings, such as --active 1,2, gives one curve for each.

    Example:
        csc-im sweep pmepr --chirp linear,sinusoidal --active 1,2 --frames 500
    """
    _run(csc_im.sweep_pmepr, wave, run, frames=parsing.whole("--frames", frames), oversampling=oversampling)


@app.command(cls=Command)
@command
def separation(
    wave: WaveformOptions,
    out: Annotated[Path | None, option("Save the rows to this CSV file.", "FILE")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Tabulate a symbol's bits and its clear range against the separation of its chirps.

    The clear range is how far from a target the false peaks that two simultaneous chirps cause are kept.
    --shifts, --active and --separation each take start:stop:step or a comma list.

    Example:
        csc-im sweep separation --active 2,3
    """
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
