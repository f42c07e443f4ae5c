"""The page of NumPy and the library give the same, step by step."""

import numpy as np
import pytest
from paper_in_numpy import Scheme
from reference import normal, random_bits, scheme, small

import csc_im


def test_its_defaults_and_its_chirp_are_the_papers():
    plain, wf = Scheme(), csc_im.Waveform()
    assert plain == scheme(wf)
    assert plain.c == pytest.approx(wf.coefficients, abs=1e-7)


@pytest.mark.parametrize(("active", "psk", "separation"), [(1, 8, 1), (2, 4, 8), (3, 2, 3)])
def test_the_mapper_the_modulator_and_both_detectors(rng, active, psk, separation):
    wf = small(32, active=active, psk=psk, separation=separation)
    plain, bits, responses = scheme(wf), random_bits(rng, wf, 60), normal(rng, 60, 32)
    spectra = np.array([plain.spectrum(*plain.map(each)) for each in bits])
    assert csc_im.modulate(wf, bits) == pytest.approx(plain.modulate(spectra))
    heard = plain.modulate(responses * spectra + 0.35 * normal(rng, 60, 32))
    for name, detect in ("greedy", plain.detect_greedy), ("correlation", plain.detect_correlation):
        decided = [plain.demap(*detect(each)) for each in plain.despread(plain.receive(heard), responses)]
        assert csc_im.demodulate(wf, heard, responses, detector=name).tolist() == decided
        assert 0 < (decided != bits).any(1).sum() < 60


@pytest.mark.parametrize("estimator", ["mf", "lmmse"])
def test_both_estimators(rng, estimator):
    wf = small(64)
    plain, variance = scheme(wf), csc_im.noise_variance(wf, snr_db=20)
    for bits in random_bits(rng, wf, 4):
        sent, truth = plain.spectrum(*plain.map(bits)), wf.max_range * rng.uniform([0.1, 0.6], [0.4, 0.9])
        received = [-1, -0.5] @ plain.t(truth) * sent + plain.noise(20, rng)
        ranges, gains = plain.estimate(sent, received, 2, variance if estimator == "lmmse" else None)
        found = csc_im.estimate_range(wf, plain.modulate(received), bits, 2, estimator, snr_db=20)
        assert found.ranges == pytest.approx(ranges, abs=1e-7)
        assert found.gains == pytest.approx(gains, abs=1e-4)


def test_its_noise_has_the_librarys_variance(rng):
    noise = Scheme().noise(7, rng)
    assert noise.var() == pytest.approx(csc_im.noise_variance(csc_im.Waveform(), snr_db=7), rel=4 / 1448**0.5)
