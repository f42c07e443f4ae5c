"""Ghosts, misses and false notices of `range`, on random scenes with one random fault of the recording each.

python bench/ranging_faults.py [TRIALS [SEED [FAULT ...]]]        for each fault; 20 by default

Each trial sends two packets of the SDR preset past leakage and one or two targets, 10 to 35 dB down.
"""

import logging
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import signal

import csc_im

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from radios import CELL, SAMPLE, SDR, echo_of, kinds, noisy, packets, shifted, through

SYMBOL = SDR.fft_size * SAMPLE  # This range's echo is one symbol late.
DOUBTS = {"ambiguous", "wide", "clutter", "poor_match"}
DIRECT = {"zero": "direct"}


def sent():
    return packets(size=512)


def far(rng, nearest, farthest):
    return echo_of(sent(), (rng.uniform(nearest, farthest), 10 ** rng.uniform(-1.5, -0.1)))


def dropped(rng, echo, first, last):
    place = rng.integers(first, last)
    return np.delete(echo, np.s_[place : place + round(10 ** rng.uniform(0, 3))])


def two_clocks(rng, echo):
    slower = signal.resample(np.pad(echo, (0, 100_000 - len(echo))), 100_000 + rng.integers(-8, 9))
    wander = np.exp(1j * np.cumsum(rng.normal(0, 0.003, len(slower))))
    return shifted(slower * wander, 10 ** rng.uniform(2, 6))[rng.integers(30_000) :]


def newcomer(rng):
    return echo_of(sent(), (rng.uniform(190, 220), 10 ** rng.uniform(-1.7, -0.7)))


# Each fault makes a recording from a clean echo. It comes with the options to use, and the notice that it calls for.
FAULTS = {
    "none": (lambda rng, echo: echo, {}, None),
    "late start": (lambda rng, echo: echo[rng.integers(100, 60_000) :], DIRECT, None),
    "early drop": (lambda rng, echo: dropped(rng, echo, 600, 4000), {}, "jumps"),
    "drops": (lambda rng, echo: dropped(rng, dropped(rng, echo, 45_000, 80_000), 4000, 40_000), {}, "jumps"),
    "loop": (lambda rng, echo: np.tile(echo, 2)[rng.integers(len(echo)) :], DIRECT, None),
    "two clocks": (two_clocks, DIRECT, "oscillators"),
    "weak, off tune": (
        lambda rng, echo: shifted(noisy(echo, rng.uniform(5, 20), 7), rng.uniform(0, 6e3))[5000:],
        DIRECT,
        None,
    ),
    "just beyond": (lambda rng, echo: echo + far(rng, 280, 700), {}, "outside"),
    "far": (lambda rng, echo: echo + far(rng, 700, 4 * SYMBOL), {}, "outside"),
    "a symbol late": (lambda rng, echo: echo + far(rng, SYMBOL - 100, SYMBOL + 400), {}, None),
    "very far": (lambda rng, echo: echo + far(rng, 5 * SYMBOL, 12 * SYMBOL), {}, None),
    "far, drifting": (
        lambda rng, echo: echo + shifted(far(rng, SYMBOL, SYMBOL + 500), rng.uniform(20, 400)),
        {},
        None,
    ),
    "far, brief": (lambda rng, echo: (echo + far(rng, SYMBOL - 200, SYMBOL + 300))[:11_000], {}, None),
    "mover": (lambda rng, echo: echo + shifted(newcomer(rng), 10 ** rng.uniform(2, 3.7)), {}, "motion"),
    "newcomer": (
        lambda rng, echo: echo + newcomer(rng) * (np.arange(len(echo)) > rng.uniform(0.2, 0.8) * len(echo)),
        {},
        "motion",
    ),
    "tilted target": (
        lambda rng, echo: echo + through(newcomer(rng), lambda f: 1 + rng.uniform(0.3, 2) * f),
        {},
        None,
    ),
}


def trial(rng, fault):
    """Count what went wrong in one trial. A return beyond 180 m belongs to the fault, which may add one there."""
    spoil, options, needed = FAULTS[fault]
    count, is_weak = rng.integers(1, 3), fault.startswith("weak")
    ranges = np.r_[0, rng.uniform(25, 80), rng.uniform(110, 165)][: count + 1]
    levels = np.r_[0, -rng.uniform(*((2, 10) if is_weak else (10, 35)), count)]
    gains = 10 ** (levels / 20) * np.exp(2j * np.pi * rng.random(count + 1))
    echo = spoil(rng, echo_of(sent(), *zip(ranges, gains, strict=True)))
    echo = noisy(echo, -rng.uniform(10, 35), rng.integers(2**32))
    found = csc_im.range_recordings(sent(), echo, SDR, **options)[0]
    is_near = np.abs(found.ranges[:, None] - ranges) < CELL / 3
    has_newcomer = fault in ("mover", "newcomer", "tilted target")
    hits = int(is_near.any(0).sum())
    ghost = found.count - hits > (has_newcomer and (found.ranges > 180).any())
    wrong = ghost or hits < len(ranges)
    return Counter(
        ghosts=int(ghost),
        misses=int(hits < len(ranges)),
        unsaid=int(wrong and not kinds(found) & DOUBTS),
        untold=int(needed is not None and needed not in kinds(found)),
        alarms=int("motion" in kinds(found) and needed != "motion"),
    )


def counts(fault, trials, seed):
    number = list(FAULTS).index(fault)
    return sum(
        (trial(np.random.default_rng([number, each, seed]), fault) for each in range(trials)), Counter()
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    trials, seed, *faults = *sys.argv[1:], *("20", "0")[len(sys.argv) - 1 :]
    print(f"{'':16}  ghosts  misses  unsaid  no notice of it  false motion")
    for fault in faults or FAULTS:
        found = counts(fault, int(trials), int(seed))
        print(
            f"{fault:16}{found['ghosts']:8}{found['misses']:8}{found['unsaid']:8}{found['untold']:17}"
            f"{found['alarms']:14}",
            flush=True,
        )
