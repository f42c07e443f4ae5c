"""A motion sweep's trial against careful NumPy, and how time and memory grow with the burst.

The NumPy trial makes the same echo in single precision, from tables and recurrences, and then takes only the peak
of a 2-D periodogram that is padded twice. Both run on one thread.
"""

import time
import tracemalloc

import numpy as np
from scipy import fft

import csc_im

WF, SYMBOLS, INTERVAL = csc_im.Waveform(), 64, 2e-4
ROUNDS = 5
LIGHT = csc_im.SPEED_OF_LIGHT
# Every chirp's spectrum, so that a symbol is the sum of two rows.
CHIRPS = (
    WF.coefficients
    * np.exp(-2j * np.pi * np.outer(np.arange(WF.shifts), WF.subcarriers) / WF.shifts)
    / np.sqrt(2)
).astype(np.complex64)


def numpy_trial(rng: np.random.Generator, snr_db: float) -> tuple[float, float]:
    """The errors in range and velocity."""
    place, velocity = rng.uniform(0.5, 6.5), rng.uniform(-5, 5)
    indices = (
        rng.integers(WF.shifts, size=SYMBOLS) + np.array([[0], [1]]) * rng.integers(362, 1086, SYMBOLS)
    ) % WF.shifts
    signs = rng.choice(np.array([-1, 1], np.float32), (2, SYMBOLS, 1))
    sent = CHIRPS[indices[0]] * signs[0] + CHIRPS[indices[1]] * signs[1]
    turns = -4j * np.pi * (WF.carrier + WF.subcarriers / WF.duration) / LIGHT
    response = np.empty(sent.shape, np.complex64)
    response[0] = np.exp(turns * (place - velocity * INTERVAL * (SYMBOLS - 1) / 2))
    step = np.exp(turns * velocity * INTERVAL).astype(np.complex64)
    for symbol in range(1, SYMBOLS):
        np.multiply(response[symbol - 1], step, out=response[symbol])
    heard = rng.standard_normal((SYMBOLS, 2 * WF.shifts), np.float32).view(np.complex64)
    heard *= np.float32(np.sqrt(csc_im.noise_variance(WF, snr_db=snr_db) / 2))
    heard += sent * response
    heard *= sent.conj()
    size = fft.next_fast_len(2 * WF.shifts)
    profiles = fft.ifft(heard, size)[:, : size * WF.cp_size // WF.fft_size]
    picture = fft.ifft(profiles, 2 * SYMBOLS, axis=0)
    speed, delay = np.unravel_index(np.abs(picture).argmax(), picture.shape)
    found = fft.fftfreq(2 * SYMBOLS, INTERVAL)[speed] * LIGHT / WF.carrier / 2
    return delay / size * WF.duration * LIGHT / 2 - place, found - velocity


def compare(snr_db: float) -> None:
    scene, rng = csc_im.Target((0.5, 6.5), velocity=(-5, 5)), np.random.default_rng(0)
    theirs, ours, errors = [], [], []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        errors += [numpy_trial(rng, snr_db) for _ in range(100)]
        theirs.append((time.perf_counter() - began) / 100)
        began = time.perf_counter()
        (point,) = csc_im.sweep_motion(WF, snr_db=snr_db, scene=scene, trials=512, threads=1)
        ours.append((time.perf_counter() - began) / point.trials)
    floor = np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"NumPy:  {min(theirs) * 1e3:.2f} ms a trial; RMSE {floor[0]:.2e} m, {floor[1]:.2e} m/s")
    print(
        f"csc-im: {min(ours) * 1e3:.2f} ms a trial; RMSE {point.range_rmse_m:.2e} m, {point.velocity_rmse_m_s:.2e} m/s"
    )
    print(f"ratio:  {min(theirs) / min(ours):.2f} at {snr_db:g} dB")


def cost(symbols: int, antennas: int) -> tuple[float, float]:
    """The seconds and bytes that ``sense`` takes to count one target, beside its input."""
    rng, times = np.random.default_rng(0), np.arange(symbols) * INTERVAL
    bits = rng.integers(2, size=(symbols, WF.bits_per_symbol))
    echo = csc_im.motion_echo(WF, bits, times, 3.0, 2.0, antennas=antennas)
    echo += rng.normal(size=echo.shape)
    seconds = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        csc_im.sense(WF, echo, bits, times, antennas=antennas, false_alarm=1e-6)
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    csc_im.sense(WF, echo, bits, times, antennas=antennas, false_alarm=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def scale() -> None:
    for small, large in (((64, 1), (640, 1)), ((64, 4), (64, 40))):
        costs = cost(*small), cost(*large)
        for (symbols, antennas), (seconds, size) in zip((small, large), costs, strict=True):
            print(
                f"{symbols:4} symbols, {antennas:2} antennas: {seconds * 1e3:7.1f} ms, {size / 1e6:6.1f} MB"
            )
        print(
            "ten times the size: {:.1f} times the time, {:.1f} times the memory".format(
                *np.divide(costs[1], costs[0])
            )
        )


if __name__ == "__main__":
    compare(0)
    compare(-30)
    scale()
