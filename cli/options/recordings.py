"""What the commands on recordings share."""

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
Datatype = Annotated[str, option("IQ samples to write: cf32, cf64, ci16, ci8 or cu8.", "TYPE")]
Level = Annotated[float | None, option("Full scale: 2047 for a bladeRF's ci16, or a share such as 0.5.", "X")]
Text = Annotated[str | None, option("A message to send.", "TEXT", "--text")]
Device = Annotated[
    str | None, option("A sound device's number, or a part of its name; list shows them.", "NAME", "--device")
]


@dataclass
class InputOptions:
    input_type: Annotated[
        str | None,
        option(
            "Of raw IQ, such as ci16; by its ending, else cf32. Of raw sound: s16. Of stereo: iq or sound.",
            "TYPE",
            panel="Input",
        ),
    ] = None
    input_channel: Annotated[int | None, option("Which of several channels, from 0.", "N", panel="Input")] = (
        None
    )
    input_name: Annotated[
        str | None, option("Which recording, variable or column; I,Q for two.", "NAME", panel="Input")
    ] = None
    input_rate: Annotated[
        float | None, option("The rate it was recorded at, where the file does not say.", "HZ", panel="Input")
    ] = None

    def open(self, path: Path) -> "Recording":
        return csc_im.open_recording(path, **self._arguments())

    def channels(self, path: Path, without: int | None = None) -> list["Recording"]:
        """All of a file's channels but one, unless one is chosen; or each file of a comma list."""
        from csc_im.iq.channels import open_channels

        if "," in str(path) and not path.exists():
            return open_channels([each.strip() for each in str(path).split(",")], **self._arguments())
        channels = open_channels(path, **self._arguments())
        return [each for number, each in enumerate(channels) if number != without or len(channels) == 1]

    def stream(self, path: Path) -> "Stream":
        """A file or a pipe."""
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
    """The waveform to look for in a recording, whose own sample rate may be another.

    Single options beat a preset or configuration, which beats the recording's metadata. The carrier is the
    exception: the recording knows best where the radio was tuned, and only ``--carrier`` overrules it.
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
        recorded["sample_rate"] = (
            paper.sample_rate
        )  # a slower radio plays the paper's waveform at its own rate
    if recording.carrier and wave.carrier is None:
        given["carrier"] = recording.carrier
    return csc_im.Waveform(**recorded | given)


def _holds(recording: "Recording", wf: "Waveform") -> bool:
    return (recording.sample_rate or 0) >= wf.shifts / wf.duration


@contextlib.contextmanager
def writing(out: Path) -> Iterator[Progress]:
    """Shows the progress of writing samples, and ends quietly if their reader has had enough.

    In a pipeline the terminal is left to the last command.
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
    """On standard error, if the samples went down a pipe."""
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
