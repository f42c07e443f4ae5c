"""Budgets against the textbook's numbers, and against sweeps at the SNR that they name."""

import math

import numpy as np
import pytest
from commands import printed, run
from scipy import stats

import csc_im
from csc_im import Target, budget
from csc_im.planning.targets import needed_snr_db

SDR = csc_im.preset("sdr", carrier=28e9)


def test_the_radar_equation_and_friis_by_hand():
    found = budget(
        SDR, power_dbm=30, tx_gain_db=10, rx_gain_db=5, losses_db=2, absorption_db_km=20, ebn0_db=3
    )
    watts, wavelength, noise = (
        10**-0.6 * 10**1.3,
        299792458 / 28e9,
        1.380649e-23 * 290 * 10**0.7 * 181 * 78125,
    )
    heard = watts * (wavelength / 4 / math.pi / found.link_range) ** 2 * 10 ** (-found.link_range / 500)
    assert 10 * math.log10(heard / noise * 181 / 17) == pytest.approx(3)
    reach = found.detection_range
    echo = watts * wavelength**2 * 10**-0.137 / (4 * math.pi) ** 3 / reach**4 * 10 ** (-reach / 250)
    assert (10 * math.log10(echo / noise), found.limit) == (pytest.approx(found.needed_snr_db), "noise")


def test_the_links_range_is_where_a_sweep_loses_one_block_in_a_hundred():
    (point,) = csc_im.sweep_ber(SDR, snr_db=budget(SDR).link_snr_db, errors=0, frames=100_000, seed=5)
    assert point.bler == pytest.approx(0.01, rel=0.25)  # the budget's own 200 errors are good to 7%


def test_the_radars_range_is_where_a_sweep_detects_so_often_and_so_accurately():
    found = budget(SDR, rcs=1, symbols=32, interval=1e-4, detection=0.8, ebn0_db=3)
    scene = [Target((30, 200), velocity=(-20, 20))]
    (point,) = csc_im.sweep_motion(
        SDR, snr_db=found.echo_snr_db, scene=scene, symbols=32, interval=1e-4, targets=None, trials=3000
    )
    # Marcum's Q knows the target's place. The search takes the highest point near it, which is worth up to 0.35 dB.
    assert 0.8 - 0.02 < 1 - point.misses / point.trials < 0.88
    assert point.range_crlb_m == pytest.approx(found.range_accuracy, rel=0.02)
    assert point.velocity_crlb_m_s == pytest.approx(found.velocity_accuracy, rel=0.02)


def test_a_fluctuating_target_against_random_draws(rng):
    snr = 10 ** (needed_snr_db(12, 3.94, 0.9) / 10)
    gains = stats.lognorm(0.394 * math.log(10)).rvs(200_000, random_state=rng)
    peaks = np.abs(
        np.sqrt(snr * gains / gains.mean()) + rng.normal(size=(200_000, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]
    )
    assert np.mean(peaks**2 > 12) == pytest.approx(0.9, abs=0.004)


def test_the_command_says_when_the_prefix_ends_the_range():
    line = "budget --power 100mW --tx-gain 20dBi --rx-gain 20 --rcs=-10dBsm --ebn0 3"
    found = printed(line)
    assert (found["limit"], found["detection_range_m"]) == ("prefix", pytest.approx(7.268, abs=1e-3))
    assert found["noise_range_m"] == budget(tx_gain_db=20, rx_gain_db=20, rcs=0.1, ebn0_db=3).noise_range
    assert "prefix, not the noise" in run(line).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rcs cat", "human, drone"),
        ("--preset audio", "for radio"),
        ("--detection 1", "--detection must be"),
    ],
)
def test_bad_input_is_refused(options, message):
    assert message in run(f"budget {options}", 2).stderr
