"""Echoes of moving targets, made with plain NumPy."""

import numpy as np

LIGHT = 299_792_458.0


def spectra_of(wf, samples):
    return np.fft.fft(samples[..., wf.cp_size :], norm="forward")[..., wf.subcarriers]


def response(wf, times, targets, antennas=1, beams=None):
    """H (outputs, K, M) for rows of range, velocity, angle and gain, straight from the model's equation."""
    offsets = np.arange(antennas) - (antennas - 1) / 2
    frequencies, summed = wf.carrier + wf.subcarriers / wf.duration, 0
    for place, velocity, angle, gain in targets:
        nearer = offsets[:, None] * LIGHT / wf.carrier / 2 * np.sin(angle)
        paths = 2 * (place + velocity * (times - times.mean())) - nearer
        summed = summed + gain * np.exp(-2j * np.pi * paths[..., None] * frequencies / LIGHT)
    if beams is None:
        return summed
    steering = np.exp(-1j * np.pi * np.outer(offsets, np.sin(beams))) / np.sqrt(antennas)
    return (steering[..., None] * summed).sum(0, keepdims=True)


def sampled_echo(wf, spectra, times, path, speed=LIGHT):
    """Each sample is the symbol's own sum of tones at the time it left, for a path's length as a function of time."""
    within = (np.arange(wf.samples_per_symbol) - wf.cp_size) / wf.sample_rate
    middle = (wf.fft_size - 1) / 2 / wf.sample_rate
    echo = []
    for time, spectrum in zip(times, spectra, strict=True):
        delays = path(time + within - middle) / speed
        tones = np.exp(2j * np.pi * np.outer(within - delays, wf.subcarriers) / wf.duration)
        echo.append(tones @ spectrum * np.exp(-2j * np.pi * wf.carrier * delays))
    return np.array(echo)


def with_noise(wf, samples, snr_db, rng):
    deviation = np.sqrt(10 ** (-snr_db / 10) * wf.fft_size / wf.shifts / 2)
    return samples + deviation * (rng.normal(size=samples.shape) + 1j * rng.normal(size=samples.shape))
