import gzip
import re
import struct
import zlib

import numpy as np
import pytest
import reference

import csc_im
from csc_im import open_recording
from csc_im.iq.recording import looks_like

INTEGERS = {"ci8": ("i1", 0), "cu8": ("u1", 128), "ci16": ("<i2", 0), "ci16_be": (">i2", 0)}


def stored_as(datatype, samples):
    if datatype in INTEGERS:
        dtype, middle = INTEGERS[datatype]
        return (np.rint(samples.view(float)) + middle).astype(dtype).tobytes()
    return samples.astype({"cf32": "<c8", "cf64": "<c16", "cf32_be": ">c8"}[datatype]).tobytes()


@pytest.fixture(params=["noise", "chirps"])
def signal(request, rng):
    if request.param == "noise":
        return reference.normal(rng, 20_000)
    wf = csc_im.preset("sdr")
    return np.pad(csc_im.modulate(wf, reference.random_bits(rng, wf, 30)).ravel(), 9000)


@pytest.mark.parametrize(
    ("datatype", "rms"),
    [("ci8", 3), ("ci8", 35), ("cu8", 3), ("cu8", 35), ("ci16", 8), ("ci16", 600), ("ci16", 8000),
     ("ci16_be", 600), ("cf32", 1e-4), ("cf32", 3e3), ("cf64", 0.1), ("cf32_be", 0.1)],
)  # fmt: skip
def test_the_advice_names_the_true_type_and_only_when_it_is_another(tmp_path, signal, datatype, rms, caplog):
    path = tmp_path / "capture.iq"
    path.write_bytes(stored_as(datatype, rms * signal))
    assert looks_like(open_recording(path, datatype=datatype)) is None
    assert not caplog.text
    for assumed in {"cf32", "ci16", "cu8"} - {datatype}:
        try:
            advice = looks_like(open_recording(path, datatype=assumed))
        except ValueError as error:
            advice = str(error)
        assert f"give the input type {datatype} " in f"{advice} ".replace("`", "")


def test_unusual_floats_are_not_taken_for_another_type(tmp_path, signal, caplog):
    damaged = signal.copy()
    damaged[: len(signal) * 3 // 5] = np.nan
    tone = np.exp(0.5j * np.pi * np.arange(9000))
    for samples in (damaged, np.rint(30 * signal) / 128, signal.real + 0j, tone, np.ones(9000, complex)):
        (tmp_path / "a").write_bytes(stored_as("cf32", samples))
        assert looks_like(open_recording(tmp_path / "a")) is None


@pytest.mark.parametrize(
    ("name", "datatype"), [("sc16", "ci16"), ("CS8", "ci8"), ("fc64", "cf64"), ("complex16u", "cu8")]
)
def test_other_programs_names_serve_as_endings_and_as_types(tmp_path, name, datatype):
    (tmp_path / f"a.{name}").write_bytes(stored_as(datatype, np.array([64 - 32j])))
    expected = (64 - 32j) / {"ci16": 32768, "cf64": 1}.get(datatype, 128)
    assert open_recording(tmp_path / f"a.{name}").read() == expected
    assert (
        open_recording((tmp_path / f"a.{name}").rename(tmp_path / "a.dat"), datatype=name).read() == expected
    )


def test_gqrx_and_sdrangel_say_their_rate_and_carrier(tmp_path):
    header = struct.pack("<IQQII", 2_000_000, 5_800_000_000, 0, 16, 0)
    wide = struct.pack("<IQQII", 2_000_000, 5_800_000_000, 0, 24, 0)  # whose full scale is 2²³
    files = {
        "gqrx_20240101_120000_5800000000_2000000_fc.raw": stored_as("cf32", np.array([0.5j])),
        "a.sdriq": header + struct.pack("<Ihh", zlib.crc32(header), 0, 16384),
        "b.sdriq": wide + struct.pack("<Iii", zlib.crc32(wide), 0, 2**22),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
        recording = open_recording(tmp_path / name)
        assert (recording.sample_rate, recording.carrier, recording.read().tolist()) == (2e6, 5.8e9, [0.5j])


def test_other_files_are_not_read_as_samples(tmp_path, rng):
    for name, data, message in (
        ("a.cf32.gz", gzip.compress(rng.bytes(999)), "unpack"),
        ("a.mat", b"# Created by Octave 8.4.0\n", "-v7"),
        ("a.xlsx", b"PK\3\4" + bytes(99), "save it as CSV"),
        ("a.bin", rng.bytes(9999), "does not hold cf32"),
        ("notes", b"Dear reader,\nthese are no samples.\n", "no columns of numbers"),
    ):
        (tmp_path / name).write_bytes(data)
        with pytest.raises(ValueError, match=re.escape(message)):
            open_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "rate", "carrier"),
    [
        ("g001_433.92M_250k.cf32", 250e3, 433.92e6),
        ("868.3MHz-1024K.cf32", 1.024e6, 868.3e6),
        ("lab_2.45GHz_20Msps.cf32", 20e6, 2.45e9),
        ("lab_2.4Msps.cf32", 2.4e6, None),
        ("first_100k.cf32", None, None),
        ("wifi_20MHz.cf32", None, None),
        ("walk_2k_20m.cf32", None, None),
    ],
)
def test_the_rate_and_carrier_in_a_name(tmp_path, name, rate, carrier):
    np.full(8, 0.5j, np.complex64).tofile(tmp_path / name)
    recording = open_recording(tmp_path / name)
    assert (recording.sample_rate, recording.carrier) == (rate, carrier)
