"""The impairments that a simulation adds to an ideal link: an amplifier, phase noise and a Doppler shift."""

from dataclasses import dataclass

from ...support import checks
from ...support.notices import Refusal
from ...support.writing import FilePath
from .amplifier_files import read_amplifier
from .amplifiers import Amplifier
from .phase_noise import PhaseNoise, as_phase_noise

DEFAULT_BACKOFF_DB = 6.0
MAX_BACKOFF_DB = 60
AmplifierLike = FilePath | Amplifier | None
PhaseNoiseLike = FilePath | PhaseNoise | None


@dataclass(frozen=True)
class Hardware:
    amplifier: Amplifier | None = None
    backoff_db: float = 0.0
    phase_noise: PhaseNoise | None = None
    doppler: float = 0.0  # This is the largest Doppler shift, in Hz.

    @classmethod
    def checked(
        cls,
        amplifier: AmplifierLike = None,
        backoff_db: float | None = None,
        phase_noise: PhaseNoiseLike = None,
        doppler: float = 0.0,
    ) -> "Hardware":
        """Check the arguments that users give under these names, and read any files that they name."""
        if amplifier is None and backoff_db is not None:
            raise Refusal("`backoff_db` needs an amplifier; name one, such as cmos-60ghz")
        if backoff_db is None:
            backoff_db = 0.0 if amplifier is None else DEFAULT_BACKOFF_DB
        return cls(
            None if amplifier is None else read_amplifier(amplifier),
            checks.number("backoff_db, the decibels below saturation,", backoff_db, 0, MAX_BACKOFF_DB),
            None if phase_noise is None else as_phase_noise(phase_noise),
            checks.number("doppler", doppler) + 0.0,
        )

    @property
    def varies(self) -> bool:
        """Whether the channel changes within a symbol."""
        return bool(self.phase_noise or self.doppler)

    @property
    def settings(self) -> dict[str, str | float]:
        """The values that describe this hardware in a results file, by column."""
        return {
            "amplifier": self.amplifier.name if self.amplifier else "none",
            "backoff_db": self.backoff_db,
            "phase_noise": self.phase_noise.name if self.phase_noise else "none",
            "doppler_hz": self.doppler,
        }


IDEAL = Hardware()
