"""This module finds the ghosts that come from a second path in a reference that was itself recorded.

A path of gain a and delay d ripples the reference's spectrum: log|1 + a exp(-j2πkd)|² ≈ a exp(-j2πkd) + its
conjugate. Dividing the echo by that reference puts a ghost of gain -a at d behind every target.
"""

from collections.abc import Iterable

import numpy as np

from ...radar.echoes import power
from ...radar.flat_fit import FlatReturns
from ...radar.sums import cell, ramps
from ...waveform.parameters import Waveform
from ..alignment.alignment import AlignedSymbols

# Only the subcarriers on which the chirp has this share of its highest power are used.
_IN_BAND = 0.1
# A ripple counts if it passes this many times the median ripple over all delays.
_CLEAR_RIPPLE = 4.0
# A return is a ghost if the gain that the ripple predicts is within this share of its own.
_MOST_MISFIT = 0.5
# A polynomial of this degree in the log spectrum is put down to a filter, and not to a ripple.
_DROOP_DEGREE = 2


def reference_ghosts(
    wf: Waveform, blocks: Iterable[AlignedSymbols], found: FlatReturns
) -> list[tuple[int, int]]:
    """Return the pairs (target, ghost) among the returns that a ripple in the reference's spectrum accounts for."""
    if len(found.delays) < 2:
        return []
    levels, ideal = sum(power(block.sent).sum(0, dtype=float) for block in blocks), power(wf.coefficients)
    band = (ideal > _IN_BAND * ideal.max()) & (levels > 0)
    if band.sum() <= 2 * _DROOP_DEGREE:
        return []
    places, logs = wf.subcarriers[band], np.log((levels / np.maximum(ideal, 1e-30))[band])
    taper = np.hanning(len(places) + 2)[1:-1]
    droop = np.polynomial.Polynomial.fit(places, logs, _DROOP_DEGREE, w=np.sqrt(taper))
    weighted = (logs - droop(places)) * taper / taper.sum()

    def ripple(delays: np.ndarray) -> np.ndarray:
        return ramps(wf, -delays)[..., band] @ weighted

    gaps, shares = found.delays - found.delays[:, None], found.gains / found.gains[:, None]
    paths = ripple(gaps)
    usual = np.median(np.abs(ripple(np.linspace(0, 0.5, 128))))
    ghosts = (
        (gaps > cell(wf))
        & (np.abs(paths) > _CLEAR_RIPPLE * usual)
        & (np.abs(paths + shares) < _MOST_MISFIT * np.abs(shares))
    )
    return [(int(target), int(ghost)) for target, ghost in np.argwhere(ghosts)]
