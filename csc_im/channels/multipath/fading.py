"""Passing symbols through a multipath channel."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ...kernels.runtime import batches
from ...support import checks
from ...waveform.parameters import Waveform
from ...waveform.symbols import samples_to_spectra, spectra_to_samples
from ..noise import Seed, complex_normal, generator
from .channel import Channel, ChannelName, as_channel, stream_modes, subcarrier_modes, symbols_late
from .doppler import check_doppler, variation


def draw_responses(
    modes: tuple[np.ndarray, np.ndarray], steps: np.ndarray, variates: np.ndarray, steady: complex = 1.0
) -> np.ndarray:
    """Return frequency responses as the mean of each time step, times ``steady``, plus the weighted fading modes."""
    return modes[0][steps] * steady + variates @ modes[1]


def interfere(symbols: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Filter each run of symbols (runs, late + 2, samples) as one stream, and return its second-last symbol."""
    streams = fft.fft(symbols.reshape(len(symbols), -1)) * responses
    return fft.ifft(streams, overwrite_x=True).reshape(symbols.shape)[:, -2]


def fade(
    wf: Waveform,
    samples: ArrayLike,
    channel: ChannelName | Channel = "fading",
    *,
    doppler: float = 0.0,
    seed: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Pass symbols (..., cp_size + fft_size) through a channel that is drawn anew for each.

    Returns the received samples, without noise, and the responses H_k (..., M) for ``demodulate``. If a path
    is later than the prefix, the symbols are sent one after another in the array's order, and interfere.

    Args:
        doppler: The largest Doppler shift in Hz, by which the paths vary within each symbol, as in ``sweep_ber``.
            The responses are then the means over the symbol without its prefix.

    >>> import csc_im
    >>> wf = csc_im.Waveform()
    >>> faded, response = csc_im.fade(wf, csc_im.modulate(wf, np.zeros((5, 21))), "fading", seed=0)
    >>> faded.shape, response.shape
    ((5, 2560), (5, 1448))
    """
    channel, rng = as_channel(channel), generator(seed)
    samples = checks.numeric("samples", samples, wf.samples_per_symbol)
    late = symbols_late(wf, channel)
    rows = checks.as_rows(samples, samples.shape[:-1], complex)
    modes = subcarrier_modes(wf, channel)
    steps = rng.integers(len(modes[0]), size=len(rows))
    doppler = checks.number("doppler", doppler)
    check_doppler(wf, doppler)
    moving = variation(wf, doppler, bool(channel.scatter.any()), wf.cp_size)
    variates = complex_normal(rng, (len(moving.shapes), len(rows), len(modes[1])))
    received, responses = np.zeros_like(rows), np.zeros((len(rows), wf.shifts), complex)
    if late:
        stream, fine = np.pad(rows, ((late, 1), (0, 0))), stream_modes(wf, channel)
    for some in batches.slices(len(rows), (late + 2) * wf.samples_per_symbol):
        # Each term of the expansion is a time-invariant channel, followed by a gain that varies in time.
        for shape, spread, shift, fades in zip(*moving, variates[:, some], strict=True):
            term = draw_responses(modes, steps[some], spread * fades, shift)
            if late:
                runs = stream[np.arange(len(rows))[some, None] + np.arange(late + 2)]
                passed = interfere(runs, draw_responses(fine, steps[some], spread * fades, shift))
            else:
                passed = spectra_to_samples(wf, samples_to_spectra(wf, rows[some]) * term)
            received[some] += passed * shape
            responses[some] += term * shape[wf.cp_size :].mean()
    return received.reshape(samples.shape), responses.reshape(*samples.shape[:-1], wf.shifts)
