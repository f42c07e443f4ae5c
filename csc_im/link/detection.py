"""Samples back to bits."""

import logging
import math

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.link.detector import detect_words
from ..kernels.runtime import batches
from ..kernels.runtime.dft_plans import dft_plan
from ..kernels.runtime.lanes import LANES
from ..kernels.runtime.launch import launch
from ..support import checks
from ..waveform.mapping import codebook
from ..waveform.parameters import Waveform
from ..waveform.symbols import (
    samples_to_spectra,
)

DETECTORS = ("greedy", "correlation", "ml")  # in the order of the kernels' numbers
log = logging.getLogger("csc_im")


def detect_spectra(
    wf: Waveform, received: np.ndarray, response: np.ndarray, detector: str, threads: int | None = None
) -> np.ndarray:
    """Bits (frames, p) from b_k (frames, M) and H_k (frames or 1, M), at any scale."""
    gains = response * wf.coefficients
    scale = np.abs(gains.view(float)).max(axis=-1, keepdims=True)
    scale[scale < 1e-300] = 1
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = (received * (1 / scale).astype(received.real.dtype)).astype(np.complex64, copy=False)
        peaks = np.abs(scaled.view(np.float32)).max(axis=-1)
        # Where samples and response disagree wildly in scale, the nearest that single precision holds decides alike.
        for row in np.flatnonzero(~((peaks > 1e-12) & (peaks < 1e12))):
            unit = received[row] / max(float(np.abs(received[row]).max()), 1e-30)
            scaled[row] = np.nan_to_num(unit) * (1e-12 if peaks[row] < 1 else 1e12)
    return detect_scaled(wf, scaled, gains / scale, detector, threads)


def detect_scaled(
    wf: Waveform, received: np.ndarray, gains: np.ndarray, detector: str, threads: int | None
) -> np.ndarray:
    """The same from single-precision b_k and from H_k c_k, both within a few powers of ten of 1."""
    bits = np.empty((len(received), wf.bits_per_symbol), np.uint8)
    arguments = (
        codebook(wf),
        dft_plan(wf.shifts),
        DETECTORS.index(detector),
        received,
        gains.astype(np.complex64),
    )
    launch(
        detect_words,
        len(bits),
        *arguments,
        bits,
        threads=threads,
        grain=16 * LANES if wf.shifts < 8192 else LANES,
    )
    return bits


def _received(wf: Waveform, rows: np.ndarray) -> np.ndarray:
    spectra = np.empty((len(rows), wf.shifts), rows.dtype)

    def fill(some: slice) -> None:
        spectra[some] = samples_to_spectra(wf, rows[some])

    batches.on_threads(fill, *rows.shape)
    return spectra


def _check_level(wf: Waveform, samples: np.ndarray, response: np.ndarray) -> None:
    if 0 < np.abs(samples).max() < 0.01 * np.abs(response * wf.coefficients).max() * math.sqrt(wf.shifts):
        log.warning(
            "The samples are far weaker than the response implies. ml needs their gain in the response."
        )


def demodulate(
    wf: Waveform, samples: ArrayLike, response: ArrayLike | None = None, detector: str = "ml"
) -> np.ndarray:
    """Samples (..., cp_size + fft_size) to bits (..., p).

    Args:
        response: The channel H_k on the subcarriers, (M,) or (..., M), with any gain that the samples have.
            ``None`` is H_k = 1.
        detector: ``"greedy"``, the paper's low-complexity rule; ``"correlation"``, the exact maximiser of
            its constrained rule; or ``"ml"``, the nearest word that is sent, which is exact for L ≤ 2 and
            a list search above.

    >>> wf, bits = Waveform(), np.arange(21) % 2
    >>> bool((demodulate(wf, modulate(wf, bits)) == bits).all())
    True
    """
    checks.choice("detector", detector, DETECTORS)
    samples = checks.numeric("samples", samples, wf.samples_per_symbol)
    response = checks.numeric("response", np.ones(wf.shifts) if response is None else response, wf.shifts)
    batch = checks.common_shape(samples=samples.shape[:-1], response=response.shape[:-1])
    rows = checks.as_rows(samples, batch, np.complex64 if samples.dtype == np.complex64 else complex)
    responses = response[None] if response.ndim == 1 else checks.as_rows(response, batch)
    bits = np.empty((len(rows), wf.bits_per_symbol), np.uint8)
    if detector == "ml" and wf.active > 1 and len(rows):
        _check_level(wf, rows[0], responses[0])
    for some in batches.slices(*rows.shape):
        known = responses if response.ndim == 1 else responses[some]
        bits[some] = detect_spectra(wf, _received(wf, rows[some]), known.astype(complex), detector)
    return bits.reshape(*batch, wf.bits_per_symbol)
