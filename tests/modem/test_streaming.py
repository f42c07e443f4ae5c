"""The receiver takes blocks of any size, in bounded memory."""

import dataclasses
import pickle
import tempfile
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from air import SDR, heard, noise, sent, shifted, tone
from scipy import signal

from csc_im import Receiver, Reception, preset, transmit
from csc_im.modem.receiver import decoder, packet_reading as parts
from csc_im.modem.receiver.receiver import Packet
from csc_im.modem.transfer import inbox

AUDIO = preset("audio")


def packets_of(blocks, wf=SDR, **options):
    receiver = Receiver(wf, **options)
    return [packet for block in blocks for packet in receiver.feed(block)] + receiver.finish()


def as_text(packets):
    """Return every digit of every figure, in a form in which NaN equals NaN."""
    return [repr(dataclasses.astuple(packet)) for packet in packets]


@pytest.mark.parametrize("options", [{}, {"sample_rate": 25e6, "tune": 1e6}])
def test_the_packets_do_not_depend_on_the_blocks_or_the_threads(rng, options):
    # At this Eb/N0, some packets are lost.
    samples = heard(hertz=1.5e6, ebn0_db=4, size=3000, packet_bytes=100)[1]
    samples += tone(len(samples), 15, 3e6)
    samples = signal.resample_poly(samples, 5, 4) if options else samples
    whole = packets_of([samples], threads=1, **options)
    assert 0 < sum(packet.payload is None for packet in whole) < 25
    for cuts in (
        [],
        np.sort(rng.integers(len(samples), size=300)),
        np.arange(3000),
        [65_536, 65_536, 131_072],
    ):
        assert as_text(packets_of(np.split(samples, cuts), threads=2, **options)) == as_text(whole)
    receiver = Receiver(SDR, **options)
    assert as_text([*receiver.stream(np.array_split(samples, 7)), *receiver.finish()]) == as_text(whole)


@pytest.mark.parametrize("ppm", [0, 1200])
def test_two_threads_find_what_one_does_among_packets_that_are_cut_short_or_drift(rng, ppm):
    samples = sent(size=16_000, packet_bytes=2000)[1]
    cuts = rng.integers(len(samples), size=4)
    samples = np.delete(samples, (cuts[:, None] + np.arange(90_000)) % len(samples))
    samples = signal.resample(samples, round(len(samples) * (1 + 1e-6 * ppm)))
    samples += noise(len(samples), -10)
    one, two = (packets_of([samples], threads=threads) for threads in (1, 2))
    assert {packet.payload is None for packet in one} == {True, False}
    assert as_text(two) == as_text(one)


class Dawdler:
    """This executor does nothing until it is waited for, so that speculations pile up."""

    def submit(self, function, *arguments):
        return SimpleNamespace(done=lambda: False, cancel=lambda: True, result=lambda: function(*arguments))


@pytest.mark.parametrize("damaged", [[], [0], [3], [2, 3, 5], [11]])
def test_a_damaged_payload_undoes_the_speculations_after_it(damaged):
    samples = sent(size=12_000, packet_bytes=1000)[1].astype(np.complex64)
    for number in damaged:
        samples[int((number + 0.6) * len(samples) / 12) :][:3000] = 0
    receiver, deepest = Receiver(SDR), []

    def pieces():
        for piece in receiver._front.feed(np.pad(samples, (0, 200_000))):
            deepest.append(len(receiver._lookahead.pending))
            yield piece

    events = receiver._lookahead.events(pieces(), Dawdler())
    found = [receiver._packet(event) for event in events if isinstance(event, parts.Decoded)]
    assert max(deepest) == 4
    assert [packet.sequence for packet in found if packet.payload is None] == damaged
    assert as_text(found) == as_text(packets_of([samples], threads=1))


def test_packets_come_as_they_complete_and_the_callers_buffer_may_be_reused():
    payload, samples = heard(hertz=5e4, size=4000, packet_bytes=500)
    receiver, buffer, got = Receiver(SDR), np.empty(1000, np.complex64), []
    for start in range(0, len(samples) - 1000, 1000):
        buffer[:] = samples[start : start + 1000]
        for packet in receiver.feed(buffer):
            assert 0 < start + 1000 - (packet.time + packet.duration) * SDR.sample_rate < 65_536 + 2000
            got.append(packet)
    assert len(got) >= 7
    got += receiver.feed(samples[start + 1000 :]) + receiver.finish()
    period = len(sent(size=4000, packet_bytes=500)[1]) // 8
    starts = [packet.time * SDR.sample_rate for packet in got]
    assert starts == pytest.approx(3333 + period * np.arange(8), abs=SDR.cp_size / 2)
    assert Reception.from_packets(got).payload == payload


@pytest.mark.parametrize("content", ["noise", "packets"])
def test_memory_does_not_grow_with_the_stream(content):
    block = heard(size=4000)[1].astype(np.complex64) if content == "packets" else noise(600_000)
    receiver, sizes = Receiver(SDR, threads=1), []
    tracemalloc.start()
    for _ in range(16):
        assert len(receiver.feed(block)) <= 9
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[8:]) < max(sizes[:8]) + block.nbytes / 10


