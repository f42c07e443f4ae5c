import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from reference import small
from scipy import stats

from csc_im import Target, Waveform, pmepr_db, sweep_ber, sweep_pmepr, sweep_range
from csc_im.kernels.runtime.random import frame_bits
from csc_im.montecarlo import workers
from csc_im.montecarlo.intervals import share_interval
from csc_im.sweeps.pmepr import PmeprJob

WF = small(
    64, chirp=lambda u: 20 * np.sin(2 * np.pi * u) + 3 * np.sin(4 * np.pi * u), sample_rate=1e9
)  # a user's own
SWEEPS = {
    "plain": lambda **run: sweep_ber(WF, ebn0_db=[0, 5], channel="fading", errors=150, **run),
    "importance": lambda **run: sweep_ber(WF, ebn0_db=9, method="importance", **run),
    "range": lambda **run: sweep_range(WF, snr_db=10, scene=[Target((1, 2)), Target(3)], trials=1500, **run),
    "pmepr": lambda **run: sweep_pmepr(WF, frames=1500, **run),
}


def sums(points):
    return [point.sums for point in points]


@pytest.mark.parametrize("sweep", SWEEPS.values(), ids=SWEEPS)
def test_the_sums_depend_on_the_seed_alone(sweep, monkeypatch):
    expected = sums(sweep(threads=1))
    assert sums(sweep(threads=2)) == sums(sweep(threads=7)) == expected
    with ThreadPoolExecutor(3) as executor:
        assert sums(sweep(executor=executor)) == expected
    monkeypatch.setattr(workers.Workers, "batch_seconds", 0)
    assert sums(sweep()) == expected != sums(sweep(seed=1))


def test_spawned_processes_give_the_same_counts():
    expected = sums(SWEEPS["plain"]())
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert sums(SWEEPS["plain"](executor=executor)) == expected


def test_a_point_ends_at_the_first_block_that_has_enough_errors():
    (point,) = sweep_ber(WF, ebn0_db=3, errors=100)
    (before,) = sweep_ber(WF, ebn0_db=3, errors=0, frames=point.frames - 64)
    assert before.block_errors < 100 <= point.block_errors
    assert (before.frames, before.stop, point.stop) == (point.frames - 64, "frames", "errors")


def test_memory_is_flat_in_the_number_of_frames():
    peaks = []
    for frames in (1000, 1_000_000, 4_000_000):
        tracemalloc.start()
        sweep_ber(small(4, active=1), ebn0_db=3, errors=0, frames=frames)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert max(peaks[1:]) < 30e6  # one batch; four million frames' terms would be 250 MB


@pytest.mark.parametrize(("count", "trials"), [(0, 10), (1, 10), (10, 10), (7, 10**9), (4000, 10_000)])
def test_counted_errors_get_clopper_and_pearsons_interval(count, trials):
    assert share_interval(trials, count, count) == pytest.approx(
        stats.binomtest(count, trials).proportion_ci(), rel=1e-3
    )


def test_the_pmepr_sweep_sums_up_its_symbols():
    (point,) = sweep_pmepr(Waveform(), frames=300)
    levels = pmepr_db(Waveform(), frame_bits(PmeprJob(point.settings, 0, Waveform()).key, 0, 300, 0, 21))
    assert (point.max_pmepr_db, point.mean_pmepr_db) == pytest.approx((levels.max(), levels.mean()))
    assert point.histogram == np.bincount((levels // 0.05).astype(int)).tolist()
    assert point.median_pmepr_db == pytest.approx(np.median(levels), abs=0.05)
