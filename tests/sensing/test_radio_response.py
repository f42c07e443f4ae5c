"""Targets through radios' filters, with and without a calibration. The filters are SciPy's."""

import numpy as np
import pytest
from radios import (
    CELL,
    SDR,
    analogue,
    centre_delay,
    centred_fir,
    digital,
    echo_of,
    kinds,
    noisy,
    packets,
    through,
)
from scipy import signal

from csc_im import Target, impair, range_recordings

FILTERS = {
    "droop": lambda f: 10 ** (-0.005 * (f / 0.35) ** 2),
    "Butterworth": digital(*signal.butter(5, 0.4375, fs=1)),
    "Chebyshev": analogue(*signal.cheby1(6, 1, 0.39, analog=True)),
    "elliptic, off centre": digital(*signal.ellip(7, 0.5, 60, 0.38, fs=1), centre=0.02),
    "equiripple": centred_fir(signal.remez(41, [0, 0.37, 0.42, 0.5], [1, 0], weight=[1, 10], fs=1)),
}
each_filter = pytest.mark.parametrize("radio", FILTERS.values(), ids=FILTERS)


def heard(radio, *targets, noise_db=-30, seed=1):
    return noisy(through(echo_of(packets(), *targets), radio), noise_db, seed)


def ranged(echo, **options):
    return range_recordings(packets(), echo, SDR, **options)[0]


@each_filter
def test_one_return_is_one_target_within_its_uncertainty(radio):
    found = ranged(heard(radio, (90, 1)))
    assert (found.count, found.response) == (1, "fitted")
    assert abs(found.ranges[0] - 90 - centre_delay(radio)) < 3.5 * found.uncertainties[0] < 2 * CELL


@pytest.mark.parametrize(("name", "targets"), [*((name, None) for name in FILTERS), ("Butterworth", 2)])
def test_a_second_target_20_db_down_and_three_cells_away(name, targets):
    radio = FILTERS[name]
    found = ranged(heard(radio, (90, 1), (90 + 3.2 * CELL, 0.1j)), targets=targets)
    assert np.diff(found.ranges) == pytest.approx([3.2 * CELL], abs=CELL / 5)
    assert abs(found.gains[1] / found.gains[0]) == pytest.approx(0.1, rel=0.3)


def test_a_receiver_that_blocks_dc():
    found = ranged(heard(digital([1, -1], [1, -0.98]), (90, 1)))
    assert found.ranges == pytest.approx([90], abs=found.uncertainties[0])
    assert found.uncertainties[0] < CELL / 20


def test_a_wide_return_gets_a_notice_and_a_droop_is_not_told_from_a_close_pair():
    assert "wide" in kinds(ranged(heard(analogue(*signal.butter(2, 0.28, analog=True)), (90, 1))))
    drooping = ranged(heard(FILTERS["droop"], (90, 1)))
    assert (drooping.count, kinds(drooping)) == (1, {"ambiguous"})


@each_filter
@pytest.mark.slow
def test_a_calibration_resolves_half_a_cell_and_40_db(radio):
    loopback = heard(radio, (20, 0.5), noise_db=-35, seed=2)
    options = {"calibration": loopback, "calibration_range": 20}
    for scene in (((90, 1), (90 + CELL / 2, 0.8)), ((0, 1), (40, 0.01))):
        found = ranged(heard(radio, *scene), **options)
        ranges, gains = np.transpose(scene)
        assert (found.zero, found.response, found.notices) == ("calibration", "calibrated", ())
        assert np.all(np.abs(found.ranges - ranges) < 5 * found.uncertainties + 0.01)
        assert np.abs(found.gains) == pytest.approx(2 * gains, rel=0.05)


def test_a_calibrations_noise_is_counted():
    radio = FILTERS["Butterworth"]
    echo = heard(radio, (90, 1), noise_db=-10)
    quiet, alike = (ranged(echo, calibration=heard(radio, (0, 1), noise_db=db, seed=2)) for db in (-60, -10))
    assert alike.uncertainties == pytest.approx(2**0.5 * quiet.uncertainties, rel=0.05)


def test_a_calibration_that_started_elsewhere_gives_the_response_but_no_zero():
    radio = FILTERS["Chebyshev"]
    echo, loopback = heard(radio, (0, 1), (CELL / 2, 0.5)), heard(radio, (0, 1), seed=2)[33_333:]
    found = ranged(echo, calibration=loopback)
    assert (found.count, kinds(found)) == (0, {"unknown_zero"})
    assert found.relative.ranges == pytest.approx([0, CELL / 2], abs=0.05)
    delay = float(found.notices[0].arguments["delay"])
    assert ranged(echo, calibration=loopback, delay=delay).ranges == pytest.approx([0, CELL / 2], abs=0.4)


def test_a_bad_calibration_is_named():
    radio = FILTERS["Butterworth"]
    echo = heard(radio, (90, 1))
    assert "calibration" in kinds(ranged(echo, calibration=heard(radio, (0, 1), (60, 0.2))))
    assert "wide" in kinds(ranged(echo, calibration=heard(FILTERS["droop"], (0, 1))))
    with pytest.raises(ValueError, match="no clear return"):
        ranged(echo, calibration=noisy(0 * echo[:30_000], 0))


def test_a_pair_that_could_be_a_filter_is_said_to_be_and_the_advice_resolves_it():
    pair = [90, 90 + CELL / 2]
    echo = noisy(echo_of(packets(), (pair[0], 1), (pair[1], 1)), 10)
    found = ranged(echo)
    assert "ambiguous" in kinds(found)
    assert np.all(np.abs(found.ranges[:, None] - pair).min(1) < 4 * found.uncertainties)
    assert ranged(echo, targets=2).ranges == pytest.approx(pair, abs=1)
    loopback = noisy(packets(), -30, seed=2)
    assert ranged(echo, calibration=loopback).ranges == pytest.approx(pair, abs=1)


def test_a_simulated_echo_keeps_its_resolution(tmp_path):
    pair = [90, 90 + CELL / 2]
    echo = impair(packets(), tmp_path / "echo", SDR, targets=[Target(each) for each in pair], snr_db=-5)
    found = ranged(echo)
    assert found.ranges == pytest.approx(pair, abs=1)
    assert kinds(found) == {"simulated"}


def test_the_carriers_phase_is_not_trusted_through_a_filter():
    found = ranged(heard(FILTERS["Butterworth"], (90, 1)), coherent=True, estimator="mf")
    assert "phase" in kinds(found)
    assert found.uncertainties[0] > 0.1
