import h5py
import numpy as np
import pytest
from scipy.io import savemat

from csc_im import open_recording

I, Q = np.random.default_rng(0).integers(-99, 99, (2, 50)) / 128  # noqa: E741
SAMPLES = I + 1j * Q


def save_v73(path, variables):
    """As MATLAB does: transposed matrices, complex numbers as records, structs as groups, and a text header."""

    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for field in value:
                put(inner, field, value[field])
        elif isinstance(value, str):
            group[name] = np.array([[ord(letter)] for letter in value], "u2")
            group[name].attrs["MATLAB_class"] = np.bytes_("char")
        else:
            matrix = np.ascontiguousarray(np.atleast_2d(value).T)
            group[name] = matrix.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(value) else matrix

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [savemat, save_v73])
@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"I": I, "Q": Q, "t": np.arange(50.0)}, None),
        ({"rxDataIm": Q, "rxDataRe": I}, None),
        ({"x": I, "y": Q}, "x,y"),
        ({"iq": np.c_[I, Q], "t": np.arange(50.0)}, None),
        ({"iq": (32768 * np.stack([I, Q])).astype(np.int16)}, None),
        ({"capture": {"iq": SAMPLES, "note": "roof"}}, None),
        ({"a": {"iq": -SAMPLES}, "b": {"iq": SAMPLES}}, "b.iq"),
        ({"a": {"iq": -SAMPLES}, "b": {"i": I, "q": Q}}, "b"),
    ],
)
def test_matlab_layouts(tmp_path, save, variables, name):
    save(tmp_path / "a.mat", variables | {"XDelta": 5e-8, "setup": {"fc": 915e6}})
    recording = open_recording(tmp_path / "a.mat", name=name)
    assert np.array_equal(recording.read(), SAMPLES)
    assert (recording.sample_rate, recording.carrier) == (20e6, 915e6)


def test_a_rate_that_may_be_in_megahertz_is_left(tmp_path):
    savemat(tmp_path / "a.mat", {"iq": SAMPLES, "fs": 20})
    assert open_recording(tmp_path / "a.mat").sample_rate is None


def test_cells_are_listed_under_names_that_open_them(tmp_path):
    cells = np.empty(2, object)
    cells[:] = [-SAMPLES, SAMPLES]
    savemat(tmp_path / "a.mat", {"runs": cells})
    with pytest.raises(ValueError, match=r"runs\{1\}, runs\{2\}"):
        open_recording(tmp_path / "a.mat")
    assert np.array_equal(open_recording(tmp_path / "a.mat", name="runs{2}").read(), SAMPLES)


def test_numpy_and_hdf5_layouts(tmp_path):
    pairs = np.c_[I, Q]
    for array in (
        pairs,
        pairs.T,
        np.asfortranarray(pairs),
        (128 * pairs).astype("i1"),
        pairs.view([("re", "f8"), ("im", "f8")]),
    ):
        np.save(tmp_path / "a.npy", array)
        assert np.array_equal(open_recording(tmp_path / "a.npy").read(3, 9), SAMPLES[3:12])
    np.savez(tmp_path / "a.npz", samples=SAMPLES, fs=1e6, notes={"by": "me"})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/iq"] = SAMPLES
        file["run/iq"].attrs["sample_rate"] = 1e6
    for name in ("a.npz", "a.h5"):
        recording = open_recording(tmp_path / name)
        assert (recording.read().tolist(), recording.sample_rate) == (SAMPLES.tolist(), 1e6)


def test_the_advice_for_a_real_vector_works():
    with pytest.raises(ValueError, match="input type iq"):
        open_recording(SAMPLES.view(float))
    assert np.array_equal(open_recording(SAMPLES.view(float), datatype="iq").read(1), SAMPLES[1:])


def text(form, head=""):
    return head + "".join(
        form.format(i=i, q=q, n=n, t=n / 20) + "\n" for n, (i, q) in enumerate(zip(I, Q, strict=True))
    )


@pytest.mark.parametrize(
    ("content", "name", "rate"),
    [
        (text("{i},{q}"), None, None),
        (text("  {i:.7e}   {q:.7e}", "# I Q\n"), None, None),
        (text("{n},{q},{i}", ",imag,real\n"), None, None),
        (text("{i};{q}", "Roof, Monday\n\nI (V);Q (V)\n").replace(".", ",").replace("-", "−"), None, None),
        (text("{t}\t{i}\t{q}", "Time (µs)\tIn-phase\tQuadrature\n"), None, 20e6),
        (text('"{i}","{q}"', "XDelta,5e-08\nInputCenter,915000000\nY\n"), None, 20e6),
        (text("{i},{q}", "Sample rate,20000000\n"), None, 20e6),
        (text("{i}{q:+}i"), None, None),
        (text(" ({i}{q:+}j)"), None, None),
        (text("{n},{i},{q}", "n,CH1,CH2\n"), "ch1,ch2", None),
        (text("{n},{i},{q}"), "2,3", None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_columns(tmp_path, content, name, rate):
    (tmp_path / "a.csv").write_text(content, "utf-8")
    recording = open_recording(tmp_path / "a.csv", name=name)
    assert (recording.read().tolist(), recording.sample_rate) == (SAMPLES.tolist(), rate)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("{i},{q}", "magnitude,phase\n"), "columns magnitude, phase"),
        (text("{i},{q}", "I,Q\n") + "1,\n", "line 52: Q is empty"),
        (text("{i},{q}", "I,Q\n") + "1,2,3\n", "line 52: 3 cells"),
        (text("{t},{i},", "time_us,I,Q\n"), "line 2: Q is empty"),
        ("I,Q\n1,#N/A\n1,2\n3,4\n", "line 2: Q must be a number"),
        ("I;Q\n1.234;12\n17;5\n", "ambiguous"),
        (text("{i}"), "real-valued"),
    ],
    ids=lambda value: value[:20],
)
def test_doubtful_columns_are_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        open_recording(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("form", "head", "ignored"),
    [
        ("{t},{i},{q}", "Time,I,Q\n", "Time"),  # which gives no rate, for want of a unit
        ("{i},{q},{q}{i:+}j", "I,Q,Antenna 2\n", "Antenna 2"),
        ("{n},{t},{i},{q},good", ",time_us,I,Q,remark\n", None),
    ],
)
def test_a_column_of_numbers_beside_the_samples_is_named(tmp_path, caplog, form, head, ignored):
    (tmp_path / "a.csv").write_text(text(form, head))
    assert open_recording(tmp_path / "a.csv").read().tolist() == SAMPLES.tolist()
    told = [message.partition(": ")[2] for message in caplog.messages]
    assert told == [f"the column {ignored!r} is ignored."] * bool(ignored)
