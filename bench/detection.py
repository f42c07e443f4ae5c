"""Misses and ghosts of `sense` on random scenes that NumPy makes, and what each of its rules is worth.

python bench/detection.py [SCENES [SEED [KIND ...]]]      20 scenes of each kind by default
python bench/detection.py SCENES SEED without RULE [KIND ...]

Each scene is one burst of 616 symbols, with a direct path or leakage, two walls, and two movers that are 20 to 45 dB
above the noise once integrated. A mover without a detection within 0.6 of a cell is a miss, and a detection near no
mover is a ghost. The kinds add what the point-target model leaves out.
"""

import logging
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import signal

import csc_im
from csc_im.sensing import self_calibration
from csc_im.sensing.detection import burst, cfar, doubts, uncertainty
from csc_im.sensing.sources import far_returns, iq_imbalance

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from radios import centre_delay, digital, noisy, packets, through

WF = csc_im.Waveform(
    shifts=181, deviation=160, fft_size=256, cp_size=64, sample_rate=2e6, carrier=60e9, psk=4
)
SYMBOLS, SAMPLES_IN_A_CELL, NOISE_DB = 616, 256 / 160, -30
GATHERED_DB = 10 * np.log10(SYMBOLS * 256) - NOISE_DB  # the SNR of a return of gain 1
FASTEST = 30  # cells of velocity, each way
BISTATIC = ("link", "weak_direct", "on_a_wall", "shadow", "near_direct")
KINDS = (
    "plain", "pair", "accelerating", "steep_filter", "flutter", "phase_noise", "wind", "far_wall", "fast", "gaps",
    "iq_image", "array", *BISTATIC, "tone",
)  # fmt: skip


def path(sent, cells, gain, speed=0.0, sweep=0.0):
    """A return at so many cells of delay and of velocity, whose velocity sweeps so many cells within the burst."""
    times = np.arange(len(sent)) / len(sent) - 0.5
    late = through(sent, lambda f: np.exp(-2j * np.pi * f * cells * SAMPLES_IN_A_CELL))
    return gain * late * np.exp(-2j * np.pi * (speed * times + sweep * times**2 / 2))


def wander(rng, count, cycles):
    """Complex noise of unit power that changes about so many times in a burst."""
    spectrum = np.zeros(count, complex)
    numbers = np.arange(-8 * cycles, 8 * cycles + 1)
    spectrum[numbers] = rng.normal(size=(len(numbers), 2)) @ [1, 1j] / (1 + (numbers / cycles) ** 2)
    values = np.fft.ifft(spectrum)
    return values / values.std()


def scene(kind, rng):
    """What was sent, its echo (antennas, samples), and the movers' delays and velocities in cells."""

    def gain(low, high):
        return 10 ** (rng.uniform(low, high) / 20) * np.exp(2j * np.pi * rng.random())

    sent = packets(WF, 1024, 256)
    if kind == "gaps":
        sent = np.pad(sent.reshape(4, -1), ((0, 0), (0, 320 * rng.integers(20, 100)))).ravel()
    places = rng.permutation([6, 13, 20, 27, 34])[:4] + rng.uniform(-1.5, 1.5, 4)
    walls, speeds = places[:2], rng.choice([-1, 1], 2) * rng.uniform(4, 25, 2)
    movers, gains = np.c_[places[2:], speeds], [gain(20 - GATHERED_DB, 45 - GATHERED_DB) for _ in range(2)]
    if kind == "pair":
        movers[1], gains[1] = movers[0] + [rng.uniform(1.3, 3), 0], gains[0] * gain(-6, 6)
    if kind == "on_a_wall":
        movers[0, 0], gains[0] = walls[0] + rng.uniform(-0.5, 0.5), gain(-35, -20)
    if kind == "near_direct":
        movers[0, 0], gains[0] = rng.uniform(0.5, 2), gain(-35, -20)
    if kind == "steep_filter":
        gains[0] = gain(-30, -15)
    sweeps = rng.uniform(-5, 5, 2) * (kind == "accelerating")
    direct = path(sent, 0, 0.12 if kind == "weak_direct" else 1)
    still = [path(sent, each, gain(-6, 0) if kind == "weak_direct" else gain(-25, -8)) for each in walls]
    moving = [path(sent, *each) for each in zip(movers[:, 0], gains, movers[:, 1], sweeps, strict=True)]
    times = np.arange(len(sent)) / len(sent)
    if kind == "shadow":
        direct *= 1 - gain(-12, -4) * np.exp(-(((times - rng.random()) / 0.3) ** 2))
    if kind == "wind":
        still[0] *= 1 + 0.01 * wander(rng, len(sent), 10)
    if kind == "far_wall":
        still.append(path(sent, rng.uniform(60, 400), gain(-20, -8)))
    if kind == "fast":
        still.append(
            path(sent, rng.uniform(5, 35), gain(-40, -25), rng.choice([-1, 1]) * rng.uniform(40, 300))
        )
    if kind == "array":
        moving = [
            each * np.exp(1j * np.pi * rng.uniform(-0.8, 0.8) * np.arange(4))[:, None] for each in moving
        ]
    echo = np.atleast_2d(direct + sum(still) + sum(moving))
    if kind == "steep_filter":
        radio = digital(*signal.cheby1(rng.integers(4, 9), rng.choice([0.1, 0.5]), rng.uniform(0.68, 0.8)))
        echo, movers[:, 0] = through(echo[0], radio)[None], movers[:, 0] + centre_delay(radio) / 12
    if kind == "flutter":
        echo *= 1 + gain(-60, -35) * np.sin(2 * np.pi * rng.uniform(4, 25) * times)
    if kind == "phase_noise":
        echo *= np.exp(3e-3j * wander(rng, len(sent), 20).real)
    if kind == "iq_image":
        echo += gain(-35, -25) * echo.conj()
    if kind == "tone":
        echo += gain(-10, 10) * np.exp(2j * np.pi * rng.uniform(-0.3, 0.3) * np.arange(len(sent)))
    if kind in BISTATIC:  # a carrier that is off and wanders, and a late start
        steps = rng.normal(size=len(sent)) * 3e-3 + rng.uniform(-3e-3, 3e-3)
        echo = np.pad(echo * np.exp(1j * np.cumsum(steps)), ((0, 0), (777, 2000)))
    return sent, np.array([noisy(each, NOISE_DB, rng.integers(2**32)) for each in echo]), movers


