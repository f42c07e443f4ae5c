"""The commands on recordings: tx, channel, rx and range."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import csc_im
from csc_im.support.writing import check_writable, replacing, same_file

from . import parsing
from .console import FAILED, engineering, print_facts, print_json, print_table, say
from .options import Json, Link, Plot, Seed, WaveformOptions, check_outputs, command, option

Input = Annotated[Path, typer.Argument(help="SigMF pair or archive, raw IQ, .npy or .mat.", metavar="REC")]
Output = Annotated[Path, option("The SigMF recording to write.", "REC.sigmf-meta")]
Datatype = Annotated[str, option("Samples to write: cf32, cf64, ci16, ci8 or cu8.", "TYPE")]


@dataclass
class InputOptions:
    input_type: Annotated[
        str | None,
        option("Samples of raw IQ, such as ci16; by the file's ending, else cf32.", "TYPE", panel="Input"),
    ] = None
    input_channel: Annotated[int | None, option("Which of several channels, from 0.", "N", panel="Input")] = (
        None
    )
    input_name: Annotated[
        str | None, option("Which recording of an archive, or MATLAB variable.", "NAME", panel="Input")
    ] = None

    def open(self, path: Path) -> Any:
        return csc_im.open_recording(
            path, datatype=self.input_type, channel=self.input_channel, name=self.input_name
        )


def _waveform(recording: Any, wave: WaveformOptions) -> Any:
    """The recording's waveform, with the options that were given on top."""
    from csc_im.iq.recording import waveform_arguments

    if recording.waveform is None and not wave.arguments():
        say(
            f"{recording.name} names no waveform, so the paper's is assumed; see --preset.",
            "Note: ",
            "yellow",
        )
    whole = recording.waveform is not None and (wave.config or wave.preset)
    return csc_im.Waveform(**({} if whole else waveform_arguments(recording)) | wave.arguments())


def _report_written(recording: Any, json: bool) -> None:
    seconds = len(recording) / recording.sample_rate
    if json:
        print_json(
            {
                "recording": recording.name,
                "samples": len(recording),
                "sample_rate": recording.sample_rate,
                "duration_s": seconds,
            }
        )
    else:
        rate = engineering(recording.sample_rate, "S/s", 6)
        length = engineering(seconds, "s")
        print_facts({"Wrote": recording.name, "Samples": f"{len(recording)} at {rate}, lasting {length}"})


@command
def tx(
    wave: WaveformOptions,
    payload: Annotated[Path, typer.Argument(help="The file to send.", metavar="PAYLOAD")],
    out: Output,
    packet_bytes: Annotated[int, option("Payload of each packet.", "N")] = 1024,
    gap: Annotated[int, option("Silent symbols after each packet.", "N")] = 0,
    datatype: Datatype = "cf32",
    json: Json = False,
) -> None:
    """Write a file as a SigMF recording of packets."""
    _report_written(
        csc_im.transmit(wave.one(), payload, out, packet_bytes=packet_bytes, gap=gap, datatype=datatype), json
    )


@command
def channel(
    source: InputOptions,
    wave: WaveformOptions,
    recording: Input,
    out: Output,
    snr: Annotated[float | None, option("Add noise at this SNR.", "DB")] = None,
    ebn0: Annotated[float | None, option("Add noise at this Eb/N0.", "DB")] = None,
    channel: Annotated[
        str, option("Multipath: fading, a CSV tap table or Q-D output.", "NAME|FILE")
    ] = "awgn",
    link: Link = None,
    target: Annotated[
        list[str] | None, option("A radar target, repeated: 2.5 or 2.5@-0.5 (metres@gain).", "SPEC")
    ] = None,
    delay: Annotated[float, option("Delay the signal.", "SECONDS")] = 0.0,
    frequency_offset: Annotated[float, option("Shift its frequency.", "HZ")] = 0.0,
    clock_offset: Annotated[float, option("Sample it with a clock this much fast.", "PPM")] = 0.0,
    gain: Annotated[float, option("Amplify signal and noise.", "DB")] = 0.0,
    phase: Annotated[float, option("Turn the phase.", "DEGREES")] = 0.0,
    seed: Seed = 0,
    datatype: Datatype = "cf32",
    json: Json = False,
) -> None:
    """Add noise, multipath, offsets or radar targets to a recording."""
    if snr is not None and ebn0 is not None:
        raise ValueError("give --snr or --ebn0, not both")
    opened = source.open(recording)
    written = csc_im.impair(
        opened,
        out,
        _waveform(opened, wave),
        snr_db=snr,
        ebn0_db=ebn0,
        channel=parsing.channel(channel, link),
        targets=[parsing.target(text) for text in target or []],
        delay=delay,
        frequency_offset=frequency_offset,
        clock_offset_ppm=clock_offset,
        gain_db=gain,
        phase=math.radians(phase),
        seed=seed,
        datatype=datatype,
    )
    _report_written(written, json)


def _spans(numbers: tuple[int, ...]) -> str:
    runs = [
        [number for _, number in run]
        for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:20]) + ", …" * (
        len(runs) > 20
    )


