"""The user's own detector, estimator and modulation in the sweeps."""

import concurrent.futures
import math
import pickle
import sys
import traceback
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from commands import printed, run
from reference import Bpsk, small
from scipy import special

import csc_im
from csc_im import Channel, Target, preset, sweep_ber, sweep_range

WF = small(77, psk=4)
RUN = {"ebn0_db": 2, "errors": 0, "frames": 700}
SELECTIVE = Channel.from_taps([0, 1e-9], [0, -3], [5, 0])
LATE = Channel.from_taps([0, 5e-9], [0, -6])
SPACING = 1 / WF.duration


def through_demodulate(frames):
    return csc_im.demodulate(frames.wf, csc_im.from_subcarriers(frames.wf, frames.received), frames.response)


def zeros(frames):
    return np.zeros((len(frames.received), frames.wf.bits_per_symbol), bool)


def is_near(point, rate, expected):
    """Within twice the 95% interval, which is four standard errors."""
    value, low, high = (getattr(point, rate + end) for end in ("", "_low", "_high"))
    return 2 * low - value < expected < 2 * high - value


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"channel": SELECTIVE},
        {"channel": LATE},
        {"channel": SELECTIVE, "amplifier": "rapp:2", "backoff_db": 2},
        {"channel": SELECTIVE, "phase_noise": "60ghz", "doppler": 0.2 * SPACING},
    ],
)
def test_a_function_that_calls_demodulate_gives_the_built_in_counts(conditions):
    built_in, own = sweep_ber(WF, detector=["ml", through_demodulate], seed=2**40, **RUN, **conditions)
    assert own.detector.startswith("through_demodulate-")
    assert own.sums == built_in.sums
    assert own.block_errors > 10


def test_a_noncoherent_detector_has_the_closed_form_of_orthogonal_signals():
    wf = csc_im.Waveform("flat", shifts=16, fft_size=32, cp_size=0, active=1, psk=1)

    def largest(frames):
        return csc_im.demap_bits(wf, np.abs(np.fft.ifft(frames.received)).argmax(1, keepdims=True), [1])

    (point,) = sweep_ber(wf, detector=largest, ebn0_db=3, errors=0, frames=20_000)
    energy = 4 * 10**0.3
    terms = (
        (-1) ** (n + 1) * math.comb(15, n) / (n + 1) * math.exp(-n / (n + 1) * energy) for n in range(1, 16)
    )
    assert is_near(point, "bler", sum(terms))


def test_importance_sampling_says_why_it_cannot():
    with pytest.raises(ValueError, match="toward the built-in detectors' errors"):
        sweep_ber(WF, detector=zeros, method="importance", ebn0_db=5)


