import json
from pathlib import Path

import numpy as np
import pytest
from reference import normal
from scipy import signal, special

from csc_im import fit_amplifier, read_amplifier
from csc_im.channels.hardware.backoff import back_off

STORED = Path(__file__).parents[1] / "stored" / "amplifier-1.json"


def narrowband(rng, count=6000):
    """Noise of unit power that fills a quarter of the band."""
    spectrum = np.fft.fft(normal(rng, count)) * (np.abs(np.fft.fftfreq(count)) < 1 / 8)
    return 2 * np.fft.ifft(spectrum)


def saleh(x):
    power = np.abs(x / 3) ** 2
    return x * 2.16 / (1 + 1.15 * power) * np.exp(4j * power / (1 + 9.1 * power))


def wiener_hammerstein(x):
    inner = signal.lfilter([1, 0.1j], [1, -0.05], x)
    return signal.lfilter([1, -0.2, 0.05j], 1, inner / (1 + np.abs(inner / 2) ** 4) ** 0.25)


def clipping(x):
    return x / np.maximum(np.abs(x) / 1.6, 1)


def error_db(ours, theirs):
    return 10 * np.log10(np.sum(np.abs(ours - theirs) ** 2) / np.sum(np.abs(theirs) ** 2))


def test_named_models_follow_their_formulas():
    a = np.array([0, 0.01, 0.1, 0.3, 2])
    amplitude = 4.65 * a / (1 + (4.65 * a / 0.58) ** 1.62) ** (1 / 1.62)
    degrees = 2560 * a**2.4 / (1 + (a / 0.114) ** 2.3)
    expected = 1j * amplitude * np.exp(1j * np.radians(degrees))
    assert read_amplifier("cmos-60ghz")(1j * a) == pytest.approx(expected)
    assert read_amplifier("rapp:0.81:4.65:0.58:2560:0.114:2.4:2.3") == read_amplifier("CMOS-60GHz")
    assert read_amplifier("rapp:2")(a) == pytest.approx(a / (1 + a**4) ** 0.25)
    assert read_amplifier("rapp:1000:2:3")(a) == pytest.approx(np.minimum(2 * a, 3))
    assert read_amplifier("rapp:2:1:1").name == "rapp:2"


@pytest.mark.parametrize("name", ["rapp", "rapp:2:3", "rapp:x", "rapp:0", "rapp:nan", "class-a", 3])
def test_bad_names_are_refused(name):
    with pytest.raises(ValueError, match=r"(?i)rapp"):
        read_amplifier(name)


def test_back_off_of_a_limiter_on_gaussian_noise_has_its_closed_form(rng):
    """With input power P and a limit of 1, the output's is P(1 - exp(-1/P)), and Bussgang's gain is known too."""
    driven = back_off(read_amplifier("limiter"), 3.0, normal(rng, 100, 2048), 1.0, 1.0)
    power = driven.drive**2
    assert power * -np.expm1(-1 / power) == pytest.approx(10**-0.3, rel=0.01)
    gain = -np.expm1(-1 / power) + np.sqrt(np.pi / power) / 2 * special.erfc(power**-0.5)
    assert driven.linear[0] / driven.scale / driven.drive == pytest.approx(gain, rel=0.01)


@pytest.mark.parametrize(("device", "most_db"), [(saleh, -45), (wiener_hammerstein, -36), (clipping, -38)])
def test_the_fit_predicts_other_samples_and_stays_bounded(rng, caplog, device, most_db):
    sent, fresh = narrowband(rng), 0.9 * narrowband(rng)
    gain = 300 * np.exp(2j)
    model = fit_amplifier(1e-3 * sent, gain * (np.roll(device(sent), 37) + 3e-3 * normal(rng, len(sent))))
    assert model.delay == 37
    assert model.band == pytest.approx(0.25, abs=0.01)
    assert error_db(model(1e-3 * fresh)[50:-50], gain * device(fresh)[50:-50]) < most_db
    caplog.clear()
    wild = model(1e-2 * normal(rng, 4000))  # 20 dB too strong, and four times as wide
    assert np.abs(wild).max() < 3 * np.abs(gain * device(sent)).max()
    assert "past the levels it was fitted on" in caplog.text


def test_the_fit_is_no_larger_than_it_needs(rng):
    sent = narrowband(rng)
    model = fit_amplifier(sent, 2j * sent + 0.02 * normal(rng, len(sent)))
    assert model.taps == pytest.approx(np.array([[2j]]), abs=2e-3)
    assert model.error_db == pytest.approx(-40, abs=0.4)


def test_bad_measurements_are_refused(rng):
    sent = narrowband(rng)
    for measured, words in [
        (narrowband(rng), "not like the input"),
        (sent.conj(), "swap its I and Q"),
        (sent.real, "is real"),
        (0 * sent, "constant"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit_amplifier(sent, measured)


def test_a_stored_model_keeps_its_name_and_numbers(rng, tmp_path):
    """The file is a fit of ``wiener_hammerstein``."""
    model, fresh = read_amplifier(STORED), 0.8 * narrowband(rng)
    assert model.name == "fitted-415ecfa4"
    assert error_db(model(fresh), wiener_hammerstein(fresh)) < -30
    model.save(tmp_path / "copy.json")
    assert read_amplifier(tmp_path / "copy.json") == model


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": "csc-im-amplifier-2"}, "upgrade"),
        ({"format": None}, "not an amplifier's model"),
        ({"taps": [[1, 2], [3]]}, "damaged"),
        ({"lead": 99}, "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, change, words):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(ValueError, match=words):
        read_amplifier(tmp_path / "model.json")
