import io
import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from scipy.io import savemat

from csc_im import open_recording

SAMPLES = (np.arange(-50, 50) + 1j * np.arange(50, -50, -1)) / 128
PARTS = {"cf32": "f4", "cf64": "f8", "ci16": "i2", "ci8": "i1", "cu8": "u1"}


def encode(samples, datatype):
    base, _, order = datatype.partition("_")
    scale = {"ci16": 32768, "ci8": 128, "cu8": 128}.get(base, 1)
    return (
        (samples.view(float) * scale + 128 * (base == "cu8"))
        .astype({"be": ">"}.get(order, "<") + PARTS[base])
        .tobytes()
    )


def metadata(datatype="cf32_le", captures=({"core:sample_start": 0},), **fields):
    info = {"core:datatype": datatype, "core:version": "1.2.0"} | {
        f"core:{name}": value for name, value in fields.items()
    }
    return json.dumps({"global": info, "captures": list(captures), "annotations": []})


def pair(folder, data, meta):
    (folder / "a.b.sigmf-data").write_bytes(data)
    (folder / "a.b.sigmf-meta").write_text(meta)
    return folder / "a.b.sigmf-meta"


@pytest.mark.parametrize(
    "datatype", ["cf32_le", "cf32_be", "cf64_le", "cf64_be", "ci16_le", "ci16_be", "ci8", "cu8"]
)
def test_every_datatype_in_sigmf_and_raw(tmp_path, datatype):
    path = pair(tmp_path, encode(SAMPLES, datatype), metadata(datatype, sample_rate=1e6))
    for name in (path, path.with_suffix(".sigmf-data"), tmp_path / "a.b"):
        assert (open_recording(name).read() == SAMPLES).all()
    assert np.allclose(sigmf.fromfile(path).read_samples(), SAMPLES)
    (tmp_path / "raw.bin").write_bytes(encode(SAMPLES, datatype))
    assert (open_recording(tmp_path / "raw.bin", datatype=datatype).read(10, 5) == SAMPLES[10:15]).all()


def test_cf64_is_not_narrowed(tmp_path):
    assert (
        open_recording(pair(tmp_path, encode(SAMPLES / 3, "cf64"), metadata("cf64_le"))).read() == SAMPLES / 3
    ).all()


def test_headers_trailers_and_other_channels_are_not_samples(tmp_path):
    both = np.stack([-SAMPLES, SAMPLES], 1)
    data = b"abc" + encode(both[:30], "ci16") + b"defgh" + encode(both[30:], "ci16") + b"12345678"
    captures = [
        {"core:sample_start": 1000, "core:header_bytes": 3},
        {"core:sample_start": 1030, "core:header_bytes": 5},
    ]
    (tmp_path / "other.dat").write_bytes(data)
    meta = metadata("ci16_le", captures, num_channels=2, trailing_bytes=8, offset=1000, dataset="other.dat")
    assert np.array_equal(open_recording(pair(tmp_path, b"", meta), channel=1).read(), SAMPLES)


@pytest.mark.parametrize("ending", ["", ".gz", ".xz", ".zip"])
def test_each_recording_of_an_archive(tmp_path, ending):
    path, members = tmp_path / f"two.sigmf{ending}", {}
    for name, samples in (("one", SAMPLES), ("two", -SAMPLES)):
        members |= {
            f"{name}/{name}.sigmf-data": encode(samples, "cf32"),
            f"{name}/{name}.sigmf-meta": metadata().encode(),
        }
    with zipfile.ZipFile(path, "w") if ending == ".zip" else tarfile.open(path, f"w:{ending[1:]}") as archive:
        for name, data in members.items():
            if ending == ".zip":
                archive.writestr(name, data)
            else:
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    assert (open_recording(path, name="two").read() == -SAMPLES).all()
    with pytest.raises(ValueError, match="one, two"):
        open_recording(path)
    path.write_bytes(path.read_bytes()[: 700 if not ending else 200])
    with pytest.raises(ValueError, match="truncated"):
        open_recording(path, name="one")


@pytest.mark.parametrize(
    ("array", "channel"),
    [
        (SAMPLES.astype(">c8"), None),
        (SAMPLES[None], None),
        (np.stack([-SAMPLES, SAMPLES]), 1),
        (np.stack([-SAMPLES, SAMPLES]).T, 1),
        (np.stack([-SAMPLES, SAMPLES], 1), 1),
    ],
)
def test_numpy_and_matlab_files(tmp_path, array, channel):
    np.save(tmp_path / "a.npy", array)
    savemat(tmp_path / "a.mat", {"iq": array.astype(complex), "fs": 1e6, "time": np.arange(100.0)})
    for source in (array, tmp_path / "a.npy", tmp_path / "a.mat"):
        assert np.array_equal(open_recording(source, channel=channel).read(), SAMPLES)


