import itertools

import numpy as np
import pytest
import reference
from reference import small
from scipy import special

from csc_im import Waveform, add_noise, bit_llrs, demodulate, fade, modulate, noise_variance


def over_all_words(wf, samples, response, ebn0_db, prior):
    """Extrinsic ratios from the distance between the received spectrum and that of every word."""
    words = np.array(list(itertools.product([0, 1], repeat=wf.bits_per_symbol)))
    spectra = reference.to_spectra(wf, modulate(wf, words))
    distances = np.abs(reference.to_spectra(wf, samples)[:, None] - response[:, None] * spectra) ** 2
    logs = -distances.sum(-1) / noise_variance(wf, ebn0_db=ebn0_db) - prior @ words.T
    sides = [[special.logsumexp(logs[:, column == value], 1) for column in words.T] for value in (0, 1)]
    return np.subtract(*sides).T - prior


def noisy(rng, wf, count, ebn0_db, channel="awgn"):
    bits = reference.random_bits(rng, wf, count)
    faded, response = fade(wf, modulate(wf, bits), channel, seed=rng)
    return bits, add_noise(wf, faded, ebn0_db=ebn0_db, seed=rng), response


@pytest.mark.parametrize(
    "wf",
    [
        small(16),
        small(21, separation=1, psk=4),
        small(70, separation=3, psk=1),  # whose ranks have a high part
        small(12, separation=6, psk=8),
        small(37, active=1, psk=4),
        small(1, active=1, chirp="flat", psk=4, fft_size=4),
    ],
)
@pytest.mark.parametrize(("ebn0_db", "prior_size"), [(-5, 0), (3, 2), (9, 10)])
def test_they_equal_the_sum_over_all_words_in_fading(rng, wf, ebn0_db, prior_size):
    response = reference.normal(rng, 6, wf.shifts)
    sent = reference.to_spectra(wf, modulate(wf, reference.random_bits(rng, wf, 6)))
    samples = add_noise(wf, reference.to_samples(wf, response * sent), ebn0_db=ebn0_db, seed=rng)
    prior = prior_size * rng.normal(size=(6, wf.bits_per_symbol))
    got = bit_llrs(wf, samples, response, ebn0_db=ebn0_db, prior=prior if prior_size else None)
    assert got == pytest.approx(over_all_words(wf, samples, response, ebn0_db, prior), abs=1e-8)


def test_the_list_is_close_to_the_sum_for_bits_that_are_in_doubt(rng):
    wf = small(20, active=3)
    _, samples, response = noisy(rng, wf, 100, 2)
    prior = 0.5 * rng.normal(size=(100, wf.bits_per_symbol))
    exact, listed = (
        over_all_words(wf, samples, response, 2, prior),
        bit_llrs(wf, samples, ebn0_db=2, prior=prior),
    )
    assert np.abs(special.expit(listed) - special.expit(exact)).mean() < 0.01


@pytest.mark.parametrize(
    ("wf", "channel"), [(Waveform(), "awgn"), (Waveform(), "fading"), (Waveform(active=3), "awgn")]
)
def test_at_full_size_a_bit_is_right_as_often_as_it_is_said_to_be(rng, wf, channel):
    bits, samples, response = noisy(rng, wf, 1500, -0.5, channel)
    llrs = bit_llrs(wf, samples, response, ebn0_db=-0.5)
    doubts, wrong = special.expit(-np.abs(llrs)), (llrs < 0) != bits
    for low, high in ((0.003, 0.03), (0.05, 0.15), (0.2, 0.4)):
        surprises = np.where((low < doubts) & (doubts < high), wrong - doubts, 0).sum(
            1
        )  # errors come by symbols
        assert abs(surprises.sum()) < 4 * np.linalg.norm(surprises) < 0.6 * (wrong & (doubts > low)).sum()


@pytest.mark.parametrize("wf", [Waveform(), Waveform(active=4, psk=4), small(16, separation=1)])
@pytest.mark.parametrize("ebn0_db", [15, 60, 190])
def test_sure_bits_stay_finite_and_right_whatever_the_prior_says(rng, wf, ebn0_db):
    bits, samples, _ = noisy(rng, wf, 4, ebn0_db)
    for prior in (None, np.where(bits, -np.inf, np.inf), np.where(bits, 0.5, -0.5)):
        llrs = bit_llrs(wf, samples, ebn0_db=ebn0_db, prior=prior)
        assert np.isfinite(llrs).all()
        assert ((llrs < 0) == bits).all()
    assert (demodulate(wf, samples) == bits).all()


@pytest.mark.parametrize("wf", [Waveform(), Waveform(active=3)])
def test_no_channel_says_nothing_and_batch_axes_are_kept(wf):
    llrs = bit_llrs(wf, np.ones((2, 1, wf.samples_per_symbol)), np.zeros((3, wf.shifts)), snr_db=0)
    assert llrs == pytest.approx(np.zeros((2, 3, wf.bits_per_symbol)), abs=0.01)
    assert bit_llrs(wf, np.ones((0, wf.samples_per_symbol)), snr_db=0).shape == (0, wf.bits_per_symbol)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either snr_db or ebn0_db"),
        ({"snr_db": 0, "prior": np.zeros(20)}, "prior must have shape"),
        ({"snr_db": 0, "prior": np.full(21, np.nan)}, "prior must be finite"),
        ({"snr_db": 0, "response": np.full(1448, 1e200)}, "overflow"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        bit_llrs(Waveform(), np.ones(2560), **arguments)
