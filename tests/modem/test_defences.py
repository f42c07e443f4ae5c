"""The receiver corrects what real radios do to a recording, and gives notice of it."""

import math

import numpy as np
import pytest
import reference
from air import SDR, heard, neighbour, noise, noise_level_db, sent, shifted, tone
from scipy import signal

from csc_im import Waveform, demodulate, modulate, open_recording, preset, receive
from csc_im.modem import packets
from csc_im.modem.receiver.acquisition import Acquirer
from csc_im.modem.receiver.interference import Cleaner


@pytest.mark.parametrize(
    "wf", [SDR, Waveform("sinusoidal"), preset("audio"), preset("sdr", psk=16, active=3)]
)
@pytest.mark.parametrize("ebn0_db", [14, 80])
def test_a_clean_recording_gets_no_notice(caplog, wf, ebn0_db):
    payload, samples = heard(wf, ebn0_db=ebn0_db, size=200, packet_bytes=100, gap=30)
    assert (receive(samples, wf).payload, caplog.text) == (payload, "")


def test_noise_passes_the_cleaner_unchanged():
    cleaner = Cleaner(SDR, 48)
    for seed in range(20):
        block = noise(cleaner.block_size, seed=seed).astype(np.complex64)
        cleaned = cleaner.clean(block)[0][cleaner.hop - cleaner.block_size :]
        assert np.array_equal(cleaned, block[: -cleaner.hop])


@pytest.mark.parametrize(("up", "down"), [(5, 4), (3, 4), (384, 125), (10_001, 10_000)])
def test_any_sample_rate_that_holds_the_signal(caplog, up, down):
    payload, samples = heard(hertz=12e3)
    got = receive(open_recording(signal.resample_poly(samples, up, down), sample_rate=20e6 * up / down), SDR)
    assert got.payload == payload
    assert (got.frequency_offset, got.clock_offset_ppm) == (
        pytest.approx(12e3, abs=30),
        pytest.approx(0, abs=3),
    )
    assert "Resampled from" in caplog.text


@pytest.mark.parametrize(
    "wf", [SDR, Waveform(), preset("sdr", chirp="sinusoidal"), preset("sdr", chirp="flat", cp_size=0)]
)
@pytest.mark.parametrize(("share", "swapped"), [(0.25, False), (-0.25, True), (0.113, True), (0, True)])
def test_mistuning_to_a_quarter_of_the_band_and_swapped_i_and_q(caplog, wf, share, swapped):
    hertz = share * wf.shifts / wf.duration
    payload, samples = heard(wf, hertz, ebn0_db=9, size=40, packet_bytes=20)
    got = receive(samples.imag + 1j * samples.real if swapped else samples, wf)
    assert got.payload == payload
    assert got.frequency_offset == pytest.approx(hertz, abs=0.01 / wf.duration)
    assert ("swapped" in caplog.text, "from where it was expected" in caplog.text) == (swapped, share != 0)


@pytest.mark.parametrize("spacings", [8, -16, 6.4, 40])
def test_offsets_that_the_preamble_cannot_tell_apart(spacings):
    payload, samples = heard(hertz=spacings / SDR.duration)
    got = receive(signal.lfilter(*signal.butter(5, 8e6, fs=20e6), samples), SDR)
    assert (got.payload, got.frequency_offset * SDR.duration) == (payload, pytest.approx(spacings, abs=0.01))


def test_more_mistuning_needs_tune_and_the_report_includes_it():
    payload, samples = heard()
    samples = shifted(signal.resample_poly(samples, 3, 1), 17e6, 60e6)
    wide = open_recording(samples + noise(len(samples), -10), sample_rate=60e6)
    with pytest.raises(ValueError, match="needs tune"):
        receive(wide, SDR)
    got = receive(wide, SDR, tune=16e6)
    assert (got.payload, got.frequency_offset) == (payload, pytest.approx(17e6, abs=30))


@pytest.mark.parametrize(("hertz", "wf"), [(4.4e6, SDR), (500e3, preset("sdr", psk=2))])
def test_no_offset_is_reported_unless_a_header_proves_it(hertz, wf):
    got = receive(heard(hertz=hertz)[1], wf)
    assert (got.packets, math.isnan(got.frequency_offset), math.isnan(got.clock_offset_ppm)) == (
        0,
        True,
        True,
    )


def test_a_radio_that_is_retuned_between_packets():
    payload, samples = sent()
    hops = [shifted(part, hertz) for part, hertz in zip(np.split(samples, 3), (0, 625e3, -2e6), strict=True)]
    got = receive(np.concatenate(hops) + noise(len(samples), -5), SDR)
    assert got.payload == payload
    assert min(abs(got.frequency_offset - hertz) for hertz in (0, 625e3, -2e6)) < 30


