"""Reading many spans at once, against slices of the array that was written."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from csc_im import open_recording
from csc_im.iq.layout import FileLayout
from csc_im.iq.recording import Mended, Recording, stretches
from csc_im.iq.sample_types import SampleType

MARGIN = 100
SPANS = [range(-40, 30), range(10, 20), range(250, 720), range(5, 9), range(990, 1050), range(299, 301)]


def sliced(samples):
    return np.concatenate([np.pad(samples, MARGIN)[MARGIN + span.start :][: len(span)] for span in SPANS])


def test_spans_cross_a_files_chunks_and_its_ends(rng):
    parts = rng.integers(256, size=(1000, 2, 2), dtype=np.uint8)  # samples, channels, I and Q
    Path("chunks").write_bytes(b"head" + parts[:300].tobytes() + b"between" + parts[300:].tobytes())
    layout = FileLayout(
        Path("chunks"), SampleType.parse("cu8"), np.array([0, 300, 1000]), np.array([4, 1211]), 2, 1
    )
    samples = (parts[:, 1] / 128 - 1) @ [1, 1j]
    assert np.array_equal(stretches(Recording("chunks", layout), SPANS), sliced(samples))


def test_damage_is_refused_at_its_place_unless_it_is_mended(rng):
    samples = rng.normal(size=2000).astype(np.float32).view(np.complex64)
    samples[400] = np.nan
    samples.tofile("damaged.cf32")
    recording = open_recording("damaged.cf32")
    with pytest.raises(ValueError, match="NaN or infinity at sample 400;"):
        stretches(recording, SPANS)
    mended = dataclasses.replace(recording, _samples=Mended(recording._samples, None))
    assert np.array_equal(stretches(mended, SPANS), sliced(np.nan_to_num(samples)))
