"""Random bits that a figure and the numbers printed with it can both draw from one seed."""

import numpy as np

from ..support import checks
from .parameters import Waveform


def example_bits(wf: Waveform, symbols: int, seed: int) -> np.ndarray:
    """Return random bits (symbols, p). Asking for more symbols leaves the first ones as they are."""
    return np.random.default_rng(checks.seed_value(seed)).integers(2, size=(symbols, wf.bits_per_symbol))
