import numpy as np
import pytest
import reference
from reference import agree, random_bits, small

from csc_im import (
    Channel,
    Waveform,
    add_noise,
    demodulate,
    fade,
    map_bits,
    modulate,
    noise_variance,
    sweep_ber,
)
from csc_im.channels.multipath.channel import CHANNELS, subcarrier_modes
from csc_im.kernels.runtime import random
from csc_im.sweeps.ber import link_jobs


@pytest.mark.parametrize("detector", ["greedy", "correlation", "ml"])
@pytest.mark.parametrize(
    "wf", [Waveform(), Waveform("sinusoidal", shifts=1399, active=3, psk=4, separation=1)]
)
def test_the_fused_kernel_equals_plain_numpy_frame_by_frame(wf, detector):
    (job,), first, count = link_jobs(wf, CHANNELS["fading"], [detector], "plain", [1.0], 0, 7), 1003, 300
    bits = random.frame_bits(job.key, first, count, 0, wf.bits_per_symbol)
    means, modes = subcarrier_modes(wf, CHANNELS["fading"])
    response = means + random.frame_normals(job.key, first, count, random.CHANNEL, 3) @ modes
    noise = noise_variance(wf, ebn0_db=1) ** 0.5 * random.frame_normals(
        job.key, first, count, random.NOISE, wf.shifts
    )
    samples = reference.to_samples(wf, response * reference.spectra(wf, *map_bits(wf, bits)) + noise)
    errors = (demodulate(wf, samples, response, detector) != bits).sum(1)
    assert np.count_nonzero(errors) > 30
    assert (job.simulate(first, count, None)["bit_errors"] == errors).all()


STEPS = Channel("two steps", np.array([[0, 1e-9], [0, 2e-9]]), np.array([[1, 0.5j], [0.3, 0.2]]), np.zeros(2))


@pytest.mark.parametrize("channel", ["awgn", "fading", STEPS, Channel.from_taps([0, 45e-9], [0, -2], [5, 1])])
def test_a_sweep_agrees_with_the_sample_level_chain(rng, channel):
    wf, frames = small(64, sample_rate=1.5e9), 10_000  # the prefix lasts 21 ns
    bits = random_bits(rng, wf, frames)
    samples, response = fade(wf, modulate(wf, bits), channel, seed=1)
    wrong = (demodulate(wf, add_noise(wf, samples, ebn0_db=2, seed=2), response) != bits).any(1).sum()
    (point,) = sweep_ber(wf, ebn0_db=2, channel=channel, errors=0, frames=frames)
    assert wrong > 200
    assert agree(point.block_errors, frames, wrong, frames)


def test_late_paths_cost_errors_and_get_a_notice(caplog):
    channel = Channel.from_taps([0, 70e-9], [0, 0], np.inf)
    arguments = {"ebn0_db": 3, "errors": 0, "frames": 3000}
    (covered,) = sweep_ber(small(64, sample_rate=1e9, cp_size=100), channel=channel, **arguments)
    assert not caplog.text
    (late,) = sweep_ber(small(64, sample_rate=1e9, cp_size=8), channel=channel, **arguments)
    assert late.bler_low > covered.bler_high
    assert "inter-symbol interference" in caplog.text


def test_flat_single_chirps_have_the_exact_biorthogonal_rate():
    for point in sweep_ber(
        Waveform("flat", shifts=1024, active=1), ebn0_db=[-2, 1, 3], errors=0, frames=100_000
    ):
        exact = reference.biorthogonal_error_rate(1024, 11, point.ebn0_db)
        assert point.bler == pytest.approx(exact, rel=4 / (exact * point.frames) ** 0.5)


def test_no_errors_give_a_bound_and_not_a_rate():
    (point,) = sweep_ber(Waveform(), ebn0_db=20, frames=1000)
    assert (point.bler, point.ber, point.bler_low, point.frames, point.stop) == (
        None,
        None,
        0,
        1000,
        "frames",
    )
    assert point.bler_high == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_snr_and_ebn0_name_the_same_points():
    (by_snr,) = sweep_ber(Waveform(), snr_db=-17, frames=500)
    assert (by_snr.snr_db, by_snr.ebn0_db) == pytest.approx((-17, -17 + 10 * np.log10(1448 / 21)))
    assert sweep_ber(Waveform(), ebn0_db=by_snr.ebn0_db, frames=500)[0].sums == by_snr.sums


def test_bit_error_intervals_cover_although_errors_come_in_bursts():
    wf = small(64)
    truth = sweep_ber(wf, ebn0_db=2, errors=0, frames=500_000, seed=999)[0].ber
    points = [sweep_ber(wf, ebn0_db=2, errors=30, seed=seed)[0] for seed in range(200)]
    assert sum(point.ber_low < truth < point.ber_high for point in points) >= 181  # 190 less three deviations


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"ebn0_db": []},
        {"ebn0_db": np.nan},
        {"ebn0_db": 1e9},
        {"ebn0_db": 1, "snr_db": 1},
        *(
            {"ebn0_db": 1, name: value}
            for name, value in [("frames", 0), ("errors", -1), ("seed", -1), ("threads", 0)]
        ),
        *({"ebn0_db": 1, name: "x"} for name in ("detector", "channel", "method", "executor")),
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=list(arguments or ["ebn0_db"])[-1]):
        sweep_ber(Waveform(), **arguments)
