"""The full-rate rivals against closed forms and matrices, and the ambiguity function."""

from pathlib import Path

import numpy as np
import pytest
from commands import printed
from scipy import special

import csc_im
from csc_im import Channel, Waveform, sweep_ber
from csc_im.link import spreading
from csc_im.waveform.full_rate import FULL_RATE
from csc_im.waveform.symbols import bits_to_spectra

RIVALS = "ofdm", "dft-s-ofdm", "ocdm"


def small(chirp, shifts=64):
    return Waveform(chirp, shifts=shifts, deviation=50, fft_size=128, cp_size=32)


def tail(x):
    return special.erfc(x / 2**0.5) / 2


def within_its_interval(point, rate, expected):
    """Twice the 95% interval's half-widths, which is four standard errors."""
    value, low, high = (getattr(point, rate + end) for end in ("", "_low", "_high"))
    return 2 * low - value < expected < 2 * high - value


@pytest.mark.parametrize("chirp", RIVALS)
def test_in_awgn_and_flat_fading_they_have_the_rate_of_bpsk(chirp):
    (point,) = sweep_ber(small(chirp), ebn0_db=4, errors=0, frames=2000)
    assert point.detector == "mmse"
    assert within_its_interval(point, "ber", tail((2 * 10**0.4) ** 0.5))
    (point,) = sweep_ber(small(chirp), ebn0_db=10, channel=Channel.from_taps([0], [0]), errors=0, frames=8000)
    assert within_its_interval(point, "ber", (1 - (10 / 11) ** 0.5) / 2)


@pytest.mark.parametrize("chirp", RIVALS)
def test_spread_to_21_bits_they_lose_one_block_in_a_hundred_at_7_4_db(chirp):
    (point,) = sweep_ber(small(chirp, 126), ebn0_db=7.4, spread_to=21, errors=0, frames=20_000)
    assert within_its_interval(point, "bler", 1 - (1 - tail((2 * 10**0.74) ** 0.5)) ** 21)
    assert point.snr_db == pytest.approx(7.4 - 10 * np.log10(6), abs=1e-4)


@pytest.mark.parametrize("shifts", [16, 15])
def test_ocdm_is_the_inverse_discrete_fresnel_transform(rng, shifts):
    bits, n = rng.integers(2, size=2 * shifts), np.arange(shifts)
    fresnel = (
        np.exp(1j * np.pi * (n[:, None] - n + shifts % 2 / 2) ** 2 / shifts - 0.25j * np.pi) / shifts**0.5
    )
    symbols = np.array([1, 1j, -1j, -1])[2 * bits[::2] + bits[1::2]]
    ratios = bits_to_spectra(small("ocdm", shifts), bits) * shifts / np.fft.fft(fresnel.conj().T @ symbols)
    assert ratios == pytest.approx(np.ones(shifts))


@pytest.mark.parametrize("interference", [0, 0.03])
def test_the_widely_linear_equaliser_is_the_real_mmse_estimate(rng, interference):
    wf, response = small("dft-s-ofdm", 12), rng.normal(size=(12, 2)) @ [1, 1j]
    base, flipped = (bits_to_spectra(wf, each) for each in (np.zeros(12, int), np.eye(12, dtype=int)))
    columns, received = ((base - flipped) / 2).T, rng.normal(size=(12, 2)) @ [1, 1j]
    deviations = np.sqrt((0.05 + interference * 12 * np.sum(np.abs(columns) ** 2, axis=1)) / 2)
    matrix, whitened = columns * (response / deviations)[:, None], received / deviations
    real = np.r_[matrix.real, matrix.imag]
    expected = np.linalg.solve(real.T @ real + np.eye(12), real.T @ np.r_[whitened.real, whitened.imag])
    soft = FULL_RATE["dft-s-ofdm"].soft_bits(csc_im.Frames(wf, received, response, 0.05, interference))
    assert soft * 2 * 12**0.5 == pytest.approx(expected)


@pytest.mark.parametrize("chirp", RIVALS)
def test_with_the_code_they_have_its_rate_on_a_plain_bpsk_channel(rng, chirp):
    """The reference sends each of the 63 coded bits once, and the rivals two or four times."""
    bits = rng.integers(2, size=(8000, 21))
    soft = (1 - 2 * spreading.encode(bits)) * (2 * 10**0.1 / 3) ** 0.5 + rng.normal(size=(8000, 21, 3))
    expected = (spreading.decode(soft) != bits).any(1).mean()
    (point,) = sweep_ber(small(chirp, 126), ebn0_db=1, spread_to=21, code=True, errors=0, frames=8000)
    assert point.bler == pytest.approx(expected, abs=4 * (2 * expected / 8000) ** 0.5)


