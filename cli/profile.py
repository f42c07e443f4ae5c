"""``csc-im profile``."""

from typing import Annotated

import csc_im

from . import parsing
from .console import print_json, say
from .options import Json, Plot, Seed, WaveformOptions, check_outputs, command, option


@command
def profile(
    wave: WaveformOptions,
    target: Annotated[
        list[str] | None, option("Show the range profile of this target, repeated: 2.5 or 2.5@-0.5.", "SPEC")
    ] = None,
    snr: Annotated[float | None, option("The echo's SNR in dB; no noise by default.", "DB")] = None,
    seed: Seed = 0,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """The waveform's autocorrelation or, with --target, an echo's range profile."""
    import numpy as np

    check_outputs(None, plot)
    if not plot and not json:
        raise ValueError("give --plot FILE for a figure, or --json for the numbers")
    if snr is not None and not target:
        raise ValueError("--snr is that of an echo; add a --target")
    rng, curves, found = np.random.default_rng(seed), [], None
    for wf in [wave.one()] if target else wave.each():
        bits = rng.integers(2, size=wf.bits_per_symbol)
        if target:
            echo = csc_im.radar_echo(wf, bits, *parsing.fixed_targets(target))
            echo = echo if snr is None else csc_im.add_noise(wf, echo, snr_db=snr, seed=rng)
            curves.append(csc_im.range_profile(wf, echo, bits))
            found = csc_im.estimate_range(wf, echo, bits, len(target), coherent=False) if plot else None
        else:
            curves.append(csc_im.autocorrelation(wf, bits))
    if json:
        print_json([{"range_m": ranges.tolist(), "magnitude": values.tolist()} for ranges, values in curves])
    if plot:
        if target:
            csc_im.plot_range_profile(*curves[0], plot, found=found)
        else:
            csc_im.plot_autocorrelation(wave.each(), plot, seed=seed)
        say(f"Drew {plot}.")