def trial(kind, rng):
    """Misses, ghosts, and each found mover's errors over their stated uncertainties."""
    sent, echo, movers = scene(kind, rng)
    cells = np.array(
        [WF.range_resolution, csc_im.SPEED_OF_LIGHT / WF.carrier / 2 * WF.sample_rate / len(sent)]
    )
    options = {"window": SYMBOLS, "max_pause": 1.0, "clutter": True, "threads": 1}
    if kind in BISTATIC:
        cells *= 2
        found = csc_im.sense_packets(echo[0], WF, max_velocity=FASTEST * cells[1], **options)
    else:
        found = csc_im.sense_recordings(sent, list(echo), WF, max_velocity=FASTEST * cells[1], **options)
    rows = [
        [each.distance, each.rate, each.distance_uncertainty, each.rate_uncertainty]
        for each in found.detections
    ]
    places, spreads = (np.reshape(rows, (-1, 2, 2)) / cells).transpose(1, 0, 2)
    if kind == "shadow":  # the direct path does change
        places, spreads = places[places[:, 0] > 2], spreads[places[:, 0] > 2]
    near = (np.abs(places[:, None] - movers) < 0.6).all(-1)
    scores = ((places[:, None] - movers) / spreads[:, None])[near]
    return (~near.any(0)).sum(), (~near.any(1)).sum(), np.abs(scores).ravel()


def never(geometry, *arguments):
    return np.zeros(len(arguments[-1].places), bool)


def floor_alone(filtered, found, cells, floor, axes=()):
    return cfar.Noise(np.full(len(cells), floor[0]), np.full(len(cells), floor[1]))


RULES = {
    "sidelobe_mask": (cfar, "MASK_DB", (-200.0,) * 5),
    "local_cfar": (cfar, "local_noise", floor_alone),
    "flutter": (doubts, "is_flutter", never),
    "images": (doubts, "is_image", never),
    "alias_test": (doubts, "unaliased_speeds", lambda geometry, fine, summed, seconds, places: places[:, 1]),
    "hausman": (uncertainty, "_DISAGREEMENT", np.inf),
    "widths": (uncertainty, "_widths", lambda *arguments: 0.0),
    "autofocus": (self_calibration, "MOST_PATHS", 1),
    "far_returns": (far_returns.Paths, "outside", lambda *arguments: far_returns.NONE),
    "iq_image": (iq_imbalance, "_image", lambda wf, sent, heard: None),
    "interference": (burst, "without_interference", lambda estimate: estimate),
}


def main(scenes, seed, kinds):
    print(f"{'':14}{'misses':>8}{'ghosts':>8}{'in 1 σ':>8}{'in 3 σ':>8}")
    for kind in kinds or KINDS:
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        misses, ghosts, scores = zip(*(trial(kind, rng) for _ in range(scenes)), strict=True)
        covered = "".join(f"{np.mean(np.concatenate(scores) < width):8.0%}" for width in (1, 3))
        print(f"{kind:14}{sum(misses):8}{sum(ghosts):8}{covered}", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    scenes, seed, *words = *sys.argv[1:], *("20", "0")[len(sys.argv) - 1 :]
    if words[:1] == ["without"]:
        with mock.patch.object(*RULES[words[1]]):
            main(int(scenes), int(seed), words[2:])
    else:
        main(int(scenes), int(seed), words)
