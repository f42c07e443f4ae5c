"""``csc-im fit-amplifier``."""

from pathlib import Path
from typing import Annotated

import typer

import csc_im
from csc_im.support.overwriting import same_file

from ..options.common import Json, command, option
from ..options.recordings import InputOptions
from ..output.console import print_facts, print_json


@command
def fit_amplifier(
    source: InputOptions,
    sent: Annotated[Path, typer.Argument(help="The amplifier's input, as a recording.", metavar="SENT")],
    measured: Annotated[Path, typer.Argument(help="Its output, of the same length.", metavar="MEASURED")],
    out: Annotated[Path, option("The model, for --amplifier.", "FILE.json")],
    json: Json = False,
) -> None:
    """Fit a model with memory to an amplifier's measured input and output."""
    from csc_im.channels.hardware.amplifiers import check_model_path

    check_model_path(out)
    if same_file(sent, measured):
        raise ValueError("the input and the output are the same file; give the amplifier's output second")
    recordings = source.open(sent), source.open(measured)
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
