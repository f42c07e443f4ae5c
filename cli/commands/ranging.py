"""``csc-im range``."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import csc_im
from csc_im.support.notices import notify
from csc_im.support.units import engineering

from ..options import parsing
from ..options.common import (
    DynamicRange,
    FalseAlarm,
    Json,
    Plot,
    Targets,
    WaveformOptions,
    check_outputs,
    command,
    option,
)
from ..options.radio import RadioOptions, RadioResponse
from ..options.recordings import InputOptions, waveform_of
from ..output.console import print_json, print_table, say
from ..output.progress import Progress

if TYPE_CHECKING:
    from csc_im import RangeEstimate, Ranging

_HEADINGS = {"direct": "beyond the direct path", "unknown": "beyond the first return"}


@command
def range_(
    source: InputOptions,
    wave: WaveformOptions,
    radio: RadioOptions,
    sent: Annotated[Path, typer.Argument(help="The recording that was sent.", metavar="TX")],
    echo: Annotated[
        Path, typer.Argument(help="What came back. The input options apply to it.", metavar="ECHO")
    ],
    targets: Targets = "auto",
    false_alarm: FalseAlarm = 0.01,
    dynamic_range: DynamicRange = 50.0,
    coherent: Annotated[
        bool,
        option(
            "Use the carrier's phase too. That needs targets whose reflection has a phase of 0 or π.",
            None,
            "--coherent/--noncoherent",
        ),
    ] = False,
    symbols: Annotated[int | None, option("Symbols to combine; all by default.", "N")] = None,
    estimator: Annotated[
        str,
        option(
            "joint fits all targets together. The paper's mf (matched filter) and lmmse (linear minimum "
            "mean-square error) find them one by one.",
            "NAME",
        ),
    ] = "joint",
    response: RadioResponse = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Find the ranges of the targets in a recorded echo.

    Example:
        csc-im tx --text Hello --preset sdr --out sent.sigmf-meta
        csc-im channel sent.sigmf-meta --target 40 --target 150@0.1 --snr 10 --out echo.sigmf-meta
        csc-im range sent.sigmf-meta echo.sigmf-meta
    """
    from csc_im.iq.recording import looks_like

    check_outputs(None, plot)
    returned = source.open(echo)
    reference = radio.reference(sent, echo, source)
    with Progress("Ranging", shown=not json) as progress:
        found, ranges, profile = csc_im.range_recordings(
            reference,
            returned,
            waveform_of(reference if reference.sample_rate else returned, wave),
            targets=parsing.target_count(targets),
            coherent=coherent,
            symbols=symbols,
            estimator=cast(Any, estimator),
            false_alarm=false_alarm,
            dynamic_range_db=dynamic_range,
            calibration=radio.calibration and source.open(radio.calibration),
            response=cast(Any, response),
            **radio.arguments(),
            progress=progress,
        )
    rows = _rows(found.relative or found)
    if json:
        print_json(_facts(found))
    elif rows:
        print_table([_HEADINGS.get(found.zero, "range"), "± (1σ)", "gain"], map(_cells, rows))
        if found.zero == "start" and found.response == "fitted" and not radio.delay:
            say("The ranges include the radio's own delay, which --calibration or --delay takes out.")
    if not rows and (advice := looks_like(returned)):
        # A notice is shown only once, so this adds nothing if opening the recording gave it already.
        notify("sample_type", f"{advice}.")
        say(f"No target found in {echo}.")
    elif not rows:
        say(
            f"No target found in {echo}. Check --input-rate, and that it was recorded while {sent} was being sent."
        )
    if plot:
        csc_im.plot_range_profile(ranges, profile, plot, found=found)
        say(f"Drew {plot}.")


def _rows(found: "RangeEstimate") -> list[dict[str, float]]:
    return [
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


def _facts(found: "Ranging") -> dict[str, object]:
    relative = _rows(found.relative) if found.relative else []
    return {
        "targets": _rows(found),
        "snr_db": float(found.snr_db),
        "zero": found.zero,
        "relative_targets": [{"beyond_first_m": row.pop("range_m"), **row} for row in relative],
        "delay_s": found.delay,
        "response": found.response,
        "frequency_offset_hz": found.frequency_offset,
        "clock_offset_ppm": found.clock_offset_ppm,
        "symbols": found.symbols,
        "notices": [notice._asdict() for notice in found.notices],
    }


def _cells(row: dict[str, float]) -> list[str]:
    """Format a target's range, to the digits that its uncertainty supports, then that uncertainty and its gain."""
    spread = row["uncertainty_m"]
    digits = max(1, math.ceil(-math.log10(min(1, max(spread, 1e-9))))) if spread else 0
    return [
        f"{row['range_m']:.{digits}f} m",
        engineering(spread or None, "m", 2),
        f"{round(row['gain_db'], 1) + 0.0:.1f} dB",
    ]