@pytest.mark.parametrize(
    ("data", "meta", "message"),
    [
        (b"", metadata(), "empty"),
        (bytes(80), metadata("rf32_le"), "real-valued"),
        (bytes(80), metadata("cf16"), "unknown sample type"),
        (bytes(80), metadata(dataset="gone.dat"), "samples are missing"),
        (bytes(80), metadata(sample_rate="fast"), "core:sample_rate"),
        (bytes(80), metadata()[:30], "not valid JSON"),
        (bytes(80), '{"global": {}}', "lacks 'core:datatype'"),
        (bytes(80), "[]", "structure"),
        (encode(np.r_[SAMPLES, np.nan], "cf32"), metadata(), "NaN or infinity at sample 100"),
    ],
)
def test_bad_sigmf_gets_a_clear_message(tmp_path, data, meta, message):
    with pytest.raises(ValueError, match=message):
        open_recording(pair(tmp_path, data, meta)).read()


def test_a_truncated_file_is_read_as_far_as_it_goes_with_a_notice(tmp_path, caplog):
    assert len(open_recording(pair(tmp_path, encode(SAMPLES, "cf32")[:-3], metadata()))) == 99
    assert "truncated" in caplog.text


def test_bad_arrays_get_a_clear_message(tmp_path):
    np.save(tmp_path / "real.npy", SAMPLES.real)
    np.save(tmp_path / "square.npy", SAMPLES.reshape(10, 10))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "square.npy").read_bytes()[:200])
    savemat(tmp_path / "two.mat", {"a": SAMPLES, "b": SAMPLES})
    (tmp_path / "cut.mat").write_bytes((tmp_path / "two.mat").read_bytes()[:300])
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM" + bytes(400))
    for name, message in {
        "real.npy": "real-valued", "square.npy": "flatten", "cut.npy": "truncated", "two.mat": "a, b",
        "cut.mat": "truncated", "new.mat": "truncated", "gone.cf32": "cannot read",
    }.items():  # fmt: skip
        with pytest.raises(ValueError, match=message):
            open_recording(tmp_path / name)


def test_large_indices_and_whole_numbers_with_a_point(tmp_path):
    start = 2**63 - 200
    captures = [{"core:sample_start": start, "core:header_bytes": 2.0}]
    path = pair(
        tmp_path,
        b"ab" + encode(SAMPLES, "cf32"),
        metadata("cf32_le", captures, offset=start, num_channels=1.0),
    )
    assert np.array_equal(open_recording(path).read(), SAMPLES)


def test_a_dataset_opened_by_its_own_name_finds_its_metadata(tmp_path):
    (tmp_path / "other.dat").write_bytes(b"abc" + encode(SAMPLES, "ci16"))
    pair(tmp_path, b"", metadata("ci16_le", [{"core:header_bytes": 3}], dataset="other.dat"))
    assert np.array_equal(open_recording(tmp_path / "other.dat").read(), SAMPLES)


def test_a_required_extension_is_refused_by_name_and_the_advice_works(tmp_path):
    extensions = [
        {"name": name, "version": "1.0.0", "optional": name == "antenna"} for name in ("antenna", "packed")
    ]
    path = pair(tmp_path, encode(SAMPLES, "cf32"), metadata(extensions=extensions))
    with pytest.raises(ValueError, match="'packed'"):
        open_recording(path)
    assert len(open_recording(path.with_suffix(".sigmf-data"), datatype="cf32")) == 100


def test_archives_with_dots_in_their_paths_or_an_unknown_method(tmp_path):
    pair(tmp_path, encode(SAMPLES, "cf32"), metadata(dataset="./x.dat"))
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        archive.add(tmp_path / "a.b.sigmf-meta", "./a.sigmf-meta")
        archive.add(tmp_path / "a.b.sigmf-data", "./x.dat")
    assert np.array_equal(open_recording(tmp_path / "a.sigmf").read(), SAMPLES)
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w") as archive:
        archive.writestr("a.sigmf-meta", metadata())
        archive.infolist()[0].compress_type = 9  # Deflate64, which Windows uses for large files
    with pytest.raises(ValueError, match="method"):
        open_recording(tmp_path / "a.sigmf.zip")
