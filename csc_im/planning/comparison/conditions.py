"""Define which waveforms are compared, and under what conditions."""

import contextlib
import dataclasses
from dataclasses import dataclass
from typing import Literal

from ...channels.hardware.amplifiers import Amplifier
from ...channels.hardware.phase_noise import PhaseNoise
from ...channels.multipath.channel import Channel
from ...waveform.modulation import Modulation
from ...waveform.parameters import Waveform, chirp_title

ComparisonDepthName = Literal["quick", "normal"]
ACTIVE = (1, 2, 4)
# These amplifiers are always shown side by side. Each key is the prefix of that amplifier's columns.
AMPLIFIERS = {"cmos_60ghz": "cmos-60ghz", "rapp_2": "rapp:2", "limiter": "limiter"}
_FULL_RATE = {"ofdm": "full OFDM", "dft-s-ofdm": "DFT-s-OFDM", "ocdm": "OCDM"}
# If the user's waveform has no sweep, the chirps sweep this fraction of the subcarriers. The paper's is 0.898.
_SWEEP_SHARE = 0.9


@dataclass(frozen=True)
class ComparisonDepth:
    """A depth sets how long each point runs. The quick one is chosen to take under a minute on two cores.

    Attributes:
        frames: Each point of an error-rate curve has this many frames.
        full_rate_frames: The full-rate rivals get only this many, because their frames take longer.
        trials: Each point of the ranging curve for one target has this many trials.
        weak_trials: The curve for a weak target gets fewer, because it is steep and its trials are slow.
        symbols: Spectra and sidelobes are measured on this many symbols.
        stride: Points lie this many grid steps apart. With few errors, close points would give too noisy a slope.
    """

    frames: int
    full_rate_frames: int
    trials: int
    weak_trials: int
    pmepr_frames: int
    symbols: int
    stride: int


DEPTHS: dict[ComparisonDepthName, ComparisonDepth] = {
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
    backoff_db: float  # The spectra are compared at this common back-off.
    adjacent_db: float  # This limit on the adjacent-channel power sets each waveform's own back-off.
    window: float
    spacing: float
    channel: Channel
    phase_noise: PhaseNoise
    doppler: float
    depth: ComparisonDepth
    seed: int
    bits: int  # The full-rate rivals are spread to this many bits a symbol, which are those of the user's waveform.


def _name(wf: Waveform) -> str:
    if not wf.has_indices:
        return _FULL_RATE.get(chirp_title(wf), chirp_title(wf))
    return f"{chirp_title(wf)}, L = {wf.active}"


def contenders(wf: Waveform) -> tuple[dict[str, Waveform], str]:
    """Return the waveforms to compare by name, all with the sizes of ``wf``, and the name of the reference among them.

    The reference is ``wf`` itself. But a ``Modulation`` is a further row, and the linear chirp is then the reference.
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
        # A waveform is left out if it has more chirps than so few shifts can hold.
        with contextlib.suppress(ValueError):
            each = dataclasses.replace(wf, **changes)  # type: ignore[arg-type]
            found[_name(each)] = each
    own = _name(wf)
    if own in found and found[own].separation != wf.separation:
        own += f", S = {wf.separation}"
    return found | {own: wf}, own