@command
def rx(
    source: InputOptions,
    wave: WaveformOptions,
    recording: Input,
    out: Annotated[Path, option("The file to write. A damaged one goes to FILE.partial instead.", "FILE")],
    json: Json = False,
) -> None:
    """Decode the file in a recording. The exit status is 1 if it is damaged."""
    opened = source.open(recording)
    check_writable(out)
    if any(same_file(out, path) for path in opened._files):
        raise ValueError(f"writing {out} would destroy the recording; choose another name")
    got = csc_im.receive(opened, _waveform(opened, wave))
    whole = got.payload is not None
    path = out if whole else out.with_name(f"{out.name}.partial") if got.partial else None
    if path:
        with replacing(path) as draft:
            draft.write_bytes(got.partial)
    if json:
        figures = {
            name: getattr(got, name) for name in ("packets", "lost", "snr_db", "ebn0_db", "clock_offset_ppm")
        }
        print_json(
            {
                "whole": whole,
                "file": path and str(path),
                "bytes": len(got.partial),
                **figures,
                "frequency_offset_hz": got.frequency_offset,
            }
        )
    else:
        print_facts(
            {
                "Packets": f"{got.packets - len(got.lost)} of {got.packets}"
                + f"; lost: no. {_spans(got.lost)}" * bool(got.lost)
                if got.packets
                else "none readable",
                "SNR": f"{got.snr_db:.1f} dB (Eb/N0 {got.ebn0_db:.1f} dB)",
                "Frequency offset": engineering(got.frequency_offset, "Hz", 5),
                "Clock offset": f"{round(got.clock_offset_ppm, 1) + 0.0:.1f} ppm",
            }
            | ({"Wrote": f"{path}, {len(got.partial)} bytes"} if path else {})
        )
    if not whole:
        cause = (
            "the payload is damaged"
            if got.packets
            else "no header could be read (too much noise or mistuning, or other --active, --psk or --separation)"
        )
        say(
            f"{cause}, so {out} was not written"
            + f"; {path} has what arrived, with zeros in the gaps" * bool(path),
            "Error: ",
            "bold red",
        )
        raise typer.Exit(FAILED)


@command
def range_(
    source: InputOptions,
    wave: WaveformOptions,
    sent: Annotated[Path, typer.Argument(help="The recording that was sent.", metavar="TX")],
    echo: Annotated[
        Path, typer.Argument(help="What came back. The input options apply to it.", metavar="ECHO")
    ],
    targets: Annotated[str, option("How many targets there are, or auto to count them.", "N|auto")] = "auto",
    false_alarm: Annotated[float, option("False-alarm probability when counting.", "P")] = 0.01,
    dynamic_range: Annotated[float, option("Count no peak this far below the strongest.", "DB")] = 50.0,
    coherent: Annotated[
        bool, option("Take the gains as real, and use the carrier's phase.", None, "--coherent/--noncoherent")
    ] = False,
    delay: Annotated[float, option("The system's own delay, to calibrate out.", "SECONDS")] = 0.0,
    symbols: Annotated[int | None, option("Symbols to combine; all by default.", "N")] = None,
    estimator: Annotated[str, option("mf, lmmse or joint.", "NAME")] = "joint",
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Find the targets in an echo."""
    check_outputs(None, plot)
    reference, returned = csc_im.open_recording(sent), source.open(echo)
    found, ranges, profile = csc_im.range_recordings(
        reference,
        returned,
        _waveform(reference if reference.sample_rate else returned, wave),
        targets=parsing.target_count(targets),
        coherent=coherent,
        delay=delay,
        symbols=symbols,
        estimator=estimator,
        false_alarm=false_alarm,
        dynamic_range_db=dynamic_range,
    )
    rows = [
        {
            "range_m": place,
            "uncertainty_m": spread,
            "gain_db": 20 * math.log10(abs(gain) or 1e-30),
            "phase_deg": math.degrees(math.atan2(gain.imag, gain.real)),
        }
        for place, spread, gain in zip(
            found.ranges.tolist(), found.uncertainties.tolist(), found.gains.tolist(), strict=True
        )
    ]
    if json:
        print_json({"targets": rows, "snr_db": float(found.snr_db)})
    elif rows:
        print_table(
            ["range", "± (1σ)", "gain"],
            (
                [
                    _range_text(row),
                    engineering(row["uncertainty_m"], "m", 2),
                    f"{round(row['gain_db'], 1) + 0.0:.1f} dB",
                ]
                for row in rows
            ),
        )
    if not rows:
        say(
            f"No target found in {echo}. Check --delay; if targets move or oscillators differ, use fewer --symbols."
        )
    if plot:
        csc_im.plot_range_profile(ranges, profile, plot, found=found)
        say(f"Drew {plot}.")


def _range_text(row: dict[str, float]) -> str:
    """A range to the digits that its uncertainty supports."""
    return f"{row['range_m']:.{max(1, math.ceil(-math.log10(min(1, max(row['uncertainty_m'], 1e-9)))))}f} m"
