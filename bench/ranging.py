"""Ghosts, misses and the honesty of the uncertainty, for `range` through random filters that it is not told of.

python bench/ranging.py [TRIALS [SEED]]        for each kind of filter and scene; 20 by default
python bench/ranging.py TRIALS SEED without PRIOR

Each trial sends 616 symbols of the SDR preset through the scene and a filter designed by SciPy, at an SNR from 0
to 35 dB. Without a calibration, the true range includes the filter's group delay at the centre of the band.
"""

import logging
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import signal

import csc_im
from csc_im.sensing.ranging.response import priors

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from radios import (
    CELL,
    SDR,
    analogue,
    centre_delay,
    centred_fir,
    digital,
    echo_of,
    kinds,
    noisy,
    packets,
    through,
)

DOUBTS = {"ambiguous", "wide"}


def design(rng, function, *settings):
    """A low-pass filter of order 3 to 9, analogue or digital, whose edge is 0.33 to 0.47 of the sample rate.

    The signal's edge is at 0.31. Half of the filters are off centre, by up to 0.02.
    """
    order, edge, centre = (
        rng.integers(3, 10),
        rng.uniform(0.33, 0.47),
        rng.choice([0, rng.uniform(-0.02, 0.02)]),
    )
    if rng.random() < 0.5:
        return analogue(*function(order, *settings, edge, analog=True), centre)
    return digital(*function(order, *settings, edge, fs=1), centre)


def equiripple(rng):
    while True:
        taps = rng.choice([15, 31, 63, 127])
        width = rng.uniform(1.3, 2.5) / taps
        edge = min(rng.uniform(0.33, 0.47), 0.49 - width)
        weights = [1, rng.choice([1, 10, 30])]
        radio = centred_fir(signal.remez(taps, [0, edge, edge + width, 0.5], [1, 0], weight=weights, fs=1))
        if edge > 0.33 and np.ptp(20 * np.log10(np.abs(radio(np.linspace(0, edge, 500))))) <= 1:
            return radio


def droop(rng):
    decibels, centre = 10 ** rng.uniform(-1.3, 0.5), rng.uniform(-0.05, 0.05)
    return lambda f: 10 ** (-decibels / 20 * ((f - centre) / 0.35) ** 2) + 0j


def ripple(rng):
    return rng.choice([0.1, 0.5, 1.0])


FILTERS = {
    "none": lambda rng: lambda f: np.ones(len(f), complex),
    "droop": droop,
    "Butterworth": lambda rng: design(rng, signal.butter),
    "Chebyshev": lambda rng: design(rng, signal.cheby1, ripple(rng)),
    "elliptic": lambda rng: design(rng, signal.ellip, ripple(rng), 60),
    "equiripple": equiripple,
}
# Each target's distance from the first in cells, and its level in dB; then whether there is a calibration.
SCENES = {
    "one target": (lambda rng: [(0, 0)], False),
    "-20 dB, 3 to 5 cells away": (
        lambda rng: [(0, 0), (rng.choice([-1, 1]) * rng.uniform(3, 5), -20)],
        False,
    ),
    "four within 20 dB": (
        lambda rng: [(3 * n + rng.uniform(0, 0.5), -rng.uniform(0, 20)) for n in range(4)],
        False,
    ),
    "calibrated, half a cell apart": (lambda rng: [(0, 0), (0.5, -rng.uniform(0, 6))], True),
    "calibrated, -40 dB": (lambda rng: [(0, 0), (rng.uniform(2, 10), -40)], True),
}


def trial(rng, radio, scene, calibrated):
    """The counts of one trial, and each found target's error over its uncertainty."""
    cells, levels = np.transpose(scene)
    ranges = (rng.uniform(5, 6) + cells) * CELL
    gains = 10 ** (levels / 20) * np.exp(2j * np.pi * rng.random(len(ranges)))
    noise_db = -rng.uniform(10 if calibrated else 0, 35)

    def heard(*targets):
        return noisy(through(echo_of(packets(), *targets), radio), noise_db, rng.integers(2**32))

    loopback = heard((0, 1)) if calibrated else None
    found = csc_im.range_recordings(
        packets(), heard(*zip(ranges, gains, strict=True)), SDR, calibration=loopback
    )[0]
    if not found.count:
        return Counter(trials=1, misses=1), []
    errors = found.ranges[:, None] - ranges - (0 if calibrated else centre_delay(radio))
    shared = errors[np.abs(found.gains).argmax(), np.abs(gains).argmax()] * (not calibrated)
    gaps = np.abs(errors - shared)
    nearest = gaps.argmin(0)
    hit = gaps.min(0) < (CELL / 4 if calibrated else CELL / 2)
    ghost, miss = len(set(nearest[hit])) < found.count, len(set(nearest[hit])) < len(ranges)
    unsaid = (ghost or miss) and not kinds(found) & DOUBTS
    scores = (errors[nearest, range(len(ranges))] / found.uncertainties[nearest])[hit]
    return Counter(trials=1, ghosts=int(ghost), misses=int(miss), unsaid=int(unsaid)), list(scores)


def row(name, counts, scores):
    covered = "".join(f"{np.mean(np.abs(scores) < width):>8.0%}" for width in (1, 2, 3))
    print(
        f"{name:32}"
        + "".join(f"{counts[key]:8}" for key in ("trials", "ghosts", "misses", "unsaid"))
        + covered
    )


PRIORS = {  # each one's constant, and the value that takes it out
    "ringing": ("_RINGING_CELLS", 0.0),
    "plain_target": ("_PLAIN_TARGET", 0.0),
    "target_margin": ("_TARGET_MARGIN", 0.0),
    "close_pair": ("_CLOSE_COST", 0.0),
    "droop": ("_DROOP_COST", 0.0),
    "mirror": ("_MIRROR_COST", 0.0),
}


def main(trials, seed):
    logging.disable(logging.WARNING)
    results = {}
    for number, (scene, (draw, calibrated)) in enumerate(SCENES.items()):
        for kind, (name, make) in enumerate(FILTERS.items()):
            rng = np.random.default_rng([number, kind, seed])
            results[scene, name] = [trial(rng, make(rng), draw(rng), calibrated) for _ in range(trials)]
    print(f"{'':32}  trials  ghosts  misses  unsaid  in 1 σ  in 2 σ  in 3 σ")
    for name in (*SCENES, *FILTERS):
        chosen = [each for key, some in results.items() if name in key for each in some]
        row(
            name,
            sum((counts for counts, _ in chosen), Counter()),
            [s for _, scores in chosen for s in scores],
        )


if __name__ == "__main__":
    trials, seed, *words = *sys.argv[1:], *("20", "0")[len(sys.argv) - 1 :]
    if words:
        setattr(priors, *PRIORS[words[1]])
    main(int(trials), int(seed))
