"""This module turns a whole record into one reflector's displacement, and says what could be wrong with it."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ...radar.sums import cell
from ...support.notices import Notice, Refusal, notify
from ...support.units import engineering, listed
from ..estimate import MAIN_LOBE_CELLS, ChannelEstimate, band_taper, delay_limits
from ..source import Source
from .arcs import SPANS, Arc, arc_of
from .reflectors import Reflectors
from .rhythm import ANY_RATE, FEWEST_CYCLES, Rhythm, rhythm_of

FEWEST_TIMES = 32
# Below this SNR, which is 9 dB, noise makes the unwrapped phase slip.
_LEAST_SNR = 8.0
# A reflector's own multipath moves up to twice as far as it does, so this share of the largest swing is as good.
_LEAST_SWING = 0.4
# A step of the phase above this many radians may be unwrapped wrongly, since a faster motion's steps pass through π.
_FAST_STEP = 2 * math.pi / 3
# If a smaller share of the steps than this is too fast, they are put down to a fade.
_FAST_SHARE = 0.01
# This quantile of a record's speeds is taken as its rhythm's highest. A fidget is more than twice as fast.
_TOP_SPEED_QUANTILE = 0.9
# An arc that strays from its circle by more than this share of the radius is doubtful. A measured chest has 0.25.
_ROUGH = 0.35
# A wait of more than this many usual steps is a gap in the record.
_GAP = 1.5
# The highest speed among this many steps around a gap is assumed to have gone on within it.
_NEIGHBOURS = 9


@dataclass(frozen=True, eq=False)
class Displacement:
    """This is one reflector's movement against time.

    Attributes:
        distance: In metres: its range, or for a bistatic link its path.
        times: (n,) in seconds from the first symbol.
        displacements: (n,) in metres from their mean, and positive away. For a bistatic link they are the path's.
        cycles_per_minute: The rate of its periodic motion; ``None``, like the next two, if it has none.
        amplitude: That motion's, in metres each way.
        periodic_span: The seconds from and to which that was found.
        bistatic: Whether distances are paths.
        others: The distances of other reflectors that move.
        notices: The caveats that were logged, each with a ``kind`` and a ``message``.
    """

    distance: float
    times: np.ndarray = field(repr=False)
    displacements: np.ndarray = field(repr=False)
    cycles_per_minute: float | None
    amplitude: float | None
    periodic_span: tuple[float, float] | None
    bistatic: bool
    others: tuple[float, ...]
    notices: tuple[Notice, ...] = ()


def _moves_most(arcs: dict[float, Arc]) -> float:
    """Choose the strongest reflector among those that move about as far as any and whose phase can be followed."""
    sizes = {
        delay: arc.phases.std() for delay, arc in arcs.items() if min(arc.snr, arc.motion_snr) > _LEAST_SNR
    }
    return next(
        (delay for delay, size in sizes.items() if size >= _LEAST_SWING * max(sizes.values())),
        next(iter(arcs)),
    )


def _is_followed(arc: Arc, times: np.ndarray, radian: float, cell_length: float) -> bool:
    """Say whether the phase can be trusted, with a notice for any doubt. ``radian`` is the metres in one radian."""
    steps, gaps = np.abs(np.diff(arc.phases)), np.diff(times)
    usual = float(np.median(gaps))
    is_gap = gaps > _GAP * usual
    if arc.snr < _LEAST_SNR:
        notify(
            "weak",
            "The reflector is too weak, or too fast, for its phase to be followed, so the trace may slip.",
        )
        return False
    is_fast = (steps > _FAST_STEP) & ~is_gap
    spoilt = sum(each.any() for each in np.array_split(is_fast, SPANS))
    if is_fast.mean() > _FAST_SHARE and 2 * spoilt > SPANS:
        fastest, every = engineering(math.pi * radian / usual, "m/s"), engineering(usual, "s")
        notify(
            "too_fast",
            f"The motion is too fast to unwrap safely, so the trace may be wrong: a value every {every} follows "
            f"at most {fastest}. Measure more often, with a smaller `step` or shorter symbols, or at a lower carrier.",
        )
        return False
    if arc.roughness > _ROUGH or arc.is_absent.any() or np.ptp(arc.phases) * radian > cell_length:
        notify(
            "leaves_cell",
            "The reflector fades, leaves its range cell, or shares it with another that moves, so the trace is "
            "doubtful. For motion across cells, use sense with tracking.",
        )
    speeds = ndimage.maximum_filter1d(np.where(is_gap, 0, steps / gaps), _NEIGHBOURS)
    if len(slips := times[1:][np.where(is_gap, speeds * gaps > math.pi, steps > _FAST_STEP)]):
        moments, turn = listed([f"{each:.4g} s" for each in slips]), engineering(2 * math.pi * radian, "m")
        notify(
            "slip",
            f"A gap, a fade or a jerk may have cost the trace a step of {turn}, at {moments}.",
        )
    if not arc.is_scaled:
        notify(
            "short_arc",
            "The phase turns too little to tell the reflector from anything still in its cell. The size of the "
            "motion takes it to be alone there; the rate holds either way.",
        )
    return True


def _rhythm(arc: Arc, times: np.ndarray, radian: float, hertz: tuple[float, float]) -> Rhythm | None:
    """Find the rhythm of the trace without its fidgets, which are runs of steps far faster than the rest."""
    steps = np.diff(arc.phases)
    speeds, is_lost = np.abs(steps) / np.diff(times), np.abs(steps) > _FAST_STEP
    brisk = np.quantile(speeds[~(arc.is_absent[1:] & arc.is_absent[:-1])], _TOP_SPEED_QUANTILE)
    is_fidget = ndimage.binary_propagation(speeds > 2 * brisk, mask=speeds > brisk)
    calm = arc.raw_phases - np.r_[0, np.cumsum(steps * is_fidget)]
    rhythm = rhythm_of(times, calm * radian, hertz)
    if rhythm or is_lost.any() or not is_fidget.any():
        return rhythm
    return rhythm_of(times, arc.raw_phases * radian, hertz)  # A brief vibration passes for fidgets.


def _wanted_delay(at: float, metres: float, limits: tuple[float, float]) -> float:
    if not 0 <= at / metres <= limits[1]:
        raise Refusal(f"`at` must lie within the window, from 0 to {limits[1] * metres:.4g} m, not at {at:g}")
    return at / metres


def measure(
    source: Source,
    estimate: ChannelEstimate,
    origin: float,
    at: float | None,
    hertz: tuple[float, float] = ANY_RATE,
) -> Displacement:
    """Measure a record's displacement. Times count from ``origin``, and a rate is sought between the two ``hertz``."""
    wf, metres = estimate.wf, source.reach * estimate.wf.duration
    reflectors = Reflectors(source.reference(estimate) if source.reference else estimate)
    nearest, farthest = limits = delay_limits(wf)
    is_blind = source.reference and not source.is_sampled  # Wi-Fi's whole room lies beside its direct path.
    moving = reflectors.moving(MAIN_LOBE_CELLS * cell(wf) if is_blind else nearest, farthest)
    arcs = {delay: arc_of(reflectors.series(delay)) for delay in moving}
    if at is None:
        delay = _moves_most(arcs) if arcs else reflectors.strongest_still(nearest, farthest)
    else:
        delay = _wanted_delay(at, metres, limits)
        delay = next(iter(reflectors.moving(delay - cell(wf), delay + cell(wf))), delay)
        moving += [delay] * reflectors.moves_at(delay)
    arc, times = arcs.get(delay) or arc_of(reflectors.series(delay)), reflectors.estimate.times - origin
    radian = source.reach / (
        2 * math.pi * (wf.carrier + np.average(wf.subcarriers, weights=band_taper(wf)) / wf.duration)
    )
    rhythm = None
    if delay not in moving:
        place = "" if at is None else f" at {at:g} m"
        notify("no_motion", f"No periodic motion: nothing{place} moves by more than the noise.")
    elif _is_followed(arc, times, radian, cell(wf) * metres) and not (
        rhythm := _rhythm(arc, times, radian, hertz)
    ):
        within = "" if hertz == ANY_RATE else " within `rates`"
        slowest = 60 * FEWEST_CYCLES / np.ptp(times)
        notify(
            "not_periodic",
            f"No periodic motion was found{within}. This record can show {slowest:.2g} cycles a minute or more."
            + " One that is faint beside the rest of the motion needs `rates`." * (not within),
        )
    return Displacement(
        distance=delay * metres,
        times=times,
        displacements=(arc.phases.mean() - arc.phases) * radian,
        cycles_per_minute=rhythm and 60 * rhythm.frequency,
        amplitude=rhythm and rhythm.amplitude,
        periodic_span=rhythm and rhythm.span,
        bistatic=source.bistatic,
        others=tuple(
            sorted(each * metres for each in arcs if each != delay and arcs[each].motion_snr > _LEAST_SNR)
        ),
    )