@pytest.mark.parametrize("degrees", [0, 9])
def test_a_packet_longer_than_the_history_even_with_phase_noise(monkeypatch, rng, degrees):
    for module in (decoder, parts):
        monkeypatch.setattr(module, "LONGEST_WAIT", 100_000)
    payload, samples = heard(ebn0_db=25, size=3000, packet_bytes=3000)
    steps = rng.normal(size=len(samples)) * np.radians(degrees) / SDR.samples_per_symbol**0.5
    steps[:20_000] = 0  # A quiet start lets the steady tracker read the header.
    assert [packet.payload for packet in packets_of([samples * np.exp(1j * steps.cumsum())])] == [payload]


def test_packets_after_one_that_was_cut_short_are_not_lost():
    long, (payload, short) = sent(size=9000, packet_bytes=9000)[1], sent(size=300, packet_bytes=100)
    samples = np.concatenate([long[:20_000]] * 6 + [short])
    got = packets_of([samples + noise(len(samples), -10)])
    assert sum(packet.payload is None for packet in got) == 6
    assert Reception.from_packets(got).payload == payload


def test_sound_from_a_microphone_in_a_reverberant_room(rng):
    payload, samples = sent(AUDIO, size=200)
    played = shifted(signal.resample_poly(samples, 4, 1), AUDIO.carrier, 48e3).real
    # The room decays by 60 dB in half a second.
    room = rng.normal(size=24_000) * np.exp(-np.arange(24_000) / 3500)
    room = np.r_[1, room / np.linalg.norm(room)]  # The reverberation is as strong as the direct sound.
    recorded = signal.resample(
        signal.fftconvolve(played, room), round((len(played) + 24_000) * 44_104 / 48e3)
    )
    recorded += rng.normal(size=len(recorded)) * recorded.std()
    (packet,) = packets_of(np.array_split(recorded, 300), AUDIO, sample_rate=44_100, sound=True)
    assert packet.payload == payload
    assert (packet.frequency_offset, packet.clock_offset_ppm) == pytest.approx((-0.9, 91), rel=0.3)


@pytest.mark.parametrize("phase", [0, 1, 2])
def test_sound_from_a_hand_that_sways_by_three_centimetres(rng, phase):
    payload, samples = sent(AUDIO, size=60)
    fine = signal.resample_poly(np.pad(samples, 5000), 16, 1)
    times = np.arange(len(fine) // 4) / 48e3
    left_at = times + 0.03 * np.sin(np.pi * times + phase) / 343
    baseband = np.interp(left_at * 16 * AUDIO.sample_rate, np.arange(len(fine)), fine)
    recorded = (baseband * np.exp(2j * np.pi * AUDIO.carrier * left_at)).real + rng.normal(
        size=len(times)
    ) / 2
    assert [each.payload for each in packets_of([recorded], AUDIO, sample_rate=48e3, sound=True)] == [payload]


def test_a_block_may_be_one_column():
    payload, samples = sent(size=100)
    assert [each.payload for each in packets_of([samples[:, None]])] == [payload]


def test_a_large_file_waits_on_disk_and_unfinished_files_do_not_pile_up():
    def packet(sequence, crc):
        return Packet(bytes(50_000), sequence, 400, 50_000, crc, None, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0)

    box = inbox.Inbox()
    tracemalloc.start()
    for number in range(300):
        box.add(packet(number, crc=0))
        box.add(packet(0, crc=number + 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < 2e6, len(box.transfers), box.choose().count) == (True, 16, 300)
    box.close()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Receiver(SDR).feed(np.ones((5, 2), complex)), "vector"),
        (lambda: Receiver(SDR).feed(b"bytes"), "vector"),
        (lambda: Receiver(AUDIO).feed(np.ones(5)), "sound=True"),
        (lambda: Receiver(AUDIO, sound=True), "sample_rate"),
        (lambda: Receiver(SDR, sample_rate=10e6), "too few"),
        (lambda: Receiver("sdr"), "must be a Waveform"),
        (lambda: Receiver(SDR, tune=11e6), "tune must be"),
        (lambda: Reception.from_packets([]), "no packets"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_finished_receiver_takes_no_more():
    receiver = Receiver(SDR)
    assert receiver.feed([]) == receiver.finish() == receiver.finish() == []
    with pytest.raises(ValueError, match="finished"):
        receiver.feed([1j])


@pytest.mark.parametrize("cut", [0, 40_000])
def test_a_pickled_receiver_that_resamples_goes_on(cut):
    payload = bytes(range(256)) * 4
    with tempfile.TemporaryDirectory() as folder:
        samples = signal.resample_poly(transmit(SDR, payload, f"{folder}/sent").read(), 5, 4)
    receiver = Receiver(SDR, sample_rate=25e6)
    assert receiver.feed(samples[:cut]) == []
    twin = pickle.loads(pickle.dumps(receiver))
    assert [packet.payload for packet in twin.feed(samples[cut:]) + twin.finish()] == [payload]
