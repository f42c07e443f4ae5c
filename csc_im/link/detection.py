"""The communication receiver, from samples to bits.

It takes the DFT b_k of equation (5), and despreads it with the matched filter,
d_m = Σ_k conj(H_k c_k) b_k exp(j2πkm/M). A detector then picks L indices and PSK symbols from the d_m.
This module checks and arranges the arrays, and ``kernels.link.detector`` computes.
"""

import math
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.link.symbol_batches import SampleBatch, detect_words
from ..kernels.runtime import batches
from ..kernels.runtime.dft import Plan
from ..kernels.runtime.dft_plans import dft_plan, no_transform
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..support import checks
from ..support.notices import notify
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform
from ..waveform.symbols import MAX_LANE_DFT, sample_parts, samples_to_spectra, symbol_plan
from .error_bounds import chirp_correlation

# The paper's "ML detector", equation (14), is ``correlation``. The kernels know a detector by its position here.
DetectorName = Literal["greedy", "correlation", "ml"]
DETECTORS: tuple[DetectorName, ...] = get_args(DetectorName)

# A thread is given at least this many samples, since fewer are not worth the cost of waking it.
_THREAD_SAMPLES = 1 << 18
# Samples below this share of the amplitude that the response implies get a notice. A shortfall of 40 dB is more
# than any fade of a single symbol explains.
_FAR_WEAKER = 0.01
# In trials without noise, the list search began to miss where two legal chirps had this correlation coefficient.
_ALIKE = 0.3
# The chirps' correlation is checked through the responses of only this many frames, so that the check costs little.
_CHECKED_RESPONSES = 16


def despreading_plan(wf: Waveform) -> Plan:
    """Plan the M-point inverse DFT that gives d_m. For real PSK symbols, only its real part is computed."""
    return dft_plan(wf.shifts, wf.psk <= 2)


def _detect(
    wf: Waveform, plan: Plan, rows: np.ndarray, responses: np.ndarray, detector: str, threads: int | None
) -> np.ndarray:
    """Detect bits (frames, p), given H_k (frames or 1, M) and rows that ``plan`` transforms into b_k."""
    frames = len(rows)
    batch = SampleBatch(
        *sample_parts(rows, (frames,)),
        responses=checks.as_rows(responses, responses.shape[:1], complex),
        coefficients=np.array(wf.coefficients, complex),
        bits=np.empty((frames, wf.bits_per_symbol), np.uint8),
        finite=np.empty(frames, bool),
    )
    arguments = codebook(wf), plan, despreading_plan(wf), DETECTORS.index(detector), batch
    grain = LANES * math.ceil(_THREAD_SAMPLES / (LANES * rows.shape[1]))
    launch(detect_words, frames, *arguments, threads=threads, grain=grain)
    if not batch.finite.all():
        checks.numeric("samples", rows)
        checks.numeric("response", responses)
        raise ValueError("the response overflows; scale it and the samples down")
    return batch.bits


def detect_spectra(
    wf: Waveform, received: np.ndarray, response: np.ndarray, detector: str, threads: int | None = None
) -> np.ndarray:
    """Detect bits (frames, p) from b_k (frames, M) and H_k (frames or 1, M), which may share any scale."""
    return _detect(wf, no_transform(wf.shifts), received, response, detector, threads)


def _detect_long_symbols(wf: Waveform, rows: np.ndarray, responses: np.ndarray, detector: str) -> np.ndarray:
    """Detect bits when N is too large for the kernels' DFT. SciPy then transforms a few symbols at a time."""
    bits = np.empty((len(rows), wf.bits_per_symbol), np.uint8)
    for some in batches.slices(*rows.shape):
        received = samples_to_spectra(wf, checks.numeric("samples", rows[some]))
        bits[some] = detect_spectra(
            wf, received, responses[some] if len(responses) > 1 else responses, detector
        )
    return bits


def tell_of_alike_chirps(wf: Waveform, responses: np.ndarray | None = None) -> None:
    """Give a notice if two legal chirps correlate so much that the list search of ``ml`` may miss the nearest word.

    The chirps are judged as received through ``responses`` (frames, M), if given. With many chirps a lower correlation
    is enough, since the interference from the L - 1 others adds up.
    """
    if wf.active <= 2 or not wf.has_chirps:
        return
    gains = wf.coefficients if responses is None else responses[:_CHECKED_RESPONSES] * wf.coefficients
    gains = np.atleast_2d(gains) / (np.abs(gains).max() or 1.0)
    correlations = np.abs(chirp_correlation(wf, gains))
    largest = correlations[:, wf.separation : wf.shifts // 2 + 1].max(1)
    if np.any(largest > min(_ALIKE, 1 / (wf.active - 1)) * correlations[:, 0]):
        notify(
            "list_search",
            "Chirps this alike can defeat ml's list search for L > 2, so it may err where true ML would not, even "
            "without noise. More separation or a wider sweep avoids that.",
        )


def _check_level(wf: Waveform, samples: np.ndarray, response: np.ndarray) -> None:
    """Give a notice if the samples are far weaker than the response implies, since ``ml`` needs their true scale."""
    implied = np.abs(response * wf.coefficients).max() * math.sqrt(wf.shifts)
    if 0 < np.abs(samples).max() < _FAR_WEAKER * implied:
        notify(
            "weak_samples",
            "The samples are far weaker than the response implies. ml needs their gain in the response.",
        )


def demodulate(
    wf: Waveform, samples: ArrayLike, response: ArrayLike | None = None, detector: DetectorName = "ml"
) -> np.ndarray:
    """Detect the bits (..., p) that samples (..., cp_size + fft_size) carry.

    Args:
        response: This is the channel H_k on the subcarriers, (M,) or (..., M), with any gain that the samples have.
            ``None`` means H_k = 1.
        detector: ``"correlation"`` is the paper's "ML detector", equation (14): it maximises Σ_l Re(conj(s_l) d[i_l])
            over indices at least S apart. ``"greedy"`` is the paper's low-complexity form of that. ``"ml"`` finds the
            nearest word that is sent, and so also allows for the chirps not being orthogonal. It is exact for L ≤ 2,
            and a list search above. A notice says when the chirps are so alike that the search may miss.

    >>> from csc_im import modulate
    >>> wf, bits = Waveform(), np.arange(21) % 2
    >>> bool((demodulate(wf, modulate(wf, bits)) == bits).all())
    True
    """
    checks.choice("detector", detector, DETECTORS)
    samples = checks.numeric("samples", samples, wf.samples_per_symbol, finite=False)
    response = np.ones(wf.shifts) if response is None else response
    response = checks.numeric("response", response, wf.shifts, finite=False)
    batch = checks.common_shape(samples=samples.shape[:-1], response=response.shape[:-1])
    rows = checks.as_rows(samples, batch, np.complex64 if samples.dtype == np.complex64 else complex)
    responses = response[None] if response.ndim == 1 else checks.as_rows(response, batch)
    if wf.fft_size <= MAX_LANE_DFT:
        bits = _detect(wf, symbol_plan(wf, np.complex64), rows, responses, detector, None)
    else:
        bits = _detect_long_symbols(wf, rows, responses, detector)
    if detector == "ml" and wf.active > 1 and len(rows):
        _check_level(wf, rows[0], responses[0])
        tell_of_alike_chirps(wf, responses)
    return bits.reshape(*batch, wf.bits_per_symbol)
