"""The jobs that users wait for, as ratios to another version's times, taken in turns.

    python bench/waiting.py --against PYTHON [--rounds N] [--seconds S] [JOB ...]

PYTHON is that of an environment with the other version. Each version does the jobs in one process that stays
alive, so start-up does not count, except in the two jobs that are whole commands. The job `short` is `sense TX ECHO`
at its default window, and `auto` and `auto-link` are `sense TX ECHO` and `sense HEARD` with `--window auto`.
"""

import argparse
import contextlib
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np

import csc_im

BURSTS = {"window": 4096, "max_velocity": 30, "clutter": True}
# These spell out what --window auto means for the SDR preset, since older versions lack it. A link's path changes up to
# twice as fast as a range.
AUTO = {"window": 4249, "max_velocity": 70, "clutter": True}
AUTO_LINK = AUTO | {"max_velocity": 140}
# The coded job sends so many packets of 1024 bytes, and each takes so many symbols.
PACKETS, CODED_SYMBOLS = 64, 484
# The SDR preset carries about so many bytes of payload in a second.
BYTES_A_SECOND = 138_000
TDL_C = csc_im.read_channel("tdl-c", delay_spread=30e-9)


def command(line):
    shutil.rmtree("paper", ignore_errors=True)
    subprocess.run([sys.executable, "-m", "csc_im_cli", *line.split()], capture_output=True, check=True)


def rx(threads):
    recording, receiver = (
        csc_im.open_recording("echo"),
        csc_im.Receiver(csc_im.preset("sdr"), threads=threads),
    )
    blocks = (recording.read(start, 1 << 18) for start in range(0, len(recording), 1 << 18))
    return list(receiver.stream(blocks))


def link(threads, chirp="linear", **options):
    return csc_im.sweep_ber(csc_im.Waveform(chirp), errors=0, threads=threads, **options)


def coded(threads):
    wf = csc_im.Waveform()
    return csc_im.sweep_packets(wf, ebn0_db=0.7, code=True, errors=0, packets=PACKETS, threads=threads)


JOBS = {
    "monostatic": lambda threads: csc_im.sense_recordings("sent", "echo", threads=threads, **BURSTS),
    "bistatic": lambda threads: csc_im.sense_packets("echo", threads=threads, **BURSTS),
    "short": lambda threads: csc_im.sense_recordings("sent", "echo", threads=threads),
    "auto": lambda threads: csc_im.sense_recordings("sent", "echo", threads=threads, **AUTO),
    "auto-link": lambda threads: csc_im.sense_packets("echo", threads=threads, **AUTO_LINK),
    "range": lambda threads: csc_im.range_recordings("sent", "echo"),
    "rx": rx,
    "ml": lambda threads: link(threads, ebn0_db=4, channel="fading", detector="ml", frames=30_000),
    "ofdm": lambda threads: link(threads, "ofdm", ebn0_db=4, channel="fading", frames=10_000),
    "dft-s-ofdm": lambda threads: link(threads, "dft-s-ofdm", ebn0_db=4, channel="fading", frames=5000),
    "amplifier": lambda threads: link(threads, ebn0_db=4, amplifier="cmos-60ghz", frames=5000),
    "tdl-c": lambda threads: link(threads, ebn0_db=4, channel=TDL_C, frames=4000),
    "two-targets": lambda threads: csc_im.sweep_range(
        csc_im.Waveform(), snr_db=10, scene=2, trials=5000, threads=threads
    ),
    "coded": coded,
    "sending": lambda threads: link(threads, ebn0_db=0.7, detector="greedy", frames=PACKETS * CODED_SYMBOLS),
    "start": lambda threads: command("sweep ber --frames 64"),
    "reproduce": lambda threads: command("reproduce --quick --out paper"),
}
THREADED = ("monostatic", "bistatic", "short", "auto", "auto-link", "rx")


def serve():
    """Time each job that is asked for on standard input."""
    logging.disable(logging.WARNING)
    for line in sys.stdin:
        name, threads = line.split()
        began = time.perf_counter()
        JOBS[name](int(threads))
        print(time.perf_counter() - began, flush=True)


def timed(server, name, threads=1):
    print(name, threads, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def spread(ratios):
    return f"{np.median(ratios):.2f}× ({np.min(ratios):.2f} to {np.max(ratios):.2f})"


def make_recordings(seconds):
    csc_im.transmit(
        csc_im.preset("sdr"), np.random.default_rng(0).bytes(int(seconds * BYTES_A_SECOND)), "sent"
    )
    targets = [csc_im.Target(0, 1), csc_im.Target(90, 0.05, velocity=8)]
    print(f"{len(csc_im.impair('sent', 'echo', targets=targets, snr_db=20)) / 20e6:.2f} s of signal")
    os.sync()  # Writing the files back later would take the second core.


def compare(ours, theirs, names, rounds):
    times = {}
    for name in names:
        turns = [(theirs, 1), (ours, 1), *[(ours, 2)] * (name in THREADED)]
        for server in () if name == "reproduce" else (theirs, ours):
            timed(server, name)  # This compiles or loads the kernels.
        times[name] = np.transpose(
            [[timed(each, name, threads) for each, threads in turns] for _ in range(rounds)]
        )
        old, new, *two = times[name]
        line = f"{name:11}{np.median(old):7.2f} s{np.median(new):7.2f} s  {spread(old / new)}"
        print(line + "".join(f"; two threads {spread(new / each)}" for each in two), flush=True)
    if {"coded", "sending"} <= set(times):
        old, new = times["coded"] - np.median(times["sending"])
        print(f"The decoder alone, as coded less sending: {spread(old / new)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--against", type=os.path.abspath, required=True)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=2.0)
    options, script = parser.parse_args(), os.path.abspath(__file__)
    names, environment = options.jobs or list(JOBS), os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.ExitStack() as stack:
        if set(names) & {*THREADED, "range"}:
            make_recordings(options.seconds)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": environment}
        ours, theirs = (
            stack.enter_context(subprocess.Popen([python, script, "serve"], **pipes))
            for python in (sys.executable, options.against)
        )
        compare(ours, theirs, names, options.rounds)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["serve"] else main()
