"""The sample-level chain, against closed forms, plain NumPy and the plain sweeps."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import reference
from reference import agree, normal, small
from scipy import integrate, special

import csc_im
from csc_im import Channel, PhaseNoise, Target, load_results, read_amplifier, sweep_ber, sweep_range
from csc_im.channels.chain import chain_setup, pass_without_noise
from csc_im.channels.hardware.setup import Hardware
from csc_im.channels.multipath.doppler import variation

STORED = Path(__file__).parents[1] / "stored"
WF = small(64)
TAPS = Channel.from_taps([0, 1e-9], [0, -3], [5, 0])
RAYLEIGH = Channel.from_taps([0], [0])
QUIET = PhaseNoise([1, 2], [-250, -250])
LOUD = PhaseNoise([1e6, 1e8, 5e9], [-62, -102, -125])


def through_chain(wf, hardware, spectra, delay=0, monostatic=False):
    setup = chain_setup(wf, hardware, monostatic=monostatic)
    response = np.ones(wf.shifts)
    if setup.stream_length:
        response = np.exp(-2j * np.pi * np.fft.fftfreq(setup.stream_length) * delay)
    responses = np.tile(response, (len(spectra), 1))
    return pass_without_noise(setup, setup.keyed(np.ones(4, np.uint32)), 0, spectra, responses)


def random_spectra(rng, wf, count):
    return reference.to_spectra(wf, csc_im.modulate(wf, reference.random_bits(rng, wf, count)))


@pytest.mark.parametrize(
    "idle",
    [{"amplifier": "limiter", "backoff_db": 20}, {"phase_noise": QUIET}, {"doppler": 1e-3}],
    ids=lambda idle: next(iter(idle)),
)
def test_hardware_that_does_nothing_gives_the_plain_sweeps_frames(idle):
    link = {"ebn0_db": 2, "channel": TAPS, "errors": 0, "frames": 1000}
    assert sweep_ber(WF, **link, **idle)[0].sums == sweep_ber(WF, **link)[0].sums
    scene = [Target((0.1, 0.15)), Target(0.35, 0.5)]
    for radar in (
        {"scene": scene, "symbols": 2},
        {"scene": scene, "coherent": False, "targets": None},
        {"scene": 0},
    ):
        (ours,), (plain,) = (sweep_range(WF, snr_db=10, trials=70, **radar, **more) for more in (idle, {}))
        assert ours.sums == pytest.approx(plain.sums, rel=1e-3)


@pytest.mark.parametrize("name", ["cmos-60ghz", STORED / "amplifier-1.json"], ids=["cmos", "fitted"])
def test_the_chain_amplifies_as_the_model_does(rng, name):
    """The model is called on three periods at four times the band, the rate that the stored one was fitted at."""
    amplifier, sent = read_amplifier(name), random_spectra(rng, WF, 500)
    grid = np.zeros((len(sent), 256), complex)
    grid[:, WF.subcarriers] = sent
    periods = np.tile(np.fft.ifft(grid, norm="forward"), 3)
    low, high = 0, 2 * amplifier.knee
    for _ in range(20):
        output = amplifier((low + high) / 2 * periods)[:, 256:512]
        power = np.mean(np.abs(output) ** 2)
        low, high = (
            ((low + high) / 2, high) if power < amplifier.saturation**2 / 10**0.5 else (low, (low + high) / 2)
        )
    expected = np.fft.fft(output, norm="forward")[:, WF.subcarriers] / np.sqrt(power)
    ours = through_chain(WF, Hardware(amplifier, 5.0), sent)
    assert np.sum(np.abs(ours - expected) ** 2) < 1e-4 * len(sent)
    assert np.sum(np.abs(ours - sent * np.vdot(sent, ours) / len(sent)) ** 2) > 3e-3 * len(sent)


@pytest.mark.parametrize("delay", [None, 0, 2, 30])
def test_phase_noise_leaks_what_its_spectrum_implies(delay):
    """A tone loses ∫ L(f) (1 - sinc² fT) df at each end. A radar's L(f) is weighted by 4 sin²(πfτ) instead."""

    def leak(f):
        ends = 2 if delay is None else 4 * np.sin(np.pi * f * delay / WF.sample_rate) ** 2
        return 2 * ends * LOUD.density(f) * (1 - np.sinc(f * WF.duration) ** 2)

    grid = np.geomspace(1e3, WF.sample_rate / 2, 20_000)
    tones = np.zeros((2000, WF.shifts)) + (WF.subcarriers == 0)
    received = through_chain(WF, Hardware(phase_noise=LOUD), tones, delay or 0, monostatic=delay is not None)
    lost = np.mean(-2 * np.log(np.abs(received[:, WF.subcarriers == 0])))
    assert lost == pytest.approx(integrate.trapezoid(leak(grid), grid), rel=0.12, abs=2e-5)


