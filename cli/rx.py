"""``csc-im rx``."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

import csc_im
from csc_im.support.writing import check_writable, replacing, same_file

from .console import FAILED, engineering, print_facts, print_json, say
from .options import Json, WaveformOptions, command, option
from .recordings import Input, InputOptions, waveform_of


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
    got = csc_im.receive(opened, waveform_of(opened, wave))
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
