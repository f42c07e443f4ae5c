import struct

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from csc_im import open_recording, preset
from csc_im.iq.recording import waveform_for
from csc_im.iq.resampling import at_waveform_rate

AUDIO, SDR = preset("audio"), preset("sdr")
PARTS = np.random.default_rng(0).integers(-99, 99, (500, 2)) / 128
SAMPLES = PARTS @ [1, 1j]


def radio_wav(size, auxi=b"", after=b""):
    """16-bit IQ at 2 MS/s as SDRangel lays it out, with the sizes that it leaves until it closes the file."""
    form = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 2_000_000, 8_000_000, 4, 16)
    extra = b"auxi" + struct.pack("<I", len(auxi)) + auxi if auxi else b""
    data = (32768 * PARTS).astype("<i2").tobytes()
    return b"RIFF\0\0\0\0WAVE" + form + extra + b"data" + struct.pack("<I", size) + data + after


@pytest.mark.parametrize("form", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_two_channels_are_i_and_q(tmp_path, form, subtype):
    soundfile.write(tmp_path / "a.wav", PARTS, 2_000_000, subtype, format=form)
    recording = open_recording(tmp_path / "a.wav")
    assert (recording.sample_rate, recording.read(7).tolist()) == (2e6, SAMPLES[7:].tolist())


@pytest.mark.parametrize(
    ("size", "after"), [(0, b""), (2**32 - 1, b""), (400, b""), (2000, b"LIST\4\0\0\0INFO")]
)
def test_lengths_that_were_never_filled_in_or_are_stale(tmp_path, size, after, caplog):
    (tmp_path / "a.wav").write_bytes(radio_wav(size, after=after))
    assert np.array_equal(open_recording(tmp_path / "a.wav").read(), SAMPLES)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "auxi", "carrier"),
    [
        ("a.wav", bytes(32) + struct.pack("<I", 2_450_000_000) + bytes(128), 2.45e9),
        ("a.wav", '<?xml version="1.0"?><Definition RadioCenterFreq="7100000"/>'.encode("utf-16-le"), 7.1e6),
        (
            "SDRSharp_20240101_120000Z_5800000000Hz_IQ.wav",
            bytes(32) + struct.pack("<I", 5_800_000_000 % 2**32),
            5.8e9,
        ),
        ("baseband_433920000Hz_12-00-00_01-01-2024.wav", b"", 433.92e6),
        ("HDSDR_20240101_120000Z_7100kHz_RF.wav", b"", 7.1e6),
        ("take_48000Hz.wav", b"", None),
    ],
    ids=range(6),
)
def test_the_carrier_comes_from_the_file_or_its_name(tmp_path, name, auxi, carrier):
    (tmp_path / name).write_bytes(radio_wav(2000, auxi))
    assert open_recording(tmp_path / name).carrier == carrier


def test_truncated_and_empty_files(tmp_path, caplog):
    path = tmp_path / "a.wav"
    for size, message in ((0, "empty"), (9, "truncated"), (30, "truncated"), (44, "empty")):
        path.write_bytes(radio_wav(2000)[:size])
        with pytest.raises(ValueError, match=message):
            open_recording(path)
    path.write_bytes(radio_wav(2000)[:447])
    assert np.array_equal(open_recording(path).read(), SAMPLES[:100])
    assert "truncated" in caplog.text


def tone(rate, hertz=11_000):
    return 0.5 * np.cos(2 * np.pi * hertz * np.arange(rate // 4) / rate + 1)


@pytest.mark.parametrize(
    ("rate", "gains"), [(32000, 1), (44100, [1, -1]), (48000, [0, 1]), (96000, [1, 0.1])]
)
def test_sound_comes_to_baseband(tmp_path, rate, gains):
    wavfile.write(tmp_path / "a.wav", rate, np.multiply.outer(tone(rate), gains).astype(np.float32))
    got = at_waveform_rate(open_recording(tmp_path / "a.wav"), AUDIO).read()
    expected = 0.5 * np.exp(2j * np.pi * 1000 * np.arange(3000) / 12000 + 1j)
    assert np.abs(got - expected)[300:-300].max() < 1e-4


def test_what_cannot_be_told_is_asked_and_what_cannot_fit_is_refused(tmp_path):
    path = tmp_path / "a.wav"
    wavfile.write(path, 16000, PARTS)
    with pytest.raises(ValueError, match="stereo sound or IQ"):
        waveform_for(open_recording(path), None)
    assert waveform_for(open_recording(path, datatype="sound"), None) == AUDIO
    with pytest.raises(ValueError, match=r"too few for sound.*input type iq"):
        at_waveform_rate(open_recording(path), AUDIO)
    assert len(at_waveform_rate(open_recording(path, datatype="iq"), AUDIO)) == 375
    with pytest.raises(ValueError, match="audio preset"):
        at_waveform_rate(open_recording(path, channel=1), SDR)


def test_four_channels_can_be_two_radios(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.c_[-PARTS, PARTS], 2_000_000)
    assert np.array_equal(open_recording(tmp_path / "a.wav", datatype="iq", channel=1).read(), SAMPLES)
