"""Define how the sweeps take hardware as arguments, store it in columns, and put it in words."""

from numpy.typing import ArrayLike

from ..channels.hardware.setup import IDEAL, AmplifierLike, Hardware, PhaseNoiseLike
from ..montecarlo import swept_values
from ..montecarlo.kinds import Values
from ..support import checks
from ..support.units import engineering

ABSENT: Values = IDEAL.settings
COLUMNS = {name: type(value) for name, value in ABSENT.items()}


def usual(settings: Values) -> Values:
    """Return the values that a heading need not mention. An amplifier's back-off is always mentioned, even at 0 dB."""
    return ABSENT if settings["amplifier"] == "none" else ABSENT | {"backoff_db": None}


def _amplifier(settings: Values) -> str:
    return "no amplifier" if settings["amplifier"] == "none" else settings["amplifier"]


def _backoff(settings: Values) -> str:
    return "undistorted" if settings["amplifier"] == "none" else f"back-off {settings['backoff_db']:g} dB"


def _phase_noise(settings: Values) -> str:
    return "no phase noise" if settings["phase_noise"] == "none" else f"{settings['phase_noise']} phase noise"


def _doppler(settings: Values) -> str:
    return f"Doppler {engineering(settings['doppler_hz'], 'Hz')}"


WORDING = {
    "amplifier": _amplifier,
    "backoff_db": _backoff,
    "phase_noise": _phase_noise,
    "doppler_hz": _doppler,
}


def each_hardware(
    amplifier: AmplifierLike, backoff_db: ArrayLike | None, phase_noise: PhaseNoiseLike, doppler: ArrayLike
) -> list[Hardware]:
    """Return the hardware for each combination of a back-off and a Doppler shift."""
    backoffs = [None] if backoff_db is None else swept_values.decibel_grid("backoff_db", backoff_db)
    shifts = checks.numeric("doppler", doppler, real=True).astype(float).ravel().tolist()
    if not shifts:
        raise ValueError("doppler must hold at least one shift in Hz; 0 is none")
    models = Hardware.checked(amplifier, None, phase_noise)
    return [
        Hardware.checked(models.amplifier, backoff, models.phase_noise, shift)
        for backoff in backoffs
        for shift in dict.fromkeys(shifts)
    ]
