"""The options and reports that the commands on recordings share."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import csc_im
from csc_im.support.notices import notify
from csc_im.support.units import engineering

from ..output.console import print_facts, print_json, say
from ..output.progress import Progress
from .common import WaveformOptions, option

if TYPE_CHECKING:
    from csc_im import Recording, Waveform
    from csc_im.iq.streams import Stream

Input = Annotated[
    Path,
    typer.Argument(help="SigMF, raw IQ, WAV, NumPy, MATLAB or CSV; - for standard input.", metavar="REC"),
]
Output = Annotated[Path, option("What to write: .sigmf-meta, .wav, or - for standard output.", "REC")]
Datatype = Annotated[
    str,
    option(
        "The type of I and Q: floats (cf32, cf64), signed integers (ci16, ci8) or unsigned ones (cu8).",
        "TYPE",
    ),
]
Level = Annotated[
    float | None,
    option(
        "The largest value to write: 2047 for a bladeRF's ci16, or a share of full scale such as 0.5.", "X"
    ),
]
Text = Annotated[str | None, option("A message to send.", "TEXT", "--text")]
Device = Annotated[
    str | None, option("A sound device's number, or a part of its name; list shows them.", "NAME", "--device")
]


@dataclass
class InputOptions:
    input_type: Annotated[
        str | None,
        option(
            "A raw file's samples: cf32 (floats), ci16 (integers) and so on, or s16 for sound; by default its "
            "ending tells, or else cf32. For a stereo WAV: iq or sound.",
            "TYPE",
            panel="Input",
        ),
    ] = None
    input_channel: Annotated[
        int | None, option("Which of the file's channels to read, counted from 0.", "N", panel="Input")
    ] = None
    input_name: Annotated[
        str | None,
        option("Which recording, variable or column of the file; I,Q for a pair.", "NAME", panel="Input"),
    ] = None
    input_rate: Annotated[
        float | None, option("The rate it was recorded at, where the file does not say.", "HZ", panel="Input")
    ] = None

    def open(self, path: Path) -> "Recording":
        return csc_im.open_recording(path, **self._arguments())

    def channels(self, path: Path, without: int | None = None) -> list["Recording"]:
        """Open each file of a comma list, or else a file's channels: the chosen one, or all except ``without``."""
        from csc_im.iq.channels import open_channels

        if "," in str(path) and not path.exists():
            return open_channels([each.strip() for each in str(path).split(",")], **self._arguments())
        channels = open_channels(path, **self._arguments())
        return [each for number, each in enumerate(channels) if number != without or len(channels) == 1]

    def stream(self, path: Path) -> "Stream":
        """Open a file or a pipe, to be read in blocks."""
        from csc_im.iq.streams import open_stream

        return open_stream(path, **self._arguments())

    def _arguments(self) -> dict[str, Any]:
        return {
            "datatype": self.input_type and self.input_type.strip().lower(),
            "channel": self.input_channel,
            "name": self.input_name,
            "sample_rate": self.input_rate,
        }


def waveform_of(recording: "Recording", wave: WaveformOptions) -> "Waveform":
    """Return the waveform to look for in a recording, whose own sample rate may differ from the waveform's.

    Single options override a preset or configuration, which overrides the recording's metadata. The carrier is the
    exception: the recording knows best where the radio was tuned, so only ``--carrier`` overrides it.
    """
    from csc_im.iq.recording import check_settled, waveform_arguments

    recorded, given = waveform_arguments(recording), wave.arguments()
    if not (wave.preset or wave.config or wave.carrier is not None):
        check_settled(recording)
    if recording.waveform is None and not given and not wave.preset:
        assumed = "the audio preset" if recording._sound else "the paper's"
        notify("waveform", f"{recording.name} names no waveform, so {assumed} is assumed; see `preset`.")
    if wave.config or wave.preset:
        recorded = {name: recorded[name] for name in ("sample_rate", "carrier") if name in recorded}
    if wave.preset == "paper" and _holds(recording, paper := csc_im.Waveform()):
        # The paper's rate applies only if the recording can hold it. A slower radio plays the waveform at its own rate.
        recorded["sample_rate"] = paper.sample_rate
    if recording.carrier and wave.carrier is None:
        given["carrier"] = recording.carrier
    return csc_im.Waveform(**recorded | given)


def _holds(recording: "Recording", wf: "Waveform") -> bool:
    """Tell whether a recording's sample rate is high enough for all of a waveform's subcarriers."""
    return (recording.sample_rate or 0) >= wf.shifts / wf.duration


@contextlib.contextmanager
def writing(out: Path) -> Iterator[Progress]:
    """Show the progress of writing samples, and end quietly if the reader of a pipe closes it.

    No progress is shown in a pipeline, which leaves the terminal to its last command.
    """
    from csc_im.iq.pipes import is_pipe

    try:
        with Progress("Writing", shown=not is_pipe(out)) as progress:
            yield progress
    except BrokenPipeError:
        raise typer.Exit() from None


def report_played(seconds: float, json: bool) -> None:
    if json:
        print_json({"duration_s": seconds})
    else:
        say(f"Played {engineering(seconds, 's')}.")


def report_written(recording: "Recording", json: bool) -> None:
    """Say what was written. If the samples went to standard output, the report goes to standard error."""
    assert recording.sample_rate
    seconds = len(recording) / recording.sample_rate
    rate, length = engineering(recording.sample_rate, "S/s", 6), engineering(seconds, "s")
    if json:
        facts = {"samples": len(recording), "sample_rate": recording.sample_rate, "duration_s": seconds}
        with contextlib.redirect_stdout(sys.stdout if recording._files else sys.stderr):
            print_json({"recording": recording.name, **facts})
    elif recording._files:
        print_facts({"Wrote": recording.name, "Samples": f"{len(recording)} at {rate}, lasting {length}"})
    else:
        say(f"Wrote {length} at {rate} to {recording.name}.")
