"""The stored files come from the File Meta Sink of GNU Radio 3.10, in segments of 40 samples.

The source was tagged with 1 MS/s and 915 MHz, and at sample 60 with a time that is eight samples late.
"""

from pathlib import Path

import numpy as np
import pytest

from csc_im import open_recording
from csc_im.iq.recording import Capture, captures

STORED = Path(__file__).parents[1] / "stored"
SAMPLES = (np.arange(100) + 1j * np.arange(100)[::-1]) / 128


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat", "detached.dat.hdr"])
def test_headers_give_the_rate_the_carrier_and_the_overflow(name, caplog):
    recording = open_recording(STORED / f"gnuradio-{name}")
    assert np.array_equal(recording.read(), SAMPLES)
    assert (recording.sample_rate, recording.carrier) == (1e6, 915e6)
    assert captures(recording) == (Capture(0, 0, 915e6), Capture(60, 8, 915e6))
    assert not caplog.text


def test_complex_shorts():
    assert np.array_equal(open_recording(STORED / "gnuradio-short.dat").read(), SAMPLES)


def test_a_length_that_was_never_filled_in(tmp_path):
    data = (STORED / "gnuradio-short.dat").read_bytes()
    at = data.rindex(b"bytes") + 6
    (tmp_path / "killed").write_bytes(data[:at] + bytes(8) + data[at + 8 :])
    assert np.array_equal(open_recording(tmp_path / "killed").read(), SAMPLES)


def test_a_file_cut_anywhere_gives_its_first_samples_or_a_message(tmp_path):
    data, lengths = (STORED / "gnuradio-inline.dat").read_bytes(), set()
    for size in range(60, len(data), 7):
        (tmp_path / "cut").write_bytes(data[:size])
        if size < 179:  # the first header and one sample
            with pytest.raises(ValueError, match=r"truncated|empty"):
                open_recording(tmp_path / "cut")
        else:
            samples = open_recording(tmp_path / "cut").read()
            assert np.array_equal(samples, SAMPLES[: len(samples)])
            lengths.add(len(samples))
    assert len(lengths) > 90
