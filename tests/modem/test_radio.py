import json
from pathlib import Path

import numpy as np
import pytest
import reference
import sigmf

import csc_im
from csc_im import Target, Waveform, impair, open_recording, preset, range_recordings, receive, transmit

SDR = preset("sdr")


@pytest.fixture
def tx(tmp_path):
    return tmp_path / "tx.sigmf-meta"


@pytest.fixture
def rx(tmp_path):
    return tmp_path / "rx.sigmf-meta"


@pytest.mark.parametrize("datatype", ["cf32", "cf64_be", "ci16", "ci8", "cu8"])
@pytest.mark.parametrize("size", [0, 1, 300])
def test_the_recording_is_valid_sigmf_and_decodes(rng, tx, datatype, size):
    payload = rng.bytes(size)
    ours = transmit(SDR, payload, tx, packet_bytes=100, gap=3, datatype=datatype)
    theirs = sigmf.fromfile(tx)  # Opening the file checks its SHA-512.
    theirs.validate()
    assert np.allclose(theirs.read_samples(), ours.read(), atol=1e-6)
    assert 0.5 < np.abs(ours.read()).max() < 0.97
    assert theirs.get_global_field("core:extensions")[0]["name"] == "csc_im"
    assert (ours.waveform, receive(tx).payload) == (SDR, payload)


def test_packets_keep_the_low_pmepr(tx):
    power = np.abs(transmit(Waveform("sinusoidal"), bytes(300), tx).read()) ** 2
    assert 10 * np.log10(power.max() / power.mean()) < 3.05


@pytest.mark.parametrize(
    "wf",
    [
        Waveform(),
        Waveform("sinusoidal", active=1),
        Waveform("flat", active=4, psk=4),
        Waveform(lambda u: 500 * np.cos(2 * np.pi * u) + 60 * np.sin(4 * np.pi * u)),
        SDR,
        preset("sdr", cp_size=0),
        preset("sdr", cp_size=256),
        reference.small(33, fft_size=47, sample_rate=1e6),
    ],
)
@pytest.mark.parametrize(("spacings", "ppm"), [(-2.5, 20), (0.49, 0), (2, -20)])
def test_unknown_offset_gain_phase_frequency_and_clock(rng, tx, rx, wf, spacings, ppm):
    payload = rng.bytes(500)
    transmit(wf, payload, tx, packet_bytes=300)
    offsets = {
        "frequency_offset": spacings / wf.duration,
        "clock_offset_ppm": ppm,
        "delay": rng.uniform(0, 3e4) / wf.sample_rate,
    }
    got = receive(impair(tx, rx, ebn0_db=12, gain_db=-40, phase=2, **offsets))
    assert (got.payload, got.packets, got.lost) == (payload, 2, ())
    assert got.ebn0_db == pytest.approx(12, abs=1)
    assert got.frequency_offset * wf.duration == pytest.approx(spacings, abs=0.005)
    assert got.clock_offset_ppm == pytest.approx(ppm, abs=2e3 / wf.fft_size)


@pytest.mark.slow
def test_in_fading_it_is_within_2_db_of_a_receiver_that_knows_the_channel(rng, tx, rx):
    wf, count = Waveform(), 100
    transmit(wf, rng.bytes(32 * count), tx, packet_bytes=32)
    lost = len(
        receive(impair(tx, rx, ebn0_db=4, channel="fading", frequency_offset=1e7, clock_offset_ppm=20)).lost
    )
    response = csc_im.fade(wf, np.zeros((count, 1, 2560)), seed=1)[1]
    bits = reference.random_bits(rng, wf, count, 21)  # The header and the payload take 21 symbols.
    samples = reference.to_samples(wf, response * reference.to_spectra(wf, csc_im.modulate(wf, bits)))
    known = (
        (csc_im.demodulate(wf, csc_im.add_noise(wf, samples, ebn0_db=2, seed=2), response) != bits)
        .any((1, 2))
        .sum()
    )
    assert lost < known - 3 * (known + lost) ** 0.5 / 2


def test_it_follows_a_channel_that_changes_within_a_packet(rng, tx):
    payload = rng.bytes(4000)
    samples = transmit(SDR, payload, tx, packet_bytes=4000).read()
    time = np.linspace(0, 1, len(samples))
    moving = (samples * np.cos(1.5 * time) + np.roll(samples, 5) * np.sin(1.5 * time)) * np.exp(30j * time**2)
    assert receive(csc_im.add_noise(SDR, moving, ebn0_db=25, seed=1), SDR).payload == payload


def test_phase_noise_and_a_dc_offset(rng, tx):
    payload = rng.bytes(2000)
    samples = transmit(SDR, payload, tx).read()
    wandering = np.exp(
        1j * np.cumsum(rng.normal(size=len(samples))) * np.radians(9) / SDR.samples_per_symbol**0.5
    )
    assert receive(csc_im.add_noise(SDR, samples * wandering, ebn0_db=25, seed=1) + 3, SDR).payload == payload


def test_damage_is_reported_and_a_repeat_mends_it(rng, tx):
    payload = rng.bytes(400)
    samples = transmit(SDR, payload, tx, packet_bytes=100).read()
    quarter = len(samples) // 4
    damaged = np.delete(samples, slice(quarter + 10_000, quarter + 15_000))[:-2000]
    got = receive(damaged, SDR)
    assert (got.payload, got.lost, got.partial) == (
        None,
        (1, 3),
        payload[:100] + bytes(100) + payload[200:300],
    )
    assert receive(np.r_[damaged, samples[quarter:]], SDR).payload == payload


