"""Echoes as radios would record them, made with NumPy and SciPy alone."""

import functools
import tempfile
from pathlib import Path

import numpy as np
from scipy import fft, signal

import csc_im

SDR = csc_im.preset("sdr")
RATE, LIGHT, CELL = 20e6, 299_792_458.0, SDR.range_resolution
SAMPLE = LIGHT / RATE / 2  # the range whose echo is one sample late


@functools.cache
def packets(wf=SDR, size=1024, packet_bytes=256, seed=0):
    """What ``tx`` sends: by default four packets, in 616 symbols."""
    with tempfile.TemporaryDirectory() as folder:
        payload = np.random.default_rng(seed).bytes(size)
        sent = csc_im.transmit(wf, payload, Path(folder) / "sent.sigmf-meta", packet_bytes=packet_bytes)
        return sent.read().astype(complex)


def through(samples, response):
    """The samples through a response, which is a function of cycles a sample."""
    size = fft.next_fast_len(len(samples) + 4096)
    return fft.ifft(fft.fft(samples, size) * response(fft.fftfreq(size)))[: len(samples)]


def echo_of(samples, *targets, metres=SAMPLE):
    """Targets are pairs of a range and a gain, and a sample's delay is so many ``metres``."""
    return through(samples, lambda f: sum(g * np.exp(-2j * np.pi * f * r / metres) for r, g in targets))


def noisy(samples, db, seed=1):
    """With noise this many dB above the power of ``packets``."""
    noise = np.random.default_rng(seed).normal(size=2 * len(samples)).view(complex)
    return samples + noise * packets().std() * 10 ** (db / 20) / 2**0.5


def shifted(samples, hertz, rate=RATE):
    return samples * np.exp(2j * np.pi * hertz / rate * np.arange(len(samples)))


def digital(b, a=1, centre=0.0):
    return lambda f: signal.freqz(b, a, f - centre, fs=1)[1]


def analogue(b, a, centre=0.0):
    return lambda f: signal.freqs(b, a, f - centre)[1]


def centred_fir(taps, centre=0.0):
    """A linear-phase filter without its delay."""
    return lambda f: digital(taps, centre=centre)(f) * np.exp(1j * np.pi * f * (len(taps) - 1))


def centre_delay(radio):
    """The filter's group delay at the centre of the band, as a range."""
    low, high = radio(np.array([-1e-3, 1e-3]))
    return np.angle(low / high) / (2 * np.pi * 2e-3) * SAMPLE


def kinds(found):
    return {notice.kind for notice in found.notices}