def test_the_code_takes_the_chirps_bits_and_its_stored_row_keeps_its_counts():
    line = "sweep ber --preset sdr --chirp ofdm --code --ebn0 1 --errors 0 --frames 640"
    (stored,) = csc_im.load_results(Path(__file__).parents[1] / "stored" / "results-4-ber.csv")
    (point,) = printed(line)
    assert (point["bits_per_symbol"], point["code"], point["bit_errors"]) == (
        17,
        stored.code,
        stored.bit_errors,
    )
    chirps, rival = sweep_ber([small("linear"), small("ocdm")], code=True, ebn0_db=0, frames=64)
    assert (chirps.code, rival.bits_per_symbol) == ("none", chirps.bits_per_symbol)
    with pytest.raises(ValueError, match="spread_to=21"):
        sweep_ber(small("ofdm"), code=True, ebn0_db=0)


@pytest.mark.parametrize("channel", ["awgn", Channel.from_taps([0, 1e-9], [0, -3], [2, 0])])
def test_the_interference_that_a_receiver_is_told_of_is_the_power_that_it_gets(channel):
    wf, ratios = small("ofdm"), []

    def measure(frames):
        bits = FULL_RATE["ofdm"].detect(frames)
        powers = np.abs(frames.received - frames.response * bits_to_spectra(wf, bits)) ** 2
        ratios.append(np.repeat(powers[:, 16:-16].mean() / frames.interference, len(bits)))
        return bits

    sweep_ber(
        wf, detector=measure, channel=channel, doppler=0.01 / wf.duration, ebn0_db=100, errors=0, frames=2000
    )
    assert np.concatenate(ratios).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("chirp", ["ocdm", "dft-s-ofdm"])
def test_under_doppler_the_rate_no_longer_rises_and_the_two_receivers_keep_their_own_rows(tmp_path, chirp):
    run = {"channel": csc_im.read_channel("tdl-c", delay_spread=300e-9), "doppler": 39e3, "ebn0_db": [6, 30]}
    wf, out = csc_im.preset("sdr", chirp=chirp), tmp_path / "out.csv"
    sweep_ber(wf, detector=["mmse", "ml"], errors=0, frames=640, out=out, **run)
    _, old_high, new_low, new_high = points = csc_im.load_results(out)
    assert [point.detector for point in points] == ["mmse", "mmse", "mmse-ici", "mmse-ici"]
    assert new_high.ber_high < min(new_low.ber_low, old_high.ber)


def test_spreading_gives_diversity_in_multipath_also_beyond_the_prefix():
    wf = small("ofdm")
    channel = Channel.from_taps(np.array([0, 7, 18, 34]) / wf.sample_rate, [0, 0, 0, -15])
    plain, *spread = sweep_ber(
        [small(each) for each in RIVALS], ebn0_db=14, channel=channel, frames=2000, errors=0
    )
    assert all(each.ber < plain.ber / 3 for each in spread)


def test_shaped_pi_half_bpsk_has_low_peaks():
    (point,) = csc_im.sweep_pmepr(Waveform("dft-s-ofdm"), frames=64)
    assert point.max_pmepr_db < 3 < csc_im.sweep_pmepr(Waveform("ocdm"), frames=64)[0].max_pmepr_db - 6


def test_a_stored_spread_sweep_opens_and_gives_the_same_counts():
    (stored,) = csc_im.load_results(Path(__file__).parents[1] / "stored" / "results-3-ber.csv")
    line = (
        "sweep ber --chirp ocdm --shifts 64 --fft-size 128 --cp-size 32 --spread-to 8 --ebn0 3 --frames 640"
    )
    assert (stored.spread_to, stored.bit_errors) == (8, printed(f"{line} --errors 0")[0]["bit_errors"])


@pytest.mark.parametrize("chirp", ["linear", "ofdm"])
def test_the_ambiguity_function_is_the_double_sum_over_subcarriers(rng, chirp):
    wf = small(chirp)
    bits = rng.integers(2, size=wf.bits_per_symbol)
    ranges, shifts, magnitudes = csc_im.ambiguity(wf, bits, max_doppler=3.3 / wf.duration)
    spectrum, k = bits_to_spectra(wf, bits), wf.subcarriers
    for row in 0, 50, 64, 101:
        cycles = k[:, None] - k + shifts[row] * wf.duration
        leaked = spectrum @ (np.sinc(cycles) * np.exp(1j * np.pi * cycles)) * spectrum.conj()
        expected = np.exp(4j * np.pi * np.outer(ranges, k) / 299792458 / wf.duration) @ leaked
        assert magnitudes[row] == pytest.approx(abs(expected) / np.vdot(spectrum, spectrum).real, abs=2e-3)
    assert len(printed(f"profile --ambiguity --chirp {chirp}")[0]["magnitude"]) == len(shifts)