def test_fading_has_clarkes_correlation_and_a_fixed_path_its_shift():
    doppler, times = 1.3 / WF.duration, (np.arange(WF.fft_size) - 63.5) / WF.sample_rate
    shapes, spreads, shift = variation(WF, doppler, fades=True)
    expected = special.j0(2 * np.pi * doppler * (times[:, None] - times))
    assert (shapes.T * spreads**2) @ shapes == pytest.approx(expected, abs=1e-5)
    assert shift @ shapes == pytest.approx(np.exp(2j * np.pi * doppler * times), abs=2e-3)


@pytest.mark.parametrize("channel", ["awgn", RAYLEIGH], ids=["fixed", "rayleigh"])
def test_error_rates_under_doppler_match_a_numpy_link(rng, channel):
    count, doppler, level = 6000, 0.4 / WF.duration, 3 if channel == "awgn" else 12
    times = np.arange(WF.samples_per_symbol) / WF.sample_rate
    gains = np.exp(2j * np.pi * doppler * times)[None]
    if channel != "awgn":
        shifts = doppler * np.cos(rng.uniform(0, np.pi, 400))
        gains = normal(rng, count, 400) @ np.exp(2j * np.pi * np.outer(shifts, times)) / 20
    bits = reference.random_bits(rng, WF, count)
    received = csc_im.add_noise(WF, csc_im.modulate(WF, bits) * gains, ebn0_db=level, seed=rng)
    known = gains[:, WF.cp_size :].mean(1, keepdims=True) * np.ones(WF.shifts)
    errors = (csc_im.demodulate(WF, received, known) != bits).any(1).sum()
    still, moving = sweep_ber(
        WF, ebn0_db=level, channel=channel, doppler=[0, doppler], errors=0, frames=count
    )
    assert agree(moving.block_errors, count, errors, count)
    assert not agree(still.block_errors, count, errors, count)


def test_ofdm_im_has_the_exact_rate_of_orthogonal_signals():
    wf = small(64, chirp="ofdm-im", active=1)
    (point,) = sweep_ber(wf, ebn0_db=2, errors=0, frames=40_000)
    exact = reference.biorthogonal_error_rate(64, wf.bits_per_symbol, 2)
    assert point.bler == pytest.approx(exact, rel=4 / np.sqrt(exact * point.frames))
    rival, flat = sweep_ber([small(64, chirp=name) for name in ("ofdm-im", "flat")], ebn0_db=2, errors=2000)
    assert agree(rival.block_errors, rival.frames, flat.block_errors, flat.frames)
    assert rival.union_bound == flat.union_bound


@pytest.mark.parametrize("psk", [1, 2, 4])
def test_ofdm_im_in_fading_matches_a_search_of_all_words(rng, psk):
    wf, count = small(12, chirp="ofdm-im", psk=psk), 8000
    channel = Channel.from_taps([0, 4e-10], [0, 0])
    words = np.arange(2**wf.bits_per_symbol)[:, None] >> np.arange(wf.bits_per_symbol) & 1
    indices, symbols = csc_im.map_bits(wf, words)
    spectra = (symbols[..., None] * (indices[..., None] == np.arange(12))).sum(1) / np.sqrt(2)
    assert reference.to_spectra(wf, csc_im.modulate(wf, words)) == pytest.approx(spectra)
    late = np.exp(-2j * np.pi * wf.subcarriers * 4e-10 / wf.duration)
    sent, responses = (
        rng.integers(len(words), size=count),
        normal(rng, count, 2) @ [late**0, late] / np.sqrt(2),
    )
    received = responses * spectra[sent] + np.sqrt(csc_im.noise_variance(wf, ebn0_db=6)) * normal(
        rng, count, 12
    )
    merits = (
        2 * ((received * responses.conj()) @ spectra.conj().T).real
        - abs(responses) ** 2 @ abs(spectra.T) ** 2
    )
    (point,) = sweep_ber(wf, ebn0_db=6, channel=channel, errors=0, frames=count)
    assert agree(point.block_errors, count, np.sum(merits.argmax(1) != sent), count)


