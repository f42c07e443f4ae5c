"""The commands that describe, measure and draw: info, profile, bench, plot, merge and reproduce."""

from pathlib import Path
from typing import Annotated

import typer

import csc_im

from . import parsing
from .console import engineering, print_facts, print_json, print_table, say, stdout
from .live import LiveTable
from .options import Json, Plot, Seed, Threads, WaveformOptions, check_outputs, cluster, command, option
from .sweeps import show

Results = Annotated[
    list[Path], typer.Argument(help="CSV files written by a sweep's --out.", metavar="RESULTS...")
]
_DERIVED = {
    "bits_per_symbol": "", "index_bits": "", "spectral_efficiency": "", "bit_rate": "", "duration": "_s",
    "bandwidth": "_hz", "range_resolution": "_m", "max_range": "_m", "clear_range": "_m",
}  # fmt: skip


@command
def info(wave: WaveformOptions, json: Json = False) -> None:
    """What a waveform carries and how far it sees."""
    from csc_im.waveform.parameters import settings_of

    wf = wave.one()
    facts = settings_of(wf) | {name + unit: getattr(wf, name) for name, unit in _DERIVED.items()}
    facts["max_separation"] = csc_im.max_separation(wf.shifts, wf.active)
    facts["combinations"] = csc_im.count_combinations(wf.shifts, wf.active, wf.separation)
    if json:
        print_json(facts)
        return
    print_facts(
        {
            "Chirp": facts["chirp"]
            + f", D = {wf.deviation:g}" * (wf.chirp in ("linear", "sinusoidal"))
            + f", {engineering(wf.bandwidth, 'Hz')} wide",
            "Subcarriers": f"M = {wf.shifts}, {engineering(1 / wf.duration, 'Hz')} apart",
            "Symbol": f"N = {wf.fft_size} samples ({engineering(wf.duration, 's')}) after a prefix of {wf.cp_size}",
            "Radio": f"{engineering(wf.sample_rate, 'S/s', 6)} at {engineering(wf.carrier, 'Hz', 6)}",
            "Word": f"L = {wf.active} chirps with H = {wf.psk} phases",
            "Separation": f"S = {wf.separation} (S_max = {facts['max_separation']})",
            "Bits a symbol": f"{wf.bits_per_symbol} ({wf.index_bits} in the indices)",
            "Bit rate": f"{engineering(wf.bit_rate, 'bit/s')}, {wf.spectral_efficiency:.3g} bits a subcarrier",
            "Maximum range": engineering(wf.max_range, "m"),
            "Resolution": engineering(wf.range_resolution, "m"),
            "Clear range": f"{engineering(wf.clear_range, 'm')} without spikes around a target",
        }
    )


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


@command
def bench(
    wave: WaveformOptions,
    seconds: Annotated[float, option("Time for each figure.", "S")] = 0.5,
    json: Json = False,
) -> None:
    """Throughput by stage and end to end, beside NumPy."""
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


@command
def plot(
    results: Results,
    out: Annotated[
        Path | None,
        option("The figure; the first file's name as .png by default.", "FILE", "--out", "--plot"),
    ] = None,
    title: Annotated[str | None, option("In place of the shared settings.", "TEXT")] = None,
    json: Json = False,
) -> None:
    """Redraw and overlay saved results. Seeds of the same point are pooled."""
    points = csc_im.load_results(results)
    out = out or results[0].with_suffix(".png")
    check_outputs(None, out)
    csc_im.plot_results(points, out, title=title)
    show(points, None, json)
    say(f"Drew {out}.")


@command
def merge(
    results: Results,
    out: Annotated[Path, option("The merged file; rows it has are kept.", "FILE")],
    json: Json = False,
) -> None:
    """Merge saved results, counting no frame twice."""
    points = csc_im.merge_results(results, out)
    with LiveTable(json) as table:
        for number, point in enumerate(points):
            if point.sums:
                table(point, number, 1.0)
    show(points, None, json)
    say(f"Wrote {out}.")


@command
def reproduce(
    wave: WaveformOptions,
    out: Annotated[Path, option("The folder for the figures, data and report.", "DIR")],
    quick: Annotated[bool, option("Fewer frames: under a minute.", None, "--quick")] = False,
    publication: Annotated[
        bool, option("About thirty times the frames, and finer grids.", None, "--publication")
    ] = False,
    seed: Seed = 0,
    threads: Threads = None,
    scheduler: Annotated[
        str | None, option("Run on the Dask scheduler at this address.", "ADDRESS", panel="Run")
    ] = None,
    json: Json = False,
) -> None:
    """Every figure and claim of the paper, with theory beside it."""
    if quick and publication:
        raise ValueError("give --quick or --publication, not both")
    if wave.one() != csc_im.Waveform():
        raise ValueError("the paper's claims are about its own waveform; for others use csc-im sweep")
    with cluster(scheduler) as executor:
        depth = "quick" if quick else "publication" if publication else "normal"
        claims = csc_im.reproduce(out, depth=depth, seed=seed, threads=threads, executor=executor)
    if json:
        print_json(claims)
    else:
        columns = ("claim", "paper_text", "measured_text", "verdict")
        rows = ([row[name] for name in columns] for row in claims)
        print_table(["claim", "paper", "measured (95%)", "verdict"], rows, left=4)
    say(f"The report is {out / 'report.html'}.")
