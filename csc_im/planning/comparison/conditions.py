"""Who is compared, and under what conditions."""

import contextlib
import dataclasses
from dataclasses import dataclass

from ...channels.hardware.amplifiers import Amplifier
from ...channels.hardware.phase_noise import PhaseNoise
from ...channels.multipath.channel import Channel
from ...waveform.modulation import Modulation
from ...waveform.parameters import Waveform, chirp_title

ACTIVE = (1, 2, 4)
# The amplifiers that are always set side by side, by the words that begin their keys.
AMPLIFIERS = {"cmos_60ghz": "cmos-60ghz", "rapp_2": "rapp:2", "limiter": "limiter"}
_FULL_RATE = {"ofdm": "full OFDM", "dft-s-ofdm": "DFT-s-OFDM", "ocdm": "OCDM"}
_SWEEP_SHARE = 0.9  # of the subcarriers, for a waveform that has no sweep of its own; the paper's is 0.898


@dataclass(frozen=True)
class ComparisonDepth:
    frames: int  # a point of an error-rate curve
    full_rate_frames: int  # the same for the full-rate rivals, whose frames are slower
    trials: int  # a point of a ranging curve
    weak_trials: int  # fewer, since distortion slows the joint estimator, and the curves are steep
    pmepr_frames: int
    symbols: int  # for spectra and sidelobes
    stride: int  # steps between points; with few errors, close points would give too noisy a slope for an interval


DEPTHS = {
    "quick": ComparisonDepth(
        frames=3200,
        full_rate_frames=1024,
        trials=384,
        weak_trials=48,
        pmepr_frames=1000,
        symbols=24,
        stride=2,
    ),
    "normal": ComparisonDepth(
        frames=48_000,
        full_rate_frames=16_000,
        trials=4000,
        weak_trials=256,
        pmepr_frames=10_000,
        symbols=100,
        stride=1,
    ),
}


@dataclass(frozen=True)
class Conditions:
    amplifier: Amplifier
    backoff_db: float  # at which the spectra are compared
    adjacent_db: float  # which sets each waveform's own back-off
    window: float
    spacing: float
    channel: Channel
    phase_noise: PhaseNoise
    doppler: float
    depth: ComparisonDepth
    seed: int
    bits: int  # in a symbol of the user's waveform, to which the full-rate rivals are spread


def _name(wf: Waveform) -> str:
    if not wf.has_indices:
        return _FULL_RATE.get(chirp_title(wf), chirp_title(wf))
    return f"{chirp_title(wf)}, L = {wf.active}"


def contenders(wf: Waveform) -> tuple[dict[str, Waveform], str]:
    """Waveforms of this one's sizes by name, those that fit; and the name of this one, which is among them.

    A ``Modulation`` is a further row, and the linear chirp of its sizes is then the one that the others are held to.
    """
    deviation = wf.deviation if wf.deviation < wf.shifts else _SWEEP_SHARE * wf.shifts
    if isinstance(wf.chirp, Modulation):
        others, own = contenders(dataclasses.replace(wf, chirp="linear", deviation=deviation))
        return others | {f"your {_name(wf)}" if _name(wf) in others else _name(wf): wf}, own
    if not wf.has_indices:
        raise ValueError(f"{_name(wf)} is always compared; choose a waveform with indices as your own")
    kinds = [(chirp, active) for chirp in ("linear", "sinusoidal") for active in ACTIVE]
    found = {}
    for chirp, active in [
        *kinds,
        ("flat", wf.active),
        ("ofdm-im", wf.active),
        *((name, 1) for name in _FULL_RATE),
    ]:
        changes = {"chirp": chirp, "active": active, "deviation": deviation, "separation": "max"}
        with contextlib.suppress(ValueError):  # more chirps than so few shifts hold
            each = dataclasses.replace(wf, **changes)  # type: ignore[arg-type]
            found[_name(each)] = each
    own = _name(wf)
    if own in found and found[own].separation != wf.separation:
        own += f", S = {wf.separation}"
    return found | {own: wf}, own