def test_rivals_range_and_peak_as_theory_says():
    full, sparse = small(64, chirp="ofdm"), small(64, chirp="ofdm-im")
    assert (full.bits_per_symbol, full.active) == (128, 64)
    assert csc_im.sweep_pmepr(sparse, frames=200)[0].max_pmepr_db == pytest.approx(3.01, abs=0.01)
    waveforms = [full, small(64, chirp="flat", active=1), sparse]
    ours, flat, tones = sweep_range(
        waveforms, scene=Target((0.1, 0.4)), coherent=False, snr_db=20, trials=500
    )
    assert ours.crlb_m == pytest.approx(flat.crlb_m)  # both have |w_k|² = 1/M
    assert ours.rmse_m == pytest.approx(ours.crlb_m, rel=4 / np.sqrt(2 * 500))
    assert tones.outlier_rate > 0.5  # two tones repeat many times within the window


@pytest.mark.parametrize("chirp", ["ofdm-im", "ofdm"])
def test_what_needs_chirps_refuses_the_rivals(tmp_path, chirp):
    wf = csc_im.Waveform(chirp)
    bits = np.zeros((2, wf.bits_per_symbol))
    samples = csc_im.modulate(wf, bits)
    for call in (
        lambda: csc_im.transmit(wf, b"x", tmp_path / "sent.sigmf-meta"),
        lambda: csc_im.Receiver(wf),
        lambda: csc_im.demodulate(wf, samples),
        lambda: csc_im.bit_llrs(wf, samples, snr_db=0),
        lambda: csc_im.sense(wf, samples, bits, [0, 1e-3]),
        lambda: csc_im.sweep_packets(wf, ebn0_db=0),
        lambda: csc_im.sweep_motion(wf, snr_db=0),
        lambda: sweep_ber(wf, ebn0_db=0, method="importance"),
    ):
        with pytest.raises(ValueError, match=r"ofdm|OFDM"):
            call()
    assert not list(tmp_path.iterdir())


def test_a_figure_names_its_hardware():
    points = sweep_ber(
        small(64, active=1), ebn0_db=0, frames=64, amplifier="limiter", backoff_db=0, doppler=[0, 1e6]
    )
    figure = csc_im.plot_results(points)
    assert figure.get_suptitle().endswith("\nlimiter, back-off 0 dB")
    assert [text.get_text() for text in figure.legends[0].texts][:2] == ["Doppler 0 Hz", "Doppler 1 MHz"]


def stored_sweep(frames, out):
    run = {"ebn0_db": 2, "channel": TAPS, "errors": 0, "frames": frames, "out": out}
    sweep_ber(WF, **run)
    sweep_ber(WF, amplifier="rapp:2", backoff_db=2, phase_noise=LOUD, doppler=1e7, **run)
    sweep_ber(small(64, chirp="ofdm-im"), amplifier=STORED / "amplifier-1.json", phase_noise="60ghz", **run)


def test_stored_results_with_hardware_resume_on_the_same_frames(tmp_path):
    out = Path(shutil.copy(STORED / "results-2-ber.csv", tmp_path))
    stored = load_results(out)
    stored_sweep(256, tmp_path / "new.csv")
    assert [point.sums for point in load_results(tmp_path / "new.csv")] == [point.sums for point in stored]
    stored_sweep(320, out)
    assert [point.frames for point in load_results(out)] == [320] * 3
    assert [line[:16] for line in out.read_text().splitlines()[1:]] == [f"csc-im-results-{n}" for n in "122"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"backoff_db": 3}, "needs an amplifier"),
        ({"amplifier": "limiter", "backoff_db": -3}, "below saturation"),
        ({"doppler": 1e12}, "subcarrier spacings"),
        ({"phase_noise": PhaseNoise([1e6, 1e9], [-40, -40])}, "radians"),
        ({"phase_noise": "missing.csv"}, "no file"),
        ({"doppler": 1, "method": "importance"}, "plain method"),
    ],
)
def test_bad_hardware_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        sweep_ber(WF, ebn0_db=0, **arguments)
