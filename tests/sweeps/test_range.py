import numpy as np
import pytest
import reference

from csc_im import (
    Target,
    Waveform,
    estimate_range,
    map_bits,
    noise_variance,
    preset,
    range_bound,
    sweep_range,
)
from csc_im.channels.targets import SCENARIOS
from csc_im.kernels.runtime import random
from csc_im.support.notices import collecting
from csc_im.sweeps.range import range_jobs
from csc_im.sweeps.scoring import pair_up, paired

WF = Waveform()


def assert_at_bound(wf, trials=2000, **arguments):
    """The RMSE of n normal errors has a relative standard error of 1/√(2n)."""
    for point in sweep_range(wf, trials=trials, **arguments):
        assert point.rmse_m == pytest.approx(point.crlb_m, rel=4 / (2 * trials) ** 0.5)
        assert point.outliers == 0


@pytest.mark.parametrize("estimator", ["mf", "lmmse", "joint"])
def test_the_fused_kernel_equals_the_public_functions_trial_by_trial(estimator):
    (job,) = range_jobs(WF, SCENARIOS[2], [5.0], 3, estimator=estimator, targets=2, symbols=2)
    truths, bounds, found = job.ranges(11, 40, None)
    bits = np.stack([random.frame_bits(job.key, 11, 40, symbol, 21) for symbol in (0, 1)], 1)
    noise = np.stack(
        [
            random.frame_normals(job.key, 11, 40, random.NOISE + random.STREAMS * symbol, 1448)
            for symbol in (0, 1)
        ],
        1,
    )
    received = (
        reference.spectra(WF, *map_bits(WF, bits)) * ([-1, -0.5] @ reference.steering(WF, truths))[:, None]
    )
    echo = reference.to_samples(WF, received + noise_variance(WF, snr_db=5) ** 0.5 * noise.astype(complex))
    assert np.allclose(
        estimate_range(WF, echo, bits, 2, estimator, snr_db=5, combine=True).ranges, found, rtol=0, atol=1e-9
    )
    assert np.allclose(
        range_bound(WF, bits, truths, [-1, -0.5], snr_db=5, combine=True) ** 2, bounds, rtol=1e-9, atol=0
    )
    assert ((truths > [1.3, 3.6]) & (truths < [3.3, 5.6])).all()


def test_one_target_reaches_the_bound():
    assert_at_bound(WF, snr_db=[10, 35, 60], estimator=["mf", "joint"])


@pytest.mark.parametrize("chirp", ["linear", "sinusoidal"])
@pytest.mark.parametrize(("active", "separation"), [(1, 1), (2, 1), (2, "max"), (4, 1), (4, "max")])
def test_joint_reaches_the_bound_in_scenario_2(chirp, active, separation):
    assert_at_bound(Waveform(chirp, active=active, separation=separation), scene=2, snr_db=[20, 60])


def test_close_weak_and_complex_targets_reach_the_bound():
    assert_at_bound(WF, scene=[Target(2), Target(2.03, -0.5)], snr_db=30)
    assert_at_bound(
        WF,
        scene=[Target(1), Target(1.1, 0.1), Target(1.2, 1), Target((1.3, 4), 0.5), Target((4.1, 7), -0.3)],
        snr_db=40,
    )
    assert_at_bound(WF, scene=2, snr_db=[0, 40], coherent=False)


@pytest.mark.parametrize(("carrier", "bandwidth"), [(2.4e9, 20e6), (40e3, 10e3)])
def test_other_carriers_reach_the_bound(carrier, bandwidth):
    wf = Waveform(carrier=carrier, sample_rate=bandwidth * 2048 / 1300)
    scene = [
        Target((0.1 * wf.max_range, 0.4 * wf.max_range)),
        Target((0.5 * wf.max_range, 0.9 * wf.max_range), 0.5),
    ]
    assert_at_bound(wf, scene=scene, snr_db=40)


def test_successive_cancellation_has_a_floor():
    for point in sweep_range(WF, scene=2, snr_db=60, estimator=["mf", "lmmse"], trials=200):
        assert point.rmse_low_m > 10 * point.crlb_m


@pytest.mark.parametrize("noise_known", [True, False])
@pytest.mark.parametrize(("scene", "false_alarm"), [(0, 0.01), (0, 0.2), (2, 0.02)])
def test_false_alarms_come_at_the_rate_that_was_set(noise_known, scene, false_alarm):
    (point,) = sweep_range(
        WF,
        scene=scene,
        snr_db=20,
        targets=None,
        false_alarm=false_alarm,
        noise_known=noise_known,
        trials=8000,
    )
    assert point.false_alarm_rate == pytest.approx(false_alarm, rel=4 / (8000 * false_alarm) ** 0.5)
    assert point.misses == 0


def test_a_miss_is_counted_and_kept_out_of_the_rmse():
    (point,) = sweep_range(WF, scene=[Target(2), Target(5, 1e-4)], snr_db=20, targets=None, trials=200)
    assert (point.misses, point.detection_rate) == (200, 0.5)
    assert point.rmse_m < 1e-5


def test_matching_pairs_the_closest_first_and_each_estimate_once():
    gaps = np.abs(np.subtract.outer([1.0, 1.1, 5.0], [1.09, 3.0, np.nan]))[None]
    errors = paired(gaps, pair_up(gaps, 0.2))
    assert np.allclose(errors, [[np.nan, 0.01, np.nan]], equal_nan=True)


@pytest.mark.parametrize(
    "scene",
    [
        lambda: 3,
        lambda: Target(8),
        lambda: Target((3, 2)),
        lambda: Target(1, 0),
        lambda: [Target(1)] * 2,
        lambda: [2.0],
    ],
)
def test_bad_scenes_are_refused(scene):
    with pytest.raises(ValueError, match=r"scen|target"):
        sweep_range(WF, snr_db=0, scene=scene())


@pytest.mark.parametrize(
    ("wf", "scene", "told"),
    [
        (preset("sdr"), 2, {"unresolved"}),
        (preset("sdr"), [Target((20, 30)), Target((25, 35))], {"unresolved"}),
        (preset("sdr"), [Target((20, 200)), Target((20, 200), 0.5)], {"narrow_band"}),
        (WF, [Target(2), Target(2.01)], {"unresolved"}),
        (WF, 2, set()),
    ],
)
def test_targets_that_mostly_share_a_cell_get_a_notice_and_the_carrier_no_blame(wf, scene, told):
    with collecting() as notices:
        sweep_range(wf, scene=scene, snr_db=20, trials=2)
    assert {notice.kind for notice in notices} == told
