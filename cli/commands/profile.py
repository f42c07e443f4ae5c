"""``csc-im profile``."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import csc_im
from csc_im.support.units import engineering

from ..options import parsing
from ..options.common import Json, Plot, Seed, WaveformOptions, check_outputs, command, option
from ..output.console import print_facts, print_json, say
from .info import clear_range_text

if TYPE_CHECKING:
    import numpy as np

    from csc_im import Waveform

    Curve = tuple[np.ndarray, np.ndarray]

# The sidelobes are the worst of this many random symbols, which are those that the figure draws.
_SYMBOLS = 20


def _print_sidelobes(wf: "Waveform", seed: int) -> None:
    from csc_im.radar.profiles import sidelobes
    from csc_im.waveform.example_bits import example_bits
    from csc_im.waveform.parameters import chirp_title

    ranges, magnitudes = sidelobes(wf, example_bits(wf, _SYMBOLS, seed))

    def highest(among: "np.ndarray") -> str:
        if not among.any():
            return "none"
        first = among.argmax()
        return f"{20 * math.log10(magnitudes[first]):.1f} dB at {engineering(ranges[first], 'm')}"

    sizes = f", M = {wf.shifts}, L = {wf.active}, S = {wf.separation}" if wf.has_indices else ""
    print_facts(
        {
            "Waveform": chirp_title(wf) + sizes,
            "Resolution": engineering(wf.range_resolution, "m"),
            "Clear range": clear_range_text(wf),
            "Highest sidelobe": f"{highest(ranges <= wf.max_range)} within the maximum range of "
            f"{engineering(wf.max_range, 'm')}; {highest(ranges > wf.max_range)} beyond it",
        }
    )


def _autocorrelation(wf: "Waveform", seed: int) -> "Curve":
    """Return the autocorrelation that the figure labels "one symbol"."""
    from csc_im.waveform.example_bits import example_bits

    return csc_im.autocorrelation(wf, example_bits(wf, 1, seed)[0])


def _echo_profile(
    wf: "Waveform", targets: list[str], snr: float | None, seed: int, plot: Path | None
) -> "Curve":
    from csc_im.channels.noise import generator

    rng = generator(seed)
    bits = rng.integers(2, size=wf.bits_per_symbol)
    echo = csc_im.radar_echo(wf, bits, *parsing.fixed_targets(targets))
    if snr is not None:
        echo = csc_im.add_noise(wf, echo, snr_db=snr, seed=rng)
    ranges, magnitudes = csc_im.range_profile(wf, echo, bits)
    if plot:
        found = csc_im.estimate_range(wf, echo, bits, len(targets), coherent=False)
        csc_im.plot_range_profile(ranges, magnitudes, plot, found=found)
    return ranges, magnitudes


def _show_ambiguity(waveforms: list["Waveform"], seed: int, plot: Path | None, json: bool) -> None:
    from csc_im.waveform.example_bits import example_bits

    if json:
        found = (csc_im.ambiguity(wf, example_bits(wf, 1, seed)[0]) for wf in waveforms)
        print_json(
            [{"range_m": x.tolist(), "doppler_hz": y.tolist(), "magnitude": z.tolist()} for x, y, z in found]
        )
    if plot:
        csc_im.plot_ambiguity(waveforms, plot, seed=seed)
        say(f"Drew {plot}.")


@command
def profile(
    wave: WaveformOptions,
    target: Annotated[
        list[str] | None,
        option(
            "Show the range profile of this target: 2.5, or 2.5@-0.5 (metres@gain). Repeat it for more.",
            "SPEC",
        ),
    ] = None,
    snr: Annotated[float | None, option("The echo's SNR in dB; no noise by default.", "DB")] = None,
    ambiguity: Annotated[
        bool, option("Show the ambiguity function, over range and Doppler.", None, "--ambiguity")
    ] = False,
    seed: Seed = 0,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Show the waveform's autocorrelation or ambiguity function, or with --target an echo's range profile.

    By itself it prints the highest sidelobes and the clear range: how far from a target the false peaks that two
    simultaneous chirps cause are kept.

    Example:
        csc-im profile --separation 1,max
    """
    check_outputs(None, plot)
    if snr is not None and not target:
        raise ValueError("--snr is that of an echo; add a --target")
    if ambiguity and target:
        raise ValueError("the ambiguity function is the waveform's own; leave out --target")
    if not plot and not json:
        if ambiguity or target:
            raise ValueError("give --plot FILE for a figure, or --json for the numbers")
        for number, wf in enumerate(wave.each()):
            if number:
                print()
            _print_sidelobes(wf, seed)
        say(f"Sidelobes are the worst of {_SYMBOLS} random symbols. --plot FILE draws them.")
        return
    if ambiguity:
        _show_ambiguity(wave.each(), seed, plot, json)
        return
    if target:
        curves = [_echo_profile(wave.one(), target, snr, seed, plot)]
    else:
        waveforms = wave.each()
        curves = [_autocorrelation(wf, seed) for wf in waveforms] if json else []
        if plot:
            csc_im.plot_autocorrelation(waveforms, plot, symbols=_SYMBOLS, seed=seed)
    if json:
        print_json([{"range_m": ranges.tolist(), "magnitude": values.tolist()} for ranges, values in curves])
    if plot:
        say(f"Drew {plot}.")
