import numpy as np
import pytest
import soundfile
from scipy import signal
from scipy.io import wavfile

from csc_im import Target, impair, open_recording, preset, receive, transmit
from csc_im.iq.resampling import at_waveform_rate

AUDIO = preset("audio")


def heard(path):
    return receive(at_waveform_rate(open_recording(path), AUDIO), AUDIO)


@pytest.fixture
def note(tmp_path):
    transmit(AUDIO, b"a note, by ear", tmp_path / "note.wav", packet_bytes=8, gap=1)
    return tmp_path / "note.wav"


def test_sound_is_the_baseband_on_its_carrier(tmp_path, note):
    rate, sound = wavfile.read(note)
    assert (rate, sound.ndim, sound.dtype) == (48000, 1, np.int16)
    plain = transmit(AUDIO, b"a note, by ear", tmp_path / "plain", packet_bytes=8, gap=1).read()
    bins = np.fft.fft(plain.reshape(-1, 640)[:, 128:], norm="forward")[:, AUDIO.subcarriers]
    time = np.arange(4 * len(plain)) / rate
    lowered = sound[: len(time)] / 16384 * np.exp(-2j * np.pi * AUDIO.carrier * time)
    got = np.fft.fft(lowered.reshape(-1, 2560)[:, 512:], norm="forward")[:, AUDIO.subcarriers]
    assert np.linalg.norm(got - bins) < 0.02 * np.linalg.norm(bins)


def test_there_are_no_clicks(note):
    rate, sound = wavfile.read(note)
    frequencies, _, power = signal.spectrogram(
        np.pad(sound, 999) / 1.0, rate, ("kaiser", 12), 512, 448, detrend=False
    )
    outside = np.abs(frequencies - AUDIO.carrier) > 5300
    # Symbols without windowing reach 5e-3.
    assert power[outside].sum(axis=0).max() < 1e-5 * power.sum(axis=0).max()


@pytest.mark.parametrize("ending", [".flac", ".mp3", ".ogg", ".opus"])
def test_compressed_sound_decodes(tmp_path, ending):
    transmit(AUDIO, b"squeezed", tmp_path / f"a{ending}")
    assert heard(tmp_path / f"a{ending}").payload == b"squeezed"


def test_another_sound_cards_clock_moves_the_carrier_too(tmp_path):
    soundfile.write(tmp_path / "a.wav", 0.5 * np.cos(2 * np.pi * 11_000 / 44100 * np.arange(44100)), 44100)
    copy = impair(tmp_path / "a.wav", tmp_path / "b.wav", clock_offset_ppm=100).read()
    expected = np.cos(2 * np.pi * 11_000 / 48000 / 1.0001 * np.arange(len(copy)))
    middle = slice(2000, -2000)
    assert np.corrcoef(copy[middle], expected[middle])[0, 1] > 0.99999


def test_a_wall_is_as_far_as_sound_travels(tmp_path, note):
    sent = open_recording(note).read()
    echo = impair(note, tmp_path / "echo.wav", targets=[Target(1.372, 1)]).read()
    assert signal.correlate(echo, sent).argmax() - len(sent) + 1 == round(2 * 1.372 / 343 * 48000)
