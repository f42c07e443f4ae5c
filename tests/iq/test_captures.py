import json

import numpy as np
import pytest

import csc_im
from csc_im.iq.recording import Capture, blocks, captures, continuous


def recording_with(tmp_path, samples, entries):
    samples.astype(np.complex64).tofile(tmp_path / "a.sigmf-data")
    meta = {"global": {"core:datatype": "cf32_le"}, "captures": entries}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    return csc_im.open_recording(tmp_path / "a.sigmf-meta")


def test_declared_gaps_become_zeros(tmp_path):
    entries = [
        {"core:sample_start": 0, "core:global_index": 2**62, "core:frequency": 1e9},
        {"core:sample_start": 3, "core:global_index": 2**62 + 5},
        {"core:sample_start": 5},
        {"core:sample_start": 6, "core:global_index": 2**62 + 9},
    ]
    recording = recording_with(tmp_path, np.arange(1, 9), entries)
    assert captures(recording) == tuple(Capture(*pair, 1e9) for pair in [(0, 0), (3, 2), (5, 0), (6, 1)])
    whole, filled = [1, 2, 3, 0, 0, 4, 5, 6, 0, 7, 8], continuous(recording)
    for start in range(len(whole) + 1):
        for count in range(len(whole) + 1):
            assert filled.read(start, count).tolist() == whole[start : start + count]


def test_an_absurd_gap_is_refused(tmp_path):
    entries = [{"core:sample_start": 0}, {"core:sample_start": 3, "core:global_index": 2**60}]
    with pytest.raises(ValueError, match="too many to bridge"):
        continuous(recording_with(tmp_path, np.ones(8), entries))


def test_unchecked_blocks_let_damage_through():
    recording = csc_im.open_recording(np.array([1, np.nan, 1e30], complex))
    assert np.isnan(next(blocks(recording, checked=False))[1])
    with pytest.raises(ValueError, match="NaN"):
        next(blocks(recording))
