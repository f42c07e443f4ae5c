import numpy as np
import pytest
import reference
from hypothesis import given, strategies as st
from reference import normal, random_bits, small, small_waveforms

from csc_im import (
    Waveform,
    add_noise,
    bit_llrs,
    demap_bits,
    demodulate,
    fade,
    map_bits,
    modulate,
    preset,
    sweep_ber,
    transmit,
)
from csc_im.link.detection import detect_spectra
from csc_im.support.notices import collecting

DETECTORS = ["greedy", "correlation", "ml"]


@given(small_waveforms())
def test_samples_follow_the_definition(wf):
    bits = random_bits(np.random.default_rng(0), wf, 5)
    tones = np.exp(2j * np.pi * np.outer(wf.subcarriers, np.arange(-wf.cp_size, wf.fft_size)) / wf.fft_size)
    assert np.allclose(modulate(wf, bits), reference.spectra(wf, *map_bits(wf, bits)) @ tones, atol=1e-12)


@given(small_waveforms(most_shifts=200))
def test_noiseless_round_trip_with_ml(wf):
    bits = random_bits(np.random.default_rng(0), wf, 40)
    assert (demodulate(wf, modulate(wf, bits)) == bits).all()


@pytest.mark.parametrize(
    "wf",
    [
        Waveform(active=8),
        Waveform("sinusoidal", active=4, separation=1, psk=4),
        Waveform(psk=1024),
        Waveform(psk=1),
        Waveform(shifts=1447, cp_size=0),
        Waveform(shifts=65536, fft_size=1 << 17, deviation=60000),
    ],
)
def test_round_trip_through_fading_at_full_size(rng, wf):
    bits = random_bits(rng, wf, 200 if wf.shifts < 2000 else 3)
    samples, response = fade(wf, modulate(wf, bits), "fading" if wf.cp_size else "awgn", seed=1)
    assert (demodulate(wf, samples, response) == bits).all()


def noisy_frames(wf, seed, deviation, fading):
    rng = np.random.default_rng(seed)
    response = normal(rng, 30, wf.shifts) if fading else np.ones((30, wf.shifts))
    received = response * reference.spectra(wf, *map_bits(wf, random_bits(rng, wf, 30)))
    return received + deviation * normal(rng, 30, wf.shifts), response


def assert_best(decided, bits, merits):
    """Each decision has the bits of a word whose merit is the largest, to single precision."""
    for row, merit in zip(decided, merits, strict=True):
        assert merit[(bits == row).all(1)].max() >= merit.max() - 1e-5 * np.abs(merit).max()


@given(small_waveforms(most_shifts=18), st.integers(0, 99), st.sampled_from([0.1, 0.4, 3.0]), st.booleans())
def test_correlation_and_ml_equal_exhaustive_search(wf, seed, deviation, fading):
    received, response = noisy_frames(wf, seed, deviation, fading)
    indices, symbols, bits = reference.all_words(wf)
    samples = reference.to_samples(wf, received)
    words = reference.spectra(wf, indices, symbols)
    sent = 2**wf.bits_per_symbol
    correlations = ((received * response.conj()) @ words.conj().T).real
    energies = np.abs(response) ** 2 @ np.abs(words.T) ** 2
    assert_best(demodulate(wf, samples, response, "correlation"), bits, correlations)
    assert_best(demodulate(wf, samples, response, "ml"), bits[:sent], (2 * correlations - energies)[:, :sent])


@given(small_waveforms(most_active=5, most_shifts=20), st.integers(0, 99))
def test_greedy_takes_the_strongest_chirp_that_leaves_room(wf, seed):
    received, response = noisy_frames(wf, seed, 1.0, True)
    points = np.exp(2j * np.pi * np.arange(wf.psk) / wf.psk)
    values = (reference.despread(wf, received, response)[..., None] * points.conj()).real
    for value, row in zip(
        values, demodulate(wf, reference.to_samples(wf, received), response, "greedy"), strict=True
    ):
        chosen, possible = [], reference.combinations(wf.shifts, wf.active, wf.separation)
        while len(chosen) < wf.active:
            chosen.append(
                max({i for each in possible for i in each} - set(chosen), key=value.max(1).__getitem__)
            )
            possible = [each for each in possible if chosen[-1] in each]
        assert (row == demap_bits(wf, chosen, points[value.argmax(1)[chosen]])).all()


