"""Log-likelihood ratios of a symbol's bits, for decoders of the user's own."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..kernels.link.listed_sums import sum_lists
from ..kernels.link.word_sums import Soft, sum_words
from ..kernels.runtime import batches
from ..kernels.runtime.launch import launch
from ..support import checks
from ..support.notices import Refusal
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform, noise_variance
from ..waveform.symbols import samples_to_spectra
from .detection import tell_of_alike_chirps

MAX_SUMMED_BITS = 26  # each further bit doubles the sum's time
_SUREST_PRIOR = 100.0  # stands for any larger one, infinity too
_LARGEST_OUTPUT = 1e30  # that single precision can still list, with room for sums


def _over_shifts(wf: Waveform, values: np.ndarray) -> np.ndarray:
    """Σ_k values_k exp(j2πkm/M) for each shift m."""
    return fft.ifft(np.roll(values, wf.subcarriers[0], axis=-1), norm="forward")


def bit_llrs(
    wf: Waveform,
    samples: ArrayLike,
    response: ArrayLike | None = None,
    *,
    snr_db: float | None = None,
    ebn0_db: float | None = None,
    prior: ArrayLike | None = None,
) -> np.ndarray:
    """ln P(0)/P(1) of each bit (..., p), from samples (..., cp_size + fft_size).

    For L ≤ 2 and up to 26 bits a symbol it is the sum over all words, exact until it saturates beyond ±460.
    Otherwise it is an approximation from the 768 likeliest words, in which all the others count as saying nothing.
    That makes sure bits seem less sure, and gains less from a prior.

    Args:
        response: H_k, as for ``demodulate``.
        snr_db, ebn0_db: The noise, as for ``add_noise``. Give one. This Eb/N0 counts all p bits, so for a code of
            rate R add 10 log10 R to that of an information bit.
        prior: The bits' ratios from elsewhere, (..., p). The result is then extrinsic: each bit's own is left out.

    >>> from csc_im import modulate
    >>> wf, bits = Waveform(), np.arange(21) % 2
    >>> bool(((bit_llrs(wf, modulate(wf, bits), ebn0_db=0) < 0) == bits).all())
    True
    """
    slope = 2 / (noise_variance(wf, snr_db=snr_db, ebn0_db=ebn0_db) * math.sqrt(wf.active))
    samples = checks.numeric("samples", samples, wf.samples_per_symbol)
    response = checks.numeric("response", np.ones(wf.shifts) if response is None else response, wf.shifts)
    prior = np.zeros(wf.bits_per_symbol) if prior is None else prior
    prior = checks.numeric("prior", prior, wf.bits_per_symbol, real=True, finite=False)
    prior = checks.numeric("prior", np.clip(prior.astype(float), -_SUREST_PRIOR, _SUREST_PRIOR))
    batch = checks.common_shape(
        samples=samples.shape[:-1], response=response.shape[:-1], prior=prior.shape[:-1]
    )
    rows, priors = checks.as_rows(samples, batch), checks.as_rows(prior, batch)
    responses = response[None] if response.ndim == 1 else checks.as_rows(response, batch)
    kernel = sum_words if wf.active <= 2 and wf.bits_per_symbol <= MAX_SUMMED_BITS else sum_lists
    llrs = np.empty(priors.shape)
    for some in batches.slices(*rows.shape):
        gains = (responses if response.ndim == 1 else responses[some]) * wf.coefficients
        with np.errstate(over="ignore", invalid="ignore"):
            outputs = _over_shifts(wf, samples_to_spectra(wf, rows[some].astype(complex)) * gains.conj())
            leaks = _over_shifts(wf, np.abs(gains) ** 2 / math.sqrt(wf.active))
        if not (np.abs(outputs).max() < _LARGEST_OUTPUT and np.abs(leaks).max() < _LARGEST_OUTPUT):
            raise Refusal(
                "the samples or the response overflow; scale both down, and raise `snr_db` to match"
            )
        launch(kernel, len(outputs), codebook(wf), Soft(slope, outputs, leaks, priors[some], llrs[some]))
    if len(rows):
        tell_of_alike_chirps(wf, responses)
    return (llrs - priors).reshape(*batch, wf.bits_per_symbol)
