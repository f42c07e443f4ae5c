import logging
import pickle
from pathlib import Path

import pytest
from commands import run

import csc_im
from csc_im.support.notices import Notice, collecting, notify


def test_a_notice_is_still_a_pair_and_knows_its_arguments():
    notice = pickle.loads(pickle.dumps(Notice("early", "Give `zero=direct` or `delay=1e-6`.")))
    assert tuple(notice) == ("early", 'Give zero="direct" or delay=1e-6.')
    assert notice.arguments == {"zero": "direct", "delay": "1e-6"}


def test_a_result_carries_each_notice_once(caplog):
    with collecting() as outer:
        notify("a", "First.")
        with collecting() as inner:
            notify("a", "First.")
            notify("b", "Second.")
    assert [each.kind for each in outer] == [each.kind for each in inner] == ["a", "b"]
    assert caplog.record_tuples == [("csc_im", logging.WARNING, text) for text in ("First.", "Second.")]


def test_only_arguments_are_spelt_as_flags():
    assert "cannot read sample_rate" in run("rx sample_rate --out copy", status=2).stderr
    assert "--fft-size (8)" in run("info --fft-size 8", status=2).stderr
    Path("a.toml").write_text("fft_size = 2.5")
    assert "line 1: fft_size must" in run("info --config a.toml", status=2).stderr
    with pytest.raises(ValueError, match=r"below fft_size \(8\)"):
        csc_im.Waveform(fft_size=8)
