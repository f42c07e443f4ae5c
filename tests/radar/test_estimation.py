import numpy as np
import pytest
from reference import random_bits, small, spectra, steering, to_spectra
from scipy import optimize

from csc_im import (
    Waveform,
    add_noise,
    demap_bits,
    estimate_range,
    map_bits,
    modulate,
    noise_variance,
    radar_echo,
    range_bound,
)
from csc_im.kernels.radar.estimators import JOINT, Search
from csc_im.radar.echoes import matched_sums
from csc_im.radar.estimation import estimate_from_sums

WF = Waveform()
ESTIMATORS = ["mf", "lmmse", "joint"]


def test_the_echo_follows_the_definition(rng):
    bits = random_bits(rng, WF)
    expected = to_spectra(WF, modulate(WF, bits)) * ([0.3j, -1] @ steering(WF, [0.1234, 6.54321]))
    assert np.allclose(to_spectra(WF, radar_echo(WF, bits, [0.1234, 6.54321], [0.3j, -1])), expected)


@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("shifts", "carrier"), [(47, 3e10), (64, 6e9)])
def test_the_scan_equals_a_dense_search(rng, coherent, estimator, shifts, carrier):
    wf = small(shifts, carrier=carrier, separation=1)
    bits, snr_db = random_bits(rng, wf, 200), -10  # so noisy that many peaks compete
    echo = add_noise(wf, radar_echo(wf, bits, rng.uniform(0, wf.max_range, (200, 1))), snr_db=snr_db, seed=1)
    found = estimate_range(wf, echo, bits, 1, estimator, coherent, snr_db).ranges[:, 0]
    sent = to_spectra(wf, modulate(wf, bits))
    matched = sent.conj() * to_spectra(wf, echo)
    if estimator == "lmmse":
        matched /= np.abs(sent) ** 2 + noise_variance(wf, snr_db=snr_db)
    objective = (lambda z: np.abs(z.real)) if coherent else np.abs
    dense = objective(matched @ steering(wf, np.linspace(0, wf.max_range, 20_001)).conj().T).max(1)
    ours = objective((matched * steering(wf, found).conj()).sum(1))
    assert (ours >= dense * (1 - 1e-9)).all()
    assert ((found >= 0) & (found <= wf.max_range)).all()


