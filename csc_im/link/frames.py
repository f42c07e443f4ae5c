"""A sweep's frames as arrays, for a receiver that is written in Python: a rival's, or the user's own.

They have the same bits, fades and noise as the frames that the compiled detectors get.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..channels.hardware.setup import Hardware
from ..channels.multipath.channel import Channel
from ..kernels.link.received_frames import Drawn, draw_frames
from ..kernels.runtime import batches
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.samples import PAIRS
from ..waveform.mapping import codebook
from ..waveform.modulation import Frames
from ..waveform.parameters import Waveform
from . import sample_level
from .simulation import simulated_link

# A scorer takes some frames and the bits (n, p) that they carried, and returns each frame's bit errors.
Scorer = Callable[[Frames, np.ndarray], np.ndarray]
# Frames that need no samples are drawn so fast that their pieces are made this many times longer than usual, to hide
# Python's overhead on each piece.
_PLAIN_PIECES = 2


@dataclass(frozen=True)
class FrameSource:
    """This draws the frames of one point of a sweep. ``key`` keys the random generator, and ``variance`` is σ²."""

    wf: Waveform
    channel: Channel
    hardware: Hardware
    variance: float
    key: np.ndarray

    def _plain(self, first: int, count: int) -> tuple[Frames, np.ndarray]:
        """Draw frames and their bits by equation (5), which needs chirps, ideal hardware and a long enough prefix."""
        wf, rows = self.wf, LANES * math.ceil(count / LANES)
        link, tilts = simulated_link(wf, self.channel, self.key, self.variance, is_shaped=False)
        received, responses = np.empty((2, rows, PAIRS * math.ceil(wf.shifts / PAIRS)), np.complex64)
        drawn = Drawn(first, np.empty((rows, wf.bits_per_symbol), np.uint8), received, responses)
        draw_frames(codebook(wf), link, tilts, wf.coefficients.astype(np.complex64), drawn)
        frames = Frames(wf, received[:count, : wf.shifts], responses[:count, : wf.shifts], self.variance)
        return frames, drawn.bits[:count]

    def errors(self, score: Scorer, first: int, count: int, threads: int | None) -> np.ndarray:
        """Count each frame's bit errors. The frames are drawn and scored in pieces, so memory stays bounded."""
        conditions, errors = (self.wf, self.channel, self.hardware), np.empty(count, np.int64)
        is_plain = not sample_level.needs_samples(*conditions)

        def fill(blocks: slice) -> None:
            start, stop = LANES * blocks.start, min(LANES * blocks.stop, count)
            if is_plain:
                drawn = self._plain(first + start, stop - start)
            else:
                drawn = sample_level.draw(*conditions, self.variance, self.key, first + start, stop - start)
            errors[start:stop] = score(*drawn)

        block_size = LANES * self.wf.shifts // (_PLAIN_PIECES if is_plain else 1)
        batches.on_threads(fill, math.ceil(count / LANES), block_size, threads)
        return errors
