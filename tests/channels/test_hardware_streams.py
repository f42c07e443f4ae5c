"""Hardware in ``impair``, windowing in ``transmit``, and spectra, against SciPy's estimates and closed forms."""

import itertools

import numpy as np
import pytest
from reference import normal, small
from scipy import signal, special

import csc_im
from csc_im import Channel, PhaseNoise, Target, impair, measure_spectrum, read_amplifier, transmit
from csc_im.channels.hardware.phase_noise import as_phase_noise
from csc_im.channels.hardware.phase_track import PhaseTrack

SDR = csc_im.preset("sdr")
NOISE = PhaseNoise([100, 1e4, 1e5, 1e6], [-40, -90, -90, -125])


def density_db(samples, rate, size, edges):
    """Welch's two-sided estimate, averaged between each two edges, and each of those bands' frequencies."""
    frequencies, density = signal.welch(samples, rate, "blackmanharris", size, return_onesided=False)
    bands = [(frequencies >= low) & (frequencies < high) for low, high in itertools.pairwise(edges)]
    return np.array([10 * np.log10(density[band].mean()) for band in bands]), [
        frequencies[band] for band in bands
    ]


def test_generated_phase_noise_has_the_spectrum_asked_for():
    track = PhaseTrack(NOISE, 2e7, [0])
    phases = track(-5000, 1 << 21)
    assert track(123_456, 1000) == pytest.approx(phases[128_456:][:1000])
    measured, bands = density_db(phases, 2e7, 1 << 17, np.geomspace(1.5e3, 1e7, 13))
    expected = [10 * np.log10(NOISE.density(band).mean()) for band in bands]
    independent = (
        np.array([len(band) for band in bands]) * 16 / 2
    )  # bins, times segments, less the window's overlap
    assert (np.abs(measured - expected) < 0.1 + 4 * 4.34 / np.sqrt(independent)).all()


def test_60ghz_follows_its_formula():
    f = np.geomspace(1e2, 1e11, 50)
    assert as_phase_noise("60ghz").density(f) == pytest.approx(
        1e-9 * (1 + f**2 / 1e16) / (1 + f**2 / 1e12), rel=3e-3, abs=0
    )


@pytest.mark.parametrize("late", [None, 4, 30])
def test_a_link_has_two_oscillators_and_a_radar_one_that_cancels(tmp_path, late):
    delay = (late or 0) / SDR.sample_rate
    targets = [Target(delay * csc_im.SPEED_OF_LIGHT / 2)] if late else []
    heard = impair(
        np.ones(1 << 19, complex), tmp_path / "out.sigmf-meta", SDR, phase_noise=NOISE, targets=targets
    )
    phases = np.unwrap(np.angle(heard.read()[1000:-1000]))
    measured, bands = density_db(phases, SDR.sample_rate, 1 << 13, [2e4, 1e5, 4e5])
    weights = [4 * np.sin(np.pi * band * delay) ** 2 if late else 2 for band in bands]
    expected = [np.mean(weight * NOISE.density(band)) for weight, band in zip(weights, bands, strict=True)]
    assert measured == pytest.approx(10 * np.log10(expected), abs=0.6)


def test_fading_in_a_stream_has_clarkes_correlation(tmp_path):
    doppler, lags = 1 / SDR.duration, np.array([0, 0.2, 0.38, 0.6])
    channel, out = Channel.from_taps([0], [0], 1), tmp_path / "out.sigmf-meta"
    gains = np.array(
        [
            impair(np.ones(1 << 16, complex), out, SDR, channel=channel, doppler=doppler, seed=seed).read()[
                :-100
            ]
            for seed in range(12)
        ]
    )
    found = [np.mean(np.roll(gains, -round(lag * SDR.fft_size), 1) * gains.conj()) for lag in lags]
    expected = (special.j0(2 * np.pi * lags) + np.exp(2j * np.pi * lags)) / 2
    assert found == pytest.approx(expected, abs=0.15)


def test_a_stream_is_amplified_without_seams_or_aliases(rng, tmp_path):
    """The reference is oversampled 16 times, in one piece."""
    wf, count = small(64, fft_size=90), 12_000
    sent = np.fft.ifft(np.fft.fft(normal(rng, count)) * (np.abs(np.fft.fftfreq(count)) < 32 / 90))
    ours = impair(sent, tmp_path / "out.sigmf-meta", wf, amplifier="rapp:2", backoff_db=3).read()
    fine, amplifier = signal.resample(sent, 16 * count), read_amplifier("rapp:2")
    drives = np.linspace(0.8, 1.6, 17)
    drive = np.interp(10**-0.3, [np.mean(np.abs(amplifier(each * fine)) ** 2) for each in drives], drives)
    expected = signal.resample(amplifier(drive * fine), count) * np.sqrt(
        np.mean(np.abs(sent) ** 2) / 10**-0.3
    )
    assert np.mean(np.abs(ours - expected)[300:-300] ** 2) < 1e-4 * np.mean(np.abs(sent) ** 2)


