"""The kernels behind a burst's map, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import ndimage

import csc_im
from csc_im.kernels.motion.bursts import FREEDOM, RECEIVED, WEIGHT
from csc_im.kernels.motion.maps import local_maxima, training_levels
from csc_im.radar.motion.geometry import Geometry
from csc_im.radar.motion.searching import mean_tones, speed_axis
from csc_im.sensing.detection.maps import MatchedFilter
from csc_im.sensing.estimate import ChannelEstimate, band_taper, time_taper

WF = csc_im.Waveform(shifts=40, deviation=32, fft_size=64, cp_size=16, sample_rate=2e9, carrier=60e9)


def matched_filter(response, weights, times, tapered):
    geometry = Geometry(WF, times, len(response))
    estimate = ChannelEstimate(WF, response * weights, weights, times, np.ones(len(times), int))
    return MatchedFilter(geometry, estimate, speed_axis(geometry, geometry.unambiguous_velocity), tapered)


@pytest.mark.parametrize(("antennas", "scale"), [(1, 1.0), (3, 1e100)])
def test_a_map_is_the_matched_filter_written_out(rng, antennas, scale):
    """The keystone transform's error is near -40 dB, or 1% rms, on each of two axes."""
    response, times = rng.normal(size=(antennas, 9, 80)).view(complex), np.cumsum(rng.uniform(1, 2, 9)) * 1e-4
    filtered = matched_filter(scale * response, np.ones((9, 40)), times, tapered=False)
    (energy, speeds, sines), layout = filtered.map(filtered.burst), filtered.geometry.layout
    cycles, delays = layout.window.carrier + WF.subcarriers, np.arange(energy.shape[2]) / energy.shape[2]
    moves, beams = (
        np.exp(2j * np.pi * np.outer(values, positions)[..., None] * cycles)
        for values, positions in ((speeds, layout.times), (sines, layout.antennas))
    )
    spectra = np.einsum("ank,vnk,sak->vsk", response, moves, beams)
    expected = np.abs(spectra @ np.exp(2j * np.pi * np.outer(WF.subcarriers, delays))) / response.size**0.5
    assert np.linalg.norm(np.sqrt(energy) / scale - expected) < 0.02 * np.linalg.norm(expected)


def test_training_cells_wrap_around_and_count_only_on_a_ridge(rng):
    energy, levels = rng.exponential(size=(12, 2, 30)), np.empty(50)
    cells, steps = rng.integers(energy.shape, size=(50, 3)), rng.integers(-5, 6, size=(10, 2))
    training_levels(energy, cells, steps, 2.0, 0.8, levels)
    rows, beams, columns = cells.T[..., None]
    training = energy[(rows + steps[:, 0]) % 12, beams, (columns + steps[:, 1]) % 30]
    means = np.minimum(training, 2).mean(1)
    assert levels == pytest.approx(np.maximum(np.median(training, 1) / np.log(2), means) * (means > 0.8))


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
    response, times = rng.normal(size=(3, 9, 80)).view(complex), np.arange(9) * 1e-4
    tapered = weights * np.outer(time_taper(times), band_taper(WF))
    tapered *= weights.sum() / tapered.sum()
    burst = matched_filter(response, weights, times, tapered=True).burst
    assert burst.weights[:, :40] == pytest.approx(tapered)
    assert burst.matched[:, :, 0, :40] + 1j * burst.matched[:, :, 1, :40] == pytest.approx(response * tapered)
    expected = np.sum(np.abs(response) ** 2 * tapered), tapered.sum(), 3 * np.count_nonzero(tapered)
    assert burst.totals[[RECEIVED, WEIGHT, FREEDOM]] == pytest.approx(expected)