def test_two_transmissions_are_not_mixed(tx, caplog):
    first, second = (transmit(SDR, letter * 200, tx, packet_bytes=100).read() for letter in (b"a", b"b"))
    assert receive(np.r_[first[: len(first) // 2], second[len(first) // 2 :]], SDR).payload is None
    assert "2 different" in caplog.text


def test_recordings_without_packets_get_a_clear_message(rng):
    for samples, message in (
        (reference.normal(rng, 1_000_000), "only noise"),
        (np.exp(0.3j * np.arange(100_000)), "only noise"),
        (np.zeros(100_000, complex), "silent"),
        (rng.standard_normal(100_000) + 0j, "real-valued"),
        (np.ones(50, complex), "too few"),
    ):
        with pytest.raises(ValueError, match=message):
            receive(samples, SDR)


def test_the_impairments_are_what_they_say(tmp_path, rx):
    time, tone = np.arange(600_000), 0.21
    got = impair(
        np.exp(2j * np.pi * tone * time),
        rx,
        SDR,
        delay=10.3 / 20e6,
        clock_offset_ppm=100,
        frequency_offset=1e4,
        gain_db=20,
        phase=1,
    )
    turns = tone * (time / 1.0001 - 10.3) + time * 1e4 / 20e6 - SDR.carrier * 10.3 / 20e6
    assert np.abs(got.read()[: len(time)] - 10 * np.exp(2j * np.pi * turns + 1j))[100:-100].max() < 2e-3
    loud = impair(got, tmp_path / "loud", snr_db=-10, gain_db=60, datatype="ci8").read()
    assert np.abs(loud.view(np.float32)).max() == pytest.approx(0.95, abs=0.01)


def test_the_input_is_never_overwritten(tx):
    before = transmit(SDR, b"x", tx).read()
    for call in (lambda: impair(tx, tx, snr_db=0), lambda: transmit(SDR, tx, tx)):
        with pytest.raises(ValueError, match="destroy"):
            call()
    assert (open_recording(tx).read() == before).all()


@pytest.mark.parametrize("coherent", [False, True])
def test_ranging_from_recordings(tx, rx, coherent):
    transmit(Waveform(), b"radar", tx, gap=2)
    impair(
        tx,
        rx,
        targets=[Target(0.8), Target(4.5, 0.1)],
        snr_db=0,
        delay=123.456e-9,
        phase=0 if coherent else 1,
    )
    found, ranges, profile = range_recordings(tx, rx, coherent=coherent, delay=123.456e-9)
    assert (np.abs(found.ranges - [0.8, 4.5]) < 4 * found.uncertainties).all()
    assert np.abs(found.gains) == pytest.approx([1, 0.1], rel=0.1)
    assert (found.snr_db, ranges[profile.argmax()]) == pytest.approx((0, 0.8), abs=0.1)
    one = range_recordings(
        tx, rx, coherent=coherent, delay=123.456e-9, symbols=1, targets=2, estimator="lmmse"
    )[0]
    assert one.uncertainties[0] > 4 * found.uncertainties[0]


def test_a_clean_echo_has_no_ghosts_and_noise_no_targets(rng, tx, rx):
    sent = transmit(SDR, bytes(100), tx)
    assert range_recordings(tx, impair(tx, rx, targets=[Target(3), Target(100, 0.01)]))[
        0
    ].ranges == pytest.approx([3, 100], abs=0.3)
    assert range_recordings(tx, reference.normal(rng, len(sent)))[0].count == 0
    with pytest.raises(ValueError, match="this waveform's symbols"):
        range_recordings(sent, rx, preset("sdr", fft_size=300))


@pytest.mark.parametrize("delay", [2e-6, 10e-6, 13.2e-6, 5e-3])
def test_an_uncalibrated_delay_is_named_and_gives_no_false_targets(rng, tx, rx, caplog, delay):
    transmit(SDR, rng.bytes(2000), tx)
    assert (
        range_recordings(tx, impair(tx, rx, targets=[Target(0.1)], snr_db=10, delay=delay + 1e-6))[0].count
        == 0
    )
    assert f"delay={delay + 1e-6:.7f}".rstrip("0") + "." in caplog.text


def test_leakage_before_the_window_and_clutter_beyond_it(rng, tx, rx):
    sent = transmit(SDR, rng.bytes(2000), tx).read()
    echo = impair(tx, rx, targets=[Target(0), Target(100, 0.1)], snr_db=10, delay=2e-6).read()
    echo[93:] += 0.3 * sent[: len(echo) - 93]  # This echo comes from 400 m.
    found = range_recordings(tx, echo + 0.5, delay=2.02e-6)[0]
    assert found.ranges == pytest.approx([-3, 97], abs=0.3)


def test_a_plain_transmission_has_the_samples_of_format_1(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "recording-1.sigmf-meta"
    sent = tmp_path / "sent.sigmf-meta"
    transmit(open_recording(stored).waveform, b"frame format 1", sent, datatype="ci8")
    assert sent.with_suffix(".sigmf-data").read_bytes() == stored.with_suffix(".sigmf-data").read_bytes()


def test_a_recording_of_format_1_decodes_and_a_newer_one_is_named(tx):
    stored = Path(__file__).parents[1] / "stored" / "recording-1.sigmf-meta"
    assert receive(stored).payload == b"frame format 1"
    meta = json.loads(stored.read_text())
    meta["global"]["core:extensions"][0]["version"] = "2.0.0"
    tx.write_text(json.dumps(meta))
    tx.with_suffix(".sigmf-data").write_bytes(bytes(8))
    with pytest.raises(ValueError, match="newer csc-im"):
        open_recording(tx)
