"""Files that ffmpeg and sox made of known tones are read as those tones, in amplitude as well as in shape."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from csc_im import open_recording
from csc_im.iq.streams import open_stream

RATE = 48_000
TIMES = np.arange(10_001) / RATE  # an odd number, so that formats which pad their samples do
TONES = np.sin(2 * np.pi * np.outer(TIMES, [1000.3, 700, 500])) * [0.3, 0.1, 0.2]
PAIRS = TONES[:, 0] + 1j * TONES[:, 1]
JUNK = b"junk" + bytes(12) + (32).to_bytes(8, "little") + bytes(8)  # a chunk of Wave64
FLOAT = 2**-23  # the error that a 32-bit float may have

pytestmark = pytest.mark.skipif(
    not (shutil.which("ffmpeg") and shutil.which("sox")), reason="needs ffmpeg and sox"
)


def made(line, tones):
    """The file that a program makes of some tones. A line that ends in ``- NAME`` writes it through a pipe."""
    program, *options, name = line.split()
    reading = {
        "ffmpeg": f"-v error -f f32le -ar {RATE} -ac {tones.shape[1]} -i -",
        "sox": f"-D -t f32 -r {RATE} -c {tones.shape[1]} -",
    }[program]
    is_piped = options[-1:] == ["-"]
    command = [program, *reading.split(), *options, *[name] * (not is_piped)]
    done = subprocess.run(command, input=tones.astype("<f4").tobytes(), capture_output=True, check=True)
    if is_piped:
        Path(name).write_bytes(done.stdout)
    return name


@pytest.mark.parametrize(
    ("line", "step"),
    [
        ("ffmpeg -c:a pcm_f32le a.wav", FLOAT),
        ("ffmpeg -c:a pcm_s24le -rf64 always a.wav", 2**-23),
        ("ffmpeg -c:a pcm_f32le -f wav - a.wav", FLOAT),
        ("ffmpeg -c:a pcm_f32le a.w64", FLOAT),
        ("ffmpeg -c:a pcm_f64le a.w64", FLOAT),
        ("ffmpeg -c:a pcm_s16le -f w64 - a.w64", 2**-15),
        ("ffmpeg -sample_fmt s16 -f flac - a.flac", 2**-15),
        ("ffmpeg -c:a alac a.m4a", 2**-23),
        ("ffmpeg -c:a pcm_f32le a.mkv", FLOAT),
        *(
            (f"sox -b {bits} a.{ending}", 2 ** (1 - bits))
            for bits in (8, 16, 24)
            for ending in ("wav", "w64")
        ),
        *((f"sox -b 24 a.{ending}", 2**-23) for ending in ("flac", "aiff", "caf", "au")),
        *((f"sox -e float -b 32 a.{ending}", FLOAT) for ending in ("wav", "w64", "caf", "au")),
        ("sox -e mu-law a.wav", 2**-6),
        ("sox -e mu-law a.w64", 2**-6),
        ("sox -B -e signed -b 16 a.wav", 2**-15),
    ],
)
def test_a_lossless_file_is_right_to_its_last_bit(caplog, line, step):
    recording = open_recording(made(line, TONES[:, :2]))
    assert (len(recording), recording.sample_rate, caplog.text) == (len(PAIRS), RATE, "")
    assert np.abs(recording.read() - PAIRS).max() < 2 * step


@pytest.mark.parametrize(
    "line", ["ffmpeg -c:a pcm_f32le a.w64", "ffmpeg -c:a pcm_f32le a.mov", "sox -b 24 a.flac"]
)
def test_one_of_three_channels(line):
    assert np.abs(open_recording(made(line, TONES), channel=2).read() - TONES[:, 2]).max() < 2 * FLOAT


@pytest.mark.parametrize("name", ["memo.m4a", "memo.aac", "memo.webm", "memo.ogg", "memo.opus", "memo.mp3"])
def test_a_quiet_voice_memo_keeps_its_amplitude_and_its_shape(caplog, name):
    samples = open_recording(made(f"ffmpeg -b:a 192k {name}", TONES[:, :1] / 60)).read()[3000:9000]
    turns = 2 * np.pi * 1000.3 * TIMES[: len(samples)]
    parts, (residual,), *_ = np.linalg.lstsq(np.c_[np.cos(turns), np.sin(turns)], samples)
    assert np.hypot(*parts) == pytest.approx(0.005, rel=0.05)  # LAME scales by 0.97 at this bit rate
    assert residual < 0.01 * np.sum(samples**2)  # a square wave would leave 0.19
    assert not caplog.text


@pytest.mark.parametrize(
    ("line", "copies"), [("ffmpeg -q:a 0 -f mp3 - a.mp3", 1), ("ffmpeg a.mp3", 2), ("ffmpeg a.ogg", 2)]
)
def test_a_compressed_file_is_read_to_its_end_or_a_notice_says_that_it_is_not(rng, caplog, line, copies):
    sound = np.r_[rng.uniform(-0.5, 0.5, (RATE, 1)), np.zeros((2 * RATE, 1))]  # whose bit rate falls
    path = Path(made(line, sound))
    path.write_bytes(path.read_bytes() * copies)
    is_short = len(open_recording(path)) < copies * len(sound)
    assert ("leaves its last" in caplog.text) == is_short


@pytest.mark.parametrize(
    ("options", "datatype", "step"),
    [
        ("-e unsigned -b 8", "cu8", 2**-7),
        ("-e signed -b 8", "ci8", 2**-7),
        ("-e unsigned -b 16 -L", "cu16", 2**-15),
        ("-e signed -b 16 -L", "ci16", 2**-15),
        ("-e signed -b 16 -B", "ci16_be", 2**-15),
        ("-e signed -b 32 -L", "ci32", FLOAT),
        ("-e float -b 32 -B", "cf32_be", FLOAT),
        ("-e float -b 64 -L", "cf64", FLOAT),
    ],
)
def test_raw_samples_as_a_file_and_as_a_stream(options, datatype, step):
    name = made(f"sox {options} a.raw", TONES[:, :2])
    assert np.abs(open_recording(name, datatype=datatype).read() - PAIRS).max() < 2 * step
    assert np.abs(np.concatenate([*open_stream(name, datatype=datatype).blocks]) - PAIRS).max() < 2 * step


def test_columns_of_text():
    recording = open_recording(made("sox -t dat a.txt", TONES[:, :2]), name="2,3")
    assert np.abs(recording.read() - PAIRS).max() < 2 * FLOAT


def test_a_wave64_file_that_is_cut_short_gives_its_first_samples(caplog):
    path = Path(made("ffmpeg -c:a pcm_f32le a.w64", TONES[:, :2]))
    path.write_bytes(path.read_bytes()[: -8 * 1000 - 3])
    assert open_recording(path).read() == pytest.approx(PAIRS[:-1001], abs=FLOAT)
    assert "truncated" in caplog.text
    path.write_bytes(path.read_bytes()[:70])
    with pytest.raises(ValueError, match="truncated"):
        open_recording(path)


@pytest.mark.parametrize(("declared", "after"), [(0, b""), (800, b""), (8 * len(PAIRS), JUNK)])
def test_a_wave64_file_with_a_stale_length_or_a_last_chunk(declared, after):
    path = Path(made("ffmpeg -c:a pcm_f32le a.w64", TONES[:, :2]))
    data, size = path.read_bytes(), 8 * len(PAIRS)
    path.write_bytes(data[: -size - 8] + (declared + 24).to_bytes(8, "little") + data[-size:] + after)
    assert open_recording(path).read() == pytest.approx(PAIRS, abs=FLOAT)


def test_an_encoding_that_libsndfile_takes_for_integers_is_refused():
    with pytest.raises(ValueError, match="ALAW samples"):
        open_recording(made("ffmpeg -c:a pcm_alaw a.w64", TONES), channel=0)
