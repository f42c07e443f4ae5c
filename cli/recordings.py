"""What the commands on recordings share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import csc_im

from .console import engineering, print_facts, print_json, say
from .options import WaveformOptions, option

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


def waveform_of(recording: Any, wave: WaveformOptions) -> Any:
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


def report_written(recording: Any, json: bool) -> None:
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
