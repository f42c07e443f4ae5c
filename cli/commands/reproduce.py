"""``csc-im reproduce``."""

from pathlib import Path
from typing import Annotated

import csc_im

from ..options.common import Json, Scheduler, Seed, Threads, WaveformOptions, cluster, command, option
from ..output.console import print_json, print_table, say


@command
def reproduce(
    wave: WaveformOptions,
    out: Annotated[Path, option("The folder for the figures, data and report.", "DIR")],
    quick: Annotated[bool, option("Simulate fewer symbols, in under a minute.", None, "--quick")] = False,
    publication: Annotated[
        bool, option("Simulate about thirty times the symbols, at finer steps.", None, "--publication")
    ] = False,
    seed: Seed = 0,
    threads: Threads = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Reproduce every figure of the paper and check its claims, with theory beside them.

    Example:
        csc-im reproduce --quick --out paper
    """
    if quick and publication:
        raise ValueError("give --quick or --publication, not both")
    if wave.one() != csc_im.Waveform():
        raise ValueError("the paper's claims are about its own waveform; for others use csc-im sweep")
    with cluster(scheduler) as executor:
        claims = csc_im.reproduce(
            out,
            depth="quick" if quick else "publication" if publication else "normal",
            seed=seed,
            threads=threads,
            executor=executor,
        )
    if json:
        print_json(claims)
    else:
        columns = ("claim", "paper_text", "measured_text", "verdict")
        rows = ([row[name] for name in columns] for row in claims)
        print_table(["claim", "paper", "measured (95%)", "verdict"], rows, left=4)
    say(f"The report is {out / 'report.html'}.")
