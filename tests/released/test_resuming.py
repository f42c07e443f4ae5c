"""A released results file resumes to the counts that the release itself reached, on every random stream.

``started-*.csv`` hold the first FIRST frames of each sweep below, and ``finished-*.csv`` its first ALL.
"""

import shutil
from pathlib import Path

import pytest
from reference import small

from csc_im import (
    Channel,
    Target,
    Waveform,
    load_results,
    preset,
    sweep_ber,
    sweep_pmepr,
    sweep_range,
)

STORED = Path(__file__).parents[1] / "stored"
FIRST, ALL = 128, 640
LATE = Channel.from_taps([0, 5e-9], [0, -6], name="late")


def ber(frames, out):
    run = {"errors": 0, "frames": frames, "out": out, "ebn0_db": 1}
    sweep_ber(Waveform(), channel="fading", detector=["greedy", "correlation", "ml"], **run)
    sweep_ber([small(181, psk=4), small(100, active=3), small(77, active=1)], seed=2**40, **run)
    sweep_ber(small(64), channel=LATE, **run)
    sweep_ber(small(64), channel=Channel.from_taps([0, 1e-9], [0, -3], [5, 0]), method="importance", **run)


def ranging(trials, out):
    run = {"trials": trials, "out": out, "snr_db": 10}
    sweep_range(Waveform(), scene=2, estimator=["mf", "lmmse", "joint"], **run)
    sweep_range(small(64), scene=Target((0.1, 0.4)), coherent=False, targets=None, symbols=3, **run)


def pmepr(frames, out):
    sweep_pmepr(small(64), frames=frames, out=out)


@pytest.mark.parametrize("sweep", [ber, ranging, pmepr])
def test_resuming_gives_the_released_sums(tmp_path, sweep):
    out = shutil.copy(STORED / f"started-1-{sweep.__name__}.csv", tmp_path)
    sweep(ALL, out)
    released = load_results(STORED / f"finished-1-{sweep.__name__}.csv")
    for ours, theirs in zip(load_results(out), released, strict=True):
        for name, value in theirs.sums.items():
            # Counts are exact. Other sums carry the kernels' single-precision rounding.
            assert ours.sums[name] == (pytest.approx(value, rel=1e-3) if isinstance(value, float) else value)


def test_the_full_rate_rivals_keep_their_counts():
    run = {"errors": 0, "frames": 256, "ebn0_db": 4}
    rivals = [
        preset("sdr", chirp=name, shifts=m) for name in ("ofdm", "dft-s-ofdm", "ocdm") for m in (180, 181)
    ]
    late = Channel.from_taps([0, 3e-7, 2.5e-6], [0, -3, -9], name="late")
    points = [
        *sweep_ber(rivals, **run),
        *sweep_ber(rivals, channel=late, amplifier="rapp:2", backoff_db=3, spread_to=17, **run),
        *sweep_ber(rivals, channel="fading", spread_to=40, **run),
        *sweep_ber(rivals[1::2], channel="fading", doppler=20e3, detector="mmse", **run),
    ]
    for ours, theirs in zip(points, load_results(STORED / "results-3-rivals.csv"), strict=True):
        assert (ours.settings, ours.sums) == (theirs.settings, theirs.sums)


@pytest.mark.parametrize(
    ("wf", "errors"),
    [(Waveform(), [12527, 565]), (Waveform("sinusoidal"), [13407, 721]), (Waveform(psk=8), [14239, 839])],
)
def test_ml_keeps_the_counts_of_a_search_without_shortcuts(wf, errors):
    points = sweep_ber(wf, ebn0_db=[-1, 4], channel="fading", detector="ml", errors=0, frames=3000, seed=5)
    assert [point.bit_errors for point in points] == errors
