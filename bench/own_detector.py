"""What it costs to hand a sweep's frames to a Python function: one that returns zeros, against ``greedy``.

    python bench/own_detector.py

Both run the paper's waveform in fading, in turns within one run.
"""

import statistics
import tracemalloc

import numpy as np

import csc_im

ROUNDS, FRAMES = 7, 100_000
RUN = {"ebn0_db": 4, "channel": "fading", "errors": 0}


def zeros(frames):
    return np.zeros((len(frames.received), frames.wf.bits_per_symbol), np.uint8)


def peak_megabytes(frames):
    tracemalloc.start()
    csc_im.sweep_ber(csc_im.Waveform(), detector=zeros, frames=frames, threads=1, **RUN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


for threads in 1, 2:
    rounds = [
        csc_im.sweep_ber(csc_im.Waveform(), detector=["greedy", zeros], frames=FRAMES, threads=threads, **RUN)
        for _ in range(ROUNDS)
    ]
    ratios = [built_in.seconds / own.seconds for built_in, own in rounds]
    print(
        f"{threads} thread(s): {statistics.median(ratios):.2f} times the speed of greedy, "
        f"from {min(ratios):.2f} to {max(ratios):.2f}"
    )
for frames in FRAMES, 10 * FRAMES:
    print(f"{frames} frames: a peak of {peak_megabytes(frames):.0f} MB")
