"""Where a link frame's time goes: each step of the kernel timed alone.

python bench/steps.py
"""

import time

import numpy as np
from numba import njit

from csc_im import Waveform
from csc_im.channels.multipath.channel import CHANNELS, subcarrier_modes
from csc_im.kernels.link.detector import GREEDY, ML, despread, detect, new_block, new_workspace
from csc_im.kernels.link.sender import Link, draw_frame, new_sender, send
from csc_im.kernels.runtime.dft_plans import roots_of_unity
from csc_im.kernels.runtime.lanes import LANES
from csc_im.link.detection import despreading_plan
from csc_im.link.importance_setup import fade_tilts
from csc_im.waveform.mapping import codebook
from csc_im.waveform.parameters import noise_variance

STEPS = [
    "bits, mapper and fades",
    "channel, tones, noise and matched filter",
    "inverse DFT",
    "greedy",
    "ml",
]
DRAW, SEND, DFT, FIND_GREEDY, FIND_ML = range(len(STEPS))
BLOCKS, ROUNDS = 1000, 7


@njit
def repeat(step, book, plan, link, tilts):
    """Run every step once, so that each has its input, and then one of them on its own."""
    block, work, sender = new_block(plan), new_workspace(book), new_sender(book, link)
    found = np.empty((2, book.active), np.int64)
    rule = ML if step == FIND_ML else GREEDY
    for turn in range(BLOCKS):
        if step == DRAW or turn == 0:
            for lane in range(LANES):
                draw_frame(book, link, tilts, LANES * turn + lane, lane, sender)
        if step == SEND or turn == 0:
            send(link, LANES * turn, book.active, False, sender, block)
        if step == DFT or turn == 0:
            despread(book, plan, rule, True, block)
        if step >= FIND_GREEDY:
            for lane in range(LANES):
                detect(book, rule, block.outputs[lane], block.leaks[lane], work, found)


def main() -> None:
    wf = Waveform()
    means, modes = (
        (part * wf.coefficients).astype(np.complex64) for part in subcarrier_modes(wf, CHANNELS["fading"])
    )
    link = Link(
        key=np.arange(4, dtype=np.uint32),
        variance=noise_variance(wf, ebn0_db=4),
        detector=GREEDY,
        biased=False,
        means=means,
        modes=modes.T.copy(),
        roots=roots_of_unity(wf.shifts).conj(),
    )
    arguments = codebook(wf), despreading_plan(wf), link, fade_tilts(means[0], modes, None)
    repeat(FIND_ML, *arguments)
    seconds = np.zeros((ROUNDS, len(STEPS)))
    for turn, step in np.ndindex(seconds.shape):
        began = time.perf_counter()
        repeat(step, *arguments)
        seconds[turn, step] = time.perf_counter() - began
    for name, each in zip(STEPS, np.median(seconds, 0), strict=True):
        print(f"{name:44}{each / (BLOCKS * LANES) * 1e6:5.2f} µs a frame")


if __name__ == "__main__":
    main()
