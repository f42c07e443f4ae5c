"""What the tracker knows of a waveform and of one packet, and its working space.

Symbols are numbered from the marker's first, and samples from that symbol's DFT window.
"""

from typing import NamedTuple

import numpy as np

from ..link.mapper import Codebook
from ..runtime.dft import Plan, scratch_rows
from ..runtime.jit import allocating
from ..runtime.lanes import LANES
from ..runtime.memory import aligned
from ..runtime.rows import stacked_rows

MARKER = 8  # symbols. As many of the beacon's, just before them, are trained on too.

STATE = np.dtype(
    [
        ("swapped", np.bool_),  # I and Q
        ("has_beacon", np.bool_),  # to train on
        ("spin", float),  # turns a sample that are taken out before the phase is tracked
        ("scale", float),  # brings the samples to about unity
        ("group", np.int64),  # symbols between two corrections, up to 16
        ("memory", np.int64),  # symbols that the channel is averaged over
        ("refresh", np.int64),  # symbols between two estimates of the channel, at most
        ("next_symbol", np.int64),  # 0 until the preamble has been seen
        ("pause_at", np.int64),  # the symbol before which the tracker stops
        ("estimated_at", np.int64),
        ("held", float),  # symbols in the sums
        ("variance", float),  # σ²
        ("energy", float),  # Σ|H_k c_k|²
        ("centre", float),  # the mean k of that energy
        ("width", float),  # its variance, in (radians a sample)²
        ("jitter", float),  # Σ of the squared phase errors, less what noise explains
        (
            "lock",
            float,
        ),  # Σ of the symbols' correlations with what was decided; each is 1 on average while in lock
    ],
    align=True,
)


class TrackerSetup(NamedTuple):
    """What is the same for every packet of a waveform."""

    book: Codebook
    prefix: int
    window_plan: Plan  # from N samples, with time 0 in their middle, to b_k
    delay_plan: Plan  # from the M subcarriers to N delays
    shift_plan: Plan  # the detector's
    coefficients: np.ndarray  # c_k
    roots: np.ndarray  # (M,) exp(-j2πm/M)
    known_delays: np.ndarray  # in periods, of the one chirp in each of the symbols -MARKER to MARKER - 1
    known_signs: np.ndarray


class PacketState(NamedTuple):
    """What is known of one packet so far. The first three are arrays of one record."""

    state: np.ndarray
    timing: np.ndarray  # where each symbol's window starts
    phase: np.ndarray  # in radians, beyond the spin
    matched: np.ndarray  # Σ conj(w_k) b_k
    weights: np.ndarray  # Σ |w_k|²
    gains: np.ndarray  # H_k c_k


class GroupSpace(NamedTuple):
    """Working space for up to 16 symbols, one in each lane.

    On the subcarriers a chirp is c_k times a *tone*: a value on the lowest, and a factor from one to the next.
    """

    bins: np.ndarray  # the scratch of the N-point transforms
    starts: np.ndarray
    received: np.ndarray  # stacked b_k
    products: np.ndarray  # stacked b_k times the conjugate of the symbol's tones
    powers: np.ndarray  # (M,) of the tones, summed over the lanes
    tones: np.ndarray  # stacked, in double precision
    steps: np.ndarray
    energies: np.ndarray  # (16,) Σ|b_k|²
    levels: np.ndarray  # stacked Σ b_k conj(H_k w_k), and the same with each term times k
    phases: np.ndarray  # (16,) each symbol's error, as measured
    delays: np.ndarray
    variances: np.ndarray


@allocating
def new_group(setup: TrackerSetup) -> GroupSpace:
    shifts, active = setup.book.shifts, setup.book.active
    return GroupSpace(
        bins=stacked_rows(scratch_rows(setup.window_plan)),
        starts=aligned(LANES, np.int64),
        received=stacked_rows(shifts),
        products=stacked_rows(shifts),
        powers=aligned(shifts, np.float32),
        tones=aligned((active, 2, LANES), np.float64),
        steps=aligned((active, 2, LANES), np.float64),
        energies=aligned(LANES, np.float32),
        levels=stacked_rows(2),
        phases=aligned(LANES, np.float64),
        delays=aligned(LANES, np.float64),
        variances=aligned(LANES, np.float64),
    )
