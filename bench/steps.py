"""Where a link frame's time goes: each step of the kernel timed alone, and the vector instructions it uses.

python bench/steps.py
"""

import collections
import re
import time

import numpy as np
from numba import njit

from csc_im import Waveform
from csc_im.channels.multipath import CHANNELS, subcarrier_modes
from csc_im.kernels.link import detector, sweep_frames as link
from csc_im.kernels.runtime.dft_plans import dft_plan, roots_of_unity
from csc_im.link.importance_setup import fade_tilts
from csc_im.waveform.mapping import codebook

STEPS = [
    "bits, mapper and fades",
    "channel response",
    "tones, noise and matched filter",
    "inverse DFT",
    "greedy",
    "ml",
]


@njit(error_model="numpy")
def repeat(
    step: int, times: int, book: link.Codebook, plan: link.Plan, setup: link.Link, tilts: link.Tilts
) -> None:
    block, work, sender = (
        detector.new_block(plan),
        detector.new_workspace(book),
        link._new_sender(book, setup),
    )
    found = np.empty((2, book.active), np.int64)
    for turn in range(times):
        for lane in range(16 if step == 0 or turn == 0 else 0):
            link._draw_frame(book, setup, tilts, 16 * turn + lane, lane, sender)
        if step == 1 or turn == 0:
            link._fill_gains(setup, sender, block.gains)
        if step == 2 or turn == 0:
            link._receive(setup, 16 * turn, book.active, sender, block)
        rule = detector.ML if step == 5 else detector.GREEDY
        if step == 3 or turn == 0:
            detector.despread(book, plan, rule, True, block)
        for lane in range(16 if step > 3 else 0):
            detector.detect(book, rule, block.outputs[lane], block.leaks[lane], work, found)


def main() -> None:
    wf = Waveform()
    means, modes = (
        (part * wf.coefficients).astype(np.complex64) for part in subcarrier_modes(wf, CHANNELS["fading"])
    )
    setup = link.Link(
        np.arange(4, dtype=np.uint32),
        0.019,
        0,
        False,
        means,
        modes.T.copy(),
        roots_of_unity(wf.shifts).conj(),
    )
    arguments = codebook(wf), dft_plan(wf.shifts), setup, fade_tilts(means[0], modes, None)
    repeat(0, 1, *arguments)
    seconds = np.zeros((7, len(STEPS)))
    for turn, step in np.ndindex(seconds.shape):
        began = time.perf_counter()
        repeat(step, 1000, *arguments)
        seconds[turn, step] = time.perf_counter() - began
    for name, each in zip(STEPS, np.median(seconds, 0), strict=True):
        print(f"{name:34}{each / 16e3 * 1e6:5.2f} µs a frame")
    print(
        "vector registers:",
        dict(collections.Counter(re.findall("[xyz]mm", repeat.inspect_asm(repeat.signatures[0])))),
    )


if __name__ == "__main__":
    main()
