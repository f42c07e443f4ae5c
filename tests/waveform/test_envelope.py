import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import random_bits, small, steering, to_spectra

from csc_im import Waveform, autocorrelation, demap_bits, modulate, pmepr_db, radar_echo, range_profile


@given(st.integers(64, 300), st.integers(1, 8), st.sampled_from([2, 4, 8]), st.floats(0.1, 0.45))
def test_pmepr_of_untruncated_chirps_is_at_most_10_log_l(shifts, active, psk, width):
    wf = small(shifts, chirp="sinusoidal", deviation=width * shifts, active=active, psk=psk, separation=1)
    assert pmepr_db(wf, random_bits(np.random.default_rng(0), wf, 20)).max() <= 10 * np.log10(active) + 1e-4


def test_pmepr_is_the_peak_of_the_oversampled_symbol(rng):
    bits = random_bits(rng, Waveform(), 5)
    peaks = np.abs(modulate(Waveform(fft_size=8 * 2048), bits)).max(1)
    assert pmepr_db(Waveform(), bits) == pytest.approx(20 * np.log10(peaks), abs=1e-4)


def test_two_chirps_put_a_spike_at_their_distance():
    wf = Waveform(separation=1)
    ranges, magnitudes = autocorrelation(wf, demap_bits(wf, [10, 110], [1, 1]))
    magnitudes[ranges < 0.1] = 0
    assert ranges[magnitudes.argmax()] == pytest.approx(100 / 1448 * 4 * wf.max_range, abs=0.003)
    assert magnitudes.max() == pytest.approx(0.5, abs=0.01)


def test_separation_clears_the_window_of_spikes(rng):
    ranges, magnitudes = autocorrelation(Waveform(), random_bits(rng, Waveform(), 300))
    assert magnitudes[:, (ranges > 0.2) & (ranges < Waveform().clear_range - 0.2)].max() < 0.05


def test_the_profile_is_the_matched_filter(rng):
    wf = small(64)
    bits = random_bits(rng, wf, 3)
    echo = radar_echo(wf, bits, [0.1, 0.3], [1j, 0.4])
    ranges, profile = range_profile(wf, echo, bits, combine=True)
    sent = to_spectra(wf, modulate(wf, bits))
    expected = (
        steering(wf, ranges).conj() @ (sent.conj() * to_spectra(wf, echo)).sum(0) / np.sum(np.abs(sent) ** 2)
    )
    assert np.allclose(profile, np.abs(expected))