def test_memory_does_not_grow_with_the_frames():
    sweep_ber(csc_im.Waveform(), detector=zeros, **RUN)
    tracemalloc.start()
    sweep_ber(csc_im.Waveform(), detector=zeros, ebn0_db=0, errors=0, frames=20_000, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 1448 * 16 / 20


@pytest.mark.parametrize(
    "conditions",
    [{}, {"symbols": 3, "coherent": False}, {"amplifier": "rapp:2", "doppler": 0.01 * SPACING, "symbols": 2}],
)
@pytest.mark.parametrize("wf", [WF, small(77, chirp="ofdm")])
def test_an_estimator_gets_the_built_in_trials(wf, conditions):
    def on_a_grid(echoes):
        """The maximum of the noncoherent matched filter, on a fine grid."""
        ranges = np.linspace(0, wf.max_range, 10_001)
        steering = np.exp(4j * np.pi * np.outer(wf.subcarriers / wf.duration, ranges) / csc_im.SPEED_OF_LIGHT)
        matched = (echoes.received * echoes.sent.conj()).sum(1)
        return ranges[np.abs(matched @ steering).argmax(1), None]

    run = {"scene": Target((0.1, 0.3)), "snr_db": 0, "trials": 100} | conditions | {"coherent": False}
    built_in, own = sweep_range(wf, estimator=["mf", on_a_grid], **run)
    assert own.bound_sum == pytest.approx(built_in.bound_sum, rel=1e-6)
    # Other noise would change the RMSE of 100 trials by 10%.
    assert own.rmse_m == pytest.approx(built_in.rmse_m, rel=0.015)
    assert own.bits_per_symbol == wf.bits_per_symbol


def test_an_estimator_may_count_and_give_its_ranges_in_any_order():
    scene = [Target(0.1), Target(0.3)]

    def knowing(echoes):
        row = [0.301, 0.099] if echoes.targets else [np.nan, 0.301, 0.2]
        return np.tile(row, (len(echoes.sent), 1))

    (known,) = sweep_range(WF, estimator=knowing, scene=scene, snr_db=0, trials=10)
    assert known.rmse_m == pytest.approx(0.001)
    (counted,) = sweep_range(WF, estimator=knowing, scene=scene, snr_db=0, trials=10, targets=None)
    assert (counted.detection_rate, counted.false_targets) == (0.5, 10)
    with pytest.raises(ValueError, match="lambda returned NaN"):
        sweep_range(
            WF, estimator=lambda echoes: np.full((len(echoes.sent), 1), np.nan), snr_db=0, scene=scene[0]
        )


def test_a_modulation_has_the_rate_of_bpsk_and_works_wherever_ofdm_does():
    wf = preset("sdr", chirp=Bpsk())
    (point,) = sweep_ber(wf, ebn0_db=4, errors=0, frames=2000)
    assert (point.detector, point.bits_per_symbol) == ("own", 181)
    assert is_near(point, "ber", special.erfc(10**0.2) / 2)
    (point,) = sweep_range(wf, snr_db=20, scene=Target(50), coherent=False, trials=400)
    assert point.rmse_m == pytest.approx(point.crlb_m, rel=4 / 800**0.5)
    (point,) = csc_im.sweep_pmepr(wf, frames=200)
    assert 9 < point.max_pmepr_db < 10 * np.log10(181)
    assert point.bound_db is None, "10 log L says nothing of a symbol that is not L chirps."
    assert len(csc_im.plot_results([point]).axes[0].lines) == 1
    assert csc_im.measure_spectrum(wf).occupied_bandwidth == pytest.approx(wf.bandwidth, rel=0.05)
    assert csc_im.budget(wf).link_range > 0
    with pytest.raises(ValueError, match="Bpsk is a rival"):
        csc_im.transmit(wf, b"a", "sent")


def test_spreading_hard_decisions_is_a_majority_vote_with_a_notice(caplog):
    (point,) = sweep_ber(small(63, chirp=Bpsk()), ebn0_db=4, spread_to=21, errors=0, frames=4000)
    wrong = special.erfc((10**0.4 / 3) ** 0.5) / 2
    assert is_near(point, "ber", 3 * wrong**2 - 2 * wrong**3)
    assert "only hard decisions" in caplog.text


def test_a_modulation_of_the_wrong_energy_is_refused():
    with pytest.raises(ValueError, match=r"Bpsk\.spectra gives symbols of mean energy 1\.21"):
        preset("sdr", chirp=Bpsk(1.1))
    with pytest.raises(ValueError, match=r"Bpsk\(\), and not the class"):
        preset("sdr", chirp=Bpsk)


def test_a_modulation_that_changes_after_its_waveform_was_made_starts_new_rows(tmp_path):
    modulation = Bpsk()
    wf = preset("sdr", chirp=modulation)
    (before,) = sweep_ber(wf, out=tmp_path / "out.csv", **RUN)
    modulation.size = -1
    (after,) = sweep_ber(wf, out=tmp_path / "out.csv", **RUN)
    assert before.ber < 0.1 < 0.9 < after.ber
    assert csc_im.load_results(tmp_path / "out.csv") == [before, after]
    with pytest.raises(ValueError, match="give each its own"):
        sweep_ber([wf, preset("sdr", chirp=modulation)], **RUN)


def test_a_waveform_with_a_modulation_is_known_by_its_code_and_survives_pickling():
    wf = preset("sdr", chirp=Bpsk())
    assert (
        wf == preset("sdr", chirp=Bpsk()) == pickle.loads(pickle.dumps(wf)) != preset("sdr", chirp=Bpsk(-1))
    )
    assert pickle.loads(pickle.dumps(wf)).chirp.size == 1


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (
            lambda bits: bits[:, 1:],
            r"broken must return bits of shape \(\d+, 15\), and returned shape \(\d+, 14\)",
        ),
        (lambda bits: bits * np.nan, "broken returned NaN"),
        (lambda bits: bits - 1, "broken returned -1 among its bits"),
        (lambda bits: None, "broken must return bits as an array"),
        (lambda bits: 1 // 0, "broken raised ZeroDivisionError"),
        (lambda bits: sys.exit(), "broken raised SystemExit"),
    ],
)
def test_a_failure_names_the_function_and_leaves_the_saved_counts_whole(tmp_path, result, message):
    seen = 0

    def broken(frames):
        nonlocal seen
        seen += len(frames.received)
        bits = through_demodulate(frames).astype(int)
        return result(bits) if seen > 400 else bits

    with pytest.raises(ValueError, match=message) as caught:
        sweep_ber(WF, detector=broken, out=tmp_path / "out.csv", threads=1, **RUN)
    assert ("in broken" in "".join(traceback.format_exception(pickle.loads(pickle.dumps(caught.value))))) == (
        "raised" in message
    )
    (saved,) = csc_im.load_results(tmp_path / "out.csv")
    assert saved.sums == sweep_ber(WF, **RUN | {"frames": saved.frames})[0].sums
    seen = -math.inf
    (resumed,) = sweep_ber(WF, detector=broken, out=tmp_path / "out.csv", **RUN)
    assert [resumed] == csc_im.load_results(tmp_path / "out.csv")
    assert resumed.sums == sweep_ber(WF, **RUN)[0].sums