@pytest.mark.parametrize("window", [0.125, 0.5])
def test_windowed_packets_arrive_and_range_through_hardware(tmp_path, window):
    payload, place = bytes(range(200)), 0.4 * SDR.max_range
    plain = transmit(SDR, payload, tmp_path / "plain.sigmf-meta", packet_bytes=50)
    sent = transmit(SDR, payload, tmp_path / "sent.sigmf-meta", packet_bytes=50, window=window)
    symbols = [each.read().reshape(-1, SDR.samples_per_symbol) for each in (plain, sent)]
    assert (symbols[0][:, SDR.cp_size :] == symbols[1][:-1, SDR.cp_size :]).all()
    outer = [measure_spectrum(recording=each).density_db[:5].mean() for each in (plain, sent)]
    assert outer[1] < outer[0] - 6
    hardware = {"amplifier": "cmos-60ghz", "phase_noise": PhaseNoise([1e3, 1e6], [-80, -130]), "snr_db": 10}
    heard = impair(sent, tmp_path / "heard.sigmf-meta", channel="fading", doppler=20, delay=1e-4, **hardware)
    assert csc_im.receive(heard).payload == payload
    echo = impair(sent, tmp_path / "echo.sigmf-meta", targets=[Target(place)], snr_db=10)
    assert csc_im.range_recordings(sent, echo)[0].ranges == pytest.approx(
        [place], abs=0.02 * SDR.range_resolution
    )


def test_plain_ofdm_has_the_spectrum_of_its_rectangular_pulses():
    wf = small(64, chirp="ofdm")
    found = measure_spectrum(wf, symbols=2000)
    offsets = np.arange(-192, 192, 1 / 64)  # in subcarriers, over the rate that is simulated
    turns = (offsets[:, None] - wf.subcarriers + 1e-9) / 384
    density = (np.sin(np.pi * 480 * turns) ** 2 / np.sin(np.pi * turns) ** 2).sum(1)
    own, upper = (density[np.abs(offsets - 0.5 - centre) < 32].sum() for centre in (0, 64))
    assert found.adjacent_db == pytest.approx(10 * np.log10(upper / own), abs=0.3)
    low, high = np.interp([0.005, 0.995], np.cumsum(density) / density.sum(), offsets)
    assert found.occupied_bandwidth * wf.duration == pytest.approx(high - low, rel=0.01)


def test_a_recording_is_held_to_a_mask(rng, tmp_path):
    """Noise that is flat in its channel, and 30 dB lower above it and 40 dB lower below it."""
    wf, count = small(64, fft_size=256), 1 << 18
    f = np.fft.fftfreq(count) * 256 - 0.5
    recording = np.fft.ifft(normal(rng, count) * np.select([f > 32, f < -32], [10**-1.5, 1e-2], 1))
    edge = 40 / wf.duration / 1e6
    (tmp_path / "mask.csv").write_text(
        f"Offset (MHz);Limit (dBr)\n0;0\n{edge};0\n{edge};-25\n{2 * edge};-25\n"
    )
    found = measure_spectrum(wf, recording, mask=tmp_path / "mask.csv")
    assert found.adjacent_db == pytest.approx(-30, abs=1)  # the estimate's own leakage adds to it
    assert found.mask_margin_db == pytest.approx(5, abs=0.6)
    assert found.mask_frequency > edge * 1e6
    assert measure_spectrum(wf, recording, spacing=100 / wf.duration).adjacent_db is None
    assert len(csc_im.plot_spectrum(found).axes[0].lines) == 3


@pytest.mark.parametrize(
    "text",
    [
        "offset_hz,dbc_hz\n1000,-80.5\n1e6,-120\n",
        "Phase noise by frequency\n\nFrequency offset (kHz);L(f) [dBc/Hz]\n1000;−120\n1;−80,5\n",
        "Frequency offset\tPhase noise (dBc/Hz)\n1 kHz\t-80.5 dBc/Hz\n1 MHz\t-120 dBc/Hz\n",
    ],
)
def test_tables_are_read_as_people_write_them(tmp_path, text):
    (tmp_path / "noise.csv").write_text(text, "utf-8")
    assert as_phase_noise(tmp_path / "noise.csv") == PhaseNoise([1e3, 1e6], [-80.5, -120])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("one,two\n", "no heading"),
        ("offset,dbc_hz\n1000,-80\n1e6,-120\n", "the offset needs a unit"),
        ("offset_hz,dbc_hz\n1000,80\n1e6,120\n", "minus sign"),
        ("offset_hz,dbc_hz\n1000,-80\n1000,-120\n", "each given once"),
        ("offset_hz,dbc_hz\n1000,-80\n", "two rows"),
        ("offset_hz,typ dbc/hz,max dbc/hz\n1,-80,-70\n2,-90,-80\n", "one column of levels"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, words):
    (tmp_path / "noise.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        as_phase_noise(tmp_path / "noise.csv")
