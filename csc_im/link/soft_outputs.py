"""Log-likelihood ratios of a symbol's bits, for decoders of the user's own."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.link.listed_sums import sum_lists
from ..kernels.link.word_sums import Soft, sum_words
from ..kernels.runtime import batches
from ..kernels.runtime.launch import launch
from ..support import checks
from ..support.notices import Refusal
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform, noise_variance
from ..waveform.symbols import despread, samples_to_spectra
from .detection import tell_of_alike_chirps

# All words are summed up to this many bits a symbol. Each further bit would double the time.
MAX_SUMMED_BITS = 26
# Priors are clipped to this magnitude, which is as good as certain, so that an infinite one can be subtracted again.
_SUREST_PRIOR = 100.0
# The matched filter's outputs must stay below this, so that their sums fit in single precision, which ends at 3e38.
_LARGEST_OUTPUT = 1e30


def bit_llrs(
    wf: Waveform,
    samples: ArrayLike,
    response: ArrayLike | None = None,
    *,
    snr_db: float | None = None,
    ebn0_db: float | None = None,
    prior: ArrayLike | None = None,
) -> np.ndarray:
    """Return each bit's log-likelihood ratio ln P(0)/P(1), (..., p), from samples (..., cp_size + fft_size).

    For L ≤ 2 and up to 26 bits a symbol, it sums over all words, and is exact until it saturates beyond ±460.
    Otherwise it is approximated from the 768 likeliest words, and all the others count for neither value of a bit.
    That makes sure bits seem less sure, and gains less from a prior.

    Args:
        response: This is H_k, as for ``demodulate``.
        snr_db, ebn0_db: One of these gives the noise, as for ``add_noise``. This Eb/N0 counts all p bits, so for a code
            of rate R, add 10 log10 R to the Eb/N0 of an information bit.
        prior: These are the bits' a priori ratios (..., p). The result is then extrinsic: it leaves out each bit's own
            prior.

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
            outputs = despread(wf, samples_to_spectra(wf, rows[some].astype(complex)) * gains.conj())
            leaks = despread(wf, np.abs(gains) ** 2 / math.sqrt(wf.active))
        if not (np.abs(outputs).max() < _LARGEST_OUTPUT and np.abs(leaks).max() < _LARGEST_OUTPUT):
            raise Refusal(
                "the samples or the response overflow; scale both down, and raise `snr_db` to match"
            )
        launch(kernel, len(outputs), codebook(wf), Soft(slope, outputs, leaks, priors[some], llrs[some]))
    if len(rows):
        tell_of_alike_chirps(wf, responses)
    return (llrs - priors).reshape(*batch, wf.bits_per_symbol)
