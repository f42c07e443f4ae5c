"""Channel responses as NumPy, SciPy and h5py save them."""

import h5py
import numpy as np
import pytest
from commands import printed, run
from scipy import io

from csc_im import displacement, read_response

F, T = 77e9 + 20e6 * np.arange(48), 2e-4 * np.arange(32)
H = np.exp(-4j * np.pi * np.outer(3 - 1.2 * (T - T.mean()), F) / 299792458)
ARRAY = H * np.exp(0.5j * np.pi * np.arange(4))[:, None, None]
LAYOUTS = {
    "plain": {"response": H, "frequencies": F, "times": T},
    "turned, with units": {"H": H.T, "freq_GHz": F / 1e9, "slowTime_ms": T * 1e3},
    "parts and a step": {"h_re": H.real, "h_im": H.imag, "f": F, "dt": 2e-4},
    "offsets and spare axes": {"cfr": H[None, None], "f_hz": F - F[24], "fc": F[24], "t": T[:, None]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_each_layout_gives_the_same(layout, ending):
    np.savez("h.npz", **LAYOUTS[layout])
    io.savemat("h.mat", {"capture": LAYOUTS[layout]})
    for found, saved in zip(read_response(f"h.{ending}"), (H, F, T), strict=True):
        assert found == pytest.approx(saved, rel=1e-12)


def test_matlabs_hdf5_has_its_axes_backwards(caplog):
    square = H[:, :32]
    with h5py.File("h.mat", "w", userblock_size=512) as file:
        file["H"] = np.rec.fromarrays([square.real.T, square.imag.T], names="real,imag")
        file["f"], file["t"] = F[:32, None], T[:, None]
    with open("h.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert read_response("h.mat").response == pytest.approx(square)
    assert "taken as (times, frequencies)" in caplog.text


def test_sense_takes_one_with_antennas_anywhere():
    np.savez("h.npz", H=ARRAY.transpose(1, 0, 2), other=ARRAY, f=F, t=T)
    assert "--input-name" in run("sense h.npz", 2).stderr
    (row,) = printed("sense h.npz --input-name H --track")
    assert [row[key] for key in ("range_m", "velocity_m_s", "x_m")] == pytest.approx([3, -1.2, 1.5], abs=0.02)
    assert row["track"] is None
    assert printed("sense h.npz --input-name H --bistatic")[0]["path_m"] == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequencies": F[:-1]}, "shape (32, 48), but there are 47 frequencies and 32 times"),
        ({"frequencies": F / 1e9}, "in hertz"),
        ({"frequencies": F - F[24]}, "add the --carrier"),
        ({"frequencies": F + 1e5 * np.arange(48) ** 2}, "evenly spaced"),
        ({"frequencies": None}, "one vector named frequencies"),
        ({"times": None}, "one vector named times"),
        ({"times": T[::-1]}, "must rise"),
        ({"response": abs(H)}, "none is a complex matrix"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(changes, message):
    np.savez("h.npz", **{key: each for key, each in (LAYOUTS["plain"] | changes).items() if each is not None})
    for command in "sense", "displacement":
        assert message in run(f"{command} h.npz", 2).stderr


def test_range_cells_are_refused_and_the_advice_works():
    times, ranges = np.arange(600) / 20, 0.5 + 0.02 * np.arange(50)
    chest = 1 + 3e-3 * np.sin(2 * np.pi * times / 4)[:, None]
    cells = np.exp(-(((ranges - chest) / 0.06) ** 2) - 4j * np.pi * 60.5e9 * chest / 299_792_458)
    np.savez("cells.npz", iq=cells, ranges=ranges, times=times)
    with pytest.raises(ValueError, match="FFT along range"):
        read_response("cells.npz")
    found = displacement(np.fft.fft(cells), 60.5e9 + np.fft.fftfreq(50, 0.04 / 299_792_458), times)
    assert (found.distance, found.cycles_per_minute, found.amplitude) == pytest.approx(
        (0.5, 15, 3e-3), rel=0.02
    )


def test_fields_go_by_their_names_and_positive_offsets_take_the_carrier():
    stored = np.zeros((5, 8), [("imag", "f8"), ("real", "f8")])
    stored["real"], stored["imag"] = 1, 2
    with h5py.File("h.h5", "w") as file:
        file["H"], file["f"], file["t"], file["fc"] = stored, 1e8 + 1e6 * np.arange(8), np.arange(5.0), 60e9
    response, frequencies, _ = read_response("h.h5")
    assert (response[0, 0], frequencies[0]) == (1 + 2j, 60.1e9)


def test_a_name_from_a_file_reaches_the_terminal_as_text():
    values = np.ones((5, 8), complex)
    np.savez("h.npz", **{"H\x1b[2J": values, "G": values, "f": 6e10 + np.arange(8), "t": np.arange(5)})
    assert r"H\x1b[2J" in run("sense h.npz", status=2).stderr