@pytest.mark.parametrize("separation", [1, 362])
def test_ml_equals_exhaustive_search_at_full_size(rng, separation):
    wf = Waveform("sinusoidal", separation=separation)
    samples, response = fade(wf, modulate(wf, random_bits(rng, wf, 6)), seed=2)
    samples = add_noise(wf, samples, ebn0_db=-1, seed=3)
    first, second = np.triu_indices(wf.shifts, separation)
    first, second = (side[second - first <= wf.shifts - separation][: 2**19] for side in (first, second))
    gains, signs = response * wf.coefficients, [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    outputs = reference.despread(wf, reference.to_spectra(wf, samples), gains / wf.coefficients).real
    for d, g, row in zip(
        outputs,
        reference.despread(wf, gains, gains / wf.coefficients).real,
        demodulate(wf, samples, response),
        strict=True,
    ):
        merits = np.transpose(
            [a * d[first] + b * d[second] - a * b * g[second - first] / 2**0.5 for a, b in signs]
        )
        assert row.tolist() == reference.binary(int(merits.argmax()), 21)


def test_the_list_search_is_no_farther_than_the_other_detectors_or_the_truth(rng):
    wf = Waveform(active=4)
    bits = random_bits(rng, wf, 500)
    samples, response = fade(wf, modulate(wf, bits), seed=1)
    samples = add_noise(wf, samples, ebn0_db=3, seed=2)

    def distance(words):
        expected = response * reference.spectra(wf, *map_bits(wf, words))
        return (np.abs(reference.to_spectra(wf, samples) - expected) ** 2).sum(1)

    nearest = distance(demodulate(wf, samples, response))
    for rival in (bits, demodulate(wf, samples, response, "correlation")):
        assert np.mean(nearest > distance(rival) + 1e-4) <= 0.01


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_does_not_matter(rng, detector, scale):
    wf = Waveform()
    bits = random_bits(rng, wf, 3)
    assert (demodulate(wf, scale * modulate(wf, bits), np.full(wf.shifts, scale), detector) == bits).all()


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(
    "wf", [small(24, active=4, separation=6), small(25, active=3, separation=8), small(9, psk=1)]
)
@pytest.mark.parametrize(("level", "gain"), [(0, 1), (1, 0), (1e300, 1e-300), (1e-300, 1e300), (1e307, 1)])
def test_degenerate_input_still_gives_bits(detector, wf, level, gain):
    bits = demodulate(wf, np.full(wf.samples_per_symbol, level), np.full(wf.shifts, gain), detector)
    assert bits.shape == (wf.bits_per_symbol,)
    assert set(bits) <= {0, 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(2048),), "shape"),
        ((np.full(2560, np.nan),), "NaN"),
        ((np.zeros(2560), np.ones(5)), "response"),
        ((np.zeros((2, 2560)), np.ones((3, 1448))), "do not match"),
        ((np.zeros(2560), None, "best"), "greedy, correlation, ml"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        demodulate(Waveform(), *arguments)


@pytest.mark.parametrize("wf", [small(24), Waveform(shifts=24, deviation=20, fft_size=1 << 16, cp_size=8)])
@pytest.mark.parametrize("precision", [np.complex64, complex])
@pytest.mark.parametrize("fault", [np.nan, -np.inf, complex(0, np.inf)])
def test_one_number_that_is_not_finite_is_found_anywhere(wf, precision, fault):
    for name, where in (("samples", 0), ("samples", -1), ("response", 0), ("response", -1)):
        arguments = {
            "samples": np.ones((18, wf.samples_per_symbol), precision),
            "response": np.ones((18, wf.shifts), precision),
        }
        arguments[name][-1, where] = fault
        with pytest.raises(ValueError, match=f"{name} must be finite"):
            demodulate(wf, **arguments)


@pytest.mark.parametrize("precision", [np.complex64, complex])
def test_a_symbols_bits_do_not_depend_on_its_batch(rng, precision):
    wf = Waveform()
    samples, response = fade(wf, modulate(wf, random_bits(rng, wf, 300)), seed=1)
    scales = 10 ** rng.uniform(-20, 20, (300, 1))
    samples, response = (
        (scales * add_noise(wf, samples, ebn0_db=-3, seed=2)).astype(precision),
        scales * response,
    )
    together = demodulate(wf, samples, response)
    for some in (slice(0, 1), slice(5, 22), slice(299, 300)):
        assert (demodulate(wf, samples[some], response[some]) == together[some]).all()
    assert (together == detect_spectra(wf, reference.to_spectra(wf, samples), response, "ml")).all()


def told_of_the_list_search(function, *arguments, **options):
    with collecting() as notices:
        result = function(*arguments, **options)
    return result, "list_search" in {notice.kind for notice in notices}


def test_no_noiseless_word_is_wrong_without_a_notice(rng):
    wrong = silent = 0
    for trial in range(60):
        shifts, active = int(rng.integers(24, 100)), int(rng.integers(3, 6))
        wf = Waveform(
            shifts=shifts,
            deviation=shifts * rng.uniform(0.1, 0.95),
            fft_size=128,
            cp_size=0,
            active=active,
            psk=4,
            separation=1,
        )
        echo = trial % 2 * 0.9 * np.exp(-2j * np.pi * wf.subcarriers * rng.uniform(0, 0.25))
        bits = random_bits(rng, wf, 30)
        spectra = np.fft.fft(modulate(wf, bits))
        spectra[:, wf.subcarriers] *= 1 + echo
        heard, is_told = told_of_the_list_search(demodulate, wf, np.fft.ifft(spectra), 1 + echo)
        assert is_told or (heard == bits).all()
        wrong, silent = wrong + (heard != bits).any(), silent + (not is_told)
    assert min(wrong, silent) >= 5


def test_every_user_of_the_list_search_tells_of_alike_chirps(tmp_path):
    for wf, are_alike in (
        (preset("sdr", active=3, deviation=20, separation=1), True),
        (preset("sdr", active=2, deviation=20, separation=1), False),
        (preset("sdr", active=3), False),
    ):
        samples = modulate(wf, np.zeros(wf.bits_per_symbol, int))
        assert told_of_the_list_search(demodulate, wf, samples)[1] == are_alike
        assert not told_of_the_list_search(demodulate, wf, samples, detector="greedy")[1]
        assert told_of_the_list_search(bit_llrs, wf, samples, ebn0_db=5)[1] == are_alike
        assert told_of_the_list_search(sweep_ber, wf, ebn0_db=5, frames=16)[1] == are_alike
        assert told_of_the_list_search(transmit, wf, b"a", tmp_path / "sent")[1] == are_alike