def test_a_lambda_runs_on_a_pool_of_threads():
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        built_in, own = sweep_ber(
            WF, detector=["ml", lambda frames: through_demodulate(frames)], executor=pool, **RUN
        )
    assert own.sums == built_in.sums


MINE = """
from __future__ import annotations
from dataclasses import dataclass
import numpy as np
import csc_im
from neighbour_of_mine import DETECTOR

open("ran", "w").close()

def My_Detector(frames):
    return csc_im.demodulate(frames.wf, csc_im.from_subcarriers(frames.wf, frames.received), frames.response, DETECTOR)

def middle(echoes):
    return np.full((len(echoes.sent), 1), 3.5)

def failing(frames):
    return frames.no_such_field

@dataclass
class Bpsk(csc_im.Modulation):
    sign: float = 1.0

    def bits_per_symbol(self, wf):
        return wf.shifts

    def spectra(self, wf, bits):
        return self.sign * (1 - 2 * bits) / wf.shifts**0.5

    def detect(self, frames):
        return self.sign * (frames.received * frames.response.conj()).real < 0
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    Path("neighbour_of_mine.py").write_text("DETECTOR = 'greedy'")


@pytest.mark.usefixtures("mine")
def test_the_commands_run_code_that_their_arguments_name_and_no_other():
    line = "sweep ber --preset sdr --ebn0 0 --errors 0 --frames 128 --out ber.csv"
    built_in, own = printed(f"{line} --detector greedy,mine.py:My_Detector")
    assert own["bit_errors"] == built_in["bit_errors"]
    assert printed(f"{line} --chirp mine.py:Bpsk")[0]["ber"] == pytest.approx(0.0786, abs=0.007)
    assert printed("sweep range --estimator mine.py:middle --target 3 --snr 0 --trials 4")[0]["rmse_m"] == 0.5
    assert printed("info --chirp mine.py:Bpsk")["bits_per_symbol"] == 1448
    failed = run(f"{line} --detector mine.py:failing", 2).stderr
    assert "return frames.no_such_field" in failed
    assert "failing raised AttributeError" in failed
    assert "did you mean middle?" in run("sweep range --estimator mine.py:midle", 2).stderr

    Path("mine.py").write_text(MINE.replace(", DETECTOR)", ")"))
    run(f"{line} --detector mine.py:My_Detector")
    Path("ran").unlink()
    Path("mine.py").write_text(MINE + "\n")
    Path("config.toml").write_text('chirp = "mine.py:Bpsk"')
    run("info --config config.toml", 2)
    assert len(printed("merge ber.csv --out all.csv")) == len(printed("plot all.csv")) == 4
    assert not Path("ran").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("mine")
def test_code_that_the_workers_lack_runs_on_dask_and_fails_with_its_traceback():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")
    with cluster, Client(cluster) as client:
        built_in, own = sweep_ber(
            WF, detector=["ml", lambda each: through_demodulate(each)], executor=client, **RUN
        )
        assert own.sums == built_in.sums
        line = "sweep ber --preset sdr --ebn0 0 --errors 0 --frames 512"
        for options in "--chirp mine.py:Bpsk", "--detector mine.py:My_Detector":
            there, here = (
                printed(f"{line} {options} {where}")
                for where in (f"--scheduler {cluster.scheduler_address}", "")
            )
            assert there[0]["bit_errors"] == here[0]["bit_errors"]
        failed = run(f"{line} --detector mine.py:failing --scheduler {cluster.scheduler_address}", 2).stderr
        assert "in failing" in failed
        run_own = {"trial": lambda rng, frames: {"mean": rng.normal(size=frames)}, "frames": 1000}
        assert csc_im.sweep(**run_own, executor=client)[0].sums == csc_im.sweep(**run_own)[0].sums
