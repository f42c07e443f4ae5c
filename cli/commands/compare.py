"""``csc-im compare``."""

from pathlib import Path
from typing import Annotated

import csc_im

from ..options.common import (
    Json,
    Scheduler,
    Seed,
    Spacing,
    Threads,
    WaveformOptions,
    cluster,
    command,
    option,
)
from ..options.hardware import AMPLIFIERS, PHASE_NOISES, Window
from ..options.multipath import FadingOptions
from ..output.console import print_json, print_table, say


@command
def compare(
    wave: WaveformOptions,
    multipath: FadingOptions,
    out: Annotated[Path, option("The folder for the figures, data and report.", "DIR")],
    quick: Annotated[bool, option("Simulate fewer symbols, in a minute or two.", None, "--quick")] = False,
    amplifier: Annotated[str, option(AMPLIFIERS, "NAME|FILE")] = "cmos-60ghz",
    backoff: Annotated[
        float, option("The mean power below saturation at which the spectra are compared.", "DB")
    ] = 8.0,
    adjacent: Annotated[
        float,
        option(
            "The most power that may leak into the adjacent channel. It sets each waveform's own back-off.",
            "DBC",
        ),
    ] = -30.0,
    spacing: Spacing = None,
    window: Window = 0.125,
    phase_noise: Annotated[str, option(PHASE_NOISES, "NAME|FILE")] = "60ghz",
    doppler: Annotated[
        float | None, option("The largest Doppler shift; a tenth of the subcarrier spacing by default.", "HZ")
    ] = None,
    seed: Seed = 0,
    threads: Threads = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Compare chirps with OFDM and three of its variants, through a real amplifier: spectrum, link and radar.

    The variants are OFDM with index modulation, DFT-spread OFDM, and orthogonal chirp-division multiplexing (OCDM).

    Example:
        csc-im compare --quick --out comparison
    """
    from csc_im.planning.comparison.table import SECTIONS, section

    with cluster(scheduler) as executor:
        rows = csc_im.compare(
            out,
            wave.one(),
            amplifier=amplifier,
            backoff_db=backoff,
            adjacent_db=adjacent,
            spacing=spacing,
            window=window,
            channel=multipath.read(),
            phase_noise=phase_noise,
            doppler=doppler,
            depth="quick" if quick else "normal",
            seed=seed,
            threads=threads,
            executor=executor,
        )
    if json:
        print_json(rows)
    else:
        for name in SECTIONS:
            headings, *cells = section(rows, name)
            print_table(headings, cells, left=1)
            print()
    say(f"The report, which explains each column, is {out / 'report.html'}.")
