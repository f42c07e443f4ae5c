"""Packets, and what the air and a radio do to them, in plain NumPy that shares nothing with ``impair``."""

import functools
import tempfile

import numpy as np
from scipy import fft

import csc_im

SDR = csc_im.preset("sdr")


@functools.cache
def sent(wf=SDR, size=1500, packet_bytes=500, **options):
    """A payload, and its samples at unit power."""
    payload = np.random.default_rng(size).bytes(size)
    with tempfile.TemporaryDirectory() as folder:
        samples = csc_im.transmit(wf, payload, f"{folder}/sent", packet_bytes=packet_bytes, **options).read()
    samples = samples.astype(complex) / samples.std()
    samples.flags.writeable = False
    return payload, samples


def noise(count, level_db=0, seed=1):
    return np.random.default_rng(seed).normal(size=2 * count).view(complex) * 10 ** (level_db / 20) / 2**0.5


def noise_level_db(wf, ebn0_db):
    return 10 * np.log10(wf.fft_size / wf.bits_per_symbol) - ebn0_db


def shifted(samples, hertz, rate=SDR.sample_rate):
    return samples * np.exp(2j * np.pi * hertz / rate * np.arange(len(samples)))


def tone(count, level_db, hertz):
    return shifted(np.full(count, 10 ** (level_db / 20)), hertz)


def neighbour(count, level_db, centre, width):
    """Another transmitter: noise in a band."""
    inside = np.abs(fft.fftfreq(count, 1 / SDR.sample_rate) - centre) < width / 2
    samples = fft.ifft(fft.fft(noise(count, seed=7)) * inside)
    return samples / samples.std() * 10 ** (level_db / 20)


def heard(wf=SDR, hertz=0.0, ebn0_db=12, seed=1, **options):
    """A payload, and its samples with silence around them, mistuned and in noise."""
    payload, samples = sent(wf, **options)
    samples = shifted(np.pad(samples, 3333), hertz, wf.sample_rate)
    return payload, samples + noise(len(samples), noise_level_db(wf, ebn0_db), seed)
