"""Sums of complex exponentials over the subcarriers, Σ_i a_i exp(j2πk f_i), produced 16 subcarriers at a time.

A symbol's chirps and a scene's targets are both such sums. Producing them on demand lets a kernel use them in the pass
that needs them, where whole rows in double precision would overflow the first-level cache.
"""

from typing import NamedTuple

import numpy as np

from .jit import allocating, inline, step
from .lanes import LANES, Vector, fma, load, repeat, store
from .memory import aligned
from .rows import ramp


class Tones(NamedTuple):
    """Each tone is its first 16 values times one complex factor, so moving on costs one scalar product."""

    first_values: np.ndarray  # These are stacked rows in double precision, one for each tone.
    factors: np.ndarray  # Each leads from a tone's first values to its next 16.
    advances: np.ndarray  # Each is exp(j2π · 16 f_i).


@allocating
def new_tones(count: int) -> Tones:
    first_values = aligned((count, 2, LANES), np.float64)
    return Tones(first_values, aligned(count, np.complex128), aligned(count, np.complex128))


@step
def start_tone(tones: Tones, number: int, first: int, frequency: float, amplitude: complex) -> None:
    """Set one tone to amplitude · exp(j2πk · frequency), starting from k = ``first``."""
    values, tones.advances[number] = ramp(first, frequency)
    store(tones.first_values, number, values)
    tones.factors[number] = amplitude


@inline
def next_values(tones: Tones) -> Vector:
    """Return the sum of the tones on the next 16 subcarriers."""
    summed = repeat(0j)
    for number in range(len(tones.factors)):
        summed = fma(load(tones.first_values, number), tones.factors[number], summed)
        tones.factors[number] *= tones.advances[number]
    return summed
