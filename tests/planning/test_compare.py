import csv
import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest
from reference import Bpsk, biorthogonal_error_rate, small
from scipy import stats
from typer.testing import CliRunner

import csc_im
from csc_im.paper import pages
from csc_im.planning.comparison import conditions, signals, table
from csc_im.planning.comparison.thresholds import LevelGrid, threshold
from csc_im_cli.main import app

STORED = Path(__file__).parents[1] / "stored"
WF = small(64, chirp="flat", active=1)
SMALL = "--shifts 64 --deviation 51.2 --fft-size 128 --cp-size 32"


def read(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize("level", [-7.3, 0.2, 11.9])
def test_the_search_finds_a_known_crossing(level):
    def count(at, frames):
        return round(frames * min(1, 0.01 * 10 ** ((level - at) / 4))), frames

    assert threshold(count, 10**6, 0.01, LevelGrid(0, 1, 20)).level == pytest.approx(level, abs=1e-3)
    assert threshold(count, 10**6, 0.01, LevelGrid(level + 30, 1, 20)) is None


def test_a_cliff_is_placed_only_within_its_step():
    found = threshold(lambda at, frames: (frames * (at < 3.1), frames), 1000, 0.01, LevelGrid(0, 1, 20))
    assert abs(found.level - 3.1) < 1.96 * found.error < 1


@pytest.mark.parametrize(("frames", "slope", "step"), [("frames", 1.1, 0.5), ("full_rate_frames", 0.23, 2)])
def test_the_intervals_of_a_quick_comparison_cover(rng, frames, slope, step):
    """The rate falls by e^slope for each decibel: about as in AWGN, and as without diversity in fading."""
    depth, missed = conditions.DEPTHS["quick"], 0
    for level in rng.uniform(2, 4, 400):

        def count(at, frames, level=level):
            return rng.binomial(frames, min(1, 0.01 * math.exp(slope * (level - at)))), frames

        found = threshold(count, getattr(depth, frames), 0.01, LevelGrid(2, step * depth.stride, 40))
        missed += abs(found.level - level) > 1.96 * found.error
    assert missed == pytest.approx(20, abs=4 * math.sqrt(20))


@pytest.mark.parametrize("depth", conditions.DEPTHS)
@pytest.mark.parametrize("edge", [-61.5, -30.5])
def test_a_steep_curve_is_found_at_every_depth(depth, edge):
    def count(level, trials):
        return trials * (level < edge), 2 * trials

    grid = LevelGrid(-44, 1, 43, is_steep=True)
    found = threshold(count, conditions.DEPTHS[depth].weak_trials, 0.02, grid)
    assert found.level == pytest.approx(edge, abs=0.5)


def test_own_waveforms_join_the_others():
    waveforms, own = conditions.contenders(small(64, separation=3))
    assert (len(waveforms), own) == (12, "linear, L = 2, S = 3")
    waveforms, own = conditions.contenders(small(64, chirp=np.ones(64)))
    assert (len(waveforms), own) == (12, "your chirp, L = 2")
    waveforms, own = conditions.contenders(small(64, chirp=Bpsk()))
    assert (len(waveforms), own, waveforms["Bpsk"].bits_per_symbol) == (12, "linear, L = 2", 64)


@pytest.mark.parametrize(
    ("margin", "interval", "text"), [(0.2, 0.3, "tie: 0.2 ±0.3"), (-0.4, 0.3, "-0.4 ±0.3"), (0.0, 0.0, "0.0")]
)
def test_a_margin_inside_its_interval_is_a_tie(margin, interval, text):
    row = {"coded_margin_db": margin, "coded_margin_interval_db": interval}
    assert table.SECTIONS["Equal rate, coded"][0].text(row) == text


def test_the_error_of_a_back_off_is_its_scatter_over_seeds():
    wf, limiter = small(64), csc_im.read_amplifier("limiter")
    fields = dict.fromkeys(field.name for field in dataclasses.fields(conditions.Conditions))
    fields |= {
        "adjacent_db": -24,
        "window": 0.5,
        "spacing": 64 / wf.duration,
        "depth": conditions.DEPTHS["quick"],
    }
    curves = [
        signals.regrowth(small(64, active=4), conditions.Conditions(**fields | {"seed": seed}), [limiter])[0]
        for seed in range(30)
    ]
    scatter = np.std([each.backoff_for(-24) for each in curves], ddof=1)
    # Thirty seeds know it to 13%. The estimate may err on the safe side, since the drive takes up some of it.
    assert 0.6 * scatter < np.mean([each.error_db for each in curves]) < 2 * scatter


@pytest.mark.slow
def test_a_modulation_is_a_further_row_with_margins_on_every_amplifier(tmp_path, monkeypatch):
    monkeypatch.setattr(conditions, "ACTIVE", ())
    monkeypatch.setattr(pages, "save_all", lambda drawings, processes: None)
    found = csc_im.compare(
        tmp_path, small(64, chirp=Bpsk()), amplifier="limiter", adjacent_db=-20, depth="quick"
    )
    rows = {row["waveform"]: row for row in found}
    own, mine, ofdm = rows["linear, L = 2"], rows["Bpsk"], rows["full OFDM"]
    assert set(read(tmp_path / "comparison.csv")[0]) == set(read(STORED / "comparison-3.csv")[0])
    assert mine["coded_margin_db"] == mine["limiter_coded_margin_db"] != mine["rapp_2_coded_margin_db"]
    assert 1 < mine["coded_awgn_ebn0_db"] - ofdm["coded_awgn_ebn0_db"] < 3, "Hard decisions cost about 2 dB."
    for key in "limiter", "rapp_2", "cmos_60ghz":
        # An amplifier costs the link little beyond its back-off.
        needs = (
            own["awgn_ebn0_db"]
            - ofdm["coded_awgn_ebn0_db"]
            + own[f"{key}_backoff_db"]
            - ofdm[f"{key}_backoff_db"]
        )
        assert ofdm[f"{key}_coded_margin_db"] == pytest.approx(
            needs, abs=0.2 + 2 * ofdm["coded_margin_interval_db"]
        )
    drawn = {
        (row["waveform"], row["adjacent_db"]): row["coded_margin_db"]
        for row in read(tmp_path / "margins.csv")
    }
    assert float(drawn["Bpsk on limiter", "-20"]) == pytest.approx(mine["coded_margin_db"], abs=0.01)


@pytest.mark.slow
def test_a_comparison_agrees_with_its_parts_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(conditions, "ACTIVE", (2,))
    monkeypatch.setitem(
        conditions.DEPTHS, "quick", conditions.ComparisonDepth(6400, 1600, 128, 64, 64, 24, stride=2)
    )
    monkeypatch.setattr(  # drawing takes longer than all else
        pages,
        "save_all",
        lambda drawings, processes: [path.touch() for _, paths in drawings for path in paths],
    )
    line = f"compare --quick {SMALL} --chirp flat --active 1 --adjacent -20 --amplifier rapp:2 --channel awgn"
    result = CliRunner().invoke(
        app, [*line.split(), "--out", str(tmp_path), "--json"], catch_exceptions=False
    )
    rows = {row["waveform"]: row for row in json.loads(result.stdout)}
    own, chirps, rival, full = (
        rows[name] for name in ("flat, L = 1", "linear, L = 2", "ofdm-im, L = 1", "full OFDM")
    )
    for row in (own, rival):
        ends = [row["awgn_ebn0_db"] + 2 * side * row["awgn_ebn0_margin_db"] for side in (1, -1)]
        assert biorthogonal_error_rate(64, 7, ends[0]) < 0.01 < biorthogonal_error_rate(64, 7, ends[1])
    at_limit = csc_im.measure_spectrum(
        small(64), amplifier="rapp:2", backoff_db=chirps["backoff_db"], window=0.125
    )
    assert at_limit.adjacent_db == pytest.approx(-20, abs=1)
    needs = [row["backoff_db"] + row["amplified_ebn0_db"] for row in (own, chirps)]
    assert chirps["equal_rate_margin_db"] == pytest.approx(needs[0] - needs[1])
    assert chirps["link_margin_db"] == pytest.approx(needs[0] - needs[1] - 10 * math.log10(12 / 7))
    assert own["peak_sidelobe_db"] == pytest.approx(-13.26, abs=0.2)  # of a sinc
    assert (full["bits_per_symbol"], rival["ranging_snr_db"]) == (128, None)
    ends = 10 ** ((full["awgn_ebn0_db"] + 2 * np.array([1, -1]) * full["awgn_ebn0_margin_db"]) / 10)
    low, high = 1 - stats.norm.cdf(np.sqrt(2 * ends)) ** 128  # of QPSK's blocks
    assert low < 0.01 < high
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all((tmp_path / link.partition('"')[0]).exists() for link in page.split('href="')[1:])
    for version in 1, 2:
        assert set(read(STORED / f"comparison-{version}.csv")[0]) <= set(read(tmp_path / "comparison.csv")[0])
    assert set(read(STORED / "curves-1.csv")[0]) <= set(read(tmp_path / "back-off.csv")[0])

    monkeypatch.setattr(pages, "save_figures", lambda figures, folder, threads: "")
    before = read(tmp_path / "weak-target.csv")
    again = csc_im.compare(tmp_path, WF, amplifier="rapp:2", adjacent_db=-20, channel="awgn", depth="quick")
    assert own["weakest_target_db"] < -20
    assert [row["weakest_target_db"] for row in again] == [row["weakest_target_db"] for row in rows.values()]
    assert (
        read(tmp_path / "weak-target.csv")[: len(before)] == before
    )  # with their seconds, so nothing ran twice
