"""The kernels behind a burst's map, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from csc_im.kernels.motion.bursts import FREEDOM, RECEIVED, WEIGHT
from csc_im.kernels.motion.maps import delay_energies, local_maxima
from csc_im.kernels.runtime.dft_plans import make_plan
from csc_im.kernels.runtime.rows import padded
from csc_im.radar.motion.searching import mean_tones
from csc_im.sensing.detection.maps import packed


@pytest.mark.parametrize(("rows", "shifts", "points"), [(1, 5, 6), (16, 181, 320), (37, 64, 135)])
def test_energies_are_those_of_the_inverse_dft(rng, rows, shifts, points):
    numbers, scales = np.arange(shifts) - (shifts - 1) // 2, rng.uniform(1, 2, rows) * 1e100
    planar, energies = rng.normal(size=(rows, 2, padded(shifts))).astype(np.float32), np.empty((rows, points))
    delay_energies(make_plan(points, numbers, np.arange(points)), planar, scales, energies)
    tones = np.exp(2j * np.pi * np.outer(numbers, np.arange(points)) / points)
    expected = np.abs((planar[:, 0, :shifts] + 1j * planar[:, 1, :shifts]) @ tones) ** 2
    assert energies / scales[:, None] == pytest.approx(expected, abs=1e-5 * expected.max())


@pytest.mark.parametrize("shape", [(1, 7), (2, 2), (40, 33)])
def test_maxima_go_round_the_columns_but_not_the_rows(rng, shape):
    values, found = rng.integers(20, size=shape).astype(float), np.empty(np.prod(shape), np.int64)
    is_top = values == ndimage.maximum_filter(values, 3, mode=("nearest", "wrap"))
    assert (
        found[: local_maxima(values, 4.0, found)].tolist() == np.flatnonzero(is_top & (values > 4)).tolist()
    )


@pytest.mark.parametrize("count", [1, 16, 1000])
def test_the_mean_of_tones(rng, count):
    times, weights, frequencies = rng.normal(size=50), rng.random(50), 0.37 * np.arange(count) - 11
    expected = np.average(np.exp(2j * np.pi * np.outer(frequencies, times)), axis=1, weights=weights)
    assert mean_tones(times, frequencies, weights) == pytest.approx(expected, abs=1e-11)


def test_a_burst_is_packed_under_its_tapers(rng):
    weights = rng.random((9, 40)) * (rng.random((9, 40)) > 0.2)
    response, over_time, over_band = rng.normal(size=(3, 9, 80)).view(complex), rng.random(9), rng.random(40)
    burst, tapered = (
        packed(response * weights, weights, over_time, over_band),
        weights * np.outer(over_time, over_band),
    )
    assert burst.weights[:, :40] == pytest.approx(tapered)
    assert burst.matched[:, :, 0, :40] + 1j * burst.matched[:, :, 1, :40] == pytest.approx(response * tapered)
    expected = np.sum(np.abs(response) ** 2 * tapered), tapered.sum(), 3 * np.count_nonzero(weights)
    assert burst.totals[[RECEIVED, WEIGHT, FREEDOM]] == pytest.approx(expected)
