"""``csc-im fit-amplifier``."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import csc_im
from csc_im.support.overwriting import same_file

from ..options.common import Json, command, option
from ..options.recordings import InputOptions
from ..output.console import print_facts, print_json

if TYPE_CHECKING:
    from csc_im import Recording


def _both_sides(
    source: InputOptions, sent: Path, measured: Path, name: str | None, channel: int | None
) -> tuple["Recording", "Recording"]:
    from csc_im.iq.formats.naming import input_and_output
    from csc_im.iq.reading import read_variables

    if same_file(sent, measured) and name is None and channel is None:
        pairs = input_and_output(read_variables(sent) or {}) if sent.is_file() else []
        if len(pairs) != 1 or source.input_name:
            raise ValueError(
                "the input and the output are in the same file; name them with --input-name and --output-name, or "
                "--input-channel and --output-channel"
            )
        source, name = dataclasses.replace(source, input_name=pairs[0][0]), pairs[0][1]
    other = dataclasses.replace(
        source,
        input_name=name or source.input_name,
        input_channel=source.input_channel if channel is None else channel,
    )
    return source.open(sent), other.open(measured)


@command
def fit_amplifier(
    source: InputOptions,
    sent: Annotated[Path, typer.Argument(help="The amplifier's input, as a recording.", metavar="SENT")],
    out: Annotated[Path, option("Save the model here, for other commands' --amplifier.", "FILE.json")],
    measured: Annotated[
        Path | None, typer.Argument(help="Its output, unless SENT holds both.", metavar="[MEASURED]")
    ] = None,
    output_name: Annotated[
        str | None,
        option("The output's variable or columns, where --input-name is the input's.", "NAME", panel="Input"),
    ] = None,
    output_channel: Annotated[
        int | None, option("The output's channel, where --input-channel is the input's.", "N", panel="Input")
    ] = None,
    json: Json = False,
) -> None:
    """Fit a model with memory to an amplifier's measured input and output.

    Example:
        csc-im tx --text Hello --preset sdr --out sent.sigmf-meta
        csc-im channel sent.sigmf-meta --amplifier rapp:2 --out amplified.sigmf-meta
        csc-im fit-amplifier sent.sigmf-meta amplified.sigmf-meta --out amplifier.json
    """
    from csc_im.channels.hardware.amplifiers import check_model_path

    check_model_path(out)
    measured = measured or sent
    recordings = _both_sides(source, sent, measured, output_name, output_channel)
    rates = {recording.sample_rate for recording in recordings} - {None}
    if len(rates) > 1:
        raise ValueError(f"{sent} and {measured} have different sample rates; resample one to the other's")
    model = csc_im.fit_amplifier(*(each.read() for each in recordings), sample_rate=next(iter(rates), None))
    model.save(out)
    order, taps = model.taps.shape
    if json:
        facts = {"model": str(out), "name": model.name, "order": order, "taps": taps, "delay": model.delay}
        levels = {"largest_input": model.largest_input, "saturation": model.saturation}
        print_json(facts | levels | {"error_db": model.error_db})
        return
    print_facts(
        {
            "Wrote": f"{out}, which results call {model.name}",
            "Model": f"order {order}, with {taps} taps",
            "Error": f"{model.error_db:.1f} dB on samples left out of the fit",
            "Delay": f"{model.delay} samples, removed",
            "Amplitudes": f"inputs up to {model.largest_input:.3g}, outputs up to {model.saturation:.3g}",
        }
    )
