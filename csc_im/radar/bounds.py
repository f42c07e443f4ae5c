"""The Cramér–Rao bound on range."""

import numpy as np
from numpy.typing import ArrayLike

from ..channels.targets import MAX_TARGETS
from ..kernels.radar.echo_batches import bound_scenes
from ..kernels.runtime.launch import launch
from ..support import checks
from ..waveform.parameters import Waveform, noise_variance
from ..waveform.symbols import bits_to_spectra
from .echoes import check_radar, checked_scene, delay_window, period_range, power, symbol_groups

# A thread is given at least this many scenes, since fewer are not worth the cost of waking it.
_GRAIN = 64


def range_bound(
    wf: Waveform,
    bits: ArrayLike,
    ranges: ArrayLike,
    gains: ArrayLike = -1.0,
    *,
    snr_db: float,
    coherent: bool = True,
    combine: bool = False,
) -> np.ndarray:
    """Return the Cramér–Rao bound on each range's standard deviation, in metres, (..., targets).

    It comes from the full Fisher matrix of all delays and gains, for the symbols that carry ``bits``
    (..., p). The arguments are those of ``radar_echo`` and ``estimate_range``. A range that the echo does not
    determine has an infinite bound.

    >>> print(f"{range_bound(Waveform(), np.zeros(21), 3.0, snr_db=10)[0]:.2e}")
    2.16e-06
    """
    check_radar(wf, coherent)
    bits = checks.bit_array(bits, wf.bits_per_symbol)
    variance = noise_variance(wf, snr_db=snr_db)
    delays, gains = checked_scene(wf, ranges, gains)
    checks.integer("the number of targets", delays.shape[-1], 1, MAX_TARGETS)
    if coherent and gains.imag.any():
        raise ValueError("complex gains need coherent=False")
    groups, _ = symbol_groups(bits.shape[:-1], combine)
    batch = checks.common_shape(bits=groups, ranges=delays.shape[:-1])
    weights = power(bits_to_spectra(wf, bits))
    weights = checks.as_rows(weights.sum(-2) if combine else weights, batch)
    scene = (checks.as_rows(delays, batch), checks.as_rows(gains, batch, complex))
    variances = np.empty((len(weights), delays.shape[-1]))
    launch(
        bound_scenes, len(weights), delay_window(wf), bool(coherent), weights, *scene, variances, grain=_GRAIN
    )
    coincide = (scene[0][:, :, None] == scene[0][:, None, :]).sum(-1) > 1
    bounds = np.where(coincide, np.inf, np.sqrt(variances * variance) * period_range(wf))
    return bounds.reshape(*batch, delays.shape[-1])
