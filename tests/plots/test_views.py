"""Any setting or figure on either axis, in the user's own axes, and in the style of a paper."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from commands import printed, run
from matplotlib.figure import Figure
from matplotlib.text import Text
from reference import small

import csc_im

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def ranging():
    waveforms = [small(64, active=active, separation=gap) for gap in (1, "max") for active in (2, 3, 4)]
    assert waveforms[2] == waveforms[5], "The largest separation of four chirps is 1 here."
    return csc_im.sweep_range(waveforms, scene=csc_im.Target(0.2), snr_db=20, trials=64)


@pytest.fixture(scope="module")
def rates():
    return csc_im.sweep_ber(small(64), ebn0_db=[0, 2], detector=["greedy", "correlation", "ml"], frames=640)


def drawn(axes):
    lines = [
        line for line in axes.lines if not line.get_label().startswith("_") and line.get_linestyle() != ":"
    ]
    return {line.get_label(): line.get_xydata().tolist() for line in lines}


@pytest.mark.parametrize(
    ("x", "figure"), [(None, "active"), ("active", "active"), ("bits_per_symbol", "bits_per_symbol")]
)
def test_points_at_one_level_are_drawn_along_the_setting_that_varies(ranging, x, figure):
    (axes,) = csc_im.plot_results(ranging, x=x).axes
    expected = [[getattr(point, figure), point.rmse_m] for point in ranging]
    assert drawn(axes) == {"S = 1": expected[:3], "S = max": expected[3:] + expected[2:3]}
    bounds = [line.get_ydata().tolist() for line in axes.lines if line.get_label() == "Cramér–Rao bound"]
    assert bounds[0] == [point.crlb_m for point in ranging[:3]]


def test_a_sweep_without_a_level_is_drawn_along_the_setting_that_varies():
    points = csc_im.sweep_pmepr([small(64, active=active) for active in (1, 2, 4)], frames=64)
    (axes,) = csc_im.plot_results(points, y="max_pmepr_db").axes
    assert [*drawn(axes).values()] == [[[point.active, point.max_pmepr_db] for point in points]]


def test_one_panel_of_any_figure_against_any_other(rates):
    (axes,) = csc_im.plot_results(rates, x="snr_db", y="bit_errors").axes
    assert drawn(axes)["ml"] == [[point.snr_db, point.bit_errors] for point in rates[4:]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("SNR (dB)", "Bit errors")
    (axes,) = csc_im.plot_results(rates, x="detector", y="bler").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["greedy", "correlation", "ml"]
    assert drawn(axes)["Eb/N0 = 2 dB"] == [[at, point.bler] for at, point in enumerate(rates[1::2])]
    with pytest.raises(ValueError, match="did you mean bler"):
        csc_im.plot_results(rates, y="blerr")


def test_it_draws_into_the_users_axes_with_styles_that_are_still_free(rates):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert csc_im.plot_results(rates[:2], ax=right, y="bler") is figure
    csc_im.plot_results(rates[4:], ax=right, y="bler")
    assert not left.lines
    assert list(drawn(right)) == ["greedy", "ml"]
    assert len({line.get_marker() for line in right.lines if line.get_label() in drawn(right)}) == 2


@pytest.mark.parametrize(
    "label", ["", "a name that is much too long to stand on one line in the column of a paper"]
)
def test_the_ieee_style_is_one_column_of_8_pt_in_black_and_white(rates, label):
    figure = csc_im.plot_results([dataclasses.replace(point, label=label) for point in rates], style="ieee")
    figure.draw_without_rendering()
    assert figure.get_figwidth() == 3.5
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert 0 <= box.y0 < box.y1 <= figure.axes[0].get_tightbbox().y0
    lines = [line for line in figure.axes[0].lines if line.get_label() in drawn(figure.axes[0])]
    assert len({(line.get_color(), line.get_marker()) for line in lines}) == 3
    assert {line.get_color() for line in lines} == {"black"}


def test_points_that_differ_only_in_their_label_are_both_drawn(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    for label, frames in ("mine", 64), ("theirs", 128):
        csc_im.sweep_ber(small(64), ebn0_db=[0, 1], errors=0, frames=frames, label=label, out=f"{label}.csv")
    points = [*csc_im.load_results("mine.csv"), *csc_im.load_results("theirs.csv")]
    expected = [[point.ebn0_db, point.ber] for point in points]
    assert drawn(csc_im.plot_results(points).axes[0]) == {"mine": expected[:2], "theirs": expected[2:]}
    assert len(printed("plot mine.csv theirs.csv --y bler --style ieee --out figure.eps")) == 4
    assert Path("figure.eps").read_bytes().startswith(b"%!PS-Adobe-3.0 EPSF")
    assert len(csc_im.load_results(["mine.csv", "theirs.csv"])) == 2
    assert "only its longest copy is kept" in caplog.text
    assert "--y must be" in run("plot mine.csv --y nothing", 2).stderr


def test_old_rows_name_their_version_and_their_bits_and_resumed_ones_both_versions(tmp_path):
    points = csc_im.load_results(STORED / "started-1-ranging.csv")
    assert {point.csc_im_version for point in points} == {"0.1.0"}
    assert [point.bits_per_symbol for point in points] == [21, 21, 21, small(64).bits_per_symbol]
    out = tmp_path / "out.csv"
    out.write_bytes((STORED / "started-1-ranging.csv").read_bytes())
    csc_im.sweep_range(csc_im.Waveform(), scene=2, estimator="mf", snr_db=[10, 11], trials=192, out=out)
    versions = [point.csc_im_version for point in csc_im.load_results(out)]
    assert versions == [f"0.1.0 {csc_im.__version__}", *["0.1.0"] * 3, csc_im.__version__]
    assert np.all([f",{each}," in out.read_text() for each in versions])
