"""The kernels that read a recording's symbols and sum them, against plain NumPy."""

import numpy as np
import pytest
from radios import SDR, echo_of, noisy, packets

import csc_im
from csc_im.sensing.alignment import following
from csc_im.sensing.alignment.alignment import align
from csc_im.sensing.alignment.symbols import read_spectra
from csc_im.sensing.bursts import presummed
from csc_im.sensing.estimate import ChannelEstimate
from csc_im.sensing.sources.long_response import BEFORE, LongResponse

TINY = csc_im.Waveform(shifts=6, deviation=4, fft_size=11, cp_size=3, active=1)


def complex_noise(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("wf", [SDR, TINY, csc_im.Waveform()])
@pytest.mark.parametrize(("turns", "mirrored"), [(0.0, False), (0.0123, True)])
def test_spectra_are_the_dfts_of_the_steadied_windows(rng, wf, turns, mirrored):
    samples = complex_noise(rng, 200_000).astype(np.complex64)
    places = np.r_[rng.uniform(0, 4000, 18), rng.uniform(150_000, 160_000, 3)]
    spectra, whole = read_spectra(wf, csc_im.open_recording(samples), places, turns, mirrored)
    steadied = (samples.conj() if mirrored else samples) * np.exp(
        -2j * np.pi * turns * np.arange(len(samples))
    )
    windows = steadied[np.rint(places).astype(int)[:, None] + wf.cp_size + np.arange(wf.fft_size)]
    advances = np.exp(2j * np.pi * np.outer(places - np.rint(places), wf.subcarriers) / wf.fft_size)
    expected = np.fft.fft(windows, norm="forward")[:, wf.subcarriers] * advances * (wf.subcarriers != 0)
    offset = 0.05 if turns else 0  # the noise's own mean, which is taken for DC
    assert whole.all()
    assert np.abs(spectra - expected).max() < 1e-5 + offset
    assert np.median(np.abs(spectra - expected)) < 1e-5 + offset / wf.fft_size


def test_a_window_that_begins_within_the_prefix_gives_the_same_spectra(rng):
    recording = csc_im.open_recording(csc_im.modulate(SDR, rng.integers(2, size=(20, 17))).ravel())
    usual, early = (read_spectra(SDR, recording, 288 * np.arange(20), early=n)[0] for n in (0, 7))
    assert np.abs(usual).max() > 0.1
    assert early == pytest.approx(usual, abs=1e-6)


def test_the_partitioned_convolution_is_the_plain_one(rng):
    sent = csc_im.modulate(SDR, rng.integers(2, size=(30, 17))).ravel()
    starts, taps = 288 * np.arange(30), complex_noise(rng, 7 * 256)
    windows = np.convolve(sent, taps)[BEFORE * 256 :][starts[:, None] + 32 + np.arange(256)]
    expected = np.fft.fft(windows, norm="forward")[:, SDR.subcarriers] * (SDR.subcarriers != 0)
    response = LongResponse(SDR, csc_im.open_recording(sent), starts, expected)
    assert response._heard(taps) == pytest.approx(expected, abs=1e-4)
    other = complex_noise(rng, *expected.shape) * (SDR.subcarriers != 0)
    assert np.vdot(response._correlated(other), taps) == pytest.approx(np.vdot(other, expected), rel=1e-4)


def test_a_symbol_with_a_gap_or_beyond_the_end_is_not_whole(rng):
    samples = complex_noise(rng, 10 * 288)
    samples[400:403] = samples[700:704] = 0
    _, whole = read_spectra(SDR, csc_im.open_recording(samples), 288 * np.arange(12))
    assert np.flatnonzero(~whole).tolist() == [2, 10, 11]


@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_sums_and_misfits(rng, kind):
    sent, heard = (
        complex_noise(rng, 30, SDR.shifts).astype(kind),
        complex_noise(rng, 2, 30, SDR.shifts).astype(kind),
    )
    sent[4] = heard[:, 4] = 0
    estimate = ChannelEstimate.of_symbols(SDR, sent, heard, np.arange(30.0))
    still = (sent.conj() * heard).sum(1) / (abs(sent) ** 2).sum(0)
    assert estimate.still == pytest.approx(still, abs=1e-5)
    assert estimate.misfits() == pytest.approx((abs(heard - still[:, None] * sent) ** 2).sum(0), abs=1e-4)
    by_tens = (sent.conj() * heard).reshape(2, 3, 10, -1).sum(2)
    assert presummed(estimate, 10, -0.5).matched == pytest.approx(by_tens, abs=1e-4)


SENT = packets(SDR, 72_000, 1024)


@pytest.mark.parametrize("lost", [0, 1, -3, 5000])
@pytest.mark.slow
def test_thinned_following_finds_what_full_following_does(rng, monkeypatch, lost):
    echo, at = noisy(echo_of(SENT, (30, 1)), -10), int(rng.uniform(0.7, 0.9) * len(SENT))
    echo = np.r_[echo[:at], echo[at + lost :]] * np.exp(2j * np.pi * 1e-4 * np.arange(len(echo) - lost))
    recordings = csc_im.open_recording(SENT), csc_im.open_recording(echo.astype(np.complex64))
    thinned = align(SDR, *recordings)
    monkeypatch.setattr(following, "is_steady", lambda *groups: False)
    full = align(SDR, *recordings)
    assert len(thinned.groups) < len(full.groups) / 1.5
    assert thinned.jumps == full.jumps == bool(lost)
    assert thinned.lag == pytest.approx(full.lag, abs=0.01)
    assert thinned.pair.turns == pytest.approx(1e-4, abs=1e-8)
    assert thinned.groups["symbols"].sum() == pytest.approx(full.groups["symbols"].sum(), abs=16)
    at_starts = thinned.groups["lag"][
        np.searchsorted(thinned.groups["start"], full.groups["start"], "right") - 1
    ]
    assert np.sum(np.abs(at_starts - full.groups["lag"]) > 0.01) <= 4  # the groups beside a jump
