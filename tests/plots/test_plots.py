import numpy as np
import pytest
from reference import small

import csc_im
from csc_im import Target, plot_results, sweep_ber, sweep_range
from csc_im.plots import saving, style

WF = small(64)
# An older matplotlib makes deprecated calls of pyparsing.
without_warnings = pytest.mark.filterwarnings("error", "ignore:.*deprecated")


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_curves_differ_in_marker_and_carry_their_data():
    points = sweep_ber([WF, small(64, separation=1)], ebn0_db=[2, 0], detector=["greedy", "ml"])
    figure = plot_results(points)
    lines = [line for line in figure.axes[1].lines if line.get_label().startswith("S =")]
    assert len({line.get_marker() for line in lines}) == 4
    assert lines[0].get_xydata().tolist() == [[0, points[1].bler], [2, points[0].bler]]
    assert legend(figure)[::4] == ["S = 16, greedy", "union bound (ML)"]
    assert "(dB)" in figure.axes[1].get_xlabel()


@without_warnings
def test_a_single_point_without_errors_is_drawn_as_a_bound(tmp_path):
    (point,) = sweep_ber(WF, ebn0_db=30, frames=100, label="_$odd$ \\x")
    figure = plot_results([point], tmp_path / "a.pdf")
    low, high = figure.axes[1].get_ylim()
    assert 1e-4 < low < point.bler_high < high
    assert "none seen: 95% upper bound" in legend(figure)


@without_warnings
@pytest.mark.parametrize(
    ("sweep", "panels", "ending", "start"),
    [
        (lambda: sweep_range(WF, scene=Target(0.2), snr_db=10, trials=50), 1, "png", b"\x89PNG"),
        (
            lambda: sweep_range(WF, scene=Target(0.2), snr_db=[-60, 10], targets=None, trials=50),
            3,
            "svg",
            b"<?xml",
        ),
        (lambda: sweep_range(WF, scene=0, snr_db=0, trials=50), 1, "pdf", b"%PDF"),
        (lambda: csc_im.sweep_pmepr([WF, small(64, active=1)], frames=50), 1, "png", b"\x89PNG"),
        (lambda: csc_im.sweep_separation(WF, separation=range(1, 30)), 3, "png", b"\x89PNG"),
        (
            lambda: csc_im.sweep_separation(WF, shifts=range(4, 99), separation=[1, "max"]),
            4,
            "png",
            b"\x89PNG",
        ),
    ],
)
def test_every_kind_of_result_plots(tmp_path, sweep, panels, ending, start):
    path = tmp_path / f"figure.{ending}"
    assert len(plot_results(sweep(), path).axes) == panels
    assert path.read_bytes().startswith(start)


def test_a_linear_chirp_is_a_rising_line():
    wf = csc_im.Waveform(active=1)
    picture = csc_im.plot_symbol(wf, np.zeros(11)).axes[0].collections[0].get_array()
    assert np.polyfit(np.arange(20, 236), picture.argmax(0)[20:236], 1)[0] == pytest.approx(
        1300 / 2048, rel=0.02
    )


def test_a_notebook_can_show_a_figure_without_pyplot():
    assert plot_results(csc_im.sweep_separation(WF))._repr_png_().startswith(b"\x89PNG")


def test_bad_requests_are_refused(tmp_path):
    with pytest.raises(ValueError, match="one kind"):
        plot_results([])
    with pytest.raises(ValueError, match=r"\.png"):
        plot_results(csc_im.sweep_separation(WF), tmp_path / "figure.doc")


@pytest.mark.parametrize("others_fail", [False, True])
def test_figures_are_saved_by_several_processes_or_else_by_this_one(tmp_path, monkeypatch, others_fail):
    here, save = [], saving.save
    monkeypatch.setattr(saving, "save", lambda figure, path: here.append(save(figure, path)))
    if others_fail:
        monkeypatch.setattr(saving, "_PROGRAM", "raise SystemExit(1)")
    paths = [tmp_path / f"{number}.png" for number in range(4)]
    saving.save_all([(style.new_figure()[0], [path]) for path in paths], processes=2)
    assert len(here) == (4 if others_fail else 2)
    assert len({path.read_bytes() for path in paths}) == 1
