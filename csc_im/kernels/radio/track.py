"""These records hold the tracker's constants for a waveform, its state within a packet, and its working space.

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

# The marker has this many symbols. The tracker also trains on as many beacon symbols just before it.
MARKER = 8

STATE = np.dtype(
    [
        ("swapped", np.bool_),  # I and Q are swapped.
        ("has_beacon", np.bool_),  # A beacon was received and can be trained on.
        # This frequency offset, in cycles per sample, is removed before the phase is tracked.
        ("cfo", float),
        ("scale", float),  # This factor brings the samples' rms to about 1.
        ("group", np.int64),  # The Kalman filters are updated after this many symbols, at most 16.
        ("memory", np.int64),  # The channel is averaged over this many symbols.
        ("refresh", np.int64),  # The channel is estimated anew after at most this many symbols.
        ("next_symbol", np.int64),  # This is 0 until the preamble has been processed.
        ("pause_at", np.int64),  # The tracker returns before this symbol.
        ("estimated_at", np.int64),  # The channel was last estimated before this symbol.
        ("held", float),  # The channel's sums hold this effective number of symbols.
        ("variance", float),  # The noise on a subcarrier has this variance, σ².
        ("energy", float),  # A received symbol has the energy Σ|H_k c_k|².
        ("centre", float),  # That energy has its centroid at this subcarrier k.
        ("width", float),  # This is the mean-square bandwidth, in (radians per sample)².
        ("jitter", float),  # This sums the squared phase errors, less the part that noise explains.
        # The lock indicator sums each symbol's correlation with its decision, which averages 1 while in lock.
        ("lock", float),
    ],
    align=True,
)


class TrackerSetup(NamedTuple):
    """These constants are the same for every packet of a waveform."""

    book: Codebook
    prefix: int
    window_plan: Plan  # This DFT takes N samples, with time 0 in their middle, to b_k.
    delay_plan: Plan  # This inverse DFT takes the M subcarriers to N delays.
    shift_plan: Plan  # This is the detector's M-point inverse DFT.
    coefficients: np.ndarray  # These are the chirp's Fourier coefficients c_k, (M,).
    roots: np.ndarray  # Entry m is exp(-j2πm/M), (M,).
    # Each of the symbols -MARKER to MARKER - 1 is one chirp, with this delay in periods and this sign.
    known_delays: np.ndarray
    known_signs: np.ndarray


class PacketState(NamedTuple):
    """The tracker keeps this state between calls. The first three fields are arrays of one record."""

    state: np.ndarray
    timing: np.ndarray  # This Kalman filter follows the sample at which each DFT window starts.
    phase: np.ndarray  # This one follows the carrier phase in radians, once ``cfo`` is removed.
    matched: np.ndarray  # This is the sum of conj(w_k) b_k over recent symbols, (M,).
    weights: np.ndarray  # This is the sum of |w_k|² over the same symbols, (M,).
    gains: np.ndarray  # This is the estimate of H_k c_k, (M,).


class GroupSpace(NamedTuple):
    """The tracker works here on a group of up to 16 symbols, one in each SIMD lane.

    On the subcarriers, a shifted chirp is c_k times a *tone*, which is a complex exponential in k. A tone is stored
    as its value on the lowest subcarrier and its ratio from one subcarrier to the next. A *stacked* array has the
    shape (rows, 2, 16), for the real and imaginary parts of every lane.
    """

    bins: np.ndarray  # The N-point DFTs work in this array.
    starts: np.ndarray  # Each lane's window starts at this index of the interleaved samples, (16,).
    received: np.ndarray  # These are the received subcarriers b_k, stacked.
    products: np.ndarray  # These are b_k times the conjugate of the sum of the symbol's tones, stacked.
    powers: np.ndarray  # This is the power of that sum of tones, added over the lanes, (M,).
    tones: np.ndarray  # These are the tones' values on the lowest subcarrier, stacked, in double precision.
    steps: np.ndarray  # These are the tones' ratios between neighbouring subcarriers.
    energies: np.ndarray  # Each symbol has the energy Σ|b_k|², (16,).
    # Row 0 is the correlation Σ b_k conj(H_k w_k), and row 1 is its first moment about the centroid; stacked.
    levels: np.ndarray
    phases: np.ndarray  # Each symbol has this measured phase error in radians, (16,).
    delays: np.ndarray  # Each symbol has this measured timing error in samples, (16,).
    variances: np.ndarray  # The phase errors, and later the timing errors, have these variances, (16,).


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