@pytest.mark.parametrize("points", [100, 777, 5000])
def test_the_coarse_search_stays_by_its_best_sample(rng, points):
    wf = small(64, separation=1, carrier=3.1e10)
    bits = random_bits(rng, wf, 100)
    echo = add_noise(wf, radar_echo(wf, bits, 0.2), snr_db=-10, seed=1)
    grid = np.arange(points // 4 + 1) * 4 * wf.max_range / points
    matched = to_spectra(wf, modulate(wf, bits)).conj() * to_spectra(wf, echo)
    best = grid[np.abs((matched @ steering(wf, grid).conj().T).real).argmax(1)]
    found = estimate_range(wf, echo, bits, estimator="mf", coarse_grid=points).ranges[:, 0]
    assert np.abs(found - best).max() < 1.5 * wf.range_resolution


def test_mf_is_the_papers_successive_cancellation(rng):
    wf = Waveform(separation=1)
    bits = random_bits(rng, wf)
    echo, sent = radar_echo(wf, bits, [2.0, 2.1], [-1, -0.5]), to_spectra(wf, modulate(wf, bits))
    left, expected = to_spectra(wf, echo), []
    for near in (2.0, 2.1):
        grid = near + np.linspace(-3e-3, 3e-3, 3001)
        values = (steering(wf, grid).conj() @ (sent.conj() * left)).real
        expected.append(grid[np.abs(values).argmax()])
        left = left - values[np.abs(values).argmax()] / np.sum(np.abs(sent) ** 2) * sent * steering(
            wf, expected[-1]
        )
    assert estimate_range(wf, echo, bits, 2, "mf").ranges == pytest.approx(expected, abs=4e-6)


def test_joint_is_a_least_squares_optimum(rng):
    bits = random_bits(rng, WF)
    echo = add_noise(WF, radar_echo(WF, bits, [2, 2.03], [-1, -0.5]), snr_db=20, seed=1)
    found, sent = estimate_range(WF, echo, bits, 2), to_spectra(WF, modulate(WF, bits))

    def residual(x):
        return (
            (to_spectra(WF, echo) - sent * (x[2:] @ steering(WF, [2, 2.03] + 1e-3 * x[:2])))
            .copy()
            .view(float)
        )

    fit = optimize.least_squares(residual, [0, 0, -1, -0.5], xtol=1e-12, ftol=1e-14).x
    assert found.ranges == pytest.approx([2, 2.03] + 1e-3 * fit[:2], abs=0.02 * found.uncertainties.min())
    assert found.snr_db == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("place", [0, 1e-5, 3.14159, WF.max_range - 1e-5, WF.max_range])
@pytest.mark.parametrize("gain", [-1, 1e-100])
def test_one_target_without_noise(rng, estimator, coherent, place, gain):
    bits = random_bits(rng, WF)
    found = estimate_range(WF, radar_echo(WF, bits, place, gain), bits, 1, estimator, coherent, np.inf)
    assert found.ranges == pytest.approx([place], abs=1e-9)
    assert found.gains / gain == pytest.approx([1], abs=1e-5)


@pytest.mark.parametrize("targets", [3, None])
@pytest.mark.parametrize("gains", [[1, -0.3, 0.05], [1j, 0.3 - 0.2j, -0.05]])
def test_targets_at_both_ends_of_the_window(rng, targets, gains):
    bits, places = random_bits(rng, WF, 20), [0, 3, WF.max_range]
    found = estimate_range(
        WF, radar_echo(WF, bits, places, gains), bits, targets, coherent=np.isrealobj(gains)
    )
    assert np.allclose(found.ranges, places, atol=1e-8)
    assert np.allclose(found.gains, gains, atol=1e-4)


@pytest.mark.parametrize("spacing", [0.0023, 0.0046, 0.01])
def test_targets_within_a_cell_fit_at_least_as_well_as_the_truth(rng, spacing):
    bits = random_bits(rng, WF, 100)
    clean = radar_echo(WF, bits, [2, 2 + spacing], [-1, 0.1])
    echo = add_noise(WF, clean, snr_db=40, seed=1)
    found = estimate_range(WF, echo, bits, 2)
    costs = [
        np.sum(np.abs(to_spectra(WF, echo - fit)) ** 2, 1)
        for fit in (radar_echo(WF, bits, found.ranges, found.gains), clean)
    ]
    assert np.mean(costs[0] > costs[1]) <= 0.02


def test_a_spike_that_two_targets_share_is_not_taken_for_one():
    wf = Waveform(separation=1)
    bits, lag = demap_bits(wf, [0, 50], [1, 1]), 50 / 1448 * 4 * wf.max_range
    places = [2, 2 + 2 * lag]
    gains = np.exp(4j * np.pi * wf.carrier * np.array(places) / 299_792_458)
    for targets in (2, None):
        found = estimate_range(wf, radar_echo(wf, bits, places, gains), bits, targets, coherent=False)
        assert found.ranges == pytest.approx(places, abs=1e-8)


@pytest.mark.parametrize("estimator", ["mf", "joint"])
@pytest.mark.parametrize("snr_db", [None, 30])
def test_spare_targets_come_back_with_no_gain(rng, estimator, snr_db):
    bits = random_bits(rng, WF, 50)
    echo = radar_echo(WF, bits, 3.0)
    found = estimate_range(
        WF, echo if snr_db is None else add_noise(WF, echo, snr_db=snr_db, seed=1), bits, 3, estimator
    )
    assert np.allclose(np.sort(np.abs(found.gains)), [0, 0, 1], atol=0.01)
    assert np.allclose(found.ranges[np.abs(found.gains) > 0.5], 3.0, atol=1e-5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_all_zero_echo(estimator):
    found = estimate_range(WF, np.zeros(2560), np.zeros(21), 2, estimator, snr_db=10)
    assert found.gains.tolist() == [0, 0]
    assert np.isinf(found.uncertainties).all()
    assert estimate_range(WF, np.zeros(2560), np.zeros(21), None, estimator, snr_db=10).ranges.shape == (0,)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_counting_pads_shorter_lists(rng, estimator):
    bits = random_bits(rng, WF, 3)
    echo = add_noise(WF, radar_echo(WF, bits, [2, 5], [[0, 0], [0, 1], [1, 0.2]]), snr_db=20, seed=1)
    found = estimate_range(WF, echo, bits, None, estimator, snr_db=20, false_alarm=1e-6)
    assert found.count.tolist() == [0, 1, 2]
    assert np.allclose(found.ranges, [[np.nan, np.nan], [5, np.nan], [2, 5]], atol=2e-3, equal_nan=True)


def test_combined_symbols_reach_their_joint_bound(rng):
    wf = small(64)
    bits = random_bits(rng, wf, 1000, 4)
    echo = add_noise(wf, radar_echo(wf, bits, 0.2), snr_db=20, seed=1)
    bounds = range_bound(wf, bits, 0.2, snr_db=20, combine=True)
    assert np.std((estimate_range(wf, echo, bits, combine=True).ranges - 0.2) / bounds) == pytest.approx(
        1, abs=4 / 2000**0.5
    )
    assert bounds.mean() == pytest.approx(range_bound(wf, bits, 0.2, snr_db=20).mean() / 2, rel=0.02)


@pytest.mark.parametrize("gains", [[-1, 0.5, 0.1], [1j, 0.5 - 0.2j, 0.1]])
def test_the_bound_equals_that_of_numerical_derivatives(rng, gains):
    wf, places, coherent = Waveform("sinusoidal", separation=1), np.array([2, 2.02, 5]), np.isrealobj(gains)
    bits = random_bits(rng, wf)
    sent, start = to_spectra(wf, modulate(wf, bits)), np.r_[places, np.real(gains), np.imag(gains)]

    def mean(x):
        return sent * ((x[3:6] + 1j * x[6:]) @ steering(wf, x[:3]))

    columns = np.array(
        [(mean(start + h) - mean(start - h)) / 2e-7 for h in 1e-7 * np.eye(9)[: 6 if coherent else 9]]
    )
    fisher = 2 * (columns @ columns.conj().T).real / noise_variance(wf, snr_db=10)
    expected = np.sqrt(np.diag(np.linalg.inv(fisher)))[:3]
    assert range_bound(wf, bits, places, gains, snr_db=10, coherent=coherent) == pytest.approx(
        expected, rel=1e-4
    )


def test_ranges_that_the_echo_does_not_determine_have_no_bound():
    assert np.isinf(range_bound(WF, np.zeros(21), [1, 1, 2, 3], [1, 1, 0, 1], snr_db=10)).tolist() == [
        True,
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: radar_echo(WF, b, 7.3), "prefix"),
        (lambda b: radar_echo(WF, b, -0.1), "prefix"),
        (lambda b: radar_echo(WF, b, [1, 2], [1, 2, 3]), "do not match"),
        (lambda b: estimate_range(WF, np.zeros(100), b), "shape"),
        (lambda b: estimate_range(WF, np.full(2560, np.inf), b), "finite"),
        (lambda b: estimate_range(WF, np.full(2560, 1e300), b), "overflows"),
        (lambda b: estimate_range(WF, np.zeros(2560), b, 0), "targets"),
        (lambda b: estimate_range(WF, np.zeros(2560), b, estimator="lmmse"), "snr_db"),
        (lambda b: estimate_range(WF, np.zeros(2560), b, None, false_alarm=0), "false_alarm"),
        (lambda b: estimate_range(WF, np.zeros(2560), b, combine=True), "axis"),
        (lambda b: estimate_range(Waveform(carrier=0), np.zeros(2560), b), "noncoherent"),
        (lambda b: estimate_range(Waveform(cp_size=0), np.zeros(2048), b), "cp_size"),
        (lambda b: range_bound(WF, b, 1, 1j, snr_db=0), "coherent=False"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.zeros(21))


LONG = Waveform(shifts=64, deviation=50, fft_size=1 << 16, cp_size=1 << 14)  # beyond the kernels' own DFT


@pytest.mark.parametrize("wf", [small(64), small(64, fft_size=181), small(64, fft_size=77), LONG])
@pytest.mark.parametrize(("estimates", "combined"), [(19, 1), (7, 3), (2, 21)])
@pytest.mark.parametrize("precision", [np.complex64, complex])
def test_the_kernels_own_dft_and_sums_equal_numpys(rng, wf, estimates, combined, precision):
    bits = random_bits(rng, wf, estimates * combined).reshape(estimates, combined, -1)
    echo = add_noise(wf, radar_echo(wf, bits, wf.max_range / 3), snr_db=20, seed=0).astype(precision)
    found = estimate_range(wf, echo, bits, coherent=False, combine=True)
    sums = matched_sums(spectra(wf, *map_bits(wf, bits)), to_spectra(wf, echo.astype(complex)))
    search = Search(JOINT, coherent=False, most=1, false_alarm=0.0, observations=combined * wf.shifts)
    ranges, gains, uncertainties, _ = estimate_from_sums(wf, search, *sums, np.nan)
    assert found.ranges == pytest.approx(ranges, rel=1e-10)
    assert found.gains == pytest.approx(gains, rel=1e-8)
    assert found.uncertainties == pytest.approx(uncertainties, rel=1e-8)


@pytest.mark.parametrize("wf", [small(64), LONG])
@pytest.mark.parametrize("where", [0, -1])
@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_one_sample_that_is_not_finite_is_found_anywhere(wf, where, fault):
    echo = np.ones((18, wf.samples_per_symbol), complex)
    echo[-1, where] = fault
    with pytest.raises(ValueError, match="echo must be finite"):
        estimate_range(wf, echo, np.zeros(wf.bits_per_symbol), coherent=False)
