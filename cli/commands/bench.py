"""``csc-im bench``."""

from typing import Annotated

import csc_im
from csc_im.support.units import engineering

from ..options.common import Json, WaveformOptions, command, option
from ..output.console import print_facts, print_json, print_table, stdout


@command
def bench(
    wave: WaveformOptions,
    seconds: Annotated[float, option("The time to spend on each measurement.", "SECONDS")] = 0.5,
    json: Json = False,
) -> None:
    """Measure the speed of each stage and of the whole chain, beside plain NumPy.

    Example:
        csc-im bench --seconds 0.1
    """
    report = csc_im.benchmark(wave.one(), seconds=seconds)
    if json:
        print_json(report)
        return
    versions = ", ".join(f"{name} {version}" for name, version in report["versions"].items())
    print_facts(
        {
            "CPU": report["cpu"],
            "Versions": versions,
            "Start-up": f"{report['compile_seconds']:.1f} s to compile or load, not counted below",
        }
    )
    stdout.print()
    print_table(
        ["frames a second", "1 thread", f"all {report['threads']}", "NumPy, 1 thread", "gain"],
        (
            [
                row["stage"],
                *(engineering(row[name]) for name in ("one_thread", "all_threads", "numpy")),
                f"{row['one_thread'] / row['numpy']:.1f}×" if row["numpy"] else "-",
            ]
            for row in report["stages"]
        ),
        left=1,
    )
    stdout.print()
    print_table(
        ["SDR preset, times real time", "1 thread", f"all {report['threads']}"],
        (
            [row["stage"], f"{row['one_thread']:.2f}×", f"{row['all_threads']:.2f}×"]
            for row in report["real_time"]
        ),
        left=1,
    )
