import copy
import dataclasses
import pickle

import numpy as np
import pytest

from csc_im import open_recording, preset
from csc_im.iq.resampling import Converter, at_waveform_rate

SDR = preset("sdr")


def tone(hertz, rate, count):
    return np.exp(2j * np.pi * hertz / rate * np.arange(count))


@pytest.mark.parametrize(("rate", "tune"), [(25e6, 0), (15.36e6, 0), (61.44e6, -9e6), (20e6, 3e6)])
def test_a_tone_keeps_its_time_and_moves_by_the_tuning(rate, tune):
    recording = dataclasses.replace(open_recording(tone(tune + 6.1e6, rate, 400_000)), sample_rate=rate)
    converted = at_waveform_rate(recording, SDR, tune).read()
    assert len(converted) == round(400_000 * 20e6 / rate)
    assert np.abs(converted - tone(6.1e6, 20e6, len(converted)))[500:-500].max() < 2e-3


def test_real_samples_give_their_baseband_without_the_image():
    converter = Converter(48e3, 12e3, -10e3)
    converted = np.r_[converter.feed(tone(13e3, 48e3, 48_000).real), converter.flush()]
    assert np.abs(converted - tone(3e3, 12e3, 12_000) / 2)[500:-500].max() < 1e-3


def test_the_output_does_not_depend_on_the_blocks(rng):
    samples, outputs = rng.normal(size=200_000).view(complex), []
    for cuts in ([], np.sort(rng.integers(len(samples), size=50))):
        converter = Converter(25e6, 20e6, 1.234e6)
        outputs.append(np.concatenate([*map(converter.feed, np.split(samples, cuts)), converter.flush()]))
    assert np.allclose(*outputs, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("rate", "tune", "message"), [(10e6, 0, "too few"), (20e6, 11e6, "tune must be")])
def test_a_rate_that_cannot_hold_the_signal_is_refused(rate, tune, message):
    with pytest.raises(ValueError, match=message):
        at_waveform_rate(
            dataclasses.replace(open_recording(np.ones(9, complex)), sample_rate=rate), SDR, tune
        )


@pytest.mark.parametrize("rates", [(25e6, 20e6), (44_100, 12_000), (1e6, 20e6), (61.44e6, 20e6)])
@pytest.mark.parametrize("cut", [0, 300, 70_001])
def test_a_copy_goes_on_as_its_original_does(rng, rates, cut):
    samples = rng.normal(size=(100_000, 2)) @ [1, 1j]
    original = Converter(*rates, 1000.0)
    for block in np.array_split(samples[:cut], 7):
        original.feed(block)
    twin = pickle.loads(pickle.dumps(copy.deepcopy(original)))
    ours, theirs = (np.concatenate([*each.stream([samples[cut:]])]) for each in (twin, original))
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
