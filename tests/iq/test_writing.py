import json

import numpy as np
import pytest
import sigmf

from csc_im import impair, preset, receive, transmit

SDR = preset("sdr")


def test_each_annotation_holds_one_whole_packet(tmp_path, rng):
    transmit(SDR, rng.bytes(250), tmp_path / "a", packet_bytes=100, gap=2)
    theirs = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    theirs.validate()
    sounding = theirs.read_samples() != 0
    assert [entry["core:label"] for entry in theirs.get_annotations()] == ["packet 0", "packet 1", "packet 2"]
    for entry in theirs.get_annotations():
        packet = sounding[entry["core:sample_start"] :][: entry["core:sample_count"]]
        assert packet.all()
        packet[:] = False
    assert not sounding.any()


@pytest.mark.parametrize(
    ("datatype", "level", "most"), [("ci16", 2047, 2047 / 32768), ("cu8", 0.5, 0.5), ("cf32", 8, 8)]
)
def test_the_level_sets_full_scale(tmp_path, datatype, level, most):
    sent = transmit(SDR, b"level", tmp_path / "a", datatype=datatype, level=level)
    heard = impair(sent, tmp_path / "b", snr_db=10, datatype=datatype, level=level)
    for recording in (sent, heard):
        assert 0.7 * most < np.abs(recording.read().view(np.float32)).max() < 0.97 * most
    assert receive(heard).payload == b"level"


def test_a_level_beyond_the_type_is_refused(tmp_path):
    with pytest.raises(ValueError, match="level must be from"):
        transmit(SDR, b"", tmp_path / "a", datatype="ci8", level=2047)


def test_a_copy_at_another_rate_keeps_its_captures_and_annotations(tmp_path, caplog):
    samples = np.zeros(4000, np.complex64)
    samples[1000] = 1
    samples.tofile(tmp_path / "a.sigmf-data")
    meta = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 40e6, "core:hw": "a radio"},
        "captures": [
            {"core:sample_start": 0, "core:frequency": 915e6, "core:datetime": "2024-01-01T00:00:00Z"},
            {"core:sample_start": 2000, "core:frequency": 5.8e9, "core:global_index": 2008},
        ],
        "annotations": [{"core:sample_start": 1000, "core:sample_count": 20, "core:label": "pulse"}],
    }
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    copy = impair(tmp_path / "a", tmp_path / "b", preset("sdr", carrier=915e6), delay=1e-6)
    assert "915, 5800 MHz" in caplog.text
    theirs = sigmf.fromfile(tmp_path / "b.sigmf-meta")
    theirs.validate()
    assert np.abs(copy.read()).argmax() == 520
    assert theirs.get_annotations() == [
        {"core:sample_start": 520, "core:sample_count": 10, "core:label": "pulse"}
    ]
    assert theirs.get_captures() == [
        meta["captures"][0] | {"core:global_index": 0},
        {"core:sample_start": 1020, "core:frequency": 5.8e9, "core:global_index": 1024},
    ]
    assert theirs.get_global_field("core:hw") == "a radio"
