import os
import struct

import numpy as np
import pytest

from csc_im.iq.streams import open_stream

VALUES = np.arange(-20, 20, dtype="<i2") * 256


@pytest.fixture
def pipe(tmp_path):
    """A named pipe, and a descriptor for writing to it that needs no reader."""
    if not hasattr(os, "mkfifo"):
        pytest.skip("needs named pipes")
    os.mkfifo(tmp_path / "pipe")
    with open(tmp_path / "pipe", "r+b", buffering=0) as file:
        yield tmp_path / "pipe", file


def test_a_pipe_gives_each_whole_sample_as_soon_as_it_has_it(pipe, caplog):
    (path, writer), data, samples = pipe, VALUES.tobytes(), (VALUES / 32768).view(complex)
    writer.write(data[:14])
    stream = open_stream(path, datatype="ci16", sample_rate=1e6)
    assert (stream.length, stream.sample_rate) == (None, 1e6)
    assert np.array_equal(next(stream.blocks), samples[:3])
    writer.write(data[14:-1])
    assert np.array_equal(next(stream.blocks), samples[3:-1])
    writer.close()
    assert not list(stream.blocks)
    assert "middle of a sample" in caplog.text


@pytest.mark.parametrize(
    ("size", "count"), [(0x7FFFF000, 40), (0x80000000, 40), (2**32 - 1, 40), (0, 40), (60, 30)]
)
def test_wav_as_sox_arecord_and_ffmpeg_pipe_it(pipe, size, count):
    path, writer = pipe
    form = struct.pack(
        "<4sI8sIHHIIHH", b"RIFF", min(size + 36, 2**32 - 1), b"WAVEfmt ", 16, 1, 1, 44100, 88200, 2, 16
    )
    writer.write(form + struct.pack("<4sI", b"data", size) + VALUES.tobytes())
    stream = open_stream(path)
    writer.close()
    assert stream.sample_rate == 44100
    assert np.array_equal(np.concatenate(list(stream.blocks)), VALUES[:count] / 32768)


def test_other_things_on_a_pipe_are_named(pipe, rng):
    path, writer = pipe
    for data, message in (
        (b"fLaC" + bytes(99), "neither raw samples nor WAV"),
        (rng.normal(0, 20, 4096).astype("i1").tobytes(), "input type ci8"),
    ):
        writer.write(data)
        with pytest.raises(ValueError, match=message):
            open_stream(path)
