"""The accuracy of ``sense`` with the default waveform, and 64 symbols 0.2 ms apart.

Name the parts to run: one, three, angles, clutter, noise, detection. All of them take some minutes.
"""

import math
import sys

import numpy as np
from scipy import optimize, stats

import csc_im
from csc_im import Target
from csc_im.radar.motion.geometry import even_burst
from csc_im.radar.motion.searching import noise_level

WF = csc_im.Waveform()
RANGES, SPEEDS, ANGLES = (0.5, 6.5), (-5, 5), (-math.radians(50), math.radians(50))
ONE = Target(RANGES, velocity=SPEEDS)


def against_the_bound(name: str, points: list[csc_im.Point]) -> None:
    for point in points:
        ratios = [
            f"{quantity} {getattr(point, f'{quantity}_rmse_{unit}') / bound:.3f} × {bound:.3g}"
            for quantity, unit in (("range", "m"), ("velocity", "m_s"), ("angle", "rad"))
            if (bound := getattr(point, f"{quantity}_crlb_{unit}"))
        ]
        print(f"{name}, {point.snr_db:g} dB, {point.trials} trials: {', '.join(ratios)}", flush=True)


def one() -> None:
    against_the_bound(
        "one target", csc_im.sweep_motion(WF, snr_db=[-33, -30, -10, 20, 40], scene=ONE, trials=2000)
    )


def three() -> None:
    """The first two share a range cell, with velocities from two cells apart. The third is 20 dB down."""
    scene = [Target((2, 2.01), 1, (0.2, 5)), Target((2, 2.01), 0.5, (-5, -0.2)), Target(RANGES, 0.1, SPEEDS)]
    against_the_bound("three targets", csc_im.sweep_motion(WF, snr_db=0, scene=scene, trials=512))


def angles() -> None:
    scene = Target(RANGES, velocity=SPEEDS, angle=ANGLES)
    for name, beams in (("8 antennas", 0), ("16 swept beams", 16)):
        points = csc_im.sweep_motion(WF, snr_db=[-30, 0], scene=scene, antennas=8, beams=beams, trials=448)
        against_the_bound(name, points)


def clutter() -> None:
    scene = [*(Target((0.5, 6.5 + n / 100)) for n in range(10)), Target(RANGES, 0.01, 0.5)]
    (point,) = csc_im.sweep_motion(WF, snr_db=20, scene=scene, clutter=True, targets=None, trials=1024)
    print(
        f"under clutter: {point.pairs} of {point.trials} found, {point.false_targets} false at a rate of 0.01"
    )
    against_the_bound("under clutter", [point])


def noise() -> None:
    for antennas, beams, trials in ((1, 0, 8000), (8, 0, 1500), (8, 16, 1500)):
        (point,) = csc_im.sweep_motion(WF, snr_db=0, scene=0, antennas=antennas, beams=beams, trials=trials)
        print(
            f"noise at 0.01, {antennas} antennas, {beams} beams: {point.false_trials} of {point.trials}, "
            f"{point.false_alarm_low:.4f} to {point.false_alarm_high:.4f}",
            flush=True,
        )


def detection() -> None:
    """How much less SNR the measured rate takes than Marcum's form, or Swerling's first, at the same threshold."""
    geometry = even_burst(WF, 64, 2e-4, 1, 0, clutter=False)
    level = noise_level(geometry, geometry.unambiguous_velocity, 0.01)

    def closed_form(snr_db: float, fluctuating: bool) -> float:
        energy = 64 * WF.shifts * 10 ** (snr_db / 10)
        return np.exp(-level / (1 + energy)) if fluctuating else stats.ncx2.sf(2 * level, 2, 2 * energy)

    for fluctuating, levels in ((False, [-39, -37.5, -36]), (True, [-39, -35, -31])):
        sweep = csc_im.sweep_motion(
            WF, snr_db=levels, scene=ONE, targets=None, fluctuating=fluctuating, trials=3000
        )
        for point in sweep:
            rate = point.detection_rate
            needed = optimize.brentq(lambda x, f=fluctuating, p=rate: closed_form(x, f) - p, -60, 0)
            print(
                f"{point.gains}, {point.snr_db:g} dB: {rate:.3f}, {needed - point.snr_db:+.2f} dB better",
                flush=True,
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (one, three, angles, clutter, noise, detection)}
    for name in sys.argv[1:] or parts:
        parts[name]()