@pytest.mark.parametrize(
    ("interference", "notice"),
    [
        (lambda n: tone(n, 15, 1.3e6), "around +1.3 MHz, 12 dB above"),
        (lambda n: tone(n, 15, -4.01e6) + tone(n, 15, 5e6) + tone(n, 15, 0.7e6), "around -4.01 MHz"),
        (lambda n: tone(n, 30, 9.03e6), "around +9.03 MHz, 27 dB above"),
        (lambda n: neighbour(n, 30, 8.7e6, 2.5e6) + neighbour(n, 30, -8.7e6, 2.5e6), "27 dB above"),
        (lambda n: tone(n, 15, 2e6) * (np.arange(n) % 30_000 < 9000), "around +2 MHz"),
        (lambda n: tone(n, 15, 0) * np.exp(2j * np.pi * np.arange(n) ** 2 * 0.1 / n), "interference"),
        (lambda n: tone(n, 10, 50), "DC offset, 7 dB above"),
        (lambda n: tone(n, 20, 0) * np.cos(np.arange(n) / 3000), "DC offset"),
    ],
    ids=["tone", "three tones", "out of band", "neighbours", "keyed", "swept", "turning DC", "wandering DC"],
)
def test_interference_is_removed_and_named(caplog, interference, notice):
    payload, samples = heard(hertz=12e3)  # The noise is about as strong as the signal.
    assert receive(samples + interference(len(samples)), SDR).payload == payload
    assert notice in caplog.text


def test_a_tone_that_begins_in_a_packet_behind_a_gain_control():
    payload, samples = heard(size=12_000, packet_bytes=1000)
    begun = np.arange(len(samples)) > 300_000
    samples += tone(len(samples), 15, 1.3e6) * begun
    assert receive(samples, SDR).payload == payload
    # With the power held constant the tone goes unseen for up to 8 blocks, which are four packets.
    assert max(receive(samples / np.where(begun, 4.1, 1), SDR).lost, default=0) < 7


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_samples_that_are_no_numbers_are_blanked(caplog, value):
    payload, samples = heard()
    # The three gaps fall in silence, in a beacon and in a payload.
    samples[:2000] = samples[4000:4500] = samples[30_000:30_020] = value
    assert receive(samples, SDR).payload == payload
    assert "silence: 2520" in caplog.text


def test_all_the_faults_at_once():
    payload, samples = heard(hertz=-1.2e6, ebn0_db=14)
    count = len(samples)
    samples += tone(count, 15, 1.3e6) + tone(count, 10, 50) + neighbour(count, 30, 8.2e6, 2e6)
    samples = signal.resample_poly(1j * samples.conj(), 5, 4)
    samples[:2000] = np.nan
    got = receive(open_recording(samples, sample_rate=25e6), SDR)
    assert (got.payload, got.frequency_offset) == (payload, pytest.approx(-1.2e6, abs=30))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_does_not_matter(scale):
    payload, samples = heard(hertz=1e6)
    assert receive(scale * (samples + tone(len(samples), 15, 3e6)), SDR).payload == payload


def test_a_spur_too_weak_to_remove_neither_hides_packets_nor_keeps_the_search_busy(monkeypatch):
    payload, samples = heard(ebn0_db=8)
    samples = np.r_[noise(2_000_000, noise_level_db(SDR, 8), seed=2), samples]
    searches, search = [], Acquirer._search
    monkeypatch.setattr(Acquirer, "_search", lambda *given: searches.append(1) or search(*given))
    assert receive(samples + tone(len(samples), noise_level_db(SDR, 8) - 17, 1.32e6), SDR).payload == payload
    assert len(searches) < 60  # The score has about 400 peaks.


def test_the_loss_against_a_receiver_that_is_told_everything_is_under_half_a_decibel(rng):
    count, size = 400, 32
    lost = len(receive(heard(hertz=1e5, ebn0_db=3.5, size=count * size, packet_bytes=size)[1], SDR).lost)
    symbols = packets.symbols_for(SDR, packets.HEADER_BYTES) + packets.payload_symbols(SDR, size)
    bits = reference.random_bits(rng, SDR, count, symbols)
    samples = modulate(SDR, bits)
    samples += noise(samples.size, noise_level_db(SDR, 3.0)).reshape(samples.shape)
    known = (demodulate(SDR, samples) != bits).any((1, 2)).sum()
    assert 0 < lost < known - (known + lost) ** 0.5


def test_long_symbols_are_found_at_the_weakest_level_that_can_be_decoded():
    wf = Waveform(shifts=6000, deviation=5400, fft_size=8192, cp_size=512, active=1)
    payload, samples = heard(wf, 1.3 / wf.duration, ebn0_db=4.5, size=8, packet_bytes=2)
    assert receive(samples, wf).payload == payload


@pytest.mark.parametrize("chirp", ["linear", "flat"])
def test_the_mean_of_a_short_packet_is_not_removed_as_an_offset(chirp):
    """At this order of PSK, removing the packet's own mean from the DC subcarrier would cause a symbol error."""
    wf = preset("sdr", chirp=chirp, psk=1024)
    for size in range(1, 60, 4):
        payload, samples = sent(wf, size)
        assert receive(samples, wf).payload == payload
    assert receive(sent(SDR, 5)[1] + 1, SDR).notices[0].kind == "offset"
