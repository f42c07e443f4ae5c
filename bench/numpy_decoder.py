"""The code's decoder in careful NumPy, for L = 2, as a yardstick. It stops before the erasures would be solved."""

import numpy as np
from scipy import fft, linalg

import csc_im
from csc_im.kernels.link.parity import TannerGraph

LIST, CANDIDATES, ROUNDS = 768, 48, 20
SETTLED = 0.02  # of the symbols; about as many are outside their lists
HADAMARD = linalg.hadamard(256).astype(np.float32)  # as a product it beats NumPy's butterflies


def word_lists(wf: csc_im.Waveform, received: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's likeliest words as integers, and their likelihoods, from b_k (symbols, M) with BPSK."""
    size, gap, lowest = wf.shifts, wf.separation, wf.subcarriers[0]
    outputs = fft.ifft(np.roll(received * wf.coefficients.conj(), lowest, -1), norm="forward").real
    leak = fft.ifft(np.roll(np.abs(wf.coefficients) ** 2, lowest), norm="forward").real / 2**0.5
    strong = np.sort(np.argpartition(-np.abs(outputs), CANDIDATES)[:, :CANDIDATES])
    values = np.take_along_axis(outputs, strong, 1).astype(np.float32)
    a, b = np.triu_indices(CANDIDATES, 1)
    first, distance = strong[:, a], strong[:, b] - strong[:, a]
    partners = np.minimum(size, np.arange(size) + size - gap + 1) - np.arange(size) - gap
    ranks = np.r_[0, partners.clip(0).cumsum()][first] + distance - gap
    merits = (
        np.abs(values[:, a]) + np.abs(values[:, b]) - np.sign(values[:, a] * values[:, b]) * leak[distance]
    )
    merits[(distance < gap) | (distance > size - gap) | (ranks >= 2**wf.index_bits)] = -np.inf
    words = 4 * ranks + 2 * (values[:, a] < 0) + (values[:, b] < 0)
    best = np.argpartition(-merits, LIST)[:, :LIST]
    words, merits = np.take_along_axis(words, best, 1), np.take_along_axis(merits, best, 1)
    weights = np.exp((merits - merits.max(1, keepdims=True)) * 2**0.5 / variance)
    return words % 2**wf.bits_per_symbol, weights.astype(np.float32)


def hash_bytes(code: TannerGraph, words: np.ndarray) -> np.ndarray:
    """(symbols, 4, list), from a table for each seven bits."""
    hashes, symbols = np.zeros(words.shape, np.uint32), np.arange(len(words))[:, None]
    columns = code.columns[:, ::-1].astype(np.uint32)
    for low in range(0, columns.shape[1], 7):
        table = np.zeros((len(words), 1), np.uint32)
        for column in columns.T[low : low + 7]:
            table = np.hstack([table, table ^ column[:, None]])
        hashes ^= table[symbols, (words >> low) & 127]
    return hashes.view(np.uint8).reshape(*words.shape, 4).transpose(0, 2, 1)


def decode(wf: csc_im.Waveform, code: TannerGraph, received: np.ndarray, variance: float) -> np.ndarray:
    """The decided words of one block, as integers."""
    words, weights = word_lists(wf, received, variance)
    hashes, symbols = hash_bytes(code, words), np.arange(len(words))
    places = hashes + 256 * np.arange(4 * len(words)).reshape(-1, 4, 1)
    outside, incoming = (
        1e-3 * np.maximum(weights.min(1), 1e-3)[:, None, None],
        np.ones(places.shape, np.float32),
    )
    choices = np.full(len(words), -1)
    for _ in range(ROUNDS):
        beliefs = weights * incoming.prod(1)
        before, choices = choices, beliefs.argmax(1)
        if np.count_nonzero(choices != before) <= SETTLED * len(words):
            break
        messages = np.bincount(places.ravel(), (beliefs[:, None] / incoming).ravel(), 256 * code.edges.size)
        messages = (messages.reshape(-1, 4, 256) + outside).reshape(-1, 256).astype(np.float32)
        spectra = (messages / messages.sum(1, keepdims=True)) @ HADAMARD
        spectra[np.abs(spectra) < 1e-4] = 1e-4
        products = np.multiply.reduceat(spectra[code.edges], code.starts[:-1])[code.checks.ravel()]
        incoming = np.maximum((products / spectra) @ HADAMARD, 1e-4).ravel()[places]
    return words[symbols, choices]
