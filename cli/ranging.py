"""``csc-im range``."""

import math
from pathlib import Path
from typing import Annotated

import typer

import csc_im

from . import parsing
from .console import engineering, print_json, print_table, say
from .options import Json, Plot, WaveformOptions, check_outputs, command, option
from .recordings import InputOptions, waveform_of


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
        waveform_of(reference if reference.sample_rate else returned, wave),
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
