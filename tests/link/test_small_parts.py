"""What a user's own code needs: subcarriers, chirps from their indices, and Doppler in ``fade``."""

import numpy as np
import pytest
from reference import small
from scipy import special

import csc_im
from csc_im import Channel


@pytest.mark.parametrize("shifts", [64, 77])
def test_subcarriers_are_the_tones_of_the_definition(rng, shifts):
    wf, spectra = small(shifts), rng.normal(size=(2, 3, shifts, 2)) @ [1, 1j]
    tones = np.exp(2j * np.pi * np.outer(wf.subcarriers, np.arange(-wf.cp_size, wf.fft_size)) / wf.fft_size)
    assert np.allclose(csc_im.from_subcarriers(wf, spectra), spectra @ tones)
    assert np.allclose(csc_im.to_subcarriers(wf, spectra @ tones), spectra)
    with pytest.raises(ValueError, match="shape"):
        csc_im.to_subcarriers(wf, spectra)


@pytest.mark.parametrize("indices", [[3, 4, 4], [-1, 200, 7], [0.5, 3, 9.25]])
def test_a_symbol_of_any_chirps_is_equation_3(rng, indices):
    wf, symbols = small(77), rng.normal(size=(5, 3, 2)) @ [1, 1j]
    expected = (
        wf.coefficients * (symbols @ np.exp(-2j * np.pi * np.outer(indices, wf.subcarriers) / 77)) / 3**0.5
    )
    assert np.allclose(csc_im.chirp_spectra(wf, indices, symbols), expected)


def test_a_fading_path_has_clarkes_correlation_and_the_response_is_its_mean():
    wf, count = small(64), 8000
    doppler, ones = 0.6 / wf.duration, np.ones((count, wf.samples_per_symbol))
    gains, response = csc_im.fade(wf, ones, Channel.from_taps([0], [0]), doppler=doppler, seed=0)
    expected = special.j0(2 * np.pi * doppler * np.arange(wf.samples_per_symbol) / wf.sample_rate)
    assert np.abs(gains[:, 0].conj() @ gains / count - expected).max() < 4 / count**0.5
    assert np.allclose(response, gains[:, wf.cp_size :].mean(1, keepdims=True))


def test_a_fixed_path_is_shifted_by_the_whole_doppler(rng):
    wf = small(64)
    samples, doppler = csc_im.modulate(wf, rng.integers(2, size=wf.bits_per_symbol)), 0.3 / wf.duration
    times = (np.arange(-wf.cp_size, wf.fft_size) - (wf.fft_size - 1) / 2) / wf.sample_rate
    assert np.allclose(
        csc_im.fade(wf, samples, "awgn", doppler=doppler)[0], samples * np.exp(2j * np.pi * doppler * times)
    )
