import numpy as np
import pytest
from reference import random_bits, small, to_spectra

from csc_im import Channel, Waveform, add_noise, fade, modulate


@pytest.mark.parametrize(("shifts", "fft_size"), [(16, 17), (63, 256), (1448, 2048), (1448, 8192)])
def test_measured_snr_equals_requested_snr(rng, shifts, fft_size):
    wf, frames = small(shifts, fft_size=fft_size), 200_000 // shifts
    samples = modulate(wf, random_bits(rng, wf, frames))
    signal = np.mean(np.abs(to_spectra(wf, samples)) ** 2)
    for level, ratio in (({"snr_db": 7}, 1), ({"ebn0_db": 7}, shifts / wf.bits_per_symbol)):
        noise = np.mean(np.abs(to_spectra(wf, add_noise(wf, samples, **level, seed=1) - samples)) ** 2)
        assert ratio * signal / noise == pytest.approx(
            10**0.7, rel=4 / (frames * shifts) ** 0.5 + 1 / frames**0.5
        )


def test_fading_has_the_papers_profile(rng):
    wf, frames = Waveform(), 4000
    samples = modulate(wf, random_bits(rng, wf, frames))
    received, response = fade(wf, samples, seed=1)
    assert np.allclose(to_spectra(wf, received), response * to_spectra(wf, samples))
    paths = np.exp(-2j * np.pi * np.outer(wf.subcarriers / wf.duration, [0, 10e-9, 20e-9]))
    taps = np.linalg.lstsq(paths, response.T)[0]
    powers, k = np.array([1, 0.1, 0.01]) / 1.11, np.array([10, 0, 0])
    assert taps.var(1) == pytest.approx(powers / (k + 1), rel=4 / frames**0.5)
    assert taps.mean(1) == pytest.approx(np.sqrt(powers * k / (k + 1)), abs=4 * (0.1 / frames) ** 0.5)


def test_a_late_path_is_a_linear_convolution(rng):
    wf = small(32, sample_rate=1e9, carrier=1e9)
    samples = modulate(wf, random_bits(rng, wf, 6))
    received, _ = fade(wf, samples, Channel.from_taps([0, 101e-9], [0, 0], np.inf))
    taps = np.zeros(102)
    taps[[0, 101]] = 1 / np.sqrt(np.mean(np.abs(1 + np.exp(-2j * np.pi * wf.subcarriers * 101 / 64)) ** 2))
    assert np.allclose(received.ravel(), np.convolve(samples.ravel(), taps)[: samples.size])


def test_taps_may_be_unsorted_offset_and_split():
    whole = Channel.from_taps([0, 10e-9], [0, -10], [1, 0])
    assert Channel.from_taps(
        [15e-9, 5e-9, 5e-9], [3 - 10 + 0.0103, 0, 0], [0, np.inf, 0]
    ).scatter == pytest.approx(whole.scatter, rel=1e-5)


@pytest.mark.parametrize("arguments", [([], []), ([0, 1], [0]), ([0], [np.nan]), ([0], [0], -3)])
def test_bad_taps_are_refused(arguments):
    with pytest.raises(ValueError, match=r"taps|length|finite|negative"):
        Channel.from_taps(*arguments)


def test_a_path_many_symbols_late_is_refused():
    with pytest.raises(ValueError, match="unit"):
        fade(Waveform(), np.zeros(2560), Channel.from_taps([0, 1e-3], [0, 0]))
