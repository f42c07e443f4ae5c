"""``csc-im spectrum``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import csc_im
from csc_im.support.units import engineering

from ..options.common import Json, Plot, Seed, Spacing, WaveformOptions, check_outputs, command, option
from ..options.hardware import AmplifierOptions, Window
from ..options.recordings import InputOptions, waveform_of
from ..output.console import print_facts, print_json

if TYPE_CHECKING:
    from csc_im import Spectrum


def _facts(found: "Spectrum") -> dict[str, str]:
    facts = {"Occupied bandwidth": f"{engineering(found.occupied_bandwidth, 'Hz', 4)}, with 99% of the power"}
    if found.adjacent_db is None:
        facts["Adjacent channel"] = "beyond the sample rate; record faster, or simulate without a recording"
    else:
        facts["Adjacent channel"] = (
            f"{found.adjacent_db:.1f} dBc on the worse side: an ACLR of {-found.adjacent_db:.1f} dB"
        )
    if found.mask_margin_db is not None:
        verdict = "passes" if found.mask_margin_db >= 0 else "fails"
        facts["Mask"] = (
            f"{verdict} by {abs(found.mask_margin_db):.1f} dB, at {engineering(found.mask_frequency, 'Hz')}"
        )
    return facts


@command
def spectrum(
    source: InputOptions,
    wave: WaveformOptions,
    hardware: AmplifierOptions,
    recording: Annotated[
        Path | None, typer.Argument(help="A recording; without one, random symbols.", metavar="[REC]")
    ] = None,
    window: Window = 0.0,
    spacing: Spacing = None,
    mask: Annotated[
        Path | None,
        option(
            "A spectral mask: a table of frequency offsets, and of levels in dB from the spectrum's peak.",
            "FILE",
        ),
    ] = None,
    symbols: Annotated[int, option("Random symbols to send.", "N")] = 200,
    seed: Seed = 0,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Measure the spectral density, occupied bandwidth, adjacent-channel leakage and margin to a mask.

    Example:
        csc-im spectrum --amplifier cmos-60ghz --backoff 8 --window 0.125 --plot spectrum.png
    """
    check_outputs(None, plot)
    opened = None if recording is None else source.open(recording)
    wf = wave.one() if opened is None else waveform_of(opened, wave)
    found = csc_im.measure_spectrum(
        wf,
        opened,
        **hardware.arguments(),
        window=window,
        spacing=spacing,
        mask=mask,
        symbols=symbols,
        seed=seed,
    )
    if plot:
        csc_im.plot_spectrum(found, plot)
    if not json:
        print_facts(_facts(found))
        return
    print_json(
        {
            "occupied_bandwidth_hz": found.occupied_bandwidth,
            "adjacent_db": found.adjacent_db,
            "mask_margin_db": found.mask_margin_db,
            "mask_frequency_hz": found.mask_frequency,
            "frequencies_hz": found.frequencies.tolist(),
            "density_db": found.density_db.tolist(),
        }
    )
